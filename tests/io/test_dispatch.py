import io
import os
import pickle
import subprocess
import sys
import threading

import numpy as np
import pytest

import ecgbio
from ecgbio import EcgbioWarning, InputError, ReadError
from ecgbio.io import limits, read_upload
from ecgbio.registry import Entry, registry


@pytest.mark.parametrize("name", ["table", "edf", "atc", "mat7"])
def test_streams(formats, mv, name, monkeypatch):
    content = getattr(formats, name)(mv, 250)[0].read_bytes()
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    for source in ("-", io.BytesIO(content)):
        np.testing.assert_allclose(ecgbio.read(source).samples, mv, atol=2e-4)


@pytest.mark.posix("a pipe with a name")
@pytest.mark.parametrize("name", ["table", "edf", "atc", "mat7"])
def test_pipes(formats, mv, name):
    content = getattr(formats, name)(mv, 250)[0].read_bytes()
    os.mkfifo(pipe := formats.folder / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[content], daemon=True).start()
    np.testing.assert_allclose(ecgbio.read(pipe).samples, mv, atol=2e-4)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"Dear diary\n", "no samples"),
        (b"time,ecg\n", "no samples"),
        (b"%PDF-1.7\n1 0 obj\n", "export the raw data"),
        (b"PK\x03\x04\0\0", "no list of contents"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "no workbook"),
        (bytes(16) + b"SCPECG" + bytes(99), "SCP-ECG isn't read; export"),
        (b"XDF:\1:\1\0<?xml", "XDF .* isn't read; export"),
        (b'<?xml version="1.0"?>\n<!DOCTYPE RestingECG SYSTEM "restecg.dtd">', "GE MUSE"),
        ('<?xml version="1.0"?>\n<restingecgdata>'.encode("utf-16"), "Philips"),
        (b"<HealthData locale='en'>", "give export.zip itself"),
        (b"<data>\n<v>\n1 2 3\n4 5 6\n</v></data>", "of XML, only HL7"),
        (b'[\n {"ecg": 1}]', "JSON"),
        (b"\0\0\0\x20ftypM4A ", "record as WAV"),
        (pickle.dumps([0.5] * 99), "pickle"),
        (bytes(range(256)), "unknown format"),
    ],
)
def test_what_is_no_recording(save, content, cause):
    with pytest.raises(ReadError, match=f"mistake: .*{cause}"):
        ecgbio.read(save(content, "mistake"))


def test_what_is_no_file(tmp_path):
    for path, cause in (
        (tmp_path / "gone", "check the path"),
        (tmp_path, "folder"),
        (os.devnull, "device"),
    ):
        with pytest.raises(ReadError, match=cause):
            ecgbio.read(path)


@pytest.mark.parametrize(
    "options",
    [
        {"fs": 0},
        {"fs": -1},
        {"fs": np.nan},
        {"fs": "250"},
        {"gain": 0},
        {"unit": "mA"},
        {"channel": 1.5},
        {"channel": -1},
        {"channel": "II"},
        {"kind": "emg"},
        {"kind": "audio"},
    ],
)
def test_wrong_options(formats, mv, options):
    with pytest.raises(InputError):
        ecgbio.read(formats.table(mv, 250)[0], **options)


def test_the_limits_lie_well_above_a_holter_record(formats, mv, monkeypatch):
    limits.check_length(48 * 3600 * 1000, 1000, channels=3)
    limits.check_bytes(48 * 3600 * 1000 * 12 * 2)
    path, _ = formats.table(mv, 250)
    monkeypatch.setattr(limits, "MOST_SAMPLES", 999)
    with pytest.raises(ReadError, match="too long"):
        ecgbio.read(path)
    monkeypatch.setattr(limits, "MOST_BYTES", 999)
    for source in (path, io.BytesIO(path.read_bytes())):
        with pytest.raises(ReadError, match="too large"):
            ecgbio.read(source)


class Mine(ecgbio.Reader):
    def recognises(self, head):
        return head.startswith(b"mine")

    def read(self, path, fs=None):
        samples = np.loadtxt(path, skiprows=1)
        return ecgbio.Recording(samples, 200, unit=None, channels=["Resp", "ECG"])


class Broken(ecgbio.Reader):
    def recognises(self, head):
        raise SystemExit("oops")


@pytest.fixture
def plug_in(monkeypatch):
    def plug_in(factory):
        name = factory.__name__.lower()
        monkeypatch.setitem(registry().entries("reader"), name, Entry(factory, "outsider"))

    return plug_in


def test_a_plugins_reader_gets_the_options_for_free(save, plug_in):
    plug_in(Mine)
    path = save(["mine", "1 100", "2 300", "3 200"])
    recording = ecgbio.read(path, gain=200)
    assert (recording.samples.tolist(), recording.fs, recording.unit) == ([0.5, 1.5, 1], 200, "mV")
    with pytest.raises(ReadError, match=r"reader Mine failed \(ValueError"):
        ecgbio.read(save(["mine", "words"]))


def test_a_failing_plugin_does_not_stop_the_others(save, formats, mv, plug_in):
    plug_in(Broken)
    plug_in(Mine)
    for path, fs in ((save(["mine", "1 2", "3 4"]), 200), (formats.table(mv, 250)[0], 250)):
        with pytest.warns(EcgbioWarning, match="plugin outsider: its reader 'broken' failed"):
            assert ecgbio.read(path).fs == fs


def test_an_upload_opens_no_other_file_and_no_plugin(formats, mv, plug_in, monkeypatch):
    header, _ = formats.wfdb(mv, 250)
    monkeypatch.chdir(formats.folder)
    with pytest.raises(ReadError, match=r"rec\.hea: a WFDB header needs its samples"):
        read_upload(header.read_bytes(), "rec.hea")
    with pytest.raises(InputError, match="give bytes"):
        read_upload(str(header))
    plug_in(Mine)
    with pytest.raises(ReadError, match="several channels"):
        read_upload(b"mine\n5 100\n2 300\n3 200\n")


@pytest.mark.parametrize("name", ["table", "flac", "mat7"])
def test_an_upload_has_a_lower_limit(formats, mv, name):
    path, _ = getattr(formats, name)(mv, 250)
    with pytest.raises(ReadError, match=r"too (long|large)"):
        read_upload(path.read_bytes(), most_samples=999)
    np.testing.assert_array_equal(read_upload(path.read_bytes()).samples, ecgbio.read(path).samples)


def test_the_module_is_there_after_importing_the_package():
    subprocess.run([sys.executable, "-c", "import ecgbio; ecgbio.io.read_all"], check=True)

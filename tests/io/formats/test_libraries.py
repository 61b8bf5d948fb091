"""The formats of the ``formats`` extra, and the process in which their libraries run."""

import re
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta

import h5py
import numpy as np
import openpyxl
import pydicom
import pytest
from pydicom.data import get_testdata_file

import ecgbio
from ecgbio import ReadError
from ecgbio.io import limits

pytestmark = pytest.mark.filterwarnings("error::ecgbio.EcgbioWarning")


@pytest.mark.parametrize(
    ("name", "library"),
    [
        ("xlsx", "python_calamine"),
        ("mat73", "h5py"),
        ("opensignals_h5", "h5py"),
        ("dicom", "pydicom"),
        ("aecg", "defusedxml"),
    ],
)
def test_a_missing_extra_gives_its_install_line(formats, mv, name, library, monkeypatch):
    path, _ = getattr(formats, name)(mv, 250)
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(
        ReadError, match=re.escape(f'needs {library}: pip install "ecgbio[formats]"')
    ):
        ecgbio.read(path)


@pytest.mark.parametrize("name", ["dicom", "aecg"])
def test_two_leads_and_the_date(formats, mv, name):
    both = ecgbio.read(getattr(formats, name)(mv, 250)[0], channel=["I", "II"])
    assert (both.channels, both.taken) == (("I", "II"), datetime(2024, 3, 1, 9))
    np.testing.assert_allclose(both.samples.T, [mv, -mv], atol=1e-9)


def test_a_real_dicom_file_reads_as_pydicom_scales_it():
    path = get_testdata_file("waveform_ecg.dcm", download=False)
    both = ecgbio.read(path, channel=["I", "II"])
    assert (both.fs, both.unit) == (1000, "mV")
    np.testing.assert_allclose(1000 * both.samples, pydicom.dcmread(path).waveform_array(0)[:, :2])
    with pytest.raises(ReadError, match="holds no waveform"):
        ecgbio.read(get_testdata_file("CT_small.dcm", download=False))


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("start", [datetime(2024, 3, 1, 9), timedelta(0)])
def test_a_sheet_with_times_and_numbers_that_look_like_thousands(tmp_path, start):
    values = [123, 1.234, 456, 2.345] * 50
    rows = [[None, start + timedelta(seconds=k / 250), x] for k, x in enumerate(values)]
    recording = ecgbio.read(workbook(tmp_path / "a", Data=[[], [None, "time", "ecg"], *rows]))
    assert (recording.fs, recording.samples.tolist()) == (250, values)


def test_sheets_are_channels(tmp_path, mv):
    sheets = {name: [[x] for x in sign * mv[:120]] for name, sign in (("EMG", -1), ("ECG", 1))}
    path = workbook(tmp_path / "a", **sheets)
    np.testing.assert_array_equal(ecgbio.read(path, fs=250).samples, mv[:120])
    np.testing.assert_array_equal(ecgbio.read(path, fs=250, channel="EMG").samples, -mv[:120])


def test_an_apple_watch_file_saved_as_a_workbook(tmp_path, mv):
    header = [["Device", "Watch6,2"], ["Sample Rate", "511.68 hertz"], [], ["Unit", "µV"], []]
    recording = ecgbio.read(workbook(tmp_path / "a", ecg=header + [[1000 * x] for x in mv]))
    assert recording.fs == 511.68
    np.testing.assert_allclose(recording.samples, mv)


def test_a_formula_gives_the_value_saved_with_it(tmp_path, formats, mv):
    with (
        zipfile.ZipFile(formats.xlsx(mv, 250)[0]) as old,
        zipfile.ZipFile(tmp_path / "a", "w") as new,
    ):
        for name in old.namelist():
            new.writestr(
                name, re.sub(rb'(r="A\d+" t="n">)', rb"\1<f>ROW()/250</f>", old.read(name))
            )
    assert b"<f>ROW" in (tmp_path / "a").read_bytes()
    assert ecgbio.read(tmp_path / "a").fs == 250


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux holds a process to its memory")
def test_a_library_that_crashes_takes_nothing_with_it(tmp_path, formats, mv):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["BZ1000000"] = 1  # calamine makes room for every cell between
    book.save(tmp_path / "a")
    with pytest.raises(ReadError, match="ran out of memory"):
        ecgbio.read(tmp_path / "a")
    assert ecgbio.read(formats.xlsx(mv, 250)[0]).fs == 250


def test_threads_get_their_own_answers(tmp_path, formats, mv):
    rates = [128, 250, 500, 1000]
    paths = [formats.aecg(mv, fs)[0].rename(tmp_path / str(fs)) for fs in rates]
    with ThreadPoolExecutor(4) as pool:
        assert [recording.fs for recording in pool.map(ecgbio.read, paths * 3)] == rates * 3
    assert len(limits._helpers) == 1


@pytest.mark.parametrize("way", ["link", "storage", "virtual"])
def test_hdf5_never_leads_to_another_file(tmp_path, mv, way):
    other = str(tmp_path / "other")
    with h5py.File(other, "w") as file:
        file["ecg"] = mv
    with h5py.File(tmp_path / "a", "w") as file:
        file["loop"] = file["/"]
        if way == "link":
            file["outside"] = h5py.ExternalLink(other, "/")
            file["ecg"] = h5py.SoftLink("/outside/ecg")
        elif way == "storage":
            file.create_dataset("ecg", (99,), "f8", external=[(other, 0, 8 * 99)])
        else:
            layout = h5py.VirtualLayout(mv.shape, "f8")
            layout[:] = h5py.VirtualSource(other, "ecg", mv.shape)
            file.create_virtual_dataset("ecg", layout)
    with pytest.raises(ReadError, match="no signal" if way == "link" else "in another file"):
        ecgbio.read(tmp_path / "a", fs=250)


@pytest.mark.parametrize("entity", ['"1 1 1"', 'SYSTEM "digits.txt"'])
def test_xml_entities_are_never_expanded(formats, save, mv, entity):
    save("1 1 1", "digits.txt")
    text = formats.aecg(mv, 250)[0].read_text().replace("<digits>", "<digits>&more; ")
    with pytest.raises(ReadError, match="entities"):
        ecgbio.read(save(f"<!DOCTYPE AnnotatedECG [<!ENTITY more {entity}>]>{text}"))


@pytest.mark.parametrize("start", [b"DICM\2\0", b"\2\0\0\0UL", b"\x08\0\x16\0"])
def test_dicom_without_its_preamble(formats, mv, start):
    path, _ = formats.dicom(mv, 250)
    content = path.read_bytes()
    path.write_bytes(content[content.index(start) :])
    np.testing.assert_allclose(ecgbio.read(path).samples, mv, atol=1e-9)


def test_of_several_dicom_groups_the_longest_gives_lead_i(formats, mv):
    short = pydicom.dcmread(formats.dicom(-mv, 1000)[0])  # as many samples, in less time
    short.WaveformSequence.extend(pydicom.dcmread(formats.dicom(mv, 250)[0]).WaveformSequence)
    short.save_as(formats.path)
    recording = ecgbio.read(formats.path)
    assert recording.fs == 250
    np.testing.assert_allclose(recording.samples, mv, atol=1e-9)

import re
import sys
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import ecgbio
from ecgbio.datasets import SimulatedPerson
from ecgbio.io import read_blocks, read_upload, writing

ECG_FORMATS = ["table", "column", "apple", "polar", "withings", "opensignals", "atc", "edf", "bdf"]
ECG_FORMATS += ["wfdb", "npy", "mat4", "mat5", "mat7", "struct", "mat73", "npz", "opensignals_h5"]
ECG_FORMATS += ["xlsx", "ods", "health_export", "aecg", "dicom", "labchart", "acqknowledge"]
ECG_FORMATS += ["shimmer", "plotter", "packets", "sources", "framed", "spaced_labels", "commented"]
# Only an ECG's smoothness, or several seconds of it, give these away. Noise wouldn't.
OF_AN_ECG = ["bare_packets", "wrapped", "in_a_cell", "whole_seconds"]
SEEDED = settings(
    derandomize=True, database=None, deadline=None, max_examples=6,
    suppress_health_check=list(HealthCheck),
)  # fmt: skip
seeds = st.integers(0, 2**32)


@pytest.mark.parametrize("name", ECG_FORMATS)
@SEEDED
@given(seed=seeds, fs=st.sampled_from([128, 130, 250, 300, 360, 512]), seconds=st.integers(1, 2))
def test_what_is_written_reads_back(formats, name, seed, fs, seconds):
    mv = np.random.default_rng(seed).integers(-1400, 1400, fs * seconds) / 1000
    path, options = getattr(formats, name)(mv, fs)
    recording = ecgbio.read(path, **options)
    assert (recording.fs, recording.unit, recording.kind) == (fs, "mV", "ecg")
    np.testing.assert_allclose(recording.samples, mv, atol=2e-4)
    blocks = [block.samples for block in read_blocks(path, **options)]
    np.testing.assert_array_equal(np.concatenate(blocks), recording.samples)


@pytest.mark.parametrize("name", OF_AN_ECG)
@SEEDED
@given(seed=seeds, fs=st.sampled_from([128, 130, 250, 360, 512]), seconds=st.integers(4, 6))
def test_an_ecg_reads_back_from_rows_that_nothing_announces(formats, name, seed, fs, seconds):
    mv = SimulatedPerson(seed).record(seconds, fs=fs).samples.round(3)
    path, options = getattr(formats, name)(mv, fs)
    recording = ecgbio.read(path, **options)
    assert (recording.fs, recording.unit) == (fs, "mV")
    np.testing.assert_array_equal(recording.samples, mv)


@SEEDED
@given(seed=seeds, length=st.integers(2, 3000), lost=st.floats(0, 0.9))
def test_a_written_ecg_reads_back_with_its_gaps(tmp_path, seed, length, lost):
    random = np.random.default_rng(seed)
    mv = np.where(random.random(length) < lost, np.nan, random.normal(size=length))
    writing.write_ecg(ecgbio.Recording(mv, 300), str(tmp_path / "ecg.csv"))
    recording = ecgbio.read(tmp_path / "ecg.csv")
    assert recording.fs == 300
    np.testing.assert_allclose(recording.samples, mv, atol=1e-5)


@SEEDED
@given(seed=seeds, channels=st.integers(1, 3), name=st.sampled_from(["a.wav", "a.flac"]))
def test_written_sound_reads_back(tmp_path, seed, channels, name):
    sound = ecgbio.Recording(
        np.random.default_rng(seed).uniform(-1, 1, (999, channels)), 48e3, "audio"
    )
    writing.write_sound(sound, str(tmp_path / name))
    assert soundfile.info(tmp_path / name).format == name[2:].upper()
    recording = ecgbio.read(tmp_path / name)
    assert (recording.fs, recording.kind) == (48_000, "audio")
    np.testing.assert_allclose(recording.samples, sound.samples, atol=1e-4)


def damage(content, random):
    """Cut, overwrite, insert or delete, mostly near the start, where the header is."""
    content = bytearray(content)
    for _ in range(random.integers(1, 4)):
        place = int(random.integers(min(len(content), random.choice([64, 800, 10**6])) + 1))
        junk = [
            random.bytes(1),
            random.bytes(4),
            b"\xff\xff\xff\x7f",
            b"99999999",
            b"\0",
            b"-",
            b"\n",
        ]
        junk = junk[random.integers(len(junk))]
        end = place + random.choice([0, len(junk), len(junk), 40, 10**9])
        content[place:end] = junk if random.random() < 0.8 else b""
    return bytes(content)


@pytest.mark.parametrize("name", [*ECG_FORMATS, *OF_AN_ECG, "wav", "flac"])
def test_a_damaged_file_gives_our_error_or_a_recording(formats, mv, name):
    path, options = getattr(formats, name)(mv[:250], 250)
    files = {file: file.read_bytes() for file in sorted(formats.folder.iterdir())}
    random, refused = np.random.default_rng(0), 0
    for attempt in range(24):
        victim = list(files)[attempt % len(files)]
        victim.write_bytes(damage(files[victim], random))
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                recording = ecgbio.read(path, **options)
        except ecgbio.ReadError as error:
            refused += 1
            assert str(error).isprintable()
            assert not re.search(r"[a-z](Error|Exception)\b", str(error))
        else:
            assert 0 < len(recording.samples) < 10**7
            assert 0 < recording.fs < np.inf
            assert not np.isinf(recording.samples).any()
        victim.write_bytes(files[victim])
    assert refused


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux lists what is open")
@pytest.mark.parametrize("name", ["npy", "column", "table", "edf", "atc", "npz", "mat7", "flac"])
@pytest.mark.parametrize("options", [{}, {"channel": 9}, {"fs": 1e-4}, {"most_samples": 600}])
def test_an_upload_is_closed_before_it_is_deleted(formats, mv, name, options, monkeypatch):
    """Windows can't delete a file that is open or mapped."""
    content, in_use = getattr(formats, name)(mv, 250)[0].read_bytes(), []

    class Watched(tempfile.TemporaryDirectory):
        def cleanup(self):
            links = [str(link.resolve()) for link in Path("/proc/self/fd").iterdir()]
            in_use.append(self.name in "".join(links) + Path("/proc/self/maps").read_text())
            super().cleanup()

    monkeypatch.setattr(tempfile, "TemporaryDirectory", Watched)
    with suppress(ecgbio.ReadError), warnings.catch_warnings(action="ignore"):
        read_upload(content, **options)
    assert in_use == [False]

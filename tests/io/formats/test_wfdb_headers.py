from datetime import datetime
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest

import ecgbio

MORNING = datetime(2021, 3, 4, 10, 20, 30)


def write(folder, mv, record, file):
    (folder / "rec.v1.dat").write_bytes(bytes(24) + np.rint(1000 * mv).astype("<i2").tobytes())
    (folder / "rec.v1.hea").write_text(f"{record}\n{file} 16+24 1000/mV 16 0 0 0 0 I\n#Age: 40\n")
    return folder / "rec.v1.hea"


@pytest.mark.parametrize(
    ("record", "file", "taken"),
    [
        ("rec 1 250 1000 10:20:30 04/03/2021", "rec.v1.dat", MORNING),
        ("rec.mat 1 250 1000 04-Mar-2021 10:20:30", "rec.v1.dat", MORNING),
        ("rec 1 250 1000 2021-03-04 10:20:30", "rec.v1.dat", MORNING),
        ("rec 1 250 1000 25:61:00 00/00/0000", "rec.v1.dat", None),
        ("beats/rec 1 250 1000", "beats/rec.v1.dat", None),
        ("rec 1 250 1000", r"C:\data\rec.v1.dat", None),
        ("rec 1 250 0", "rec.v1.dat", None),
        ("rec 1 2.5e2 1000", "rec.v1.dat", None),
        ("rec 1 250", "rec.v1.dat", None),
    ],
)
def test_headers_that_data_sets_really_have(tmp_path, mv, record, file, taken):
    header = write(tmp_path, mv, record, file)
    for path in (header, header.with_suffix(".dat")):
        recording = ecgbio.read(path)
        assert (recording.fs, recording.unit, recording.taken) == (250, "mV", taken)
        np.testing.assert_allclose(recording.samples, mv)


@pytest.mark.parametrize("first", ["long/2 2 250 0 2021-03-04", "long/2 2 250", "long/2 2"])
def test_segments_under_an_odd_header(formats, mv, first):
    formats.wfdb(mv, 250)
    (formats.folder / "long.hea").write_text(f"{first}\nrec 1000\nrec 1000\n")
    recording = ecgbio.read(formats.folder / "long")
    assert recording.fs == 250
    np.testing.assert_allclose(recording.samples, np.tile(mv, 2))


@pytest.mark.parametrize(
    ("first", "cause"),
    [
        ("long/0 2 250 0", "lists 2 of 0 segments"),
        ("long/3 2 250 2000", "lists 2 of 3 segments"),
        ("long/2 2 250 2500", "hold 2000 of 2500 samples"),
    ],
)
def test_segments_that_differ_from_the_first_line(formats, mv, first, cause):
    formats.wfdb(mv, 250)
    (formats.folder / "long.hea").write_text(f"{first}\nrec 1000\nrec 1000\n")
    with pytest.raises(ecgbio.ReadError, match=cause):
        ecgbio.read(formats.folder / "long")


@pytest.mark.parametrize("folder", ["..", "{}"])
def test_a_header_never_leads_out_of_its_folder(tmp_path, mv, folder):
    header = write(tmp_path, mv, "rec 1 250 1000", folder.format(tmp_path) + "/rec.v1.dat")
    (tmp_path / "inner").mkdir()
    with pytest.raises(ecgbio.ReadError, match=r"rec\.v1\.dat is missing"):
        ecgbio.read(header.rename(tmp_path / "inner" / "rec.hea"))


@pytest.mark.parametrize("null", ["~", "null"])
@pytest.mark.parametrize("layout", ["", "layout 0\n"])
def test_a_null_segment_is_missing_samples(formats, mv, null, layout):
    formats.wfdb(mv, 250)
    (formats.folder / "null.hea").write_text("null 2 250 90\n* 0 0 0 0 0 0\n* 0 0 0 0 0 0\n")
    signals = "".join(f"~ 0 0 12 0 0 0 0 {label}\n" for label in ("I", "II", "V5"))
    (formats.folder / "layout.hea").write_text(f"layout 3 250 0\n{signals}")
    segments = f"{layout}{null} 90\nrec 1000\n{null} 90\nrec 1000\n"
    (formats.folder / "all.hea").write_text(f"all/{4 + bool(layout)} 2 250 2180\n{segments}")
    recording = ecgbio.read(formats.folder / "all")
    assert (recording.fs, recording.unit) == (250, "mV")
    np.testing.assert_allclose(recording.samples, np.tile(np.r_[[np.nan] * 90, mv], 2))


@pytest.mark.parametrize("scale", ["0 16 0 0 0 0 I", "0.0(0)/mV 16 0 0 0 0 I", ""])
def test_a_gain_of_0_means_uncalibrated(tmp_path, mv, scale):
    header = write(tmp_path, mv, "rec 1 250 1000", "rec.v1.dat")
    header.write_text(f"rec 1 250 1000\nrec.v1.dat 16+24 {scale}\n")
    counts = ecgbio.read(header)
    assert counts.unit is None
    np.testing.assert_allclose(counts.samples, 1000 * mv)
    np.testing.assert_allclose(ecgbio.read(header, gain=1000).samples, mv)


def test_decimal_commas_and_the_micro_sign_in_a_segment(tmp_path, mv):
    header = write(tmp_path, mv, "rec 1 250 1000", "rec.v1.dat")
    (tmp_path / "a.hea").write_bytes("a 1 250,5 1000\nrec.v1.dat 16+24 0,5/µV\n".encode())
    header.write_text("rec/1 1 250,5\na 1000\n")
    recording = ecgbio.read(header)
    assert recording.fs == 250.5
    np.testing.assert_allclose(recording.samples, 2 * mv)


@pytest.mark.parametrize("refusal", [OSError("A required privilege is not held"), None])
def test_a_record_is_read_where_no_link_can_be_made(tmp_path, mv, monkeypatch, refusal):
    monkeypatch.setattr(Path, "symlink_to", linking := Mock(side_effect=refusal))
    record = ecgbio.read(write(tmp_path, mv, "rec.v1 1 250 1000", "rec.v1.dat"))
    np.testing.assert_allclose(record.samples, mv[:1000], atol=1e-3)
    assert linking.called


@pytest.mark.parametrize("scale", ["2E+02(10)/uV", "200(10.0)/uV", "200,0(10,0)/uV"])
def test_a_scale_that_wfdb_would_misread(save, scale):
    counts = np.arange(500, dtype="<i2")
    save(counts.tobytes(), "a.dat")
    header = save(["a 1 250 500", f"a.dat 16 {scale} 12 0 0 0 0 I"], "a.hea")
    np.testing.assert_allclose(ecgbio.read(header).samples, (counts - 10) / 200_000)

import zipfile

import numpy as np
import pytest

import ecgbio
from ecgbio import EcgbioWarning, ReadError
from ecgbio.io import read_all, read_all_upload

FOLDER = "Health-Export/Elektrokardiogramme"


@pytest.fixture
def export(formats, mv, tmp_path):
    """Three days, out of order, beside an export.xml that would fail if it were unpacked."""
    path = tmp_path / "export.zip"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("Health-Export/Export.xml", "<HealthData>spoil me</HealthData>")
        archive.writestr(f"__MACOSX/{FOLDER}/._ecg_2024-03-01.csv", "Watch6,2")
        archive.writestr("Health-Export/steps.csv", "day,steps\n1,2\n")
        for day in (3, 1, 2):
            text = formats.apple(day * mv, 250)[0].read_text("utf-8").replace("03-01", f"03-0{day}")
            archive.writestr(f"{FOLDER}/ecg_2024-03-0{day}.csv", text)
    path.write_bytes(path.read_bytes().replace(b"spoil me", b"spoilt!!"))
    return path


def test_all_recordings_of_an_export_oldest_first(export, mv):
    for recordings in (list(read_all(export)), list(read_all_upload(export.read_bytes()))):
        assert [recording.taken.day for recording in recordings] == [1, 2, 3]
        np.testing.assert_allclose([r.samples for r in recordings], np.outer([1, 2, 3], mv))


def test_one_recording_is_the_callers_choice(export, mv):
    with pytest.raises(ReadError, match=r"several recordings.*0 \(ecg_2024-03-01\), 1"):
        ecgbio.read(export)
    for [found] in ([ecgbio.read(export, channel="2024-03-02")], read_all(export, channel=1)):
        np.testing.assert_allclose(found.samples, 2 * mv)
    with pytest.raises(ReadError, match=r"no lead II: it has the channel 0 \(I\)"):
        list(read_all(export, channel=["I", "II"]))


def test_a_damaged_member_is_left_out_with_a_warning(export):
    export.write_bytes(export.read_bytes().replace(b"2024-03-02 09", b"2024-03-02 08"))
    with pytest.warns(EcgbioWarning, match="1 of the export's 3 ECGs are left out"):
        assert [recording.taken.day for recording in read_all(export)] == [1, 3]


def test_any_other_file_gives_its_one_recording(formats, mv):
    [recording] = read_all(formats.table(mv, 250)[0])
    np.testing.assert_allclose(recording.samples, mv)


def test_an_export_keeps_to_the_limit(export):
    with pytest.raises(ReadError, match="too large"):
        list(read_all_upload(export.read_bytes(), most_samples=2000))


@pytest.mark.parametrize(
    ("name", "packing", "cause"),
    [("export.xml", zipfile.ZIP_STORED, "holds no ECG"), ("a.csv", zipfile.ZIP_BZIP2, "unusual")],
)
def test_another_zip_file_is_to_be_unpacked(tmp_path, name, packing, cause):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", packing) as archive:
        archive.writestr(name, "time,ecg\n")
    with pytest.raises(ReadError, match=f"{cause}.*unpack it"):
        ecgbio.read(tmp_path / "a.zip")

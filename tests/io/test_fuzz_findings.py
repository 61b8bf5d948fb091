"""What pipelines/fuzz_readers.py and very long lines brought to light."""

import struct

import pytest

import ecgbio
from ecgbio import ReadError

ROWS = "".join(f"{k / 250},{k * 7 % 11}\n" for k in range(12))


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("edf", b"4       2   ", b"4       x   ", "its header can't be made out"),
        ("edf", b"5       1000    ", b"5       1o00    ", "its header can't be made out"),
        ("aecg", b"<digits>", b"<digits>x ", "a number in its XML"),
        ("mat5", struct.pack("<II", 5, 8), struct.pack("<II", 7, 8), "a variable can't be made"),
        ("mat7", b"x\x9c", b"x\0", "a variable can't be made out"),
        ("npy", b"), }", b"), (", "an array's header"),
        ("npy", b"descr", b"descx", "an array's header"),
        ("opensignals", b'"device":', b'"device"', "its line of JSON"),
        ("opensignals", b'"column"', b'"colour"', "lists no columns"),
        ("wfdb", b"rec 2 ", b"rec 2x ", "its header can't be made out"),
        ("wfdb", b" 250 1000", b" 250 1ooo", "its header can't be made out"),
        ("wfdb", b" 250 ", b" 2x50 ", "its header can't be made out"),  # was read as 2 Hz
    ],
)
def test_a_damaged_field_is_named_in_our_words(formats, mv, name, old, new, cause):
    path, options = getattr(formats, name)(mv, 250)
    assert old in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old, new, 1))
    with pytest.raises(ReadError, match=f"damaged: .*{cause}") as raised:
        ecgbio.read(path, **options)
    assert raised.value.__cause__ is None


def test_a_zip_file_that_points_before_its_start(formats, mv):
    path, _ = formats.npz(mv, 250)
    content = path.read_bytes()
    path.write_bytes(content[:-6] + struct.pack("<IH", len(content) + 999, 0))
    with pytest.raises(ReadError, match="points outside it"):
        ecgbio.read(path)


def test_a_packet_does_not_multiply_a_long_cell(save):
    row = f'0,{"x" * 5000},"{list(range(400))}"'
    with pytest.raises(ReadError, match="packet of samples is too long"):
        ecgbio.read(save(["time,note,ecg", row, row, row]))


@pytest.mark.parametrize("filler", ["(", ",", "=", "unit,"])
def test_a_very_long_title_changes_nothing(save, filler):
    recording = ecgbio.read(save(f"Notes {filler * 50_000}x\nt,ecg\n{ROWS}"))
    assert (recording.fs, len(recording.samples)) == (250, 12)


def test_a_list_of_channels_above_a_time_column_with_no_heading(save):
    recording = ecgbio.read(save(f"4 msec/sample\n1 channels\nECG\nmV\n{ROWS}"))
    assert (recording.fs, recording.unit, recording.samples[1]) == (250, "mV", 7)

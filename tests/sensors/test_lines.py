import io
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ecgbio
from ecgbio import EcgbioWarning, ReadError, Recording, Unusable
from ecgbio.sensors.lines import read_lines

pytestmark = pytest.mark.filterwarnings("error")

COUNTS = np.rint(500 + 200 * np.sin(np.arange(1000) / 9))
BOOT = (
    "ets Jun  8 2016 00:22:57\r\n\r\nrst:0x1 (POWERON_RESET)\r\nload:0x3fff0030,len:1184\r\n7\r\n"
)


def read(text, fs=None, channel=None, size=64, lines_a_second=1e6):
    """Feed the text in pieces, on a clock that follows the lines."""
    data = text.encode() if isinstance(text, str) else text
    pieces = [data[start : start + size] for start in range(0, len(data), size)]
    times = iter([*np.cumsum([piece.count(b"\n") for piece in pieces]) / lines_a_second, 0])
    return [*filter(None, read_lines(pieces, fs, channel, "the port", "look", times.__next__))]


def joined(blocks):
    return np.concatenate([block.samples for block in blocks if isinstance(block, Recording)])


def printed(form, counts=COUNTS, fs=250):
    rows = enumerate(counts, 1000)
    return "".join(form.format(n=n, c=int(c), ms=int(n * 1000 / fs), s=n / fs) for n, c in rows)


@pytest.mark.parametrize(
    ("form", "fs"),
    [
        ("{c}\r\n", 250),
        ("{c}.00\r", 250),
        ("  {c},\n\n", 250),
        ("ECG:{c}\n", 250),
        (">ecg: {c}\n", 250),
        ("BPM:70,ECG:{c}\n", 250),
        ("ECG_rate:70,ECG:{c}\n", 250),
        ("raw:{c},bpm:70\n", 250),
        ("ECG:{c}\nBPM=70\n", 250),
        ("{n} {c}\n", 250),
        ("{ms},{c}\r\n", None),
        ("{ms},{c},ok\n", None),
        ("{ms}000\t{c}\n", None),
        ("{n};{ms};{c},0\n", None),
        ('"{s:.3f} s","{c}"\n', None),
        ("t:{ms} ECG:{c}\n", 250),
    ],
)
def test_the_forms_that_sketches_print(form, fs):
    blocks = read(BOOT + "AD8232 ready\r\n" + printed(form), fs)
    np.testing.assert_array_equal(joined(blocks), COUNTS)
    assert {(block.fs, block.unit) for block in blocks} == {(250, None)}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_header_gives_the_column_and_the_unit(encoding):
    text = "time (ms),pulse,ECG (\N{MICRO SIGN}V)\n" + printed("{ms},70,{c}\n")
    blocks = read(text.encode(encoding), size=7)
    np.testing.assert_allclose(joined(blocks), COUNTS / 1000)
    assert blocks[0].unit == "mV"


@pytest.mark.parametrize(
    ("header", "form", "unit"),
    [
        ("Time,Ecg M V\n", "{ms},{c}\n", "mV"),
        ("time,ecg\nms,mV\n", "{ms},{c}\n", "mV"),
        ("time,ecg_mV\n0,n/a\n", "{ms} ms,{c}\n", "mV"),
        ("time,ecg_mV,status\n", "{ms},{c},ok\n", "mV"),
        ("", "{c} mV\n", "mV"),
        ("Supply 5 V\n", "{c}\n", None),
        ("Heart Rate Monitor\n", "{c}\n", None),
        ("EKG-EMG shield\n", "{c}\n", None),
    ],
)
def test_a_unit_is_found_where_it_is_meant(header, form, unit):
    blocks = read(header + printed(form), 250)
    np.testing.assert_array_equal(joined(blocks), COUNTS)
    assert blocks[0].unit == unit


@pytest.mark.parametrize("channel", ["2", "RIGHT"])
def test_a_column_is_chosen_by_its_number_or_label(channel):
    blocks = read("ms,left,right\n" + printed("{ms},0,{c}\n"), channel=channel)
    np.testing.assert_array_equal(joined(blocks), COUNTS)


def test_another_signal_is_taken_when_it_is_asked_for():
    np.testing.assert_array_equal(joined(read(printed("EMG:{c}\n"), 250, "emg")), COUNTS)


@given(st.integers(1, 300))
@settings(max_examples=10, derandomize=True, deadline=None)
def test_it_makes_no_difference_where_a_read_ends(size):
    text = BOOT + printed("{ms},{c}\r\n", fs=360) + "12345,5"
    blocks = read(text, size=size)
    np.testing.assert_array_equal(joined(blocks), COUNTS)
    assert blocks[0].fs == pytest.approx(360, rel=0.003)


def test_a_lead_that_is_off_is_reported_first_and_missing_later():
    lines = printed("{c}\n", COUNTS[:500])
    blocks = read("!\n" * 625 + lines + "!\n" * 100 + lines, 250, lines_a_second=250)
    assert [isinstance(block, Unusable) for block in blocks[:4]] == [True, True, True, False]
    assert "lead is off" in blocks[0].reason
    np.testing.assert_array_equal(joined(blocks), [*COUNTS[:500], *[np.nan] * 100, *COUNTS[:500]])


def test_a_rare_mark_of_a_lead_off_stands_for_all_the_time_since():
    chunks = [printed("{c}\n").encode(), b"!\n", b"!\n"]
    blocks = read_lines(chunks, 250, None, "", "", itertools.count().__next__)
    assert np.isnan(joined(blocks)).sum() == 500


def test_lost_lines_keep_their_time_and_a_restart_leaves_a_gap():
    lines = printed("{ms},{c}\n").splitlines(keepends=True)
    samples = joined(read("".join([*lines[:400], *lines[450:], BOOT, *lines[:10]])))
    expected = [*COUNTS[:400], *[np.nan] * 50, *COUNTS[450:], *[np.nan] * 26, *COUNTS[:10]]
    np.testing.assert_array_equal(samples, expected)


def test_a_sketch_without_a_steady_rate_is_evened_out():
    micros = np.cumsum(np.random.default_rng(0).integers(3000, 7000, 1000))
    blocks = read("".join(f"{t},{np.sin(t / 1e5):.5f}\n" for t in micros))
    samples = joined(blocks)
    times = micros[0] + np.arange(len(samples)) / blocks[0].fs * 1e6
    np.testing.assert_allclose(samples, np.sin(times / 1e5), atol=0.002)


def test_another_rate_than_the_given_one_is_named():
    with pytest.warns(EcgbioWarning, match="about 192 lines come a second, not the 250 of --fs"):
        read(printed("{c}\n"), 250, lines_a_second=192)
    with pytest.warns(EcgbioWarning, match="clock gives 250 Hz, not 500"):
        assert read(printed("{ms},{c}\n"), 500)[0].fs == 250
    assert len(joined(read(printed("{c}\n"), 250, lines_a_second=245))) == 1000


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (printed("{c}\n"), {}, "give their rate in Hz with --fs"),
        (printed("{n},{c}\n"), {}, "give their rate in Hz with --fs"),
        (printed("{c},{c}\n"), {"fs": 250}, "with --channel, from 0, 1"),
        (printed("PPG:{c}\n"), {"fs": 250}, r"no ECG, by their labels.* 0 \(PPG\)"),
        ("ms,emg\n" + printed("{ms},{c}\n"), {}, "no ECG, by their labels"),
        (printed("EMG:{c},BPM:70\n"), {"fs": 250}, "no ECG, by their labels"),
        (printed("{ms},{c}\n"), {"channel": "0"}, "no single column '0'"),
        (b"\xfe\x80\x1b\x00" * 999, {}, r"no samples, but text such as '\\ufffd\\ufffd\\x1b"),
        ("hello\n" * 99, {"lines_a_second": 5}, "no samples, but text such as 'hello'"),
        ("512\n" * 99, {"lines_a_second": 5}, "at least 100 samples a second"),
        ("", {}, "the port sent nothing"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "",
)
def test_lines_that_cant_be_used_get_a_message(text, options, message):
    with pytest.raises(ReadError, match=message):
        read(text, **options)


@pytest.mark.parametrize("words", ["!", "Leads are off!", "lead_off", "Electrodes disconnected"])
def test_a_lead_is_off_in_the_same_words_live_and_in_a_file(words):
    text = printed("{c}\n", COUNTS[:300]) + f"{words}\n" * 3 + printed("{c}\n", COUNTS[300:400])
    expected = np.r_[COUNTS[:300], [np.nan] * 3, COUNTS[300:400]]
    np.testing.assert_array_equal(joined(read(text, 250, size=len(text))), expected)
    np.testing.assert_array_equal(ecgbio.read(io.BytesIO(text.encode()), fs=250).samples, expected)

"""Which columns are clocks, and what they say against the caller's rate."""

import numpy as np
import pytest

import ecgbio
from ecgbio import EcgbioWarning, ReadError

pytestmark = pytest.mark.filterwarnings("error")


def rows(mv, form):
    return [
        form.format(k=k, s=k / 250, ms=8400 + 4 * k, ticks=2**15 * k // 250, x=x)
        for k, x in enumerate(mv)
    ]


@pytest.mark.parametrize("form", ["{k},{s},{x}", "{x},{s}", "{x},{ms}", "{ms},{x}", "ok,{ms},{x}"])
def test_a_rising_column_without_a_name_overrules_a_wrong_rate(save, mv, form):
    path = save(rows(mv, form))
    np.testing.assert_array_equal(ecgbio.read(path).samples, mv)
    with pytest.warns(EcgbioWarning, match="states 250 Hz, so the given rate of 360"):
        assert ecgbio.read(path, fs=360).fs == 250


def test_a_clock_in_other_ticks_leaves_the_rate_to_the_caller(save, mv):
    assert ecgbio.read(save(rows(mv, "{ticks},{x}")), fs=250).fs == 250


@pytest.mark.parametrize(
    "above",
    [
        "# Format: n,time(s),voltage(mV)\n# Sample rate: ~200 Hz",
        "% n, time (s), voltage (mV)\n% Sample rate: 250 Hz\n% rest",
        "// Columns = [n, t, ecg_mV]",
        "Fields: n,time,ECG (mV)\nOperator: nobody",
    ],
)
def test_names_in_a_comment(save, mv, above):
    recording = ecgbio.read(save([above, *rows(mv, "{k},{s},{x}")]))
    assert (recording.fs, recording.unit) == (250, "mV")
    np.testing.assert_array_equal(recording.samples, mv)


@pytest.mark.parametrize("start", [8400, 998_000, 1_200_000])
@pytest.mark.parametrize("mark", [",", ".", "'", " "])
def test_thousands_marks_in_a_clock(save, mv, mark, start):
    stamps = (f"{start + 4 * k:,}".replace(",", mark) for k in range(len(mv)))
    lines = [f'"{stamp}",{x}' for stamp, x in zip(stamps, mv, strict=True)]
    assert ecgbio.read(save(["millis,ecg", *lines])).fs == 250


def test_three_decimals_of_a_clock_stay_decimals(save, mv):
    lines = [f"{1 + k / 0.512:.3f},{x}" for k, x in enumerate(mv[:400])]
    assert ecgbio.read(save(["time (ms),ecg", *lines])).fs == 512


def whole_seconds(times, unix=False):
    stamps = [1_709_283_600 + int(t) if unix else f"10:20:{int(t):02}" for t in times]
    return ["time,ecg", *(f"{stamp},{k * 7 % 101}" for k, stamp in enumerate(stamps))]


@pytest.mark.parametrize("unix", [False, True])
@pytest.mark.parametrize("start", [0, 0.1, 0.5, 0.99])
@pytest.mark.parametrize(("fs", "jitter"), [(125, 0), (130.16, 0), (250, 0.1)])
def test_whole_seconds_add_no_gaps(save, fs, jitter, start, unix):
    late = np.random.default_rng(0).uniform(0, jitter, 300).repeat(10)
    times = np.maximum.accumulate(start + np.arange(3000) / fs + late)
    recording = ecgbio.read(save(whole_seconds(times, unix)))
    assert recording.fs == pytest.approx(fs, rel=0.005 if jitter else 0.001)
    np.testing.assert_array_equal(recording.samples, np.arange(3000) * 7 % 101)


def test_a_second_that_is_skipped_is_a_gap(save):
    times = np.delete(0.3 + np.arange(2000) / 125, slice(600, 950))
    samples = ecgbio.read(save(whole_seconds(times))).samples
    assert (len(samples), np.isnan(samples).sum()) == (2000, 350)


@pytest.mark.parametrize("names", ["Altitude (m),Cadence", "a,b"])
def test_a_log_of_training_holds_no_ecg(save, names):
    lines = [f"00:{k // 60:02}:{k % 60:02},{90 + k % 7},{40 + k * 3 % 5},80" for k in range(200)]
    with pytest.raises(ReadError, match="no channel is labelled as an ECG"):
        ecgbio.read(save([f"Time,HR (bpm),{names}", *lines]))

import numpy as np
import pytest

import ecgbio

FS, PACKET = 130.16, 73
N = 40 * PACKET
VALUES = np.random.default_rng(0).normal(size=N).round(3)
TIMES = np.arange(N) / FS


def by_packet(seed, size=0.02):
    return np.random.default_rng(seed).uniform(-size, size, N // PACKET).repeat(PACKET)


def arrival(seed):
    return TIMES[PACKET - 1 :: PACKET].repeat(PACKET) + by_packet(seed)


def stalled(seed):
    times = arrival(seed)
    times[5 * PACKET : 9 * PACKET] = times[9 * PACKET]
    return times


STAMPS = {
    "exact": lambda seed: TIMES,
    "whole ms": lambda seed: TIMES.round(3),
    "hundredths": lambda seed: TIMES.round(2),
    "each jitters": lambda seed: TIMES + np.random.default_rng(seed).normal(0, 0.002, N),
    "packets jitter a little": lambda seed: TIMES + by_packet(seed, 0.003),
    "packets jitter": lambda seed: TIMES + by_packet(seed),
    "one stamp a packet": arrival,
    "bursts": lambda seed: arrival(seed) + np.arange(N) % PACKET * 1e-5,
    "a stall": stalled,
}


def read(save, times, values=VALUES, header="time_s", **options):
    rows = [f"{t},{x}" for t, x in zip(times, values, strict=True)]
    return ecgbio.read(save([f"{header},ecg_mV", *rows]), **options)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", STAMPS)
def test_jitter_is_no_gap(save, kind, seed):
    recording = read(save, STAMPS[kind](seed))
    assert recording.fs == pytest.approx(FS, rel=0.01 if kind == "a stall" else 0.002)
    np.testing.assert_array_equal(recording.samples, VALUES)


@pytest.mark.parametrize("packets", [[20], [12, 25, 26, 27, 28, 29, 30]])
@pytest.mark.parametrize("kind", [kind for kind in STAMPS if kind != "a stall"])
def test_lost_packets_are_missing_samples(save, kind, packets):
    kept = ~np.isin(np.arange(N) // PACKET, packets)
    recording = read(save, STAMPS[kind](0)[kept], VALUES[kept])
    assert recording.fs == pytest.approx(FS, rel=0.002)
    places = np.flatnonzero(~np.isnan(recording.samples))
    np.testing.assert_array_equal(recording.samples[places], VALUES[kept])
    np.testing.assert_allclose(places, np.flatnonzero(kept), atol=0 if kind == "exact" else 5)


def test_exact_stamps_show_a_single_lost_sample(save):
    kept = ~np.isin(np.arange(N), [1, 700, 1500, 1501])
    recording = read(save, TIMES[kept], VALUES[kept])
    np.testing.assert_array_equal(recording.samples, np.where(kept, VALUES, np.nan))


@pytest.mark.parametrize("fs", [128, 360, 512, 800, 2000])
def test_stamps_in_whole_milliseconds(save, fs):
    recording = read(save, np.arange(N) * 1000 // fs, header="time (ms)")
    assert recording.fs == pytest.approx(fs, rel=1e-3)
    np.testing.assert_array_equal(recording.samples, VALUES)


@pytest.mark.parametrize("per_second", [1, 1e3, 1e6, 1e9])
def test_only_one_unit_of_time_gives_a_plausible_rate(save, per_second):
    recording = read(save, (1.7e9 + TIMES) * per_second, header="timestamp")
    assert recording.fs == pytest.approx(FS)


def test_a_clock_that_passes_midnight(save):
    stamps = [f"{t // 3600 % 24:02.0f}:{t // 60 % 60:02.0f}:{t % 60:09.6f}" for t in 86_390 + TIMES]
    assert read(save, stamps).fs == pytest.approx(FS)


def test_newest_first_and_sparse_stamps(save):
    np.testing.assert_array_equal(read(save, TIMES[::-1], VALUES[::-1]).samples, VALUES)
    sparse = read(save, [t if k % PACKET == 0 else "" for k, t in enumerate(TIMES)])
    assert sparse.fs == pytest.approx(FS)
    np.testing.assert_array_equal(sparse.samples, VALUES)


@pytest.mark.parametrize(
    "times",
    [
        np.zeros(N),
        TIMES % 12,
        np.where(TIMES < 11, TIMES, 2 * TIMES - 11).round(3),
        np.random.default_rng(0).permutation(TIMES),
    ],
    ids=["stands still", "starts again", "changes pace", "shuffled"],
)
def test_a_clock_that_gives_no_rate(save, times):
    with pytest.raises(ecgbio.ReadError, match=r"no sampling rate: its time column.*--fs"):
        read(save, times)
    assert read(save, times, fs=130).fs == 130


def test_a_leap_of_years_is_refused(save):
    with pytest.raises(ecgbio.ReadError, match="the time jumps"):
        read(save, TIMES + 1e8 * (TIMES > 9))


@pytest.mark.parametrize("change", [N // 2, N // 3])
@pytest.mark.parametrize(
    "stamps",
    [("10:20:30", "10:20:31"), (1709283600, 1709283601), ("3/1/2024 9:20", "3/1/2024 9:21")],
)
def test_two_distinct_stamps_give_no_rate(save, stamps, change):
    times = [stamps[k >= change] for k in range(N)]
    with pytest.raises(ecgbio.ReadError, match=r"too coarse.*--fs"):
        read(save, times)
    recording = read(save, times, fs=130)
    assert recording.fs == 130
    np.testing.assert_array_equal(recording.samples, VALUES)


@pytest.mark.parametrize(
    ("form", "rows_a_tick", "fs"),
    [
        ("time,ecg\n2024-03-01 09:{:02}", 1200, 20),
        ("time,ecg\nFri Mar  1 09:00:{:02} CET 2024", 250, 250),
        ("17092836{:02}", 250, 250),
    ],
)
def test_stamps_of_whole_minutes_or_seconds(save, form, rows_a_tick, fs):
    *header, form = form.split("\n")
    rows = [f"{form.format((k + 99) // rows_a_tick)},{x}" for k, x in enumerate(VALUES)]
    recording = ecgbio.read(save(header + rows))
    assert recording.fs == fs
    np.testing.assert_array_equal(recording.samples, VALUES)

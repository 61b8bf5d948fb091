"""Packets that are repeated, swapped or lost never change the rate."""

import io

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import ecgbio

PACKETS = 40
# How a logger writes the rows of one packet, from the sensor's times, the arrival and the samples.
EXACT = {
    "each row": lambda t, at, x: [f"{a:.9f},{b}" for a, b in zip(t, x, strict=True)],
    "one stamp for all": lambda t, at, x: [f"{t[-1]:.9f},{b}" for b in x],
    "only the first row": lambda t, at, x: [f"{t[0]:.9f},{x[0]}", *(f",{b}" for b in x[1:])],
    "a packet a row": lambda t, at, x: [f'{t[-1]:.9f},"{x.tolist()}"'],
}
ROUGH = {
    "whole ms": lambda t, at, x: [f"{a:.3f},{b}" for a, b in zip(t, x, strict=True)],
    "on arrival": lambda t, at, x: [f"{at:.4f},{b}" for b in x],
    "back from arrival": lambda t, at, x: [
        f"{at + a - t[-1]:.5f},{b}" for a, b in zip(t, x, strict=True)
    ],
}


def log(write, seed, fs, length, mishaps):
    """Give a log's bytes, and the samples that it should read as."""
    random = np.random.default_rng(seed)
    samples = random.integers(-99, 99, (PACKETS, length)).astype(float)
    times = 100 + np.arange(samples.size).reshape(samples.shape) / fs
    sent = [[number] for number in range(PACKETS)]
    expected = samples.copy()
    places = random.choice(range(2, PACKETS - 3, 3), len(mishaps), replace=False)
    for mishap, place in zip(mishaps, places, strict=True):
        if mishap == "lost":
            sent[place], expected[place] = [], np.nan
        elif mishap == "repeated":
            sent[place] *= 2
        elif mishap == "repeated late":
            sent[place + 1].append(place)
        else:
            sent[place], sent[place + 1] = sent[place + 1], sent[place]
    rows = []
    for slot, numbers in enumerate(sent):
        for again, number in enumerate(numbers):
            arrival = times[slot, -1] + (random.uniform(0, 0.05) + 0.1 * again) * length / fs
            rows += write(times[number], arrival, samples[number])
    return io.BytesIO("\n".join(["time_s,ecg", *rows]).encode()), expected.ravel()


@pytest.mark.parametrize("kind", [*EXACT, *ROUGH])
@settings(derandomize=True, database=None, deadline=None, max_examples=15, phases=[Phase.generate])
@given(
    seed=st.integers(0, 2**32),
    link=st.sampled_from([(130, 73), (130.16, 73), (125, 16), (512, 16), (250, 8)]),
    mishaps=st.lists(st.sampled_from(["lost", "repeated", "repeated late", "swapped"]), max_size=8),
)
def test_mishaps_never_change_the_rate(kind, seed, link, mishaps):
    if kind == "back from arrival":  # nothing marks the bounds of a packet that comes again later
        mishaps = [mishap.removesuffix(" late") for mishap in mishaps]
    content, expected = log((EXACT | ROUGH)[kind], seed, *link, mishaps)
    recording = ecgbio.read(content)
    assert recording.fs == pytest.approx(link[0], rel=1e-6 if kind in EXACT else 0.005)
    if kind in EXACT:
        np.testing.assert_array_equal(recording.samples, expected)
    else:
        # A stamp of arrival can't show that two packets have changed places.
        arranged = np.sort if "arrival" in kind and "swapped" in mishaps else np.asarray
        kept, sent = (x[~np.isnan(x)] for x in (recording.samples, expected))
        np.testing.assert_array_equal(arranged(kept), arranged(sent))
        assert len(recording.samples) == pytest.approx(len(expected), rel=0.01)


def test_a_test_signal_that_repeats_by_design_is_kept(save):
    wave = np.tile(np.arange(16.0) ** 2, PACKETS)
    rows = [f"{k // 16 * 0.128:.3f},{x}" for k, x in enumerate(wave)]
    recording = ecgbio.read(save(["time_s,ecg", *rows]))
    assert recording.fs == 125
    np.testing.assert_array_equal(recording.samples, wave)


def test_a_counter_that_starts_again_shows_lost_and_repeated_rows(save, mv):
    rows = [f"{k % 256}, {x}, {1614853230 + k // 120 * 0.48:.3f}" for k, x in enumerate(mv)]
    rows[700:700], rows[250:262] = rows[690:700], []
    recording = ecgbio.read(save(["%Sample Rate = 250 Hz", "Sample Index, EXG, Timestamp", *rows]))
    assert recording.fs == 250
    np.testing.assert_array_equal(recording.samples, np.r_[mv[:250], [np.nan] * 12, mv[262:]])


def test_many_single_samples_lost(save, mv):
    kept = np.r_[True, np.random.default_rng(0).random(len(mv) - 2) > 0.15, True]
    rows = [f"{k / 250},{mv[k]}" for k in np.flatnonzero(kept)]
    recording = ecgbio.read(save(["time_s,ecg", *rows]))
    assert recording.fs == 250
    np.testing.assert_array_equal(recording.samples, np.where(kept, mv, np.nan))

"""Clipping: where a signal sticks to an end of the sensor's range, and what it lost there.

A board with a fixed gain cuts off the tips of tall R waves, and people without them look more
alike. An ECG is smooth, so the flanks on either side say what a short tip was. The numbers were
chosen on Heartprint, ECG-ID and fold 8 of ptbxl, clipped on purpose.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ecgbio.dsp import Floats, Indices
from ecgbio.dsp.arrays import is_finite, median

RAIL_MARGIN = 1e-4  # of the signal's span
RAIL_REACH = 0.08  # seconds on either side of R
FEWEST_RAILED = 3  # samples; an unclipped signal's largest value may come twice by chance
# A beat counts as clipped if it stays on a rail for longer than this many seconds, or loses more
# than this many times the height that it keeps. Beyond either, a redrawn tip is too much of a guess
# for ``far`` to hold.
LONGEST_TIP, MOST_LOSS = 0.04, 1.25
# Below this rate in Hz the flanks have too few samples to tell either, so only a stay of these
# seconds passes.
REDRAWING_RATE, LONGEST_COARSE_TIP = 200.0, 0.016
LEAST_LOSS = 0.02  # of the signal's span; coarse samples flatten an unclipped tip by less

# A tip is the mean of a Gaussian process, given this many seconds of each flank.
FLANK = 0.024
FINEST_FLANK = 1000.0  # Hz; a faster signal's flanks are thinned, which bounds the work
SMOOTHNESS = 0.014  # seconds; the length scale of its kernel
# Variances, where that of the waves is 1: of their level, and of white noise for each Hz of rate.
LEVEL_VARIANCE, NOISE_VARIANCE = 10.0, 2e-6


class _Rail(NamedTuple):
    """An end of one row's range, which the signal reaches more often than by chance."""

    row: int
    sign: int  # 1 for the upper end, and -1 for the lower
    stays: Indices  # the start and the stop of each run of samples there, shape (stays, 2)
    span: float  # of the row


def with_tips_restored(x: Floats, fs: float) -> Floats:
    """Redraw what each row lost in its short stays on a rail."""
    found = [(rail, *_losses(x, fs, rail)) for rail in _rails(x)]
    if not any(len(places) for _, places, _ in found):
        return x  # without a copy, since it may last a day
    restored = x.copy()
    for rail, places, losses in found:
        restored[rail.row, places] += rail.sign * losses
    return restored


def clipped_shares(x: Floats, fs: float, beats: Sequence[Floats]) -> list[float]:
    """Give the share of each row's beats, in seconds, that lose more to a rail than a tip."""
    x = x if is_finite(x) else np.where(np.isinf(x), np.nan, x)  # Infinity is no rail.
    shares = [0.0] * len(x)
    longest = fs * (LONGEST_TIP if fs >= REDRAWING_RATE else LONGEST_COARSE_TIP)
    for rail in _rails(x):
        if not len(times := beats[rail.row]):
            continue
        places, losses = _losses(x, fs, rail)
        starts, stops = rail.stays.T
        is_ruined = stops - starts > longest
        kept = abs(x[rail.row, starts[0]] - median(x[rail.row]))
        is_ruined[starts.searchsorted(places[losses > MOST_LOSS * kept], "right") - 1] = True
        begun = starts[is_ruined].searchsorted((times + RAIL_REACH) * fs)
        ended = stops[is_ruined].searchsorted((times - RAIL_REACH) * fs)
        shares[rail.row] = max(shares[rail.row], float(np.mean(begun > ended)))
    return shares


def _rails(x: Floats) -> list[_Rail]:
    lows, highs = np.fmin.reduce(x, 1, keepdims=True), np.fmax.reduce(x, 1, keepdims=True)
    spans, rails = highs - lows, []
    margins = RAIL_MARGIN * spans
    for sign, is_there in ((1, x >= highs - margins), (-1, x <= lows + margins)):
        for row, own in enumerate(is_there):
            if np.count_nonzero(own) >= FEWEST_RAILED:
                edges = np.flatnonzero(np.diff(own, prepend=False, append=False))
                rails.append(_Rail(row, sign, edges.reshape(-1, 2), spans.item(row)))
    return rails


def _losses(x: Floats, fs: float, rail: _Rail) -> tuple[Indices, Floats]:
    """Give the samples of the tips that a rail cut off, and how much each lost."""
    samples, flank, starts = x[rail.row], round(FLANK * fs), rail.stays[:, 0]
    lengths = rail.stays[:, 1] - starts
    has_flanks = (starts >= flank) & (starts + lengths + flank <= len(samples))
    is_tip = has_flanks & (lengths <= LONGEST_TIP * fs)
    places, losses = [np.empty(0, np.intp)], [np.empty(0)]
    for length in np.unique(lengths[is_tip]).tolist():
        at = starts[is_tip & (lengths == length), None]
        known, interpolation = _interpolation(fs, length, flank)
        lost = np.maximum(rail.sign * (samples[at + known] - samples[at]) @ interpolation, 0)
        is_cut = lost.max(axis=1) >= LEAST_LOSS * rail.span
        places.append((at[is_cut] + np.arange(length)).ravel())
        losses.append(lost[is_cut].ravel())
    return np.concatenate(places), np.concatenate(losses)


@lru_cache(maxsize=64)
def _interpolation(fs: float, length: int, flank: int) -> tuple[Indices, Floats]:
    """The flanks' samples, counted from a tip's first, and the matrix from them to the tip."""
    step = max(1, int(fs / FINEST_FLANK))
    outwards = np.arange(0, flank, step)
    known = np.concatenate([-1 - outwards, length + outwards])

    def covariance(others: Indices) -> Floats:
        lags = (known[:, None] - others) / fs
        return np.asarray(np.exp(-0.5 * (lags / SMOOTHNESS) ** 2) + LEVEL_VARIANCE)

    noise = NOISE_VARIANCE * fs / step * np.eye(len(known))
    matrix = np.linalg.solve(covariance(known) + noise, covariance(np.arange(length)))
    return known, np.asarray(matrix, np.float64)

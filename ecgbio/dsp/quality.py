"""Measures of whether a signal's beats are heartbeats, and clean enough to compare.

1. Read each beat from the unfiltered signal, through one low-pass, on one grid of times around R.
   A method's own filter could take the waves away, or make any artefact ring like a complex.
2. Compare the beats' slopes, each less its drift, with their median: how alike they are.
3. Average the usual beats, and see from the slopes' scatter how much noise is left.
4. Look in that beat for what a pulse lacks: P and T waves, and two sides that differ.

stages/quality.py holds the limits, and says where they and the numbers here were set.
"""

import statistics
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from ecgbio.dsp import TINY, Floats, Indices
from ecgbio.dsp.arrays import STACK_SIZE, in_groups, median, subsample
from ecgbio.dsp.filters import fill_gaps

CUTOFF, KERNEL_REACH = 35.0, 0.064  # Hz and seconds: a low-pass that has ended by 50 Hz
TIMING_RATE = 250.0  # Hz; in a slower signal, R is placed between samples at least this finely
STEP = 0.008  # seconds between the points of the grid
SLOW_RR, MOST_STRETCH = 0.95, 1.6  # from this interval on, in seconds, the grid widens with it
MOST_BEATS = 200  # spread over a long recording
ODD_BEAT = 4.0  # times the median beat's squared error, from which a beat isn't averaged

R, LENGTH = 38, 90  # points: where R lies on the grid, and the whole grid
QRS, AROUND_QRS = slice(R - 12, R + 13), np.arange(R - 21, R + 20)
WHOLE_AND_QRS = np.column_stack([np.ones(LENGTH), np.isin(range(LENGTH), range(LENGTH)[QRS])])
WAVE_GAP = 10  # points from R to where the waves begin
SIDE = np.arange(4, 37)  # points from the complex's centre that are compared with their mirror
NEXT_QRS, LEAST_REACH = 0.13, 20  # seconds before the next R that are its own; points
FASTEST_WAVE = 13.0  # Hz; above it there is more of muscle than of P and T
LEVEL_MARGIN = 0.2  # of the beat's span; so close to an extreme counts as on it
FAINT_SLOPE = 0.03  # of the steepest slope's energy; less doesn't move the complex's centre

TAIL_GAP, SHORTEST_TAIL, LONGEST_TAIL = 3, 12, 48  # points: after the first steep slope; lengths
RING_FREQUENCIES = np.arange(0.5, 37, 0.75)  # Hz, up to the cutoff
RING_DECAYS = np.geomspace(0.015, 0.4, 9)  # time constants in seconds

RAIL_MARGIN = 1e-4  # of the signal's span
RAIL_REACH, SHORTEST_CLIP = 0.08, 0.008  # seconds: on either side of R; and spent on the rail
SHORTEST_FLAT = 0.25  # seconds; coarse samples often repeat for less


class BeatShape(NamedTuple):
    """What the beats of one recording look like. Sizes are fractions of the QRS complex's."""

    rr: float  # the median, in seconds
    irregularity: float  # the mean distance of RR from that, as a fraction
    likeness: float  # the correlation with the median beat that half of the beats reach
    qrs_likeness: float  # the same for the complex alone
    contrast: float  # the steepest slope of the QRS over the usual slope
    squareness: float  # the share of the time at the top, or at the bottom if that is less
    steepness: float  # the most that the complex changes in two steps of the grid
    edge: float  # the steepest slope outside the QRS, over the steepest in it
    recoil: float  # the steepest slope the other way, over the steepest
    p_wave: float  # the RMS of the smooth waves before the QRS
    t_wave: float  # and after it
    asymmetry: float  # how far the stretch after the QRS's centre is from mirroring that before
    noise: float  # what is left of it in the averaged beat
    tail: Floats  # the averaged beat from just after its onset


class _Rhythm(NamedTuple):
    """One signal with its beats, and what follows from their timing alone."""

    samples: Floats
    r: Floats  # seconds; at most MOST_BEATS
    rr: float
    irregularity: float
    stretch: float  # of the grid, since a slow heart's T wave comes late
    reach: int  # points after R that are free of the next QRS


def measure_beats(signals: Sequence[Floats], fs: float, beats: Sequence[Floats]) -> list[BeatShape]:
    """Measure unfiltered signals, in which NaN is missing, at two or more times of R each."""
    return in_groups(
        lambda alike: _measure(_read_beats(alike, fs), alike),
        list(map(_rhythm, signals, beats)),
        key=lambda rhythm: (len(rhythm.r), rhythm.stretch),
        most=lambda rhythm: STACK_SIZE // (len(rhythm.r) * LENGTH),
    )


def fit_ringing(tail: Floats) -> tuple[float, float]:
    """Give the RMS of a tail about its trend, and of what no damped oscillation explains of it.

    That is how a circuit, or a knocked cable, answers an impulse. A plain decay is the slowest.
    """
    trend, rings = _ringing_bases(len(tail))
    energy = tail @ tail - ((tail @ trend) ** 2).sum()
    explained = ((tail @ rings) ** 2).sum(axis=0).max()
    return (abs(energy) / len(tail)) ** 0.5, (abs(energy - explained) / len(tail)) ** 0.5


def _rhythm(samples: Floats, r: Floats) -> _Rhythm:
    some = subsample(len(r), MOST_BEATS)
    # On a few intervals, plain Python is quicker than NumPy.
    intervals = (r[1:] - r[:-1])[some].tolist()
    rr = statistics.median(intervals) + TINY
    irregularity = sum(abs(interval - rr) for interval in intervals) / len(intervals) / rr
    stretch = round(min(max(rr / SLOW_RR, 1.0), MOST_STRETCH), 1)
    reach = min(max(round((rr / stretch - NEXT_QRS) / STEP), LEAST_REACH), LENGTH - R)
    return _Rhythm(samples, r[some], rr, irregularity, stretch, reach)


def _read_beats(alike: list[_Rhythm], fs: float) -> Floats:
    """The beats on the grid, shape (recordings, beats, points); NaN where the signal is missing."""
    window, nearest, low_pass = _grid_reader(fs, alike[0].stretch)
    r = np.array([rhythm.r for rhythm in alike])
    starts, phases = np.divmod(np.rint(r * (fs * len(low_pass))).astype(np.intp), len(low_pass))
    places = starts[..., None] + window
    raw = np.array([x.samples.take(at, mode="clip") for x, at in zip(alike, places, strict=True)])
    filled, gaps = fill_gaps(raw.reshape(r.size, -1))
    beats = (filled @ low_pass)[phases.ravel(), np.arange(r.size)]

    points, lengths = places[..., nearest], np.array([len(rhythm.samples) for rhythm in alike])
    beats[((points < 0) | (points >= lengths[:, None, None])).reshape(beats.shape)] = np.nan
    if gaps is not None:
        beats[gaps[:, nearest]] = np.nan
    return np.asarray(beats.reshape(points.shape))


@lru_cache(maxsize=32)
def _grid_reader(fs: float, stretch: float) -> tuple[Indices, Indices, Floats]:
    """The samples around R that the grid needs, the nearest to each point, and a low-pass.

    That is a windowed sinc of shape (phases, samples, points), for each place of R in its sample.
    """
    times = np.arange(-R, LENGTH + 2 - R) * STEP * stretch
    window = np.arange(round((times[0] - KERNEL_REACH) * fs), (times[-1] + KERNEL_REACH) * fs + 1)
    phases = np.linspace(0, 1, int(np.ceil(TIMING_RATE / fs)), endpoint=False)
    lags = times + (phases[:, None, None] - window[:, None]) / fs
    taper = np.cos(np.pi / 2 * np.clip(lags / KERNEL_REACH, -1, 1)) ** 2
    kernel = np.sinc(2 * CUTOFF * lags) * taper
    nearest = np.rint(times * fs - window[0]).astype(np.intp)
    return window.astype(np.intp), nearest, kernel / kernel.sum(axis=1, keepdims=True)


def _measure(beats: Floats, rhythms: list[_Rhythm]) -> Iterator[BeatShape]:
    """Measure a stack of shape (recordings, beats, points)."""
    slopes = beats[..., 2:] - beats[..., :-2]
    drift = median(slopes, axis=2)[..., None]
    slopes -= drift
    usual = median(slopes, axis=1)
    usual[np.isnan(usual)] = 0
    sizes, near = np.abs(usual), usual[:, AROUND_QRS]
    steepest = sizes[:, QRS].max(axis=1) + TINY
    residuals = slopes - usual[:, None]
    both = np.abs([slopes, residuals]).reshape(2, len(beats), -1)
    usual_slope, scatter = median(both, axis=2)
    present = ~np.isnan(slopes)
    residuals[~present] = 0

    reach = np.array([rhythm.reach for rhythm in rhythms])
    beside, wave_basis = (table[reach - LEAST_REACH] for table in _surroundings())
    beat = _average(usual, residuals, wave_basis)
    span = beat[:, QRS].max(axis=1) - beat[:, QRS].min(axis=1) + TINY
    beat /= span[:, None]
    waves = (beat[:, None] @ wave_basis).reshape(len(beat), 2, -1)

    measures = [  # in the order of BeatShape
        *_likeness(usual[:, None] * present, residuals),
        steepest / (usual_slope + TINY),
        _squareness(beats - drift * np.arange(LENGTH + 2) / 2),
        steepest / span,
        (sizes * beside).max(axis=1) / steepest,
        np.minimum(near.max(axis=1), -near.min(axis=1)) / steepest,
        *np.sqrt((waves**2).sum(axis=2)).T,
        _asymmetry(beat, near, reach),
        scatter / beats.shape[1] ** 0.5 / span,
    ]
    onsets = (sizes[:, QRS] > steepest[:, None] / 2).argmax(axis=1).tolist()
    for rhythm, own, mean, onset in zip(
        rhythms, np.array(measures).T.tolist(), beat, onsets, strict=True
    ):
        tail = _tail(mean, QRS.start + onset, rhythm.reach)
        yield BeatShape._make([rhythm.rr, rhythm.irregularity, *own, tail])


def _likeness(usual: Floats, residuals: Floats) -> tuple[Floats, Floats]:
    """The beats' correlations with the median beat, where each is present: whole, and in the QRS.

    The first is their lower median, and the second their upper one, which bigeminy reaches too.
    """
    slopes = usual + residuals
    products = np.array([slopes * usual, slopes**2, usual**2])
    shared, own, theirs = products @ WHOLE_AND_QRS
    whole, qrs = np.sort((shared / np.sqrt(own * theirs + TINY)).transpose(2, 0, 1))
    count = slopes.shape[1]
    return whole[:, (count - 1) // 2], qrs[:, count // 2 if count > 2 else 0]


def _average(usual: Floats, residuals: Floats, wave_basis: Floats) -> Floats:
    """The mean beat, without those whose waves are odd. A sum of median slopes would wander."""
    levels = residuals.cumsum(axis=2)
    errors = ((levels @ wave_basis) ** 2).sum(axis=2)
    kept = errors <= ODD_BEAT * median(errors, axis=1)[:, None]
    weights = kept / kept.sum(axis=1, keepdims=True)
    return np.asarray((usual.cumsum(axis=1) + (weights[:, None] @ levels)[:, 0]) / 2)


def _squareness(beats: Floats) -> Floats:
    """The share of the time that the median beat spends at its top, or at its bottom if less."""
    heights = beats - np.fmin.reduce(beats, axis=2, keepdims=True)
    span = np.fmax.reduce(heights, axis=2, keepdims=True)
    top, bottom = heights > (1 - LEVEL_MARGIN) * span, heights < LEVEL_MARGIN * span
    return median(np.minimum(top.sum(axis=2), bottom.sum(axis=2)) / beats.shape[2], axis=1)


def _asymmetry(beat: Floats, near: Floats, reach: Indices) -> Floats:
    """The RMS difference between the two sides of the QRS, mirrored whichever way fits better."""
    energy = near**2
    energy = np.maximum(energy - FAINT_SLOPE * energy.max(axis=1, keepdims=True), 0)
    # Summing the slopes moved the beat by half a point.
    centre = energy @ AROUND_QRS / (energy.sum(axis=1) + TINY) - 0.5
    at = np.minimum(np.maximum(centre[:, None] + np.array([-SIDE, SIDE])[:, None], 0), LENGTH - 1)
    first = LENGTH * np.arange(len(beat))[:, None]  # of each beat, with all laid end to end
    before, after = np.interp(first + at, np.arange(beat.size), beat.ravel())
    within = SIDE < reach[:, None]
    # Drift adds a slope to the two sides' difference, and the level a constant to their sum.
    mismatch = np.array([after - before, after + before]) * within
    trend = np.array([SIDE * within, within])
    mismatch -= trend * ((mismatch * trend).sum(axis=2) / (trend**2).sum(axis=2))[..., None]
    # A mean of four points, since waves outlast noise.
    pairs = mismatch[..., 1:] + mismatch[..., :-1]
    smooth = (pairs[..., 2:] + pairs[..., :-2]) / 4
    return np.asarray(np.sqrt((smooth**2).sum(axis=2).min(axis=0) / within.sum(axis=1)))


def _tail(beat: Floats, onset: int, reach: int) -> Floats:
    start = onset + TAIL_GAP
    length = min(max(R + reach - start, SHORTEST_TAIL), LONGEST_TAIL)
    return beat[start : start + length // 4 * 4]  # few lengths, since each has its own bases


@cache
def _surroundings() -> tuple[Floats, Floats]:
    """For each reach from the least: the points beside the QRS, and a basis of smooth waves.

    The basis has its first half before the QRS, and its second after. It leaves out each side's
    level and slope, which are drift, and is scaled so that a projection's length is an RMS.
    """
    t, most_waves = np.arange(LENGTH) - R, int(2 * FASTEST_WAVE * (LENGTH - R) * STEP)
    reaches = range(LEAST_REACH, LENGTH - R + 1)
    basis = np.zeros((len(reaches), LENGTH, 2, most_waves))
    for table, reach in zip(basis, reaches, strict=True):
        sides = (t >= -reach) & (t <= -WAVE_GAP), (t >= WAVE_GAP) & (t < reach)
        for half, side in enumerate(sides):
            n = side.sum()
            position = (np.arange(n)[:, None] + 0.5) / n
            orders = np.arange(2, max(int(2 * FASTEST_WAVE * n * STEP), 3) + 1)
            shapes = np.hstack([position**0, position, np.cos(np.pi * position * orders)])
            table[side, half, : len(orders)] = np.linalg.qr(shapes)[0][:, 2:] / np.sqrt(n)
    beside = basis.any(axis=(2, 3)) & (np.abs(t) > WAVE_GAP)
    return beside.astype(np.float64), basis.reshape(len(reaches), LENGTH, -1)


@cache
def _ringing_bases(n: int) -> tuple[Floats, Floats]:
    """Orthonormal bases on ``n`` points: of a straight line, and beside it of each oscillation.

    Their shapes are (n, 2), and (2, n, oscillations).
    """
    t = np.arange(n) * STEP
    rings = np.exp(np.add.outer(2j * np.pi * RING_FREQUENCIES, -1 / RING_DECAYS).reshape(-1, 1) * t)
    bases = np.linalg.qr(np.stack(np.broadcast_arrays(1.0, t, rings.real, rings.imag), axis=2))[0]
    return bases[0, :, :2], np.ascontiguousarray(bases[..., 2:].T)


def clipped_share(x: Floats, fs: float, times: Floats) -> float:
    """The share of the beats, at ``times`` in seconds, in which the signal sticks to a rail."""
    low, high = np.fmin.reduce(x), np.fmax.reduce(x)
    margin = RAIL_MARGIN * (high - low)
    railed = (x >= high - margin) | (x <= low + margin)
    stuck = (railed[1:] & railed[:-1]).nonzero()[0]
    if len(stuck) < SHORTEST_CLIP * fs:
        return 0.0
    first, last = (np.searchsorted(stuck, (times + side * RAIL_REACH) * fs) for side in (-1, 1))
    return float(np.mean(last - first >= SHORTEST_CLIP * fs))


def live_seconds(x: Floats, fs: float) -> float:
    """How long the signal is neither flat nor missing."""
    starts = np.arange(0, len(x), max(1, round(SHORTEST_FLAT * fs)))
    moving = np.fmax.reduceat(x, starts) > np.fmin.reduceat(x, starts)
    return float(np.add.reduceat(np.isfinite(x), starts) @ moving / fs)

"""Measures of whether a signal's beats are heartbeats, and clean enough to compare.

1. Read each beat from the unfiltered signal, through one low-pass, on one grid of times around R.
   A method's own filter could take the waves away, or make any artefact ring like a complex.
2. Compare the beats' slopes, each less its drift, with their median: how alike they are.
3. Average the usual beats, and see from the slopes' scatter how much noise is left.
4. Look in that beat for what a pulse lacks: P and T waves, and two sides that differ.

Flat stretches, which show only before a filter, are measured here too.
stages/quality.py holds the limits, and says where they and the numbers here were set.
"""

import math
import statistics
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from ecgbio.dsp import TINY, Floats, Indices
from ecgbio.dsp.arrays import STACK_SIZE, in_groups, is_finite, median, subsample, unit_rows
from ecgbio.dsp.filters import fill_gaps

CUTOFF, KERNEL_REACH = 35.0, 0.064  # Hz and seconds: a low-pass that has ended by 50 Hz
TIMING_RATE = 250.0  # Hz; in a slower signal, R is placed between samples at least this finely
STEP = 0.008  # seconds between the points of the grid
SLOW_RR = 0.95  # seconds; beyond this RR interval, the grid widens in proportion to it
MOST_STRETCH = 1.6  # of the grid
MOST_BEATS = 200  # spread over a long recording
ODD_BEAT = 4.0  # times the median beat's squared error, from which a beat isn't averaged

R, LENGTH = 38, 90  # points: where R lies on the grid, and the whole grid
QRS, AROUND_QRS = slice(R - 12, R + 13), slice(R - 21, R + 20)
MOMENTS = np.column_stack([np.ones(LENGTH), range(LENGTH)])[AROUND_QRS]  # for the QRS's centroid
WHOLE_AND_QRS = np.column_stack([np.ones(LENGTH), np.isin(range(LENGTH), range(LENGTH)[QRS])])
RAMP = np.arange(LENGTH + 2) / 2  # what a slope of one adds up to, as slopes span two steps
WAVE_GAP = 10  # points from R to where the waves begin
SIDE = np.arange(4, 37)  # points from the complex's centre that are compared with their mirror
BOTH_SIDES = np.concatenate([-SIDE, SIDE]) - 0.5  # since summing slopes moves a beat half a point
NEXT_QRS = 0.13  # seconds before the next R that belong to its complex
LEAST_REACH = 20  # points after R that are judged, however fast the heart
FASTEST_WAVE = 13.0  # Hz; above it there is more muscle noise than P and T
LEVEL_MARGIN = 0.2  # of the beat's span; a point so near its top or bottom counts as on it
FAINT_SLOPE = 0.03  # of the steepest slope's energy; less doesn't move the complex's centre

TAIL_GAP, SHORTEST_TAIL, LONGEST_TAIL = 3, 12, 48  # points; the gap follows the first steep slope
RING_FREQUENCIES = np.arange(0.5, 37, 0.75)  # Hz, up to the cutoff
RING_DECAYS = np.geomspace(0.015, 0.4, 9)  # time constants in seconds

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
    r: list[float]  # seconds; at most MOST_BEATS
    rr: float
    irregularity: float
    stretch: float  # of the grid, since a slow heart's T wave comes late
    reach: int  # points after R that are free of the next QRS


def live_seconds(x: Floats, fs: float) -> Floats:
    """Give how long each row is neither flat nor missing."""
    starts = np.arange(0, x.shape[1], max(1, round(SHORTEST_FLAT * fs)))
    moving = np.fmax.reduceat(x, starts, 1) > np.fmin.reduceat(x, starts, 1)
    present = np.add.reduceat(np.isfinite(x), starts, 1, np.float64)
    return np.asarray(np.vecdot(present, moving.astype(np.float64)) / fs)


def measure_beats(signals: Sequence[Floats], fs: float, beats: Sequence[Floats]) -> list[BeatShape]:
    """Measure unfiltered signals, in which NaN is missing, at two or more times of R each."""
    return in_groups(
        lambda alike: _measure(_read_beats(alike, fs), alike),
        list(map(_rhythm, signals, beats)),
        key=lambda rhythm: (len(rhythm.r), rhythm.stretch, rhythm.reach),
        most=lambda rhythm: STACK_SIZE // (len(rhythm.r) * LENGTH),
    )


def fit_ringing(tail: Floats) -> tuple[float, float]:
    """Give the RMS of a tail about its trend, and of what no damped oscillation explains of it.

    That is how a circuit, or a knocked cable, answers an impulse. A plain decay is the slowest.
    """
    trend, rings = _ringing_bases(len(tail))
    line, parts = tail.dot(trend), np.square(tail.dot(rings))
    explained = parts[: len(parts) // 2] + parts[len(parts) // 2 :]
    energy = float(tail.dot(tail) - line.dot(line))
    left = energy - float(explained.max())
    return (abs(energy) / len(tail)) ** 0.5, (abs(left) / len(tail)) ** 0.5


def _rhythm(samples: Floats, r: Floats) -> _Rhythm:
    some, times = subsample(len(r), MOST_BEATS), r.tolist()
    intervals = [b - a for a, b in zip(times[some], times[1:][some], strict=False)]
    rr = statistics.median(intervals) + TINY
    irregularity = sum([abs(interval - rr) for interval in intervals]) / len(intervals) / rr
    stretch = round(10 * min(max(rr / SLOW_RR, 1.0), MOST_STRETCH)) / 10
    reach = min(max(round((rr / stretch - NEXT_QRS) / STEP), LEAST_REACH), LENGTH - R)
    return _Rhythm(samples, times[some], rr, irregularity, stretch, reach)


def _read_beats(alike: list[_Rhythm], fs: float) -> Floats:
    """The beats on the grid, shape (recordings, beats, points); NaN where the signal is missing."""
    window, nearest, low_pass = _grid_reader(fs, alike[0].stretch)
    phases, fine_rate = len(low_pass), fs * len(low_pass)
    r = np.rint(np.array([rhythm.r for rhythm in alike]) * fine_rate).astype(np.intp)
    starts = r // phases
    places = starts[..., None] + window
    raw = np.array([x.samples.take(at, mode="clip") for x, at in zip(alike, places, strict=True)])
    filled, gaps = fill_gaps(raw.reshape(-1, len(window)))
    if phases == 1:
        beats = filled.dot(low_pass[0])
    else:
        beats = (filled @ low_pass)[r.ravel() % phases, np.arange(len(filled))]
    if gaps is not None:
        beats[gaps[:, nearest]] = np.nan

    # The points before a recording's start and after its end are missing too.
    beats, points = beats.reshape(len(alike), -1, len(nearest)), window.take(nearest).tolist()
    for row, (rhythm, own) in enumerate(zip(alike, starts.tolist(), strict=True)):
        n = len(rhythm.samples)
        for beat, start in enumerate(own):
            if start + points[0] < 0:
                beats[row, beat, : bisect_left(points, -start)] = np.nan
            if start + points[-1] >= n:
                beats[row, beat, bisect_left(points, n - start) :] = np.nan
    return np.asarray(beats)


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
    """Measure a stack of shape (recordings, beats, points), whose rhythms have one reach."""
    rows, count, reach = *beats.shape[:2], rhythms[0].reach
    slopes = beats[..., 2:] - beats[..., :-2]
    drift = median(slopes, axis=2)[..., None]
    slopes -= drift
    usual = median(slopes, axis=1)
    usual = usual if is_finite(usual) else np.nan_to_num(usual)
    residuals = slopes - usual[:, None]
    sizes = np.abs(np.concatenate([slopes, residuals]).reshape(2 * rows, -1))
    usual_slopes, scatters = median(sizes, axis=1).reshape(2, rows).tolist()
    missing = np.isnan(slopes)
    residuals[missing] = slopes[missing] = 0

    wave_basis, slope_basis = _wave_bases(reach)
    means = _average(usual, residuals, slope_basis)
    waves = means.dot(wave_basis).reshape(rows, 2, -1)
    wave_energies = np.vecdot(waves, waves).tolist()
    likenesses = _likeness(slopes, slopes - residuals)
    squarenesses = _squareness(beats - drift * RAMP)
    asymmetries = _asymmetry(means, usual, reach)
    for row, (rhythm, slope) in enumerate(zip(rhythms, usual.tolist(), strict=True)):
        qrs, qrs_slopes, near = means[row, QRS].tolist(), slope[QRS], slope[AROUND_QRS]
        span = max(qrs) - min(qrs) + TINY
        steepest = max(max(qrs_slopes), -min(qrs_slopes)) + TINY
        beside = slope[max(R - reach, 0) : R - WAVE_GAP] + slope[R + WAVE_GAP + 1 : R + reach]
        onset = next((i for i, x in enumerate(qrs_slopes) if abs(x) > steepest / 2), 0)
        yield BeatShape(
            rhythm.rr,
            rhythm.irregularity,
            *likenesses[row],
            contrast=steepest / (usual_slopes[row] + TINY),
            squareness=squarenesses[row],
            steepness=steepest / span,
            edge=max(max(beside), -min(beside)) / steepest,
            recoil=min(max(near), -min(near)) / steepest,
            p_wave=math.sqrt(wave_energies[row][0]) / span,
            t_wave=math.sqrt(wave_energies[row][1]) / span,
            asymmetry=asymmetries[row] / span,
            noise=scatters[row] / math.sqrt(count) / span,
            tail=_tail(means[row], QRS.start + onset, reach) / span,
        )


def _likeness(slopes: Floats, usual: Floats) -> list[tuple[float, float]]:
    """The beats' correlations with the median beat, where each is present: whole, and in the QRS.

    The first is their lower median. The second is their upper one, so that a heart passes whose
    every second beat is ectopic.
    """
    count = slopes.shape[1]
    products = np.concatenate([slopes * usual, slopes * slopes, usual * usual])
    sums = products.reshape(-1, LENGTH).dot(WHOLE_AND_QRS).reshape(3, -1, count, 2)
    correlations = sums[0] / np.sqrt(sums[1] * sums[2] + TINY)
    correlations.sort(axis=1)
    lower, upper = (count - 1) // 2, count // 2 if count > 2 else 0
    return [(rising[lower][0], rising[upper][1]) for rising in correlations.tolist()]


def _average(usual: Floats, residuals: Floats, slope_basis: Floats) -> Floats:
    """The mean beat, without those whose waves are odd. A sum of median slopes would wander."""
    waves = residuals @ slope_basis
    weights = []
    for errors in np.vecdot(waves, waves).tolist():
        most = ODD_BEAT * statistics.median(errors)
        kept = [error <= most for error in errors]
        share = 1 / max(sum(kept), 1)
        weights.append([[share * is_kept for is_kept in kept]])
    return np.asarray(np.add.accumulate(usual + (np.array(weights) @ residuals)[:, 0], 1) * 0.5)


def _squareness(beats: Floats) -> list[float]:
    """The share of the time that the median beat spends at its top, or at its bottom if less."""
    heights = beats - np.fmin.reduce(beats, 2, keepdims=True)
    heights /= np.fmax.reduce(heights, 2, keepdims=True) + TINY
    top, bottom = heights > 1 - LEVEL_MARGIN, heights < LEVEL_MARGIN
    points = np.minimum(np.add.reduce(top, 2), np.add.reduce(bottom, 2))
    return [statistics.median(own) / beats.shape[2] for own in points.tolist()]


def _asymmetry(beats: Floats, slopes: Floats, reach: int) -> list[float]:
    """The RMS difference between the two sides of the QRS, mirrored whichever way fits better."""
    energy = np.square(slopes[:, AROUND_QRS])
    energy -= FAINT_SLOPE * np.maximum.reduce(energy, 1, keepdims=True)
    moments = np.maximum(energy, 0.0).dot(MOMENTS).tolist()
    centres = np.array([[moment / (total + TINY)] for total, moment in moments])
    # One call of interp reads all the beats, laid end to end.
    places = np.arange(float(beats.size))
    at = np.minimum(np.maximum(centres + BOTH_SIDES, 0.0), LENGTH - 1.0) + places[::LENGTH, None]
    sides = np.interp(at, places, beats.ravel())
    mismatch = sides @ _mirror_comparison(reach)
    return [math.sqrt(min(both)) for both in np.vecdot(mismatch, mismatch).T.tolist()]


@cache
def _mirror_comparison(reach: int) -> Floats:
    """Two matrices, from a beat's two sides to their difference and to their sum.

    Each is scaled so that the result's length is an RMS.
    """
    within, n = reach > SIDE, len(SIDE)
    before, after = np.eye(2 * n, n) * within, np.eye(2 * n, n, -n) * within
    # Drift adds a slope to the two sides' difference, and the level a constant to their sum.
    mismatch = np.array([after - before, after + before])
    trend = unit_rows(np.array([SIDE * within, within], dtype=np.float64))[:, None]
    mismatch -= mismatch @ trend.mT @ trend
    # The mean of four points is taken, since waves outlast noise.
    smooth = np.mean([mismatch[..., i : n - 3 + i] for i in range(4)], axis=0)
    return np.asarray(smooth / np.sqrt(within.sum()))


def _tail(beat: Floats, onset: int, reach: int) -> Floats:
    start = onset + TAIL_GAP
    length = min(max(R + reach - start, SHORTEST_TAIL), LONGEST_TAIL)
    return beat[start : start + length // 4 * 4]  # few lengths, since each has its own bases


@cache
def _wave_bases(reach: int) -> tuple[Floats, Floats]:
    """A basis of the smooth waves beside the QRS: for a beat, and for the slopes that add up to it.

    The basis has its first half before the QRS, and its second after. It leaves out each side's
    level and slope, which are drift, and is scaled so that a projection's length is an RMS.
    """
    t, most_waves = np.arange(LENGTH) - R, int(2 * FASTEST_WAVE * (LENGTH - R) * STEP)
    halves = np.zeros((LENGTH, 2, most_waves))
    for half, side in enumerate([(t >= -reach) & (t <= -WAVE_GAP), (t >= WAVE_GAP) & (t < reach)]):
        n = side.sum()
        position = (np.arange(n)[:, None] + 0.5) / n
        orders = np.arange(2, max(int(2 * FASTEST_WAVE * n * STEP), 3) + 1)
        shapes = np.hstack([position**0, position, np.cos(np.pi * position * orders)])
        halves[side, half, : len(orders)] = np.linalg.qr(shapes)[0][:, 2:] / np.sqrt(n)
    basis = halves.reshape(LENGTH, -1)
    return basis, basis[::-1].cumsum(axis=0)[::-1].copy()


@cache
def _ringing_bases(n: int) -> tuple[Floats, Floats]:
    """Orthonormal bases on ``n`` points: of a straight line, and beside it of each oscillation.

    The first has two columns. The second has one for each oscillation, and then another for each.
    """
    t = np.arange(n) * STEP
    rings = np.exp(np.add.outer(2j * np.pi * RING_FREQUENCIES, -1 / RING_DECAYS).reshape(-1, 1) * t)
    bases = np.linalg.qr(np.stack(np.broadcast_arrays(1.0, t, rings.real, rings.imag), axis=2))[0]
    return bases[0, :, :2].copy(), np.hstack(list(bases[..., 2:].T))

"""Measures of whether a signal's beats are heartbeats, and clean enough to compare."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ecgbio.dsp import Floats, Indices
from ecgbio.dsp.windows import median, median_of_present

STEP = 0.008  # seconds between the samples of a measured beat
R, LENGTH = 38, 92
QRS = slice(R - 12, R + 13)
MOST_BEATS = 200  # spread over a long recording
TINY = 1e-300


@dataclass(frozen=True)
class BeatShape:
    """What the beats of one recording look like. Sizes are fractions of the QRS complex's."""

    likeness: float  # the correlation with the median beat that half of the beats reach
    contrast: float  # the steepest slope of the QRS over the usual slope
    unsteadiness: float  # the mean distance of RR from its median, as a fraction
    step: float  # how far the level after the QRS lies from that before it
    edge: float  # the steepest slope outside the QRS
    waves: float  # the size of the P and T waves
    asymmetry: float  # how far the stretch after the QRS is from mirroring that before it
    noise: float  # what is left of it in the median beat


def measure_beats(x: Floats, fs: float, r: Indices) -> BeatShape:
    """Measure two or more beats at ``r`` of a band-limited signal, in which NaN is missing."""
    offsets = np.rint(np.arange(-R, LENGTH - R) * (STEP * fs)).astype(np.intp)
    at = r[:: -(-len(r) // MOST_BEATS), None] + offsets
    beats = x.take(at, mode="clip")
    beats[(at < 0) | (at >= len(x))] = np.nan
    # Slopes, since drift would hide how alike the beats are.
    slopes = beats[:, 2:] - beats[:, :-2]
    present = slopes == slopes
    present[:, R] = True  # so that no measure is left without a sample
    slopes[:, R] = np.where(slopes[:, R] == slopes[:, R], slopes[:, R], 0)
    usual = median_of_present(slopes)
    usual[usual != usual] = 0
    slopes[~present] = 0
    likeness = slopes @ usual / np.sqrt((slopes**2).sum(axis=1) * (present @ usual**2) + TINY)
    likeness.sort()
    steepness = np.abs(usual)
    steepest = steepness[QRS].max() + TINY

    intervals = (r[1:] - r[:-1]) / fs
    rr = float(median(intervals))
    reach = min(max(round((rr - 0.13) / STEP), 20), LENGTH)  # short of the next beat's QRS
    beside, bump_finder = _surroundings(reach)
    beat = np.cumsum(usual) / 2
    span = beat[QRS].max() - beat[QRS].min() + TINY
    around = np.arange(R - 21, R + 20)
    energy = usual[around] ** 2
    centre = energy @ around / (energy.sum() + TINY) - 0.5
    sides = np.interp(centre + np.outer([-1, 1], np.arange(12, min(reach, 37))), _SAMPLES, beat)
    sides = sides[:, :-3] + sides[:, 1:-2] + sides[:, 2:-1] + sides[:, 3:]  # waves outlast noise
    sides -= sides.sum(axis=1, keepdims=True) / sides.shape[1]
    unmirrored = (sides**2).sum() - 2 * abs(sides[0] @ sides[1])
    typical, scatter = median(np.abs([slopes[present], (slopes - usual)[present]]).T)
    bumps = beat[beside] @ bump_finder
    return BeatShape(
        likeness=float(likeness[(len(likeness) - 1) // 2]),
        contrast=float(steepest / (typical + TINY)),
        unsteadiness=float(np.abs(intervals - rr).sum() / (rr * len(intervals))),
        step=float(abs(beat[R + 14] - beat[R - 14]) / span),
        edge=float(steepness[beside].max() / steepest),
        waves=float(np.sqrt(bumps @ bumps / len(bumps)) / span),
        asymmetry=float(np.sqrt(max(unmirrored, 0) / sides.shape[1]) / (4 * span)),
        noise=float(scatter / np.sqrt(len(beats)) / span),
    )


def clipped_share(x: Floats, fs: float, times: Floats) -> float:
    """The share of the beats, at ``times`` in seconds, in which the signal sticks to a rail."""
    low, high = np.fmin.reduce(x), np.fmax.reduce(x)
    margin = 1e-4 * (high - low)
    railed = (x >= high - margin) | (x <= low + margin)
    stuck = np.flatnonzero(railed[1:] & railed[:-1])
    if not len(stuck):
        return 0.0
    around = np.searchsorted(stuck, (times[:, None] + np.array([-0.08, 0.08])) * fs)
    return float(np.mean(around[:, 1] - around[:, 0] >= 0.008 * fs))


@cache
def _surroundings(reach: int) -> tuple[Indices, Floats]:
    """The samples beside the QRS, and a matrix that leaves what no parabola explains on each side."""
    before = np.arange(max(0, R - reach), R - 10)
    after = np.arange(R + 11, min(R + reach, len(_SAMPLES)))
    parabolas = np.zeros((len(before) + len(after), 6))
    parabolas[: len(before), :3] = np.vander(before, 3)
    parabolas[len(before) :, 3:] = np.vander(after, 3)
    residual = np.eye(len(parabolas)) - parabolas @ np.linalg.pinv(parabolas)
    return np.concatenate([before, after]), residual


_SAMPLES = np.arange(LENGTH - 2)

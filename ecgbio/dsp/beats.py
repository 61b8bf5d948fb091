"""Cuts a signal into heartbeats, aligns and averages them. Positions are in samples.

``align`` gives, and ``average`` takes, a stack of shape (groups, beats, samples), with NaN for what
is missing. Their numbers were chosen with the default method, on two of the model card's three
folds, and stored templates depend on them. The other functions are those of the published methods;
docs/methods/ has our reading of each paper.
"""

import statistics
from functools import lru_cache

import numpy as np
from scipy import fft

from ecgbio.dsp import TINY, Floats, Indices, Mask
from ecgbio.dsp.arrays import cut, median, sliding, unit_rows, vertex_offset

QRS_REACH = 0.064  # seconds on either side of R
LARGEST_LAG = 0.048  # seconds
# This matrix turns four neighbouring samples into the coefficients of the cubic through them.
CUBIC = np.linalg.inv(np.vander([-1.0, 0.0, 1.0, 2.0], increasing=True))
TAPS = np.arange(4)
ARTEFACT_SPAN = 0.2  # seconds over which a beat's error is taken
USUAL_ERRORS = 2  # times the median beat's error, added to each so that clean beats weigh alike

BEFORE_P = 0.35  # this share of an RR interval before R lies between T and P


def margin(fs: float) -> int:
    """The samples that ``align`` may read beyond either end of a beat."""
    return round(QRS_REACH * fs) + 2 * round(LARGEST_LAG * fs) + 2


def align(x: Floats, fs: float, r: Indices, before: int, after: int) -> Floats:
    """Cut beats out of ``x``, from ``before`` the centre of each QRS complex to ``after`` it.

    The whole complex counts, not its tallest point, which is R on one day and S on the next.
    ``r`` has the shape (groups, leads, beats), and the leads of one beat are shifted together.
    The result has a row for each lead of each group.
    """
    reach = round(QRS_REACH * fs) + round(LARGEST_LAG * fs) + 1
    complexes = sliding(x, 2 * reach + 1)[r - reach]
    slopes = complexes[..., 2:] - complexes[..., :-2]
    slopes[np.isnan(slopes)] = 0
    shifts = qrs_centres(slopes, fs)[:, None]

    # Cubic interpolation, since SciPy's splines would spread a missing sample over the whole beat.
    whole = np.floor(shifts)
    weights = ((shifts - whole).reshape(-1, 1) ** TAPS).dot(CUBIC).reshape(*shifts.shape, 1, -1)
    starts = r + (whole - (before + 1)).astype(np.intp)
    beats = weights @ sliding(x, before + after + 1)[starts[..., None] + TAPS]
    return np.asarray(beats.reshape(-1, r.shape[2], before + after + 1))


def qrs_centres(slopes: Floats, fs: float) -> Floats:
    """Give how many samples each complex's centre lies after the middle of its window.

    ``slopes`` has the shape (groups, leads, beats, samples), and the result (groups, beats).
    """
    lag = round(LARGEST_LAG * fs)
    taper, moments = _qrs_window(slopes.shape[3], lag, slopes.shape[1])
    usual = median(slopes, axis=2)

    # Each beat's lag is the peak of its cross-correlation with the median complex.
    pattern = usual[:, :, None, None, lag:-lag] * taper
    fit = np.add.reduce(np.vecdot(sliding(slopes, len(taper)), pattern), 1).reshape(-1, 2 * lag + 1)
    values = memoryview(fit.ravel())  # Its items are plain floats, and quicker than NumPy's.
    peaks = [
        best + 1 + vertex_offset(values, beat * (2 * lag + 1) + best + 1)
        for beat, best in enumerate(fit[:, 1:-1].argmax(1).tolist())
    ]

    # The median complex's own centre is the centroid of its slopes' energy.
    energy = (usual * usual).reshape(len(usual), -1).dot(moments).tolist()
    centres = [[moment / (total + TINY) - lag] for total, moment in energy]
    return np.asarray(np.array(peaks).reshape(len(usual), -1) + centres)


@lru_cache(maxsize=32)
def _qrs_window(n: int, lag: int, leads: int) -> tuple[Floats, Floats]:
    """A taper that leaves room for the lags in ``n`` samples, and a matrix of moments.

    That gives the sum over all leads' samples, and their first moment about the middle.
    """
    moments = np.column_stack([np.ones(n), np.arange(n) - n // 2])
    return np.sqrt(np.hanning(n - 2 * lag)), np.tile(moments, (leads, 1))


def average(beats: Floats, fs: float) -> Floats:
    """Average each group's aligned beats, weighing each stretch by how usual it is."""
    missing, n = np.isnan(beats), beats.shape[2]
    present = 1.0 - missing
    # Each sample's weight in the mean of its beat.
    share = present / np.maximum(np.vecdot(present, present), 1)[..., None]
    # The median beat and each beat's offset from it depend on each other; two rounds settle them.
    offset: Floats | float = 0.0
    for _ in range(2):
        beats = beats - offset
        usual = median(beats, axis=1)
        residual = beats - usual[:, None]
        residual[missing] = 0
        offset = np.vecdot(residual, share)[..., None]
    residual -= offset * present

    # A sample's error is the mean square of the residual around it, plus that of its whole beat.
    error = _moving_mean(residual * residual, round(ARTEFACT_SPAN * fs))
    overall = []
    for sums in np.add.reduce(error, 2).tolist():
        floor = USUAL_ERRORS * statistics.median(sums)
        overall.append([(own + floor) / n + TINY for own in sums])
    error += np.array(overall)[..., None]
    weights = np.minimum.reduce(error, (1, 2), keepdims=True) / error
    weights *= weights * present
    return np.asarray(usual + (weights * residual).sum(axis=1) / (weights.sum(axis=1) + TINY))


def _moving_mean(x: Floats, width: int) -> Floats:
    """SciPy's ``uniform_filter1d`` along the last axis, which would add 3% to a single probe."""
    mirrored = [x[..., width // 2 :: -1], x, x[..., : -1 - (width - 1) // 2 : -1]]
    sums = np.add.accumulate(np.concatenate(mirrored, -1), -1)
    return np.asarray((sums[..., width:] - sums[..., :-width]) / width)


def cut_whole_beats(x: Floats, r: Indices, before: int, after: int) -> Floats:
    """Like ``cut``, with zero wherever a neighbour's beat begins, so that the beats tile ``x``."""
    rr = np.diff(r)
    usual = np.median(rr)
    borders = np.rint(np.append(r, r[-1] + usual) - BEFORE_P * np.r_[usual, rr, usual])
    offsets = np.arange(-before, after + 1)
    at = r[:, None] + offsets
    own = (at >= borders[:-1, None]) & (at < borders[1:, None])
    return np.where(own, cut(x, r, offsets), 0.0)


def stretch_two_parts(
    x: Floats, starts: Floats, r: Floats, stops: Floats, length: int, r_index: int
) -> Floats:
    """Resample each beat to ``length`` samples, separately before and after R, at ``r_index``.

    This is the time normalisation of Lourenço, Silva and Fred (2011).
    """
    rising = np.linspace(starts, r, r_index, endpoint=False, axis=1)
    falling = np.linspace(r, stops, length - r_index, axis=1)
    return np.asarray(np.interp(np.hstack([rising, falling]), np.arange(len(x)), x))


def rr_around(r: Floats) -> Floats:
    """Give the mean of the intervals on either side of each beat; NaN for a lone beat."""
    return np.asarray(np.gradient(r)) if len(r) > 1 else np.full(len(r), np.nan)


def near_the_mean(beats: Floats, spread: float) -> Mask:
    """Mark the beats that are no outliers, by DMEAN of Carreiras and others (2014).

    Our reading of its limit: the mean cosine distance from the mean beat, plus ``spread`` times
    the standard deviation of those distances.
    """
    distances = 1 - unit_rows(beats) @ unit_rows(beats.mean(axis=0))
    # The slack keeps beats that are all alike from being dropped by rounding.
    return np.asarray(distances <= distances.mean() + spread * distances.std() + 1e-12)


def autocorrelation_dct(x: Floats, lags: int) -> Floats:
    """Give the DCT of the normalised autocorrelation at lags 0 to ``lags``.

    These are the AC/DCT features of Adjerid and Boukerma (2016).
    """
    products = np.correlate(np.append(x, np.zeros(lags)), x, "valid")
    return np.asarray(fft.dct(products / products[0], norm="ortho"))

"""Cuts a signal into heartbeats, aligns and averages them. Positions are in samples.

``align`` and ``average`` work on stacks of shape (groups, beats, samples), in which NaN is missing.
Their numbers were chosen with the default method, on two of the model card's three folds, and
stored templates depend on them. The other functions are those of the published methods, and
docs/methods/ has our reading of each paper.
"""

import numpy as np
from scipy import fft, ndimage

from ecgbio.dsp import TINY, Floats, Indices, Mask
from ecgbio.dsp.arrays import cut, median, unit_rows, vertex_offsets

QRS_REACH = 0.064  # seconds on either side of R
LARGEST_LAG = 0.048  # seconds
CUBIC = np.linalg.inv(np.vander([-1.0, 0.0, 1.0, 2.0], increasing=True))  # through four samples
ARTEFACT_SPAN = 0.2  # seconds over which a beat's error is taken
USUAL_ERRORS = 2  # times the median beat's error, added to each so that clean beats weigh alike

BEFORE_P = 0.35  # this share of an RR interval before R lies between T and P


def margin(fs: float) -> int:
    """The samples that ``align`` uses up at either end."""
    return round(QRS_REACH * fs) + 2 * round(LARGEST_LAG * fs) + 2


def align(beats: Floats, fs: float, r: int, leads: int = 1) -> Floats:
    """Shift beats, whose R is at sample ``r``, so that the centre of their QRS complex is there.

    The whole complex counts, not its tallest point, which is R on one day and S on the next.
    Each run of ``leads`` groups holds the leads of the same beats, which are shifted together.
    """
    reach, lag = round(QRS_REACH * fs), round(LARGEST_LAG * fs)
    complexes = beats[..., r - reach - lag - 1 : r + reach + lag + 2]
    slopes = complexes[..., 2:] - complexes[..., :-2]
    slopes[np.isnan(slopes)] = 0
    usual = median(slopes, axis=1)

    # Each beat's lag is the peak of its cross-correlation with the median complex.
    pattern = usual[:, lag:-lag] * np.sqrt(np.hanning(2 * reach + 1))
    shifted = slopes[..., np.arange(2 * lag + 1)[:, None] + np.arange(2 * reach + 1)]
    fit = _summed_over(leads, (shifted @ pattern[:, None, :, None])[..., 0])
    best = fit[..., 1:-1].argmax(axis=2) + 1
    rows = np.arange(best.size).reshape(best.shape)
    lags = best - lag + vertex_offsets(fit, rows * fit.shape[2] + best)

    # The median complex's own centre is the centroid of its slopes' energy.
    energy = _summed_over(leads, usual**2)
    centre = energy @ np.arange(-reach - lag, reach + lag + 1) / (energy.sum(axis=1) + TINY)
    return _read_from(beats, margin(fs) + lags + centre[:, None], beats.shape[2] - 2 * margin(fs))


def _summed_over(leads: int, values: Floats) -> Floats:
    """Give each lead's group the sum over all leads of the same beats."""
    if leads == 1:
        return values
    return np.repeat(np.add.reduceat(values, np.arange(0, len(values), leads)), leads, axis=0)


def _read_from(beats: Floats, starts: Floats, n: int) -> Floats:
    """Give ``n`` samples of each beat from its own fractional start, by cubic interpolation.

    SciPy's splines would spread a missing sample over the whole beat.
    """
    whole = np.floor(starts).astype(np.intp)
    first = np.arange(0, beats.size, beats.shape[2]).reshape(starts.shape) + whole - 1
    near = beats.take(first[..., None] + np.arange(n + 3))
    weights = (starts - whole)[..., None] ** np.arange(4) @ CUBIC
    return np.asarray(sum(weights[..., i, None] * near[..., i : i + n] for i in range(4)))


def average(beats: Floats, fs: float) -> Floats:
    """Average each group's aligned beats, weighing each stretch by how usual it is."""
    present = ~np.isnan(beats)
    count = np.maximum(present.sum(axis=2, keepdims=True), 1)
    # The median beat and each beat's offset from it depend on each other; two rounds settle them.
    for _ in range(2):
        usual = median(beats, axis=1)[:, None]
        residual = np.where(present, beats - usual, 0.0)
        offset = residual.sum(axis=2, keepdims=True) / count
        beats = beats - offset
    residual = (residual - offset) * present

    # A sample's error is the mean square of the residual around it, plus that of its whole beat.
    local = np.abs(ndimage.uniform_filter1d(residual**2, round(ARTEFACT_SPAN * fs), axis=2))
    overall = local.mean(axis=2, keepdims=True)
    error = local + (overall + USUAL_ERRORS * median(overall, axis=1)[:, None] + TINY)
    weights = present * (error.min(axis=(1, 2), keepdims=True) / error) ** 2
    return np.asarray(usual[:, 0] + (weights * residual).sum(axis=1) / (weights.sum(axis=1) + TINY))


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

"""Aligns beats between samples, and averages them so that artefacts weigh little."""

import numpy as np
from scipy import ndimage

from ecgbio.dsp import Floats, Indices
from ecgbio.dsp.windows import cut, median, median_of_present, vertex_offsets

QRS_REACH = 0.064  # seconds on either side of R
LARGEST_LAG = 0.048


def align(x: Floats, fs: float, r: Indices) -> Floats:
    """Give each beat's position, between samples, on the centre of the usual QRS complex.

    The whole complex counts, not its tallest point, which is R on one day and S on the next.
    """
    reach, lag = round(QRS_REACH * fs), round(LARGEST_LAG * fs)
    around = np.nan_to_num(cut(x, r, reach + lag + 1, reach + lag + 1))
    slopes = around[:, 2:] - around[:, :-2]
    usual = median(slopes)
    shifted = usual[lag : len(usual) - lag] * np.hanning(2 * reach + 1) ** 0.5
    fit = ndimage.correlate1d(slopes, shifted, axis=1)[:, reach:-reach]
    best = fit[:, 1:-1].argmax(axis=1) + 1
    between = vertex_offsets(fit, np.arange(len(r)) * fit.shape[1] + best)
    energy = usual**2
    centre = energy @ np.arange(len(usual)) / max(energy.sum(), 1e-300) - reach - lag
    return np.asarray(r + (best - lag) + between + centre)


def average(beats: Floats, fs: float) -> Floats:
    """Average aligned beats, in which NaN is missing, weighing each stretch by how usual it is."""
    present = beats == beats
    share = present / np.maximum(present.sum(axis=1, keepdims=True), 1)
    for _ in range(2):
        usual = median_of_present(beats)
        residual = np.where(present, beats - usual, 0.0)
        offset = (residual * share).sum(axis=1, keepdims=True)
        beats, residual = beats - offset, (residual - offset) * present
    error = ndimage.uniform_filter1d(residual**2, round(0.2 * fs), axis=1)
    error = np.maximum(error, 0) + error.mean(axis=1, keepdims=True)
    weights = present / (error + median(error.mean(axis=1)) + 1e-300) ** 2
    with np.errstate(invalid="ignore"):
        return np.asarray(usual + (weights * residual).sum(axis=0) / weights.sum(axis=0))

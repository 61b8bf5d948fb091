"""Small, quick helpers for the windows around beats."""

import numpy as np

from ecgbio.dsp import Floats, Indices


def median(values: Floats) -> Floats:
    """The median along the first axis; on a few beats, ``np.median`` takes five times as long."""
    ordered = np.sort(values, axis=0)
    return np.asarray((ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2)


def cut(x: Floats, centres: Indices, before: int, after: int) -> Floats:
    """Give the samples around each centre, shape (centres, before + 1 + after); NaN outside."""
    at = centres[:, None] + np.arange(-before, after + 1)
    windows = x.take(at, mode="clip")
    if len(centres) and (centres.min() < before or centres.max() + after >= len(x)):
        windows[(at < 0) | (at >= len(x))] = np.nan
    return windows


def cut_between_samples(x: Floats, centres: Floats, before: int, after: int) -> Floats:
    """Like ``cut``, for centres between samples, by cubic interpolation."""
    whole = np.floor(centres)
    windows = cut(x, whole.astype(np.intp), before + 1, after + 2)
    weights = (centres - whole)[:, None] ** np.arange(4) @ _LAGRANGE
    n = before + 1 + after
    return np.asarray(sum(weights[:, i, None] * windows[:, i : i + n] for i in range(4)))


def median_of_present(windows: Floats) -> Floats:
    """The median of each column's samples that aren't NaN; NaN if it has none."""
    ordered = np.sort(windows, axis=0)
    count = (ordered == ordered).sum(axis=0)
    columns = np.arange(windows.shape[1])
    return np.asarray((ordered[(count - 1) // 2, columns] + ordered[count // 2, columns]) / 2)


def vertex_offsets(x: Floats, at: Indices) -> Floats:
    """How far, within half a sample, the true peaks or valleys lie from the flat indices ``at``."""
    left, middle, right = (x.take(at + step, mode="clip") for step in (-1, 0, 1))
    bend = 4 * middle - 2 * (left + right)
    return np.asarray(np.clip((right - left) / np.where(bend == 0, np.inf, bend), -0.5, 0.5))


_LAGRANGE = np.linalg.inv(np.vander([-1.0, 0.0, 1.0, 2.0], increasing=True))

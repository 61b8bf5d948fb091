"""Helpers on arrays that know nothing of hearts: windows, batches and medians."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ecgbio.dsp import Floats, Indices

Item = TypeVar("Item")
Result = TypeVar("Result")
STACK_SIZE = 1 << 16  # samples; a stack stays in the processor's cache
ROUNDING_SHARE = 1e-4  # of a result's largest value; single precision differs less between machines
HASH_BASE = 0x9E3779B97F4A7C15  # any odd number has an inverse; this is 2**64 over the golden ratio


def cut(x: Floats, centres: Indices, offsets: Indices) -> Floats:
    """Give the samples at rising offsets from rising centres, one row each; NaN outside."""
    at = centres[:, None] + offsets
    windows = x.take(at, mode="clip")
    if len(at) and (at[0, 0] < 0 or at[-1, -1] >= len(x)):
        windows[(at < 0) | (at >= len(x))] = np.nan
    return windows


def around(centres: Indices, first: int, last: int, n: int) -> Indices:
    """Give the indices from ``first`` to ``last`` around each centre, held within 0 to n - 1."""
    at = centres[..., None] + np.arange(first, last + 1)
    return np.asarray(np.minimum(np.maximum(at, 0), n - 1))


def sliding(x: NDArray[Any], width: int) -> NDArray[Any]:
    """View every run of ``width`` samples along the last axis of a contiguous array.

    This is ``sliding_window_view`` without its checks, which would add 5% to a single probe.
    """
    shape = (*x.shape[:-1], x.shape[-1] - width + 1, width)
    return np.ndarray(shape, x.dtype, x, strides=(*x.strides, x.strides[-1]))


def runs(n: int, size: int) -> list[slice]:
    """Split ``n`` items into runs of ``size``. The last run also takes what is left over.

    Fewer than ``size`` items make one short run.
    """
    borders = [*range(0, max(n - size, 0) + 1, size), n]
    return [slice(start, stop) for start, stop in pairwise(borders)]


def subsample(n: int, most: int) -> slice:
    """Pick at most so many of ``n`` items, evenly spread."""
    return slice(None, None, -(-n // most))


def in_groups(
    function: Callable[[list[Item]], Iterable[Result]],
    items: Sequence[Item],
    key: Callable[[Item], Hashable],
    most: Callable[[Item], int] | None = None,
) -> list[Result]:
    """Give ``function``'s result for each item, in order, calling it on items of one ``key``.

    ``most`` says how many items like its argument one call may get; by default all of them.
    """
    if len(items) == 1:
        return list(function([items[0]]))
    alike = defaultdict(list)
    for place, item in enumerate(items):
        alike[key(item)].append(place)
    results: dict[int, Result] = {}
    for places in alike.values():
        count = max(1, most(items[places[0]])) if most else len(places)
        for part in (places[start : start + count] for start in range(0, len(places), count)):
            results.update(zip(part, function([items[i] for i in part]), strict=True))
    return [results[place] for place in range(len(items))]


def stack(arrays: Sequence[Floats]) -> Floats:
    """Stack arrays of one shape. A single one isn't copied, since it may last a day."""
    return arrays[0][None] if len(arrays) == 1 else np.array(arrays)


def first_channel(samples: NDArray[Any]) -> NDArray[Any]:
    """Give the first column of samples of shape (n, channels), or samples of shape (n,) whole."""
    return samples if samples.ndim == 1 else samples[:, 0]


def is_close(a: NDArray[Any], b: Any) -> bool:
    """Whether two results have one shape, and differ only as single precision rounds them."""
    slack = ROUNDING_SHARE * np.abs(a[np.isfinite(a)]).max(initial=0)
    return bool(a.shape == np.shape(b) and np.allclose(a, b, 0, slack, equal_nan=True))


def is_finite(x: Floats) -> bool:
    """Whether all values are finite, and their squares too. It takes one call of NumPy."""
    return math.isfinite(np.vdot(x, x))


def median(values: Floats, axis: int = 0) -> Floats:
    """Give the median of the values that aren't NaN, and NaN where all are.

    On a few beats, ``np.median`` and ``np.nanmedian`` take five to ten times as long.
    """
    n = values.shape[axis]
    if axis < values.ndim - 1:
        values = values.transpose(*range(axis), *range(axis + 1, values.ndim), axis)
    ordered = values.copy()
    ordered.sort()  # NaN goes last
    if is_finite(ordered[..., -1]):
        upper = ordered[..., n // 2]
        return upper if n % 2 else (ordered[..., n // 2 - 1] + upper) * 0.5
    # Twice the flat index of each row's middle, which may lie between two values.
    count = np.add.reduce(values == values, -1).ravel()
    middle = count + np.arange(0, 2 * ordered.size, 2 * n)
    total = ordered.take((middle - 1) >> 1) + ordered.take(middle >> 1)
    return np.asarray(total * 0.5).reshape(values.shape[:-1])


def vertex_offset(x: Sequence[Any] | Floats, at: int) -> float:
    """How far, within half a sample, the true peak or valley lies from a sample.

    It is the vertex of the parabola through that sample and its two neighbours.
    """
    left, middle, right = x[at - 1 if at else 0], x[at], x[at + 1 if at + 1 < len(x) else at]
    bend = 4 * middle - 2 * (left + right)
    offset = (right - left) / bend if bend else 0.0
    return offset if -0.5 < offset < 0.5 else math.copysign(0.5, offset)


def unit_rows(x: Floats) -> Floats:
    """Scale each row to length one; a row of zeros becomes NaN."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.asarray(x / np.linalg.norm(x, axis=-1, keepdims=True))


def rolling_hashes(values: NDArray[np.uint64], run: int) -> NDArray[np.uint64]:
    """Give a polynomial hash, modulo 2**64, of every ``run`` consecutive values.

    A run's hash is a difference of two cumulative sums, divided by the power at its start. The run
    at the very start has no sum before it, and is left out.
    """
    powers = np.cumprod(np.full(len(values), HASH_BASE, dtype=np.uint64))
    inverses = np.cumprod(np.full(len(values) - run, pow(HASH_BASE, -1, 2**64), dtype=np.uint64))
    sums = np.cumsum(values * powers)
    return np.asarray((sums[run:] - sums[:-run]) * inverses)

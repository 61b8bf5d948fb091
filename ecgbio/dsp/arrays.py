"""Helpers on arrays that know nothing of hearts: windows, batches and medians."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from itertools import pairwise
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from ecgbio.dsp import Floats, Indices

Item = TypeVar("Item")
Result = TypeVar("Result")
STACK_SIZE = 1 << 15  # samples; a stack stays in the processor's cache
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
    return np.asarray((centres[:, None] + np.arange(first, last + 1)).clip(0, n - 1))


def runs(n: int, size: int) -> list[slice]:
    """Split ``n`` items into runs of ``size``. The last takes the rest, or all of too few."""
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
    alike = defaultdict(list)
    for place, item in enumerate(items):
        alike[key(item)].append(place)
    results: dict[int, Result] = {}
    for places in alike.values():
        count = max(1, most(items[places[0]])) if most else len(places)
        for part in (places[start : start + count] for start in range(0, len(places), count)):
            results.update(zip(part, function([items[i] for i in part]), strict=True))
    return [results[place] for place in range(len(items))]


def in_stacks(
    function: Callable[[Floats], Iterable[Result]], arrays: Sequence[Floats]
) -> list[Result]:
    """Give ``function``'s result for each array, calling it on stacks of those of one shape.

    On a few beats, a call of NumPy costs more than its arithmetic. Stacks save 40% of a batch
    of probes.
    """
    return in_groups(
        lambda alike: function(np.array(alike)), arrays, np.shape, lambda x: STACK_SIZE // x.size
    )


def median(values: Floats, axis: int = 0) -> Floats:
    """Give the median of the values that aren't NaN, and NaN where all are.

    On a few beats, ``np.median`` and ``np.nanmedian`` take five to ten times as long.
    """
    ordered = np.sort(values, axis).swapaxes(0, axis)  # NaN goes last
    n = len(ordered)
    if not np.isnan(ordered[-1]).any():
        middle = (ordered[(n - 1) // 2] + ordered[n // 2]) / 2
    else:
        count = (ordered == ordered).sum(axis=0, keepdims=True)
        places = np.concatenate([np.maximum(count - 1, 0), count]) // 2
        middle = np.take_along_axis(ordered, places, 0).sum(axis=0) / 2
    return np.asarray(middle[None].swapaxes(0, axis).squeeze(axis))


def vertex_offsets(x: Floats, at: Indices) -> Floats:
    """How far, within half a sample, the true peaks or valleys lie from the flat indices ``at``.

    Each is the vertex of the parabola through three samples.
    """
    left, middle, right = (x.take(at + step, mode="clip") for step in (-1, 0, 1))
    bend = 4 * middle - 2 * (left + right)
    return np.asarray(((right - left) / np.where(bend == 0, np.inf, bend)).clip(-0.5, 0.5))


def unit_rows(x: Floats) -> Floats:
    """Scale each row to length one; a row of zeros becomes NaN."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.asarray(x / np.linalg.norm(x, axis=-1, keepdims=True))


def rolling_hashes(values: NDArray[np.uint64], run: int) -> NDArray[np.uint64]:
    """Give a polynomial hash, modulo 2**64, of each ``run`` of values that follows another value.

    A run's hash is a difference of two cumulative sums, divided by the power at its start.
    """
    powers = np.cumprod(np.full(len(values), HASH_BASE, dtype=np.uint64))
    inverses = np.cumprod(np.full(len(values) - run, pow(HASH_BASE, -1, 2**64), dtype=np.uint64))
    sums = np.cumsum(values * powers)
    return np.asarray((sums[run:] - sums[:-run]) * inverses)

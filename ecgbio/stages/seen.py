"""The record of whom a file of weights has seen. It holds names and hashes, and no signal.

A hash covers only whether the samples of a short stretch rise or fall. So it recognises a training
recording under any name, in any unit and in any crop of 4 s, but not once it is filtered or
resampled.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgbio.dsp import Floats, Mask
from ecgbio.dsp.arrays import first_channel, rolling_hashes
from ecgbio.recording import Recording
from ecgbio.stages.base import is_recordings

Hashes = NDArray[np.uint64]

# Every file of weights was written with these numbers, so they must stay as they are.
STRETCH = 1.0  # seconds under one hash
LAG = 0.1  # seconds; whole cycles of either mains, so that hum can't make two recordings alike
SPACING = 2.5  # seconds between a recording's hashes, so that any 4 s hold a whole stretch
FEWEST_TURNS = 15  # in a stretch; a flatter one is like too many others
LONGEST_SEARCH = 30.0  # seconds of a recording that are searched for a known stretch


@dataclass(frozen=True, eq=False)
class Seen:
    """The people and recordings that training or calibration saw."""

    people: Mapping[str, tuple[str, ...]]  # by data set
    hashes: Hashes  # sorted

    def contains(self, recordings: Iterable[Recording]) -> Mask:
        """Say of each recording whether it holds a stretch that was seen."""
        return np.array([self._knows(recording) for recording in recordings], dtype=bool)

    def _knows(self, recording: Recording) -> bool:
        if not len(self.hashes):
            return False
        start = recording.samples[: round(LONGEST_SEARCH * recording.fs)]
        wanted = np.concatenate([_hashes(lead, recording.fs) for lead in np.atleast_2d(start.T)])
        return bool(
            (self.hashes.take(self.hashes.searchsorted(wanted), mode="clip") == wanted).any()
        )

    def joined(self, other: "Seen") -> "Seen":
        """Give the record of both."""
        people = {
            name: tuple(sorted({*self.people.get(name, ()), *other.people.get(name, ())}))
            for name in {**self.people, **other.people}
        }
        return Seen(people, np.union1d(self.hashes, other.hashes))


def seen_by(steps: Iterable[Any], X: Any, y: Any) -> set[Any]:
    """Give the people ``y`` of whom any step's ``seen`` knows a recording in ``X``."""
    records = [record for step in steps if (record := getattr(step, "seen", None)) is not None]
    if not records or y is None or not is_recordings(X):
        return set()
    known = np.any([record.contains(X) for record in records], axis=0)
    return set(np.ravel(y)[known].tolist())


def hashes_to_record(recording: Recording) -> Hashes:
    """Give the few hashes by which ``Seen`` will know a recording: those of its first lead."""
    fs, lead = recording.fs, first_channel(recording.samples)
    length = round(STRETCH * fs) + round(LAG * fs) + 1
    starts = range(0, max(len(lead), 1), max(round(SPACING * fs), 1))
    return np.concatenate([_hashes(lead[start : start + length], fs) for start in starts])


def _hashes(x: Floats, fs: float) -> Hashes:
    """Give the hash of every lively stretch."""
    run, lag = round(STRETCH * fs), round(LAG * fs)
    if not lag or len(x) <= run + lag:
        return np.empty(0, np.uint64)
    now, soon, later = x[:-lag], x[1 : len(x) - lag + 1], x[lag:]
    moves = np.packbits([soon > now, soon < now, later > now, later < now], axis=0)[0]
    turns = np.cumsum(np.diff(moves, prepend=moves[:1]) != 0)
    lively = turns[run:] - turns[:-run] >= FEWEST_TURNS
    return np.asarray(rolling_hashes(moves.astype(np.uint64), run)[lively])

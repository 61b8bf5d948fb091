"""Recordings, with who each one is and when it was made, and the folds of their people."""

import re
from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ecgbio.errors import InputError
from ecgbio.recording import Recording

if TYPE_CHECKING:
    from pandas import DataFrame

N_FOLDS = 3
UNNAMED = "recordings"  # the name of a data set that was given none
PROBE_SECONDS = {"ecg": 4.0, "audio": 4.0, "eeg": 30.0}
ENROL_SECONDS = 30.0  # arteaga2016 enrols on 30 s, and probes with 4 s


class Entry(NamedTuple):
    """One recording of a data set, or a part of one."""

    recording: Recording
    person: Any
    session: Any
    source: str
    start: float = 0.0
    metadata: Mapping[str, Any] = MappingProxyType({})

    def crop(self, start: float, stop: float | None) -> "Entry":
        return self._replace(recording=self.recording.crop(start, stop), start=self.start + start)

    def windows(self, seconds: float) -> list["Entry"]:
        if not 0 < seconds < np.inf:
            raise InputError(f"windows of {seconds} s can't be cut: give a length above zero")
        fs = self.recording.fs
        length = max(round(seconds * fs), 1)
        starts = range(0, len(self.recording.samples) - length + 1, length)
        return [self.crop(start / fs, (start + length) / fs) for start in starts]


class Dataset:
    """Recordings with their people and sessions: scikit-learn's ``X``, ``y`` and ``groups``.

    Parameters
    ----------
    recordings : sequence of Recording
    people : array-like of shape (recordings,)
    sessions : array-like of shape (recordings,), optional
        Labels that sort in the order of time; numbers in text sort by value. By default all
        recordings are of one session.
    sources : array-like of str, shape (recordings,), optional
        The file that each recording came from. By default its number.
    starts : array-like of shape (recordings,), optional
        Where in that file it starts, in seconds.
    name : str, default "recordings"
    metadata : dict of str to array-like of shape (recordings,), optional
        What else is known of each recording, such as "sex", "age" in years, and "date". The
        report gives the rates by these.

    Attributes
    ----------
    recordings : list of Recording
    people, sessions, sources, starts : ndarray of shape (recordings,)
    metadata : dict of str to ndarray of shape (recordings,)

    Examples
    --------
    >>> from ecgbio.datasets import SimulatedPerson
    >>> recordings = [SimulatedPerson(seed).record(12) for seed in (1, 2)]
    >>> Dataset(recordings, ["ann", "bob"]).windows(4)
    <Dataset recordings: 6 recordings of 2 people in 1 sessions>
    """

    def __init__(
        self,
        recordings: Sequence[Recording],
        people: ArrayLike,
        sessions: ArrayLike | None = None,
        *,
        sources: ArrayLike | None = None,
        starts: ArrayLike | None = None,
        name: str = UNNAMED,
        metadata: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        self.recordings = list(recordings)
        n = len(self.recordings)
        self.people = _column("people", people, n)
        self.sessions = _column("sessions", ["1"] * n if sessions is None else sessions, n)
        self.sources = _column("sources", range(n) if sources is None else sources, n).astype(str)
        self.starts = _column("starts", np.zeros(n) if starts is None else starts, n)
        self.name = name
        self.metadata = {key: _column(key, values, n) for key, values in (metadata or {}).items()}

    def select(self, which: ArrayLike) -> "Dataset":
        """Give some of the recordings.

        Parameters
        ----------
        which : array-like
            Indices, or a mask of shape (recordings,).

        Returns
        -------
        Dataset
        """
        picked = np.arange(len(self))[np.asarray(which)] if np.size(which) else np.arange(0)
        return Dataset(
            [self.recordings[i] for i in picked],
            self.people[picked],
            self.sessions[picked],
            sources=self.sources[picked],
            starts=self.starts[picked],
            name=self.name,
            metadata={key: values[picked] for key, values in self.metadata.items()},
        )

    def windows(self, seconds: float = 4.0) -> "Dataset":
        """Cut each recording into consecutive windows, leaving out a shorter remainder.

        Parameters
        ----------
        seconds : float, default 4
            The length of a window.

        Returns
        -------
        Dataset
        """
        return gather(self.name, [w for entry in entries_of(self) for w in entry.windows(seconds)])

    def to_frame(self) -> "DataFrame":
        """Give a pandas table of each recording's person, session, source, start and metadata."""
        from pandas import DataFrame

        labels = {"person": self.people, "session": self.sessions, "source": self.sources}
        return DataFrame(labels | {"start": self.starts} | self.metadata)

    def __len__(self) -> int:
        return len(self.recordings)

    def __repr__(self) -> str:
        return (
            f"<Dataset {self.name}: {len(self)} recordings of {len(set(self.people))} people "
            f"in {len(set(self.sessions))} sessions>"
        )


def gather(name: str, entries: Iterable[Entry]) -> Dataset:
    """Make a data set of entries. Metadata that only some have is empty text for the others."""
    recordings, people, sessions, sources, starts, facts = [*zip(*entries, strict=True)] or [()] * 6
    keys = dict.fromkeys(key for known in facts for key in known)
    metadata = {key: [known.get(key, "") for known in facts] for key in keys}
    return Dataset(
        recordings, people, sessions, sources=sources, starts=starts, name=name, metadata=metadata
    )


def entries_of(data: Dataset) -> list[Entry]:
    """Take a data set apart."""
    columns = (
        column.tolist() for column in (data.people, data.sessions, data.sources, data.starts)
    )
    facts = ({key: values[i] for key, values in data.metadata.items()} for i in range(len(data)))
    return [Entry(*row) for row in zip(data.recordings, *columns, facts, strict=True)]


def natural_order(label: Any) -> Any:
    """A sort key that puts "day2" before "day10"."""
    if not isinstance(label, str):
        return label
    parts = re.split(r"([0-9]+)", label)
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], label


def _column(name: str, values: Any, n: int) -> NDArray[Any]:
    column = np.asarray(values)
    if column.shape != (n,):
        raise InputError(f"{name} has shape {column.shape} for {n} recordings: give one for each")
    return column


def tested_people(dataset: Dataset | ArrayLike, k: int, n_folds: int = N_FOLDS) -> NDArray[Any]:
    """Give the people whom fold ``k`` tests, and training therefore leaves out.

    They are every third of the sorted people, from number ``k``. ``dataset`` is the whole set as it
    was loaded, or its people. If a trial and a training each counted only the people whom they can
    use, they would number different lists, and their folds would overlap.
    """
    if k not in range(n_folds):
        raise InputError(f"there is no fold {k}: choose 0, 1 or 2")
    return np.unique(dataset.people if isinstance(dataset, Dataset) else dataset)[k::n_folds]

"""Trials: who is enrolled on what and who probes, and how a protocol cuts a data set into one."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgbio.datasets.dataset import (
    PROBE_SECONDS,
    Dataset,
    Entry,
    entries_of,
    gather,
    tested_people,
)
from ecgbio.errors import InputError

# The names that are imported "as" themselves can also be had from this module.
from ecgbio.evaluation.protocols import PTBXL_TEST_FOLDS as PTBXL_TEST_FOLDS
from ecgbio.evaluation.protocols import Protocol, default_trials, protocols_of
from ecgbio.evaluation.protocols import load_for_trials as load_for_trials
from ecgbio.evaluation.protocols import without_test_people as without_test_people
from ecgbio.recording import Recording


@dataclass(frozen=True, eq=False)
class Trial:
    """An enrolment, and probes that are each tried against every enrolled person.

    Parameters
    ----------
    enrolment, probes : Dataset
        A probe of somebody who isn't enrolled is an intruder's.
    name : str, default "trial"
    protocol : tuple of str
        Sentences that say how the trial was made.
    cautions : tuple of str
        What to know before quoting its figures.
    population : tuple of labels, optional
        Everybody in the data set, whom ``fold`` numbers. By default the trial's own people.
    """

    enrolment: Dataset
    probes: Dataset
    name: str = "trial"
    protocol: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()
    population: tuple[Any, ...] = ()

    @property
    def people(self) -> NDArray[Any]:
        """Everybody who is enrolled or probed, sorted; shape (people,)."""
        return np.unique([*self.enrolment.people, *self.probes.people])

    def among(self, people: Iterable[Any]) -> "Trial":
        """Give the trial of only these people.

        Parameters
        ----------
        people : iterable of labels
        """
        chosen = list(people)
        return replace(
            self,
            enrolment=self.enrolment.select(np.isin(self.enrolment.people, chosen)),
            probes=self.probes.select(np.isin(self.probes.people, chosen)),
            protocol=(
                *self.protocol,
                f"Only {len(chosen)} of {len(self.people)} people take part.",
            ),
            population=(),
        )

    def fold(self, k: int) -> tuple["Trial", "Trial"]:
        """Give a trial to tune or train on, and one of other people to test on.

        Parameters
        ----------
        k : {0, 1, 2}
            Fold ``k`` tests every third of the data set's sorted people, starting with number
            ``k``: those whom training with that fold leaves out.
        """
        tested = np.intersect1d(tested_people(self.population or self.people, k), self.people)
        test = self.among(tested)
        which = f"They are fold {k}: every third of the set's sorted people, from number {k}."
        return (
            self.among(np.setdiff1d(self.people, tested)),
            replace(test, protocol=(*test.protocol, which)),
        )

    def with_intruders(self, count: int, seed: int = 0) -> "Trial":
        """Give an open-set trial, in which some people probe without being enrolled.

        Parameters
        ----------
        count : int
            How many of the probed people to leave unenrolled.
        seed : int, default 0
            Draws them.
        """
        probed = np.intersect1d(self.probes.people, self.enrolment.people)
        if not 0 < count < len(probed):
            raise InputError(
                f"can't make {count} intruders of the {len(probed)} people with probes "
                f"in {self.name}: choose fewer, and at least 1"
            )
        intruders = np.random.default_rng(seed).choice(probed, count, replace=False)
        how = f"{count} people, drawn with seed {seed}, aren't enrolled and try as intruders."
        return replace(
            self,
            enrolment=self.enrolment.select(~np.isin(self.enrolment.people, intruders)),
            protocol=(*self.protocol, how),
        )

    def shuffled(self, seed: int = 0) -> "Trial":
        """Give a control with the probes' labels shuffled, on which the EER should be near 50%.

        Parameters
        ----------
        seed : int, default 0
        """
        labels = np.random.default_rng(seed).permutation(self.probes.people)
        probes = zip(entries_of(self.probes), labels.tolist(), strict=True)
        caution = f"The probes' labels are shuffled (seed {seed}): this is a control, not a result."
        return replace(
            self,
            probes=gather(self.probes.name, [e._replace(person=label) for e, label in probes]),
            cautions=(*self.cautions, caution),
        )

    def for_sklearn(self) -> tuple[list[Recording], NDArray[Any], NDArray[np.intp]]:
        """Give ``X``, ``y`` and ``groups``, which ``CrossSession`` splits back into this trial.

        The enrolment comes first, as group 0, and the probes are group 1. Intruders are left out,
        since ``CrossSession`` would enrol them: use ``OpenSet`` for those.
        """
        probes = self.probes.select(np.isin(self.probes.people, self.enrolment.people))
        return (
            [*self.enrolment.recordings, *probes.recordings],
            np.array([*self.enrolment.people, *probes.people]),
            np.repeat([0, 1], [len(self.enrolment), len(probes)]),
        )

    def has_same_tries(self, other: "Trial") -> bool:
        """Say whether two trials differ at most in the channels that they take of their files.

        Parameters
        ----------
        other : Trial
        """
        return other is self or self._attempts() == other._attempts()

    def _attempts(self) -> list[Any]:
        sides = (self.enrolment, self.probes)
        labels = [column.tolist() for s in sides for column in (s.people, s.sources, s.starts)]
        durations = [recording.duration for side in sides for recording in side.recordings]
        return [self.name, self.protocol, labels, durations]

    def __repr__(self) -> str:
        enrolled = len(set(self.enrolment.people))
        return f"<Trial {self.name}: {enrolled} people enrolled, {len(self.probes)} probes>"


class EmptyTrialError(InputError):
    """A copy of a data set has nothing to enrol on, or nothing to probe, in some trial."""


def make_trial(
    dataset: Dataset,
    name: str | None = None,
    *,
    enrol_seconds: float | None = None,
    probe_seconds: float | None = None,
) -> Trial:
    """Cut a data set into one of its named trials.

    A file that is a copy of an enrolled one is dropped from the probes.

    Parameters
    ----------
    dataset : Dataset
    name : str, optional
        "same" or "later" for ecgid and for your own data; "2", "3R" or "3L" for heartprint;
        "later" or "all" for ptbxl; "rest" or "task" for eegmat. By default the first of these;
        for your own data "later", if anybody has a second session. "several" enrols on more than
        one session, in ecgid, heartprint, ptbxl and your own data.
    enrol_seconds : float, optional
        The most that a person is enrolled on, in seconds, shared equally between their sessions.
        By default the trial's own length.
    probe_seconds : float, optional
        Probes are consecutive windows of this length: by default 4 s, and 30 s of EEG.

    Returns
    -------
    Trial

    Examples
    --------
    >>> from ecgbio.datasets import SimulatedPerson
    >>> recordings = [SimulatedPerson(1).record(8, day=day) for day in (0, 1)]
    >>> make_trial(Dataset(recordings, ["ann", "ann"], ["2025-03-01", "2025-04-12"]))
    <Trial recordings later: 1 people enrolled, 2 probes>
    """
    protocols = protocols_of(dataset)
    name = default_trials(dataset)[0] if name is None else str(name)
    if name not in protocols:
        raise InputError(f"{dataset.name} has no trial '{name}': choose {' or '.join(protocols)}")
    if any(
        not 0 < length < np.inf for length in (enrol_seconds, probe_seconds) if length is not None
    ):
        raise InputError("a length of enrolment or probe must be a number of seconds above zero")
    kind = dataset.recordings[0].kind if len(dataset) else "ecg"
    probe_seconds = probe_seconds or PROBE_SECONDS[kind]
    protocol = protocols[name]
    enrolment, files, cautions = _choose_sides(dataset, protocol, enrol_seconds, probe_seconds)
    fresh = _without_copies(files, enrolment)
    cut = [file.windows(probe_seconds) for file in fresh]
    title = dataset.name if len(protocols) == 1 else f"{dataset.name} {name}"
    if not any(cut):
        raise EmptyTrialError(
            f"the trial {title} finds no probe of {probe_seconds:g} s of an enrolled person: "
            f"shorten the probes, or add recordings. {protocol.description}"
        )
    # A file that is too short is still an attempt, which the method may fail to acquire.
    probes = [
        probe for file, windows in zip(fresh, cut, strict=True) for probe in windows or [file]
    ]
    steps = [protocol.description, f"Probes are {probe_seconds:g} s long and don't overlap."]
    if enrol_seconds:
        enrolment = _at_most(enrolment, enrol_seconds)
        steps.append(f"Each person is enrolled on at most {enrol_seconds:g} s.")
    if short := cut.count([]):
        steps.append(f"Files shorter than a probe, and tried whole: {short}.")
    if len(fresh) < len(files):
        steps.append(f"Files dropped as copies of an enrolled one: {len(files) - len(fresh)}.")
    return Trial(
        gather(dataset.name, enrolment),
        gather(dataset.name, probes),
        title,
        tuple(steps),
        cautions,
        population=tuple(np.unique(dataset.people).tolist()),
    )


def _choose_sides(
    dataset: Dataset, protocol: Protocol, enrol: float | None, probe: float
) -> tuple[list[Entry], list[Entry], tuple[str, ...]]:
    by_person = defaultdict(list)
    for entry in entries_of(dataset):
        by_person[entry.person].append(entry)
    taking_part = filter(protocol.takes_part, by_person.values())
    sides = [protocol.choose(entries, enrol, probe) for entries in taking_part]
    cautions = protocol.cautions
    if absent := sum(not enrolment for enrolment, _ in sides):
        cautions += (f"People left out, since this copy lacks their enrolment files: {absent}.",)
    return (
        [entry for enrolment, _ in sides for entry in enrolment],
        [entry for enrolment, probes in sides if enrolment for entry in probes],
        cautions,
    )


def _without_copies(files: list[Entry], enrolment: list[Entry]) -> list[Entry]:
    # Two flat files are equal too, but that is a failure to acquire, which must be counted.
    enrolled = {
        samples.tobytes()
        for samples in (entry.recording.samples for entry in enrolment)
        if np.any(np.abs(np.diff(samples, axis=0)) > 0)
    }
    return [file for file in files if file.recording.samples.tobytes() not in enrolled]


def _at_most(enrolment: list[Entry], seconds: float) -> list[Entry]:
    visits = {(entry.person, entry.session) for entry in enrolment}
    sessions = Counter(person for person, _ in visits)
    left = {visit: seconds / sessions[visit[0]] for visit in visits}
    kept = []
    for entry in enrolment:
        if left[visit := (entry.person, entry.session)] * entry.recording.fs >= 1:
            kept.append(entry.crop(0, left[visit]))
            left[visit] -= entry.recording.duration
    return kept

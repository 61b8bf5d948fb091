"""Trials: who is enrolled on what and who probes, and the named trials of each data set."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgbio.datasets.dataset import (
    ENROL_SECONDS,
    PROBE_SECONDS,
    Dataset,
    Entry,
    entries_of,
    gather,
    natural_order,
    tested_people,
)
from ecgbio.datasets.loading import is_public, load
from ecgbio.errors import InputError
from ecgbio.recording import Recording

HOLTER_START = 60.0  # seconds into a long record, at which the enrolment starts
HOLTER_PROBES = (240.0, 480.0, 720.0)  # seconds into it, at which the probes start
HOLTER_LONGEST_PROBE = 180.0  # seconds
PTBXL_TEST_FOLDS = (9, 10)  # the folds that its authors keep for validation and testing

ONE_SESSION = "Enrolment and probes are of one session: another day will give worse figures."
QT_TWINS = (
    "Each record counts as a person, as in the papers, although a few sele records are of the "
    "same person."
)

# A protocol's ``choose`` takes one person's entries, and the lengths of enrolment and probe in
# seconds. It gives the entries to enrol on, and those to cut into probes.
Sides = tuple[list[Entry], list[Entry]]
Choose = Callable[[list[Entry], float | None, float], Sides]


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


@dataclass(frozen=True)
class Protocol:
    """How a named trial divides each person's recordings, and whether it runs by default."""

    choose: Choose
    description: str
    cautions: tuple[str, ...] = ()
    default: bool = True
    takes_part: Callable[[list[Entry]], bool] = bool  # says so from one person's entries


def _holter(entries: list[Entry], enrol: float | None, probe: float) -> Sides:
    """Cut the enrolment and three probes out of one long record."""
    stop = HOLTER_START + (enrol or ENROL_SECONDS)
    if stop > HOLTER_PROBES[0] or probe > HOLTER_LONGEST_PROBE:
        raise InputError("this trial has room for 180 s of enrolment and of probe: ask for less")
    record = entries[0]
    length = round(probe * record.recording.fs) / record.recording.fs
    probes = [record.crop(start, start + length) for start in HOLTER_PROBES]
    return [record.crop(HOLTER_START, stop)], probes


def _ecgid_same(entries: list[Entry], *_: Any) -> Sides:
    return _named(entries, "rec_1"), _named(entries, "rec_2")


def _ecgid_later(entries: list[Entry], *_: Any) -> Sides:
    first = _named(entries, "rec_1")
    return first, [entry for entry in entries if not first or entry.session != first[0].session]


def _sessions(enrolled: Sequence[str], probed: str, files: int | None = None) -> Choose:
    """Enrol on the first ``files`` files of each of some sessions, by name, and probe another."""

    def choose(entries: list[Entry], *_: Any) -> Sides:
        by_name = sorted(entries, key=lambda entry: entry.source)
        sessions = [[e for e in by_name if e.session == name] for name in (*enrolled, probed)]
        return [entry for session in sessions[:-1] for entry in session[:files]], sessions[-1]

    return choose


def _later(entries: list[Entry], *_: Any) -> Sides:
    earliest = min((entry.session for entry in entries), key=natural_order)
    first = [entry for entry in entries if entry.session == earliest]
    return first, [entry for entry in entries if entry.session != earliest]


def _all_but_last(entries: list[Entry], *_: Any) -> Sides:
    last = max((entry.session for entry in entries), key=natural_order)
    earlier = [entry for entry in entries if entry.session != last]
    return earlier, [entry for entry in entries if entry.session == last]


def _has_three_sessions(entries: list[Entry]) -> bool:
    return len({entry.session for entry in entries}) >= 3


def _same(entries: list[Entry], enrol: float | None, probe: float) -> Sides:
    """Stay within the earliest session; cut its file in two if it has only one."""
    first, *others = _later(entries)[0]
    if others:
        return [first], others
    cut = enrol or min(ENROL_SECONDS, first.recording.duration / 2)
    return [first.crop(0, cut)], [first.crop(cut, None)]


def _rest(entries: list[Entry], enrol: float | None, probe: float) -> Sides:
    rest = [entry for entry in entries if entry.session == "1"]
    return _same(rest, enrol, probe) if rest else ([], [])


def _first_days(entries: list[Entry], *_: Any) -> Sides:
    """The first record of the first day, and that of the second day if there is one."""
    firsts: dict[str, Entry] = {}
    for entry in sorted(entries, key=lambda entry: entry.metadata.get("date", entry.session)):
        firsts.setdefault(entry.session, entry)
    first, *later = firsts.values()
    return [first], later[:1]


def _is_ptbxl_test_patient(entries: list[Entry]) -> bool:
    if "strat_fold" not in entries[0].metadata:
        raise InputError("this trial needs each record's strat_fold: use load('ptbxl')")
    on_several_days = len({entry.session for entry in entries}) > 1
    return on_several_days and entries[0].metadata["strat_fold"] in PTBXL_TEST_FOLDS


def _named(entries: list[Entry], stem: str) -> list[Entry]:
    return [entry for entry in entries if PurePosixPath(entry.source).stem == stem]


def _heartprint(session: str, default: bool = True) -> Protocol:
    return Protocol(
        _sessions(["1"], session, files=2),
        f"Enrol on the first two files of session 1, by name; probe all of session {session}.",
        default=default,
    )


_HOLTER = (
    "Enrol on channel 0 of each person's first record, from 60 s (to 90 s by default); "
    "probe one window at each of minutes 4, 8 and 12."
)
_SEVERAL = Protocol(
    _all_but_last,
    "Of each person with three sessions or more, enrol on all but the last, and probe the last.",
    default=False,
    takes_part=_has_three_sessions,
)
PROTOCOLS = {
    "qtdb": {"same": Protocol(_holter, _HOLTER, (ONE_SESSION, QT_TWINS))},
    **{n: {"same": Protocol(_holter, _HOLTER, (ONE_SESSION,))} for n in ("mitdb", "edb", "nsrdb")},
    "ecgid": {
        "same": Protocol(_ecgid_same, "Enrol on rec_1; probe rec_2.", (ONE_SESSION,)),
        "later": Protocol(_ecgid_later, "Enrol on rec_1; probe every record of another date."),
        "several": _SEVERAL,
    },
    "heartprint": {
        "2": _heartprint("2"),
        "3R": _heartprint("3R"),
        "3L": _heartprint("3L", False),
        "several": Protocol(
            _sessions(["1", "2"], "3R", files=2),
            "Enrol on the first two files each of sessions 1 and 2; probe all of session 3R.",
            default=False,
        ),
    },
    "ptbxl": {
        "later": Protocol(
            _first_days,
            "Enrol on the first record of each person of strat_fold 9 and 10 who has a second "
            "day; probe the first record of their second day.",
            takes_part=_is_ptbxl_test_patient,
        ),
        "all": Protocol(
            _first_days,
            "Enrol on everybody's first record; probe the first record of each second day.",
            default=False,
        ),
        "several": replace(
            _SEVERAL,
            description=f"{_SEVERAL.description} Only strat_fold 9 and 10 take part.",
            takes_part=lambda entries: (
                _is_ptbxl_test_patient(entries) and _has_three_sessions(entries)
            ),
        ),
    },
    "eegmat": {
        "rest": Protocol(
            _rest,
            "Enrol on the start of the rest file (30 s by default); probe the remainder of its "
            "first minute.",
            (ONE_SESSION,),
        ),
        "task": Protocol(
            _sessions(["1"], "2"),
            "Enrol on the first minute of rest; probe the first minute of arithmetic.",
            (ONE_SESSION,),
        ),
    },
    "eegmmidb": {
        "runs": Protocol(_sessions(["3"], "7"), "Enrol on run 3; probe run 7.", (ONE_SESSION,))
    },
}
OWN_PROTOCOLS = {
    "later": Protocol(_later, "Enrol on each person's earliest session; probe all later ones."),
    "same": Protocol(
        _same,
        "In each person's earliest session, enrol on the first file and probe the others. Of a "
        "single file, enrol on the first half (at most 30 s by default) and probe the remainder.",
        (ONE_SESSION,),
    ),
    "several": _SEVERAL,
}
# Options of ``load`` that limit a set to the part that its trials use, to save time and traffic.
_NEEDED: dict[str, dict[str, Any]] = {
    **{
        name: {"seconds": HOLTER_PROBES[-1] + HOLTER_LONGEST_PROBE}
        for name in ("qtdb", "mitdb", "edb", "nsrdb")
    },
    "eegmat": {"seconds": 60},
    "eegmmidb": {"records": ["*R03", "*R07"]},
}


def load_for_trials(name: str | Path, data: str | Path | None = None, **options: Any) -> Dataset:
    """Like ``load``, but only as much of a set as its trials use."""
    return load(name, data, **(_NEEDED.get(str(name), {}) if is_public(name) else {}), **options)


def without_test_people(dataset: Dataset, fold: int | None) -> Dataset:
    """Give the part of a set to train on: without a fold's people, and PTB-XL's test patients."""
    tested = np.isin(dataset.people, [] if fold is None else tested_people(dataset, fold))
    if dataset.name == "ptbxl" and "strat_fold" in dataset.metadata:
        tested |= np.isin(dataset.metadata["strat_fold"], PTBXL_TEST_FOLDS)
    rest = dataset.select(~tested)
    if fold is not None:
        rest.name = f"{dataset.name.rstrip('/')} without fold {fold}"
    return rest


def protocols_of(dataset: Dataset) -> dict[str, Protocol]:
    """Give the trials that a data set has, by name."""
    return PROTOCOLS.get(dataset.name, OWN_PROTOCOLS)


def default_trials(dataset: Dataset) -> list[str]:
    """Name the trials that a data set runs unless told otherwise."""
    if dataset.name in PROTOCOLS:
        return [name for name, protocol in PROTOCOLS[dataset.name].items() if protocol.default]
    visits = set(zip(dataset.people, dataset.sessions, strict=True))
    return ["later" if len(visits) > len(set(dataset.people)) else "same"]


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

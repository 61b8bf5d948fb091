"""The named protocols of each data set: which recordings are enrolled, and which are probed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from ecgbio.datasets.dataset import ENROL_SECONDS, Dataset, Entry, natural_order, tested_people
from ecgbio.datasets.loading import is_public, load
from ecgbio.errors import InputError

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

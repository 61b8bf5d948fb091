"""Splitters and scorers for scikit-learn's ``GridSearchCV`` and ``cross_validate``."""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.model_selection import BaseCrossValidator

from ecgbio.datasets.dataset import natural_order, tested_people
from ecgbio.decisions import match_scores, memory_of, split_model
from ecgbio.dsp import Indices, Mask
from ecgbio.errors import EcgbioWarning, InputError
from ecgbio.evaluation.leakage import (
    WORSE_ON_OTHERS,
    SeenInTrainingWarning,
    enrolment_caution,
    fingerprints,
    learning_steps,
    warn_of_leakage,
)
from ecgbio.evaluation.scores import Scores, check_far_cap, decide
from ecgbio.stages.inputs import as_recordings
from ecgbio.stages.runner import run
from ecgbio.stages.seen import seen_by

Split = tuple[Mask, Mask]

SCORERS = ("tar_minus_far", "tar_at_far", "eer", "rank1")
FEWEST_PEOPLE = 5  # with fewer, no error at all leaves room for an FRR of a third


class Splitter(BaseCrossValidator):
    """Base of the splitters. ``y`` says who each recording is, and ``groups`` its session."""

    __metadata_request__split: ClassVar[dict[str, bool]] = {"groups": True}

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Indices, Indices]]:
        """Give the indices to fit on and to test on, for each split.

        Parameters
        ----------
        X : list of Recording, or rows of features
        y : array-like of shape (recordings,)
            People.
        groups : array-like of shape (recordings,)
            Sessions: numbers, dates, or text in which numbers sort by value.
        """
        splits = self._checked_splits(y, groups)
        items = [] if X is None else X if isinstance(X, list | tuple) else list(np.asarray(X))
        if X is not None and len(items) != len(y):
            raise InputError(f"{len(y)} labels for {len(items)} recordings: give one for each")
        hashes = [fingerprints(item) for item in items]
        for masks in splits:
            train, test = map(np.flatnonzero, masks)
            if hashes:
                warn_of_leakage((hashes[i] for i in train), (hashes[i] for i in test))
            yield train, self._arrange(test, y, groups)

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Give the number of splits.

        Parameters
        ----------
        X, y, groups
            As for ``split``.
        """
        return len(self._checked_splits(y, groups))

    def _arrange(self, test: Indices, y: Any, groups: Any) -> Indices:
        return test

    def _checked_splits(self, y: Any, groups: Any) -> list[Split]:
        if y is None:
            raise InputError(f"{type(self).__name__} needs y: say who each recording is")
        people = np.asarray(y).ravel()
        return self._splits(people, None if groups is None else _in_order(groups, len(people)))

    def _splits(self, people: NDArray[Any], sessions: Indices | None) -> list[Split]:
        raise NotImplementedError


class CrossSession(Splitter):
    """Enrols each person on their earliest session, and gives one split per later session.

    ``groups`` are the sessions, and a person's smallest is their earliest. A person without a
    split's session is enrolled and not probed.

    Examples
    --------
    >>> people, sessions = ["ann", "bob", "ann", "bob"], [1, 1, 2, 3]
    >>> [(a.tolist(), b.tolist()) for a, b in CrossSession().split(None, people, sessions)]
    [([0, 1], [2]), ([0, 1], [3])]
    """

    def _splits(self, people: NDArray[Any], sessions: Indices | None) -> list[Split]:
        if sessions is None:
            raise InputError("CrossSession needs each recording's session: pass groups=sessions")
        enrolled = _is_earliest(people, sessions)
        if enrolled.all():
            raise InputError("nobody has a second session: record one, or use WithinSession")
        return [(enrolled, ~enrolled & (sessions == s)) for s in np.unique(sessions[~enrolled])]


class WithinSession(Splitter):
    """Enrols on each person's first recordings of a session and probes the rest, per session.

    Recordings keep their order and are never shuffled. Its figures flatter a method: prefer
    ``CrossSession``. Without ``groups`` all recordings are of one session.

    Parameters
    ----------
    enrol : int or float, default 0.5
        How many of a person's recordings are enrolled, or which share of them; at least one.
    gap : int, default 0
        How many to leave out between enrolment and probes. Windows that overlap by half need 1.
    """

    def __init__(self, enrol: float = 0.5, gap: int = 0) -> None:
        if not (enrol >= 1 if isinstance(enrol, int | np.integer) else 0 < enrol < 1) or gap < 0:
            raise InputError("give enrol as a count from 1 or a share below 1, and gap from 0")
        self.enrol = enrol
        self.gap = gap

    def _splits(self, people: NDArray[Any], sessions: Indices | None) -> list[Split]:
        sessions = np.zeros(len(people), np.intp) if sessions is None else sessions
        visits = defaultdict(list)
        for i, visit in enumerate(zip(people.tolist(), sessions.tolist(), strict=True)):
            visits[visit].append(i)
        enrolled, probed = np.zeros((2, len(people)), dtype=bool)
        for own in visits.values():
            count = max(int(self.enrol if self.enrol >= 1 else self.enrol * len(own)), 1)
            enrolled[own[:count]] = probed[own[count + self.gap :]] = True
        if not probed.any():
            raise InputError("no recording is left to probe: cut them with Dataset.windows")
        return [
            (enrolled & (sessions == s), probed & (sessions == s))
            for s in np.unique(sessions[probed])
        ]


class DisjointPeople(Splitter):
    """Tunes or trains on some people and tests on the others.

    Split k tests every ``n_splits``-th of the sorted people, from number k. ``ecgbio.scorer``
    enrols those on their earliest session in ``groups`` and probes their others, with what the
    model learnt from the people whom it was fitted on.

    Parameters
    ----------
    n_splits : int, default 3
    """

    def __init__(self, n_splits: int = 3) -> None:
        self.n_splits = n_splits

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Give the number of splits.

        Parameters
        ----------
        X, y, groups
            As for ``split``.
        """
        return self.n_splits

    def _splits(self, people: NDArray[Any], sessions: Indices | None) -> list[Split]:
        return [(~tested, tested) for tested in _folds(people, self.n_splits)]

    def _arrange(self, test: Indices, y: Any, groups: Any) -> Indices:
        """Put the earliest sessions first, since a scorer is told the order and not the groups."""
        if groups is None:
            return test
        people, sessions = np.ravel(y)[test], _in_order(groups, len(y))[test]
        person, later = np.unique(people, return_inverse=True)[1], ~_is_earliest(people, sessions)
        # The scorer takes a person's first unbroken run for the enrolment. So those with a later
        # session go first, which puts somebody else between anybody's enrolment and probes.
        one_session = ~np.isin(person, person[later])
        return test[np.lexsort((person, one_session, later))] if later.any() else test


class OpenSet(Splitter):
    """Keeps some people out of another splitter's enrolment, so that they probe as intruders.

    Each of its splits is repeated, with every ``n_splits``-th person as an intruder in turn.

    Parameters
    ----------
    cv : CrossSession or WithinSession, optional
        By default ``CrossSession()``.
    n_splits : int, default 3
    """

    def __init__(self, cv: Splitter | None = None, n_splits: int = 3) -> None:
        self.cv = cv
        self.n_splits = n_splits

    def _splits(self, people: NDArray[Any], sessions: Indices | None) -> list[Split]:
        return [
            (enrolled & ~intruders, probed)
            for enrolled, probed in (self.cv or CrossSession())._splits(people, sessions)
            for intruders in _folds(people, self.n_splits)
            if (probed & ~intruders).any()
        ]


def enrolment_among(people: NDArray[Any]) -> Mask:
    """Say which recordings of a test side of ``DisjointPeople`` to enrol on.

    They are each person's first unbroken run of recordings. If nobody has a second run, the order
    shows no sessions, and they are the first half of each person's recordings.
    """
    run = np.cumsum(np.concatenate([[False], people[1:] != people[:-1]]))
    enrolled = _is_earliest(people, run)
    if not enrolled.all() or run[-1] + 1 == len(people):
        return enrolled
    warnings.warn(
        "no later session is known of the tested people, so each is enrolled on the first half of "
        "their recordings, which flatters a method: record one, and pass groups=sessions",
        EcgbioWarning,
        stacklevel=2,
    )
    return WithinSession()._splits(people, None)[0][0]


def _is_earliest(people: NDArray[Any], sessions: Indices) -> Mask:
    person = np.unique(people, return_inverse=True)[1]
    earliest = np.full(len(people), sessions.max(initial=0))
    np.minimum.at(earliest, person, sessions)
    return np.asarray(sessions == earliest[person])


def _folds(people: NDArray[Any], n: int) -> list[Mask]:
    names = np.unique(people)
    if not 2 <= n <= len(names):
        raise InputError(f"can't make {n} folds of {len(names)} people: use from 2 to one a person")
    return [np.isin(people, tested_people(names, k, n)) for k in range(n)]


def _in_order(groups: Any, n: int) -> Indices:
    """Number the sessions in the order of time."""
    labels = np.asarray(groups).ravel().tolist()
    if len(labels) != n or any(map(_is_missing, labels)):
        raise InputError(f"groups must name the session of each of the {n} recordings")
    number = {label: i for i, label in enumerate(sorted(set(labels), key=natural_order))}
    return np.array([number[label] for label in labels], dtype=np.intp)


def _is_missing(label: Any) -> bool:
    """Whether it is None, or any library's NaN or NaT, which alone differ from themselves."""
    return label is None or bool(label != label)


def score_probes(model: Any, probes: Any, owners: ArrayLike) -> Scores:
    """Try each probe against everybody whom a fitted model has enrolled.

    Parameters
    ----------
    model : Pipeline, GridSearchCV or Verifier
    probes : list of Recording
        Or rows of features, for a bare verifier.
    owners : array-like of shape (probes,)
        Whose each probe is. Somebody who isn't enrolled is an intruder.

    Returns
    -------
    Scores
    """
    return decide(split_model(model)[1], match_scores(model, probes), owners)


@dataclass(frozen=True)
class Scorer:
    """What ``scorer`` gives; a class, so that it pickles."""

    name: str
    far: float

    def __call__(self, estimator: Any, X: Any, y: ArrayLike) -> float:
        stages, verifier = split_model(estimator)
        model, people = getattr(estimator, "best_estimator_", estimator), np.ravel(y)
        X = as_recordings(stages, X)
        if set(people.tolist()).isdisjoint(verifier.classes_.tolist()):
            scores = _score_among_themselves(estimator, X, people)
        else:
            scores = score_probes(estimator, X, people)
            # A verifier that pools everybody is left out here, since enrolment is its only way.
            if caution := enrolment_caution("the model", learning_steps(model), model):
                warnings.warn(caution, EcgbioWarning, stacklevel=2)
        enrolled = getattr(model, "seen_in_training_", ())
        _warn_of_bias(scores, {*enrolled, *seen_by([*stages, verifier], X, people)})
        match self.name:
            case "tar_minus_far":
                # One enrolled person may have no impostors, of whom none was then accepted.
                return scores.tar - float(np.nan_to_num(scores.far))
            case "tar_at_far":
                return scores.curve.tar_at_far(self.far)
            case "eer":
                # A model that gives no genuine score ranks last, and doesn't stop the search.
                return -1.0 if scores.curve.tar[-1] == 0 else -scores.curve.eer
            case _:
                return scores.rank(1)


def _score_among_themselves(model: Any, X: Any, people: NDArray[Any]) -> Scores:
    """Enrol and probe new people, with the steps and tolerances that were fitted on others."""
    enrolled = enrolment_among(people)
    if enrolled.all():
        raise InputError(
            "no probe is of an enrolled person, and nobody has two recordings, to enrol on one: "
            "split with ecgbio.CrossSession, or give more recordings of each person"
        )
    stages, verifier = split_model(model)
    rows = run(stages, X, memory_of(model))
    rows = rows if isinstance(rows, list) else np.asarray(rows)
    sides = [np.flatnonzero(side) for side in (enrolled, ~enrolled)]
    templates, probes = ([rows[i] for i in side] for side in sides)
    verifier = verifier.for_new_people().fit(templates, people[enrolled])
    return score_probes(verifier, probes, people[~enrolled])


def _warn_of_bias(scores: Scores, seen: set[Any]) -> None:
    probed = set(scores.owners[scores.is_genuine.any(axis=1)].tolist())
    if known := len(probed & seen):
        warnings.warn(
            f"the model was trained on {known} of the {len(probed)} people whom this split probes: "
            f"they are {WORSE_ON_OTHERS}; score other people, or use other weights",
            SeenInTrainingWarning,
            stacklevel=3,
        )
    if len(probed) < FEWEST_PEOPLE:
        warnings.warn(
            f"this split probes only {len(probed)} of the people, so even a perfect score says "
            "little: give the same label to everybody's second session, or use Trial.for_sklearn",
            EcgbioWarning,
            stacklevel=3,
        )


def scorer(name: str = "tar_minus_far", *, far: float = 0.01) -> Scorer:
    """Make a scorer for ``GridSearchCV`` and ``cross_validate``.

    Each probe is tried against every enrolled person. One that gives no score counts as a
    rejection of its owner, and one of somebody who isn't enrolled is an intruder's. Where
    nobody is, as with ``DisjointPeople``, the test side's people are enrolled on their earliest
    session and probed on the rest.

    It warns if a step was trained or fitted on the probed people, or if they are fewer than five.

    Parameters
    ----------
    name : {"tar_minus_far", "tar_at_far", "eer", "rank1"}, default "tar_minus_far"
        Only the first depends on the verifier's threshold.
    far : float, default 0.01
        The FAR of "tar_at_far", as a fraction.

    Returns
    -------
    callable
        Gives a fraction, of which higher is better; so "eer" is negated.

    Examples
    --------
    >>> from sklearn.model_selection import GridSearchCV
    >>> import ecgbio
    >>> model, grid = ecgbio.make_pipeline("arteaga2016"), {"verifier__rsa": [0.12, 0.17]}
    >>> search = GridSearchCV(model, grid, scoring=scorer("eer"), cv=ecgbio.CrossSession())
    """
    if name not in SCORERS:
        raise InputError(f"unknown scorer {name!r}: choose from {', '.join(SCORERS)}")
    check_far_cap(far)
    return Scorer(name, far)

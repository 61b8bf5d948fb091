"""The base of verifiers: labels, unusable rows, and the ways to ask for a decision."""

import math
import warnings
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import pdtrc
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.exceptions import NotFittedError
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from ecgbio.dsp import Floats, Indices, Mask
from ecgbio.dsp.arrays import subsample
from ecgbio.errors import EcgbioWarning, InputError, InputTypeError
from ecgbio.stages.parameters import check_far
from ecgbio.stages.rows import Rows, check_columns, stack_rows
from ecgbio.stages.verifiers.explanation import Explanation

FEWEST_PEOPLE = 3  # whose scores against each other say something; two have no spread
MOST_PAIRED = 128  # people whose scores against each other stand for everybody's
# Enrolled people are too alike if, at this rate, so many times too many pairs accept each other,
# and chance would give as many this seldom.
CHECKED_FAR, TOO_MANY_TIMES, BY_CHANCE = 0.01, 4, 0.002
MOST_NAMED = 20  # people in a warning
NO_SCORE_MARGIN = 0.1  # of the scores' span, by which a stand-in lies below the lowest score


class Verifier(ClassifierMixin, BaseEstimator):
    """Base of verifiers. A subclass writes ``enrol``, ``compare`` and ``thresholds``.

    ``X`` is an array of shape (recordings, features), or a list with one matrix of rows per
    recording, whose scores are averaged. Rows of NaN never reach the subclass.

    A verifier that knows its threshold at every false accept rate writes ``thresholds_at`` in
    place of ``thresholds``, and takes the parameter ``far``. The lock then lets it learn, and
    decide a live attempt early.

    Parameters
    ----------
    reject_label : object, optional
        What ``predict`` gives when nobody is accepted: by default "unknown" for text labels, and
        -1 for numbers.

    Attributes
    ----------
    classes_ : ndarray of shape (people,)
    failed_to_enrol_ : ndarray
        People without a usable recording. They stay in ``classes_``, and score NaN.
    reject_label_ : object
    independent : bool
        Whether a person's score is the same whoever else is enrolled.
    allow_missing : bool
        Whether the subclass takes rows in which only some features are NaN.
    quiet : bool
        Whether ``fit`` keeps its warnings to itself, for a caller who words its own.

    Examples
    --------
    >>> import numpy as np
    >>> import ecgbio
    >>> class NearestMean(ecgbio.Verifier):
    ...     def enrol(self, people):
    ...         self.means_ = np.array([rows.mean(axis=0) for rows in people])
    ...
    ...     def compare(self, rows):
    ...         return -np.linalg.norm(rows[:, None] - self.means_, axis=2)
    ...
    ...     def thresholds(self):
    ...         return -1.0
    >>> verifier = NearestMean().fit([[0, 0], [5, 5]], ["ada", "bo"])
    >>> verifier.predict([[5, 4.5], [9, 9], [np.nan, np.nan]]).tolist()
    ['bo', 'unknown', 'unknown']
    """

    independent: ClassVar[bool] = True
    allow_missing: ClassVar[bool] = False
    quiet = False
    reject_label: Any = None

    def __init__(self, reject_label: Any = None) -> None:
        self.reject_label = reject_label

    def enrol(self, people: list[Floats]) -> None:
        """Keep the templates of the people who have usable rows.

        Parameters
        ----------
        people : list of ndarray of shape (rows, features)
        """
        raise NotImplementedError(f"{type(self).__name__} must define enrol(people)")

    def compare(self, rows: Floats) -> Floats:
        """Score rows against the people given to ``enrol``.

        Parameters
        ----------
        rows : ndarray of shape (rows, features)

        Returns
        -------
        ndarray of shape (rows, people)
            Higher is closer.
        """
        raise NotImplementedError(f"{type(self).__name__} must define compare(rows)")

    def thresholds(self) -> float | Floats:
        """The lowest accepted score: one for all, or one per person given to ``enrol``."""
        if not self._takes_far():
            raise NotImplementedError(
                f"{type(self).__name__} must define thresholds(), or else both define "
                "thresholds_at(far) and take the parameter far"
            )
        return self.thresholds_at(check_far(self.far))

    def search_thresholds(self) -> float | Floats:
        """The same for ``predict``, which tries everybody.

        With ``thresholds_at``, each person gets the rate at which an impostor passes any of them
        with the chance ``far``. Otherwise a search is no stricter than a claim.
        """
        if not self._takes_far():
            return self.thresholds()
        return self.thresholds_at(far_per_person(check_far(self.far), len(self._enrolled)))

    def thresholds_at(self, far: float) -> float | Floats:
        """Give the lowest accepted score at any rate: one for all, or one per person.

        Parameters
        ----------
        far : float
            The share of impostors' attempts to accept.
        """
        raise NotImplementedError(
            f"{type(self).__name__} has a fixed threshold: define thresholds_at(far)"
        )

    @property
    def knows_far(self) -> bool:
        """Whether the verifier defines ``thresholds_at``."""
        return type(self).thresholds_at is not Verifier.thresholds_at

    def cautions(self, remedy: str) -> list[str]:
        """Give the reasons, if any, to doubt that ``far`` holds for the enrolled people.

        Parameters
        ----------
        remedy : str
            What to do about it, for the messages.
        """
        if not self.knows_far or len(self._enrolled) < FEWEST_PEOPLE:
            return []
        some = subsample(len(self._enrolled), MOST_PAIRED)
        thresholds = np.broadcast_to(self.thresholds_at(CHECKED_FAR), self._enrolled.shape)
        accepted = off_diagonal(self._scores_between(some) >= thresholds[some])
        share, pairs = float(accepted.mean()), len(accepted) // 2
        unlikely = pdtrc(round(share * pairs) - 1, CHECKED_FAR * pairs) < BY_CHANCE
        if share <= TOO_MANY_TIMES * CHECKED_FAR or not unlikely:
            return []
        return [
            f"the enrolled people accept each other in {share:.0%} of pairs where "
            f"{CHECKED_FAR:.0%} is expected, and so may strangers: {remedy}"
        ]

    def for_new_people(self) -> "Verifier":
        """Give a verifier without templates, which keeps whatever this one tuned in ``fit``."""
        return clone(self)  # type: ignore[no-any-return]

    def fit(self, X: Any, y: ArrayLike) -> Self:
        """Enrol people. A person's recordings are pooled.

        Parameters
        ----------
        X : ndarray of shape (recordings, features), or list of matrices
        y : array-like of shape (recordings,)
            Whose each recording is.
        """
        # A fit that fails must not leave the new names on the old templates.
        self.__dict__.pop("classes_", None)
        rows = self._rows(X, reset=True)
        classes, person = np.unique(_as_labels(y, rows.n_recordings), return_inverse=True)
        self.reject_label_ = _choose_reject_label(classes, self.reject_label)
        self.n_features_in_ = rows.values.shape[1]
        owner = person[rows.recording]
        order = np.argsort(owner, kind="stable")
        self._enrolled, starts = np.unique(owner[order], return_index=True)
        if len(starts):
            values = rows.values[order]
            self.enrol([values[a:b] for a, b in pairwise([*starts.tolist(), len(values)])])
            self._references = values[starts[subsample(len(starts), MOST_PAIRED)]]
        self.classes_: NDArray[Any] = classes
        self.failed_to_enrol_ = np.delete(classes, self._enrolled)
        if len(self.failed_to_enrol_):
            names = ", ".join(map(str, self.failed_to_enrol_[:MOST_NAMED]))
            if (others := len(self.failed_to_enrol_) - MOST_NAMED) > 0:
                names += f" and {others} others"
            self._warn(
                f"no usable recording of {names}, who will never be accepted: "
                "ecgbio.explain gives a recording's reason"
            )
        return self

    def match_scores(self, X: Any) -> Floats:
        """Give scores of shape (recordings, people): higher is closer, NaN is no score.

        Parameters
        ----------
        X : ndarray of shape (recordings, features), or list of matrices
        """
        rows = self._probe_rows(X)
        if not len(rows.values) or not len(self._enrolled):
            return np.full((rows.n_recordings, len(self.classes_)), np.nan)
        return self._pad_to_classes(self._match(rows))

    def accepts(self, scores: Floats, *, search: bool = False) -> Mask:
        """Decide on each score.

        Parameters
        ----------
        scores : ndarray of shape (recordings, people)
            From ``match_scores``.
        search : bool, default False
            Decide as ``predict`` does, and not as ``verify``.
        """
        return np.asarray(scores >= self._thresholds(search))

    def verify(self, X: Any, claimed: ArrayLike) -> Mask:
        """Say whether each recording is accepted as the person whom it claims to be.

        Parameters
        ----------
        X : ndarray of shape (recordings, features), or list of matrices
        claimed : label, or array-like of shape (recordings,)
        """
        scores = self.match_scores(X)
        return self.accepts(scores)[np.arange(len(scores)), self._places(claimed, len(scores))]

    def predict(self, X: Any) -> NDArray[Any]:
        """Give the best accepted person for each recording, else the reject label.

        Parameters
        ----------
        X : ndarray of shape (recordings, features), or list of matrices
        """
        scores = self.match_scores(X)
        accepted = self.accepts(scores, search=True)
        best = np.where(accepted, scores, -np.inf).argmax(axis=1)
        dtype = _type_for_both(self.classes_, self.reject_label_)
        labels: NDArray[Any] = self.classes_[best].astype(dtype)
        labels[~accepted.any(axis=1)] = self.reject_label_
        return labels

    def decision_function(self, X: Any) -> Floats:
        """Give scores in scikit-learn's shapes.

        With two people that is the second's score less the first's, shape (recordings,); with one,
        that person's score; with more, ``match_scores``. They are always finite: where
        there is no score, one a little below the lowest stands in.

        Parameters
        ----------
        X : ndarray of shape (recordings, features), or list of matrices
        """
        scores = self.match_scores(X)
        if not (is_scored := np.isfinite(scores)).all():
            # An extreme value would wreck a calibration that is fitted to these.
            lowest, span = self._scale()
            floors = scores.min(axis=1, where=is_scored, initial=lowest, keepdims=True)
            scores = np.where(is_scored, scores, floors - NO_SCORE_MARGIN * span)
        if scores.shape[1] > 2:
            return scores
        return scores[:, 1] - scores[:, 0] if scores.shape[1] == 2 else scores[:, 0]

    def explain(self, X: Any, claimed: object) -> Explanation:
        """Give the grounds for one decision.

        Parameters
        ----------
        X : ndarray of shape (1, features), or list of one matrix
        claimed : label
        """
        scores = self.match_scores(X)
        place = self._places([claimed], len(scores))[0]
        reason = None
        if place not in self._enrolled:
            reason = f"not enrolled: no recording of {claimed} was usable; enrol again"
        elif np.isnan(scores[0, place]):
            reason = "no score: features are missing from the probe or the template; try again"
        threshold = np.broadcast_to(self._thresholds(search=False), scores.shape[1:])[place]
        accepted = bool(self.accepts(scores)[0, place])
        return Explanation(claimed, accepted, float(scores[0, place]), float(threshold), reason)

    def _check_parameters(self) -> None:
        """Raise if a parameter can't be used. See ``ecgbio.stages.parameters``."""
        if self._takes_far():
            check_far(self.far)

    def _takes_far(self) -> bool:
        return self.knows_far and hasattr(self, "far")

    def _columns(self) -> Sequence[str]:
        """The names of the features, for a verifier that needs certain ones."""
        return ()

    def _rows(self, X: Any, *, reset: bool) -> Rows:
        self._check_parameters()
        check_columns(self, X, reset=reset, expected=self._columns)
        return stack_rows(X, self, allow_missing=self.allow_missing)

    def _match(self, rows: Rows) -> Floats:
        """Score each recording against the people who have a template."""
        return rows.mean_per_recording(self._compared(rows.values))

    def _compared(self, rows: Floats) -> Floats:
        """Call ``compare``, and refuse scores that are not one row per probe."""
        scores, wanted = np.asarray(self.compare(rows)), (len(rows), len(self._enrolled))
        if scores.shape != wanted:
            hint = "it is transposed; " if scores.shape == wanted[::-1] else ""
            raise InputTypeError(
                f"compare of {type(self).__name__} gave the shape {scores.shape}: {hint}return "
                f"(rows, people), which is {wanted} here"
            )
        if len(rows) == len(self._enrolled) > 1:
            self._compared(rows[:1])  # a square result would not show that it is transposed
        return scores

    def _scores_between(self, some: slice) -> Floats:
        """Score some of the enrolled people against each other, each by a row of their own."""
        return self._compared(self._references)[:, some]

    def _scale(self) -> tuple[float, float]:
        """Give a low score, and how far a perfect match lies over a typical impostor's score.

        Both come from the enrolled people alone, so that no probe's result depends on another.
        """
        if not len(self._enrolled):
            return 0.0, 1.0
        scores = self._scores_between(subsample(len(self._enrolled), MOST_PAIRED))
        sides = scores.diagonal(), off_diagonal(scores), np.ravel(self.thresholds())
        own, others, thresholds = (side[np.isfinite(side)] for side in sides)
        typical = others if len(others) else thresholds
        span = float(np.median(own) - np.median(typical)) if len(own) and len(typical) else 0.0
        known = np.concatenate([own, others, thresholds])
        return float(known.min()) if len(known) else 0.0, span if span > 0 else 1.0

    def _warn(self, message: str) -> None:
        # A flag, since warnings.catch_warnings would act on every thread.
        if not self.quiet:
            warnings.warn(message, EcgbioWarning, stacklevel=3)

    def _probe_rows(self, X: Any) -> Rows:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(
                f"nobody is enrolled in this {type(self).__name__}: call fit first"
            )
        rows = self._rows(X, reset=False)
        width = rows.values.shape[1]
        if len(rows.values) and len(self._enrolled) and width != self.n_features_in_:
            raise InputError(
                f"X has {width} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input: probe with what was enrolled"
            )
        return rows

    def _thresholds(self, search: bool) -> float | Floats:
        if not len(self._enrolled):
            return np.nan
        thresholds = self.search_thresholds() if search else self.thresholds()
        if isinstance(thresholds, float):
            return thresholds
        if thresholds is None or np.shape(thresholds) not in ((), (1,), self._enrolled.shape):
            raise InputTypeError(
                f"the thresholds of {type(self).__name__} are {thresholds!r:.80}: return one "
                f"number, or one for each of the {len(self._enrolled)} people"
            )
        if not np.ndim(thresholds):
            return thresholds
        return self._pad_to_classes(np.broadcast_to(thresholds, self._enrolled.shape))

    def _pad_to_classes(self, values: Floats) -> Floats:
        """Widen one column per enrolled person to one per class, with NaN for the others."""
        if len(self._enrolled) == len(self.classes_):
            return values
        widened = np.full((*values.shape[:-1], len(self.classes_)), np.nan)
        widened[..., self._enrolled] = values
        return widened

    def _places(self, claimed: Any, n: int) -> Indices:
        """The column in ``classes_`` that each of ``n`` probes claims."""
        is_one = isinstance(claimed, str) or np.ndim(claimed) == 0
        claims = [claimed] * n if is_one else list(claimed)
        if len(claims) != n:
            raise InputError(f"{len(claims)} claims for {n} probes: give one name, or one for each")
        place_of = {label: place for place, label in enumerate(self.classes_.tolist())}
        if unknown := [claim for claim in claims if claim not in place_of]:
            known = ", ".join(map(str, self.classes_[:10]))
            more = ", ..." if len(place_of) > 10 else ""
            raise InputError(f"'{unknown[0]}' was never enrolled: claim one of {known}{more}")
        return np.array([place_of[claim] for claim in claims], dtype=np.intp)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "classes_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def far_per_person(far: float, people: int) -> float:
    """Give each person's FAR for a search whose own is ``far``: 1 - (1 - far)^(1 / people)."""
    return -math.expm1(math.log1p(-far) / people)


def off_diagonal(matrix: NDArray[Any]) -> NDArray[Any]:
    """Of people's results against each other, give those of the impostors."""
    return np.asarray(matrix[~np.eye(len(matrix), dtype=bool)])


def _as_labels(y: Any, n: int) -> NDArray[Any]:
    if y is None:
        raise InputError("fit requires y to be passed, but the target y is None: name each person")
    labels = np.asarray(column_or_1d(y, warn=True))
    if len(labels) != n:
        raise InputError(f"{len(labels)} labels for {n} recordings: give one for each")
    if labels.dtype.kind in "Uiu":  # names or numbers; checking them takes longer than enrolling
        return labels
    # One recording a person is normal here. scikit-learn warns of it, unless each label is doubled.
    check_classification_targets(np.tile(labels, 2))
    return labels


def _choose_reject_label(classes: NDArray[Any], given: Any) -> Any:
    label = given if given is not None else "unknown" if isinstance(classes[0], str) else -1
    if label in classes.tolist():
        raise InputError(
            f"{label!r} is somebody's label, and also the reject label: "
            "set the verifier's reject_label to something else"
        )
    return label


def _type_for_both(classes: NDArray[Any], label: Any) -> np.dtype[Any]:
    """A type that changes neither the names nor the reject label."""
    kinds = {classes.dtype.kind, np.asarray(label).dtype.kind}
    if classes.dtype != np.uint64 and (kinds == {"U"} or kinds <= set("iuf")):
        return np.result_type(classes, np.asarray(label))
    return np.dtype(object)

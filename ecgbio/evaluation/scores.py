"""The scores of a trial, and their error rates over all thresholds.

An attempt is accepted when its score reaches the threshold. A genuine attempt without a score is
rejected at every threshold. An impostor's is left out, so that it can't flatter the FAR.
"""

import math
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ecgbio.dsp import Floats, Indices, Mask
from ecgbio.errors import EcgbioWarning, InputError
from ecgbio.stages.verifiers.base import Verifier

if TYPE_CHECKING:
    from pandas import DataFrame

# The rule of three: n tries without an error show no more than that the rate is below 3 / n.
FEWEST_ERRORS = 3
FAR_SLACK = 1 + 1e-12  # a FAR that is over its cap only by rounding still meets it

NOBODY = -1


@dataclass(frozen=True, eq=False, repr=False)
class Curve:
    """FAR and TAR at every threshold. A rate without tries is NaN, as is all that needs it.

    Attributes
    ----------
    thresholds : ndarray of shape (points,)
        Falling; the first accepts nobody.
    far, tar : ndarray of shape (points,)
        Fractions.
    impostor_tries : float
    """

    thresholds: Floats
    far: Floats
    tar: Floats
    impostor_tries: float

    @property
    def frr(self) -> Floats:
        """One minus the TAR, shape (points,)."""
        return 1 - self.tar

    @property
    def eer(self) -> float:
        """The rate at which FAR equals FRR, on the straight line between neighbouring points."""
        gap = self.far - self.frr
        return math.nan if math.isnan(gap[0]) else float(np.interp(0, gap, self.far))

    @property
    def auc(self) -> float:
        """The chance that a genuine try outscores an impostor's; a tie counts half."""
        if math.isnan(self.far[0] + self.tar[0]):
            return math.nan
        return float(np.trapezoid(self.tar, self.far))

    def tar_at_far(self, far: float) -> float:
        """Give the best TAR of a threshold whose FAR is at most ``far``.

        Parameters
        ----------
        far : float
            A fraction. It warns if there are too few impostors' tries to show so small a FAR.
        """
        tar = best_tar(self, far)
        if self.impostor_tries and (caution := too_few_attempts(far, self.impostor_tries)):
            warnings.warn(caution, EcgbioWarning, stacklevel=2)
        return tar

    def to_frame(self) -> "DataFrame":
        """Give a pandas table of ``threshold``, ``far``, ``tar`` and ``frr``."""
        from pandas import DataFrame

        return DataFrame(
            {"threshold": self.thresholds, "far": self.far, "tar": self.tar, "frr": self.frr}
        )

    def __repr__(self) -> str:
        return f"<Curve: {len(self.thresholds):,} thresholds, EER {self.eer:.2%}>"


def error_curve(genuine: ArrayLike, impostor: ArrayLike) -> Curve:
    """Give the error rates of two sets of scores, over all thresholds.

    Parameters
    ----------
    genuine, impostor : array-like of shape (tries,)
        Higher is closer. NaN is a rejection among the genuine, and is left out of the impostors.

    Returns
    -------
    Curve

    Examples
    --------
    >>> error_curve(genuine=[0.9, 0.8, 0.7, 0.4], impostor=[0.5, 0.3, 0.2, 0.1]).eer
    0.25
    """
    genuines, impostors = (np.asarray(side, float).ravel() for side in (genuine, impostor))
    impostors = _sorted(impostors)
    return _curve_at(np.union1d(_sorted(genuines), impostors), genuines, impostors)


def outline_curve(genuine: Floats, impostor: Floats, between: int = 0) -> Curve:
    """Give the curve's corners alone, which is quick for millions of impostors' tries.

    Those lie at each genuine score, and at the next score above it. The curve is straight between
    them, so its figures are the same. For a plot against the threshold, ``between`` adds so many
    impostors' scores.
    """
    corners, impostors = _sorted(genuine), _sorted(impostor)
    if len(impostors):
        above = np.minimum(np.searchsorted(impostors, corners, side="right"), len(impostors) - 1)
        corners = np.concatenate([corners, impostors[above], impostors[:1]])
    if len(impostors) and between:
        spread = np.linspace(0, len(impostors) - 1, between).astype(np.intp)
        corners = np.concatenate([corners, impostors[spread]])
    return _curve_at(np.unique(corners), genuine, impostors)


def _sorted(scores: Floats) -> Floats:
    ordered = np.sort(scores)  # NaN sorts last
    return np.asarray(ordered[: np.searchsorted(ordered, np.nan)])


def _curve_at(thresholds: Floats, genuine: Floats, impostors: Floats) -> Curve:
    """Give the curve at these thresholds. They and ``impostors`` are sorted, and have no NaN."""

    def accepted(ordered: Floats, attempts: int) -> Floats:
        counts = len(ordered) - np.searchsorted(ordered, thresholds)[::-1]
        return np.asarray(np.concatenate([[0], counts]) / (attempts or math.nan))

    return Curve(
        np.concatenate([[np.inf], thresholds[::-1]]),
        accepted(impostors, len(impostors)),
        accepted(_sorted(genuine), len(genuine)),
        float(len(impostors)),
    )


def best_tar(curve: Curve, far: float) -> float:
    """``Curve.tar_at_far`` without its warning."""
    check_far_cap(far)
    if math.isnan(curve.far[0]):
        return 0.0 if curve.tar[-1] == 0 else math.nan
    return float(curve.tar[np.searchsorted(curve.far, far * FAR_SLACK, side="right") - 1])


def check_far_cap(far: float) -> None:
    """Refuse a cap on a curve's FAR that is no fraction. Unlike a verifier's, it may be 0 or 1."""
    if not 0 <= far <= 1:
        raise InputError(f"far is {far}: give a fraction, such as 0.01 for 1%")


def too_few_attempts(far: float, attempts: float) -> str | None:
    """Say so if ``attempts`` are too few to show a FAR."""
    if far * attempts >= FEWEST_ERRORS or far == 1:
        return None
    return (
        f"A FAR of {100 * far:.3g}% is too small for {attempts:,.0f} impostors' tries, which can't "
        f"show less than {100 * FEWEST_ERRORS / max(attempts, FEWEST_ERRORS):.3g}%."
    )


class Scores:
    """Each probe's score against each enrolled person, with the truth and the decisions.

    Parameters
    ----------
    matrix : array-like of shape (probes, people)
        As from ``ecgbio.match_scores``: higher is closer, NaN is no score.
    owners : array-like of shape (probes,)
        Whose each probe is. Somebody who isn't among ``people`` is an intruder.
    people : array-like of shape (people,)
    accepted : array-like of bool, shape (probes, people), optional
        The decision on each try. Without it, only the figures that need no threshold are known.
    accepted_in_search : array-like of bool, shape (probes, people), optional
        The same where everybody is tried at once, as by ``predict``. By default ``accepted``.
    failed_to_enrol : array-like, optional
        The people without a template.

    Examples
    --------
    >>> matrix = np.array([[0.9, 0.2], [0.6, 0.4]])
    >>> scores = Scores(matrix, ["ann", "bob"], ["ann", "bob"], accepted=matrix > 0.5)
    >>> scores.tar, scores.far
    (0.5, 0.5)
    """

    def __init__(
        self,
        matrix: ArrayLike,
        owners: ArrayLike,
        people: ArrayLike,
        accepted: ArrayLike | None = None,
        *,
        accepted_in_search: ArrayLike | None = None,
        failed_to_enrol: ArrayLike = (),
    ) -> None:
        self.matrix: Floats = np.asarray(matrix, dtype=np.float64)
        self.owners: NDArray[Any] = np.asarray(owners)
        self.people: NDArray[Any] = np.asarray(people)
        shape = (*self.owners.shape, *self.people.shape)
        if self.matrix.shape != shape or len(shape) != 2 or not self.people.size:
            raise InputError(
                f"scores of shape {self.matrix.shape} for {self.owners.size} probes and "
                f"{self.people.size} people: give a row per probe, and a column per person"
            )
        place = {person: i for i, person in enumerate(self.people.tolist())}
        if len(place) < len(self.people):
            raise InputError("somebody has two columns of scores: give each person once")
        self._columns = np.array([place.get(o, NOBODY) for o in self.owners.tolist()], np.intp)
        self.accepted = self._decisions(accepted)
        self.accepted_in_search = self._decisions(
            accepted if accepted_in_search is None else accepted_in_search
        )
        self.failed_to_enrol: NDArray[Any] = np.asarray(failed_to_enrol)

    @cached_property
    def is_genuine(self) -> Mask:
        """Which tries are an owner's, scored or not; shape (probes, people)."""
        return np.asarray(self._columns[:, None] == np.arange(len(self.people)))

    @cached_property
    def is_impostor(self) -> Mask:
        """Which tries are somebody else's, and have a score; shape (probes, people)."""
        return np.asarray(~self.is_genuine & ~np.isnan(self.matrix))

    @cached_property
    def curve(self) -> Curve:
        """FAR and TAR over all thresholds, with ``eer``, ``auc`` and ``tar_at_far``."""
        return error_curve(self.matrix[self.is_genuine], self.matrix[self.is_impostor])

    @property
    def tar(self) -> float:
        """The share of owners' tries that were accepted. One without a score was not."""
        return self._accepted_share(self.is_genuine)

    @property
    def far(self) -> float:
        """The share of impostors' scored tries that were accepted."""
        return self._accepted_share(self.is_impostor)

    @cached_property
    def ranks(self) -> Floats:
        """The owner's place in each enrolled person's probe, from 1.

        A tie counts against the owner, and the place is infinite where the owner has no score.
        """
        own = self.matrix[self.is_genuine]
        enrolled = self._columns != NOBODY
        bar = np.full(len(enrolled), np.nan)
        bar[enrolled] = own
        places = (self.matrix >= bar[:, None]).sum(axis=1)[enrolled]
        return np.where(np.isnan(own), np.inf, places)

    @cached_property
    def named(self) -> Indices:
        """The column that a search names for each probe: the best accepted one, else -1."""
        accepted = self.accepted_in_search
        if accepted is None:
            accepted = ~np.isnan(self.matrix)
        best = np.where(accepted, self.matrix, -np.inf).argmax(axis=1)
        return np.where(accepted.any(axis=1), best, NOBODY)

    def rank(self, k: int = 1) -> float:
        """Give the share of enrolled people's probes whose owner is among the best ``k``.

        Parameters
        ----------
        k : int, default 1
        """
        return float(np.mean(self.ranks <= k)) if len(self.ranks) else np.nan

    def eer_per_person(self) -> Floats:
        """Give the EER at each person's own threshold, shape (people,); NaN without tries."""
        columns = zip(self.matrix.T, self.is_genuine.T, strict=True)
        return np.array([outline_curve(column[own], column[~own]).eer for column, own in columns])

    def to_frame(self) -> "DataFrame":
        """Give a pandas table with one row per try.

        Its columns are ``probe`` (the row of ``matrix``), ``owner``, ``claimed``, ``genuine``,
        ``score`` and, if the decisions are known, ``accepted``.
        """
        from pandas import DataFrame

        probes, claims = np.indices(self.matrix.shape).reshape(2, -1)
        columns = {"genuine": self.is_genuine, "score": self.matrix, "accepted": self.accepted}
        return DataFrame(
            {"probe": probes, "owner": self.owners[probes], "claimed": self.people[claims]}
            | {name: values.ravel() for name, values in columns.items() if values is not None}
        )

    def __repr__(self) -> str:
        rates = (("TAR", self.tar), ("FAR", self.far))
        known = "".join(f", {name} {100 * rate:.3g}%" for name, rate in rates if not np.isnan(rate))
        return f"<Scores: {len(self.owners):,} probes against {len(self.people):,} people{known}>"

    def _accepted_share(self, attempts: Mask) -> float:
        return (
            float(self.accepted[attempts].mean())
            if self.accepted is not None and attempts.any()
            else np.nan
        )

    def _decisions(self, accepted: ArrayLike | None) -> Mask | None:
        if accepted is None:
            return None
        if np.shape(accepted) != self.matrix.shape:
            raise InputError(f"decisions of shape {np.shape(accepted)}: give one for each score")
        return np.asarray(np.asarray(accepted, dtype=bool) & ~np.isnan(self.matrix))


def decide(verifier: Verifier, matrix: Floats, owners: ArrayLike) -> Scores:
    """Add a fitted verifier's decisions to its scores."""
    return Scores(
        matrix,
        owners,
        verifier.classes_,
        verifier.accepts(matrix),
        accepted_in_search=verifier.accepts(matrix, search=True),
        failed_to_enrol=verifier.failed_to_enrol_,
    )

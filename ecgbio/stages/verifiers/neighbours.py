"""Verifiers that score by the distance to a person's nearest enrolled rows."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist
from sklearn.utils import gen_batches

from ecgbio.dsp import Floats, Mask
from ecgbio.dsp.arrays import unit_rows
from ecgbio.stages.parameters import (
    is_amount,
    refusal,
    require_amount,
    require_choice,
    require_count,
    require_flag,
)
from ecgbio.stages.verifiers.base import Verifier
from ecgbio.stages.verifiers.explanation import Explanation

METRICS = ("euclidean", "cityblock", "cosine")
DISTANCES_AT_ONCE = 1 << 22  # 32 MB
REMEDY = "enrol on more or longer recordings, or set the verifier's threshold"


class NearestNeighbourVerifier(Verifier):
    """Scores by the mean distance to a person's ``k`` nearest rows, negated.

    ``predict`` names the nearest person or nobody, never a farther one with a looser threshold.

    Parameters
    ----------
    metric : {"euclidean", "cityblock", "cosine"}, default "euclidean"
    k : int, default 1
        A person with fewer rows is scored by all of them.
    threshold : float, dict or None, default None
        The largest accepted distance: one for all, or ``{person: distance}``. It holds only for
        the features that it was measured on. None gives each person the largest distance between
        two rows of their own enrolment, which therefore needs several rows.
    coefficient : float, default 1
        A factor on every threshold.
    per_feature : bool, default False
        Divide each distance by the number of features.
    pool_probe : bool, default False
        Score the mean of a probe's rows, instead of taking the mean of their scores.
    reject_label : object, optional
        See ``Verifier``.

    Attributes
    ----------
    spreads_ : ndarray of shape (people,)
        Each enrolled person's largest own distance; NaN with one row, or with a ``threshold``.
    """

    def __init__(
        self,
        metric: str = "euclidean",
        k: int = 1,
        threshold: float | Mapping[Any, float] | None = None,
        coefficient: float = 1.0,
        per_feature: bool = False,
        pool_probe: bool = False,
        reject_label: Any = None,
    ) -> None:
        self.metric = metric
        self.k = k
        self.threshold = threshold
        self.coefficient = coefficient
        self.per_feature = per_feature
        self.pool_probe = pool_probe
        self.reject_label = reject_label

    def _check_parameters(self) -> None:
        require_choice(self, "metric", METRICS)
        require_count(self, "k")
        require_amount(self, "coefficient")
        require_flag(self, "per_feature", "pool_probe")
        given = self.threshold.values() if isinstance(self.threshold, Mapping) else [self.threshold]
        if self.threshold is not None and not all(map(is_amount, given)):
            raise refusal(self, "threshold", "a distance from zero, {person: distance}, or None")

    def fit(self, X: Any, y: ArrayLike) -> Self:
        super().fit(X, y)
        if len(self._enrolled) and np.isnan(thresholds := self.thresholds()).any():
            names = ", ".join(map(str, self.classes_[self._enrolled][np.isnan(thresholds)]))
            self._warn(f"no threshold for {names}, who will never be accepted: {REMEDY}")
        return self

    def enrol(self, people: list[Floats]) -> None:
        people = [self._prepared(rows) for rows in people]
        # People with equally many rows form one block, in which they are all scored at once.
        counts = np.array([len(rows) for rows in people])
        alike = (np.flatnonzero(counts == count) for count in np.unique(counts))
        self._blocks = [(places, np.concatenate([people[i] for i in places])) for places in alike]
        self.spreads_: Floats = np.array([self._spread(rows) for rows in people])

    def compare(self, rows: Floats) -> Floats:
        rows = self._prepared(rows)
        scores = np.empty((len(rows), len(self.spreads_)))
        for places, templates in self._blocks:
            for part in gen_batches(len(rows), max(1, DISTANCES_AT_ONCE // len(templates))):
                distances = self._distances(rows[part], templates)
                distances = distances.reshape(len(distances), len(places), -1)
                scores[part, places] = -np.sort(distances)[..., : self.k].mean(axis=-1)
        return scores

    def thresholds(self) -> float | Floats:
        self._check_parameters()
        if self.threshold is None:
            return -self.coefficient * self.spreads_
        if not isinstance(self.threshold, Mapping):
            return -self.coefficient * self.threshold
        people = self.classes_[self._enrolled].tolist()
        limits: Floats = np.array([self.threshold.get(name, np.nan) for name in people])
        return -self.coefficient * limits

    def match_scores(self, X: Any) -> Floats:
        if self.pool_probe:
            rows = self._probe_rows(X)
            X = rows.mean_per_recording(rows.values)
        return super().match_scores(X)

    def accepts(self, scores: Floats, *, search: bool = False) -> Mask:
        accepted = super().accepts(scores, search=search)
        if search:
            accepted &= scores >= np.fmax.reduce(scores, axis=-1, keepdims=True)
        return accepted

    def explain(self, X: Any, claimed: object) -> Explanation:
        outcome = super().explain(X, claimed)
        if outcome.reason is None and np.isnan(outcome.threshold):
            return replace(outcome, reason=f"no threshold: {claimed} has none; {REMEDY}")
        return outcome

    def _prepared(self, rows: Floats) -> Floats:
        return unit_rows(rows) if self.metric == "cosine" else rows

    def _distances(self, rows: Floats, templates: Floats) -> Floats:
        if self.metric == "cosine":
            distances = np.maximum(1 - rows @ templates.T, 0)
        else:
            distances = cdist(rows, templates, self.metric)
        return np.asarray(distances / rows.shape[1] if self.per_feature else distances)

    def _spread(self, rows: Floats) -> float:
        # It takes quadratic time, so only where it will be used.
        if len(rows) < 2 or self.threshold is not None:
            return np.nan
        parts = gen_batches(len(rows), max(1, DISTANCES_AT_ONCE // len(rows)))
        return float(np.max([self._distances(rows[part], rows).max() for part in parts]))

"""``closed_set``: a method as a plain classifier, for scikit-learn's tools that need one."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import softmax
from sklearn.base import BaseEstimator, ClassifierMixin, clone

from ecgbio.decisions import match_scores, split_model
from ecgbio.dsp import Floats

LOG_ODDS = 10.0  # of a perfect match against a typical impostor


def closed_set(model: Any) -> Any:
    """Give a classifier that always names somebody, and has ``predict_proba``.

    It serves in ``VotingClassifier``, and wherever else a reject label or a missing score would
    break. It names the closest person whoever probes, so it is no lock.

    Parameters
    ----------
    model : Pipeline
        If it is fitted, the classifier is ready. Its own ``fit`` enrols a copy.

    Returns
    -------
    classifier
        Its probabilities are a softmax of the scores, on the scale of the enrolled people's scores
        against each other, and are not calibrated. An unusable probe gives everybody the same, and
        ``predict`` then names the first enrolled person.

    Examples
    --------
    >>> import ecgbio
    >>> from sklearn.ensemble import VotingClassifier
    >>> ada, bo = (ecgbio.datasets.SimulatedPerson(seed) for seed in (1, 2))
    >>> methods = [(m, ecgbio.closed_set(ecgbio.make_pipeline(m))) for m in ("embedding", "acdct")]
    >>> vote = VotingClassifier(methods, voting="soft")
    >>> vote = vote.fit([ada.record(30), bo.record(30)], ["ada", "bo"])
    >>> vote.predict([bo.record(4, day=1)]).tolist()
    ['bo']
    """
    return ClosedSet(model)


class ClosedSet(ClassifierMixin, BaseEstimator):
    """The classifier that ``closed_set`` gives. The model's parameters are under ``model__``."""

    def __init__(self, model: Any) -> None:
        self.model = model

    def fit(self, X: Any, y: ArrayLike) -> Self:
        self.model_ = clone(self.model).fit(X, y)
        return self

    @property
    def classes_(self) -> NDArray[Any]:
        return split_model(self._fitted())[1].classes_

    def predict_proba(self, X: Any) -> Floats:
        scores, verifier = match_scores(self._fitted(), X), split_model(self._fitted())[1]
        _, span = verifier._scale()
        logits = np.where(np.isfinite(scores), LOG_ODDS * scores / span, -np.inf)
        has_template = ~np.isin(verifier.classes_, verifier.failed_to_enrol_)
        is_unscored = np.isinf(logits).all(axis=1)
        logits[is_unscored] = np.where(has_template | ~has_template.any(), 0, -np.inf)
        return np.asarray(softmax(logits, axis=1) if len(logits) else logits)

    def predict(self, X: Any) -> NDArray[Any]:
        return np.asarray(self.classes_[self.predict_proba(X).argmax(axis=1)])

    def _fitted(self) -> Any:
        return getattr(self, "model_", self.model)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "classes_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.allow_nan = False, True
        return tags

"""Ask a fitted pipeline for scores, decisions and their grounds."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import Pipeline

from ecgbio.dsp import Floats, Mask
from ecgbio.errors import InputTypeError
from ecgbio.recording import Recording
from ecgbio.stages.pretrained import check_steps
from ecgbio.stages.runner import active, flat_steps, run, trace
from ecgbio.stages.verifiers.base import Verifier
from ecgbio.stages.verifiers.explanation import Explanation


def match_scores(model: Any, probes: Sequence[Recording]) -> Floats:
    """Score each probe against each enrolled person.

    Parameters
    ----------
    model : Pipeline or GridSearchCV
        Fitted.
    probes : list of Recording

    Returns
    -------
    ndarray of shape (probes, people)
        In the order of ``model.classes_``. Higher is closer; NaN where there is no score.

    Examples
    --------
    >>> import ecgbio
    >>> ada, bo = (ecgbio.datasets.SimulatedPerson(seed) for seed in (1, 2))
    >>> model = ecgbio.make_pipeline().fit([ada.record(30), bo.record(30)], ["ada", "bo"])
    >>> scores = ecgbio.match_scores(model, [bo.record(4, day=1)])
    >>> model.classes_[scores.argmax(axis=1)].tolist()
    ['bo']
    """
    stages, verifier = split_model(model)
    rows = run(stages, probes, memory_of(model))
    return verifier.match_scores(rows) if len(rows) else np.empty((0, len(verifier.classes_)))


def verify(model: Any, probes: Sequence[Recording], claimed: ArrayLike) -> Mask:
    """Say whether each probe is the person whom it claims to be.

    Parameters
    ----------
    model : Pipeline or GridSearchCV
        Fitted.
    probes : list of Recording
    claimed : label, or array-like of shape (probes,)
        An enrolled person for each probe, or one for all. Any other name raises.

    Returns
    -------
    ndarray of bool, shape (probes,)
        False for an unusable probe.

    Examples
    --------
    >>> import ecgbio
    >>> ada, bo = (ecgbio.datasets.SimulatedPerson(seed) for seed in (1, 2))
    >>> model = ecgbio.make_pipeline().fit([ada.record(30), bo.record(30)], ["ada", "bo"])
    >>> ecgbio.verify(model, [ada.record(4, day=1), bo.record(4, day=1)], "ada").tolist()
    [True, False]
    """
    stages, verifier = split_model(model)
    rows = run(stages, probes, memory_of(model))
    return verifier.verify(rows, claimed) if len(rows) else np.empty(0, dtype=bool)


def explain(model: Any, probe: Recording, claimed: object) -> Explanation:
    """Say why one attempt is accepted or rejected.

    Parameters
    ----------
    model : Pipeline or GridSearchCV
        Fitted.
    probe : Recording
    claimed : label
        An enrolled person.

    Returns
    -------
    Explanation
        The reason that the probe is unusable, or its score and tests. Print it for a table.

    Examples
    --------
    >>> import ecgbio
    >>> ada, bo = (ecgbio.datasets.SimulatedPerson(seed) for seed in (1, 2))
    >>> model = ecgbio.make_pipeline().fit([ada.record(30), bo.record(30)], ["ada", "bo"])
    >>> print(ecgbio.explain(model, ada.record(1), "ada"))
    rejected as ada: too short: 1.0 s; record for at least 4 s
    """
    if isinstance(probe, list | tuple):
        raise InputTypeError("explain takes one probe, not a list: call it for each")
    stages, verifier = split_model(model)
    _, rows, reason = trace(stages, probe)
    explanation = verifier.explain(rows, claimed)
    return explanation if reason is None else replace(explanation, reason=reason, accepted=False)


def split_model(model: Any) -> tuple[list[Any], Verifier]:
    """Give a fitted model's transforming steps, in order, and its verifier."""
    if is_search(model):
        if not hasattr(model, "best_estimator_"):
            raise NotFittedError("the search has no best model: fit it first, with refit=True")
        return split_model(model.best_estimator_)
    steps = steps_of(model)
    check_steps(steps)
    *stages, verifier = (step for _, step in steps)
    if not isinstance(verifier, Verifier):
        raise InputTypeError(
            f"the model ends in {type(verifier).__name__}, which is no ecgbio.Verifier: "
            "make it with ecgbio.make_pipeline"
        )
    if not verifier.__sklearn_is_fitted__():
        raise NotFittedError("nobody is enrolled: call model.fit(recordings, people) first")
    return active(stages), verifier


def memory_of(model: Any) -> Any:
    """Give the ``memory`` of a pipeline, or of a search's best one; None if it has none."""
    return getattr(getattr(model, "best_estimator_", model), "memory", None)


def is_search(model: Any) -> bool:
    """Whether a model is a search over parameters, such as ``GridSearchCV``."""
    return hasattr(model, "refit") and hasattr(model, "cv")


def steps_of(model: Any) -> list[tuple[str, Any]]:
    """Give the named steps of a pipeline, of the one that a search tunes, or of a bare verifier."""
    if isinstance(model, Pipeline):
        return flat_steps(model.steps)
    return steps_of(model.estimator) if is_search(model) else [("verifier", model)]

"""Puts stages together as a scikit-learn Pipeline."""

import warnings
from collections.abc import Mapping
from copy import copy
from typing import Any, Self

import numpy as np
import sklearn.pipeline
from sklearn.base import is_classifier
from sklearn.utils.metaestimators import available_if

from ecgbio.errors import EcgbioWarning, InputError, InputTypeError
from ecgbio.registry import STEPS, registry, stage
from ecgbio.stages.adapters import ClassifierAdapter, TransformerAdapter
from ecgbio.stages.base import Extractor, is_recordings, takes_eeg
from ecgbio.stages.inputs import ArrayInput, as_recordings
from ecgbio.stages.pretrained import check_steps
from ecgbio.stages.runner import count_stateless, flat_steps, holds_training, run
from ecgbio.stages.seen import seen_by
from ecgbio.stages.verifiers.base import Verifier
from ecgbio.stages.weights import WeightsPath

DEFAULT_METHOD = "embedding"


class Pipeline(sklearn.pipeline.Pipeline):
    """scikit-learn's Pipeline, in which a step can be named, and weights are given once.

    It decides as scikit-learn's own Pipeline of the same steps does.

    Attributes
    ----------
    seen_in_training_ : set
        The enrolled people of whom a step's training saw a recording. Scorers warn of them.
    """

    steps: list[tuple[str, Any]]

    def set_params(self, **params: Any) -> Self:
        """As scikit-learn's, but a step may also be given by its registered name."""
        for step in params.keys() & self.named_steps.keys() & set(STEPS):
            if isinstance(params[step], str):
                params[step] = _resolve(step, params[step])
        check_steps([(step, params.get(step, estimator)) for step, estimator in self.steps])
        super().set_params(**params)
        keys = (f"{step}__weights" for step in weights_readers(self.named_steps))
        given = [params[key] for key in keys if key in params]
        if len(given) == 1:
            self.steps = with_weights(self, given[0]).steps
        return self

    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        """Enrol the people ``y``, one label per recording of ``X``."""
        share_weights(self)
        check_steps(self.steps)
        self._warn_of_lost_training(y)
        X = as_recordings([step for _, step in flat_steps(self.steps)], X)
        rest, rows = self._after_memory(X)
        if rest is None:
            super().fit(X, y, **params)
        else:
            first = len(self.steps) - len(rest.steps)
            self.steps[first:] = rest.fit(rows, y, **params).steps
            if isinstance(extractor := self.steps[first - 1][1], Extractor):
                extractor.n_features_out_ = np.shape(rows[0] if extractor.several_rows else rows)[1]
        self.seen_in_training_ = seen_by([step for _, step in flat_steps(self.steps)], X, y)
        return self

    @available_if(lambda self: hasattr(self.steps[-1][1], "predict"))  # type: ignore[untyped-decorator]
    def predict(self, X: Any, **params: Any) -> Any:
        """Give the best accepted person for each recording of ``X``, else the reject label."""
        check_steps(self.steps)
        rest, rows = self._after_memory(X)
        return super().predict(X, **params) if rest is None else rest.predict(rows, **params)

    @available_if(lambda self: hasattr(self.steps[-1][1], "score"))  # type: ignore[untyped-decorator]
    def score(self, X: Any, y: Any = None, sample_weight: Any = None, **params: Any) -> Any:
        """Give the share of the recordings ``X`` for which ``predict`` names ``y``."""
        check_steps(self.steps)
        rest, rows = self._after_memory(X)
        score = super().score if rest is None else rest.score
        return score(rows, y, sample_weight, **params)

    def _warn_of_lost_training(self, y: Any) -> None:
        """Warn where ``fit`` was taken for training, and is now called again to enrol others."""
        *before, (_, verifier) = flat_steps(self.steps)
        lost = [name for name, step in before if holds_training(step)]
        enrolled = getattr(verifier, "classes_", ())
        if lost and isinstance(verifier, Verifier) and set(np.ravel(y)).isdisjoint(enrolled):
            warnings.warn(
                f"fit discards the training of the {' and '.join(lost)}, which now learns from "
                "these people: to keep it, train with ecgbio.pretrain(model, background)",
                EcgbioWarning,
                stacklevel=3,
            )

    def _after_memory(self, X: Any) -> tuple[sklearn.pipeline.Pipeline | None, Any]:
        """Give the steps that ``memory`` can't stand in for, and their input; None without it."""
        if self.memory is None or not is_recordings(X):
            return None, X
        steps = [step for _, step in self.steps[:-1]]
        count = count_stateless(steps)
        rest = sklearn.pipeline.Pipeline(self.steps[count:], verbose=self.verbose)
        return rest, run(steps[:count], X, self.memory)


def make_pipeline(
    method: str = DEFAULT_METHOD,
    *,
    weights: WeightsPath = None,
    transformer: Any = None,
    memory: Any = None,
    fs: float | None = None,
    **steps: Any,
) -> sklearn.pipeline.Pipeline:
    """Make a method's pipeline, ready for ``fit(recordings, people)``.

    Parameters
    ----------
    method : str, default "embedding"
        A method that ``ecgbio plugins`` lists.
    weights : path, optional
        For "embedding" or "two-lead": a file from ``ecgbio train``, in place of the shipped
        weights. It goes to the extractor and, for its calibration, to the verifier. An estimator
        of yours that lacks the file is replaced by a copy that has it.
    transformer : estimator, optional
        A scikit-learn transformer, such as ``PCA(20)``, to go between the extractor and the
        verifier. It becomes the step "transformer", inside a ``TransformerAdapter``. It changes
        the scale of the scores, so the verifier's default threshold no longer holds.
    memory : str or joblib.Memory, optional
        A folder in which to keep the beats and features of the recordings, so that a search finds
        them once. It holds people's ECGs: delete it afterwards.
    fs : float, optional
        The rate in Hz of bare samples, in mV. ``X`` may then be an array of shape (recordings,
        samples), which a first step, "input", takes. Paths and wfdb's records need no rate.
    **steps : str or estimator
        Replacements for ``demodulator``, ``filter``, ``detector``, ``quality``, ``normalizer``,
        ``extractor`` or ``verifier``: a registered name, an estimator, or "passthrough". A
        scikit-learn classifier as the verifier, such as ``SVC()``, gets a ``ClassifierAdapter``.

    Returns
    -------
    sklearn.pipeline.Pipeline
        Its ``set_params`` also takes a step by name, so a grid can be
        ``{"detector": ["robust", "sleepecg"]}``.

    Examples
    --------
    >>> import ecgbio
    >>> ada, bo = (ecgbio.datasets.SimulatedPerson(seed) for seed in (1, 2))
    >>> model = ecgbio.make_pipeline().fit([ada.record(30), bo.record(30)], ["ada", "bo"])
    >>> model.predict([bo.record(4, day=1)]).tolist()
    ['bo']
    >>> ecgbio.make_pipeline("arteaga2016", detector="robust")["detector"]
    RobustDetector()
    """
    pipeline = registry().create("method", method)
    if not isinstance(pipeline, sklearn.pipeline.Pipeline):
        raise InputTypeError(
            f"the method {method} gave {type(pipeline).__name__}: its plugin must give a Pipeline"
        )
    if type(pipeline) is sklearn.pipeline.Pipeline:  # a plugin's gets the same habits as ours
        pipeline = Pipeline(**pipeline.get_params(deep=False))
    if unknown := sorted(steps.keys() - pipeline.named_steps.keys()):
        raise InputTypeError(
            f"{method} has no step {unknown[0]!r}: choose from {', '.join(pipeline.named_steps)}; "
            "set a stage's parameters with set_params"
        )
    pipeline.steps = [
        (step, _resolve(step, steps[step]) if step in steps else estimator)
        for step, estimator in pipeline.steps
    ]
    if transformer is not None:
        pipeline.steps.insert(-1, ("transformer", _resolve("transformer", transformer)))
    if weights is not None:
        if "extractor" not in weights_readers(pipeline.named_steps):
            raise InputError(f"{method} has no weights: leave them out, or use 'embedding'")
        pipeline = with_weights(pipeline, weights, only="extractor")
    if fs is not None:
        pipeline.steps.insert(0, ("input", ArrayInput(fs, kind_of(pipeline))))
    if memory is not None:
        pipeline.memory = memory
    share_weights(pipeline)
    check_steps(pipeline.steps)
    return pipeline


def compose(**steps: Any) -> Pipeline:
    """Make a pipeline of all seven steps; one that isn't given is "passthrough"."""
    return Pipeline([(step, _resolve(step, steps.get(step, "passthrough"))) for step in STEPS])


def with_weights(
    model: sklearn.pipeline.Pipeline, weights: WeightsPath, only: str | None = None
) -> sklearn.pipeline.Pipeline:
    """Give a pipeline in which the steps that read a file of weights, or ``only`` one, have this.

    A step that had another is copied, since it may be the caller's own estimator.
    """
    copies = {
        step: copy(estimator).set_params(weights=weights)
        for step, estimator in weights_readers(model.named_steps).items()
        if only in (None, step) and estimator.weights != weights
    }
    model = copy(model)
    model.steps = [(step, copies.get(step, estimator)) for step, estimator in model.steps]
    return model


def share_weights(model: sklearn.pipeline.Pipeline) -> None:
    """Give the steps that have no file of weights the file of the others, or refuse two files."""
    readers = weights_readers(model.named_steps)
    given = {step: one for step, one in readers.items() if one.weights is not None}
    if len(given) > 1 and len({one.weights_id() for one in given.values()}) > 1:
        files = " but ".join(f"the {step} has {one.weights}" for step, one in given.items())
        raise InputError(
            f"the steps have different weights, since {files}: give one file, as in "
            "make_pipeline(weights=...)"
        )
    for step in readers.keys() - given.keys() if given else ():
        model.steps = with_weights(model, next(iter(given.values())).weights, only=step).steps


def kind_of(model: sklearn.pipeline.Pipeline) -> str:
    """Whether a method is for "ecg" or "eeg"."""
    return "eeg" if any(takes_eeg(step) for _, step in flat_steps(model.steps)) else "ecg"


def leads_of(model: sklearn.pipeline.Pipeline) -> tuple[str, ...] | None:
    """The leads to read for a method that needs certain ones; None if any one lead will do."""
    needed = (getattr(estimator, "lead_names", None) for _, estimator in flat_steps(model.steps))
    return next(filter(None, needed), None)


def weights_readers(steps: Mapping[str, Any]) -> dict[str, Any]:
    """The steps that read a file of weights. Other estimators' ``weights`` mean other things."""
    return {step: one for step, one in steps.items() if hasattr(one, "weights_id")}


def _resolve(step: str, choice: Any) -> Any:
    if isinstance(choice, type):
        raise InputTypeError(f"{step} is a class: pass an instance, {choice.__name__}()")
    if choice is None or choice == "passthrough":
        return choice
    if step == "transformer":
        return choice if isinstance(choice, TransformerAdapter) else TransformerAdapter(choice)
    if isinstance(choice, str):
        return stage(step, choice)
    if step == "verifier" and _is_plain_classifier(choice):
        return ClassifierAdapter(choice)
    if step == "extractor" and type(choice).__module__.startswith("sklearn.decomposition"):
        raise InputTypeError(
            f"{type(choice).__name__} takes rows of features, not beats: "
            "pass it as transformer=, after an extractor such as 'beat-samples'"
        )
    return choice


def _is_plain_classifier(choice: Any) -> bool:
    if isinstance(choice, sklearn.pipeline.Pipeline):
        return _is_plain_classifier(choice[-1])
    return hasattr(choice, "fit") and not isinstance(choice, Verifier) and is_classifier(choice)

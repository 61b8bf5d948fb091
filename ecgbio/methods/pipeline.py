"""Puts stages together as a scikit-learn Pipeline."""

from typing import Any

from sklearn.pipeline import Pipeline

from ecgbio.errors import InputTypeError
from ecgbio.registry import STEPS, registry, stage

DEFAULT_METHOD = "arteaga2016"


def make_pipeline(method: str = DEFAULT_METHOD, **steps: Any) -> Pipeline:
    """Make a method's pipeline, ready for ``fit(recordings, people)``.

    Parameters
    ----------
    method : str, default "embedding"
        A method that ``ecgbio plugins`` lists.
    **steps : str or estimator
        Replacements for ``demodulator``, ``filter``, ``detector``, ``quality``, ``normalizer``,
        ``extractor`` or ``verifier``: a registered name, an estimator, or "passthrough".

    Returns
    -------
    sklearn.pipeline.Pipeline
    """
    pipeline = registry().create("method", method)
    if unknown := sorted(steps.keys() - pipeline.named_steps.keys()):
        raise InputTypeError(
            f"{method} has no step {unknown[0]!r}: choose from {', '.join(pipeline.named_steps)}; "
            "set a stage's parameters with set_params"
        )
    pipeline.steps = [
        (step, _resolve(step, steps[step]) if step in steps else estimator)
        for step, estimator in pipeline.steps
    ]
    return pipeline


def compose(**steps: Any) -> Pipeline:
    """Make a pipeline of all seven steps; one that isn't given is "passthrough"."""
    return Pipeline([(step, _resolve(step, steps.get(step, "passthrough"))) for step in STEPS])


def _resolve(step: str, choice: Any) -> Any:
    if isinstance(choice, type):
        raise InputTypeError(f"{step} is a class: pass an instance, {choice.__name__}()")
    return stage(step, choice) if isinstance(choice, str) and choice != "passthrough" else choice

"""The one way in which recordings go through stages, with a pipeline's ``memory`` or without.

scikit-learn's own memory caches only ``fit``, and hashes each step's input again, which costs more
than these stages do. Here the recordings are hashed once, and the probes are remembered too.
"""

import hashlib
import os
import pickle
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from importlib.metadata import version
from itertools import takewhile
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags
from sklearn.utils.validation import check_memory

from ecgbio.recording import Delineation, Recording, Unusable
from ecgbio.stages.base import Extractor, Stage, is_recordings

_about = attrgetter("fs", "kind", "unit", "channels", "placement")


class Trace(NamedTuple):
    """One recording's way through some stages."""

    items: list[Any]  # what each stage made of it; features are a row, or a matrix of rows
    batch: Any  # the last stage's result as a batch of one, which a verifier takes
    reason: str | None  # why it became unusable, if it did

    def last(self, kind: type) -> Any:
        """Give the last item of a type, such as ``Delineation``; None if there is none."""
        return next((item for item in reversed(self.items) if isinstance(item, kind)), None)


def active(steps: Iterable[Any]) -> list[Any]:
    """Give the steps that do something, which leaves out "passthrough"."""
    return [step for step in steps if step is not None and not isinstance(step, str)]


def flat_steps(steps: Iterable[tuple[str, Any]]) -> list[tuple[str, Any]]:
    """Give named steps, with each pipeline among them replaced by its own steps."""
    flat = []
    for name, step in steps:
        flat += flat_steps(step.steps) if isinstance(step, Pipeline) else [(name, step)]
    return flat


def run(steps: Sequence[Any], batch: Any, memory: Any = None) -> Any:
    """Take a batch through transforming steps, or give what ``memory`` kept of an earlier run."""
    stages = active(steps)
    if memory is not None and is_recordings(batch):
        count = count_stateless(stages)
        stages, batch = stages[count:], _remembered(stages[:count], batch, memory)
    for stage in stages:
        batch = stage.transform(batch)
    return batch


def trace(steps: Sequence[Any], item: Any) -> Trace:
    """Take one recording through transforming steps, and keep what each makes of it."""
    items, batch, reason = [], [item], getattr(item, "reason", None)
    for stage in active(steps):
        given, batch = batch, run([stage], batch)
        outcome = batch[0] if isinstance(batch, list) else np.asarray(batch)[0]
        items.append(outcome)
        if reason is None and is_extractor(stage) and np.isnan(np.asarray(outcome)).all():
            outcome = stage.outcomes(given)[0]  # a row of NaN has lost its reason
        if reason is None and isinstance(outcome, Unusable):
            reason = outcome.reason
    return Trace(items, batch, reason)


def is_extractor(step: Any) -> bool:
    """Whether a step gives rows of features. Unlike ``isinstance``, it knows a pretrained one."""
    return hasattr(step, "several_rows")


def learns(step: Any) -> bool:
    """Whether a step before the verifier has a ``fit`` of its own that still changes it."""
    if not active([step]) or _is_frozen(step) or isinstance(step, FrozenEstimator):
        return False
    if isinstance(step, Stage):
        return _has_own_fit(step) or _has_own_fit_transform(step)
    return not hasattr(step, "__sklearn_tags__") or bool(get_tags(step).requires_fit)


def trained_copy(step: Any, X: Any, y: Any) -> Any:
    """Give a copy of a step that has learnt from ``X``."""
    step = clone(step)
    if not isinstance(step, Stage):
        step.fit(X, y)
    elif _has_own_fit_transform(step) and not _has_own_fit(step):
        step.fit_transform(X, y)
    else:
        step._checked_fit(X, y)
    return step


def _has_own_fit(stage: Stage) -> bool:
    return type(stage).fit not in (Stage.fit, Extractor.fit)


def _has_own_fit_transform(stage: Stage) -> bool:
    """A pipeline calls this in place of ``fit``, so a stage may learn in it."""
    return type(stage).fit_transform not in (Stage.fit_transform, TransformerMixin.fit_transform)


def holds_training(step: Any) -> bool:
    """Whether a step learns, and has an attribute that a fresh copy lacks, however deep."""

    def attributes(model: Any) -> set[tuple[str, str]]:
        parts = {"": model} | model.get_params(deep=True)
        estimators = {path: one for path, one in parts.items() if isinstance(one, BaseEstimator)}
        return {
            (path, name)
            for path, one in estimators.items()
            for name, value in vars(one).items()
            if value is not None
        }

    return learns(step) and bool(attributes(step) - attributes(clone(step)))


def fingerprint_of(step: Any) -> str | None:
    """Give the text that changes with a step's training; None if the step declares none."""
    return step.fingerprint() if hasattr(step, "fingerprint") else None


def count_stateless(steps: Sequence[Any]) -> int:
    """Count the leading stages that learn nothing, so that their results depend on X alone."""

    def is_stateless(step: Any) -> bool:
        is_known = isinstance(step, Stage) or _is_frozen(step) or not active([step])
        return is_known and not learns(step)

    return len(list(takewhile(is_stateless, steps)))


def _is_frozen(step: Any) -> bool:
    """Whether a step came from ``pretrain``."""
    return getattr(step, "frozen", None) is True and hasattr(step, "model_id")


def _remembered(stages: Sequence[Stage], X: Any, memory: Any) -> Any:
    """Take ``X`` through stateless stages, or give what they made of it before.

    The beats are kept as well as the result, for a search over the steps after the detector.
    """
    recall = check_memory(os.fspath(memory) if isinstance(memory, os.PathLike) else memory).cache(
        _recall, ignore=["compute"]
    )
    contents = _release() + _digest(X)
    takes = [getattr(stage, "takes", None) for stage in stages]
    to_beats = takes.index(Delineation) if Delineation in takes else 0  # so many stages find them

    def through(count: int) -> Any:
        start = to_beats if to_beats < count else 0

        def compute() -> bytes:
            batch = run(stages[start:count], through(start) if start else X)
            # joblib pickles in Python, which is slow for thousands of small arrays.
            return pickle.dumps(batch, pickle.HIGHEST_PROTOCOL)

        recipe = pickle.dumps([_describe(stage) for stage in stages[:count]])
        return pickle.loads(recall(contents + hashlib.sha256(recipe).hexdigest(), compute))

    return through(len(stages))


@cache
def _release() -> str:
    """Part of each key, since the folder outlasts an upgrade that changes what a stage gives."""
    return version("ecgbio")


def _recall(key: str, compute: Callable[[], bytes]) -> bytes:
    """joblib caches this function by ``key`` alone, and so calls ``compute`` only for a new one."""
    return compute()


def _describe(stage: Stage) -> tuple[Any, ...]:
    """All that decides a stage's results. A file of weights may change under the same name."""
    weights = fingerprint_of(stage)
    if _is_frozen(stage):
        return weights, getattr(stage, "_sklearn_output_config", None)
    settings = {name: value for name, value in vars(stage).items() if not name.endswith("_")}
    return type(stage).__module__, type(stage).__qualname__, settings, weights


def _digest(recordings: Sequence[Recording]) -> str:
    digest, facts = hashlib.sha256(), []
    for given in recordings:
        for part in (given,) if given.unfiltered is given else (given, given.unfiltered):
            samples = np.ascontiguousarray(part.samples)
            digest.update(samples.data)
            facts.append((samples.shape, samples.dtype.char, part is given, *_about(part)))
    digest.update(repr(facts).encode())
    return digest.hexdigest()

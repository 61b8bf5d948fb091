"""A stage under test, with the stages that feed it."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from inspect import isfunction
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from ecgbio.dsp.arrays import is_close
from ecgbio.errors import EcgbioWarning, InputTypeError
from ecgbio.pipeline import kind_of, leads_of, make_pipeline
from ecgbio.pretraining import pretrain, usable_only, why_not
from ecgbio.recording import Beats, Delineation, Recording, Unusable
from ecgbio.registry import BUILT_IN, registry
from ecgbio.stages.base import Stage
from ecgbio.stages.runner import active, learns, run, trained_copy
from ecgbio.testing import signals

# Tried first, so that new weights can't change the verdict on a plugin.
PLAIN_HOSTS = ("arteaga2016", "carreiras2014")


@dataclass(frozen=True)
class Harness:
    """Gives a stage what it would get in a pipeline. A whole method has no stages before it."""

    step: str
    stage: Any
    kind: str
    before: Sequence[Any] = ()

    def feed(self, recordings: Sequence[Recording | Unusable]) -> Any:
        """Take recordings as far as the stage."""
        return run(self.before, list(recordings))

    def probes(self) -> Any:
        """The stage's input for one clean recording of each person."""
        return self.feed(signals.probes(self.kind))

    @cached_property
    def fitted(self) -> Any:
        """A copy of the stage, trained on the background or with everybody enrolled."""
        return trained_copy(self.stage, *self.fit_arguments())

    def fit_arguments(self) -> tuple[Any, Any]:
        """What the stage's ``fit`` gets. In training, as in ``pretrain``, all of it is usable."""
        if self.step in ("verifier", "method") or not learns(self.stage):
            return self.feed(signals.enrolment(self.kind)), signals.ENROLLED
        background = signals.background(self.kind).windows(signals.PROBE_SECONDS)
        return usable_only(self.feed(background.recordings), background.people)

    def run(self, recordings: Sequence[Recording | Unusable]) -> Any:
        """The stage's results for these recordings."""
        return self.fitted.transform(self.feed(recordings))


HarnessCheck = Callable[[Harness], None]


def checks_among(names: dict[str, Any]) -> list[HarnessCheck]:
    """Give the public functions that a module defines, in order, from its ``globals()``."""
    own = (f for f in names.values() if isfunction(f) and f.__module__ == names["__name__"])
    return [function for function in own if not function.__name__.startswith("_")]


def harness_for(step: str, stage: Any, method: str | None) -> Harness:
    """Put a stage into ``method``, its own built-in one, or the first whose output it can use."""
    built_in = [n for n, e in registry().entries("method").items() if e.provider == BUILT_IN]
    # Most stages that learn take the beats' waveforms, which only the second plain host gives.
    plain = PLAIN_HOSTS[::-1] if step == "extractor" and learns(stage) else PLAIN_HOSTS
    names = [method] if method else dict.fromkeys([*plain, *built_in])
    hosts = [make_pipeline(name) for name in names]
    hosts.sort(key=lambda host: not isinstance(stage, type(host.named_steps.get(step))))
    if method:
        hosts = [pretrained_if_it_learns(hosts[0], before=step)]
    harnesses = [_harness_in(host, step, stage) for host in hosts]
    return next((harness for harness in harnesses if _suits(harness)), harnesses[0])


def pretrained_if_it_learns(pipeline: Pipeline, before: str | None = None) -> Pipeline:
    """Give a method as it would be used: pretrained, if a ``Stage`` ``before`` that step learns."""
    steps = pipeline.steps[: list(pipeline.named_steps).index(before) if before else -1]
    if why_not(pipeline) or not any(isinstance(s, Stage) and learns(s) for _, s in steps):
        return pipeline
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EcgbioWarning)  # that so few people show no low FAR
        background = signals.background(kind_taken(pipeline))
        return pretrain(pipeline, background, probe_seconds=signals.PROBE_SECONDS)


def kind_taken(pipeline: Pipeline) -> str:
    """Whether a method is for "ecg", "two-lead" or "eeg"."""
    return "two-lead" if leads_of(pipeline) else kind_of(pipeline)


def _harness_in(host: Pipeline, step: str, stage: Any) -> Harness:
    earlier = host.steps[: list(host.named_steps).index(step)]
    # Without the quality check, so that bad signals reach the stage.
    before = active(estimator for name, estimator in earlier if name != "quality")
    return Harness(step, stage, "audio" if step == "demodulator" else kind_taken(host), before)


def _suits(harness: Harness) -> bool:
    try:
        return harness.fitted is not None
    except InputTypeError:
        return False
    except Exception:
        return True  # the stage's own fault, which the checks will name


def require(holds: object, otherwise: str) -> None:
    """Fail a check. Unlike ``assert``, it survives ``python -O``."""
    if not holds:
        raise AssertionError(otherwise)


def raises(error: Any, call: Callable[..., object], *arguments: object) -> bool:
    """Whether the call raises ``error``."""
    try:
        call(*arguments)
    except error:
        return True
    return False


def same(a: Any, b: Any) -> bool:
    """Whether two results, or batches of them, are equal but for single-precision rounding."""
    if isinstance(a, Recording):
        return isinstance(b, Recording) and a.fs == b.fs and same(a.samples, b.samples)
    if isinstance(a, Delineation):
        return isinstance(b, Delineation) and same([a.recording, a.points], [b.recording, b.points])
    if isinstance(a, Beats):
        names = [field.name for field in fields(Beats)]
        return isinstance(b, Beats) and all(same(getattr(a, n), getattr(b, n)) for n in names)
    if isinstance(a, list):
        return isinstance(b, list | np.ndarray) and len(a) == len(b) and all(map(same, a, b))
    if isinstance(a, np.ndarray):
        return is_close(a, b)
    return bool(a == b)

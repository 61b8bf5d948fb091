"""What ``ecgbio evaluate`` does: every method on every trial, at every length."""

import ast
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from operator import itemgetter
from typing import Any

from joblib import parallel_config
from sklearn.pipeline import Pipeline

from ecgbio.datasets.dataset import Dataset
from ecgbio.datasets.public import PUBLIC
from ecgbio.errors import EcgbioWarning, InputError
from ecgbio.evaluation.figures import FARS, Progress
from ecgbio.evaluation.leakage import SeenInTrainingWarning, without_seen
from ecgbio.evaluation.report import Description, describe
from ecgbio.evaluation.run import Result, evaluate
from ecgbio.evaluation.trials import (
    EmptyTrialError,
    Trial,
    default_trials,
    load_for_trials,
    make_trial,
)
from ecgbio.pipeline import DEFAULT_METHOD, leads_of, make_pipeline
from ecgbio.registry import STEPS
from ecgbio.stages.embedding import METHODS
from ecgbio.stages.weights import load_weights

DEFAULT_EEG_METHOD = "eeg-spectrum"
OWN_LENGTH: Sequence[float | None] = [None]
DASK_TIMEOUT = 10  # seconds


@dataclass(frozen=True)
class Study:
    """The choices of one run. An empty sequence stands for the default."""

    dataset: str
    data: str | None = None
    methods: Sequence[str] = ()
    settings: Sequence[str] = ()
    weights: str | None = None
    trials: Sequence[str] = ()
    enrol_seconds: Sequence[float] = ()
    probe_seconds: Sequence[float] = ()
    fars: Sequence[float] = ()
    fold: int | None = None
    unseen: bool = False
    intruders: int | None = None
    shuffle: bool = False
    seed: int = 0
    reading: dict[str, Any] = field(default_factory=dict)

    def run(self, progress: Progress) -> tuple[list[Result], list[Description]]:
        """Give each result and its figures. ``progress`` is told what is being measured."""
        progress(f"Loading {self.dataset}")
        plan, results, descriptions = self._plan(), [], []
        for number, (method, model, trial) in enumerate(plan, start=1):
            tell = partial(_tell, progress, f"{number} of {len(plan)}, {method} on {trial.name}")
            # Each description has that caution.
            with warnings.catch_warnings(action="ignore", category=SeenInTrainingWarning):
                results.append(evaluate(model, trial, name=method, progress=tell))
            descriptions.append(describe(results[-1], self.fars or FARS, self.seed, tell))
        return results, descriptions

    def _plan(self) -> list[tuple[str, Pipeline, Trial]]:
        """Load the data, and give each method's name and model with each of its trials."""
        is_eeg = self.dataset in PUBLIC and PUBLIC[self.dataset].kinds[0] == "eeg"
        methods = self.methods or [DEFAULT_EEG_METHOD if is_eeg else DEFAULT_METHOD]
        changes = f" with {', '.join(self.settings)}" if self.settings else ""
        models = {method + changes: _configure(method, self.settings) for method in methods}
        if self.weights is not None:
            self._give_weights(models)
        signals = {name: (_kind(model), leads_of(model)) for name, model in models.items()}
        several_leads = any(leads for _, leads in signals.values())
        trials = {
            (kind, leads): self._trials(self._load(kind, leads, several_leads), [*models.values()])
            for kind, leads in dict.fromkeys(signals.values())
        }
        # Methods for one kind of signal stand together in each trial, whichever leads they take.
        kinds = [kind for kind, _ in trials]
        runs = [
            (kinds.index(signals[name][0]), number, (name, model, trial))
            for name, model in models.items()
            for number, trial in enumerate(trials[signals[name]])
        ]
        return [run for *_, run in sorted(runs, key=itemgetter(0, 1))]

    def _give_weights(self, models: dict[str, Pipeline]) -> None:
        """Give the weights to each method that they fit: one with weights, for as many leads."""
        leads = load_weights(self.weights).leads
        fitting = [
            model
            for model in models.values()
            if hasattr(extractor := model.named_steps.get("extractor"), "weights_id")
            and getattr(extractor, "leads", 1) == leads
        ]
        if not fitting:
            raise InputError(
                f"{self.weights} is for {METHODS[leads]}, not for {' or '.join(models)}: "
                f"add --method {METHODS[leads]}, or leave out --weights"
            )
        for model in fitting:
            model.set_params(extractor__weights=self.weights)

    def _load(self, kind: str, leads: Sequence[str] | None, several_leads: bool) -> Dataset:
        """Load the signal that a method takes.

        Where a method takes several leads, ``--channel A,B`` says which channels those are, and
        the one-lead methods beside it take the first.
        """
        channel = self.reading.get("channel")
        named = channel.split(",") if channel and several_leads and kind == "ecg" else []
        if leads:
            channel = named if len(named) > 1 else list(leads)
        elif named:
            channel = named[0]
        reading = self.reading | {"channel": channel}
        return load_for_trials(self.dataset, self.data, kind=kind, **reading)

    def _trials(self, data: Dataset, models: list[Pipeline]) -> list[Trial]:
        trials, failures = [], []
        names = self.trials or default_trials(data)
        enrols, probes = self.enrol_seconds or OWN_LENGTH, self.probe_seconds or OWN_LENGTH
        for name, enrol, probe in dict.fromkeys(product(names, enrols, probes)):
            try:
                trial = make_trial(data, name, enrol_seconds=enrol, probe_seconds=probe)
            except EmptyTrialError as error:
                failures.append(error)
            else:
                trials.append(self._vary(trial, models))
        # A partial copy may lack one of the default trials, but not one that was asked for.
        if failures and (self.trials or not trials):
            raise failures[0]
        for failure in failures:
            warnings.warn(str(failure), EcgbioWarning, stacklevel=2)
        return trials

    def _vary(self, trial: Trial, models: list[Pipeline]) -> Trial:
        if self.fold is not None:
            trial = trial.fold(self.fold)[1]
        if self.unseen:  # by any of the methods, so that all have the same people
            trial = without_seen(models, trial)
        if self.intruders:
            trial = trial.with_intruders(self.intruders, self.seed)
        return trial.shuffled(self.seed) if self.shuffle else trial


@contextmanager
def workers(jobs: int | None, dask: str | None) -> Iterator[None]:
    """Let joblib use so many processes, or the Dask cluster whose scheduler is at ``dask``."""
    if jobs == 0:
        raise InputError("--jobs is 0: give a number of processes, or -1 for one per core")
    if dask is None:
        with parallel_config(n_jobs=jobs):
            yield
        return
    if not dask.strip():
        raise InputError("--dask is empty: give the scheduler's address, as tcp://HOST:8786")
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("--dask needs Dask: pip install 'dask[distributed]'") from error
    try:
        client = Client(dask, timeout=DASK_TIMEOUT)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at '{dask}': start one, and give its address"
        ) from error
    with client, parallel_config(backend="dask", n_jobs=jobs or -1):
        yield


def _configure(method: str, settings: Sequence[str]) -> Pipeline:
    pairs = {name: value for name, _, value in (setting.partition("=") for setting in settings)}
    steps: dict[str, Any] = {name: pairs.pop(name) for name in STEPS if name in pairs}
    model = make_pipeline(method, **steps)
    known = [name for name in model.get_params() if "__" in name]
    for name, value in pairs.items():
        if name not in known or not value:
            raise InputError(
                f"can't set '{name}' of {method}: write STEP=NAME, or PARAMETER=VALUE with one of "
                + ", ".join(known)
            )
        try:
            parsed = ast.literal_eval(value)
        except (ValueError, SyntaxError):
            parsed = value
        model.set_params(**{name: parsed})
    return model


def _tell(progress: Progress, run: str, step: str) -> None:
    progress(f"{run}: {step}")


def _kind(model: Pipeline) -> str:
    """The kind of signal that a method is for."""
    kinds = (getattr(step, "kinds", ()) for _, step in model.steps)
    return "eeg" if any("eeg" in own and "ecg" not in own for own in kinds) else "ecg"

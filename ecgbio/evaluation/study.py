"""What the commands do with methods and data sets that are given by name.

``ecgbio evaluate`` runs every method on every trial of every set, at every length.
``ecgbio train`` pretrains one method.
"""

import ast
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from joblib import parallel_config
from sklearn.pipeline import Pipeline

from ecgbio.datasets.dataset import Dataset
from ecgbio.datasets.loading import NoSuchSignalError, is_registered
from ecgbio.datasets.public import PUBLIC
from ecgbio.errors import EcgbioWarning, InputError
from ecgbio.evaluation.figures import FARS, Progress
from ecgbio.evaluation.leakage import warn_of_discarded_training, without_seen
from ecgbio.evaluation.protocols import (
    default_trials,
    load_for_trials,
    protocols_of,
    without_test_people,
)
from ecgbio.evaluation.report import Description, describe
from ecgbio.evaluation.run import (
    CrossValidation,
    Result,
    can_pretrain,
    prefixed,
    probe_seconds,
    run_trial,
)
from ecgbio.evaluation.trials import EmptyTrialError, Trial, make_trial
from ecgbio.pipeline import DEFAULT_METHOD, kind_of, leads_of, make_pipeline
from ecgbio.pretraining import is_pretrained, pretrain_quietly, why_not
from ecgbio.registry import STEPS
from ecgbio.saving.file import is_saved, load
from ecgbio.stages.embedding import METHODS
from ecgbio.stages.parameters import check_far
from ecgbio.stages.weights import load_weights

DEFAULT_EEG_METHOD = "eeg-spectrum"
OWN_LENGTH: Sequence[float | None] = [None]
FAR = "verifier__far"  # the parameter that pretraining gives to every method
DASK_TIMEOUT = 10  # seconds


class Signal(NamedTuple):
    """What a method takes of a file."""

    kind: str  # "ecg" or "eeg"
    leads: tuple[str, ...] | None  # None if any one lead will do


class Method(NamedTuple):
    """A configured method."""

    name: str
    model: Pipeline
    later: dict[str, Any]  # the parameters that it has only once it is pretrained

    @property
    def signal(self) -> Signal:
        return Signal(kind_of(self.model), leads_of(self.model))


class Job(NamedTuple):
    """One method on one trial of a set."""

    method: Method
    dataset: Dataset
    trial: Trial


@dataclass(frozen=True)
class Loader:
    """Loads the sets of one command, each once for each signal."""

    names: Sequence[str]
    data: str | None
    reading: dict[str, Any]
    several_leads: bool  # whether any of the methods takes several
    _loaded: dict[tuple[str, Signal], Dataset] = field(default_factory=dict)

    def load(self, name: str, signal: Signal) -> Dataset:
        """Where public sets and own files are mixed, each gets only the options that are for it."""
        if (name, signal) not in self._loaded:
            mixed = len({is_registered(other) for other in self.names}) > 1
            data = None if mixed and not is_registered(name) and Path(name).exists() else self.data
            reading = {} if mixed and is_registered(name) else self.reading
            reading = reading | {"channel": self._channel(reading.get("channel"), signal)}
            dataset = load_for_trials(name, data, kind=signal.kind, **reading)
            # Files of one name in different folders, such as manifest.csv, must not pass for one.
            if len({Path(n).resolve() for n in self.names if Path(n).name == Path(name).name}) > 1:
                lacks_slash = dataset.name.endswith("/") and not name.endswith("/")
                dataset.name = f"{name}/" if lacks_slash else name
            self._loaded[name, signal] = dataset
        return self._loaded[name, signal]

    def _channel(self, given: str | None, signal: Signal) -> str | list[str] | None:
        """``--channel A,B`` names a method's two leads. One-lead methods beside it then take A."""
        named = given.split(",") if given and self.several_leads and signal.kind == "ecg" else []
        if signal.leads:
            return named if len(named) > 1 else list(signal.leads)
        return named[0] if named else given


def train_method(
    name: str,
    sets: Sequence[str],
    data: str | None,
    settings: Sequence[str],
    fold: int | None,
    reading: dict[str, Any],
    progress: Progress,
) -> Pipeline:
    """Pretrain a method on some sets, without the people whom ``fold`` tests."""
    method = _configure(name, settings, pretraining=True)
    if reason := why_not(method.model):
        raise InputError(f"{name} can't be trained: {reason}")
    loader = Loader(sets, data, reading, bool(method.signal.leads))
    loaded = (loader.load(one, method.signal) for one in dict.fromkeys(sets))
    background = [without_test_people(dataset, fold) for dataset in loaded]
    model = pretrain_quietly(method.model, background, None, progress).set_params(**method.later)
    model[-1].warn_if_too_strict()
    return model


@dataclass(frozen=True)
class Study:
    """The choices of one ``ecgbio evaluate``. An empty sequence stands for the default."""

    datasets: Sequence[str]
    data: str | None = None
    methods: Sequence[str] = ()
    train_on: Sequence[str] = ()
    cross_validate: bool = False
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
        jobs = self._plan(progress)
        if self.train_on and not self.cross_validate:
            jobs = list(self._pretrained(jobs, progress))
        jobs = [job._replace(trial=self._vary(job, jobs)) for job in jobs]
        results, descriptions, folds = [], [], {}
        for number, (method, dataset, trial) in enumerate(jobs, start=1):
            part = f"{number} of {len(jobs)}, {method.name} on {trial.name}"
            tell = partial(prefixed, progress, part)
            if not self.cross_validate:
                results.append(run_trial(method.model, trial, method.name, None, tell))
            else:
                if (key := (method.name, dataset)) not in folds:
                    others = self._background(method, besides=dataset)
                    folds[key] = CrossValidation(
                        method.model, [dataset, *others], None, **method.later
                    )
                results.append(folds[key].run(trial, method.name, tell))
            descriptions.append(describe(results[-1], self.fars or FARS, self.seed, tell))
        return results, descriptions

    @cached_property
    def _methods(self) -> list[Method]:
        names = self.methods or [_default_method(dataset) for dataset in self.datasets]
        pretraining = bool(self.train_on or self.cross_validate)
        methods = [_configure(name, self.settings, pretraining) for name in dict.fromkeys(names)]
        if self.weights is not None:
            _give_weights(methods, self.weights)
        for method in methods:
            warn_of_discarded_training(method.model, method.name)
            if pretraining and is_pretrained(method.model):
                _warn(f"{method.name} is trained already, and keeps that training")
            elif method.later and not can_pretrain(method.model):
                _warn(f"{method.name} can't be pretrained, so it keeps its own threshold")
        return methods

    @cached_property
    def _loader(self) -> Loader:
        several_leads = any(method.signal.leads for method in self._methods)
        return Loader([*self.datasets, *self.train_on], self.data, self.reading, several_leads)

    def _plan(self, progress: Progress) -> list[Job]:
        """Load the sets and make their trials, so that a wrong call fails before the long work."""
        loaded = self._load(progress)
        known = {name for dataset in loaded.values() for name in protocols_of(dataset)}
        jobs = []
        for (_, signal), dataset in loaded.items():
            # A trial that only another set has is passed over. One that no set has is an error.
            asked = [n for n in self.trials if n in protocols_of(dataset) or n not in known]
            trials = self._trials(dataset, asked)
            methods = [method for method in self._methods if method.signal == signal]
            jobs += [Job(method, dataset, trial) for trial in trials for method in methods]
        # The methods stand in their given order within each trial, whichever leads they take.
        places = [self._place(job, jobs) for job in jobs]
        return [jobs[i] for i in sorted(range(len(jobs)), key=places.__getitem__)]

    def _place(self, job: Job, jobs: list[Job]) -> tuple[int, int]:
        first = next(i for i, other in enumerate(jobs) if job.trial.has_same_tries(other.trial))
        return first, [method.name for method in self._methods].index(job.method.name)

    def _load(self, progress: Progress) -> dict[tuple[str, Signal], Dataset]:
        """Among several sets, one may lack a method's signal, as long as another has it."""
        loaded, lacking = {}, {}
        wanted = [
            (name, method.signal)
            for name, method in product(self.datasets, self._methods)
            if self.methods or method.name.startswith(_default_method(name))
        ]
        for name, signal in dict.fromkeys(wanted):
            progress(f"Loading {name}")
            try:
                loaded[name, signal] = self._loader.load(name, signal)
            except NoSuchSignalError as error:
                if len(self.datasets) == 1:
                    raise
                lacking[name, signal] = error
        for (name, signal), reason in lacking.items():
            if not any(name == n for n, _ in loaded) or not any(signal == s for _, s in loaded):
                raise reason
            left_out = " and ".join(m.name for m in self._methods if m.signal == signal)
            _warn(f"{left_out} can't run on {name}, which lacks the signal")
        return loaded

    def _trials(self, data: Dataset, asked: Sequence[str]) -> list[Trial]:
        trials, failures = [], []
        names = asked or default_trials(data)
        enrols, probes = self.enrol_seconds or OWN_LENGTH, self.probe_seconds or OWN_LENGTH
        for name, enrol, probe in dict.fromkeys(product(names, enrols, probes)):
            try:
                trials.append(make_trial(data, name, enrol_seconds=enrol, probe_seconds=probe))
            except EmptyTrialError as error:
                failures.append(error)
        # A partial copy may lack one of the default trials, but not one that was asked for.
        if failures and (asked or not trials):
            raise failures[0]
        for failure in failures:
            _warn(str(failure))
        return trials

    def _background(self, method: Method, besides: Dataset | None = None) -> list[Dataset]:
        """Load the sets of ``--train-on``. One that is tested too loses ``--fold``'s people."""
        if not can_pretrain(method.model):
            return []
        # A path can be spelt in several ways, as with a slash at its end.
        tested = {_place_of(name): name for name in self.datasets}
        names = (tested.get(_place_of(name), name) for name in self.train_on)
        sets = {name: self._loader.load(name, method.signal) for name in names}
        return [
            without_test_people(dataset, self.fold if name in self.datasets else None)
            for name, dataset in sets.items()
            if dataset is not besides
        ]

    def _pretrained(self, jobs: list[Job], progress: Progress) -> Iterator[Job]:
        """Pretrain each method on ``--train-on``, once for each length of probe."""
        trained: dict[tuple[str, float], Method] = {}
        for job in jobs:
            method, seconds = job.method, probe_seconds(job.trial)
            if (key := (method.name, seconds)) not in trained and can_pretrain(method.model):
                tell = partial(prefixed, progress, f"Pretraining {method.name}")
                model = pretrain_quietly(method.model, self._background(method), seconds, tell)
                trained[key] = method._replace(model=model.set_params(**method.later))
            yield job._replace(method=trained.get(key, method))

    def _vary(self, job: Job, jobs: list[Job]) -> Trial:
        trial = job.trial
        if self.fold is not None:
            trial = trial.fold(self.fold)[1]
        if self.unseen:  # by any of the methods, so that all have the same people
            models = {other.method.name: other.method.model for other in jobs}
            trial = without_seen(models.values(), trial)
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


def _place_of(dataset: str) -> str | Path:
    return dataset if is_registered(dataset) else Path(dataset).resolve()


def _default_method(dataset: str) -> str:
    is_eeg = dataset in PUBLIC and PUBLIC[dataset].kinds[0] == "eeg"
    return DEFAULT_EEG_METHOD if is_eeg else DEFAULT_METHOD


def _configure(method: str, settings: Sequence[str], pretraining: bool) -> Method:
    """Make a method, with the changes of ``--set``."""
    pairs = {name: value for name, _, value in (setting.partition("=") for setting in settings)}
    steps: dict[str, Any] = {name: pairs.pop(name) for name in STEPS if name in pairs}
    model = load(method).set_params(**steps) if is_saved(method) else make_pipeline(method, **steps)
    known, later = [name for name in model.get_params() if "__" in name], {}
    for name, value in pairs.items():
        try:
            parsed = ast.literal_eval(value)
        except (ValueError, SyntaxError):
            parsed = value
        if name in known and value:
            model.set_params(**{name: parsed})
        elif name == FAR and pretraining:
            later[name] = check_far(parsed)
        elif name == FAR:
            raise InputError(
                f"{method} has a fixed threshold, and no far: add --train-on or --cross-validate"
            )
        else:
            raise InputError(
                f"can't set '{name}' of {method}: write STEP=NAME, or PARAMETER=VALUE with one of "
                + ", ".join(known)
            )
    return Method(method + (f" with {', '.join(settings)}" if settings else ""), model, later)


def _give_weights(methods: list[Method], weights: str) -> None:
    """Give the weights to each method that they fit: one with weights, for as many leads."""
    leads = load_weights(weights).leads
    fitting = [
        model
        for _, model, _ in methods
        if hasattr(extractor := model.named_steps.get("extractor"), "weights_id")
        and getattr(extractor, "leads", 1) == leads
        and not is_pretrained(model)
    ]
    if not fitting:
        raise InputError(
            f"{weights} is for {METHODS[leads]}, not for {' or '.join(m.name for m in methods)}: "
            f"add --method {METHODS[leads]}, or leave out --weights"
        )
    for model in fitting:
        model.set_params(extractor__weights=weights)


def _warn(message: str) -> None:
    warnings.warn(message, EcgbioWarning, stacklevel=3)

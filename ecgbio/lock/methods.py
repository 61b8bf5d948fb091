"""An enrolled method: its recipe in the store, and its way from a recording to features.

A recipe is a pipeline as plain JSON, with each step's registered name and all of its parameters.
Writing every parameter down keeps a template's meaning when the defaults change.

JSON cannot hold a pipeline's training. So a pretrained or saved pipeline is copied into the
store's folder, without any templates, and the recipe names that file and its hash.
"""

import hashlib
import io
import json
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import lru_cache
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from ecgbio.datasets.simulator import SimulatedPerson
from ecgbio.errors import InputError, InputTypeError, UnusableSignalError
from ecgbio.lock.records import Learnt, Template
from ecgbio.lock.results import StoreError
from ecgbio.lock.store import write_beside_store
from ecgbio.pipeline import DEFAULT_METHOD, leads_of, make_pipeline, share_weights, weights_readers
from ecgbio.recording import Beats, Delineation, Floats, Recording
from ecgbio.registry import STEPS, registry
from ecgbio.saving.file import SUFFIX, from_file, is_saved, method_named, needs_a_file, to_bytes
from ecgbio.stages.base import takes_eeg
from ecgbio.stages.inputs import after_input
from ecgbio.stages.parameters import check_far
from ecgbio.stages.pretrained import DEFAULT_FAR, check_steps
from ecgbio.stages.runner import active, fingerprint_of, learns, run, trace
from ecgbio.stages.two_leads import lead_one
from ecgbio.stages.verifiers.base import Verifier

Recipe = dict[str, Any]
MethodChoice: TypeAlias = str | os.PathLike[str] | Pipeline | None

PIPELINES = "pipelines"  # the folder beside the store that holds saved pipelines
NO_FEATURES = "too noisy: some features can't be measured; keep still, and try again"
LONGEST_PAUSE = 3.0  # seconds. A longer stretch without a beat is lost contact.
NOT_OF_SCORES = {"far", "reject_label", "calibrate"}  # parameters that only decide


class UnavailableMethodError(StoreError):
    """A person's record is whole, but its method or its weights can't be had here."""


class Analysis(NamedTuple):
    """A usable recording, at each stage on its way."""

    found: Delineation | None
    beats: Beats | None
    features: Floats  # (rows, features)
    seconds: float  # of the recording, less its stretches without a beat


class Method:
    """The stages of one recipe. What the lock may do with them follows from what they declare.

    Attributes
    ----------
    family : str
        It is the same for recipes whose scores can be ranked together.
    knows_far : bool
        Whether the verifier knows its threshold at every FAR. Learning and the sequential test of
        a live attempt need that.
    takes_site : bool
        Whether the verifier can be calibrated to a sensor.
    calibrates : bool
        Whether the recipe asks for the store to be calibrated after each enrolment.
    """

    def __init__(self, recipe: Recipe, saved: bytes | None = None) -> None:
        self.recipe, self._saved = recipe, saved
        steps = _build(recipe) if "file" not in recipe else _build_saved(recipe, saved)
        self.leads = leads_of(Pipeline(list(steps.items())))
        self.family = recipe.get("sha256") or json.dumps(
            [recipe.get("revision"), *map(_of_scores, steps.values())], default=repr
        )
        self.verifier: Verifier = steps.pop("verifier")
        self._stages, self._extractor_at = list(steps.values()), list(steps).index("extractor")
        self._extractor = steps["extractor"]
        self.fingerprint = self.fingerprint_now()
        self.knows_far = bool(self.verifier.knows_far)
        self.far: float | None = getattr(
            self.verifier, "far", DEFAULT_FAR if self.knows_far else None
        )
        self.takes_site = hasattr(self.verifier, "use_site")
        self.calibrates = self.takes_site and bool(self.verifier.calibrate)

    def keep_file(self) -> None:
        """Put a newly enrolled pipeline's file beside the store."""
        if self._saved is not None:
            write_beside_store(Path(self.recipe["file"]), self._saved)

    def fingerprint_now(self) -> str | None:
        """Give the extractor's fingerprint. Its weights can change while a process runs."""
        return fingerprint_of(self._extractor)

    def check_far(self, far: float) -> None:
        """Raise unless an attempt can be made at this FAR."""
        _check_far(self.recipe, far, settable=self.far is not None)

    def analyse(self, recording: Recording) -> Analysis:
        """Take a recording as far as its features, or raise the reason that it is unusable."""
        if not isinstance(recording, Recording):
            raise InputTypeError(
                f"the lock takes a Recording, not {type(recording).__name__}: "
                "use ecgbio.read(path), or ecgbio.Recording(samples, fs)"
            )
        way = trace(self._stages, recording if self.leads else _one_lead(recording))
        if way.reason is not None:
            raise UnusableSignalError(way.reason)
        rows = np.atleast_2d(way.items[-1])
        finite = np.isfinite(rows)
        if not (finite.any() if self.verifier.allow_missing else finite.all(axis=1).any()):
            raise UnusableSignalError(NO_FEATURES)
        found, prepared = way.last(Delineation), [recording, *way.items][self._extractor_at]
        beats = prepared if isinstance(prepared, Beats) else None
        pauses = np.diff([0, *found.r, recording.duration] if found else [0])
        seconds = recording.duration - float(pauses[pauses > LONGEST_PAUSE].sum())
        return Analysis(found, beats, rows, seconds)

    def extract(self, beats: Sequence[Beats], chest: bool) -> list[Floats]:
        """Give the features of a person's beats, which all take on that person's placement."""
        placed = [replace(one, placement="chest" if chest else None) for one in beats]
        return [np.atleast_2d(rows) for rows in run(self._stages[self._extractor_at :], placed)]

    def is_outdated(self, fingerprint: str | None, features: Floats) -> bool:
        """Whether stored features are of other weights, or lack columns that were added since."""
        if fingerprint != self.fingerprint:
            return True
        is_last = self._extractor is self._stages[-1] and hasattr(self._extractor, "width")
        return is_last and features.shape[1] < self._extractor.width()

    def refreshed(self, learnt: Learnt, chest: bool) -> Learnt:
        """Extract outdated samples again. Those that have no beats are lost."""
        samples = []
        for sample in learnt.samples:
            if not self.is_outdated(learnt.fingerprint, sample.features):
                samples.append(sample)
            elif sample.beats is not None:
                samples.append(replace(sample, features=self.extract([sample.beats], chest)[0]))
        return replace(learnt, fingerprint=self.fingerprint, samples=tuple(samples))

    def fit(self, people: Mapping[str, Sequence[Floats]], **params: Any) -> Verifier:
        """Give a verifier for these people's recordings. Its columns are in the order of names."""
        verifier: Verifier = clone(self.verifier)
        if self.takes_site:  # The store is calibrated as a whole, and hands the verifier its site.
            params = {"calibrate": False} | params
        verifier.set_params(**params)
        verifier.reject_label = ""  # The usual label, "unknown", can be somebody's name.
        verifier.quiet = True  # Its warnings would give remedies for a pipeline, not for a lock.
        recordings = [rows for person in people.values() for rows in person]
        return verifier.fit(recordings, [name for name in people for _ in people[name]])


def new_method(method: MethodChoice, weights: Any, far: float | None, home: Path) -> Method:
    """Write down a method for the store in ``home``, or refuse one that can't serve in a lock."""
    method = DEFAULT_METHOD if method is None else method
    name, pipeline = None, method
    if isinstance(method, str | os.PathLike):
        name = Path(method).name if is_saved(method) else str(method)
        pipeline = method_named(method)
    if not isinstance(pipeline, Pipeline):
        raise InputTypeError(
            f"the method is {type(method).__name__}: give a name, or a pipeline or its file"
        )
    share_weights(pipeline := copy(pipeline))
    steps = {name: one for name, one in after_input(pipeline.steps) if active([one])}
    check_steps(pipeline.steps)
    _check_suitable(name or "this pipeline", steps)
    if is_saved(method) or any(map(needs_a_file, steps.values())):
        if weights is not None:
            raise InputError(f"{name or 'this pipeline'} holds its training: leave the weights out")
        return _new_saved_method(name, steps, far, home)
    entries = [_describe_step(step, stage, named=bool(name)) for step, stage in steps.items()]
    recipe: Recipe = {"method": name, "steps": entries}
    if _first_revisions(steps):
        recipe["revision"] = 2
    if far is not None:
        _check_far(recipe, far, settable="far" in entries[-1]["params"])
        entries[-1]["params"]["far"] = float(far)
    readers = weights_readers(steps)
    if weights is not None and not readers:
        raise InputError(
            f"{name or 'this pipeline'} has no weights: leave them out, or use {DEFAULT_METHOD}"
        )
    if weights is None:
        weights = next((stage.weights for stage in readers.values()), None)
    return Method(_with_weights(recipe, None if weights is None else Path(weights).absolute()))


def _new_saved_method(
    name: str | None, steps: dict[str, Any], far: float | None, home: Path
) -> Method:
    saved = to_bytes(clone(Pipeline(list(steps.items()))))  # The clone has no templates.
    digest = hashlib.sha256(saved).hexdigest()
    entries: list[Any] = [{"step": step, "stage": None, "params": {}} for step in steps]
    file = home.absolute() / PIPELINES / f"{digest[:16]}{SUFFIX}"
    recipe = {"method": name, "file": str(file), "sha256": digest, "steps": entries}
    own = steps["verifier"].get_params(deep=False).get("far")
    if far is not None:
        _check_far(recipe, far, settable=own is not None)
    if own is not None:
        entries[-1]["params"]["far"] = float(far or own)
    method = Method(recipe, saved)
    if hasattr(method.verifier, "warn_if_too_strict"):
        method.verifier.warn_if_too_strict()
    return method


def stored_method(name: str, template: Template, home: Path) -> Method:
    """Make the method of somebody who is enrolled in the store in the folder ``home``."""
    weights, recipe = None, template.recipe
    try:
        if "file" in recipe:
            return Method(recipe | {"file": str(_saved_file(recipe, home))})
        # Format 1 could give the verifier other weights than the extractor. It also kept a path as
        # it was typed, and then the fingerprint tells which file was meant.
        if (weights := weights_of(template.recipe)) and not weights.is_absolute():
            # A path from another kind of system is not absolute here either.
            beside = home / PureWindowsPath(weights).name
            with suppress(InputError):
                beside_store = Method(_with_weights(template.recipe, beside))
                if beside_store.fingerprint == template.fingerprint:
                    return beside_store
        return Method(_with_weights(template.recipe, weights and weights.absolute()))
    except (InputError, StoreError) as error:
        if weights is None:
            raise UnavailableMethodError(f"{name!r}: {error}") from error
        remedy = "put that file back, or enrol again"
        if not weights.is_absolute():
            remedy = f"make one try in the folder of the enrolment, or copy the file to {home}"
        raise UnavailableMethodError(
            f"can't read the weights {weights} of {name!r}: {remedy}"
        ) from error


def _saved_file(recipe: Recipe, home: Path) -> Path:
    """Find a recipe's saved pipeline. The store's folder may have been moved, with it inside."""
    moved = home.absolute() / PIPELINES / PureWindowsPath(recipe["file"]).name
    return moved if moved.is_file() else Path(recipe["file"])


def weights_of(recipe: Recipe) -> Path | None:
    """Give the file of a person's own weights: the first step's, since it made the features."""
    if not any(entry["params"].get("weights") for entry in recipe["steps"]):
        return None
    path = next((stage.weights for stage in weights_readers(_build(recipe)).values()), None)
    return Path(path) if path else None


def _with_weights(recipe: Recipe, path: Path | None) -> Recipe:
    """Give the recipe with one file for all the steps that read weights."""
    if path is None and not any(entry["params"].get("weights") for entry in recipe["steps"]):
        return recipe
    readers, change = weights_readers(_build(recipe)), {"weights": path and str(path)}
    steps = [
        entry | {"params": entry["params"] | change} if entry["step"] in readers else entry
        for entry in recipe["steps"]
    ]
    return recipe | {"steps": steps}


def _check_far(recipe: Recipe, far: float, settable: bool) -> None:
    check_far(far)
    if not settable:
        raise InputError(
            f"{recipe['method'] or 'this pipeline'} has a fixed threshold, so far can't be set: "
            "leave it out, or enrol with the default method"
        )


def _build(recipe: Recipe) -> dict[str, Any]:
    """Make the stages of a recipe, by step. Only what is registered can be made."""
    steps = {}
    try:
        for entry in recipe["steps"]:
            step, params = entry["step"], entry["params"]
            if entry["stage"] is None:
                stage = make_pipeline(recipe["method"]).named_steps.get(step)
            else:
                stage = registry().create(step, entry["stage"])
            if not hasattr(stage, "get_params"):
                raise InputError(f"it has no {step} any more")
            if unknown := params.keys() - stage.get_params(deep=False).keys():
                raise InputError(f"its {step} has no parameter {min(unknown)!r}")
            steps[step] = stage.set_params(**{key: _with_tuples(params[key]) for key in params})
    except InputError as error:
        raise StoreError(
            f"the enrolled method can't be made here ({error}): "
            "install the plugin or the release that it was enrolled with, or enrol again"
        ) from error
    return steps if "revision" in recipe else steps | _first_revisions(steps)


def _first_revisions(steps: dict[str, Any]) -> dict[str, Any]:
    """Give the stages that were mended since old templates were made, as they were back then."""
    mended = {step: stage for step, stage in steps.items() if hasattr(stage, "_first_revision")}
    return {step: old for step, stage in mended.items() if (old := stage._first_revision(steps))}


def _build_saved(recipe: Recipe, saved: bytes | None) -> dict[str, Any]:
    """Make the stages of a recipe that names a file, unless its content is given as ``saved``."""
    path = Path(recipe["file"])
    remedy = "put that file back, or enrol again"
    try:
        saved = saved or path.read_bytes()
    except OSError as error:
        raise StoreError(f"can't read the pipeline {path} ({error.strerror}): {remedy}") from None
    if hashlib.sha256(saved).hexdigest() != recipe["sha256"]:
        raise StoreError(f"the pipeline {path} is not the one that was enrolled: {remedy}")
    steps = dict(clone(_loaded(saved, str(path))).steps)
    steps["verifier"].set_params(**recipe["steps"][-1]["params"])
    return steps


@lru_cache(maxsize=4)
def _loaded(saved: bytes, name: str) -> Pipeline:
    return from_file(io.BytesIO(saved), name)


def _check_suitable(method: str, steps: dict[str, Any]) -> None:
    if any(map(takes_eeg, steps.values())):
        raise InputError(f"{method} is for EEG: the lock needs a method for ECG")
    untrained = _first_untrained(steps)
    for step, stage in steps.items():
        # A store is calibrated as a whole, and its verifiers then score each person alone.
        independent = getattr(stage, "independent", True) or hasattr(stage, "use_site")
        if step == untrained or not independent:
            remedy = f"choose another method, such as {DEFAULT_METHOD}"
            if step == untrained:
                remedy = "train it on other people first, with ecgbio.pretrain or `ecgbio train`"
            raise InputError(
                f"{method} can't serve in a lock, since what its {step} gives depends on who else "
                f"is enrolled: {remedy}"
            )
    last = list(steps)[-1:]
    if "extractor" not in steps or last != ["verifier"] or not isinstance(steps[last[0]], Verifier):
        raise InputError(
            f"{method} needs a step 'extractor', and an ecgbio.Verifier as its last step "
            "'verifier': make it with ecgbio.make_pipeline"
        )


def _first_untrained(steps: dict[str, Any]) -> str | None:
    """Name a step that can't work without a ``fit`` of its own, which the lock never calls."""
    stages = list(steps.values())
    for place, step in enumerate(steps):
        if place < len(stages) - 1 and learns(stages[place]):
            leads = 2 if leads_of(Pipeline(list(steps.items()))) else 1
            batch = run(stages[:place], [SimulatedPerson(0).record(10, leads=leads)])
            try:
                # Some have a fit that only checks. A clone shows it, having lost any training.
                clone(stages[place]).transform(batch)
            except Exception:
                return step
    return None


def _describe_step(step: str, stage: Any, *, named: bool) -> dict[str, Any]:
    """Write down one step. In a named method, what JSON cannot hold is left to its factory."""
    registered = _registered_name(step, stage)
    if registered is None and not named:
        raise InputError(
            f"the {step} {type(stage).__name__} isn't registered, and the store keeps no code: "
            "provide it in a plugin"
        )
    params = {}
    for key, value in stage.get_params(deep=False).items():
        try:
            params[key] = json.loads(json.dumps(value, default=_plain))
        except TypeError:
            if not named:
                raise InputError(
                    f"{step}__{key} is {type(value).__name__}, and the store keeps only numbers, "
                    "text and lists: provide this pipeline as a method in a plugin"
                ) from None
            registered = None
    return {"step": step, "stage": registered, "params": params}


def _registered_name(step: str, stage: Any) -> str | None:
    entries = registry().entries(step) if step in STEPS else {}
    # Classes first: calling the other factories may import a whole library.
    for name, entry in entries.items():
        if entry.factory is type(stage):
            return name
    for name, entry in entries.items():
        with suppress(Exception):  # somebody else's stage may lack its library
            if type(entry.factory()) is type(stage):
                return name
    return None


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, os.PathLike):
        return str(Path(value).absolute())
    raise TypeError


def _with_tuples(value: Any) -> Any:
    """JSON makes lists of tuples, and stages may need to hash their parameters."""
    return tuple(map(_with_tuples, value)) if isinstance(value, list) else value


def _of_scores(stage: Any) -> list[Any]:
    """A stage's class, and the parameters on which its scores depend."""
    params = stage.get_params(deep=False)
    kept = {key: params[key] for key in sorted(params.keys() - NOT_OF_SCORES)}
    return [type(stage).__module__, type(stage).__qualname__, kept]


def _one_lead(recording: Recording) -> Recording:
    """Of leads I and II, as a store that mixes methods is given, take the first."""
    if recording.kind == "ecg" and recording.n_channels > 1 and recording.channels:
        try:
            return lead_one(recording)
        except InputTypeError:  # other leads; the first stage says what to do about them
            pass
    return recording

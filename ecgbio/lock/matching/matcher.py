"""An enrolled method at work: from a recording to features, and from features to a verifier."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from ecgbio.errors import InputTypeError, UnusableSignalError
from ecgbio.lock.matching.recipe import Recipe, build
from ecgbio.pipeline import leads_of
from ecgbio.recording import Beats, Delineation, Floats, Recording, Unusable
from ecgbio.stages.base import Stage
from ecgbio.stages.runner import run
from ecgbio.stages.two_leads import lead_one
from ecgbio.stages.verifiers.base import Verifier
from ecgbio.stages.verifiers.calibrated import CalibratedVerifier

NO_FEATURES = "too noisy: some features can't be measured; keep still, and try again"
LONGEST_PAUSE = 3.0  # seconds; a longer stretch without a beat is lost contact
# Parameters that decide, but change no score.
NOT_OF_SCORES = {"far", "reject_label", "calibrate"}


class Analysis(NamedTuple):
    """A usable recording, at each stage on its way."""

    found: Delineation | None
    beats: Beats | None
    features: Floats  # (rows, features)
    seconds: float  # of the recording, less its stretches without a beat


class Matcher:
    """The stages of one recipe.

    Attributes
    ----------
    family : str
        The same for recipes whose scores can be ranked together.
    adaptive : bool
        Whether its threshold is known at every false accept rate. Learning, several looks at a
        live try and calibration all need that, so the published methods have none of them.
    calibrates : bool
        Whether the recipe asks for the store to be calibrated after each enrolment.
    """

    def __init__(self, recipe: Recipe) -> None:
        self.recipe = recipe
        steps = build(recipe)
        self.leads = leads_of(Pipeline(list(steps.items())))
        self.family = json.dumps([_of_scores(stage) for stage in steps.values()], default=repr)
        self._extractor = steps["extractor"]
        self._verifier: Verifier = steps.pop("verifier")
        stages, split = list(steps.values()), list(steps).index("extractor")
        self._preparing, self._extracting = stages[:split], stages[split:]
        self.fingerprint = self.fingerprint_now()
        self.far: float | None = getattr(self._verifier, "far", None)
        self.adaptive = isinstance(self._verifier, CalibratedVerifier) and bool(self.fingerprint)
        self.calibrates = self.adaptive and bool(self._verifier.calibrate)

    def fingerprint_now(self) -> str | None:
        """What the extractor's weights are now. They can change while a process runs."""
        return self._extractor.fingerprint() if hasattr(self._extractor, "fingerprint") else None

    def analyse(self, recording: Recording) -> Analysis:
        """Take a recording as far as its features, or raise the reason that it is unusable."""
        if not isinstance(recording, Recording):
            raise InputTypeError(
                f"the lock takes a Recording, not {type(recording).__name__}: "
                "use ecgbio.read(path), or ecgbio.Recording(samples, fs)"
            )
        prepared: Any = recording if self.leads else _one_lead(recording)
        found = None
        for stage in self._preparing:
            prepared = stage.transform([prepared])[0]
            found = prepared if isinstance(prepared, Delineation) else found
        if isinstance(prepared, Unusable):
            raise UnusableSignalError(prepared.reason)
        rows = self.extract([prepared])[0]
        finite = np.isfinite(rows)
        if not (finite.any() if self._verifier.allow_missing else finite.all(axis=1).any()):
            extractor = self._extractor
            outcome = extractor.outcomes([prepared])[0] if isinstance(extractor, Stage) else None
            raise UnusableSignalError(getattr(outcome, "reason", NO_FEATURES))
        pauses = np.diff([0, *found.r, recording.duration] if found else [0])
        seconds = recording.duration - float(pauses[pauses > LONGEST_PAUSE].sum())
        return Analysis(found, prepared if isinstance(prepared, Beats) else None, rows, seconds)

    def extract(self, batch: Sequence[Any]) -> list[Floats]:
        """Give the rows of features for each of the normalizer's results."""
        return [np.atleast_2d(rows) for rows in run(self._extracting, list(batch))]

    def fit(
        self, people: Sequence[Sequence[Floats]], *, chest: bool = False, **params: Any
    ) -> Verifier:
        """Enrol each person's recordings under their place in the list."""
        verifier: Verifier = clone(self._verifier).set_params(reject_label=None)
        verifier.quiet = True  # its warnings would name those places, which mean nothing to a user
        recordings = [rows for person in people for rows in person]
        labels = np.repeat(np.arange(len(people)), [len(person) for person in people])
        if isinstance(verifier, CalibratedVerifier):
            verifier.set_params(**{"calibrate": False} | params)
            return verifier.fit(recordings, labels, [True] * len(labels) if chest else None)
        verifier.set_params(**params)
        return verifier.fit(recordings, labels)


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

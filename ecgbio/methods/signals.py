"""The recommended stages, as functions on one recording."""

import numpy as np

from ecgbio.dsp import Indices
from ecgbio.recording import Delineation, Recording, Unusable
from ecgbio.stages.detectors.robust import RobustDetector


def delineate(recording: Recording) -> Delineation:
    """Find the beats of an ECG, and the waves of each."""
    found = RobustDetector().transform([recording])[0]
    return found if isinstance(found, Delineation) else Delineation(recording, [])


def find_beats(recording: Recording) -> Indices:
    """Find the R peaks of an ECG, as indices into its samples."""
    return np.rint(delineate(recording).r * recording.fs).astype(np.intp)


def examine(recording: Recording) -> tuple[Delineation | None, Unusable | None]:
    """Give the beats of an ECG or of its sound, if any, and the reason if it can't be judged."""
    from ecgbio.methods.pipeline import make_pipeline

    model = make_pipeline(detector="robust")
    found = model[:3].transform([recording])[0]
    verdict = model[3:5].transform([found])[0]
    return (
        found if isinstance(found, Delineation) else None,
        verdict if isinstance(verdict, Unusable) else None,
    )

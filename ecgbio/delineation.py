"""The recommended stages, as functions on one recording."""

import numpy as np

from ecgbio.dsp import Indices
from ecgbio.errors import InputTypeError, UnusableSignalError
from ecgbio.pipeline import make_pipeline
from ecgbio.recording import Delineation, Recording, Unusable
from ecgbio.stages.demodulators import demodulate
from ecgbio.stages.detectors import RobustDetector
from ecgbio.stages.filters import LOWEST_RATE
from ecgbio.stages.runner import run


def delineate(recording: Recording) -> Delineation:
    """Find the beats of an ECG, and the waves of each.

    Parameters
    ----------
    recording : Recording
        One lead, either way up and unfiltered if you like, or its FM sound.

    Returns
    -------
    Delineation
        Its ``lp``, ``p``, ``q``, ``r``, ``s``, ``t`` and ``tp`` have one entry per beat, in seconds
        from the recording's start; NaN where absent. A flat recording has no beats.

    Raises
    ------
    UnusableSignalError
        If the rate is below 100 Hz, or the sound carries no ECG.

    Examples
    --------
    >>> import ecgbio
    >>> found = ecgbio.delineate(ecgbio.datasets.SimulatedPerson(1).record(10, heart_rate=60))
    >>> found
    <Delineation: 10 beats in 10 s>
    >>> bool(found.p[1] < found.r[1] < found.t[1])
    True
    """
    if not isinstance(recording, Recording):
        raise InputTypeError(
            f"got {type(recording).__name__}, not a Recording: use ecgbio.Recording(samples, fs)"
        )
    ecg = demodulate(recording) if recording.kind == "audio" else recording
    found = RobustDetector().transform([ecg])[0]
    if isinstance(found, Delineation):
        return found
    if ecg.fs < LOWEST_RATE:
        raise UnusableSignalError(found.reason)
    return Delineation(ecg, [])


def find_beats(recording: Recording) -> Indices:
    """Find the R peaks of an ECG.

    It doesn't judge the signal: noise has peaks too. A pipeline's quality check does that.

    Parameters
    ----------
    recording : Recording
        As for ``delineate``.

    Returns
    -------
    ndarray of int, shape (beats,)
        Rising indices into ``recording.samples``; none if it is flat.

    Examples
    --------
    >>> import ecgbio
    >>> recording = ecgbio.datasets.SimulatedPerson(1).record(10, heart_rate=60)
    >>> len(ecgbio.find_beats(recording))
    10
    """
    return np.rint(delineate(recording).r * recording.fs).astype(np.intp)


def examine(recording: Recording) -> tuple[Delineation | None, Unusable | None]:
    """Give the beats of an ECG or of its sound, if any, and the reason if it can't be judged."""
    stages = make_pipeline().named_steps
    [found] = run([stages["demodulator"], stages["filter"], stages["detector"]], [recording])
    [verdict] = run([stages["quality"], stages["normalizer"]], [found])
    return (
        found if isinstance(found, Delineation) else None,
        verdict if isinstance(verdict, Unusable) else None,
    )

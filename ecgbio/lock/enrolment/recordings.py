"""Whether recordings are enough for a template, and what is wrong with poor ones."""

from collections.abc import Sequence

import numpy as np

from ecgbio.dsp.sketch import STEP, copied_steps, sketch_of
from ecgbio.errors import InputError, UnusableSignalError
from ecgbio.lock.matching.matcher import NO_FEATURES, Analysis, Matcher
from ecgbio.lock.replays import steps_of
from ecgbio.recording import Recording

ENOUGH = 10  # seconds
ADVISED = 30
SLACK = 0.5  # a device's "10 s" can be a few samples short


def analyse_all(
    matcher: Matcher, recordings: Sequence[Recording]
) -> tuple[dict[int, Analysis], list[str]]:
    """Give the usable recordings by their number from 1, and notes; or raise if they won't do."""
    if not recordings:
        raise InputError("no recording was given: enrol with at least one")
    usable, faults = {}, []
    for number, recording in enumerate(recordings, 1):
        try:
            usable[number] = matcher.analyse(recording)
        except UnusableSignalError as error:
            faults.append(f"recording {number}: {error}" if len(recordings) > 1 else str(error))
    seconds, repeats = _distinct_seconds(usable)
    if seconds < ENOUGH - SLACK:
        short = (
            f"too short: {seconds:.1f} s of usable signal; "
            f"enrolment needs {ENOUGH} s, and {ADVISED} s is advised"
        )
        raise UnusableSignalError(". ".join([short, *repeats, *faults] if usable else faults))
    notes = [f"left out {fault}" for fault in faults] + _self_test(matcher, usable)
    if seconds < ADVISED - SLACK:
        short = f"only {seconds:.0f} s of usable signal: {ADVISED} s makes a better template"
        notes.append(". ".join([short, *repeats]))
    return usable, notes


def _distinct_seconds(usable: dict[int, Analysis]) -> tuple[float, list[str]]:
    """Count the signal, as far as is advised, without what is a copy of an earlier recording.

    A copy may overlap only in part, or have another gain or format.
    """
    if len(usable) == 1:
        return next(iter(usable.values())).seconds, []
    seconds, repeats = 0.0, []
    sketch, earlier = np.empty(0, STEP), set()
    for number, analysis in usable.items():
        if seconds >= ADVISED:
            break
        steps, features = steps_of(analysis), analysis.features.tobytes()
        copied = copied_steps(steps, sketch)
        share = 1.0 if features in earlier else float(copied.mean()) if len(copied) else 0.0
        seconds += (1 - share) * analysis.seconds
        repeats += (
            [f"recording {number} repeats an earlier one, which counts once"] if share else []
        )
        sketch = np.concatenate([sketch, sketch_of(steps)])
        earlier.add(features)
    return seconds, repeats


def _self_test(matcher: Matcher, usable: dict[int, Analysis]) -> list[str]:
    """Refuse a template that could accept nobody, and notice a recording of somebody else."""
    everything = [analysis.features for analysis in usable.values()]
    verifier = matcher.fit([everything])
    if np.isnan(verifier.match_scores(everything)).all():
        raise UnusableSignalError(NO_FEATURES)
    if np.isnan(verifier.thresholds()).any():
        raise UnusableSignalError(f"too short: too few beats for a threshold; record {ADVISED} s")
    odd = []
    for number, rows in zip(usable, everything, strict=True):
        if others := [other for other in everything if other is not rows]:
            outcome = matcher.fit([others]).explain([rows], 0)
            odd += [str(number)] if outcome.score < outcome.threshold else []
    note = (
        f"the recordings don't all match each other (see number {', '.join(odd)}): "
        "if one is of somebody else, enrol again without it"
    )
    return [note] if odd else []

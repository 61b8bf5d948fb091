"""The quality check, which turns down what can't be judged."""

import numpy as np

from ecgbio.dsp.quality import BeatShape, clipped_share, measure_beats
from ecgbio.hookspecs import Factories, hookimpl
from ecgbio.recording import Delineation, Recording, Unusable
from ecgbio.stages.base import Stage

HOLD = "hold both electrodes with slightly damp fingers, and try again"
RELAX = "rest your hands, keep still, and try again"
FEW_BEATS = 10


class QualityCheck(Stage):
    """Turns down a recording that is too short, without contact, clipped, too noisy, or no ECG.

    It judges the shape of the beats, so an irregular rhythm passes. It expects a filter before
    the detector.

    Parameters
    ----------
    min_seconds : float, default 2
        The least signal, not counting what is flat or missing.
    min_likeness : float, default 0.6
        The correlation with the median beat that half of the beats must reach.
    """

    takes = Delineation

    def __init__(self, min_seconds: float = 2.0, min_likeness: float = 0.6) -> None:
        self.min_seconds = min_seconds
        self.min_likeness = min_likeness

    def process(self, item: Delineation) -> Delineation | Unusable:
        reason = self._fault(item)
        return item if reason is None else Unusable(reason)

    def _fault(self, item: Delineation) -> str | None:
        recording, raw = item.recording, item.recording.unfiltered
        if raw.duration < self.min_seconds - 1 / raw.fs:
            return f"too short: {raw.duration:.1f} s; record for at least 4 s"
        if len(item.r) < 2:
            if raw.duration < 3:
                return "too short: fewer than two beats; record for at least 4 s"
            return f"no contact: no heartbeats found; {HOLD}"
        if (live := _live_seconds(raw)) < self.min_seconds - 1 / raw.fs:
            return f"no contact: only {live:.1f} s are neither flat nor missing; {HOLD}"
        if clipped_share(raw.samples, raw.fs, item.r) >= 0.5:
            return "clipped: the beats run into the end of the sensor's range; lower its gain"
        r = np.rint(item.r * recording.fs).astype(np.intp)
        shape = measure_beats(recording.samples, recording.fs, r)
        if not self._stands_out(shape, len(r)):
            return f"too noisy: no heartbeat stands out; {RELAX}"
        if not _has_waves(shape):
            return f"no contact: the signal repeats, but not as a heartbeat does; {HOLD}"
        return None

    def _stands_out(self, shape: BeatShape, beats: int) -> bool:
        # A few bursts of noise can look alike by chance, but they keep no time.
        doubtful = beats < FEW_BEATS and shape.likeness < 0.75 and shape.unsteadiness > 0.2
        return shape.likeness >= self.min_likeness and shape.contrast >= 5 and not doubtful


def _has_waves(shape: BeatShape) -> bool:
    """Pulses, square waves and the like lack a smooth wave that follows but doesn't precede."""
    least = 0.004 + min(1.8 * shape.noise, 0.035)
    standing_out = shape.asymmetry > least and shape.waves > max(0.8 * least, 0.1 * shape.step)
    return standing_out and shape.edge < 0.8 and shape.step < 0.8


def _live_seconds(raw: Recording) -> float:
    """How long the signal moves, in quarters of a second: coarse samples often repeat."""
    x, starts = raw.samples, np.arange(0, len(raw.samples), max(1, round(raw.fs / 4)))
    moving = np.fmax.reduceat(x, starts) > np.fmin.reduceat(x, starts)
    return float(np.add.reduceat(np.isfinite(x), starts) @ moving / raw.fs)


@hookimpl
def ecgbio_quality_checks() -> Factories:
    return {"standard": QualityCheck}

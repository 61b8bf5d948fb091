"""The quality check, which turns down what can't be judged."""

import numpy as np

from ecgbio.hookspecs import Factories, hookimpl
from ecgbio.recording import Delineation, Unusable
from ecgbio.stages.base import Stage


class QualityCheck(Stage):
    """Passes a recording that is long enough, and whose beats look alike."""

    takes = Delineation

    def process(self, item: Delineation) -> Delineation | Unusable:
        recording = item.recording
        if recording.duration < 2:
            return Unusable(f"too short: {recording.duration:.1f} s; record for at least 4 s")
        around = np.rint((item.r[:, None] + np.linspace(-0.2, 0.3, 63)) * recording.fs).astype(int)
        beats = np.nan_to_num(recording.samples[np.clip(around, 0, len(recording.samples) - 1)])
        if len(beats) < 2:
            return Unusable("no contact: no heartbeats found; hold both electrodes, and try again")
        alike = np.corrcoef(beats)[np.triu_indices(len(beats), 1)]
        if not np.median(alike) > 0.5:
            return Unusable("too noisy: the beats don't look alike; keep still, and try again")
        return item


@hookimpl
def ecgbio_quality_checks() -> Factories:
    return {"standard": QualityCheck}

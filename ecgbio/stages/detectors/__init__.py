"""Detectors: each finds a recording's beats and their fiducial points."""

from ecgbio.hookspecs import Factories, hookimpl
from ecgbio.stages.detectors.engelse_zeelenberg import EngelseZeelenbergDetector
from ecgbio.stages.detectors.robust import RobustDetector
from ecgbio.stages.detectors.threshold_free import ThresholdFreeDetector


@hookimpl
def ecgbio_detectors() -> Factories:
    return {
        "robust": RobustDetector,
        "threshold-free": ThresholdFreeDetector,
        "engelse-zeelenberg": EngelseZeelenbergDetector,
    }

"""The stages of the study of missing P waves. They measure robustness, and diagnose nothing."""

import numpy as np

from ecgbio.dsp.filters import fill_gaps
from ecgbio.dsp.waves import flatten_p_waves, p_wave_height
from ecgbio.hookspecs import Factories, hookimpl
from ecgbio.recording import Delineation, Recording, Unusable
from ecgbio.stages.base import Stage
from ecgbio.stages.detectors import RobustDetector
from ecgbio.stages.normalizers import r_indices
from ecgbio.stages.parameters import require_amount
from ecgbio.stages.quality import QualityCheck

NO_P_WAVE = Unusable(
    "small wave not found: this check needs the wave before each beat, which noise or the grip "
    "can hide; try again, or use the quality check 'standard'"
)


class PWaveRemover(Stage):
    """Flattens each P wave to the resting level, to test a method without them.

    References
    ----------
    .. [1] Adjerid and Boukerma, 2016, a thesis on ECG and EEG identification.
    """

    def process(self, item: Recording) -> Recording | Unusable:
        found = RobustDetector().process(item)
        if isinstance(found, Unusable):
            return found
        samples, gaps = fill_gaps(item.samples)
        flattened = flatten_p_waves(samples, item.fs, r_indices(found))
        if gaps is not None:
            flattened[gaps] = np.nan
        return Recording(
            flattened, item.fs, unit=item.unit, placement=item.placement, taken=item.taken
        )


class PWaveCheck(Stage):
    """The standard quality check, which then also wants to see a P wave. It diagnoses nothing.

    Parameters
    ----------
    min_height : float, default 0.047
        The lowest P wave that counts, as a fraction of the QRS complex's span.
    """

    takes = Delineation

    def __init__(self, min_height: float = 0.047) -> None:
        self.min_height = min_height

    def _check_parameters(self) -> None:
        require_amount(self, "min_height")

    def process(self, item: Delineation) -> Delineation | Unusable:
        verdict = QualityCheck().process(item)
        if isinstance(verdict, Unusable) or self.height(verdict) >= self.min_height:
            return verdict
        return NO_P_WAVE

    def height(self, item: Delineation) -> float:
        """Give the P wave's height as a fraction of the QRS span; NaN without whole beats.

        Parameters
        ----------
        item : Delineation
        """
        return p_wave_height(item.recording.samples, item.recording.fs, r_indices(item))


@hookimpl
def ecgbio_filters() -> Factories:
    return {"p-wave-removal": PWaveRemover}


@hookimpl
def ecgbio_quality_checks() -> Factories:
    return {"p-wave": PWaveCheck}

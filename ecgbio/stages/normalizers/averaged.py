"""The normalizer of the default method."""

import numpy as np

from ecgbio.dsp.averaging import align, average
from ecgbio.dsp.windows import cut_between_samples, median
from ecgbio.recording import Beats, Delineation, Floats, Unusable
from ecgbio.stages.base import Stage
from ecgbio.stages.parameters import require_count

BEFORE, AFTER = 0.32, 0.508  # seconds around the QRS complex
MOST_AVERAGES = 32  # spread over a long recording
LIKE_THE_OTHERS = 0.85  # correlation of an average's slopes with those of the median one


class AveragedBeatNormalizer(Stage):
    """Aligns beats on the whole QRS complex, and averages each few so that artefacts weigh little.

    A probe gives one average and an enrolment several, less those that are unlike the rest. It
    gives the ``waveforms``, ``times`` and ``rr`` of ``Beats``; amplitudes stay as they are.

    Parameters
    ----------
    beats : int, default 5
        The fewest beats in an average, unless the recording has fewer.
    """

    takes = Delineation

    def __init__(self, beats: int = 5) -> None:
        self.beats = beats

    def process(self, item: Delineation) -> Beats | Unusable:
        require_count(self, "beats")
        if len(item.r) < 2:
            return Unusable("too short: fewer than two beats; record for at least 4 s")
        x, fs = item.recording.samples, item.recording.fs
        before, after = round(BEFORE * fs), round(AFTER * fs)
        r = np.rint(item.r * fs).astype(np.intp)
        groups = np.array_split(r, max(1, len(r) // max(self.beats, 2)))
        groups = groups[:: -(-len(groups) // MOST_AVERAGES)]
        waveforms = np.array(
            [average(cut_between_samples(x, align(x, fs, g), before, after), fs) for g in groups]
        )
        rr = np.array([median(group[1:] - group[:-1]) for group in groups]) / fs
        keep = np.isfinite(waveforms).all(axis=1)
        if not keep.any():
            return Unusable("no contact: no beat is whole; hold both electrodes, and try again")
        if keep.sum() > 2:
            keep[keep] = _like_the_others(waveforms[keep])
        times = np.arange(-before, after + 1) / fs
        return Beats(waveforms[keep], times, rr[keep], unit=item.recording.unit)


def _like_the_others(waveforms: Floats) -> Floats:
    slopes = np.diff(waveforms)
    slopes /= np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-300
    usual = median(slopes)
    likeness = slopes @ usual / (np.linalg.norm(usual) + 1e-300)
    return np.asarray(likeness >= min(LIKE_THE_OTHERS, float(median(likeness))))

"""Extractors that work on the beats' samples."""

import numpy as np

from ecgbio.dsp import Floats
from ecgbio.dsp.arrays import runs
from ecgbio.dsp.beats import autocorrelation_dct
from ecgbio.recording import Beats
from ecgbio.stages.base import Extractor
from ecgbio.stages.parameters import require_count


class MeanBeatExtractor(Extractor):
    """Gives the samples of the mean beat, as lourenco2011 does."""

    needs = ("waveforms",)

    def process(self, item: Beats) -> Floats:
        return np.asarray(np.asarray(item.waveforms).mean(axis=0))


class BeatSamplesExtractor(Extractor):
    """Gives the samples of each beat as a row, as carreiras2014 does."""

    needs = ("waveforms",)
    several_rows = True

    def process(self, item: Beats) -> Floats:
        return np.asarray(item.waveforms)


class AutocorrelationExtractor(Extractor):
    """Gives the DCT of the normalised autocorrelation of each window of beats, as acdct does.

    Parameters
    ----------
    beats : int, default 4
        Beats in a window, which is one row. The last window also takes the beats left over, so a
        short probe gives one row of all that it has.
    lags : int, default 20
        The largest lag, in samples. A row has ``lags + 1`` features.

    References
    ----------
    .. [1] Adjerid and Boukerma, 2016, a thesis on ECG and EEG identification.
    """

    needs = ("waveforms",)
    several_rows = True

    def __init__(self, beats: int = 4, lags: int = 20) -> None:
        self.beats = beats
        self.lags = lags

    def process(self, item: Beats) -> Floats:
        require_count(self, "beats", "lags")
        beats = [np.trim_zeros(beat) for beat in np.asarray(item.waveforms)]
        windows = (np.concatenate(beats[run]) for run in runs(len(beats), self.beats))
        return np.array([autocorrelation_dct(window, self.lags) for window in windows])

    def width(self) -> int:
        return self.lags + 1

"""The recommended detector."""

import numpy as np
from scipy import ndimage, signal

from ecgbio.dsp import Floats, Indices
from ecgbio.dsp.filters import butterworth
from ecgbio.stages.detectors.base import BeatDetector


class RobustDetector(BeatDetector):
    """Finds beats by the energy of the QRS band."""

    def find_beats(self, samples: Floats, fs: float) -> Indices:
        band = butterworth(samples, fs, 10.0, 30.0, 2)
        energy = ndimage.uniform_filter1d(band**2, round(0.08 * fs))
        floor = 0.2 * ndimage.maximum_filter1d(energy, round(3 * fs))
        peaks = signal.find_peaks(energy, height=floor, distance=0.25 * fs)[0]
        reach = round(0.05 * fs)
        around = np.clip(peaks[:, None] + np.arange(-reach, reach + 1), 0, len(band) - 1)
        return np.unique(around[np.arange(len(peaks)), band[around].argmax(axis=1)])

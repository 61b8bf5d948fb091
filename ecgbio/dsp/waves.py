"""The waves around known R peaks."""

from ecgbio.dsp import Floats, Indices
from ecgbio.dsp.fiducials import find_peaks_and_valleys
from ecgbio.dsp.filters import butterworth


def find_waves(x: Floats, fs: float, r: Indices) -> Floats:
    """Give LP, P, Q, R, S, T and TP as sample positions, shape (beats, 7); NaN where absent."""
    return find_peaks_and_valleys(butterworth(x, fs, 0.5, 35.0, 2), r)

"""The recommended filter."""

from ecgbio.dsp import Floats
from ecgbio.dsp.bands import band_limit
from ecgbio.errors import InputError
from ecgbio.stages.filters import Filter


class BandFilter(Filter):
    """A zero-phase band-pass that also removes mains hum, with the same response at every rate.

    Parameters
    ----------
    low, high : float, default 1 and 40
        The frequencies in Hz at which the gain is one half.
    fs : float, default 250
        Rate of the output in Hz.
    """

    def __init__(self, low: float = 1.0, high: float = 40.0, fs: float = 250.0) -> None:
        self.low = low
        self.high = high
        self.fs = fs

    def apply(self, x: Floats, fs: float) -> Floats:
        if not 0 < self.low < self.high < self.fs / 2:
            raise InputError(f"{self!r} has no band: use 0 < low < high < fs / 2")
        return band_limit(x, fs, self.low, self.high, self.fs)

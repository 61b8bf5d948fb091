"""A zero-phase FIR band-pass that also works on signals shorter than the filter."""

from functools import lru_cache

import numpy as np
from scipy import signal

from ecgbio.dsp import Floats


def fir_band_pass(x: Floats, fs: float, low: float, high: float, order: int) -> Floats:
    """Apply a Hamming-window FIR filter forwards and backwards, along the last axis."""
    kernel = _both_ways(fs, low, high, order)
    # A short filter leaks some of an offset, which at the fingers can dwarf the beats.
    centred = x - x.mean(axis=-1, keepdims=True)
    # np.pad mirrors as often as it takes, where filtfilt refuses a signal under three kernels.
    padded = np.pad(centred, [*[(0, 0)] * (x.ndim - 1), (order, order)], mode="reflect")
    return np.asarray(signal.oaconvolve(padded, np.array(kernel, ndmin=x.ndim), "valid", axes=-1))


@lru_cache(maxsize=16)
def _both_ways(fs: float, low: float, high: float, order: int) -> Floats:
    taps = signal.firwin(order + 1, [low, high], pass_zero=False, fs=fs)
    return np.convolve(taps, taps)

"""The FM link between an ECG sensor and a microphone."""

import numpy as np
from scipy import signal

from ecgbio.dsp import Floats
from ecgbio.dsp.filters import butterworth, interpolate, resample

CARRIER = 19_000.0
HZ_PER_MV = 200.0
RANGE_MV = 5.0
PAPER_RATE = 44_100.0


def modulate(ecg: Floats, fs: float, audio_fs: float, carrier: float = CARRIER) -> Floats:
    """Give sound whose pitch follows the ECG, clipped to the link's range."""
    level = np.clip(interpolate(ecg, fs, audio_fs), -RANGE_MV, RANGE_MV)
    frequency = carrier + HZ_PER_MV * level
    return 0.5 * np.sin(2 * np.pi * (np.cumsum(frequency) - frequency / 2) / audio_fs)


def count_crossings(sound: Floats, fs: float) -> tuple[Floats, float]:
    """Demodulate as arteaga2016 does; give mV and their rate."""
    if fs != PAPER_RATE:
        sound = signal.resample_poly(sound, int(PAPER_RATE), round(fs))
    folded = butterworth(sound, PAPER_RATE, 18_000.0, 20_000.0, 2)[::2]
    rate = PAPER_RATE / 2
    before = np.flatnonzero((folded[:-1] < 0) & (folded[1:] >= 0))
    times = (before + folded[before] / (folded[before] - folded[before + 1])) / rate
    pitch = np.interp(
        np.arange(len(folded)) / rate, (times[1:] + times[:-1]) / 2, 1 / np.diff(times)
    )
    return resample((rate - pitch - CARRIER) / HZ_PER_MV, rate, 630.0), 630.0

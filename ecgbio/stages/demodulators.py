"""Demodulators: each turns FM sound into an ECG, and passes an ECG through untouched."""

import numpy as np

from ecgbio.dsp import fm
from ecgbio.hookspecs import Factories, hookimpl
from ecgbio.recording import Recording
from ecgbio.stages.base import Stage


class ZeroCrossingDemodulator(Stage):
    """The demodulator of arteaga2016."""

    kinds = ("audio", "ecg")

    def process(self, item: Recording) -> Recording:
        if item.kind != "audio":
            return item
        return Recording(*fm.count_crossings(item.samples.astype(np.float64), item.fs))


def demodulate(audio: Recording) -> Recording:
    """Recover the ECG from FM sound."""
    return ZeroCrossingDemodulator().process(audio)


def modulate(ecg: Recording, fs: float = 44_100.0, carrier: float = fm.CARRIER) -> Recording:
    """Turn an ECG into FM sound."""
    return Recording(fm.modulate(ecg.samples, ecg.fs, fs, carrier), fs, kind="audio")


@hookimpl
def ecgbio_demodulators() -> Factories:
    return {"zero-crossing": ZeroCrossingDemodulator}

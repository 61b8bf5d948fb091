"""SleepECG's heartbeat detector as a stage of ecgbio."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

import ecgbio

REFRACTORY = 0.2  # seconds that SleepECG skips after a beat


class SleepECGDetector(ecgbio.BeatDetector):
    """Finds R peaks with ``sleepecg.detect_heartbeats``, a variant of Pan and Tompkins's method."""

    def find_beats(self, samples: NDArray[np.float64], fs: float) -> ArrayLike:
        # Imported here: every ecgbio command loads this module, and few need SleepECG.
        import sleepecg

        backend = "python" if _could_overrun(samples, fs) else "c"
        return np.asarray(sleepecg.detect_heartbeats(samples, fs, backend=backend))


def _could_overrun(samples: NDArray[np.float64], fs: float) -> bool:
    """Whether SleepECG may find more beats than it has room for, which only Python notices.

    It keeps room for one beat per refractory period, and none to spare. Ringing yields a beat
    every period plus one sample, so the room is safe only once those samples add up to a few
    periods. A flat start, which SleepECG cuts off, doesn't count.
    """
    length = len(samples) - int(np.argmax(samples != samples[0]))
    return length < 4 * (REFRACTORY * fs) ** 2


@ecgbio.hookimpl
def ecgbio_detectors() -> dict[str, type[ecgbio.BeatDetector]]:
    return {"sleepecg": SleepECGDetector}

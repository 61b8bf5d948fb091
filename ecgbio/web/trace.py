"""The trace that the page draws. It is for the eye only: the lock gets the signal itself."""

import math
from typing import Any

import numpy as np
from scipy import signal

from ecgbio.delineation import find_beats
from ecgbio.dsp.arrays import first_channel
from ecgbio.dsp.filters import MAINS
from ecgbio.dsp.fm import ECG_RATE, HZ_PER_MV, FmStream
from ecgbio.recording import Floats, Recording
from ecgbio.stages.filters import LOWEST_RATE

BAND = (0.7, 35.0)  # Hz; as on a bedside monitor, whose trace stays level
NOTCH_QUALITY = 5.0
DRAWN_RATE = 150  # Hz, at least; about a point for each pixel
BEAT_WINDOW = 4.0  # seconds in which beats are looked for
CUT_BEAT = 0.6  # seconds at that window's start, where a T wave without its R can pass for a beat
ONSET = 0.06  # seconds after a gap that aren't drawn, since a click there would set the scale
CONTEXT = 0.25  # seconds of earlier sound that are demodulated with each block
EDGE = 0.05  # seconds at the end of the sound that wait for the next block


class Trace:
    """Filters a stream as it comes, and finds its latest beats."""

    def __init__(self) -> None:
        self._sound = _PromptDemodulator()
        self._filter: _CausalFilter | None = None
        self._recent: Floats = np.empty(0)
        self._count = 0  # samples so far

    def add(self, block: Recording) -> dict[str, Any]:
        """Give the new points, and the times of the recent beats, in seconds from the start."""
        ecg = self._sound.feed(block) if block.kind == "audio" else block
        self._filter = self._filter or _CausalFilter(ecg.fs)
        new = self._filter.apply(first_channel(ecg.samples))
        stride = max(int(ecg.fs // DRAWN_RATE), 1)
        points = new[-self._count % stride :: stride].tolist()
        self._count += len(new)
        self._recent = np.concatenate([self._recent, new])[-round(BEAT_WINDOW * ecg.fs) :]
        return {
            "rate": ecg.fs / stride,
            "points": [float(f"{point:.3g}") if math.isfinite(point) else None for point in points],
            "beats": self._beats(ecg.fs),
        }

    def _beats(self, fs: float) -> list[float]:
        if fs < LOWEST_RATE or np.isfinite(self._recent).sum() < fs:
            return []
        start = (self._count - len(self._recent)) / fs
        times = find_beats(Recording(self._recent, fs, unit=None)) / fs
        return [round(start + time, 3) for time in times.tolist() if time > CUT_BEAT or not start]


class _PromptDemodulator:
    """Demodulates each block at once.

    ``DemodulatorStream`` holds its first 3 s back, and an attempt can be over by then.
    """

    def __init__(self) -> None:
        self._held: Any = None
        self._heard = self._given = 0  # samples of sound, and of ECG

    def feed(self, block: Recording) -> Recording:
        sound = block.samples.reshape(len(block.samples), block.n_channels)
        self._heard += len(sound)
        sound = sound if self._held is None else np.concatenate([self._held, sound])
        self._held = sound[-round(CONTEXT * block.fs) :]
        stream = FmStream(block.fs)
        # With the carrier added back, the blocks share one level, which the filter then removes.
        ecg = stream.feed(sound, last=True) + (stream.carrier or 0) / HZ_PER_MV
        start = round((self._heard - len(sound)) / block.fs * ECG_RATE)
        new = ecg[self._given - start : max(len(ecg) - round(EDGE * ECG_RATE), 0)]
        self._given += len(new)
        return Recording(new, ECG_RATE)


class _CausalFilter:
    """A band-pass with notches for the mains, which starts afresh after each gap."""

    def __init__(self, fs: float) -> None:
        low, high = min(BAND[0], fs / 4), min(BAND[1], fs / 3)
        notches = [signal.iirnotch(hz, NOTCH_QUALITY, fs) for hz in MAINS if hz < fs / 2]
        self._sections = np.vstack(
            [
                signal.butter(1, low, "highpass", fs=fs, output="sos"),
                signal.butter(2, high, fs=fs, output="sos"),
                *(signal.tf2sos(*notch) for notch in notches),
            ]
        )
        self._at_rest = signal.sosfilt_zi(self._sections)
        self._onset = round(ONSET * fs)
        self._state: Floats | None = None

    def apply(self, samples: Floats) -> Floats:
        """Only what follows the block's last gap is drawn."""
        result = np.full(len(samples), np.nan)
        gaps = np.flatnonzero(~np.isfinite(samples))
        start = gaps[-1] + 1 if len(gaps) else 0
        state = None if len(gaps) else self._state
        start += self._onset if state is None else 0
        if start < len(samples):
            state = self._at_rest * np.median(samples[start:]) if state is None else state
            result[start:], state = signal.sosfilt(self._sections, samples[start:], zi=state)
        self._state = state
        return result

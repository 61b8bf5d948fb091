"""Filters: each band-limits a recording and sets its rate, without shifting time."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ecgbio import stages
from ecgbio.dsp import Floats
from ecgbio.dsp.arrays import in_groups
from ecgbio.dsp.filters import (
    band_limit,
    butterworth,
    fill_gaps,
    fir_band_pass,
    resample,
    resample_mask,
)
from ecgbio.hookspecs import Factories, hookimpl
from ecgbio.recording import Recording, Unusable
from ecgbio.stages.base import Stage, skip_unusable
from ecgbio.stages.parameters import is_amount, refusal, require_count

LOWEST_RATE = 100.0  # Hz; less can't show the QRS complex's shape
SHORTEST = 0.5  # seconds; less can't hold one heartbeat
LARGEST_VALUE = 1e15  # squares of more would overflow single precision
BATCH_SAMPLES = 1 << 16  # keeps a batch in the processor's cache


class Filtered(Recording):
    """A built-in filter's output, which tells a detector how much of the noise may be left."""

    def __init__(self, recording: Recording, high: float | None) -> None:
        vars(self).update(vars(recording))
        self.high = high or math.inf  # Hz: the upper edge of the band


class Filter(Stage):
    """Base of the built-in filters: it bridges gaps, and filters like recordings together."""

    fs: float
    low: Any  # Hz; a subclass may allow None for an open side
    high: Any

    def apply(self, x: Floats, fs: float) -> Floats:
        """Filter finite samples, and give them at ``self.fs``.

        Parameters
        ----------
        x : ndarray of shape (signals, n)
        fs : float
            Their rate in Hz.
        """
        raise NotImplementedError

    def process(self, item: Recording) -> Recording | Unusable:
        return self.process_batch([item])[0]

    def process_batch(self, items: Sequence[Recording]) -> list[Recording | Unusable]:
        self._check_band()
        return skip_unusable(self._filter_all, [refuse_shape(item) or item for item in items])

    def _filter_all(self, items: list[Recording]) -> list[Recording | Unusable]:
        return in_groups(
            self._filter_alike,
            items,
            key=lambda item: (item.fs, item.samples.shape),
            most=lambda item: BATCH_SAMPLES // item.samples.size,
        )

    def _check_band(self) -> None:
        if not (is_amount(self.fs) and self.fs):
            raise refusal(self, "fs", "a rate in Hz, above zero")
        if self.high is not None and not (is_amount(self.high) and self.high):
            raise refusal(self, "high", "a frequency in Hz, above zero")
        top = min(self.high or math.inf, self.fs / 2)
        if self.low is not None and not (is_amount(self.low) and 0 < self.low < top):
            raise refusal(self, "low", f"a frequency above 0 and below {top:g} Hz")

    def _require_both_edges(self) -> None:
        for edge in ("low", "high"):
            if not 0 < (getattr(self, edge) or 0) < self.fs / 2:
                raise refusal(self, edge, f"a frequency above 0 and below {self.fs / 2:g} Hz")

    def _filter_alike(self, items: list[Recording]) -> list[Recording | Unusable]:
        fs, n = items[0].fs, len(items[0].samples)
        signals = [item.samples.T.reshape(-1, n) for item in items]
        x, gaps = fill_gaps(signals[0] if len(items) == 1 else np.concatenate(signals))
        highest, lowest = x.max(axis=1), x.min(axis=1)
        huge = np.maximum(highest, -lowest) > LARGEST_VALUE
        y = self.apply(np.where(huge[:, None], 0.0, x) if huge.any() else x, fs)
        if gaps is not None:
            y = np.where(resample_mask(gaps, fs, self.fs), np.nan, y)
        flat = (highest == lowest).reshape(len(items), -1).all(axis=1)
        huge = huge.reshape(len(items), -1).any(axis=1)
        channels = y.reshape(len(items), -1, y.shape[-1])
        outputs = (item.filtered(own.T, self.fs) for item, own in zip(items, channels, strict=True))
        return [
            NO_SIGNAL if flat[i] else ABSURD if huge[i] else Filtered(output, self.high)
            for i, output in enumerate(outputs)
        ]


NO_SIGNAL = Unusable(
    "no contact: the signal is flat or missing; hold both electrodes, and try again"
)
ABSURD = Unusable("too noisy: the samples are absurdly large; check how the file was read")


def refuse_shape(recording: Recording) -> Unusable | None:
    """Turn down a recording whose rate or length leaves nothing to work on."""
    if recording.fs < LOWEST_RATE:
        return Unusable(
            f"rate too low: {recording.fs:g} Hz can't show a waveform's shape; "
            "record at 125 Hz or more"
        )
    if recording.duration < SHORTEST:
        return Unusable(f"too short: {recording.duration:.2f} s; record for at least 4 s")
    return None


class ButterworthFilter(Filter):
    """The filter of arteaga2016: resample, then a zero-phase low-pass and high-pass.

    Parameters
    ----------
    low, high : float or None, default 0.62 and 35
        Edges of the band in Hz; None leaves that side open.
    low_order, high_order : int, default 1 and 5
        The order of one pass at each edge.
    fs : float, default 315
        Rate of the output in Hz.

    References
    ----------
    .. [1] Arteaga-Falconi, Al Osman and El Saddik, "ECG Authentication for Mobile
           Devices", IEEE Transactions on Instrumentation and Measurement, 2016,
           doi:10.1109/TIM.2015.2503863.
    """

    def __init__(
        self,
        low: float | None = 0.62,
        high: float | None = 35.0,
        low_order: int = 1,
        high_order: int = 5,
        fs: float = 315.0,
    ) -> None:
        self.low = low
        self.high = high
        self.low_order = low_order
        self.high_order = high_order
        self.fs = fs

    def apply(self, x: Floats, fs: float) -> Floats:
        require_count(self, "low_order", "high_order")
        x = butterworth(resample(x, fs, self.fs), self.fs, None, self.high, self.high_order)
        return butterworth(x, self.fs, self.low, None, self.low_order)


class BandPassFilter(Filter):
    """The filter of acdct: resample, then a zero-phase Butterworth band-pass.

    Parameters
    ----------
    low, high : float or None, default 1 and 40
        Edges of the band in Hz; None leaves that side open.
    order : int, default 2
        The order of one pass.
    fs : float, default 250
        Rate of the output in Hz.
    """

    def __init__(
        self, low: float | None = 1.0, high: float | None = 40.0, order: int = 2, fs: float = 250.0
    ) -> None:
        self.low = low
        self.high = high
        self.order = order
        self.fs = fs

    def apply(self, x: Floats, fs: float) -> Floats:
        require_count(self, "order")
        return butterworth(resample(x, fs, self.fs), self.fs, self.low, self.high, self.order)


class FIRFilter(Filter):
    """The filter of carreiras2014: resample, then a zero-phase FIR band-pass of any length.

    Parameters
    ----------
    low, high : float, default 5 and 20
        Edges of the band in Hz.
    order : int, default 150
        The order of one pass, at ``fs``. The recording may be shorter.
    fs : float, default 500
        Rate of the output in Hz.
    """

    def __init__(
        self, low: float = 5.0, high: float = 20.0, order: int = 150, fs: float = 500.0
    ) -> None:
        self.low = low
        self.high = high
        self.order = order
        self.fs = fs

    def apply(self, x: Floats, fs: float) -> Floats:
        require_count(self, "order")
        self._require_both_edges()
        return fir_band_pass(resample(x, fs, self.fs), self.fs, self.low, self.high, self.order)


class HumFreeFilter(Filter):
    """The recommended filter: a zero-phase band-pass without mains hum, the same at every rate.

    Parameters
    ----------
    low, high : float, default 1.5 and 44
        The frequencies in Hz at which the gain is one half.
    fs : float, default 250
        Rate of the output in Hz.
    """

    def __init__(self, low: float = 1.5, high: float = 44.0, fs: float = 250.0) -> None:
        self.low = low
        self.high = high
        self.fs = fs

    def apply(self, x: Floats, fs: float) -> Floats:
        self._require_both_edges()
        return band_limit(x, fs, self.low, self.high, self.fs)


@hookimpl
def ecgbio_filters() -> Factories:
    return {
        "hum-free": HumFreeFilter,
        "two-lead": stages.TwoLeadFilter,
        "butterworth": ButterworthFilter,
        "band-pass": BandPassFilter,
        "fir": FIRFilter,
    }

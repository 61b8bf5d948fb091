"""Filters: each band-limits a recording and sets its rate, without shifting time."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ecgbio import stages
from ecgbio.dsp import Floats, Mask
from ecgbio.dsp.arrays import STACK_SIZE, in_groups, stack
from ecgbio.dsp.clipping import with_tips_restored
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
from ecgbio.stages.base import Stage
from ecgbio.stages.parameters import is_amount, refusal, require_count

LOWEST_RATE = 100.0  # Hz; a lower rate can't show the QRS complex's shape
SHORTEST = 0.5  # seconds; a shorter recording can't hold one heartbeat
LARGEST_VALUE = 1e15  # the squares of larger samples would overflow single precision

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


def in_stacks(
    function: Callable[[list[Recording]], list[Any]], recordings: Sequence[Recording]
) -> list[Any]:
    """Give ``function``'s result for each recording, calling it on those of one rate and shape."""

    def usable(items: list[Recording]) -> list[Any]:
        refusal = refuse_shape(items[0])
        return [refusal] * len(items) if refusal else function(items)

    return in_groups(
        usable,
        recordings,
        key=lambda item: (item.fs, item.samples.shape),
        most=lambda item: STACK_SIZE // (item.samples.size + 1),
    )


def finite_samples(alike: list[Recording]) -> tuple[Floats, Mask | None, list[Unusable | None]]:
    """Stack recordings of one shape, with a row for each channel of each, and bridge the gaps.

    Also give where the gaps were, if anywhere, and a refusal for each recording that is flat or
    absurdly large. A refused recording's rows are zero, so that they overflow nothing.
    """
    x = stack([item.samples.T for item in alike]).reshape(-1, len(alike[0].samples))
    # Nearly always two quick tests show that no row has a gap, is absurd or is flat.
    ends = x[:, :: x.shape[1] - 1].tolist()
    if np.vdot(x, x) < LARGEST_VALUE**2 and all(first != last for first, last in ends):
        return x, None, [None] * len(alike)
    x, gaps = fill_gaps(x)
    channels = x.reshape(len(alike), -1, x.shape[1])
    refusals = [
        NO_SIGNAL if high == low else ABSURD if max(*high, -min(low)) > LARGEST_VALUE else None
        for high, low in zip(channels.max(2).tolist(), channels.min(2).tolist(), strict=True)
    ]
    if any(refusals):
        refused = np.array([refusal is not None for refusal in refusals])
        x = np.where(refused[:, None, None], 0.0, channels).reshape(x.shape)
    return x, gaps, refusals


class Filtered(Recording):
    """A built-in filter's output, which tells a detector what band is left."""

    def __init__(self, source: Recording, samples: Floats, by: "Filter") -> None:
        # The source was checked already, and Recording's checks would add 2% to a batch of probes.
        vars(self).update(vars(source))
        self.samples, self.fs, self._unfiltered = samples, float(by.fs), source.unfiltered
        self.low = max(by.low or 0.0, getattr(source, "low", 0.0))  # Hz: the band's lower edge
        self.high = by.high or math.inf  # and its upper one


class Filter(Stage):
    """Base of the built-in filters: it bridges gaps, and filters like recordings together."""

    fs: float
    low: Any  # Hz, or None for an open side
    high: Any
    _needs_both_edges = False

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
        return in_stacks(self._filter_alike, items)

    def _check_parameters(self) -> None:
        if not (is_amount(self.fs) and self.fs):
            raise refusal(self, "fs", "a rate in Hz, above zero")
        # Where a side may be open, an upper edge beyond half the rate leaves it open too.
        top = self.fs / 2 if self._needs_both_edges else math.inf
        for edge in ("high", "low"):
            value = getattr(self, edge)
            is_open = value is None and not self._needs_both_edges
            if not (is_open or (is_amount(value) and 0 < value < top)):
                below = f" and below {top:g}" if top < math.inf else ""
                raise refusal(self, edge, f"a frequency above 0{below} Hz")
            top = min(value or math.inf, self.fs / 2)

    def _filter_alike(self, items: list[Recording]) -> list[Recording | Unusable]:
        x, gaps, refusals = finite_samples(items)
        y = self.apply(x, items[0].fs)
        if gaps is not None:
            y = np.where(resample_mask(gaps, items[0].fs, self.fs), np.nan, y)
        outputs = y if len(y) == len(items) else y.reshape(len(items), -1, y.shape[1]).mT
        return [
            refusal or Filtered(item, output, self)
            for item, output, refusal in zip(items, outputs, refusals, strict=True)
        ]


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

    def _check_parameters(self) -> None:
        super()._check_parameters()
        require_count(self, "low_order", "high_order")

    def apply(self, x: Floats, fs: float) -> Floats:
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

    def _check_parameters(self) -> None:
        super()._check_parameters()
        require_count(self, "order")

    def apply(self, x: Floats, fs: float) -> Floats:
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

    _needs_both_edges = True

    def __init__(
        self, low: float = 5.0, high: float = 20.0, order: int = 150, fs: float = 500.0
    ) -> None:
        self.low = low
        self.high = high
        self.order = order
        self.fs = fs

    def _check_parameters(self) -> None:
        super()._check_parameters()
        require_count(self, "order")

    def apply(self, x: Floats, fs: float) -> Floats:
        return fir_band_pass(resample(x, fs, self.fs), self.fs, self.low, self.high, self.order)


class HumFreeFilter(Filter):
    """The recommended filter: a zero-phase band-pass without mains hum, the same at every rate.

    Where the sensor's range has cut off the tips of tall waves, it first redraws them.

    Parameters
    ----------
    low, high : float, default 1.5 and 44
        The frequencies in Hz at which the gain is one half.
    fs : float, default 250
        Rate of the output in Hz.
    """

    _needs_both_edges = True

    def __init__(self, low: float = 1.5, high: float = 44.0, fs: float = 250.0) -> None:
        self.low = low
        self.high = high
        self.fs = fs

    def apply(self, x: Floats, fs: float) -> Floats:
        return band_limit(with_tips_restored(x, fs), fs, self.low, self.high, self.fs)


@hookimpl
def ecgbio_filters() -> Factories:
    return {
        "hum-free": HumFreeFilter,
        "two-lead": stages.TwoLeadFilter,
        "butterworth": ButterworthFilter,
        "band-pass": BandPassFilter,
        "fir": FIRFilter,
    }

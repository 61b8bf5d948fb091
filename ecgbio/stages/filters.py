"""Filters: each band-limits a recording and sets its rate, without shifting time."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ecgbio.dsp import Floats
from ecgbio.dsp.filters import butterworth, fill_gaps, resample, resample_mask
from ecgbio.hookspecs import Factories, hookimpl
from ecgbio.recording import Recording, Unusable
from ecgbio.stages.base import Stage

LOWEST_RATE = 100.0
SHORTEST = 0.5  # seconds; less can't hold one heartbeat
LARGEST_VALUE = 1e15  # squares of more would overflow single precision
BATCH_SAMPLES = 1 << 16  # keeps a batch in the processor's cache


class Filter(Stage):
    """Base of the built-in filters: it bridges gaps, and filters like recordings together."""

    fs: float

    def apply(self, x: Floats, fs: float) -> Floats:
        """Filter finite samples of shape (signals, n) at ``fs``, and give them at ``self.fs``."""
        raise NotImplementedError

    def process(self, item: Recording) -> Recording | Unusable:
        return self.process_batch([item])[0]

    def process_batch(self, items: Sequence[Recording]) -> list[Recording | Unusable]:
        results: dict[int, Recording | Unusable] = {}
        alike = defaultdict(list)
        for place, item in enumerate(items):
            if refusal := refuse_shape(item):
                results[place] = refusal
            else:
                alike[item.fs, item.samples.shape].append(place)
        for places in alike.values():
            size = max(1, BATCH_SAMPLES // items[places[0]].samples.size)
            for start in range(0, len(places), size):
                batch = places[start : start + size]
                results.update(zip(batch, self._filter([items[i] for i in batch]), strict=True))
        return [results[place] for place in range(len(items))]

    def _filter(self, items: list[Recording]) -> list[Recording | Unusable]:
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
        return [
            NO_SIGNAL if flat[i] else ABSURD if huge[i] else item.filtered(channels[i].T, self.fs)
            for i, item in enumerate(items)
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
        x = butterworth(resample(x, fs, self.fs), self.fs, None, self.high, self.high_order)
        return butterworth(x, self.fs, self.low, None, self.low_order)


@hookimpl
def ecgbio_filters() -> Factories:
    return {"butterworth": ButterworthFilter}

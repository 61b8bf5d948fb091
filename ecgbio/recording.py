"""The values that flow between stages."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ecgbio.errors import InputError, InputTypeError

Floats = NDArray[np.float64]

KINDS = ("ecg", "eeg", "audio")
PLACEMENTS = (None, "chest")
POINTS = ("lp", "p", "q", "r", "s", "t", "tp")
MILLIVOLTS_PER_UNIT = {
    "v": 1e3,
    "mv": 1.0,
    "uv": 1e-3,
    "\N{GREEK SMALL LETTER MU}v": 1e-3,
    "nv": 1e-6,
}


class Recording:
    """Evenly spaced samples of an ECG, an EEG, or the sound that carries an ECG.

    Parameters
    ----------
    samples : array-like of shape (n,) or (n, channels)
        NaN marks a missing sample. A single column becomes one-dimensional.
    fs : float
        Sampling rate in Hz.
    kind : {"ecg", "eeg", "audio"}, default "ecg"
    unit : {"mV", "uV", "V", "nV"} or None, default "mV"
        Unit of ``samples``, which are converted to mV. None means uncalibrated: amplitudes then
        compare only within one device. Sound has no unit.
    channels : sequence of str, optional
        One label per channel.
    placement : "chest" or None, default None
        "chest" marks a chest strap, whose beats are unlike those between the hands.
    taken : datetime.datetime, optional
        When it was recorded, if known. It has a time zone only if its source gave one.

    Attributes
    ----------
    samples : ndarray of shape (n,) or (n, channels)
        float64. Sound keeps its own number type, to save memory.
    unit : "mV" or None

    Examples
    --------
    >>> import ecgbio
    >>> recording = ecgbio.Recording([0, 500, 1000, 500] * 250, fs=250, unit="uV")
    >>> recording.crop(1, 3)
    <Recording: ecg, 2 s at 250 Hz, mV>
    >>> recording.samples[:3].tolist()
    [0.0, 0.5, 1.0]
    """

    # Also the values of a recording that was pickled without them.
    placement: str | None = None
    taken: datetime | None = None

    def __init__(
        self,
        samples: ArrayLike,
        fs: float,
        kind: str = "ecg",
        unit: str | None = "mV",
        channels: Sequence[str] | None = None,
        *,
        placement: str | None = None,
        taken: datetime | None = None,
    ) -> None:
        check_placement(placement)
        if taken is not None and not isinstance(taken, datetime):
            raise InputTypeError(f"taken is {taken!r}: give a datetime.datetime, or None")
        self.placement, self.taken = placement, taken
        if kind not in KINDS:
            raise InputError(f"unknown kind {kind!r}: use one of {', '.join(KINDS)}")
        self.samples: NDArray[Any] = _as_samples(samples)
        self.fs = _as_rate(fs)
        self.kind = kind
        self.unit = None if kind == "audio" or unit is None else "mV"
        if kind != "audio":
            self.samples = self.samples.astype(np.float64, copy=False)
            if unit is not None and (scale := _millivolts_per(unit)) != 1:
                self.samples = self.samples * scale
        self.channels = None if channels is None else tuple(channels)
        if self.channels is not None and len(self.channels) != self.n_channels:
            raise InputError(
                f"{len(self.channels)} labels for {self.n_channels} channels: give one for each"
            )
        self._unfiltered: Recording | None = None

    @property
    def duration(self) -> float:
        """Length in seconds."""
        return len(self.samples) / self.fs

    @property
    def n_channels(self) -> int:
        """Number of channels."""
        return 1 if self.samples.ndim == 1 else int(self.samples.shape[1])

    @property
    def unfiltered(self) -> Recording:
        """The recording before any filter, where clipping and flat stretches still show."""
        return self._unfiltered or self

    def filtered(self, samples: ArrayLike, fs: float | None = None) -> Recording:
        """Wrap a filter's output, and keep this recording as its ``unfiltered``.

        Parameters
        ----------
        samples : array-like of shape (n,) or (n, channels)
        fs : float, optional
            Their rate in Hz, if the filter changed it.
        """
        result = self._with(samples, self.fs if fs is None else fs)
        result._unfiltered = self.unfiltered
        return result

    def crop(self, start: float = 0.0, stop: float | None = None) -> Recording:
        """Give a part of the recording, without copying it.

        Parameters
        ----------
        start : float, default 0
            Seconds.
        stop : float, optional
            Seconds; by default the end.
        """
        if start < 0 or (stop is not None and stop < start):
            raise InputError(f"can't crop from {start} s to {stop} s: use 0 <= start <= stop")
        part = slice(round(start * self.fs), None if stop is None else round(stop * self.fs))
        # The constructor would take a part with fewer samples than channels for a transposed one.
        result = self._with(self.samples[:0], self.fs)
        result.samples = self.samples[part]
        if self._unfiltered is not None:
            result._unfiltered = self._unfiltered.crop(start, stop)
        return result

    def _with(self, samples: ArrayLike, fs: float) -> Recording:
        return Recording(
            samples, fs, self.kind, self.unit, self.channels,
            placement=self.placement, taken=self.taken,
        )  # fmt: skip

    def __repr__(self) -> str:
        channels = f", {self.n_channels} channels" if self.n_channels > 1 else ""
        unit = "" if self.kind == "audio" else f", {self.unit or 'uncalibrated'}"
        return f"<Recording: {self.kind}, {self.duration:.4g} s at {self.fs:g} Hz{channels}{unit}>"


@dataclass(frozen=True)
class Unusable:
    """Stands in for a recording that can't be judged, and is never accepted.

    Parameters
    ----------
    reason : str
        The cause, a colon, and what to do: ``"too short: 1.0 s; record at least 4 s"``.
    """

    reason: str


class Delineation:
    """A recording with the fiducial points of its beats.

    Parameters
    ----------
    recording : Recording
    r : array-like of shape (beats,)
        R peaks, rising, in seconds from the recording's start.
    **waves : array-like of shape (beats,)
        Any of ``lp``, ``p``, ``q``, ``s``, ``t`` and ``tp``, also in seconds. LP is the valley
        before P, and TP the valley after T.

    Attributes
    ----------
    lp, p, q, r, s, t, tp : ndarray of shape (beats,)
        Seconds from the recording's start; NaN where a point is absent.
    """

    lp: Floats
    p: Floats
    q: Floats
    s: Floats
    t: Floats
    tp: Floats

    def __init__(self, recording: Recording, r: ArrayLike, **waves: ArrayLike) -> None:
        self.recording = recording
        self.r: Floats = np.asarray(r, dtype=np.float64)
        if unknown := sorted(waves.keys() - set(POINTS)):
            raise InputTypeError(f"unknown points {unknown}: use {', '.join(POINTS)}")
        for name in POINTS:
            times = self.r if name == "r" else waves.get(name, np.full(self.r.size, np.nan))
            if np.shape(times) != (self.r.size,):
                raise InputError(f"{name} has shape {np.shape(times)}: give one time per beat")
            setattr(self, name, np.asarray(times, dtype=np.float64))

    @property
    def points(self) -> Floats:
        """All times in seconds, shape (beats, 7), in the order LP, P, Q, R, S, T, TP."""
        return np.column_stack([getattr(self, name) for name in POINTS])

    @property
    def heart_rate(self) -> float:
        """Beats a minute, from the median RR interval; NaN with fewer than two beats."""
        return 60 / float(np.median(np.diff(self.r))) if len(self.r) > 1 else math.nan

    def __repr__(self) -> str:
        return f"<Delineation: {len(self.r)} beats in {self.recording.duration:.4g} s>"


@dataclass(frozen=True, eq=False)
class Beats:
    """Heartbeats of one recording, aligned on R and scaled.

    A normalizer fills the fields that it can, and an extractor names those that it needs.

    Parameters
    ----------
    waveforms : ndarray of shape (beats, samples), optional
    times : ndarray of shape (samples,), optional
        Seconds from R of each column of ``waveforms``; None where time was warped.
    rr : ndarray of shape (beats,), optional
        The RR interval around each beat, in seconds.
    offsets : ndarray of shape (beats, 7), optional
        Seconds from R to LP, P, Q, R, S, T and TP: negative before R, NaN where absent.
    heights : ndarray of shape (beats, 7), optional
        The signal at those points.
    unit : "mV" or None, default None
        Unit of ``waveforms`` and ``heights``; None if uncalibrated or rescaled.
    placement : "chest" or None, default None
        That of the recording. A normalizer may leave it out, since ``Stage`` fills it in.
    """

    waveforms: Floats | None = None
    times: Floats | None = None
    rr: Floats | None = None
    offsets: Floats | None = None
    heights: Floats | None = None
    unit: str | None = None
    placement: str | None = None

    def __repr__(self) -> str:
        held = [f for f in (self.waveforms, self.rr, self.offsets, self.heights) if f is not None]
        shape = () if self.waveforms is None else np.shape(self.waveforms)
        length = f" of {shape[1]} samples" if len(shape) > 1 else ""
        count = np.shape(held[0])[0] if held else 0
        return f"<Beats: {count} beats{length}, {self.unit or 'no unit'}>"


def _as_samples(samples: ArrayLike) -> NDArray[Any]:
    if isinstance(samples, np.ma.MaskedArray):
        samples = np.ma.filled(samples.astype(np.float64), np.nan)
    try:
        array = np.asarray(samples)
        if array.dtype == object:
            array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputTypeError(f"samples must be an array of numbers: {error}") from error
    if array.dtype.kind not in "iuf":
        raise InputTypeError(
            f"samples must be real numbers, not {array.dtype}; for a file use ecgbio.read"
        )
    if array.ndim == 2 and 1 in array.shape:
        array = array.reshape(-1)
    is_transposed = array.ndim == 2 and 0 < len(array) < array.shape[1] and array.shape[1] > 8
    if array.ndim not in (1, 2) or is_transposed:
        raise InputError(f"samples have shape {array.shape}: give (n,) or (n, channels)")
    return array


def _as_rate(fs: float) -> float:
    if isinstance(fs, bool) or not isinstance(fs, Real):
        raise InputTypeError(f"the rate is {fs!r}: give fs as a number, in Hz")
    if not 0 < float(fs) < math.inf:
        raise InputError(f"the rate is {fs!r}: give fs in Hz, above zero")
    return float(fs)


def _millivolts_per(unit: str) -> float:
    try:
        return MILLIVOLTS_PER_UNIT[str(unit).casefold()]
    except KeyError:
        raise InputError(
            f"unknown unit {unit!r}: use mV, uV, V or nV, or None for uncalibrated samples"
        ) from None


def check_placement(placement: object) -> None:
    if placement not in PLACEMENTS:
        raise InputError(f"unknown placement {placement!r}: use 'chest' for a strap, or None")

"""Finds where a touch begins and ends in a sensor's endless signal. It uses nobody's template.

A touch begins when the latest seconds pass the quality check and their beats are alike. From then
on its beats are found by correlation with its own median QRS complex, which still works in
movement that the quality check refuses. It ends when no such beat has come for about 2 s.

Stronger movement hides the beats. On most sensors that can't be told from a hand that has left.
But a strap is worn, and some boards say when a lead is off. On those, a touch counts as
resumed if the same beats come back after nothing but noise.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgbio.delineation import examine
from ecgbio.dsp.arrays import first_channel
from ecgbio.recording import Delineation, Floats, Recording
from ecgbio.sensors.base import Block
from ecgbio.sensors.stream import like, seconds_of

WINDOW = 3.0  # seconds, which hold two beats of any heart
LONGEST_PAUSE = 2.0  # seconds without a beat that end a touch
LONGEST_PAUSE_BEATS = 2.2  # RR intervals, if that is longer, so that a heart may skip one beat
LONGEST_NOISE = 60.0  # seconds for which noise may hide the beats of somebody who stays
LONGEST_LANDING = 10.0  # seconds from a board's last report of a lead off to the touch's beginning
HALF_QRS = 0.08  # seconds on either side of R that are correlated
FIRST_LIKENESS = 0.9  # the correlation of the beats that begin a touch
LIKENESS = 0.8  # the correlation of the beats that keep it going
SIZE_RATIO = 2.0  # by which such a beat may be larger or smaller
BEFORE_BEAT = 0.4  # seconds before its first beat that belong to a touch
LANDING = 1.2  # seconds; a signal that sets in this shortly before the first beat belongs to it too


class TouchDetector:
    """Takes consecutive blocks of about half a second, in constant memory.

    Attributes
    ----------
    is_touched : bool
        Whether a touch is going on. Between two touches it is False after at least one block.
    is_resumed : bool
        Whether the latest touch is of somebody who has stayed since the one before.
    has_signal : bool
        Whether anything but a flat or missing signal has come lately.
    problem : str or None
        Why the latest seconds are unusable, if they are.
    """

    def __init__(self) -> None:
        self.is_touched = self.is_resumed = self.has_signal = False
        self.problem: str | None = None
        self._window: Recording | None = None
        self._qrs: Floats = np.empty(0)
        self._pause = LONGEST_PAUSE
        self._last_beat = 0.0  # in seconds from the window's end, so never positive
        self._since_lead_off = math.inf  # seconds
        self._shows_leaving = False  # whether the sensor would show it if this person left
        self._hidden_qrs: Floats = np.empty(0)  # of a touch that may only be hidden by noise

    def feed(self, block: Block) -> Recording | None:
        """If a touch begins, give its signal so far, this block included."""
        self._last_beat -= seconds_of(block)
        self._window = _extended(self._window, block) if isinstance(block, Recording) else None
        is_off = not isinstance(block, Recording) or np.isnan(block.samples).all()
        self._since_lead_off = 0.0 if is_off else self._since_lead_off + seconds_of(block)
        if not _is_unbroken(block) or -self._last_beat > LONGEST_NOISE:
            self._hidden_qrs = np.empty(0)
        found, self.problem = None, None
        # A lead that is off gives a flat or missing signal, so most waiting needs no analysis.
        self.has_signal = self._window is not None and _varies(self._window.samples)
        if self._window and self.has_signal:
            found, fault = examine(self._window)
            self.problem = fault.reason if fault is not None else None
        if self.is_touched:
            self._follow(found)
            return None
        return self._begin(found) if found and not self.problem else None

    def restart(self) -> None:
        """Go on after a break in the signal. A touch outlasts it, if its beats come back."""
        self._window, self._last_beat = None, WINDOW - LONGEST_PAUSE

    def _begin(self, found: Delineation) -> Recording | None:
        assert self._window is not None
        self._learn(found)
        beats = _matches(found.recording, self._qrs, FIRST_LIKENESS)
        if len(beats) < 2 or -beats[-1] > self._pause:
            return None
        self.is_touched, self._last_beat = True, beats[-1]
        self.is_resumed = len(_matches(found.recording, self._hidden_qrs, LIKENESS)) >= 2
        has_landed = self._since_lead_off < LONGEST_LANDING
        self._shows_leaving = self.is_resumed or has_landed or self._window.placement == "chest"
        first = self._window.duration + beats[0]
        onset = _onset(self._window.crop(0, first))
        start = onset if 0 < onset and first - onset < LANDING else max(first - BEFORE_BEAT, 0)
        return self._window.crop(start)

    def _follow(self, found: Delineation | None) -> None:
        if found:
            beats = _matches(found.recording, self._qrs, LIKENESS)
            if not self.problem:  # The shape of the beats changes as the hand shifts.
                self._learn(found)
                beats = sorted(beats + _matches(found.recording, self._qrs, LIKENESS))
            for beat in beats:
                if beat - self._last_beat <= self._pause:
                    self._last_beat = max(self._last_beat, beat)
        if -self._last_beat > self._pause + 2 * HALF_QRS:
            self.is_touched = False
            may_stay = self._shows_leaving and _is_unbroken(self._window)
            self._hidden_qrs = self._qrs if may_stay else np.empty(0)
            if self._window:  # The next touch must not begin with this one's beats.
                self._window = _last(self._window, LONGEST_PAUSE / 2)

    def _learn(self, found: Delineation) -> None:
        ecg = found.recording
        starts = np.rint((found.r - HALF_QRS) * ecg.fs).astype(int)
        stretches = _stretches(ecg)
        if len(starts := starts[(starts >= 0) & (starts < len(stretches))]):
            self._qrs = np.median(stretches[starts], axis=0)
            rr = 60 / found.heart_rate if math.isfinite(found.heart_rate) else 0.0
            self._pause = max(LONGEST_PAUSE, LONGEST_PAUSE_BEATS * min(rr, WINDOW / 2))


def _matches(ecg: Recording, qrs: Floats, likeness: float) -> list[float]:
    """Give the times of the beats that are like ``qrs``, in seconds from the recording's end."""
    stretches = _stretches(ecg)
    if stretches.shape[1] != len(qrs):
        return []
    size, sizes = np.linalg.norm(qrs), np.linalg.norm(stretches, axis=1)
    is_alike = stretches @ qrs > likeness * size * sizes
    places = np.flatnonzero(is_alike & (sizes < SIZE_RATIO * size) & (sizes > size / SIZE_RATIO))
    firsts = places[np.diff(places, prepend=-len(qrs)) >= len(qrs)]
    return list(firsts / ecg.fs + HALF_QRS - ecg.duration)


def _stretches(ecg: Recording) -> Floats:
    """Give each stretch of the first lead that is as long as a QRS complex, less its mean."""
    lead = np.nan_to_num(first_channel(ecg.samples))
    stretches = sliding_window_view(lead, min(round(2 * HALF_QRS * ecg.fs), len(lead)))
    centred: Floats = stretches - stretches.mean(axis=1, keepdims=True)
    return centred


def _extended(window: Recording | None, block: Recording) -> Recording:
    if window is not None:
        block = like(block, np.concatenate([window.samples, block.samples]))
    return _last(block, WINDOW)


def _last(signal: Recording, seconds: float) -> Recording:
    return like(signal, signal.samples[-round(seconds * signal.fs) :])


def _varies(samples: Floats) -> bool:
    present = samples[np.isfinite(samples)]
    return bool(len(present) and np.ptp(present))


def _is_unbroken(signal: Block | None) -> bool:
    """Whether it has no sign of a lead that is off: it isn't flat, and misses no sample."""
    return isinstance(signal, Recording) and bool(np.ptp(signal.samples) > 0)  # NaN gives False.


def _onset(signal: Recording) -> float:
    """Give the time at which a signal that starts flat or missing sets in."""
    changes = np.flatnonzero(np.abs(np.diff(first_channel(signal.samples))) > 0)
    return float(changes[0] / signal.fs) if len(changes) else 0.0

"""Attempts and enrolments that are fed a sensor's signal as it comes.

Each second, the latest window of the signal is checked for heartbeats. An attempt is a sequential
test on the signal since they began, and an enrolment gathers the stretches that have them.
"""

from __future__ import annotations

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from ecgbio.errors import InputError, InputTypeError, UnusableSignalError
from ecgbio.lock.results import Decision, Progress
from ecgbio.recording import Delineation, Recording, Unusable
from ecgbio.sensors.stream import PATIENCE, SETTLING, like

if TYPE_CHECKING:
    from ecgbio.lock.attempts import Attempt
    from ecgbio.lock.methods import Analysis, Method

Result = TypeVar("Result")
# A break in the stream is None, or an ``Unusable`` that says why.
Chunk = Recording | Unusable | None

# These are all in seconds.
SHORTEST_WINDOW, WINDOW = 3, 4
BEFORE_R = 0.3  # the part of a beat that lies before its R peak
LONGEST_SILENCE = 2.0  # from one beat to the next, at 30 beats a minute
LAST_MOMENT = 0.5  # If this much at a window's end is flat or missing, the fingers have left.
LONGEST_LAG = 5.0  # how far a stream may fall behind the clock

# The sequential test compares after so many seconds, and divides ``far`` by the number beside them,
# so that it holds for all comparisons together. The early ones are strictest, since waiting costs
# the owner little. They were chosen on ptbxl's folds 1 to 8, with weights that never saw it, so
# that the FAR is that of one attempt of 4 s.
SEQUENTIAL_TEST = {3: 5.0, 4: 3.0, 6: 2.0, 8: 1.6, 10: 1.4, 12: 1.3}
SINGLE_TEST = {WINDOW: 1.0}  # for a method that doesn't know its threshold at other FARs

STALLED = Unusable("no signal: the stream has stalled; check its source")
TOO_SHORT = f"too short: the signal ended early; hold the sensor for at least {WINDOW} s"
LET_GO = "no contact: the heartbeats have stopped; keep holding both electrodes"


class Live(ABC, Generic[Result]):
    """A try or an enrolment that is fed a sensor's signal as it comes, and ends in one result.

    ``Lock.begin_verify``, ``begin_identify``, ``begin_enroll`` and ``begin_guest`` make it. It
    waits up to 20 s for heartbeats. A try is counted as failed from its first comparison until it
    is accepted, so one that is dropped needs no clean-up. One thread at a time may use it.

    Parameters
    ----------
    needed : float
        The most seconds of usable signal that it takes.

    Attributes
    ----------
    progress : Progress
        As ``feed`` last gave it.

    Examples
    --------
    >>> import tempfile
    >>> from ecgbio.datasets import SimulatedPerson
    >>> from ecgbio.lock import Lock
    >>> folder = tempfile.TemporaryDirectory()
    >>> lock = Lock(folder.name, key_file=f"{folder.name}/key")
    >>> _ = lock.enroll("alice", SimulatedPerson(1).record(30))
    >>> signal = SimulatedPerson(1).record(12, day=1)
    >>> live = lock.begin_verify("alice")
    >>> [live.feed(signal.crop(second, second + 1)).done for second in range(3)]
    [False, False, True]
    >>> live.finish().accepted
    True
    >>> folder.cleanup()
    """

    def __init__(self, needed: float) -> None:
        self.progress = Progress(0.0, needed, None, math.nan, False)
        self._buffer, self._pace = Buffer(), Pace()
        self._now = 0  # the whole seconds of the buffer that have been checked
        self._contact: int | None = None  # where in the buffer the usable signal began
        self._waited = 0.0
        self._problem: str | None = None
        self._heart_rate = math.nan
        self._is_done = False
        self._result: Result | None = None
        self._error: BaseException | None = None

    def feed(self, chunk: Chunk) -> Progress:
        """Take the next part of the signal. Once it is done, further chunks are ignored.

        Parameters
        ----------
        chunk : Recording, Unusable or None
            ECG or FM sound of any length, all at one rate. None, or an ``Unusable`` with the
            reason, is a break. So is falling 5 s behind the clock. A break ends a try that has
            begun to compare.

        Returns
        -------
        Progress

        Raises
        ------
        LockedOutError
            If a block began before the first comparison.
        """
        try:
            if not self._is_done and self._pace.is_late(chunk):
                self._break(STALLED)
            if not self._is_done:
                self._take(chunk)
        except BaseException as error:
            self._is_done, self._error = True, error  # nothing is accepted after a fault
            raise
        self._pace.wait()
        needed = self.progress.needed
        seconds = min(self._seconds(), needed)
        self.progress = Progress(seconds, needed, self._problem, self._heart_rate, self._is_done)
        return self.progress

    def finish(self) -> Result:
        """End it, also before it is done, and give its one result. This never accepts a try.

        Returns
        -------
        Decision or Person

        Raises
        ------
        UnusableSignalError
            If a try has compared nothing, which costs no try; or if an enrolment has less than
            10 s of usable signal.
        """
        self._is_done = True
        if self._error is not None:
            raise self._error
        if self._result is None:
            self._result = self._conclude()
            self._buffer.clear()
        return self._result

    def run(
        self, chunks: Iterable[Chunk], progress: Callable[[Progress], object] | None = None
    ) -> Result:
        """Feed it a whole source, and finish.

        Parameters
        ----------
        chunks : iterable of Recording
            As for ``feed``. It is read no further than needed, and closed if it can be.
        progress : callable, optional
            Called with the ``Progress`` after each chunk.

        Returns
        -------
        Decision or Person
        """
        try:
            for chunk in chunks:
                self.feed(chunk)
                if progress:
                    progress(self.progress)
                if self._is_done:
                    break
        finally:
            getattr(chunks, "close", lambda: None)()
        return self.finish()

    def _take(self, chunk: Chunk) -> None:
        if chunk is None or isinstance(chunk, Unusable):
            self._break(chunk or STALLED)
            return
        self._buffer.append(chunk)
        while not self._is_done:
            start = max(0, self._now + 1 - WINDOW)
            if (window := self._buffer.part(start, self._now + 1 - start)) is None:
                break
            self._now += 1
            if self._now >= SHORTEST_WINDOW:
                self._check(window, start)
        latest = self._now + 1 - WINDOW
        self._buffer.keep_from(latest if self._contact is None else min(latest, self._contact))

    def _check(self, window: Recording, start: int) -> None:
        try:
            found = self._analyse(window).found
            if found and _has_let_go(found):
                raise UnusableSignalError(LET_GO)
        except UnusableSignalError as fault:
            self._trouble(str(fault), 1.0)
            self._on_poor_second()
        else:
            self._problem, self._heart_rate = None, found.heart_rate if found else math.nan
            first_beat = max(0, math.floor(found.r[0] - BEFORE_R)) if found and len(found.r) else 0
            self._on_good_second(start + first_beat)

    def _break(self, cause: Unusable) -> None:
        self._trouble(cause.reason, LONGEST_LAG if cause is STALLED else 1.0)
        self._on_break()
        self._buffer.clear()
        self._now, self._contact = 0, None

    def _trouble(self, problem: str, seconds: float) -> None:
        self._problem, self._heart_rate = problem, math.nan
        self._waited += seconds
        self._is_done |= self._waited >= PATIENCE

    def _seconds(self) -> float:
        """Give the seconds of signal since there was contact."""
        return 0.0 if self._contact is None else self._buffer.seconds - self._contact

    @abstractmethod
    def _analyse(self, window: Recording) -> Analysis: ...

    @abstractmethod
    def _on_good_second(self, since: int) -> None:
        """The window that ends now has heartbeats, from that second of the buffer."""

    @abstractmethod
    def _on_poor_second(self) -> None: ...

    @abstractmethod
    def _on_break(self) -> None: ...

    @abstractmethod
    def _conclude(self) -> Result: ...


class LiveAttempt(Live[Decision]):
    """A sequential test. It never rejects early, which would show an impostor their score."""

    def __init__(self, attempt: Attempt) -> None:
        self._attempt = attempt
        self._tests = dict(SEQUENTIAL_TEST if attempt.knows_far else SINGLE_TEST)
        if attempt.refuses_replays:  # A replay of fewer beats would often pass for new.
            self._tests = {at: divisor for at, divisor in self._tests.items() if at >= WINDOW}
        super().__init__(max(self._tests))

    def _analyse(self, window: Recording) -> Analysis:
        self._window = self._attempt.analyse(window)
        return next(iter(self._window.values()))

    def _on_good_second(self, since: int) -> None:
        if self._contact is None:
            self._contact = since
        heard = self._now - self._contact
        if due := [at for at in self._tests if at <= heard]:
            try:
                self._test(heard, max(due))
            except UnusableSignalError as fault:
                self._trouble(str(fault), 1.0)
                self._on_poor_second()

    def _test(self, heard: int, due: int) -> None:
        assert self._contact is not None
        if heard == min(self._now, WINDOW):
            probe = self._window
        else:
            signal = self._buffer.part(self._contact, heard)
            assert signal is not None
            probe = self._attempt.analyse(signal)
        is_last = due == max(self._tests)
        self._result = self._attempt.test(probe, self._tests[due], is_last=is_last)
        self._tests = {at: divisor for at, divisor in self._tests.items() if at > due}
        self._is_done = self._result is not None

    def _on_poor_second(self) -> None:
        if not self._attempt.has_compared:
            self._contact = None  # Nothing was counted, so it can start afresh.
        elif self._contact is not None:
            self._is_done |= self._now - self._contact >= self.progress.needed

    def _on_break(self) -> None:
        self._is_done |= self._attempt.has_compared

    def _conclude(self) -> Decision:
        if not self._attempt.has_compared:
            raise UnusableSignalError(self._problem or TOO_SHORT)
        return replace(self._attempt.reject(), problem=self._problem)


class LiveRecording(Live[Result]):
    """An enrolment or a guest's visit. ``complete`` gets each unbroken stretch as a recording."""

    def __init__(
        self, method: Method, seconds: float, complete: Callable[[list[Recording]], Result]
    ) -> None:
        super().__init__(seconds)
        self._method, self._complete = method, complete
        self._stretches: list[Recording] = []
        self._free_from = 0  # The buffer before this second is already gathered, or unusable.

    def _analyse(self, window: Recording) -> Analysis:
        return self._method.analyse(window)

    def _on_good_second(self, since: int) -> None:
        if self._contact is None:
            # A signal that is usable from its very start has settled already.
            settling = SETTLING if self._now > SHORTEST_WINDOW else 0
            self._contact = max(since + settling, self._free_from)
        self._is_done |= self._gathered() + self._now - self._contact >= self.progress.needed

    def _on_poor_second(self) -> None:
        # A fault shows only once it fills a second or two of the window, so those are left out.
        self._keep_until(self._now - WINDOW / 2)

    def _on_break(self) -> None:
        self._keep_until(self._buffer.seconds)
        self._free_from = 0

    def _keep_until(self, end: float) -> None:
        if self._contact is None:
            return
        seconds = min(end - self._contact, self.progress.needed - self._gathered())
        if seconds >= (1 if self._is_done else SHORTEST_WINDOW):
            if stretch := self._buffer.part(self._contact, seconds):
                self._stretches.append(stretch)
            self._waited = max(0.0, self._waited - min(seconds, PATIENCE))
        self._contact, self._free_from = None, self._now

    def _gathered(self) -> float:
        return sum(stretch.duration for stretch in self._stretches)

    def _seconds(self) -> float:
        return self._gathered() + max(0.0, super()._seconds())

    def _conclude(self) -> Result:
        self._keep_until(self._buffer.seconds)
        if not self._stretches:
            raise UnusableSignalError(self._problem or TOO_SHORT)
        return self._complete(self._stretches)


class Buffer:
    """The signal since the last break. Times are seconds from there."""

    def __init__(self) -> None:
        self._first: Recording | None = None  # Later chunks must have its rate, unit and so on.
        self.clear()

    @property
    def seconds(self) -> float:
        return self._length / self._first.fs if self._first else 0.0

    def clear(self) -> None:
        self._parts: list[NDArray[Any]] = []
        self._dropped = self._length = 0  # samples

    def append(self, chunk: Recording) -> None:
        if not isinstance(chunk, Recording):
            raise InputTypeError(f"a block is {type(chunk).__name__}: give Recording(samples, fs)")
        if not len(chunk.samples):
            return
        self._first = self._first or chunk
        if _form(chunk) != _form(self._first):
            raise InputError("the blocks differ in rate, kind, unit or channels: give one stream")
        self._parts.append(chunk.samples)
        self._length += len(chunk.samples)

    def part(self, start: float, seconds: float) -> Recording | None:
        """Give so many seconds from ``start``, or None if they have not all come."""
        if (form := self._first) is None:
            return None
        first, length = round(start * form.fs), round(seconds * form.fs)
        if first + length > self._length or not self._parts:
            return None
        return like(form, self._joined()[first - self._dropped :][:length])

    def keep_from(self, start: float) -> None:
        """Drop what lies before ``start``, and copy the last chunk, whose array may be reused."""
        if self._first and self._parts:
            first = min(max(round(start * self._first.fs), self._dropped), self._length)
            if first > self._dropped:
                self._parts = [self._joined()[first - self._dropped :]]
            self._parts[-1], self._dropped = self._parts[-1].copy(), first

    def _joined(self) -> NDArray[Any]:
        if len(self._parts) > 1:
            self._parts = [np.concatenate(self._parts)]
        return self._parts[0]


class Pace:
    """Measures how far a stream lags. A source that trickles never pauses, but falls behind."""

    def __init__(self) -> None:
        self._since: float | None = None
        self._lag = 0.0

    def wait(self) -> None:
        """Start waiting. The time that the reader itself takes is no fault of the source."""
        self._since = time.monotonic()

    def is_late(self, chunk: Chunk) -> bool:
        """Whether the stream, with this chunk, has fallen so far behind that it is broken."""
        if not isinstance(chunk, Recording) or self._since is None:
            self._lag = 0.0
            return False
        lag = max(0.0, self._lag + time.monotonic() - self._since - chunk.duration)
        self._lag = 0.0 if lag > LONGEST_LAG else lag
        return lag > LONGEST_LAG


def _form(chunk: Recording) -> tuple[Any, ...]:
    return chunk.fs, chunk.kind, chunk.unit, chunk.n_channels


def _has_let_go(found: Delineation) -> bool:
    """Whether the hand has left. A window can still be usable then, by its earlier beats."""
    raw = found.recording.unfiltered
    end = raw.samples[-round(LAST_MOMENT * raw.fs) :]
    present = end[np.isfinite(end)]
    is_silent = not len(found.r) or raw.duration - found.r[-1] > LONGEST_SILENCE
    return bool(is_silent or not len(present) or not np.ptp(present))

"""Continuous checking: a window slides over the stream, and runs of windows make the events."""

import math
from collections import deque
from collections.abc import Iterable, Iterator

from ecgbio.errors import UnusableSignalError
from ecgbio.lock.attempts import REPLAYED, Claim
from ecgbio.lock.gallery import Probe
from ecgbio.lock.live import STALLED, WINDOW, Buffer, Chunk, Pace
from ecgbio.lock.results import Event, LockedOutError, NotEnrolledError, State, StoreError
from ecgbio.recording import Recording, Unusable

# One window ends each second, so these numbers count both windows and seconds.
# A presence ends when so many of the last windows are rejected. The sixth window that is wholly
# somebody else's ends within 10 s of the change.
REJECTIONS = 6
# So many windows are kept. A disturbance of 4 s spoils at most seven, and must not end a presence.
MEMORY = 8
# Attempts are so far apart, so that one artefact can't use up all three.
RETRY = 6
# So many usable windows are skipped after unusable ones, since they hold the fingers' landing.
SETTLE = 2
# Only the start of a presence is sketched against replays. More would push out earlier probes.
REMEMBERED = 60
# So many replayed windows in a row end a presence. One alone may be chance.
REPLAYS = 2

TOO_SHORT = Unusable(f"too short: the stream ended early; give at least {WINDOW} s")


def watch(claim: Claim, blocks: Iterable[Chunk]) -> Iterator[Event]:
    """Give an event for each change of state, and at least one."""
    claim.warn_if_outdated()
    tracker = Tracker(claim)
    time = 0.0
    try:
        for time, window in windows(blocks):
            before = tracker.state
            tracker.see(window)
            if tracker.state and tracker.state != before:
                yield Event(time, tracker.state, tracker.reason)
    except (NotEnrolledError, StoreError):
        raise  # These concern the person's record, and programs count on getting them at once.
    except Exception as error:
        # A program that only reads the events must not be left with "present".
        if tracker.state == "present":
            yield Event(time, "lost", str(error))
        raise
    if tracker.state is None:
        yield Event(time, "other") if tracker.failures else Event(time, "lost", tracker.fault)


def windows(blocks: Iterable[Chunk]) -> Iterator[tuple[float, Recording | Unusable]]:
    """Give the last four seconds each second, with the time of their end."""
    buffer = Buffer()
    before = 0.0  # seconds of signal up to the last break
    start = 0  # of the next window, in the buffer
    for block in _paced(blocks):
        if block is None or isinstance(block, Unusable):
            before, start = before + buffer.seconds, 0
            buffer.clear()
            yield before, block or STALLED
            continue
        buffer.append(block)
        while window := buffer.part(start, WINDOW):
            first = round(start * window.fs) / window.fs
            yield round(before + first + window.duration, 2), window
            start += math.ceil(1 / window.fs)  # a second, unless samples are rarer than that
        buffer.keep_from(start)


def _paced(chunks: Iterable[Chunk]) -> Iterator[Chunk]:
    """Give the chunks, with a break wherever they have fallen behind the clock."""
    pace = Pace()
    for chunk in chunks:
        if pace.is_late(chunk):
            yield STALLED
        yield chunk
        pace.wait()


class Tracker:
    """Follows who holds the sensor. Until the owner is present, every comparison is counted."""

    def __init__(self, claim: Claim) -> None:
        self.state: State | None = None
        self.reason: str | None = None
        self.fault = TOO_SHORT.reason  # of the last unusable window
        self.failures = 0  # failed attempts in this state
        self._claim = claim
        self._recent: deque[bool | None] = deque(maxlen=MEMORY)  # accepted? None if unusable
        self._pause = 0  # windows to let pass before the next attempt
        self._age = 0  # windows in this state
        self._screened = 0  # the age at which a window was last screened for a replay
        self._replays = 0

    def see(self, window: Recording | Unusable) -> None:
        self._age += 1
        try:
            self._claim.checked(is_attempt=False)
            if isinstance(window, Unusable):
                self._enter("lost", window.reason)
            elif self.state == "present":
                self._follow(self._claim.analyse(window))
            else:
                self._attempt(self._claim.analyse(window))
        except LockedOutError as error:
            self._enter("blocked", str(error))
        except UnusableSignalError as error:
            self.fault = str(error)
            self._recent.append(None)
            self._pause = max(self._pause - 1, SETTLE)
        self._review()

    def _follow(self, probe: Probe) -> None:
        comparison = self._claim.compare(probe)
        self._recent.append(comparison.explanation.accepted)
        # A window that overlaps a remembered one would be taken for its replay.
        if self._claim.refuses_replays and self._age - self._screened >= WINDOW:
            self._screened = self._age
            if self._claim.is_replay(comparison, remember=self._age <= REMEMBERED):
                self._replays += 1
            else:
                self._replays = 0
            if self._replays >= REPLAYS:
                self._enter("other", REPLAYED)

    def _attempt(self, probe: Probe) -> None:
        if self._pause:
            self._pause -= 1
            self._recent.append(False)
            return
        self._claim = self._claim.again()
        if decision := self._claim.decide(probe):
            self._enter("present")
            self._recent.append(True)
        else:
            self._recent.append(False)
            self.failures += 1
            self._pause = WINDOW - 1
            if self.state == "other" or self.failures > 1 or decision.blocked_for:
                self._enter("other")

    def _review(self) -> None:
        rejected, unusable = self._recent.count(False), self._recent.count(None)
        if self.state != "present":
            if unusable == MEMORY:
                self._enter("lost", self.fault)
        elif rejected >= REJECTIONS or (rejected + unusable == MEMORY and rejected > unusable):
            self._enter("other")
        elif rejected + unusable == MEMORY:
            self._enter("lost", self.fault)

    def _enter(self, state: State, reason: str | None = None) -> None:
        self.state, self.reason = state, reason
        self.failures = self._age = self._screened = self._replays = 0
        self._recent.clear()
        self._pause = {"other": RETRY - 1, "lost": SETTLE}.get(state, 0)

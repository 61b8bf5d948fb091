"""``ecgbio serve --listen``: the server waits on its sensor for good, and judges each touch once.

All of it runs in the sensor's thread. A touch goes from the phase "waiting" through "reading" to
"held", in which it has had its attempt and nothing happens until the hand leaves.
"""

import logging
import math
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Literal

from ecgbio.errors import EcgbioError, UnusableSignalError
from ecgbio.lock import Decision, Live, LockedOutError, Progress
from ecgbio.sensors.base import Block
from ecgbio.web.service import Service, describe_error
from ecgbio.web.sources import Broadcast, SharedSensor
from ecgbio.web.touches import TouchDetector

log = logging.getLogger("ecgbio.web")
Phase = Literal["waiting", "reading", "held", "lent", "fault"]

RETRY_SECONDS = 2.0  # between tries to open a sensor that has failed
BRIEF_OUTAGE = 60.0  # seconds; a strap that reconnects within them goes on with the same touch
NO_PROGRESS = Progress(0.0, 0.0, None, math.nan, False)


@dataclass(frozen=True)
class News:
    """What an open page is told: how things stand, or the ``result`` of a touch."""

    phase: Phase
    progress: Progress = NO_PROGRESS
    block: Block | None = None
    result: dict[str, Any] | None = None


class Listener(SharedSensor):
    """The server's sensor, which makes a search of each touch unless it is lent."""

    def __init__(self, service: Service) -> None:
        super().__init__(service)
        self.news = Broadcast[News]()
        self._touches = TouchDetector()
        self._attempt: Live[Decision] | None = None
        self._has_had_turn = False  # since this person came, however often noise has hidden them

    def _on_block(self, block: Block) -> None:
        if self._failed_at is not None and time.monotonic() - self._failed_at > BRIEF_OUTAGE:
            self._touches = TouchDetector()
        # Touches are followed also while it is lent, or whoever has just enrolled would open it.
        touch_so_far = self._touches.feed(block)
        is_lent = self._borrower.has_receivers
        is_newcomer = touch_so_far is not None and not self._touches.is_resumed
        self._has_had_turn = is_lent or (self._has_had_turn and not is_newcomer)
        super()._on_block(block)
        if is_lent or not self._touches.is_touched:
            self._end_attempt()
        elif self._attempt or (touch_so_far and not self._has_had_turn):
            self._feed_attempt(touch_so_far or block)

        if self._attempt:
            self.news.send(News("reading", self._attempt.progress, block))
        elif is_lent or self._touches.is_touched:
            self.news.send(News("lent" if is_lent else "held"))
        else:
            progress = replace(NO_PROGRESS, problem=self._touches.problem)
            self.news.send(News("waiting", progress, block if self._touches.has_signal else None))

    def _on_fault(self, fault: Exception) -> bool:
        self._end_attempt()
        self._touches.restart()
        self._report(fault)
        problem = str(fault) if isinstance(fault, EcgbioError) else "see the server's terminal"
        self.news.send(News("fault", replace(NO_PROGRESS, problem=problem)))
        return not self._closed.wait(RETRY_SECONDS)

    def _feed_attempt(self, block: Block) -> None:
        try:
            self._attempt = self._attempt or self._begin()
            if self._attempt.feed(block).done:
                with suppress(UnusableSignalError):
                    self._conclude(self._attempt.finish())
                    return
                self._attempt = self._begin()  # Nothing was compared, and the hand is still there.
        except Exception as error:
            self._refuse(error)

    def _end_attempt(self) -> None:
        try:
            if self._attempt:
                self._conclude(self._attempt.finish())
        except Exception as error:
            self._refuse(error)

    def _begin(self) -> Live[Decision]:
        # Each touch is a visit of its own, since anybody's password could follow a near miss.
        return self._service.visit(None, "sensor").begin_identify(far=self._settings.far)

    def _conclude(self, decision: Decision) -> None:
        self._tell_result(200, self._service.conclude(decision, "sensor"))

    def _refuse(self, error: Exception) -> None:
        status, reply = describe_error(error)
        if isinstance(error, LockedOutError):
            log.info("refused a touch: %s", error)
            self._service.announce("blocked", "sensor", blocked_for=error.blocked_for)
        elif not isinstance(error, UnusableSignalError):
            log.error("error: a touch can't be judged: %s", error)
            self._service.announce("fault", "sensor")
        self._tell_result(status, reply)

    def _tell_result(self, status: int, reply: dict[str, Any]) -> None:
        self._attempt = None
        self._has_had_turn |= reply["result"] != "unusable"
        self.news.send(News("held", result={"status": status, **reply}))

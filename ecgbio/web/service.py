"""What the routes share: the lock, the token, the visits, the commands and the refusals."""

import hmac
import logging
import math
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Literal, TypeVar

import anyio.to_thread
from fastapi.exceptions import RequestValidationError
from pydantic import ValidationError
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse

from ecgbio.errors import InputError, UnusableSignalError
from ecgbio.lock import (
    AlreadyEnrolledError,
    Decision,
    Lock,
    LockedOutError,
    NotEnrolledError,
)
from ecgbio.lock.results import decision_json, refusal_json
from ecgbio.web.commands import Command
from ecgbio.web.settings import Settings

log = logging.getLogger("ecgbio.web")
Result = TypeVar("Result")
Event = Literal["accepted", "rejected", "blocked", "fault"]

EVENT_HEAD_START = 1.0  # seconds that --on-event gets before the next event's run starts
MOST_EVENT_RUNS = 64  # unfinished ones, so that a command which hangs can't fill the memory
MOST_REFUSAL_RUNS = 4  # Refusals are free, so a flood of them must leave room for other events.


class Service:
    """``work`` and a keyed ``visit`` are for the event loop. Any thread may use the rest."""

    def __init__(self, lock: Lock, settings: Settings) -> None:
        self.lock, self.settings, self.limits = lock, settings, settings.limits
        on_accept, on_event = settings.on_accept, settings.on_event
        self._on_accept = None if on_accept is None else Command("--on-accept", on_accept)
        self._on_event = (
            None if on_event is None else Command("--on-event", on_event, EVENT_HEAD_START)
        )
        self._visits: OrderedDict[str, Lock] = OrderedDict()
        self._workers = anyio.CapacityLimiter(self.limits.workers)

    async def work(self, job: Callable[[], Result]) -> Result:
        return await anyio.to_thread.run_sync(job, limiter=self._workers)

    def require_token(self, given: str | None, purpose: str) -> None:
        if not hmac.compare_digest(ascii(given), ascii(self.settings.token)):
            raise HTTPException(
                401,
                f"{purpose} needs the token: it is ECGBIO_TOKEN, or in the link that the server "
                "printed; send it as Authorization: Bearer TOKEN",
                {"WWW-Authenticate": "Bearer"},
            )

    def visit(self, key: str | None, way: str) -> Lock:
        """Give one browser's own ``Lock``, so that a password confirms only its own near miss."""
        if key is None:
            return self.lock.visit().via(way)
        self._visits.setdefault(key, self.lock.visit())
        self._visits.move_to_end(key)
        if len(self._visits) > self.limits.visits:
            self._visits.popitem(last=False)
        return self._visits[key].via(way)

    def conclude(self, decision: Decision, way: str) -> dict[str, Any]:
        """Open the door if the lock accepted, and give the reply. Every attempt ends here."""
        verdict: Event = "accepted" if decision else "rejected"
        log.info("%s by %s%s", verdict, way, f": {decision.name!r}" if decision.name else "")
        if decision and decision.name is not None and self._on_accept:
            self._on_accept.start({"ECGBIO_NAME": decision.name, "ECGBIO_BY": way})
        self.announce(verdict, way, decision.name)
        if not decision and decision.blocked_for:
            self.announce("blocked", way, decision.name, decision.blocked_for)
        return decision_json(decision)

    @contextmanager
    def announcing_refusal(self, way: str, name: str | None) -> Iterator[None]:
        """Announce an attempt that is refused during a block."""
        try:
            yield
        except LockedOutError as refusal:
            self.announce("blocked", way, name, refusal.blocked_for, MOST_REFUSAL_RUNS)
            raise

    def announce(
        self,
        event: Event,
        way: str,
        name: str | None = None,
        blocked_for: float = 0.0,
        most_running: int = MOST_EVENT_RUNS,
    ) -> None:
        """Run ``--on-event``."""
        variables = {
            "ECGBIO_EVENT": event,
            "ECGBIO_NAME": name or "",
            "ECGBIO_BY": way,
            "ECGBIO_BLOCKED_FOR": str(math.ceil(blocked_for)),
        }
        is_dropped = self._on_event and not self._on_event.start(variables, most_running)
        if is_dropped and most_running == MOST_EVENT_RUNS:
            log.error("error: --on-event missed %r, since its earlier runs don't end", event)


def describe_error(error: Exception) -> tuple[int, dict[str, Any]]:
    """Give the HTTP status of whatever went wrong, and a reply that accepts nobody."""
    if isinstance(error, LockedOutError):
        return 423, refusal_json(error)
    if isinstance(error, UnusableSignalError):
        return 422, refusal_json(error)
    status, reason = _status_and_reason(error)
    return status, {"result": "error", "accepted": False, "reason": reason}


def error_response(error: Exception) -> JSONResponse:
    status, reply = describe_error(error)
    headers = dict(error.headers or {}) if isinstance(error, HTTPException) else {}
    if wait := reply.get("blocked_for"):
        headers["Retry-After"] = str(math.ceil(wait))
    return JSONResponse(reply, status, headers)


def busy(what: str) -> HTTPException:
    return HTTPException(503, f"{what}: try again in a moment", {"Retry-After": "1"})


def _status_and_reason(error: Exception) -> tuple[int, str]:
    if isinstance(error, HTTPException):
        return error.status_code, error.detail
    if isinstance(error, RequestValidationError | ValidationError):
        # The reason leaves out the field's value, which may be a password.
        first = error.errors()[0]
        field = ascii(first["loc"][-1]) if first["loc"] else "the request"
        return 400, f"{field}: {first['msg'].lower()}; see /openapi.json"
    if isinstance(error, NotEnrolledError):  # Its own message can hold the store's path.
        return 404, "not enrolled: nobody of that name, or nobody at all; enrol first"
    if isinstance(error, AlreadyEnrolledError):
        return 409, str(error)
    if isinstance(error, InputError):
        return 400, str(error)
    # Other messages, such as a damaged store's, hold paths and names that a visitor must not see.
    log.error("error: %s: %s", type(error).__name__, error)
    return 500, "the server has a fault: its terminal says which"

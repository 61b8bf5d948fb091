"""One WebSocket: a request in JSON, a signal, reports of progress, and one result."""

import asyncio
import math
from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing, suppress
from dataclasses import asdict, replace
from functools import partial
from typing import Any, Literal

from anyio.to_thread import run_sync
from pydantic import Field
from starlette.exceptions import HTTPException
from starlette.websockets import WebSocket, WebSocketDisconnect

from ecgbio.errors import InputError, UnusableSignalError
from ecgbio.lock import Calibration, Decision, Live, Lock, Person, Progress
from ecgbio.lock.results import person_json
from ecgbio.recording import Recording
from ecgbio.sensors.base import Block
from ecgbio.web import demo, sources
from ecgbio.web.listener import NO_PROGRESS, Listener
from ecgbio.web.schemas import MOST_GUESTS, MaybeNamed, Visit
from ecgbio.web.service import Service, busy, describe_error
from ecgbio.web.sources import Item
from ecgbio.web.touches import TouchDetector
from ecgbio.web.trace import Trace

ENROLMENT_SECONDS = 30
Outcome = Decision | Person | list[Calibration]


class Request(MaybeNamed):
    """The first message. An attempt without a name is a search."""

    action: Literal["try", "enroll", "calibrate"]
    visit: Visit = None
    rate: int | None = None  # of the browser's sound
    channels: Literal[1, 2] = 1
    touch: demo.Touch = "owner"  # in the demo
    token: str | None = None  # for anything but an attempt
    password: str | None = None  # This and the next are for an enrolment.
    replace: bool = False
    guests: int = Field(4, ge=2, le=MOST_GUESTS)  # for a calibration


class Sessions:
    """Serves the live route."""

    def __init__(self, service: Service) -> None:
        self._service, self._limits = service, service.limits
        kind = Listener if service.settings.listen else sources.SharedSensor
        self.sensor = kind(service) if service.settings.sensor else None
        self._open = 0

    async def serve(self, socket: WebSocket) -> None:
        self._open += 1
        try:
            await socket.accept()
            result = await self._result(socket)
            await socket.send_json({"type": "result", **result})
            await socket.close()
        except (WebSocketDisconnect, RuntimeError):  # Sending to a closed socket raises the latter.
            pass  # The lock has counted the attempt already, if it compared anything.
        finally:
            self._open -= 1

    async def _result(self, socket: WebSocket) -> dict[str, Any]:
        try:
            if self._open > self._limits.streams:
                raise busy("too many live streams")
            async with asyncio.timeout(self._limits.stream_seconds):
                request = await self._request(socket)
                if request.action == "try" and isinstance(self.sensor, Listener):
                    return await _next_touch(socket, request, self.sensor)
                with self._service.announcing_refusal(self._service.settings.source, request.name):
                    outcome = await self._run(socket, request)
        except WebSocketDisconnect:
            raise
        except Exception as error:
            late = HTTPException(408, "timed out: nothing came in time; start again")
            status, reply = describe_error(late if isinstance(error, TimeoutError) else error)
            return {"status": status, **reply}
        if isinstance(outcome, list):
            result = "calibrated" if any(group.calibrated for group in outcome) else "unchanged"
            return {"status": 200, "result": result, "groups": list(map(asdict, outcome))}
        if isinstance(outcome, Person):
            return {"status": 200, "result": "enrolled", **person_json(outcome)}
        return {"status": 200, **self._service.conclude(outcome, self._service.settings.source)}

    async def _request(self, socket: WebSocket) -> Request:
        message = await asyncio.wait_for(socket.receive(), self._limits.stall_seconds)
        if message["type"] == "websocket.disconnect":
            raise WebSocketDisconnect
        if not 0 < len(text := message.get("text") or "") <= self._limits.json_bytes:
            raise InputError('wrong message: begin with JSON, such as {"action": "try"}')
        return Request.model_validate_json(text)

    async def _run(self, socket: WebSocket, request: Request) -> Outcome:
        capture = await self._service.work(self._beginning(request))
        async with aclosing(self._source(socket, request)) as blocks:
            async for block in blocks:
                await socket.send_json(await run_sync(capture.feed, block))
                if capture.is_over:
                    break
        return await run_sync(capture.finish)

    def _beginning(self, request: Request) -> Callable[[], "_Capture | _Guests"]:
        settings, name = self._service.settings, request.name
        lock = self._service.visit(request.visit, settings.source)
        if request.action == "try":
            begin = partial(lock.begin_verify, name) if name else partial(lock.begin_identify)
            return partial(_Capture, partial(begin, far=settings.far), waits=True)
        self._service.require_token(request.token, "managing people")
        if request.action == "calibrate":
            return partial(_Guests, lock, request.guests)
        if name is None:
            raise InputError("an enrolment needs a name: give one")
        options = {"password": request.password, "replace": request.replace, "refuse_replays": True}
        enrol = partial(lock.begin_enroll, name, ENROLMENT_SECONDS, **options)
        return partial(_Capture, enrol, waits=False)

    def _source(self, socket: WebSocket, request: Request) -> sources.Blocks:
        """A server with a sensor of its own takes no sound from a client, who could forge it."""
        if self.sensor:
            return _until_closed(socket, self.sensor.blocks())
        if self._service.settings.demo:
            simulated = (
                demo.guests(sources.BLOCK)
                if request.action == "calibrate"
                else demo.touch(request.touch, sources.BLOCK)
            )
            return _until_closed(socket, sources.in_real_time(simulated))
        return sources.from_browser(socket, request.rate, request.channels, self._limits)


async def _next_touch(socket: WebSocket, request: Request, listener: Listener) -> dict[str, Any]:
    """Report what a listening server does, until it has judged a touch. Any number may watch."""
    if request.name:
        raise InputError("this server listens for everybody at once: leave out the name")
    trace = Trace()
    with listener.news.receiving() as arrivals:
        async with aclosing(_until_closed(socket, arrivals)) as all_news:
            while (news := await anext(all_news)).result is None:
                trace = Trace() if news.block is None else trace
                report = await run_sync(_report, news.progress, news.block, trace)
                await socket.send_json({**report, "phase": news.phase})
    return news.result


def _report(progress: Progress, block: Block | None, trace: Trace) -> dict[str, Any]:
    pulse = progress.heart_rate
    return {
        "type": "progress",
        "seconds": round(progress.seconds, 2),
        "needed": progress.needed,
        "problem": progress.problem,
        "pulse": round(pulse) if math.isfinite(pulse) else None,
        "trace": trace.add(block) if isinstance(block, Recording) else None,
    }


async def _until_closed(
    socket: WebSocket, blocks: AsyncGenerator[Item, None]
) -> AsyncGenerator[Item, None]:
    """Stop as soon as the client leaves, so that the sensor is free for the next."""
    leaving = asyncio.ensure_future(socket.receive())
    try:
        async with aclosing(blocks):
            async for block in blocks:
                if leaving.done() and leaving.result()["type"] == "websocket.disconnect":
                    raise WebSocketDisconnect
                if leaving.done():
                    raise InputError("wrong message: this server has its own sensor; send no sound")
                yield block
    finally:
        leaving.cancel()


class _Capture:
    """An attempt or an enrolment, with its trace. An attempt waits for a touch without limit."""

    def __init__(self, begin: Callable[[], Live[Any]], waits: bool) -> None:
        self.is_over = False
        self._begin, self._waits = begin, waits
        self._live, self._trace = begin(), Trace()
        self._problem: str | None = None

    def feed(self, block: Block) -> dict[str, Any]:
        progress = self._live.feed(block)
        # An attempt that has just been restarted reports neither, so the last problem still holds.
        if progress.problem or progress.seconds:
            self._problem = progress.problem
        if progress.done and self._waits and self._had_no_contact():
            self._live = self._begin()
        else:
            self.is_over = progress.done
        return _report(progress, block, self._trace) | {"problem": self._problem}

    def finish(self) -> Decision | Person:
        outcome: Decision | Person = self._live.finish()
        return outcome

    def _had_no_contact(self) -> bool:
        with suppress(UnusableSignalError):
            self._live.finish()
            return False
        return True


class _Guests:
    """A calibration in which each touch is the next guest. Their signal is never on disk."""

    def __init__(self, lock: Lock, count: int) -> None:
        lock.begin_guest()  # This raises now if there is nobody to calibrate.
        self._lock, self._count = lock, count
        self._touches, self._trace = TouchDetector(), Trace()
        self._live: Live[list[Recording]] | None = None
        self._heard: list[list[Recording]] = []

    @property
    def is_over(self) -> bool:
        return len(self._heard) == self._count

    def feed(self, block: Block) -> dict[str, Any]:
        if touch_so_far := self._touches.feed(block):
            self._live = self._lock.begin_guest()
        elif not self._touches.is_touched:
            self._live = None  # A guest who let go early starts again.
        phase = "reading" if self._live else "held" if self._touches.is_touched else "waiting"
        progress = replace(NO_PROGRESS, problem=self._touches.problem)
        if self._live and (progress := self._live.feed(touch_so_far or block)).done:
            with suppress(UnusableSignalError):
                self._heard.append(self._live.finish())
            self._live = None
        report = _report(progress, block, self._trace)
        return report | {"phase": phase, "guests": len(self._heard)}

    def finish(self) -> list[Calibration]:
        return self._lock.calibrate(guests=self._heard)

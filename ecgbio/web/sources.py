"""Where a live signal comes from: the browser's microphone, the server's sensor, or the demo."""

import asyncio
import logging
import threading
import time
from collections.abc import AsyncGenerator, Callable
from contextlib import suppress

import numpy as np
from starlette.exceptions import HTTPException
from starlette.websockets import WebSocket, WebSocketDisconnect

from ecgbio.errors import EcgbioError, InputError, ReadError
from ecgbio.recording import Recording
from ecgbio.sensors.base import Block
from ecgbio.sensors.stream import Stream, like, listen
from ecgbio.web import demo
from ecgbio.web.service import busy
from ecgbio.web.settings import Limits, Settings

log = logging.getLogger("ecgbio.web")
Blocks = AsyncGenerator[Block, None]

BLOCK = 0.5  # seconds; drawing a block of sound costs the same few ms however short it is
RATES = (44_100, 192_000)  # Hz, of a browser's sound
FULL_SCALE = 1 << 15
LEAST_CHARGE = 0.002  # seconds that a message counts for, so that a flood of empty ones ends too
BACKLOG = 200  # blocks from the sensor


async def from_browser(socket: WebSocket, rate: int | None, limits: Limits) -> Blocks:
    """Sound in binary messages: one channel of 16-bit little-endian samples."""
    if rate is None or not RATES[0] <= rate <= RATES[1]:
        raise InputError(
            f"wrong rate: sound at {rate} Hz can't be used; record at 44.1 or 48 kHz, "
            "without a Bluetooth headset"
        )
    pending, size = bytearray(), 2 * round(BLOCK * rate)
    began, sent = time.monotonic(), 0.0
    while True:
        try:
            async with asyncio.timeout(limits.stall_seconds):
                while len(pending) < size:
                    pending += (sound := await _receive_bytes(socket))
                    sent += max(len(sound) / 2 / rate, LEAST_CHARGE)
                    if sent > time.monotonic() - began + limits.seconds_ahead:
                        raise HTTPException(429, "too fast: send the sound as it is recorded")
        except TimeoutError:
            raise ReadError("stalled: the sound has stopped; check the connection") from None
        samples = np.frombuffer(pending[:size], "<i2").astype(np.float32) / FULL_SCALE
        del pending[:size]
        yield Recording(samples, rate, "audio")


async def _receive_bytes(socket: WebSocket) -> bytes:
    message = await socket.receive()
    if message["type"] == "websocket.disconnect":
        raise WebSocketDisconnect
    if message.get("bytes") is None:
        raise InputError("wrong message: after the first, send only sound, as binary")
    return bytes(message["bytes"])


async def from_demo(who: demo.Touch) -> Blocks:
    """A simulated touch, in real time."""
    due = time.monotonic()
    for block in demo.touch(who, BLOCK):
        due += block.duration
        await asyncio.sleep(due - time.monotonic())
        yield block


class SharedSensor:
    """The server's sensor, lent to one screen at a time.

    It stays open between attempts, since opening restarts a board and takes a strap many seconds.
    What it gives while nobody listens is dropped. After a fault, the next attempt opens it again.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._stream: Stream | None = None
        self._listener: Callable[[Block | Exception], object] | None = None

    def open(self) -> None:
        if self._stream is None:
            self._stream = listen(sensor=str(self._settings.sensor), **self._settings.reading)
            threading.Thread(target=self._relay, args=(self._stream,), daemon=True).start()

    def close(self) -> None:
        stream, self._stream = self._stream, None
        if stream:
            stream.close()

    async def blocks(self) -> Blocks:
        if self._listener:
            raise busy("another screen is using the sensor")
        loop = asyncio.get_running_loop()
        arrivals: asyncio.Queue[Block | Exception] = asyncio.Queue()

        def keep(item: Block | Exception) -> None:
            if arrivals.qsize() <= BACKLOG:
                is_full = arrivals.qsize() == BACKLOG
                arrivals.put_nowait(busy("the server fell behind") if is_full else item)

        self._listener = lambda item: loop.call_soon_threadsafe(keep, item)
        try:
            self.open()
            held: list[Recording] = []
            while not isinstance(item := await arrivals.get(), Exception):
                if not isinstance(item, Recording):
                    yield item
                    continue
                held.append(item)
                if sum(block.duration for block in held) >= BLOCK:
                    yield like(item, np.concatenate([block.samples for block in held]))
                    held = []
            raise item
        finally:
            self._listener = None

    def _relay(self, stream: Stream) -> None:
        fault: EcgbioError = ReadError("the sensor's signal has ended: start it again")
        try:
            for block in stream:
                self._tell(block)
        except EcgbioError as error:
            fault = error
        if self._stream is stream:
            log.error("error: %s", fault)
            self._stream = None
            self._tell(fault)

    def _tell(self, item: Block | Exception) -> None:
        if listener := self._listener:
            with suppress(RuntimeError):  # the server has stopped
                listener(item)

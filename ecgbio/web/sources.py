"""Where a live signal comes from: the browser's microphone, the server's sensor, or the demo."""

import asyncio
import logging
import threading
import time
from collections.abc import AsyncGenerator, Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Generic, TypeVar

import numpy as np
from starlette.exceptions import HTTPException
from starlette.websockets import WebSocket, WebSocketDisconnect

from ecgbio.errors import InputError, ReadError
from ecgbio.recording import Recording
from ecgbio.sensors.base import Block
from ecgbio.sensors.stream import Stream, like, listen
from ecgbio.web.service import Service, busy
from ecgbio.web.settings import Limits

log = logging.getLogger("ecgbio.web")
Item = TypeVar("Item")
Blocks = AsyncGenerator[Block, None]

BLOCK = 0.5  # seconds; drawing a block of sound costs the same few ms however short it is
RATES = (44_100, 192_000)  # Hz, of a browser's sound
FULL_SCALE = 1 << 15
LEAST_CHARGE = 0.002  # seconds that a message counts for, so that a flood of empty ones ends too
BACKLOG = 200  # blocks from the sensor


async def from_browser(
    socket: WebSocket, rate: int | None, channels: int, limits: Limits
) -> Blocks:
    """Sound in binary messages: 16-bit little-endian samples, with the channels interleaved."""
    if rate is None or not RATES[0] <= rate <= RATES[1]:
        raise InputError(
            f"wrong rate: sound at {rate} Hz can't be used; record at 44.1 or 48 kHz, "
            "without a Bluetooth headset"
        )
    pending, size = bytearray(), 2 * channels * round(BLOCK * rate)
    began, sent = time.monotonic(), 0.0
    while True:
        try:
            async with asyncio.timeout(limits.stall_seconds):
                while len(pending) < size:
                    pending += (sound := await _receive_bytes(socket))
                    sent += max(len(sound) / 2 / channels / rate, LEAST_CHARGE)
                    if sent > time.monotonic() - began + limits.seconds_ahead:
                        raise HTTPException(429, "too fast: send the sound as it is recorded")
        except TimeoutError:
            raise ReadError("stalled: the sound has stopped; check the connection") from None
        samples = np.frombuffer(pending[:size], "<i2").astype(np.float32) / FULL_SCALE
        del pending[:size]
        yield Recording(samples.reshape(-1, channels).squeeze(), rate, "audio")


async def _receive_bytes(socket: WebSocket) -> bytes:
    message = await socket.receive()
    if message["type"] == "websocket.disconnect":
        raise WebSocketDisconnect
    if message.get("bytes") is None:
        raise InputError("wrong message: after the first, send only sound, as binary")
    return bytes(message["bytes"])


async def in_real_time(simulated: Iterable[Recording]) -> Blocks:
    due = time.monotonic()
    for block in simulated:
        due += block.duration
        await asyncio.sleep(due - time.monotonic())
        yield block


class Broadcast(Generic[Item]):
    """Hands items from a thread to the coroutines that are receiving. An exception is raised."""

    def __init__(self) -> None:
        self._receivers: list[Callable[[Item | Exception], object]] = []

    @property
    def has_receivers(self) -> bool:
        return bool(self._receivers)

    def send(self, item: Item | Exception) -> None:
        for receiver in self._receivers.copy():
            with suppress(RuntimeError):  # The server has stopped.
                receiver(item)

    @contextmanager
    def receiving(self) -> Iterator[AsyncGenerator[Item, None]]:
        loop = asyncio.get_running_loop()
        arrivals: asyncio.Queue[Item | Exception] = asyncio.Queue()

        def keep(item: Item | Exception) -> None:
            if arrivals.qsize() <= BACKLOG:
                is_full = arrivals.qsize() == BACKLOG
                arrivals.put_nowait(busy("the server fell behind") if is_full else item)

        async def items() -> AsyncGenerator[Item, None]:
            while not isinstance(item := await arrivals.get(), Exception):
                yield item
            raise item

        def receiver(item: Item | Exception) -> None:
            loop.call_soon_threadsafe(keep, item)

        self._receivers.append(receiver)
        try:
            yield items()
        finally:
            self._receivers.remove(receiver)


class SharedSensor:
    """The server's sensor, read in a thread and lent to one screen at a time.

    It stays open between attempts, since opening restarts a board and takes a strap many seconds.
    What it gives while it isn't lent is dropped. After a fault, the next attempt opens it again.
    """

    def __init__(self, service: Service) -> None:
        self._service, self._settings = service, service.settings
        self._stream: Stream | None = None
        self._borrower = Broadcast[Block]()
        self._closed = threading.Event()
        self._failed_at: float | None = None  # when the present outage began

    def open(self) -> None:
        if self._stream is None:
            self._stream = self._connect()
            threading.Thread(target=self._relay, args=(self._stream,), daemon=True).start()

    def close(self) -> None:
        self._closed.set()
        if stream := self._stream:
            stream.close()

    async def blocks(self) -> Blocks:
        if self._borrower.has_receivers:
            raise busy("another screen is using the sensor")
        with self._borrower.receiving() as blocks:
            self.open()
            async for block in blocks:
                yield block

    def _connect(self) -> Stream:
        return listen(sensor=str(self._settings.sensor), **self._settings.reading)

    def _relay(self, stream: Stream | None) -> None:
        while True:
            try:
                self._stream = stream = stream or self._connect()
                with stream:
                    for block in _gathered(stream):
                        if self._closed.is_set():
                            return
                        self._on_block(block)
                raise ReadError("the sensor's signal has ended: start it again")
            except Exception as fault:
                if self._closed.is_set() or not self._on_fault(fault):
                    return
            stream = None

    def _on_block(self, block: Block) -> None:
        if self._failed_at is not None:
            log.info("the sensor is back")
            self._failed_at = None
        self._borrower.send(block)

    def _on_fault(self, fault: Exception) -> bool:
        """Report it, and say whether to open the sensor again unasked."""
        self._stream = None
        self._report(fault)
        return False

    def _report(self, fault: Exception) -> None:
        if self._failed_at is None:
            self._failed_at = time.monotonic()
            log.error("error: %s", fault)
            self._service.announce("fault", "sensor")
        self._borrower.send(fault)


def _gathered(stream: Iterable[Block]) -> Iterator[Block]:
    """Join a sensor's blocks, which can be tiny, until each lasts ``BLOCK``."""
    held: list[Recording] = []
    for block in stream:
        if not isinstance(block, Recording):
            held = []
            yield block
            continue
        held.append(block)
        if sum(part.duration for part in held) >= BLOCK - 1 / block.fs:
            yield like(block, np.concatenate([part.samples for part in held]))
            held = []

"""Finds a strap and starts its ECG, through Polar's measurement data service."""

import asyncio
import re
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import bleak
from bleak.exc import BleakCharacteristicNotFoundError, BleakError

import ecgbio

CONTROL_POINT = "fb005c81-02e7-f387-1cad-8acd2d8df0c8"
DATA = "fb005c82-02e7-f387-1cad-8acd2d8df0c8"
START_ECG = bytes.fromhex("02 00 00 01 82 00 01 01 0e 00")  # 130 Hz, 14 bits
STOP_ECG = bytes.fromhex("03 00")
ANSWER_TO_START = bytes.fromhex("f0 02 00")  # a status follows
STARTED = (0, 6)  # the statuses "success" and "already in that state"
REFUSALS = {
    10: "the Bluetooth adapter's packets are too small; try another adapter",
    12: "it is busy; close other apps that use it",
}
NAME = "Polar H10"  # followed by the strap's ID
LISTING, SEARCHING, ANSWERING, POLLING = 3.0, 15.0, 5.0, 0.2  # seconds
BACKLOG = 16  # frames

# Each system words these errors in its own way.
NEEDS_PAIRING = re.compile(
    r"(?i)insufficient.?(auth|encr)|ion is insufficient|not ?(paired|author)|ATT error: 0x0[5f]"
)
LINK_IS_DOWN = re.compile(r"(?i)not ?connected|disconnected|unreachable")
LINK_IS_HELD = re.compile(r"(?i)already ?connected|in ?progress|busy")
UPDATE = "update its firmware with Polar's app"
PAIR_AGAIN = "remove it in the system's Bluetooth settings, and pair it there again"
OUT_OF_REACH = "wet the strap, wear it, and stay within reach"
FREE_IT = (
    "close other apps that use it; if a program that has ended still holds its link, disconnect "
    "it in the system's Bluetooth settings, or with `bluetoothctl disconnect`"
)


def straps_nearby() -> dict[str, str]:
    """Give the ID and the name of each strap that advertises."""
    with _explaining():
        devices = asyncio.run(bleak.BleakScanner.discover(timeout=LISTING))
    return {_id_of(device): device.name or NAME for device in devices if _id_of(device)}


@contextmanager
def connected(wanted: str | None) -> Iterator[Callable[[], bytes | None]]:
    """Give a function that waits briefly for the next frame, and gives None if none came.

    The strap is found and started during those waits, so the caller can give up at any time.
    """
    with _explaining(), asyncio.Runner() as runner:
        link = _Link()
        session = runner.get_loop().create_task(link.run(wanted))
        try:
            yield lambda: runner.run(link.next_frame(session))
        finally:
            session.cancel()
            runner.run(_finish(session))


async def _finish(session: asyncio.Task[None]) -> None:
    await asyncio.gather(session, return_exceptions=True)


class _Link:
    """One connection to a strap, from the search for it until it is released."""

    def __init__(self) -> None:
        self._frames: asyncio.Queue[bytes] = asyncio.Queue(BACKLOG)
        self._statuses: asyncio.Queue[int | None] = asyncio.Queue()  # None if the link drops
        self._dropped = asyncio.Event()

    async def next_frame(self, session: asyncio.Task[None]) -> bytes | None:
        if self._frames.empty() and session.done():
            session.result()  # raises the reason for its end
        arrival = asyncio.ensure_future(self._frames.get())
        await asyncio.wait([arrival, session], timeout=POLLING, return_when=asyncio.FIRST_COMPLETED)
        return None if arrival.cancel() else arrival.result()

    async def run(self, wanted: str | None) -> None:
        """Keep the frames coming until this is cancelled, or raise why they have ended."""
        device = await _find(wanted)
        async with bleak.BleakClient(device, disconnected_callback=self._on_drop) as client:
            try:
                await self._start(client)
                await self._dropped.wait()
                raise ecgbio.ReadError(f"the {NAME} has disconnected: {OUT_OF_REACH}")
            finally:
                # Otherwise it measures on until its battery is flat or it is taken off.
                with suppress(BleakError, OSError):
                    stop = client.write_gatt_char(CONTROL_POINT, STOP_ECG, response=True)
                    await asyncio.wait_for(stop, ANSWERING)

    async def _start(self, client: Any) -> None:
        try:
            await _paired(client, lambda: client.start_notify(CONTROL_POINT, self._on_answer))
            await _paired(client, lambda: client.start_notify(DATA, self._on_frame))
            await _paired(
                client, lambda: client.write_gatt_char(CONTROL_POINT, START_ECG, response=True)
            )
            status = await asyncio.wait_for(self._statuses.get(), ANSWERING)
        except BleakCharacteristicNotFoundError:
            raise ecgbio.ReadError(f"this {NAME} offers no ECG: {UPDATE}") from None
        except (BleakError, OSError) as error:
            if not (self._dropped.is_set() or LINK_IS_DOWN.search(str(error))):
                raise
            status = None
        if status is None:
            raise ecgbio.ReadError(
                f"the {NAME} dropped the link as its ECG was started: {UPDATE}; "
                f"if that doesn't help, {PAIR_AGAIN}, or change its battery"
            )
        if status not in STARTED:
            remedy = REFUSALS.get(status, "take it off its strap for half a minute, and try again")
            raise ecgbio.ReadError(f"the {NAME} won't start its ECG (status {status}): {remedy}")

    def _on_frame(self, _: object, frame: bytearray) -> None:
        with suppress(asyncio.QueueFull):  # it then counts as lost
            self._frames.put_nowait(bytes(frame))

    def _on_answer(self, _: object, answer: bytearray) -> None:
        if answer.startswith(ANSWER_TO_START) and len(answer) > len(ANSWER_TO_START):
            self._statuses.put_nowait(answer[len(ANSWER_TO_START)])

    def _on_drop(self, _: object) -> None:
        self._dropped.set()
        self._statuses.put_nowait(None)


async def _paired(client: Any, request: Callable[[], Awaitable[None]]) -> None:
    """Make a request. If the strap wants to be paired first, pair it and ask again."""
    try:
        return await request()
    except BleakError as error:
        if not NEEDS_PAIRING.search(str(error)):
            raise
    try:
        with suppress(NotImplementedError):  # macOS pairs by itself
            await client.pair()
        return await request()
    except (BleakError, OSError) as error:
        raise ecgbio.ReadError(
            f"the {NAME} asks to be paired, and that failed ({error}): {PAIR_AGAIN}"
        ) from None


async def _find(wanted: str | None) -> Any:
    def matches(device: Any, _: object) -> bool:
        names = (_id_of(device).casefold(), device.address.casefold())
        return wanted.casefold() in names if wanted else bool(_id_of(device))

    device = await bleak.BleakScanner.find_device_by_filter(matches, timeout=SEARCHING)
    if device is None:
        raise ecgbio.ReadError(
            f"found no {NAME}{f' {wanted}' if wanted else ''}: wet the strap and put it on, "
            f"which wakes it. A strap that is connected can't be found, so {FREE_IT}"
        )
    return device


def _id_of(device: Any) -> str:
    """The ID in a strap's name; empty for any other device."""
    name = device.name or ""
    given = name.removeprefix(NAME).strip()
    return (given if given.isalnum() else device.address) if name.startswith(NAME) else ""


@contextmanager
def _explaining() -> Iterator[None]:
    try:
        yield
    except TimeoutError:
        raise ecgbio.ReadError(
            "the Polar H10 doesn't answer: move closer, and close other apps that use it"
        ) from None
    except (BleakError, OSError) as error:
        remedy = "turn it on, and allow this program to use it"
        if LINK_IS_HELD.search(str(error)):
            remedy = FREE_IT
        elif LINK_IS_DOWN.search(str(error)):
            remedy = OUT_OF_REACH
        raise ecgbio.ReadError(f"Bluetooth failed ({error}): {remedy}") from None

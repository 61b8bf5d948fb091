"""Listening to a sensor: finding it, running it in a thread, and taking a recording from it."""

import math
import queue
import signal
import sys
import threading
import time
import weakref
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import cache
from typing import Any

import numpy as np

from ecgbio.errors import EcgbioError, InputError, InputTypeError, ReadError, UnusableSignalError
from ecgbio.recording import Recording, Unusable
from ecgbio.registry import Entry, registry
from ecgbio.sensors.base import STALL, Block, Sensor, check_gain
from ecgbio.sensors.built_in import ecgbio_sensors

SLOWEST_PACE = 0.25  # of real time; less is a trickle, which counts as a stall
STALE = 30.0  # seconds after which a waiting block no longer says who holds the sensor
# The sensor must wait once so many blocks are unread. Even a board's short ones then span STALE.
MOST_WAITING = 1024
# A sensor gets so many seconds to release its device, or this share of its time to start.
CLOSING, CLOSING_SHARE = 3.0, 0.25
# These end a program without its cleanup: a request to terminate, and a terminal that is closed.
FATAL_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


def listen(
    device: int | str | None = None,
    *,
    sensor: str | Sensor = "mic",
    fs: float | None = None,
    unit: str | None = None,
    gain: float | None = None,
    channel: int | str | None = None,
    placement: str | None = None,
) -> "Stream":
    """Start listening to a sensor, and give its signal block by block until it is closed.

    Parameters
    ----------
    device : int or str, optional
        The device's address, if ``sensor`` has none. A microphone's is its number or part of its
        name; by default the system's input is taken.
    sensor : str or Sensor, default "mic"
        ``NAME`` or ``NAME:ADDRESS`` from ``ecgbio sensors``, such as "serial:/dev/ttyUSB0".
    fs : float, optional
        Samples a second, for lines of text that carry no clock.
    unit : {"mV", "uV", "V", "nV"}, optional
        Unit of an uncalibrated sensor's numbers.
    gain : float, optional
        Its counts per ``unit``, or per mV.
    channel : int or str, optional
        The column to take from lines with several: its label, or its number from 0.
    placement : "chest", optional
        Marks the signal as a chest strap's, where the sensor doesn't say so.

    Returns
    -------
    generator of Recording
        Blocks of up to a second: sound from a microphone, else an ECG. Lost samples are NaN. A
        board that starts with a lead off gives an ``Unusable`` each second until it is touched.
        It is also a context manager, which closes it.

    Raises
    ------
    ReadError
        While it is read, if the device is missing, is unplugged, or stalls for 5 s.
    """
    address = None if device is None else str(device)
    if isinstance(sensor, str):
        name, _, own_address = sensor.partition(":")
        if own_address and address:
            raise InputError(f"the sensor {sensor!r} names its device: leave out --device")
        sensor, address = make_sensor(name), own_address or address
    if not isinstance(sensor, Sensor):
        raise InputTypeError(f"the sensor is {sensor!r}: give a name, or an ecgbio.Sensor")
    check_gain(gain)
    # An empty recording checks the rate, unit and placement, before any device is opened.
    Recording([], 1 if fs is None else fs, unit=unit, placement=placement)
    arguments = address, fs, None if channel is None else str(channel)
    return Stream(sensor, arguments, unit, gain, placement)


def make_sensor(name: str) -> Any:
    """A built-in one is made without the registry, whose plugins can take seconds to import."""
    built_in = ecgbio_sensors()
    return built_in[name]() if name in built_in else registry().create("sensor", name)


class Stream(Generator[Block, None, None]):
    """The blocks of a sensor, which runs in a thread so that a busy reader misses nothing."""

    def __init__(
        self,
        sensor: Sensor,
        arguments: tuple[Any, ...],
        unit: str | None,
        gain: float | None,
        placement: str | None,
    ) -> None:
        self._sensor, self._unit, self._gain, self._placement = sensor, unit, gain, placement
        self._patience = sensor.starts_within  # seconds that the reader may still wait
        self._started = False
        self._thread = _SensorThread(sensor, arguments)
        _release_before_dying()
        self._thread.start()
        # This also runs if the stream is dropped or the program ends: a strap never stops itself.
        self._stop = weakref.finalize(self, self._thread.stop)

    def send(self, value: None = None) -> Block:
        if not self._stop.alive:
            raise StopIteration
        try:
            return self._next_block()
        except BaseException:
            self.close()
            raise

    def throw(self, *error: Any) -> Block:
        self.close()
        raise error[0]

    def close(self) -> None:
        self._stop()

    def __enter__(self) -> "Stream":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _next_block(self) -> Block:
        asked = time.monotonic()
        try:
            arrived, block = self._thread.blocks.get(timeout=max(self._patience, 0))
        except queue.Empty:
            fault = "has stalled" if self._started else "sends nothing"
            raise ReadError(
                f"{self._sensor.title} {fault}: check that it is connected and running"
            ) from None
        if isinstance(block, BaseException):
            raise block
        now = time.monotonic()
        # Time spent waiting is deducted and signal is credited, so a trickle times out too.
        left = self._patience - (now - asked) if self._started else STALL
        self._patience = min(STALL, left + seconds_of(block) / SLOWEST_PACE)
        self._started = True
        if isinstance(block, Unusable):
            return block
        if self._placement:
            block = like(block, block.samples)  # The sensor's own block is left as it is.
            block.placement = self._placement
        if now - arrived > STALE:
            return like(block, np.full(block.samples.shape, np.nan))
        if block.kind == "ecg" and block.unit is None and (self._unit or self._gain):
            return like(block, block.samples / (self._gain or 1), self._unit or "mV")
        return block


class _SensorThread(threading.Thread):
    """Queues each block with the time of its arrival, and last of all the reason for the end."""

    def __init__(self, sensor: Sensor, arguments: tuple[Any, ...]) -> None:
        super().__init__(name="ecgbio-sensor", daemon=True)
        self.blocks: queue.Queue[tuple[float, Block | BaseException]] = queue.Queue(MOST_WAITING)
        self._sensor, self._arguments = sensor, arguments
        self._stopping = threading.Event()

    def run(self) -> None:
        end: BaseException = StopIteration()
        try:
            self._drain(iter(self._sensor.stream(*self._arguments)))
        except EcgbioError as error:
            end = error
        except (Exception, SystemExit) as error:
            end = ReadError(
                f"{self._sensor.title} failed ({type(error).__name__}: {error}): "
                "check the device, or its plugin"
            )
            end.__cause__ = error
        self._put(end)

    def stop(self) -> None:
        self._stopping.set()
        with suppress(queue.Full):  # wakes a reader in another thread
            self.blocks.put_nowait((time.monotonic(), StopIteration()))
        if threading.current_thread() is not self:
            self.release()
        if all(thread._stopping.is_set() for thread in _listening()):
            _swap_handlers(_release_and_die, signal.SIG_DFL)

    def release(self) -> None:
        """Let the sensor release its device, and wait for that."""
        self._stopping.set()
        self.join(max(CLOSING, CLOSING_SHARE * self._sensor.starts_within))

    def _drain(self, source: Iterator[Block | None]) -> None:
        try:
            for block in source:
                if self._stopping.is_set():
                    return
                if isinstance(block, Recording | Unusable):
                    self._put(block)
                elif block is not None:
                    raise TypeError(f"it gave {type(block).__name__}, not a Recording")
        finally:
            if isinstance(source, Generator):
                source.close()

    def _put(self, item: Block | BaseException) -> None:
        arrived = time.monotonic()
        while not self._stopping.is_set():
            with suppress(queue.Full):
                return self.blocks.put((arrived, item), timeout=0.1)
        return None


def _listening() -> list[_SensorThread]:
    return [thread for thread in threading.enumerate() if isinstance(thread, _SensorThread)]


def _release_before_dying() -> None:
    """Have devices released if the program is ended. Its own handlers of signals are left alone."""
    _swap_handlers(signal.SIG_DFL, _release_and_die)
    _watch_windows_console()


def _swap_handlers(old: Any, new: Any) -> None:
    if threading.current_thread() is threading.main_thread():  # no other thread may
        for number in FATAL_SIGNALS:
            if signal.getsignal(number) == old:
                signal.signal(number, new)


def _release_and_die(number: int, _: object) -> None:
    _swap_handlers(_release_and_die, signal.SIG_IGN)  # a shell repeats its terminal's SIGHUP
    for thread in _listening():
        thread.release()
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)


@cache  # once; the cache also keeps the callback from being collected
def _watch_windows_console() -> object:
    """Windows sends no signal when a console closes. It calls a handler, and then ends us."""
    kept = None
    if sys.platform == "win32":
        import ctypes

        def handler(event: int) -> int:
            for thread in _listening() if event else ():  # 0 is Ctrl+C, which Python handles
                thread.release()
            return 0

        kept = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)(handler)
        ctypes.windll.kernel32.SetConsoleCtrlHandler(kept, True)
    return kept


def seconds_of(block: Block) -> float:
    return block.duration if isinstance(block, Recording) else 1.0


def like(block: Recording, samples: Any, unit: str | None = None) -> Recording:
    """Other samples from the same sensor."""
    return Recording(
        samples, block.fs, block.kind, unit or block.unit, block.channels, placement=block.placement
    )


# Taking a recording, once somebody touches the sensor.

WINDOW = 4.0  # seconds on which contact and heart rate are judged
HOP = 0.5  # seconds between two windows
SETTLING = 2  # seconds that a sensor needs after the fingers land
PATIENCE = 20.0  # seconds to wait for heartbeats

Progress = Callable[[float, float], object]


def record(
    seconds: float,
    *,
    device: int | str | None = None,
    patience: float = PATIENCE,
    progress: Progress | None = None,
    sensor: str | Sensor = "mic",
    **reading: Any,
) -> Recording:
    """Wait until a sensor carries heartbeats, let it settle, and record.

    Parameters
    ----------
    seconds : float
        4 for an attempt, 30 for an enrolment.
    device : int or str, optional
        As for ``listen``.
    patience : float, default 20
        Seconds to wait for heartbeats.
    progress : callable, optional
        Called twice a second with the seconds recorded, which are 0 until there is contact, and
        the heart rate in beats a minute, which is NaN while the signal is unusable.
    sensor : str or Sensor, default "mic"
        As for ``listen``.
    **reading
        ``fs``, ``unit``, ``gain``, ``channel`` and ``placement``, as for ``listen``.

    Returns
    -------
    Recording
        Sound from a microphone, else an ECG. It is ``seconds`` long, unless the source ends first.

    Raises
    ------
    UnusableSignalError
        If no heartbeats come in time.
    ReadError
        If the device is missing, is unplugged, or stalls.
    """
    if not 0 < seconds < math.inf:
        raise InputError(f"can't record for {seconds} s: give a time above zero")
    with listen(device, sensor=sensor, **reading) as stream:
        return take(stream, seconds, patience, progress)


def take(
    stream: Iterable[Block],
    seconds: float,
    patience: float | None = PATIENCE,
    progress: Progress | None = None,
) -> Recording:
    """Record from an open stream. With no ``patience``, start at once, whatever comes."""
    from ecgbio.delineation import examine

    held: list[Recording] = []
    contact, longest_wait = patience is None, PATIENCE if patience is None else patience
    fault: Unusable | None = Unusable(f"too short: the stream ended early; give {WINDOW:g} s")
    heard = examined = 0.0
    for block in stream:
        heard += seconds_of(block)
        rate = math.nan
        if isinstance(block, Unusable):
            fault = block
        else:
            held.append(block)
            if heard - examined < HOP and not (contact and _lasts(held, seconds)):
                continue
            examined, window = heard, _last(held, WINDOW)
            found, fault = examine(window)
            rate = found.heart_rate if found and not fault else math.nan
            if not contact:
                contact = fault is None and _lasts([window], WINDOW)
                held = [window.crop(SETTLING) if contact else window]
        if fault and not (held and contact) and heard >= longest_wait:
            break
        if progress:
            progress(min(sum(map(seconds_of, held)), seconds) if contact else 0.0, rate)
        if contact and _lasts(held, seconds):
            break
    if not held or not contact:
        raise UnusableSignalError(fault.reason if fault else "too short: the stream ended early")
    return _joined(held).crop(0, seconds)


def _lasts(blocks: list[Recording], seconds: float) -> bool:
    return bool(blocks) and sum(len(b.samples) for b in blocks) >= round(seconds * blocks[0].fs)


def _last(blocks: list[Recording], seconds: float) -> Recording:
    count = 1
    while count < len(blocks) and not _lasts(blocks[-count:], seconds):
        count += 1
    recent = _joined(blocks[-count:])
    return like(recent, recent.samples[-round(seconds * recent.fs) :])


def _joined(blocks: list[Recording]) -> Recording:
    return like(blocks[0], np.concatenate([block.samples for block in blocks]))


# Which sensors are installed, and which devices they find.


def discover() -> list[dict[str, Any]]:
    """Describe each kind of sensor. One that can't look has a ``problem``, and stops no other."""
    # Each gets a thread of its own: on Windows, Bluetooth refuses one that PortAudio has used.
    with ExitStack() as stack:
        looking = [
            stack.enter_context(ThreadPoolExecutor(1)).submit(_describe, *entry)
            for entry in sorted(registry().entries("sensor").items())
        ]
    return [found.result() for found in looking]


def _describe(name: str, entry: Entry) -> dict[str, Any]:
    devices, problem = {}, None
    try:
        devices = dict(entry.factory().devices())
    except EcgbioError as error:
        problem = str(error)
    except (Exception, SystemExit) as error:
        problem = f"it failed to look: {type(error).__name__}: {error}"
    return {
        "name": name,
        "provider": entry.provider,
        "summary": entry.summary,
        "devices": [
            {"sensor": f"{name}:{address}", "description": _printable(description)}
            for address, description in devices.items()
        ],
        "problem": problem,
    }


def _printable(text: str) -> str:
    """Any radio nearby can choose its name, and must not write control codes to the terminal."""
    return "".join(character if character.isprintable() else " " for character in str(text))

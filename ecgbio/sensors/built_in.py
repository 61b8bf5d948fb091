"""The sensors that come with ecgbio: a microphone, a board on a serial port, and a pipe."""

import errno
import os
import queue
import re
import select
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from importlib import import_module
from typing import Any

import numpy as np

from ecgbio.errors import InputError, ReadError
from ecgbio.hookspecs import Factories, hookimpl
from ecgbio.recording import Recording
from ecgbio.sensors.base import STALL, Block, Sensor, check_gain
from ecgbio.sensors.lines import read_lines

READ_BYTES = 1 << 16


@hookimpl
def ecgbio_sensors() -> Factories:
    return {"mic": Microphone, "serial": SerialPort, "stdin": StandardInput}


# A microphone, through PortAudio.

SOUND_RATES = (44_100, 48_000)
SOUND_BLOCK = 0.25  # seconds
BACKLOG = 40  # blocks
ANOTHER_MICROPHONE = "choose another from `ecgbio sensors`, with --sensor mic:NUMBER"


class Microphone(Sensor):
    """The FM sound of a finger sensor such as a Kardia, held close to a microphone."""

    title = "the microphone"

    def stream(
        self, address: str | None, fs: float | None, channel: str | None
    ) -> Iterator[Recording | None]:
        sounddevice = _import_sounddevice()
        backlog = _Backlog()
        try:
            settings = _settings(sounddevice, address)
            rate = settings["samplerate"]
            size = round(SOUND_BLOCK * rate)
            with sounddevice.InputStream(**settings, blocksize=size, callback=backlog.keep):
                while True:
                    try:
                        after_a_loss, samples = backlog.blocks.get(timeout=2 * SOUND_BLOCK)
                    except queue.Empty:
                        yield None
                        continue
                    # Without NaN between them, the two sides of a loss would make a false beat.
                    if after_a_loss:
                        yield Recording(np.full_like(samples, np.nan), rate, kind="audio")
                    yield Recording(samples, rate, kind="audio")
        except sounddevice.PortAudioError as error:
            raise ReadError(
                f"can't record from the microphone ({error}): close other programs that use it, "
                f"or {ANOTHER_MICROPHONE}"
            ) from None

    def devices(self) -> dict[str, str]:
        return _inputs(_import_sounddevice())


class _Backlog:
    """Blocks from PortAudio's thread, each with whether sound was lost before it."""

    def __init__(self) -> None:
        self.blocks: queue.Queue[tuple[bool, Any]] = queue.Queue(BACKLOG)
        self._dropped = False

    def keep(self, samples: Any, frames: int, time: object, status: Any) -> None:
        try:
            self.blocks.put_nowait((self._dropped or status.input_overflow, samples.copy()))
            self._dropped = False
        except queue.Full:  # a reader that has stopped must not fill the memory
            self._dropped = True


def _import_sounddevice() -> Any:
    try:
        import sounddevice
    except ImportError:
        raise ReadError(
            "the microphone needs the extra ecgbio[mic]: pip install sounddevice"
        ) from None
    except OSError:
        raise ReadError(
            "the microphone needs the PortAudio library: install it, as with "
            "`apt install libportaudio2` or `brew install portaudio`"
        ) from None
    return sounddevice


def _inputs(sounddevice: Any) -> dict[str, str]:
    found = sounddevice.query_devices()
    return {str(each["index"]): each["name"] for each in found if each["max_input_channels"]}


def _settings(sounddevice: Any, address: str | None) -> dict[str, Any]:
    device = int(address) if address and address.isdecimal() else address
    try:
        info = sounddevice.query_devices(device, "input")
    except (ValueError, sounddevice.PortAudioError):
        inputs = [f"mic:{number} ({name})" for number, name in _inputs(sounddevice).items()]
        if inputs:
            wanted = "default microphone" if device is None else f"single microphone {device!r}"
            raise ReadError(f"found no {wanted}: give --sensor {' or '.join(inputs)}") from None
        raise ReadError(
            "found no microphone: connect one and allow access to it; for PulseAudio or PipeWire "
            "also install ALSA's plugins, as with `apt install libasound2-plugins`"
        ) from None
    # Both channels, since the carrier may be in only one.
    settings = {"device": info["index"], "channels": min(2, info["max_input_channels"])}
    # The device's own rate first, since resampling can take away the band of the carrier.
    for rate in sorted(SOUND_RATES, key=lambda rate: rate != info["default_samplerate"]):
        with suppress(sounddevice.PortAudioError):
            sounddevice.check_input_settings(**settings, samplerate=rate)
            return settings | {"samplerate": rate}
    raise ReadError(
        f"{info['name']} can't record at 44.1 or 48 kHz, or is busy: {ANOTHER_MICROPHONE}"
    )


# A board on a serial port, such as an Arduino with an AD8232.

USUAL_BAUD = 115_200
PORT_WAIT = 0.05  # seconds that a read waits
NO_NUMBER = "\N{REPLACEMENT CHARACTER}".encode()  # a line that starts with it gives no sample
BUSY = (
    "it is busy; close the program that has it open, such as the Arduino IDE's monitor or plotter"
)
REMEDIES = {
    errno.ENOENT: "plug the board in, and see `ecgbio sensors` for its port",
    errno.EACCES: "join the group that owns it, as with `sudo usermod -aG dialout $USER`",
    errno.EBUSY: BUSY,
    errno.EAGAIN: BUSY,
}


class SerialPort(Sensor):
    """A board that prints a sample a line: serial:PORT, or serial:PORT@BAUD if not 115200."""

    title = "the board"

    def stream(
        self, address: str | None, fs: float | None, channel: str | None
    ) -> Iterator[Block | None]:
        serial = _import_serial()
        name, _, baud = (address or "").partition("@")
        if baud and not (baud.isdecimal() and int(baud) > 0):
            raise InputError(f"the baud rate is {baud!r}: give a number, as in serial:PORT@9600")
        name, speed = name or self._only_port(), int(baud or USUAL_BAUD)
        try:
            port = serial.Serial(name, speed, timeout=PORT_WAIT, exclusive=True)
        except (OSError, ValueError, OverflowError) as error:
            remedy = _remedy_for_port(error)
            raise ReadError(
                f"can't open the serial port {name} at {speed} baud: {remedy}"
            ) from None
        advice = f"give the sketch's baud rate if it isn't {speed}, as in serial:{name}@9600"
        with port:
            yield from read_lines(_port_chunks(port), fs, channel, name, advice)

    def devices(self) -> dict[str, str]:
        ports = _import_serial().tools.list_ports.comports()
        # Many computers list dozens of built-in ports that lead nowhere.
        return {port.device: port.description for port in sorted(ports) if port.hwid != "n/a"}

    def _only_port(self) -> str:
        ports = [port for port in _import_serial().tools.list_ports.comports() if port.vid]
        if len(ports) == 1:
            return str(ports[0].device)
        if not ports:
            raise ReadError("found no board on USB: plug it in, or give --sensor serial:PORT")
        choices = " or ".join(f"serial:{port.device}" for port in sorted(ports))
        raise ReadError(f"found several boards: give --sensor {choices}")


def _remedy_for_port(error: Exception) -> str:
    # On Windows, pyserial only quotes the system's error, and a busy port is "access denied".
    if "PermissionError(13" in str(error):
        return BUSY
    number = errno.ENOENT if "FileNotFoundError(2" in str(error) else getattr(error, "errno", 0)
    return REMEDIES.get(number, "see `ecgbio sensors` for the ports")


def _port_chunks(port: Any) -> Iterator[bytes]:
    whole_lines = False  # the port opens in the middle of a line, whose rest looks like a sample
    while True:
        try:
            chunk = port.read(READ_BYTES)
        except OSError:
            raise ReadError(f"the board on {port.name} was unplugged: connect it again") from None
        if chunk and not whole_lines:
            chunk, whole_lines = NO_NUMBER + chunk, True
        yield chunk


def _import_serial() -> Any:
    try:
        import serial.tools.list_ports
    except ImportError:
        raise ReadError("a board needs the extra ecgbio[serial]: pip install pyserial") from None
    return serial


# A pipe, with lines of text or with raw samples.

ENCODINGS = {"s16le": "<i2", "s32le": "<i4", "f32le": "<f4", "f64le": "<f8"}
LOWEST_SOUND_RATE = 8000.0
HIGHEST_RATE = 768_000.0
POLL = 0.2  # seconds between looks at whether the stream was closed
# Text shows as eight lines that end in a number. Each must have two characters or more, since
# 16-bit samples near 2,600 all end in the byte of a line feed.
TEXT = re.compile(rb"(?:[\t -~]\d[ A-Za-z]{0,3}\r?\n[\t -~]*?){8}")
WINDOWS_POLL = 0.01  # seconds between looks into a pipe
TEXT_BYTES = 512  # of the latest bytes are searched for text
FOR_TEXT = "for lines of text, give --sensor stdin in place of -"


class StandardInput(Sensor):
    """Lines of text from another program, a sample a line, judged as they come."""

    title = "the program that feeds standard input"

    def stream(
        self, address: str | None, fs: float | None, channel: str | None
    ) -> Iterator[Block | None]:
        if address:
            raise InputError("standard input has no address: give --sensor stdin")
        if sys.stdin is None or sys.stdin.isatty():
            raise ReadError("nothing is piped in: pipe lines of samples into the command")
        advice = "for a whole file, or for raw samples, give - in place of --sensor stdin"
        return read_lines(
            _pipe_chunks(sys.stdin.fileno(), POLL), fs, channel, "standard input", advice
        )


def read_pcm(
    descriptor: int,
    fs: float | None,
    encoding: str = "s16le",
    channels: int = 1,
    unit: str | None = None,
    gain: float | None = None,
    channel: str | None = None,
    placement: str | None = None,
) -> Iterator[Recording | None]:
    """Give sound, or at a low rate an ECG, as it arrives; None whenever the pipe stalls."""
    if fs is None or not 1 <= fs <= HIGHEST_RATE:
        raise InputError(
            f"raw samples need their rate in Hz: give it with --fs, such as --fs 44100; {FOR_TEXT}"
        )
    if channel is not None and channel not in map(str, range(channels)):
        raise InputError(f"there is no channel {channel}: give a number from 0 to {channels - 1}")
    check_gain(gain)
    kind = "audio" if fs >= LOWEST_SOUND_RATE else "ecg"
    if kind == "ecg" and channels > 1 and channel is None:
        raise InputError(f"the stream has {channels} leads: choose one with --channel")
    unit = unit or ("mV" if gain else None)
    dtype = np.dtype(ENCODINGS[encoding])
    pending = recent = b""
    for arrived in _pipe_chunks(descriptor, STALL):
        if not arrived:
            yield None
            continue
        if TEXT.search(recent := (recent + arrived)[-TEXT_BYTES:]):
            raise ReadError(f"standard input holds text, and - takes raw samples: {FOR_TEXT}")
        pending += arrived
        frames = len(pending) // (dtype.itemsize * channels)
        # Recording would take a single frame of several channels for one channel.
        if frames < channels:
            continue
        samples = np.frombuffer(pending, dtype, frames * channels).reshape(frames, channels)
        pending = pending[samples.nbytes :]
        chosen = samples if channel is None else samples[:, int(channel)]
        yield Recording(chosen / gain if gain else chosen, fs, kind, unit, placement=placement)


def _pipe_chunks(descriptor: int, timeout: float) -> Iterator[bytes]:
    """Give what arrives, and no bytes after each ``timeout`` in seconds without any."""
    while True:
        if not _is_readable(descriptor, timeout):
            yield b""
        elif arrived := os.read(descriptor, READ_BYTES):
            yield arrived
        else:
            return


def _is_readable(descriptor: int, timeout: float) -> bool:
    """Wait up to ``timeout`` seconds until a read would return at once."""
    if sys.platform != "win32":
        return bool(select.select([descriptor], [], [], timeout)[0])
    return _has_bytes_on_windows(descriptor, time.monotonic() + timeout)


def _has_bytes_on_windows(descriptor: int, deadline: float) -> bool:
    """Look into the pipe, since Windows' ``select`` takes only sockets.

    A thread that waits in a read wouldn't do: it blocks every other use of the pipe's handle, and
    some libraries use that of standard input as they load.
    """
    handle = import_module("msvcrt").get_osfhandle(descriptor)
    with suppress(OSError):  # it is a file, or its writer has gone, so a read won't wait
        while not import_module("_winapi").PeekNamedPipe(handle)[0]:
            if time.monotonic() >= deadline:
                return False
            time.sleep(WINDOWS_POLL)
    return True

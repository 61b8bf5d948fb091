"""A board, on a pseudo-terminal."""

import os
import subprocess
import sys
import time
from contextlib import suppress
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest
import serial
from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

from ecgbio import InputError, ReadError
from ecgbio.lock import listen
from ecgbio.sensors.built_in import SerialPort

FS = 250
BOOT = b"12\r\n\x00\xffets Jun  8 2016 00:22:57\r\nrst:0x1 (POWERON_RESET)\r\nAD8232 ready\r\n"


@pytest.fixture
def board():
    import tty

    own_end, port = os.openpty()
    tty.setraw(port)
    with os.fdopen(own_end, "wb", buffering=0) as line:
        yield SimpleNamespace(line=line, sensor=f"serial:{os.ttyname(port)}")
    os.close(port)


def lines_of(ecg):
    return [b"%d\r\n" % count for count in np.rint(512 + 220 * ecg.samples)]


def until_open(board, stream):
    """Opening a port empties it, so say that a lead is off until that is heard."""
    while stream._thread.blocks.empty():
        board.line.write(b"!\r\n")
        time.sleep(0.01)
    assert "lead is off" in next(stream).reason


@pytest.mark.posix("a pseudo-terminal")
def test_the_owner_is_accepted_after_boot_messages_and_a_lead_off(board, lock, alice):
    lines = [BOOT, *[b"!\r\n"] * 3 * FS, *lines_of(alice.record(40, fs=FS, take=1))]
    command = [sys.executable, "-m", "ecgbio", "verify", "alice", "--fs", str(FS), "--sensor"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    os.set_blocking(board.line.fileno(), False)
    with subprocess.Popen([*command, board.sensor, "--gain", "220"], **pipes) as process:
        start, sent = time.monotonic(), 0
        while process.poll() is None and sent < len(lines):
            due = int((time.monotonic() - start) * FS)
            with suppress(BlockingIOError):
                board.line.write(b"".join(lines[sent:due]))
            sent = due
            time.sleep(0.02)
        out, errors = process.communicate(timeout=60)
    assert (process.returncode, out) == (0, "accepted as alice\n"), errors
    # The time by the clock is in pipelines/live_speed.py. Here, 6 s of signal must do.
    with listen(sensor=board.sensor, fs=FS, gain=220) as stream:
        until_open(board, stream)
        os.set_blocking(board.line.fileno(), True)
        board.line.write(b"".join(lines_of(alice.record(6, fs=FS, take=2))))
        assert lock.verify("alice", stream)


@pytest.mark.posix("a pseudo-terminal")
def test_a_board_that_is_unplugged_gets_a_message(board):
    with listen(sensor=board.sensor, fs=FS) as stream:
        until_open(board, stream)
        board.line.close()
        with pytest.raises(ReadError, match="was unplugged"):
            list(stream)


@pytest.mark.posix("a pseudo-terminal")
def test_a_port_is_held_until_its_stream_is_closed(board):
    with listen(sensor=board.sensor) as stream:
        until_open(board, stream)
        with pytest.raises(ReadError, match="close the program that has it open"):
            next(listen(sensor=board.sensor))
    with listen(sensor=board.sensor + "@9600") as stream:
        until_open(board, stream)


@pytest.mark.parametrize(
    ("address", "message"), [("missing", "plug the board in"), ("missing@fast", "give a number")]
)
def test_a_wrong_address_gets_a_message(tmp_path, address, message):
    with pytest.raises(InputError, match=message):
        next(listen(sensor=f"serial:{tmp_path / address}"))


@pytest.mark.posix("a pseudo-terminal")
def test_without_an_address_the_only_board_on_usb_is_taken(board, monkeypatch):
    def port(device, vid, hwid):
        info = ListPortInfo(device, skip_link_detection=True)
        info.vid, info.hwid, info.description = vid, hwid, "Uno"
        return info

    ports = [port("built-in", None, "n/a")]
    monkeypatch.setattr(list_ports, "comports", lambda: ports)
    with pytest.raises(ReadError, match="found no board"):
        next(listen(sensor="serial"))
    ports.append(port(board.sensor.removeprefix("serial:"), 0x2341, "USB"))
    assert SerialPort().devices() == {ports[1].device: "Uno"}
    with listen(sensor="serial") as stream:
        until_open(board, stream)
    ports.append(port("other", 0x2341, "USB"))
    with pytest.raises(ReadError, match=r"several boards.*serial:other"):
        next(listen(sensor="serial"))


def test_without_pyserial_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "serial.tools.list_ports", None)
    with pytest.raises(ReadError, match=r"ecgbio\[serial\]"):
        next(listen(sensor="serial"))


@pytest.mark.parametrize(
    ("cause", "remedy"),
    [
        ("PermissionError(13, 'Zugriff verweigert', None, 5)", "it is busy; close the program"),
        ("FileNotFoundError(2, 'The system cannot find the file.', None, 2)", "plug the board in"),
    ],
)
def test_windows_errors_get_their_remedies(monkeypatch, cause, remedy):
    error = serial.SerialException(f"could not open port 'COM3': {cause}")
    monkeypatch.setattr(serial, "Serial", Mock(side_effect=error))
    with pytest.raises(ReadError, match=remedy):
        next(listen(sensor="serial:COM3"))

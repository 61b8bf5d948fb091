import asyncio
import os
import signal
import struct
import subprocess
import sys
import threading
import time
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import bleak
import numpy as np
import pytest
from bleak.exc import BleakCharacteristicNotFoundError, BleakError
from ecgbio_polar import bluetooth

import ecgbio
from ecgbio.cli import main
from ecgbio.datasets import SimulatedPerson
from ecgbio.lock import Lock, listen
from ecgbio.testing import check_plugin

PER_FRAME = 73
START_TO_END = ["02 00 00 01 82 00 01 01 0e 00", "03 00", "disconnect"]
NEARBY = [
    SimpleNamespace(name=None, address="00:00:00:00:00:01"),
    SimpleNamespace(name="Headphones", address="00:00:00:00:00:02"),
    SimpleNamespace(name="Polar H10 8C4E1A2B", address="A0:9E:1A:00:00:03"),
    SimpleNamespace(name="Polar H10 77770000", address="A0:9E:1A:00:00:04"),
]


@pytest.fixture(autouse=True)
def radio(monkeypatch):
    return stand_in(monkeypatch.setattr)


def stand_in(replace):
    """Stands in for bleak: a strap that sends ``radio.frames`` once started, then disconnects."""
    radio = SimpleNamespace(
        nearby=NEARBY, frames=[], status=0, written=[], device=None, stays=False
    )

    vars(radio).update(unpaired=None, pairing=None, old=False, drops=False, connecting=None)

    class Scanner:
        @staticmethod
        async def discover(timeout):
            return radio.nearby

        @staticmethod
        async def find_device_by_filter(matches, timeout):
            return next((device for device in radio.nearby if matches(device, None)), None)

    class Client:
        def __init__(self, device, disconnected_callback):
            radio.device, self.on_disconnect, self.listeners = device, disconnected_callback, {}

        async def __aenter__(self):
            if radio.connecting:
                await radio.connecting()
            return self

        async def pair(self):
            radio.written.append("pair")
            if isinstance(radio.pairing, BleakError):
                raise radio.pairing
            radio.unpaired = None
            if radio.pairing:
                raise radio.pairing

        async def __aexit__(self, *_):
            radio.written.append("disconnect")

        async def start_notify(self, uuid, callback):
            if radio.old:
                raise BleakCharacteristicNotFoundError(uuid)
            self.listeners[uuid[:8]] = callback

        async def write_gatt_char(self, uuid, data, response):
            assert uuid == "fb005c81-02e7-f387-1cad-8acd2d8df0c8" and response
            if radio.unpaired:
                raise BleakError(radio.unpaired)
            radio.written.append(data.hex(" "))
            if radio.drops:
                self.on_disconnect(self)
            elif data[0] == 2 and radio.status is not None:
                self.listeners["fb005c81"](None, bytearray([0xF0, 2, 0, radio.status, 0]))
                self.sending = asyncio.create_task(self.send())

        async def send(self):
            for frame in radio.frames:
                self.listeners["fb005c82"](None, bytearray(frame))
                for _ in range(10):  # lets the reader keep up, as the real pace does
                    await asyncio.sleep(0)
            if not radio.stays:
                self.on_disconnect(self)

    replace(bleak, "BleakScanner", Scanner)
    replace(bleak, "BleakClient", Client)
    return radio


@pytest.fixture(scope="module")
def straps():
    """Files of frames from real straps, one a line in hexadecimal, kept outside the project."""
    root = Path(os.environ.get("ECGBIO_TEST_DATA") or Path(__file__).parents[4] / "shared")
    if not (files := sorted([*root.glob("data/strap/*/*.txt"), *root.glob("strap/*/*.txt")])):
        missing = "no real frames: set ECGBIO_TEST_DATA to the folder that holds data/strap"
        (pytest.fail if os.environ.get("ECGBIO_REQUIRE_DATA") else pytest.skip)(missing)
    return files


def frames_of(microvolts, start=10**18):
    rows = np.rint(microvolts[: len(microvolts) // PER_FRAME * PER_FRAME]).reshape(-1, PER_FRAME)
    return [
        struct.pack("<BQB", 0, start + number * 560_800_000, 0)
        + b"".join(struct.pack("<i", int(value))[:3] for value in row)
        for number, row in enumerate(rows)
    ]


def heard(sensor="polar"):
    blocks = []
    with pytest.raises(ecgbio.ReadError, match="has disconnected"):
        blocks.extend(listen(sensor=sensor))
    return blocks


def test_it_is_a_plugin():
    assert check_plugin("ecgbio-polar") == ["sensor polar"]


def test_real_frames_give_the_right_samples_though_some_are_lost_or_repeated(radio, straps):
    random = np.random.default_rng(0)
    for file in straps:
        frames = [bytes.fromhex(line) for line in file.read_text().split()]
        triples = np.frombuffer(b"".join(f[10:] for f in frames), np.uint8).reshape(-1, 3)
        microvolts = np.pad(triples, [(0, 0), (1, 0)]).view("<i4") >> 8
        expected = microvolts.reshape(len(frames), PER_FRAME) / 1000

        lost = random.random(len(frames)) < 0.1
        lost[[0, -1]], lost[50:58] = False, True
        expected[lost] = np.nan
        kept, radio.frames = np.flatnonzero(~lost), []
        for place, number in enumerate(kept):
            radio.frames.append(frames[number])
            if random.random() < 0.1:  # this frame again, or an earlier one
                radio.frames.append(frames[kept[max(place - random.integers(3), 0)]])

        blocks = heard()
        np.testing.assert_allclose(np.concatenate([b.samples for b in blocks]), expected.ravel())
        assert {(b.fs, b.unit, b.placement) for b in blocks} == {(130, "mV", "chest")}


def test_damaged_frames_are_lost_and_a_clock_that_is_set_leaves_one_gap(radio):
    frames = frames_of(np.arange(-200, 165))
    [reset] = frames_of(np.full(PER_FRAME, -(2**23)), start=5)
    accelerometer = b"\x02" + frames[2][1:]
    radio.frames = [frames[0], frames[1][:-1], accelerometer, b"\0", frames[3], reset]
    firsts = [block.samples[0] * 1000 for block in heard()]
    np.testing.assert_allclose(firsts, [-200, np.nan, np.nan, 19, np.nan, -(2**23)])


def test_the_command_accepts_the_wearer_and_stops_the_strap(radio, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("ECGBIO_HOME", str(tmp_path))
    monkeypatch.setenv("ECGBIO_KEY_FILE", str(tmp_path / "key"))
    wearer, radio.stays = SimulatedPerson(1), True
    Lock().enroll("alice", wearer.record(30, fs=130))
    radio.frames = frames_of(1000 * wearer.record(15, fs=130, take=1).samples)
    assert main(["verify", "alice", "--sensor", "polar"]) == 0
    assert capsys.readouterr().out == "accepted as alice\n"
    assert radio.written == START_TO_END


@pytest.mark.parametrize(
    ("sensor", "found"), [("polar", 2), ("polar:77770000", 3), ("polar:a0:9e:1a:00:00:04", 3)]
)
def test_a_strap_is_chosen_by_its_id_or_address(radio, sensor, found):
    heard(sensor)
    assert radio.device is NEARBY[found]


def test_only_straps_are_listed():
    assert list(bluetooth.straps_nearby()) == ["8C4E1A2B", "77770000"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"nearby": NEARBY[:2]}, "found no Polar H10: wet the strap"),
        ({"status": 12}, r"won't start its ECG \(status 12\): it is busy"),
        ({"status": None}, "doesn't answer"),
        ({"nearby": []}, "still holds its link.*bluetoothctl disconnect"),
        ({"connecting": Mock(side_effect=BleakError("org.bluez.Error.InProgress"))}, "still holds"),
        ({"old": True}, "offers no ECG: update its firmware"),
        ({"drops": True}, "dropped the link as its ECG was started"),
        ({"unpaired": "Not paired", "pairing": BleakError("Failed")}, "pair it there again"),
    ],
)
def test_a_strap_that_gives_nothing_gets_a_message(radio, monkeypatch, change, message):
    monkeypatch.setattr(bluetooth, "ANSWERING", 0.01)
    vars(radio).update(change)
    with pytest.raises(ecgbio.ReadError, match=message):
        next(listen(sensor="polar"))


def test_no_adapter_gets_a_message(monkeypatch):
    async def fail(*_, **__):
        raise BleakError("No Bluetooth adapters found.")

    monkeypatch.setattr(bleak.BleakScanner, "find_device_by_filter", fail)
    with pytest.raises(ecgbio.ReadError, match=r"No Bluetooth adapters found.*turn it on"):
        next(listen(sensor="polar"))


@pytest.mark.parametrize(
    ("words", "pairing"),
    [
        ("Protocol Error 0x05: Insufficient Authentication", None),
        ("[org.bluez.Error.NotPermitted] Not paired", None),
        ('Code=15 "Encryption is insufficient."', NotImplementedError()),
    ],
)
def test_it_pairs_when_the_strap_asks(radio, words, pairing):
    vars(radio).update(unpaired=words, pairing=pairing, frames=frames_of(np.arange(146)))
    assert len(heard()) == 2
    assert radio.written == ["pair", *START_TO_END]


def test_closing_while_it_connects_cancels_the_connection(radio):
    begun, cancelled = threading.Event(), threading.Event()

    async def never():
        begun.set()
        try:
            await asyncio.sleep(600)
        finally:
            cancelled.set()

    radio.connecting = never
    with listen(sensor="polar"):
        assert begun.wait(60)
    assert cancelled.is_set()


def test_closing_before_the_strap_answers_stops_it(radio):
    radio.status = None
    with listen(sensor="polar"):
        while not radio.written:
            time.sleep(0.01)
    assert radio.written == START_TO_END


PROGRAM = """
import runpy, signal, sys
from ecgbio.cli import main

class Printed(list):
    def append(self, line):
        print(line, flush=True)

signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGHUP, signal.SIG_DFL)
radio = runpy.run_path(sys.argv[1])["stand_in"](setattr)
radio.stays, radio.written = True, Printed()
sys.exit(main(["record", "--sensor", "polar", "-o", "-"]))
"""


@pytest.mark.posix("signals")
@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP", "SIGINT"])
def test_a_signal_stops_and_releases_the_strap(name):
    command = [sys.executable, "-c", PROGRAM, __file__]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as program:
        started = program.stdout.readline()
        program.send_signal(getattr(signal, name))
        assert (started + program.stdout.read()).splitlines() == START_TO_END
    assert program.returncode == (130 if name == "SIGINT" else -getattr(signal, name))

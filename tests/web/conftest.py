"""Real servers, in a thread. Whatever host their settings name, they listen on loopback only."""

import io
import itertools
import json
import socket
import ssl
import sys
import threading
import time
from collections import deque
from contextlib import ExitStack

import httpx
import numpy as np
import pytest
import soundfile
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

import ecgbio
from ecgbio.lock import Lock
from ecgbio.sensors import stream
from ecgbio.web import listener, service
from ecgbio.web.network import bind
from ecgbio.web.server import Server
from ecgbio.web.settings import Limits, Settings

TOKEN = "a-token-for-the-tests"
LEAD_OFF = ecgbio.Recording(np.full(125, np.nan), 250)


class Site:
    """A running server, and ways to talk to it."""

    def __init__(self, server, port, stack):
        self.server, self.port, self.token = server, port, TOKEN
        self.tls = server.certificate and ssl.create_default_context(cafile=server.certificate)
        self.url = f"{'https' if self.tls else 'http'}://127.0.0.1:{port}"
        options = {"base_url": self.url, "verify": self.tls or False, "trust_env": False}
        bearer = {"Authorization": f"Bearer {TOKEN}"}
        self.visitor = stack.enter_context(httpx.Client(**options, timeout=60))
        self.manager = stack.enter_context(httpx.Client(**options, timeout=60, headers=bearer))

    def raw(self):
        return socket.create_connection(("127.0.0.1", self.port), timeout=20)

    def socket(self, **options):
        url = self.url.replace("http", "ws") + "/api/live"
        return connect(url, ssl=self.tls or None, proxy=None, max_queue=None, **options)

    def live(self, sound=None, **request):
        """Send all the sound at once; give the reports of progress, and the result."""
        with self.socket() as live:
            live.send(json.dumps({"action": "try", "rate": sound and round(sound.fs), **request}))
            samples = np.rint(32767 * sound.samples).astype("<i2") if sound else []
            try:
                for start in range(0, len(samples), 44_100):
                    live.send(samples[start : start + 44_100].tobytes())
            except ConnectionClosed:
                pass  # it has decided
            *reports, result = map(json.loads, live)
        return reports, result


@pytest.fixture
def serve():
    def start(lock=None, limits=None, **options):
        settings = Settings(token=TOKEN, limits=Limits(**limits or {}), **options)
        bound = stack.enter_context(bind("127.0.0.1", 0))
        server = Server(lock or Lock(), settings, bound)
        thread = threading.Thread(target=server.serve_forever)
        thread.start()
        stack.callback(thread.join)
        stack.callback(setattr, server, "should_exit", True)
        return Site(server, bound.getsockname()[1], stack)

    with ExitStack() as stack:
        yield start


@pytest.fixture
def site(serve, lock):
    return serve(lock)


@pytest.fixture
def wav():
    def encode(ecg):
        file = io.BytesIO()
        soundfile.write(file, ecgbio.modulate(ecg).samples, 44_100, format="WAV")
        return file.getvalue()

    return encode


@pytest.fixture
def eventually():
    def wait(condition):
        deadline = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.02)

    return wait


def noting_command(notes, variables):
    """A command that notes what its environment says, and a function that reads the notes."""
    script = notes.with_name(f"note {notes.name}.py")
    script.write_text(
        "import json, os, sys\n"
        f"said = [os.environ.get('ECGBIO_' + name) for name in {variables}]\n"
        "with open(sys.argv[1], 'a') as notes: notes.write(json.dumps(said) + '\\n')\n"
    )
    notes.touch()
    command = f'"{sys.executable}" -S "{script}" "{notes}"'
    return command, lambda: [json.loads(line) for line in notes.read_text().splitlines()]


@pytest.fixture
def door(tmp_path):
    return noting_command(tmp_path / "opened", ("NAME", "BY", "TOKEN"))


@pytest.fixture
def events(tmp_path, monkeypatch):
    monkeypatch.setattr(service, "EVENT_HEAD_START", 30)  # The order holds on a busy machine too.
    return noting_command(tmp_path / "events", ("EVENT", "NAME", "BY", "BLOCKED_FOR"))


class Board(ecgbio.Sensor):
    """A sensor that plays what a test gives it, far quicker than real time. Then a lead is off."""

    def __init__(self):
        self.is_plugged, self._blocks, self._takes = True, deque(), itertools.count(1)

    def hold(self, person, seconds=14, then_wait=3, noise=0.0):
        ecg = person.record(seconds, fs=250, take=next(self._takes))
        ecg.samples[:] += np.random.default_rng(0).normal(0, noise, len(ecg.samples))
        self._blocks += [ecg.crop(start, start + 0.5) for start in np.arange(0, seconds, 0.5)]
        self._blocks += [LEAD_OFF] * 2 * then_wait

    def unplug(self):
        """Once all that it was given has been played."""
        self._blocks.append(None)

    def stream(self, address, fs, channel):
        while self.is_plugged:
            time.sleep(0.005 if self._blocks else 0.4)
            block = self._blocks.popleft() if self._blocks else LEAD_OFF
            self.is_plugged = block is not None
            yield block
        raise ecgbio.ReadError("the board was unplugged: connect it again")


@pytest.fixture
def board(monkeypatch):
    board = Board()
    monkeypatch.setattr(stream, "make_sensor", lambda name: board)
    monkeypatch.setattr(listener, "RETRY_SECONDS", 0.05)
    return board

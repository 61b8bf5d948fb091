"""How quickly a live sensor and the server answer, on simulated people and on loopback.

It needs the extras web, serial and benchmark, and a system with pseudo-terminals.

Example: python pipelines/live_speed.py posted streams
"""

import argparse
import http.client
import io
import json
import math
import multiprocessing
import os
import pty
import subprocess
import sys
import tempfile
import time
import tty
import warnings
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil
import soundfile
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import ClientConnection, connect

import ecgbio
from ecgbio.datasets import SimulatedPerson
from ecgbio.lock import Lock
from ecgbio.web.network import bind
from ecgbio.web.server import Server
from ecgbio.web.settings import Limits, Settings
from ecgbio.web.sources import BLOCK

RATE = 48_000  # Hz, as a phone's browser sends
STREAMS, STREAM_SECONDS = 20, 30
PEOPLE = [SimulatedPerson(seed) for seed in range(1, STREAMS + 1)]
OWNER, STRANGER = PEOPLE[0], PEOPLE[8]


def as_wav(ecg: ecgbio.Recording) -> bytes:
    file = io.BytesIO()
    soundfile.write(file, ecgbio.modulate(ecg, RATE).samples, RATE, format="WAV")
    return file.getvalue()


def as_blocks(ecg: ecgbio.Recording) -> list[bytes]:
    """Sound in blocks that the server answers one by one."""
    samples = np.rint(32767 * ecgbio.modulate(ecg, RATE).samples).astype("<i2")
    return [block.tobytes() for block in samples.reshape(-1, round(BLOCK * RATE))]


def run_server(port: multiprocessing.Queue, limits: Limits) -> None:
    with bind("127.0.0.1", 0) as listener:
        server = Server(Lock(), Settings(limits=limits), listener)
        port.put(listener.getsockname()[1])
        server.serve_forever()


@contextmanager
def serving(**limits: float) -> Iterator[tuple[int, psutil.Process]]:
    """Give the port and the process of a server."""
    port = multiprocessing.Queue()
    process = multiprocessing.Process(target=run_server, args=(port, Limits(**limits)))
    process.start()
    try:
        yield port.get(timeout=120), psutil.Process(process.pid)
    finally:
        process.terminate()
        process.join()


def post(port: int, route: str, body: bytes) -> dict:
    with closing(http.client.HTTPConnection("127.0.0.1", port)) as connection:
        connection.request("POST", route, body)
        return json.load(connection.getresponse())


@contextmanager
def live_try(port: int, name: str) -> Iterator[ClientConnection]:
    with connect(f"ws://127.0.0.1:{port}/api/live", proxy=None) as socket:
        socket.send(json.dumps({"action": "try", "name": name, "rate": RATE}))
        yield socket


def cpu_seconds(process: psutil.Process) -> float:
    return sum(process.cpu_times()[:2])


def posted() -> None:
    """A file of 4 s over a new connection, in turns with the same call without a server."""
    lock, times = Lock(), []
    with serving() as (port, server):
        before = cpu_seconds(server)
        for take in range(1, 102, 2):
            sent, read = (as_wav(OWNER.record(4, take=take + n)) for n in (0, 1))
            start = time.perf_counter()
            assert post(port, "/api/verify?name=1", sent)["accepted"]
            middle = time.perf_counter()
            assert lock.verify("1", ecgbio.read(io.BytesIO(read)))
            times.append((middle - start, time.perf_counter() - middle))
        work = 1000 * (cpu_seconds(server) - before) / len(times)
    over_http, direct = 1000 * np.median(times, axis=0)
    print(
        f"a posted try: {over_http:.0f} ms at the median, and {work:.0f} ms of the server's CPU; "
        f"{direct:.0f} ms in Python"
    )


def parallel() -> None:
    """A stranger's tries, all at once."""
    sound = as_wav(STRANGER.record(4))
    Lock().enroll("target", OWNER.record(30))
    with serving() as (port, _), ThreadPoolExecutor(100) as pool:
        replies = pool.map(lambda _: post(port, "/api/verify?name=target", sound), range(100))
        print("100 parallel tries:", dict(Counter(reply["result"] for reply in replies)))


def streams() -> None:
    """Twenty people unlock again and again, in real time."""

    def keep_trying(person: SimulatedPerson, blocks: list[bytes]) -> tuple[list[float], list[bool]]:
        time.sleep(BLOCK * person.seed / STREAMS)
        start, lags, results = time.monotonic(), [], []
        while len(lags) < len(blocks):
            with live_try(port, str(person.seed)) as socket:
                while len(lags) < len(blocks):
                    due = start + BLOCK * len(lags)
                    time.sleep(max(due - time.monotonic(), 0))
                    with suppress(ConnectionClosed):
                        socket.send(blocks[len(lags)])
                    reply = json.loads(socket.recv())
                    lags.append(time.monotonic() - due)
                    if reply["type"] == "result":
                        results.append(reply["accepted"])
                        break
        return lags, results

    sounds = [as_blocks(person.record(STREAM_SECONDS, day=1)) for person in PEOPLE]
    with serving() as (port, server), ThreadPoolExecutor(STREAMS) as pool:
        before = cpu_seconds(server)
        lags, results = zip(*pool.map(keep_trying, PEOPLE, sounds), strict=True)
        share = (cpu_seconds(server) - before) / STREAM_SECONDS
    lags, results = 1000 * np.array(lags), np.concatenate(results)
    print(
        f"{STREAMS} streams: a block is answered {np.median(lags):.0f} ms after it was due at the "
        f"median, {lags.max():.0f} ms at worst, and {np.median(lags[:, -1]):.0f} ms at the end; "
        f"{share:.0%} of a core; {results.sum()} of {len(results)} tries accepted"
    )


def hour() -> None:
    """One stream, sped up: a sensor that carries noise for an hour, and then the owner."""
    noise = np.random.default_rng(0).normal(0, 0.05, 60 * 300)
    minute, memory = as_blocks(ecgbio.Recording(noise, 300)), []
    with serving(seconds_ahead=math.inf) as (port, server), live_try(port, "2") as socket:
        for _ in range(60):
            for block in minute:
                socket.send(block)
                assert json.loads(socket.recv())["type"] == "progress"
            memory.append(server.memory_info().rss / 1e6)
        with suppress(ConnectionClosed):
            for block in as_blocks(PEOPLE[1].record(15, day=2)):
                socket.send(block)
        *_, result = map(json.loads, socket)
    after = ", ".join(f"{memory[n - 1]:.1f} MB after {n} min" for n in (1, 10, 30, 60))
    print(f"an hour's stream: {after}; the owner is then {result['result']}")


def serial() -> None:
    """The whole command on a board in real time, from the touch to its exit."""
    fs, boot = 250, [b"ets Jun  8 2016 00:22:57\r\n", b"rst:0x1 (POWERON_RESET)\r\n"]
    for take, lead_off in enumerate([3.0, 0.5], 200):
        counts = np.rint(512 + 220 * OWNER.record(20, fs=fs, take=take).samples)
        lines = boot + [b"!\r\n"] * round(lead_off * fs) + [b"%d\r\n" % n for n in counts]
        board, port = pty.openpty()
        tty.setraw(port)
        os.set_blocking(board, False)
        sensor = ["--sensor", f"serial:{os.ttyname(port)}", "--fs", str(fs), "--gain", "220"]
        command = [sys.executable, "-m", "ecgbio", "verify", "1", *sensor]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            start, sent = time.monotonic(), 0
            while process.poll() is None:
                due = int((time.monotonic() - start) * fs)
                with suppress(BlockingIOError):
                    os.write(board, b"".join(lines[sent:due]))
                sent = due
                time.sleep(0.01)
            said, taken = process.stdout.read().strip(), time.monotonic() - start - lead_off
        print(f"a board touched {lead_off} s after the start: {said!r} {taken:.1f} s later")


PARTS = {part.__name__: part for part in (serial, posted, parallel, streams, hour)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; by default all")
    names = parser.parse_args().parts or PARTS
    if unknown := set(names) - set(PARTS):
        parser.error(f"no part {unknown.pop()!r}: choose from {', '.join(PARTS)}")
    warnings.simplefilter("ignore", ecgbio.EcgbioWarning)  # some simulated people look alike
    with tempfile.TemporaryDirectory() as home:
        os.environ.update(ECGBIO_HOME=home, ECGBIO_KEY_FILE=str(Path(home, "key")))
        for person in PEOPLE:
            Lock().enroll(str(person.seed), person.record(30), refuse_replays=True)
        for name in names:
            PARTS[name]()


if __name__ == "__main__":
    main()

"""A door without a screen: how soon it opens, what waiting costs, and how it counts touches.

It needs the extras web, serial and benchmark, and a system with pseudo-terminals.

Example: python pipelines/listening.py door idle day
"""

import argparse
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
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil

import ecgbio
from ecgbio.datasets import SimulatedPerson
from ecgbio.lock import Lock
from ecgbio.web import listener, service
from ecgbio.web.settings import Settings
from ecgbio.web.sources import BLOCK
from ecgbio.web.touches import TouchDetector

FS, GAIN, FAR = 250, 200, 0.001
OWNER, IMPOSTOR = SimulatedPerson(1), SimulatedPerson(9)
DAY, TOUCHES, UNPLUGGINGS = 24 * 3600, 1000, 20
IDLE_SECONDS = 30
RANDOM = np.random.default_rng(0)


class Board:
    """Prints what the example sketch would, in real time."""

    def __init__(self) -> None:
        self._end, self.port = pty.openpty()
        tty.setraw(self.port)
        self._began, self._sent = None, 0

    def play(self, millivolts: np.ndarray) -> float:
        """Give the time at which it began."""
        self._began = self._began or time.time()
        began = self._began + self._sent / FS
        for mv in millivolts:
            time.sleep(max(self._began + self._sent / FS - time.time(), 0))
            count = "!" if np.isnan(mv) else round(512 + GAIN * mv)
            os.write(self._end, f"{self._sent * 1000 // FS},{count}\r\n".encode())
            self._sent += 1
        return began


def lead_off(seconds: float) -> np.ndarray:
    return np.full(round(seconds * FS), np.nan)


def noise(seconds: float) -> np.ndarray:
    """What a board without lead-off detection gives while nobody touches it."""
    hum = np.sin(2 * np.pi * 50 * np.arange(round(seconds * FS)) / FS)
    return 0.3 * hum + RANDOM.normal(0, 0.1, len(hum))


@contextmanager
def serving() -> Iterator[tuple[Board, psutil.Process, Path]]:
    """Run the command. Its door notes the time of each opening in a file."""
    board, openings = Board(), Path(os.environ["ECGBIO_HOME"], "openings")
    openings.write_text("")
    command = [sys.executable, "-m", "ecgbio", "serve", "--listen", "--port", "0"]
    command += ["--sensor", f"serial:{os.ttyname(board.port)}", "--gain", str(GAIN)]
    command += ["--far", str(FAR), "--on-accept", f"sh -c 'date +%s.%N >> {openings}'"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        try:
            server.stdout.readline()
            yield board, psutil.Process(server.pid), openings
        finally:
            server.terminate()


def door() -> None:
    """The owner, an impostor and the owner again, each for 8 s and 3 s apart."""
    for n, nobody in enumerate([lead_off, noise]):
        with serving() as (board, _, openings):
            touched = []
            for take, person in enumerate([OWNER, IMPOSTOR, OWNER], 1 + 3 * n):
                board.play(nobody(3))
                touched.append(board.play(person.record(8, fs=FS, day=1, take=take).samples))
            board.play(nobody(3))
        for opened in map(float, openings.read_text().split()):
            touch = np.searchsorted(touched, opened)
            delay = opened - touched[touch - 1]
            print(f"with {nobody.__name__} between: opened {delay:.1f} s after touch {touch}")


def idle() -> None:
    with serving() as (board, server, _):
        for nobody in (lead_off, noise):
            board.play(nobody(4))
            before = sum(server.cpu_times()[:2])
            board.play(nobody(IDLE_SECONDS))
            share = (sum(server.cpu_times()[:2]) - before) / IDLE_SECONDS
            print(f"idle with {nobody.__name__}: {share:.1%} of a core")


class Day(ecgbio.Sensor):
    """A day at a door, as fast as it is taken. Every fourth touch is an impostor's."""

    def __init__(self) -> None:
        self.touches, self.levels = 0, {}

    def stream(self, address, fs, channel) -> Iterator[ecgbio.Recording]:
        while self.touches < TOUCHES:
            self.touches += 1
            person = OWNER if self.touches % 4 else IMPOSTOR
            hold = person.record(6, fs=FS, day=1, take=100 + self.touches).samples
            signal = np.concatenate([lead_off(20), hold, lead_off(DAY / TOUCHES - 26)])
            for samples in np.array_split(signal, len(signal) // round(BLOCK * FS)):
                yield ecgbio.Recording(samples, FS)
            if self.touches % (TOUCHES // 10) == 0:
                megabytes = psutil.Process().memory_info().rss / 1e6
                self.levels[self.touches] = megabytes, Lock().path.stat().st_size / 1e3
            if self.touches % (TOUCHES // UNPLUGGINGS) == 0:
                break
        raise ecgbio.ReadError("the board was unplugged")


def day() -> None:
    """The owner doesn't refuse replays, whose memory would fill for about 2,000 touches."""
    Lock().enroll("owner", OWNER.record(30), replace=True)
    sensor, events = Day(), Counter()

    class Counting(service.Service):
        def announce(self, event, *arguments, **options) -> None:
            events[event] += 1
            super().announce(event, *arguments, **options)

    class OnDay(listener.Listener):
        def _connect(self):
            return ecgbio.lock.listen(sensor=sensor)

    settings = Settings(listen=True, sensor="day", far=FAR, on_accept="true", on_event="true")
    waiting = OnDay(Counting(Lock(), settings))
    waiting.open()
    while sensor.touches < TOUCHES or events["fault"] < UNPLUGGINGS:
        time.sleep(1)
    waiting.close()
    for touches, (memory, store) in sensor.levels.items():
        print(f"after {touches} touches: {memory:.1f} MB of memory, and a store of {store:.0f} kB")
    print(dict(events))


def holds(data: Path) -> None:
    """Real fingers that stay on a sensor for 30 s should each be one touch."""
    folder, counts = data / "cinc2017", Counter()
    labels = [line.split(",") for line in (folder / "REFERENCE.csv").read_text().split()]
    # The detector's numbers were chosen on the first 40, and "~" marks a recording as noise.
    for name in [name for name, label in labels if label != "~"][100:400]:
        ecg = ecgbio.read(next(folder.rglob(f"{Path(name).name}.hea"))).crop(0, 30)
        detector, starts = TouchDetector(), np.arange(0, ecg.duration - BLOCK, BLOCK)
        counts[sum(detector.feed(ecg.crop(t, t + BLOCK)) is not None for t in starts)] += 1
    print("recordings by their number of touches:", dict(sorted(counts.items())))


PARTS = {part.__name__: part for part in (door, idle, day)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; by default all")
    parser.add_argument("--data", type=Path, help="holds cinc2017; count its touches instead")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"no part {unknown.pop()!r}: choose from {', '.join(PARTS)}")
    warnings.simplefilter("ignore", ecgbio.EcgbioWarning)
    if args.data:
        holds(args.data)
        return
    with tempfile.TemporaryDirectory() as home:
        os.environ.update(ECGBIO_HOME=home, ECGBIO_KEY_FILE=str(Path(home, "key")))
        Lock().enroll("owner", OWNER.record(30), refuse_replays=True)  # as the page enrols
        for name in args.parts or PARTS:
            PARTS[name]()


if __name__ == "__main__":
    main()

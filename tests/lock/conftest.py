import shutil
import sqlite3
import tempfile
from contextlib import closing
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import ecgbio
from ecgbio.datasets import SimulatedPerson
from ecgbio.lock import Lock, blocking, keys, live
from ecgbio.registry import Entry, registry
from ecgbio.stages import weights

FIXTURES = Path(__file__).parent / "fixtures"


class Clock:
    def __init__(self):
        self.now = blocking.Moment("first boot", 1000.0, 1.8e9)

    def wait(self, seconds):
        self.set(uptime=self.now.uptime + seconds, wall=self.now.wall + seconds)

    def set(self, **fields):
        self.now = replace(self.now, **fields)


@pytest.fixture
def cheap_hashes(monkeypatch):
    """Saves the time that scrypt is meant to take."""
    monkeypatch.setattr(keys, "SCRYPT_COSTS", {"n": 16, "r": 1, "p": 1})


@pytest.fixture
def clock(monkeypatch):
    """Stops the policy's clocks, so that a test can move them."""
    clock = Clock()
    monkeypatch.setattr(blocking, "now", lambda: clock.now)
    return clock


@pytest.fixture
def sql():
    """Runs a statement on the store's file, as any other program could."""

    def run(statement, *values, lock=None):
        with closing(sqlite3.connect((lock or Lock()).path)) as db, db:
            return db.execute(statement, values).fetchall()

    return run


@pytest.fixture
def register(monkeypatch):
    """Registers a stage or a method, as a plugin would."""

    def register(kind, name, factory):
        monkeypatch.setitem(registry().entries(kind), name, Entry(factory, "test"))

    return register


@pytest.fixture
def tries_left():
    return lambda: {person.name: person.tries_left for person in Lock().people()}


@pytest.fixture
def stopwatch(monkeypatch):
    """Stops the clock against which streams are timed."""
    clock = Clock()
    monkeypatch.setattr(live, "time", SimpleNamespace(monotonic=lambda: clock.now.uptime))
    return clock


@pytest.fixture
def chunked():
    """Cuts recordings into chunks, as a sensor would give them."""

    def cut(*recordings, size=0.25):
        for recording in recordings:
            for start, stop in pairwise(np.arange(0, recording.duration + size, size)):
                yield recording.crop(start, stop)

    return cut


class Relative(SimulatedPerson):
    """Most of their heartbeat is that of all others, as on a sensor that leaves its mark."""

    def _on_day(self, day):
        own, rate = super()._on_day(day)
        return 0.4 * own + 0.6 * SimulatedPerson(100)._on_day(0)[0], rate


@pytest.fixture(scope="session")
def relative():
    return Relative


class Blend(SimulatedPerson):
    """Somebody between the fixtures' alice, at 0, and their stranger, at 1."""

    def __init__(self, share):
        super().__init__(1)
        object.__setattr__(self, "share", share)

    def _on_day(self, day):
        (own, rate), (other, _) = (SimulatedPerson(seed)._on_day(day) for seed in (1, 9))
        return (1 - self.share) * own + self.share * other, rate


@pytest.fixture
def blend():
    """Records a heartbeat that has come so far on the way from alice to the stranger."""
    return lambda share, seconds=4, take=1: Blend(share).record(seconds, take=take)


@pytest.fixture(scope="session")
def share_at():
    """Gives the blend that scores against alice's enrolment as a share ``far`` of strangers do."""
    model = ecgbio.make_pipeline().fit([SimulatedPerson(1).record(30)], ["alice"])
    shares = np.linspace(0, 1.5, 61)
    scores = ecgbio.match_scores(model, [Blend(share).record(4, take=1) for share in shares])
    falling = np.minimum.accumulate(scores[:, 0])
    return lambda far: float(np.interp(-model[-1].thresholds_at(far), -falling, shares))


@pytest.fixture
def write_weights():
    """Writes weights whose vectors point the other way, so the shipped ones' match nobody."""

    def write(path):
        with np.load(weights.SHIPPED) as file:
            arrays = dict(file)
        last = max(name for name in arrays if name.startswith("layer"))
        path.parent.mkdir(exist_ok=True)
        np.savez(path, **arrays | {last: -arrays[last]})
        return path

    return write


@pytest.fixture
def open_fixture(tmp_path):
    """Gives a lock on a copy of a store that a release wrote."""

    def copy(version):
        home = Path(tempfile.mkdtemp(dir=tmp_path))
        shutil.copy(FIXTURES / f"store-v{version}.sqlite3", home / "store.sqlite3")
        Path(shutil.copy(FIXTURES / f"store-v{version}.key", home / "key")).chmod(0o600)
        return Lock(home, home / "key")

    return copy

import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest

from ecgbio.datasets import SimulatedPerson
from ecgbio.lock import Lock, policy


@pytest.fixture
def alice():
    return SimulatedPerson(1)


@pytest.fixture
def bob():
    return SimulatedPerson(2)


@pytest.fixture
def stranger():
    return SimulatedPerson(9)


@pytest.fixture
def lock(alice, bob):
    """A lock with the default method, and two people."""
    lock = Lock()
    lock.enroll("alice", alice.record(30))
    lock.enroll("bob", bob.record(30))
    return lock


class Clock:
    def __init__(self):
        self.now = policy.Moment("first boot", 1000.0, 1.8e9)

    def wait(self, seconds):
        self.set(uptime=self.now.uptime + seconds, wall=self.now.wall + seconds)

    def set(self, **fields):
        self.now = replace(self.now, **fields)


@pytest.fixture
def clock(monkeypatch):
    """Stops the policy's clocks, so that a test can move them."""
    clock = Clock()
    monkeypatch.setattr(policy, "now", lambda: clock.now)
    return clock


@pytest.fixture
def sql():
    """Runs a statement on the store's file, as any other program could."""

    def run(statement, *values):
        with closing(sqlite3.connect(Lock().path)) as db, db:
            return db.execute(statement, values).fetchall()

    return run


@pytest.fixture
def tries_left():
    return lambda: {person.name: person.tries_left for person in Lock().people()}

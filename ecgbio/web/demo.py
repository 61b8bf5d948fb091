"""The demo's simulated people, and a store for them that is thrown away."""

import itertools
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

import numpy as np

from ecgbio.datasets import SimulatedPerson
from ecgbio.lock import Lock
from ecgbio.recording import Recording

Touch = Literal["owner", "year-on", "stranger"]

NAME, PASSWORD = "Alex", "open sesame"
OWNER, IMPOSTOR = SimulatedPerson(1), SimulatedPerson(9)
# The person behind each button, and the days since the enrolment.
TOUCHES = {"owner": (OWNER, 0), "year-on": (OWNER, 365), "stranger": (IMPOSTOR, 0)}
SECONDS = 45  # of a touch, which is more than an enrolment takes
GUEST_SECONDS, BETWEEN_GUESTS = 14, 3
NOISE = 0.02  # mV

_takes = itertools.count(1)  # each touch has other beats, or the lock would take it for a replay


@contextmanager
def demo_lock() -> Iterator[Lock]:
    """A lock in a temporary folder, with its key beside it and the owner enrolled."""
    with tempfile.TemporaryDirectory(prefix="ecgbio-demo-") as folder:
        lock = Lock(Path(folder, "store"), Path(folder, "key"))
        lock.enroll(NAME, OWNER.record(30, noise=NOISE), password=PASSWORD, refuse_replays=True)
        yield lock


def touch(who: Touch, block_seconds: float) -> Iterator[Recording]:
    """Give the blocks of a new touch."""
    person, day = TOUCHES[who]
    ecg = person.record(SECONDS, day=day, take=next(_takes), noise=NOISE)
    return _in_blocks(ecg, block_seconds)


def guests(block_seconds: float) -> Iterator[Recording]:
    """Give the blocks of one new person after another, for as long as they are taken."""
    for seed in itertools.count(IMPOSTOR.seed + 1):
        ecg = SimulatedPerson(seed).record(GUEST_SECONDS, take=next(_takes), noise=NOISE)
        lead_off = np.full(round(BETWEEN_GUESTS * ecg.fs), np.nan)
        yield from _in_blocks(Recording(np.append(ecg.samples, lead_off), ecg.fs), block_seconds)


def _in_blocks(ecg: Recording, seconds: float) -> Iterator[Recording]:
    return (ecg.crop(start, start + seconds) for start in np.arange(0, ecg.duration, seconds))

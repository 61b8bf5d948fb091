"""The lock's speed: a whole `ecgbio verify`, and how the work grows with the store.

Example: python pipelines/lock_speed.py
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import numpy as np
import soundfile

import ecgbio
from ecgbio.datasets import SimulatedPerson
from ecgbio.lock import Decision, Lock
from ecgbio.lock.records import Template, save_person
from ecgbio.lock.store import Store

SIZES = (100, 1000, 10_000)
OWNER = SimulatedPerson(1)


def race(jobs: list[Callable[[], object]], rounds: int = 9) -> list[float]:
    """Give each job's median time in seconds. They take turns, so they share any other load."""
    times = np.empty((rounds, len(jobs)))
    for turn, place in np.ndindex(times.shape):
        start = time.perf_counter()
        jobs[place]()
        times[turn, place] = time.perf_counter() - start
    return list(np.median(times, axis=0))


def filled(home: Path, size: int) -> Lock:
    """Give a store of the owner and copies of somebody else, written at once to save time."""
    lock = Lock(home, home / "key")
    lock.enroll("owner", OWNER.record(30))
    lock.enroll("person 0", SimulatedPerson(9).record(30))
    with Store(lock.path, home / "key").transaction(write=True) as rows:
        template = Template.load(rows, "person 0")
        for number in range(1, size - 1):
            save_person(rows, f"person {number}", template, learning=True)
    return lock


def time_command(home: Path, probe: ecgbio.Recording) -> None:
    np.savetxt(home / "probe.csv", probe.samples, "%.4f")
    soundfile.write(home / "probe.wav", ecgbio.modulate(probe).samples, 44_100)
    env = os.environ | {"ECGBIO_HOME": str(home), "ECGBIO_KEY_FILE": str(home / "key")}
    run = partial(subprocess.run, check=True, stdout=subprocess.DEVNULL, cwd=home, env=env)
    verify = [sys.executable, "-m", "ecgbio", "verify", "owner"]
    commands = [
        [sys.executable, "-c", "import sklearn.pipeline, scipy.signal"],
        [*verify, "probe.csv", "--fs", str(probe.fs), "--unit", "mV"],
        [*verify, "probe.wav"],
    ]
    imports, table, sound = race([partial(run, command) for command in commands])
    print(
        f"ecgbio verify, as a multiple of the imports' {imports:.2f} s: "
        f"{table / imports:.2f} with a table, {sound / imports:.2f} with sound"
    )


def learning(lock: Lock, attempt: Callable[[], Decision]) -> float:
    """Time a try that is learnt, after the template has changed: the most that one can cost."""
    lock.forget("owner")
    start = time.perf_counter()
    assert attempt().learnt
    return time.perf_counter() - start


def report(name: str, times: Iterable[float]) -> None:
    each = zip(times, SIZES, strict=True)
    print(f"{name}:", ", ".join(f"{t * 1e3:.1f} ms with {n}" for t, n in each), flush=True)


def main() -> None:
    probe = OWNER.record(4, take=1)
    with tempfile.TemporaryDirectory() as folder:
        locks = [filled(Path(folder, str(size)), size) for size in SIZES]
        time_command(locks[-1].path.parent, probe)
        searches = [partial(lock.identify, probe) for lock in locks]
        claims = [partial(lock.verify, "owner", probe) for lock in locks]
        report("the first Lock.identify", race(searches, rounds=1))
        # A short job shows more of the disk's noise, so it gets more rounds.
        verify, identify = np.split(np.array(race(claims + searches, rounds=99)), 2)
        report("Lock.verify", verify)
        report("Lock.identify", identify)
        print(f"  among {SIZES[-1]}, that is {identify[-1] / verify[-1]:.1f} times a verify")
        for name, attempts in (("verify", claims), ("identify", searches)):
            times = [list(map(learning, locks, attempts)) for _ in range(5)]
            report(f"Lock.{name} that learns", np.median(times, axis=0))
        report("Lock.people", race([lock.people for lock in locks], rounds=3))


if __name__ == "__main__":
    main()

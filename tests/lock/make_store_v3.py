"""Makes fixtures/store-v3.sqlite3, its key and its backup. The people are simulated.

Once a release has written these formats, the files must never be made again: they are there to
show that later releases still open what it wrote.
"""

import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

from ecgbio import Recording
from ecgbio.datasets import SimulatedPerson
from ecgbio.lock import Lock, LockedOutError

FIXTURES = Path(__file__).parent / "fixtures"

if __name__ == "__main__":
    alice, stranger = SimulatedPerson(1), SimulatedPerson(9)
    with tempfile.TemporaryDirectory() as home:
        lock = Lock(home, Path(home, "key"))
        lock.enroll("alice", alice.record(30), refuse_replays=True)
        lock.enroll("bob", SimulatedPerson(2).record(30), method="arteaga2016")
        lock.enroll("carol", SimulatedPerson(3).record(30), learn=False)
        lock.enroll("dan", SimulatedPerson(4).record(30), far=0.001)
        lock.enroll("erin", SimulatedPerson(5).record(30))
        strap = Recording(SimulatedPerson(6).record(30).samples, 300, placement="chest")
        lock.enroll("李雷", strap)
        lock.remove("erin")
        lock.set_password("alice", "correct horse")
        assert lock.via("sensor").verify("alice", alice.record(4, day=1)).learnt
        lock.calibrate()
        lock.calibrate(guests=[SimulatedPerson(seed).record(12) for seed in (11, 12, 13)])
        for _ in range(4):
            with suppress(LockedOutError):
                assert not lock.identify(stranger.record(4))
        assert lock.verify_password("alice", "correct horse")
        assert not lock.verify("alice", stranger.record(4))
        lock.backup(FIXTURES / "backup-v1", "correct horse battery")
        shutil.copy(lock.path, FIXTURES / "store-v3.sqlite3")
        shutil.copy(Path(home, "key"), FIXTURES / "store-v3.key")

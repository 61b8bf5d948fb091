"""Makes fixtures/store-v1.sqlite3, of simulated people, and its key, which protects nothing.

Once a release has written this format, the files must never be made again: they are there to
show that later releases still open what it wrote.
"""

import shutil
import tempfile
from pathlib import Path

from ecgbio.datasets import SimulatedPerson
from ecgbio.lock import Lock

FIXTURES = Path(__file__).parent / "fixtures"

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home:
        lock = Lock(home, Path(home, "key"))
        lock.enroll(
            "alice", SimulatedPerson(1).record(30), method="embedding", password="correct horse"
        )
        lock.enroll("bob", SimulatedPerson(2).record(30), method="arteaga2016")
        two_days = [SimulatedPerson(6).record(15, day=day) for day in (0, 1)]
        lock.enroll("李雷", two_days, method="embedding")
        assert not lock.verify("alice", SimulatedPerson(9).record(4))
        shutil.copy(lock.path, FIXTURES / "store-v1.sqlite3")
        shutil.copy(Path(home, "key"), FIXTURES / "store-v1.key")

"""Makes fixtures/store-v2-side-lobe.sqlite3 and its key, with the release that wrote format 2.

That release's detector "robust" put R on a side lobe behind this filter. Never make them again.
"""

import shutil
import tempfile
from pathlib import Path

import ecgbio
from ecgbio.datasets import SimulatedPerson
from ecgbio.lock import Lock

FIXTURES = Path(__file__).parent / "fixtures"

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home:
        lock, alice = Lock(home, Path(home, "key")), SimulatedPerson(1)
        method = ecgbio.make_pipeline("carreiras2014", detector="robust")
        lock.enroll("alice", alice.record(12), method=method)
        shutil.copy(lock.path, FIXTURES / "store-v2-side-lobe.sqlite3")
        shutil.copy(Path(home, "key"), FIXTURES / "store-v2-side-lobe.key")
        print(lock.verify("alice", alice.record(4, take=1)).explanation.score)

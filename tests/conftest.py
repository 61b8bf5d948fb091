import os
from pathlib import Path

import pytest
from sklearn.base import clone

from ecgbio import make_pipeline, pretrain
from ecgbio.datasets import Dataset, SimulatedPerson
from ecgbio.lock import Lock

PROJECT = Path(__file__).parents[1]


@pytest.fixture(scope="session")
def shared():
    """The folder of real recordings: ECGBIO_TEST_DATA, or else "shared" beside the project.

    - data/ has the public sets in their own layouts, with PhysioNet's challenge-2017 and nstdb, and
      the model card's strap, bitalino and athletes. The floors of accuracy were set on parts of
      these sets.
    - samples/ has one ECG-ID record in each device's layout, as io/test_real_files.py lists.
    - cases/ and more-cases/ have small files in real devices' layouts, with their right values in
      expected.json.
    - public-files/ has the public examples of HL7 annotated ECG, bioread and biosignalsnotebooks.
    """
    root = Path(os.environ.get("ECGBIO_TEST_DATA") or PROJECT.parent / "shared")
    if (root / "qtdb").is_dir():
        root = root.parent
    if not (root / "data").is_dir():
        missing = "no real recordings: set ECGBIO_TEST_DATA to the folder that holds data/"
        (pytest.fail if os.environ.get("ECGBIO_REQUIRE_DATA") else pytest.skip)(missing)
    return root


@pytest.fixture(scope="session")
def data(shared):
    return shared / "data"


@pytest.fixture(scope="session")
def samples(shared):
    return shared / "samples"


@pytest.fixture(autouse=True)
def _away_from_the_users_store(tmp_path_factory, monkeypatch):
    home = tmp_path_factory.mktemp("home")
    monkeypatch.setenv("ECGBIO_HOME", str(home / "store"))
    monkeypatch.setenv("ECGBIO_KEY_FILE", str(home / "key"))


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


@pytest.fixture(scope="session")
def background():
    """Forty people on two days, none of whom the other fixtures are."""
    seeds = [seed for seed in range(100, 140) for _ in range(2)]
    recordings = [SimulatedPerson(s).record(12, day=i % 2) for i, s in enumerate(seeds)]
    return Dataset(recordings, [f"p{seed}" for seed in seeds], [0, 1] * 40, name="background")


@pytest.fixture(scope="session")
def pretrained(background):
    """Makes copies of pca-lda, pretrained on the background."""
    model = pretrain(make_pipeline("pca-lda"), background).set_params(verifier__far=0.02)
    return lambda: clone(model)

"""People's own weights, and weights that change."""

import os
import shutil

import pytest

import ecgbio
from ecgbio import EcgbioWarning, InputError
from ecgbio.lock import Lock, StoreError
from ecgbio.lock.records import Template
from ecgbio.stages import weights


@pytest.fixture
def mine(tmp_path, monkeypatch, write_weights):
    """Own weights, as mine.npz in the working folder."""
    path = write_weights(tmp_path / "work" / "mine.npz")
    monkeypatch.chdir(path.parent)
    return path


@pytest.mark.parametrize("given", ["enroll", "pipeline", "extractor"])
def test_weights_are_given_once_and_work_from_any_folder(mine, alice, stranger, monkeypatch, given):
    model = ecgbio.make_pipeline(weights=None if given == "extractor" else "mine.npz")
    model["extractor"].weights = "mine.npz"
    options = {"weights": "mine.npz"} if given == "enroll" else {"method": model}
    Lock().enroll("alice", alice.record(30), learn=False, **options)
    probe = alice.record(4, day=1)
    expected = ecgbio.explain(model.fit([alice.record(30)], ["alice"]), probe, "alice")
    monkeypatch.chdir(mine.parents[1])
    assert Lock().verify("alice", probe).explanation == expected
    assert Lock().identify(probe) and not Lock().identify(stranger.record(4))


def test_weights_that_cant_be_used_are_refused(mine, alice):
    with pytest.raises(InputError, match="has no weights"):
        Lock().enroll("alice", alice.record(30), method="arteaga2016", weights=mine)
    with pytest.raises(InputError, match="can't read the weights"):
        Lock().enroll("alice", alice.record(30), weights="missing.npz")


def test_one_persons_missing_weights_break_nobody_else(lock, mine, alice, stranger):
    lock.enroll("carol", stranger.record(30), weights=mine)
    mine.rename("away.npz")
    for each in (lock, Lock()):
        with pytest.warns(EcgbioWarning, match="1 left out.*mine.npz of 'carol'"):
            assert each.identify(alice.record(4, take=1)).name == "alice"
    with pytest.raises(StoreError, match="put that file back"):
        lock.verify("carol", stranger.record(4, take=1))
    assert len(lock.people()) == 3
    shutil.move("away.npz", mine)
    assert lock.identify(stranger.record(4, take=1)).name == "carol"


def test_weights_from_another_system_are_found_beside_the_store(mine, alice):
    path = r"C:\Users\ann\mine.npz" if os.name == "posix" else "/home/ann/mine.npz"
    lock = Lock()
    lock.enroll("alice", alice.record(30), weights=mine)
    with lock._store.transaction(write=True) as rows:
        template = Template.load(rows, "alice")
        for step in template.recipe["steps"][-2:]:
            step["params"]["weights"] = path
        template.save(rows, "alice")
    shutil.move(mine, lock.path.parent)
    assert Lock().verify("alice", alice.record(4, take=1))


@pytest.mark.parametrize("remedy", ["one try in its folder", "a copy beside the store"])
def test_a_relative_path_of_format_1_is_pinned_once_found(mine, alice, monkeypatch, remedy):
    lock, probe = Lock(), alice.record(4, take=1)
    lock.enroll("alice", alice.record(30), weights=mine)
    with lock._store.transaction(write=True) as rows:
        template = Template.load(rows, "alice")
        *_, extractor, verifier = template.recipe["steps"]
        extractor["params"]["weights"], verifier["params"]["weights"] = "mine.npz", None
        template.save(rows, "alice")
    monkeypatch.chdir(mine.parents[1])
    with pytest.raises(StoreError, match="one try in the folder of the enrolment"):
        Lock().verify("alice", probe)
    shutil.copy(weights.SHIPPED, "mine.npz")  # another file of that name must not be pinned
    Lock().verify("alice", probe)
    if remedy == "one try in its folder":
        monkeypatch.chdir(mine.parent)
    else:
        mine = shutil.copy(mine, lock.path.parent)
    assert Lock().verify("alice", probe)
    monkeypatch.chdir("/")
    assert Lock().identify(probe)
    with lock._store.transaction() as rows:
        steps = Template.load(rows, "alice").recipe["steps"]
    assert [step["params"]["weights"] for step in steps[-2:]] == [str(mine)] * 2


def test_all_that_is_stored_outlives_other_shipped_weights(
    lock, mine, alice, stranger, monkeypatch
):
    lock.enroll("carol", ecgbio.datasets.SimulatedPerson(3).record(30))
    lock.calibrate()
    assert lock.verify("alice", alice.record(4, day=1)).learnt
    lock.set_learning("alice", False)
    probe = alice.record(4, day=1, take=1)
    model = ecgbio.make_pipeline(weights=mine).fit([alice.record(30)], ["alice"])
    before = lock.identify(probe).explanation.score
    monkeypatch.setattr(weights, "SHIPPED", mine)
    after = Lock().verify("alice", probe)
    assert after and after.explanation.score == pytest.approx(before, abs=0.15)
    assert after.explanation.score != pytest.approx(ecgbio.match_scores(model, [probe])[0, 0])
    assert lock.identify(probe).explanation.score == pytest.approx(after.explanation.score)
    assert not lock.verify("alice", stranger.record(4))

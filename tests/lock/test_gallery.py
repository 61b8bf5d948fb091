import shutil

import pytest

from ecgbio.datasets import SimulatedPerson
from ecgbio.lock import Lock, gallery
from ecgbio.lock.keys import Cipher

pytestmark = pytest.mark.filterwarnings("ignore::ecgbio.EcgbioWarning")


def test_a_repeated_search_decrypts_only_who_has_changed(lock, alice, bob, stranger, monkeypatch):
    lock.enroll("carol", stranger.record(30))
    opened, unseal = [], Cipher.unseal

    def spy(self, table, name, sealed):
        opened.append(name)
        return unseal(self, table, name, sealed)

    Lock().verify("alice", alice.record(4, day=1))
    Lock().remove("carol")
    monkeypatch.setattr(Cipher, "unseal", spy)
    for visit in (lock, lock.visit()):
        assert visit.identify(alice.record(4, take=1))
    assert "alice" in opened and "bob" not in opened


@pytest.mark.parametrize("most_recent", [1, 2, 128])
def test_it_decides_as_a_fresh_process_would(monkeypatch, tmp_path, clock, most_recent):
    monkeypatch.setattr(gallery, "MOST_RECENT", most_recent)
    lock, other, backup = Lock(), Lock(), tmp_path / "backup"
    for seed in range(1, 5):
        other.enroll(str(seed), SimulatedPerson(seed).record(12), learn=False)
    shutil.copy(lock.path, backup)
    probes = {seed: SimulatedPerson(seed).record(4, day=1) for seed in (1, 2, 5)}

    def learn(seed):
        other.set_learning(str(seed), True)
        assert other.verify(str(seed), probes[seed]).learnt
        other.set_learning(str(seed), False)

    def restore_and_go_on():
        shutil.copy(backup, lock.path)
        for _ in range(20):  # until its stamps are the higher ones
            other.set_learning("3", False)

    for change in (
        lambda: None,
        lambda: learn(1),
        lambda: other.enroll("5", SimulatedPerson(5).record(12), learn=False),
        lambda: learn(2),
        lambda: other.forget("1"),
        lambda: other.enroll(
            "2", SimulatedPerson(7).record(12), replace=True, far=0.1, learn=False
        ),
        lambda: other.calibrate(),
        lambda: other.remove("5"),
        restore_and_go_on,
    ):
        change()
        for probe in probes.values():
            outcomes = []
            for each in (lock, Lock()):
                clock.wait(3600)
                outcomes.append(each.identify(probe).explanation)
            kept, fresh = outcomes
            assert (kept.claimed, kept.accepted) == (fresh.claimed, fresh.accepted)
            assert kept.score == pytest.approx(fresh.score)
            assert kept.threshold == pytest.approx(fresh.threshold, abs=0.005)


def test_a_new_store_in_the_same_place_is_noticed(lock, alice, stranger):
    assert lock.identify(alice.record(4, take=1))
    lock.path.unlink()
    Lock().enroll("carol", stranger.record(30))
    assert not lock.identify(alice.record(4, take=1))
    assert lock.identify(stranger.record(4, take=1)).name == "carol"

import numpy as np
import pytest
from scipy.signal import resample_poly

import ecgbio
from ecgbio import Recording, UnusableSignalError
from ecgbio.lock import Lock, StoreError, replays

NOISE = np.random.default_rng(0).normal(0, 0.01, 1800)
COPIES = {
    "same": lambda x: x,
    "cropped": lambda x: x.crop(1.3, 5.3),
    "counts": lambda x: Recording(np.round(512 - 300 * x.samples), 300, unit=None),
    "noisy": lambda x: Recording(x.samples + NOISE, 300),
    "resampled": lambda x: Recording(resample_poly(x.samples, 13, 30), 130),
    "sound": lambda x: ecgbio.modulate(x, 48_000),
}


@pytest.fixture
def lock(alice):
    lock = Lock()
    lock.enroll("alice", alice.record(30), refuse_replays=True)
    return lock


@pytest.mark.parametrize("copy", COPIES)
def test_a_copy_of_a_try_or_of_the_enrolment_is_refused(lock, alice, copy):
    assert lock.verify("alice", alice.record(6, take=1))
    for left, seen in ((2, alice.record(6, take=1)), (1, alice.record(30).crop(11, 17))):
        decision = Lock().verify("alice", COPIES[copy](seen))
        assert (decision.accepted, decision.replayed, decision.tries_left) == (False, True, left)
    assert lock.verify("alice", COPIES[copy](alice.record(6, take=2)))


def test_it_is_an_option(alice):
    Lock().enroll("alice", alice.record(30))
    assert Lock().verify("alice", alice.record(30).crop(0, 4))


def test_every_way_in_refuses_a_replay(lock, alice, chunked):
    assert lock.identify(chunked(signal := alice.record(12, take=1)))
    assert lock.identify(signal.crop(0, 4)).replayed
    assert lock.verify("alice", chunked(signal)).replayed
    assert [event.state for event in lock.monitor("alice", alice.record(4))] == ["other"]


def test_a_presence_is_remembered_and_ended_by_a_replay(lock, alice):
    signal = alice.record(30, take=1)
    assert [event.state for event in lock.monitor("alice", signal)] == ["present"]
    assert lock.verify("alice", signal.crop(17, 22)).replayed
    events = lock.monitor("alice", [alice.record(6, take=2), signal.crop(0, 14)])
    assert [event.state for event in events] == ["present", "other"]


def test_a_replay_among_new_beats_is_refused(lock, alice):
    parts = [alice.record(10, take=1), alice.record(30).crop(3, 8), alice.record(10, take=2)]
    assert lock.verify("alice", Recording(np.concatenate([p.samples for p in parts]), 300)).replayed


def test_a_crop_too_short_to_tell_is_not_judged(lock, alice):
    with pytest.raises(UnusableSignalError, match="too short"):
        lock.verify("alice", alice.record(2.2, take=1, heart_rate=55))


def test_a_rejected_try_of_the_owner_is_remembered_but_not_a_strangers(lock, alice, stranger, sql):
    before = sql("SELECT * FROM seen")
    lock.verify("alice", stranger.record(4))
    assert sql("SELECT * FROM seen") == before
    faint = Recording(alice.record(4, day=1).samples / 4, 300)
    assert not lock.verify("alice", faint, far=1e-12)
    assert lock.verify("alice", alice.record(4, day=1)).replayed


def test_the_sketch_is_bounded_and_keeps_the_enrolment(lock, alice, sql, monkeypatch):
    monkeypatch.setattr(replays, "MOST_PROBED", 20)
    sizes = []
    for take in range(1, 9):
        assert lock.verify("alice", alice.record(8, take=take))
        sizes += sql("SELECT length(sealed) FROM seen")
    assert sizes[3] == sizes[-1]
    assert lock.verify("alice", alice.record(8, take=8)).replayed
    assert lock.verify("alice", alice.record(4)).replayed


def test_enrolling_again_makes_no_old_recording_good(lock, alice):
    lock.enroll("alice", alice.record(30, day=1), replace=True, refuse_replays=True)
    assert lock.verify("alice", alice.record(30).crop(4, 9)).replayed


def test_a_deleted_sketch_lets_nobody_in(lock, alice, sql):
    sql("DELETE FROM seen")
    with pytest.raises(StoreError, match="tampered"):
        lock.verify("alice", alice.record(4))

import pickle
import time

import numpy as np
import pytest

from ecgbio import InputError, Recording, UnusableSignalError
from ecgbio.lock import Lock, LockedOutError, blocking
from ecgbio.lock.attempts import Claim


def fail(lock, stranger, times=3):
    decisions = [lock.verify("alice", stranger.record(4, take=take)) for take in range(times)]
    assert not any(decisions)
    return decisions


def test_three_failures_block_even_the_owner_for_one_minute(lock, alice, bob, stranger, clock):
    decisions = fail(lock, stranger)
    assert [(d.tries_left, d.blocked_for) for d in decisions] == [(2, 0), (1, 0), (0, 60)]
    clock.wait(59)
    with pytest.raises(LockedOutError, match="try again in 1 s") as refusal:
        Lock().verify("alice", alice.record(4, take=1))
    assert pickle.loads(pickle.dumps(refusal.value)).blocked_for == 1
    assert lock.verify("bob", bob.record(4, take=1))
    clock.wait(1)
    assert lock.verify("alice", alice.record(4, take=1)).tries_left == 3


def test_each_further_block_is_longer_until_the_owner_gets_in(lock, alice, stranger, clock):
    for seconds in (60, 120, 240):
        assert fail(lock, stranger)[-1].blocked_for == seconds
        clock.wait(seconds)
    assert lock.verify("alice", alice.record(4, take=1))
    assert fail(lock, stranger)[-1].blocked_for == 60


def test_no_block_is_longer_than_a_day(clock):
    assert blocking.Count(3 * 5000, clock.now).blocked_for() == 24 * 3600


@pytest.mark.parametrize("shift", [-1e9, 1e9])
def test_setting_the_clock_changes_no_block(lock, stranger, monkeypatch, shift):
    fail(lock, stranger)
    true_time = time.time
    monkeypatch.setattr(time, "time", lambda: true_time() + shift)
    assert 0 < lock.people()[0].blocked_for <= 60


@pytest.mark.parametrize(
    ("uptime", "wall_passed", "left"),
    [(10, 25, 35), (10, 3600, 0), (10, -1e9, 50), (1001, -1e9, 0)],
)
def test_a_block_outlives_a_reboot_but_never_grows(clock, uptime, wall_passed, left):
    count = blocking.Count(3, clock.now)
    clock.set(boot="second boot", uptime=uptime, wall=clock.now.wall + wall_passed)
    assert count.blocked_for() == left


@pytest.mark.parametrize(
    "samples", [np.zeros(1200), np.full(1200, np.nan), np.random.default_rng(0).normal(size=90)]
)
def test_an_unusable_signal_neither_costs_nor_returns_a_try(lock, stranger, tries_left, samples):
    fail(lock, stranger, 1)
    with pytest.raises(UnusableSignalError):
        lock.verify("alice", Recording(samples, 300))
    with pytest.raises(UnusableSignalError):
        lock.identify(Recording(samples, 300))
    assert tries_left() == {"alice": 2, "bob": 3}
    assert lock.search_standing() == (3, 0)


def test_a_try_that_dies_in_the_comparison_is_paid_for(lock, alice, monkeypatch, tries_left):
    def die(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Claim, "compare", die)
    monkeypatch.setattr("ecgbio.lock.gallery.Snapshot.search", die)
    with pytest.raises(KeyboardInterrupt):
        lock.verify("alice", alice.record(4, take=1))
    with pytest.raises(KeyboardInterrupt):
        lock.identify(alice.record(4, take=1))
    assert tries_left() == {"alice": 2, "bob": 3}
    assert lock.search_standing() == (2, 0)


def test_a_long_file_is_one_try_and_not_its_best_window(lock, alice, stranger):
    parts = [stranger.record(40), alice.record(4, take=1), stranger.record(40, take=1)]
    assert lock.verify("alice", parts[1])
    decision = lock.verify("alice", Recording(np.concatenate([p.samples for p in parts]), 300))
    assert (decision.accepted, decision.tries_left) == (False, 2)


def test_nothing_is_recorded_for_a_try_that_cant_be_made(lock, stranger):
    fail(lock, stranger)
    with pytest.raises(LockedOutError):
        lock.verify("alice", pytest.fail)
    with pytest.raises(InputError, match="not enrolled"):
        lock.verify("carol", pytest.fail)
    with pytest.raises(InputError, match="already enrolled"):
        lock.enroll("bob", pytest.fail)


@pytest.mark.parametrize("observe", ["people", "identify", "password"])
def test_a_block_that_was_seen_to_end_never_returns(alice, bob, stranger, clock, observe):
    lock = Lock()
    lock.enroll("alice", alice.record(30), password="open sesame")
    lock.enroll("bob", bob.record(30))
    assert lock.identify(bob.record(4, take=1))
    fail(lock, stranger)
    for _ in range(3):
        lock.identify(stranger.record(4)) if observe == "people" else None
    clock.wait(60)
    {
        "people": lambda: (Lock().people(), Lock().search_standing()),
        "identify": lambda: lock.identify(bob.record(4, take=2)),
        "password": lambda: lock.verify_password("alice", "wrong"),
    }[observe]()
    clock.set(boot="second boot", uptime=5, wall=0)
    assert Lock().person("alice").blocked_for == 0
    assert Lock().search_standing() == (3, 0)
    assert fail(lock, stranger)[-1].blocked_for == 120


@pytest.mark.parametrize(("uptime", "wall_passed", "left"), [(1010, 9000, 0), (1010, -1e9, 50)])
def test_without_a_boot_id_either_clock_ends_a_block(clock, uptime, wall_passed, left):
    clock.set(boot="")
    count = blocking.Count(3, clock.now)
    clock.set(uptime=uptime, wall=clock.now.wall + wall_passed)
    assert count.blocked_for() == left


def test_the_password_opens_a_blocked_name_and_is_limited_too(alice, stranger, clock, tries_left):
    lock = Lock()
    lock.enroll("alice", alice.record(30), password="caf\N{LATIN SMALL LETTER E WITH ACUTE} noir")
    typed = "cafe\N{COMBINING ACUTE ACCENT} noir"
    assert [lock.verify_password("alice", "wrong").tries_left for _ in range(3)] == [2, 1, 0]
    assert lock.verify("alice", alice.record(4, take=1))
    with pytest.raises(LockedOutError, match="password"):
        lock.verify_password("alice", typed)
    clock.wait(60)
    fail(lock, stranger)
    assert lock.verify_password("alice", typed)
    assert tries_left() == {"alice": 3}


def test_a_password_must_be_set_and_long_enough(lock, alice):
    with pytest.raises(InputError, match="no password"):
        lock.verify_password("alice", "")
    with pytest.raises(InputError, match="at least 8"):
        lock.enroll("carol", alice.record(30), password="")

from contextlib import suppress
from datetime import UTC, datetime

import numpy as np
import pytest

from ecgbio import EcgbioWarning, InputError, Recording, UnusableSignalError
from ecgbio.lock import Lock, LockedOutError, history


def story(lock, start=2):
    """The entries after the two enrolments of the fixture."""
    return [(one.action, one.result, one.name) for one in lock.history()][start:]


def test_every_kind_of_try_is_one_entry(lock, alice, stranger, chunked, clock):
    door = lock.via("back door")
    door.verify("alice", alice.record(4, take=1))
    door.verify("bob", chunked(stranger.record(14)))
    door.identify(stranger.record(4))
    clock.wait(-3600)  # The order holds, though the clock is set back.
    door.identify(chunked(alice.record(12, take=2)))
    list(door.monitor("alice", alice.record(10, take=3)))
    with pytest.raises(UnusableSignalError):
        door.verify("alice", Recording(np.zeros(1200), 300))
    assert story(Lock()) == [
        ("verify", "accepted", "alice"),
        ("verify", "rejected", "bob"),
        ("identify", "rejected", None),
        ("identify", "accepted", "alice"),
        ("monitor", "accepted", "alice"),
    ]
    enrolled, rejected = lock.history("bob")
    assert (enrolled.result, enrolled.way, rejected.way) == ("enrolled", "python", "back door")
    assert rejected.time == datetime.fromtimestamp(1.8e9, UTC)


def test_an_abandoned_try_stays_as_a_rejection(lock, stranger):
    assert not lock.begin_verify("alice").feed(stranger.record(4)).done
    assert story(lock) == [("verify", "rejected", "alice")]


@pytest.mark.parametrize("kind", ["claim", "search", "password"])
def test_a_block_is_one_entry_that_counts_its_refusals(lock, stranger, clock, cheap_hashes, kind):
    lock.set_password("alice", "open sesame")
    attempt = {
        "claim": lambda: lock.verify("alice", stranger.record(4)),
        "search": lambda: lock.identify(stranger.record(4)),
        "password": lambda: lock.verify_password("alice", "a wrong one"),
    }[kind]
    for attempts in (8, 3):
        clock.wait(60)
        for _ in range(attempts):
            with suppress(LockedOutError):
                attempt()
    before = lock.path.read_bytes()
    with suppress(LockedOutError):
        lock.check(None if kind == "search" else "alice")
    assert lock.path.read_bytes() == before
    entries = lock.history()[3:]
    assert [one.result for one in entries] == (["rejected"] * 3 + ["blocked"]) * 2
    assert [(one.blocked_for, one.refused) for one in entries[3::4]] == [(60, 5), (120, 0)]


def test_a_flood_pushes_out_only_its_own_kind(lock, alice, stranger, clock, monkeypatch):
    monkeypatch.setattr(history, "MOST_OF_A_KIND", 4)
    lock.verify("alice", alice.record(4, take=1))
    probe = stranger.record(4)
    for _ in range(6):
        clock.wait(3600)
        for _ in range(6):
            with suppress(LockedOutError):
                lock.identify(probe)
    results = [one.result for one in lock.history()]
    assert results[:3] == ["enrolled", "enrolled", "accepted"]
    assert sorted(results[3:]) == ["blocked"] * 4 + ["rejected"] * 4


def test_it_is_encrypted_and_loses_a_removed_name(lock, alice, bob):
    lock.via("the cellar").verify("alice", alice.record(4, take=1))
    lock.identify(bob.record(4, take=1))
    assert b"the cellar" not in lock.path.read_bytes()
    lock.remove("alice")
    assert [name for *_, name in story(lock, 0)] == [None, "bob", None, "bob", None]
    assert story(lock)[-1] == ("remove", "removed", None)
    with pytest.raises(InputError):
        lock.remove("alice")
    assert len(lock.history()) == 5


def test_a_damaged_history_locks_nobody_out_and_says_so(lock, alice, sql):
    sql("DELETE FROM door WHERE name = 'history/rejected'")
    with pytest.warns(EcgbioWarning, match="damaged"):
        assert len(lock.history()) == 2
    assert lock.verify("alice", alice.record(4, take=1))
    assert story(lock) == [("history", "damaged", None), ("verify", "accepted", "alice")]


@pytest.mark.parametrize("way", ["", "a\nb", "x" * 65, None, "password"])
def test_a_way_that_could_mislead_is_refused(way):
    with pytest.raises(InputError, match="the way"):
        Lock().via(way)

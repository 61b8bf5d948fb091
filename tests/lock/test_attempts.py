from dataclasses import replace

import pytest

from ecgbio import EcgbioWarning, InputError, Recording
from ecgbio.lock import Lock, LockedOutError


def test_failed_searches_block_searching_but_nobodys_claim(
    lock, alice, stranger, clock, tries_left
):
    decisions = [lock.identify(stranger.record(4)) for _ in range(3)]
    assert [(d.name, d.tries_left, d.blocked_for) for d in decisions] == [
        (None, 2, 0),
        (None, 1, 0),
        (None, 0, 60),
    ]
    assert tries_left() == {"alice": 3, "bob": 3}
    assert lock.verify("alice", alice.record(4, take=1))
    with pytest.raises(LockedOutError, match="searching is blocked"):
        Lock().identify(pytest.fail)


def test_the_blocks_grow_to_a_quarter_of_an_hour_until_somebody_is_found(
    lock, bob, stranger, clock
):
    probe, waits = stranger.record(4), []
    for _ in range(6):
        waits.append([lock.identify(probe) for _ in range(3)][-1].blocked_for)
        clock.wait(waits[-1])
    assert waits == [60, 120, 240, 480, 900, 900]
    assert not lock.identify(probe)
    assert lock.identify(bob.record(4, take=1)).tries_left == 3
    assert [lock.identify(probe) for _ in range(3)][-1].blocked_for == 60


def test_being_found_clears_only_ones_own_count(lock, bob, stranger, tries_left):
    for name in ("alice", "bob"):
        assert not lock.verify(name, stranger.record(4))
    assert lock.identify(bob.record(4, take=1)).name == "bob"
    assert tries_left() == {"alice": 2, "bob": 3}


def test_a_blocked_name_is_left_out(lock, alice, stranger, clock):
    probe = alice.record(4, take=1)
    assert lock.identify(probe)
    for _ in range(3):
        Lock().verify("alice", stranger.record(4))
    with pytest.warns(EcgbioWarning, match="1 of 2 names were left out"):
        decision = lock.identify(probe)
    assert not decision and decision.explanation.claimed == "bob"
    lock.remove("bob")
    with pytest.raises(LockedOutError, match="every name"):
        lock.identify(probe)
    clock.wait(60)
    assert lock.identify(probe)


@pytest.mark.filterwarnings("ignore:this heart matches")
@pytest.mark.filterwarnings("ignore:the enrolled people accept")
def test_people_who_differ_only_in_far_are_ranked_together(alice):
    lock, thresholds = Lock(), []
    # One heart at three sizes: each accepts all three, and its own size best.
    sizes = {"usual": (1, None), "strict": (1.5, 0.001), "lax": (0.7, 0.02)}
    for name, (gain, far) in sizes.items():
        lock.enroll(name, Recording(gain * alice.record(30).samples, 300), far=far, learn=False)
    for name, (gain, _) in sizes.items():
        decision = lock.identify(Recording(gain * alice.record(4, take=1).samples, 300))
        assert decision.name == name
        thresholds.append(decision.explanation.threshold)
    usual, strict, lax = thresholds
    assert strict > usual > lax


def test_a_right_password_unblocks_searching_and_a_wrong_one_doesnt(
    lock, alice, stranger, cheap_hashes
):
    lock.set_password("bob", "open sesame")
    for _ in range(3):
        lock.identify(stranger.record(4))
    assert not lock.verify_password("bob", "a wrong one")
    with pytest.raises(LockedOutError):
        lock.check()
    assert lock.verify_password("bob", "open sesame")
    assert lock.search_standing() == (3, 0)
    assert lock.identify(alice.record(4, take=1))


def test_a_password_changes_without_a_new_enrolment(lock, alice, stranger, cheap_hashes):
    assert lock.verify("alice", alice.record(4, day=1)).learnt
    assert not lock.verify("alice", stranger.record(4))
    before = lock.person("alice")
    lock.set_password("alice", "the first one")
    assert [lock.verify_password("alice", "wrong").tries_left for _ in range(3)] == [2, 1, 0]
    with pytest.raises(InputError, match="at least 8"):
        lock.set_password("alice", "")
    lock.set_password("alice", "the second one")
    assert lock.person("alice") == replace(before, has_password=True)
    assert not lock.verify_password("alice", "the first one")
    assert lock.verify_password("alice", "the second one")
    lock.set_password("alice", None)
    with pytest.raises(InputError, match="no password"):
        lock.verify_password("alice", "the second one")


@pytest.mark.filterwarnings("ignore:the name")
def test_a_claim_may_have_a_trailing_space_but_an_exact_name_comes_first(
    lock, alice, stranger, cheap_hashes
):
    lock.set_password("alice", "open sesame")
    assert lock.verify_password("alice ", "open sesame").name == "alice"
    assert lock.verify("alice ", alice.record(4, take=1)).name == "alice"
    with pytest.raises(InputError, match="'alice ' is not enrolled"):
        lock.remove("alice ")
    lock.enroll("alice ", stranger.record(30), password="another one")
    assert not lock.verify_password("alice ", "open sesame")
    assert lock.verify_password("alice ", "another one").name == lock.person("alice ").name
    assert not lock.verify("alice ", alice.record(4, take=1))

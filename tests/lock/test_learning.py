from datetime import date

import numpy as np
import pytest

import ecgbio
from ecgbio.lock import Lock, learning

DAY = 24 * 3600
PASSWORD = "open sesame"


@pytest.fixture
def lock(alice, cheap_hashes):
    lock = Lock()
    lock.enroll("alice", alice.record(30), password=PASSWORD)
    return lock


@pytest.fixture
def near(blend, share_at):
    """Records alice, so changed that she is a near miss."""
    return lambda take=1: blend(share_at(0.04), take=take)


def test_an_accepted_try_counts_at_once_as_a_pipelines_second_recording(lock, alice, sql):
    enrolment = sql("SELECT * FROM templates")
    learnt, probe = alice.record(4, day=1), alice.record(4, day=1, take=1)
    before = ecgbio.make_pipeline().fit([alice.record(30)], ["alice"])
    after = ecgbio.make_pipeline().fit([alice.record(30), learnt], ["alice"] * 2)
    assert lock.verify("alice", learnt).learnt
    person = Lock().person("alice")
    assert (person.learnt_tries, person.learnt_days, person.last_learnt) == (1, 1, date.today())
    score = Lock().verify("alice", probe).explanation.score
    assert score == pytest.approx(ecgbio.match_scores(after, [probe])[0, 0])
    assert score > ecgbio.match_scores(before, [probe])[0, 0]
    assert sql("SELECT * FROM templates") == enrolment


def test_what_was_learnt_can_be_dropped_and_learning_turned_off(lock, alice, sql):
    probe = alice.record(4, day=1)
    first = lock.identify(probe)
    [(sealed,)] = sql("SELECT sealed FROM learnt")
    lock.set_learning("alice", False)
    second = lock.identify(probe)
    assert (first.learnt, second.learnt) == (True, False)
    assert second.explanation.score > first.explanation.score
    lock.forget("alice")
    assert sealed[500:516] not in lock.path.read_bytes()
    assert lock.identify(probe).explanation == first.explanation
    assert (lock.person("alice").learn, lock.person("alice").learnt_tries) == (False, 0)


@pytest.mark.parametrize("options", [{"learn": False}, {"method": "arteaga2016"}])
def test_some_people_never_learn(alice, options):
    assert not Lock().enroll("alice", alice.record(30), **options).learn
    decision = Lock().verify("alice", alice.record(4, take=1))
    assert decision and not decision.learnt


@pytest.mark.parametrize("how", ["claim", "live", "search"])
def test_the_password_vouches_for_a_near_miss(lock, near, clock, how):
    probe = [near()] if how == "live" else near()
    assert not (lock.identify(probe) if how == "search" else lock.verify("alice", probe))
    assert not lock.verify_password("alice", "a slip")
    clock.wait(59)
    assert lock.verify_password("alice", PASSWORD).learnt
    assert not lock.verify_password("alice", PASSWORD).learnt
    assert Lock().verify("alice", near(take=2))


@pytest.mark.parametrize(
    "case",
    ["late", "other lock", "other visit", "far miss", "own block", "block", "lifted", "accepted"],
)
def test_otherwise_it_vouches_for_nothing(lock, alice, stranger, near, clock, case):
    def others_fail_twice():
        for _ in range(2):
            Lock().verify("alice", stranger.record(4))

    lock.set_learning("alice", case != "accepted")
    others_fail_twice() if case == "own block" else None
    assert not lock.verify("alice", stranger.record(4) if case == "far miss" else near())
    if case in ("block", "lifted"):
        others_fail_twice()
    if case == "lifted":
        Lock().verify_password("alice", PASSWORD)
    if case == "accepted":
        assert lock.verify("alice", alice.record(4, take=1))
        lock.set_learning("alice", True)
    clock.wait(61 if case == "late" else 1)
    through = {"other lock": Lock(), "other visit": lock.visit()}.get(case, lock)
    decision = through.verify_password("alice", PASSWORD)
    assert decision and not decision.learnt and not lock.person("alice").learnt_tries


def test_nor_for_a_search_before_a_block_that_another_password_lifted(lock, bob, stranger, near):
    lock.enroll("bob", bob.record(30), password=PASSWORD)
    assert not lock.identify(near())
    assert [Lock().identify(stranger.record(4)).tries_left for _ in range(2)] == [1, 0]
    assert Lock().verify_password("bob", PASSWORD)
    assert not lock.verify_password("alice", PASSWORD).learnt


def test_a_try_that_only_a_lax_far_accepts_is_not_learnt(lock, near):
    decision = lock.verify("alice", near(), far=0.2)
    assert decision and not decision.learnt


def test_a_stranger_cant_walk_the_template_over(lock, alice, blend, share_at, clock):
    edge, accepted = share_at(0.01), []
    for take, share in enumerate(np.linspace(0.5 * edge, share_at(0.3), 40)):
        clock.wait(DAY)
        accepted += [share] if lock.verify("alice", blend(share, take=take)) else []
    assert lock.person("alice").learnt_days >= 1
    assert max(accepted) < share_at(0.15)
    clock.wait(DAY)
    assert lock.verify("alice", alice.record(4, day=3)).explanation.score > 0.85


def test_tries_that_only_just_pass_cant_fill_the_template(lock, blend, share_at, clock):
    probe, learnt = blend(share_at(0.003)), []
    for days in (0, 1, 1, 30, 60):
        clock.wait(days * DAY)
        decision = lock.verify("alice", probe)
        assert decision
        learnt.append(decision.learnt)
    assert learnt == [True, False, False, False, True]


def test_many_tries_of_one_day_crowd_out_no_other_day(lock, alice, blend, share_at, clock, sql):
    for day in range(12):
        clock.wait(DAY)
        assert lock.verify("alice", alice.record(4, day=day, take=1)).learnt
    days = lock.person("alice").learnt_days
    for take in range(2, 14):
        probe = blend(share_at(0.002), take=take) if take % 2 else alice.record(60, take=take)
        lock.verify("alice", probe)
    assert lock.person("alice").learnt_days == days == 6
    assert sql("SELECT length(sealed) FROM learnt")[0][0] < 60_000


def test_accepted_tries_never_push_out_what_the_password_vouched_for(lock, alice, near, clock):
    lock.verify("alice", near())
    assert lock.verify_password("alice", PASSWORD).learnt
    for day in range(10):
        clock.wait(DAY)
        assert lock.verify("alice", alice.record(4, day=day, take=1)).learnt
    assert lock.verify("alice", near(take=2))


def test_daily_use_keeps_days_both_near_and_far():
    days = []
    for today in range(1000):
        days.append(today)
        if len(days) > 6:
            del days[learning._least_needed(days)]
    ages = [999 - day for day in days]
    assert ages[-1] == 0 and ages[-2] < 30 and 100 < ages[0]

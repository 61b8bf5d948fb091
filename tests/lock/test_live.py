import numpy as np
import pytest

import ecgbio
from ecgbio import EcgbioWarning, InputError, Recording, Unusable, UnusableSignalError
from ecgbio.lock import AlreadyEnrolledError, Lock, LockedOutError, StoreError


def flat(seconds):
    return Recording(np.zeros(round(seconds * 300)), 300)


def feed(live, chunks):
    """Give the progress after each chunk, until it is done."""
    shown = []
    for chunk in chunks:
        shown.append(live.feed(chunk))
        if shown[-1].done:
            break
    return shown


@pytest.mark.parametrize("sound", [False, True])
def test_the_owner_is_accepted_after_three_seconds(lock, alice, chunked, sound):
    signal = alice.record(12, day=1)
    shown = []
    decision = lock.verify(
        "alice", chunked(ecgbio.modulate(signal) if sound else signal), progress=shown.append
    )
    assert decision and decision.learnt
    assert (shown[-1].seconds, shown[-1].needed, shown[-1].problem) == (3, 12, None)
    assert shown[-1].heart_rate == pytest.approx(60 / np.diff(alice.beat_times(day=1)).mean(), 0.1)


def test_a_stranger_is_heard_for_twelve_seconds_as_one_try(lock, stranger, chunked, tries_left):
    live = lock.begin_verify("alice")
    assert feed(live, chunked(stranger.record(30)))[-1].seconds == 12
    decision = live.finish()
    assert (decision.accepted, decision.tries_left, decision.problem) == (False, 2, None)
    assert live.finish() is decision and tries_left()["alice"] == 2


def test_in_doubt_it_listens_on(lock, alice, blend, share_at, chunked):
    live = lock.begin_verify("alice")
    shown = feed(live, chunked(blend(share_at(0.03), 4), alice.record(12, take=2)))
    assert live.finish() and 4 < shown[-1].seconds <= 12
    assert live.finish().tries_left == lock.person("alice").tries_left == 3


def test_the_more_evidence_a_try_may_use_the_stricter_is_each_look(lock, stranger):
    tries = [stranger.record(4), stranger.record(12), [stranger.record(12)], [stranger.record(3)]]
    names = ["alice", "alice", "bob", "bob"]
    thresholds = [
        lock.verify(*pair).explanation.threshold for pair in zip(names, tries, strict=True)
    ]
    assert np.all(np.diff(thresholds) > 0)


@pytest.mark.parametrize("size", [0.013, 1.7, 30])
def test_the_chunks_size_changes_nothing(lock, stranger, chunked, size):
    signal = stranger.record(14, fs=130.16)
    expected = lock.verify("alice", [signal]).explanation
    chunks = chunked(signal, size=size)
    assert lock.verify("alice", chunks).explanation == expected


def test_it_waits_for_the_fingers(lock, alice, chunked):
    live = lock.begin_verify("alice")
    shown = feed(live, chunked(flat(10), alice.record(12, take=1)))
    assert shown[30].problem.startswith("no contact") and shown[30].seconds == 0
    assert live.finish() and 13 <= len(shown) / 4 <= 15


@pytest.mark.parametrize("chunk", [flat(1), None, Unusable("no contact: a lead is off")])
def test_without_heartbeats_it_gives_up_and_costs_no_try(lock, tries_left, chunk):
    live = lock.begin_verify("alice")
    assert len(feed(live, [chunk] * 100)) <= 22
    with pytest.raises(UnusableSignalError, match=r"^no (contact|signal)"):
        live.finish()
    assert tries_left()["alice"] == 3


def test_a_hand_that_has_gone_is_not_accepted(lock, alice):
    with pytest.raises(UnusableSignalError, match="no contact"):
        lock.verify("alice", [alice.record(2.4, take=1, heart_rate=100), flat(10)])


def test_an_abandoned_try_is_paid_for(lock, alice, stranger, tries_left):
    for left in (2, 1, 0):
        assert not lock.begin_verify("alice").feed(stranger.record(3.5)).done
        assert tries_left()["alice"] == left
    with pytest.raises(LockedOutError):
        lock.begin_verify("alice")


def test_tries_that_were_begun_together_get_no_more_looks(lock, alice, stranger):
    first, second, third, fourth = (lock.begin_verify("alice") for _ in range(4))
    for live in (first, second, third):
        live.feed(stranger.record(3))
    with pytest.raises(LockedOutError):
        fourth.feed(alice.record(4, take=1))
    with pytest.raises(LockedOutError):
        fourth.finish()
    assert first.feed(alice.record(9, take=1)).done
    assert not first.finish() and first.finish().blocked_for


def test_the_third_try_is_heard_out_and_its_block_runs_from_its_end(lock, stranger, clock):
    for take in range(2):
        lock.verify("alice", stranger.record(4, take=take))
    live, signal = lock.begin_verify("alice"), stranger.record(12)
    assert not live.feed(signal.crop(0, 8)).done
    clock.wait(9)
    live.feed(signal.crop(8))
    assert live.finish().blocked_for == 60


@pytest.mark.parametrize("cause", ["break", "pause", "trickle"])
def test_a_try_that_stalls_is_rejected(lock, alice, stranger, stopwatch, cause):
    live = lock.begin_verify("alice")
    live.feed(stranger.record(3))
    if cause == "break":
        live.feed(None)
    for _ in range({"break": 0, "pause": 1, "trickle": 3}[cause]):
        stopwatch.wait(2 if cause == "trickle" else 6)
        live.feed(flat(1 / 300))
    assert live.feed(alice.record(12, take=1)).done
    decision = live.finish()
    assert (decision.accepted, decision.tries_left) == (False, 2)
    assert "stalled" in decision.problem


def test_a_source_that_fails_is_closed_and_the_try_is_paid_for(lock, stranger, tries_left):
    class Source:
        closed = False

        def __iter__(self):
            yield stranger.record(5)
            raise ecgbio.ReadError("unplugged")

        def close(self):
            self.closed = True

    with pytest.raises(ecgbio.ReadError):
        lock.verify("alice", source := Source())
    assert source.closed and tries_left()["alice"] == 2


def test_somebody_who_is_replaced_meanwhile_is_not_accepted(lock, alice, stranger):
    live = lock.begin_verify("alice")
    Lock().enroll("alice", stranger.record(30), replace=True)
    with pytest.raises(StoreError, match="replaced meanwhile"):
        live.feed(alice.record(4, take=1))


def test_a_live_search_is_one_search(lock, bob, stranger, chunked):
    assert lock.identify(chunked(stranger.record(20))).tries_left == 2
    assert lock.identify(chunked(bob.record(12, take=1))).name == "bob"
    assert lock.search_standing() == (3, 0)


def test_a_method_with_one_threshold_gets_one_look(alice, stranger, chunked):
    Lock().enroll("alice", alice.record(30), method="arteaga2016")
    for person in (alice, stranger):
        live = Lock().begin_verify("alice")
        assert feed(live, chunked(person.record(12, take=1)))[-1].seconds == 4
        assert live.finish().accepted is (person is alice)


@pytest.mark.parametrize("wrong", ["alice.wav", np.zeros(1200), [np.zeros(1200)], 7])
def test_what_is_no_signal_is_refused(lock, wrong):
    with pytest.raises(InputError, match="Recording"):
        lock.verify("alice", wrong)


def test_an_unbroken_signal_gives_the_template_of_its_file(alice, chunked, tmp_path):
    signal, shown = alice.record(40), []
    person = Lock().begin_enroll("alice", learn=False).run(chunked(signal), shown.append)
    assert (person.name, person.learn, person.notes) == ("alice", False, ())
    assert [progress.done for progress in shown] == [False] * 119 + [True]
    Lock(tmp_path).enroll("alice", signal.crop(0, 30))
    probe = alice.record(4, day=1)
    scores = [lock.verify("alice", probe).explanation.score for lock in (Lock(), Lock(tmp_path))]
    assert scores[0] == pytest.approx(scores[1])


def test_what_is_unusable_is_skipped(alice, chunked):
    parts = [flat(6), alice.record(15), flat(6), alice.record(12, take=1)]
    chunks, shown = [*chunked(*parts), None, *chunked(alice.record(20, take=2))], []
    assert Lock().begin_enroll("alice").run(chunks, shown.append).notes == ()
    assert shown[-1].seconds == 30 and any(progress.problem for progress in shown)
    assert Lock().verify("alice", alice.record(4, day=1))


def test_sound_and_a_straps_mark_come_through(alice, bob, chunked):
    assert Lock().begin_enroll("alice").run(chunked(ecgbio.modulate(alice.record(31)))).notes == ()
    strap = Recording(bob.record(31).samples, 300, placement="chest")
    with pytest.warns(EcgbioWarning, match="chest strap"):
        assert Lock().begin_enroll("bob").run(chunked(strap)).placement == "chest"


def test_ending_early_stores_ten_seconds_and_no_less(alice):
    with pytest.raises(UnusableSignalError, match="too short"):
        Lock().begin_enroll("alice").run([alice.record(8)])
    with pytest.raises(UnusableSignalError, match="no contact"):
        Lock().begin_enroll("alice").run([flat(6)] * 10)
    Lock().begin_enroll("alice").feed(alice.record(30))
    assert Lock().people() == []
    with pytest.warns(EcgbioWarning, match="only 12 s"):
        Lock().begin_enroll("alice").run([alice.record(12.2)])


def test_wrong_options_are_refused_before_any_signal(lock):
    with pytest.raises(AlreadyEnrolledError):
        lock.begin_enroll("alice")
    with pytest.raises(InputError, match="10 to 300"):
        lock.begin_enroll("carol", 5)

import os
import tracemalloc
from itertools import chain, islice, repeat

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ecgbio
from ecgbio import InputError, Recording
from ecgbio.lock import StoreError
from ecgbio.lock.monitor import windows
from ecgbio.sensors import built_in


def flat(seconds):
    return Recording(np.zeros(round(seconds * 300)), 300)


def noise(seconds):
    return Recording(np.random.default_rng(0).normal(size=round(seconds * 300)), 300)


def states(events):
    return [event.state for event in events]


@pytest.mark.parametrize("change", [20, 20.3, 20.9])
def test_a_change_of_person_is_reported_within_ten_seconds(lock, alice, stranger, change):
    events = list(lock.monitor("alice", [alice.record(change, take=1), stranger.record(12)]))
    assert [(event.state, bool(event)) for event in events] == [("present", True), ("other", False)]
    assert events[0].time == 4
    assert change < events[1].time <= change + 10


@pytest.mark.parametrize("start", [12, 12.5])
@pytest.mark.parametrize("bad", ["flat", "noise", "stranger"])
def test_one_bad_window_is_ridden_out(lock, alice, stranger, tries_left, bad, start):
    burst = {"flat": flat, "noise": noise, "stranger": stranger.record}[bad](4)
    stream = [alice.record(start, take=1), burst, alice.record(12, take=2)]
    assert states(lock.monitor("alice", stream)) == ["present"]
    assert tries_left()["alice"] == 3


def test_lost_contact_costs_no_try_and_the_owner_returns(lock, alice, tries_left):
    stream = [alice.record(10, take=1), flat(30), alice.record(10, take=2)]
    events = list(lock.monitor("alice", stream))
    assert states(events) == ["present", "lost", "present"]
    assert events[1].reason.startswith("no contact")
    assert 10 < events[1].time <= 21
    assert tries_left()["alice"] == 3


def test_a_stranger_after_lost_contact_isnt_taken_for_the_owner(lock, alice, stranger):
    stream = [alice.record(10, take=1), flat(15), stranger.record(12)]
    assert states(lock.monitor("alice", stream)) == ["present", "lost", "other"]


def test_becoming_present_is_a_try_like_any_other(lock, alice, stranger, clock):
    def stream():
        yield stranger.record(20)
        yield alice.record(20, take=1)
        clock.wait(60)
        yield alice.record(5, take=2)

    events = [(event.time, event.state) for event in lock.monitor("alice", stream())]
    assert events == [(8, "other"), (15, "blocked"), (41, "present")]


def test_starting_again_gives_no_fresh_tries(lock, alice, stranger):
    for _ in range(3):
        assert states(lock.monitor("alice", stranger.record(4))) == ["other"]
    assert states(lock.monitor("alice", alice.record(20, take=1))) == ["blocked"]


def test_a_present_owner_doesnt_clear_the_failures_of_others(lock, alice, stranger):
    def stream():
        for take in range(1, 5):
            yield alice.record(5, take=take)
            if take < 4:
                assert not lock.verify("alice", stranger.record(4))

    assert states(lock.monitor("alice", stream())) == ["present", "blocked"]


def test_a_removed_or_replaced_person_is_no_longer_present(lock, alice, bob, stranger):
    events = lock.monitor("alice", alice.record(20, take=1))
    assert next(events)
    lock.remove("alice")
    with pytest.raises(InputError, match="not enrolled"):
        next(events)
    events = lock.monitor("bob", bob.record(20, take=1))
    assert next(events)
    lock.enroll("bob", stranger.record(30), replace=True)
    with pytest.raises(StoreError, match="replaced meanwhile"):
        next(events)


def test_a_stream_without_a_usable_window_ends_as_lost(lock, alice):
    for stream, cause in (
        ([], "too short"),
        (alice.record(3), "too short"),
        (flat(5), "no contact"),
    ):
        [event] = lock.monitor("alice", stream)
        assert (event.state, event.reason.split(":")[0]) == ("lost", cause)


def roomy_pipe():
    """On Windows, a write to ``os.pipe`` waits for the reader after 4 kB."""
    if os.name == "posix":
        return os.pipe()
    import _winapi
    import msvcrt

    return [msvcrt.open_osfhandle(end, 0) for end in _winapi.CreatePipe(None, 2**16)]


def test_a_stalled_pipe_ends_the_presence(lock, alice, monkeypatch):
    monkeypatch.setattr(built_in, "STALL", 0.01)
    reading, writing = roomy_pipe()
    samples = alice.record(8, take=1).samples.astype("<f4").tobytes()
    events = lock.monitor("alice", built_in.read_pcm(reading, 300, "f32le", unit="mV"))
    os.write(writing, samples[:6001])  # in the middle of a sample
    assert states(islice(events, 2)) == ["present", "lost"]
    os.write(writing, samples[6001:] + samples)
    os.close(writing)
    assert states(events) == ["present"]
    os.close(reading)


def test_a_stream_that_trickles_ends_the_presence(lock, alice, stopwatch):
    def stream():
        signal = alice.record(30, take=1)
        for second in range(12):  # in real time, which is no fault
            stopwatch.wait(1)
            yield signal.crop(second, second + 1)
        for sample in range(4):
            stopwatch.wait(2)
            yield signal.crop(12 + sample / 300, 12 + (sample + 1) / 300)

    events = list(lock.monitor("alice", stream()))
    assert states(events) == ["present", "lost"] and "stalled" in events[1].reason


def test_a_slow_reader_is_no_stalled_stream(lock, alice, stranger, stopwatch):
    events = lock.monitor("alice", [alice.record(5, take=1), stranger.record(12)])
    assert next(events)
    stopwatch.wait(100)
    assert states(events) == ["other"]


def test_a_sensors_own_reason_for_a_break_is_passed_on(lock):
    [event] = lock.monitor("alice", [ecgbio.Unusable("no contact: a lead is off")])
    assert (event.state, event.reason) == ("lost", "no contact: a lead is off")


def test_sound_is_followed_too(lock, alice, stranger):
    sound = [ecgbio.modulate(part) for part in (alice.record(6, take=1), stranger.record(10))]
    assert states(lock.monitor("alice", sound)) == ["present", "other"]


@pytest.mark.parametrize("block", [Recording(np.zeros(250), 250), np.zeros(300)])
def test_blocks_must_be_of_one_stream(lock, block):
    with pytest.raises(InputError, match="block"):
        list(lock.monitor("alice", [flat(1), block]))


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(st.integers(0, 900), max_size=12), st.sampled_from([100, 130.16, 250.5]))
def test_windows_dont_depend_on_how_the_stream_is_cut(sizes, fs):
    def cut_with_one_buffer():
        buffer, start = np.empty(900), 0
        for size in sizes:
            buffer[:size] = np.arange(start, start := start + size)
            yield Recording(buffer[:size], fs)

    found = [(time, list(w.samples)) for time, w in windows(cut_with_one_buffer())]
    length = round(4 * fs)
    starts = [round(k * fs) for k in range(200) if round(k * fs) + length <= sum(sizes)]
    assert found == [(round((s + length) / fs, 2), list(range(s, s + length))) for s in starts]


def test_memory_doesnt_grow_with_the_stream():
    second = Recording(np.zeros(20_000), 20_000)  # 160 kB
    tracemalloc.start()
    count = sum(1 for _ in windows(chain(repeat(second, 600), [None])))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 598
    assert peak < 5e6


@pytest.mark.parametrize("failure", [ecgbio.ReadError, OSError, InputError])
def test_a_sensor_that_fails_ends_the_presence_before_its_error(lock, alice, failure):
    def unplugged():
        yield alice.record(10, take=1)
        raise failure("unplugged: plug it in")

    events = []
    with pytest.raises(failure, match="unplugged"):
        events.extend(lock.monitor("alice", unplugged()))
    assert states(events) == ["present", "lost"]

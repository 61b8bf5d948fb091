import json
import threading
import time

import numpy as np
import pytest

import ecgbio
from ecgbio import Recording, modulate
from ecgbio.lock import Lock
from ecgbio.sensors import stream
from ecgbio.web import demo, sources

REPORTED = {"type", "seconds", "needed", "problem", "pulse", "trace"}


def test_a_try_waits_for_a_touch_however_long_and_gives_no_score(site, lock, alice):
    silence, touch = np.zeros(25 * 44_100), modulate(alice.record(12, take=1)).samples
    reports, result = site.live(Recording(np.concatenate([silence, touch]), 44_100, "audio"))
    assert (result["accepted"], result["name"], result["explanation"]) == (True, "alice", None)
    assert all(report.keys() == REPORTED for report in reports)
    assert all(report["problem"].startswith("no carrier") for report in reports[10:50])
    true_pulse = 60 / np.diff(alice.beat_times(12, take=1)).mean()
    assert reports[-1]["pulse"] == pytest.approx(true_pulse, abs=6)


def test_a_sensor_that_only_the_right_channel_hears_is_heard(site, alice):
    right = modulate(alice.record(8, take=1)).samples
    stereo = Recording(np.column_stack([np.zeros_like(right), right]), 44_100, "audio")
    assert site.live(stereo, channels=2)[1]["accepted"]


def test_an_enrolment_needs_the_token_and_refuses_replays(serve, alice):
    site, sound = serve(), modulate(alice.record(36))
    assert site.live(sound, action="enroll", name="alice")[1]["status"] == 401
    reports, result = site.live(sound, action="enroll", name="alice", token=site.token)
    assert (result["result"], reports[-1]["needed"]) == ("enrolled", 30)
    replayed = site.live(sound.crop(8, 24), name="alice")[1]
    assert (replayed["accepted"], replayed["replayed"]) == (False, True)
    assert site.live(modulate(alice.record(8, take=1)), name="alice")[1]["accepted"]


def test_an_enrolment_that_is_cut_off_stores_nobody(serve, alice):
    site = serve(limits={"stall_seconds": 0.5})
    _, result = site.live(modulate(alice.record(20)), action="enroll", name="a", token=site.token)
    assert result["reason"].startswith("stalled") and Lock().people() == []


def test_a_try_that_is_cut_off_is_no_free_look(serve, lock, stranger):
    _, result = serve(lock, limits={"stall_seconds": 0.5}).live(
        modulate(stranger.record(6)), name="alice"
    )
    assert result["accepted"] is False and lock.person("alice").tries_left == 2


def test_a_visit_is_one_lock_for_its_tries_and_its_password(site, stranger, monkeypatch):
    used = []
    for method in ("begin_verify", "verify_password"):
        real = getattr(Lock, method)
        monkeypatch.setattr(
            Lock, method, lambda *a, f=real, **k: used.append(a[0]._near_misses) or f(*a, **k)
        )
    site.live(modulate(stranger.record(16)), name="alice", visit="a" * 16)
    for visit in ["&visit=" + "a" * 16, "&visit=" + "b" * 16, "", ""]:
        site.visitor.post(f"/api/password?name=alice{visit}", json={"password": "anything"})
    assert used[0] is used[1] and len(set(map(id, used))) == 4


@pytest.mark.parametrize(
    ("messages", "status", "words"),
    [
        ([], 408, "timed out"),
        ([b"\0\0"], 400, "begin with JSON"),
        (["{"], 400, "json"),
        (['{"action": "try", "rate": 44100, "far": 0.9}'], 400, "'far'"),
        (['{"action": "try", "rate": 16000}'], 400, "Bluetooth headset"),
        (['{"action": "try", "rate": 44100}', "more text"], 400, "only sound"),
        (['{"action": "try", "rate": 44100}', bytes(900_000)], 429, "too fast"),
    ],
    ids=range(7),
)
def test_a_wrong_stream_is_refused(serve, lock, messages, status, words):
    with serve(lock, limits={"stall_seconds": 0.5, "seconds_ahead": 2}).socket() as live:
        for message in messages:
            live.send(message)
        result = json.loads(live.recv())
    assert (result["status"], result["accepted"]) == (status, False) and words in result["reason"]


def test_a_stream_too_many_is_refused(serve, lock):
    site = serve(lock, limits={"streams": 1})
    with site.socket(), site.socket() as second:
        assert json.loads(second.recv())["status"] == 503


class Board(ecgbio.Sensor):
    """Gives whoever ``holder`` is, at five times real time, and fails while that is None."""

    holder, opened = None, 0

    def stream(self, address, fs, channel):
        self.opened += 1
        while person := self.holder:
            ecg = person.record(20, fs=250, take=self.opened)
            for start in np.arange(0, 20, 0.1):
                if self.holder is person:
                    time.sleep(0.02)
                    yield ecg.crop(start, start + 0.1)
        raise ecgbio.ReadError("the board was unplugged")


def test_the_servers_sensor_serves_one_screen_and_is_opened_again_after_a_fault(
    serve, lock, alice, bob, monkeypatch
):
    board = Board()
    monkeypatch.setattr(stream, "make_sensor", lambda name: board)
    site = serve(lock, sensor="board")
    assert "unplugged" in site.live()[1]["reason"]
    board.holder = bob
    assert site.live()[1]["name"] == "bob"
    opened = board.opened

    with site.socket() as first:
        first.send(json.dumps({"action": "try", "name": "alice"}))
        assert json.loads(first.recv())["type"] == "progress"
        assert site.live()[1]["status"] == 503
        first.send(np.rint(32767 * modulate(alice.record(8)).samples).astype("<i2").tobytes())
        assert "send no sound" in json.loads(list(first)[-1])["reason"]
    assert board.opened == opened
    site.server.should_exit = True
    for thread in threading.enumerate():
        if thread.name == "ecgbio-sensor":
            thread.join(20)
            assert not thread.is_alive()


@pytest.mark.parametrize(
    ("who", "accepted"), [("owner", True), ("year-on", True), ("stranger", False)]
)
def test_the_demos_people_are_judged_as_their_buttons_say(who, accepted):
    with demo.demo_lock() as lock:
        for _ in range(3):
            decision = lock.identify(demo.touch(who, 0.2))
            assert (decision.accepted, decision.replayed) == (accepted, False)
    assert not lock.path.exists()


def test_the_demos_guests_calibrate_it(serve, monkeypatch):
    async def at_once(simulated):
        for block in simulated:
            yield block

    monkeypatch.setattr(sources, "in_real_time", at_once)
    with demo.demo_lock() as lock:
        site = serve(lock, demo=True)
        assert site.live(action="calibrate", token=site.token)[1]["groups"][0]["guests"] == 4
        assert site.live()[1]["accepted"]

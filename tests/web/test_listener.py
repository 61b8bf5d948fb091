import json
import os
import subprocess
import sys
import threading
import time
from contextlib import suppress
from itertools import groupby

import numpy as np
import pytest

from ecgbio.datasets import SimulatedPerson
from ecgbio.lock import Lock, live
from ecgbio.web import sessions


@pytest.fixture
def listen(serve, board, door, events):
    def start(lock, **options):
        commands = {"on_accept": door[0], "on_event": events[0]}
        return serve(lock, sensor="board", listen=True, **commands, **options)

    return start


@pytest.fixture
def seen(events, eventually):
    def wait_for(count):
        eventually(lambda: len(events[1]()) >= count)
        return [f"{event} {name}".strip() for event, name, *_ in events[1]()]

    return wait_for


def test_a_hand_that_stays_neither_opens_twice_nor_uses_up_the_attempts(
    listen, lock, board, seen, alice, bob, stranger
):
    listen(lock)
    board.hold(alice, 0.5)  # Her hand brushes the board, which then says that a lead is off.
    for noise in (0, 2, 0):  # The movement in the middle hides her beats.
        board.hold(alice, 10, then_wait=0, noise=noise)
    board.hold(alice, 1)
    board.hold(stranger, 50)
    board.hold(bob, 1)  # too short to compare, so no attempt
    board.hold(stranger, 5)  # an attempt that ends with its touch
    board.hold(bob, 5)
    assert seen(4) == ["accepted alice", "rejected", "rejected", "accepted bob"]


def test_a_hand_that_noise_hid_before_any_comparison_still_gets_its_attempt(
    listen, lock, board, seen, alice, bob, monkeypatch
):
    monkeypatch.setattr(live, "SEQUENTIAL_TEST", {8: 1.0})
    listen(lock)
    board.hold(alice, 0.5)
    for seconds, noise in [(4, 0), (6, 2), (14, 0)]:
        board.hold(alice, seconds, then_wait=0, noise=noise)
    board.hold(alice, 1)
    board.hold(bob)
    assert seen(1)[0] == "accepted alice"


def test_a_block_is_announced_and_the_password_still_opens(
    listen, board, seen, events, door, eventually, alice, stranger
):
    Lock().enroll("alice", alice.record(30), password="open sesame")
    site = listen(Lock())
    for person in (stranger, stranger, stranger, alice):
        board.hold(person, 5)
    assert seen(5) == ["rejected"] * 3 + ["blocked"] * 2
    assert all(by == "sensor" and 0 < int(wait) <= 60 for *_, by, wait in events[1]()[3:])
    [block] = [entry for entry in Lock().history() if entry.result == "blocked"]
    assert (block.way, block.refused) == ("sensor", 1)

    site.visitor.post("/api/password?name=alice", json={"password": "open sesame"})
    board.hold(alice, 5)
    eventually(lambda: len(door[1]()) == 2)
    assert sorted(door[1]()) == [["alice", "password", None], ["alice", "sensor", None]]


def test_it_outlasts_a_missing_sensor_and_a_strap_that_reconnects_opens_once(
    listen, lock, board, seen, alice, bob
):
    board.is_plugged = False
    listen(lock)
    assert seen(1) == ["fault"]
    board.hold(alice, 6, then_wait=0)
    board.unplug()
    board.hold(alice, 8)
    board.hold(bob, 5)
    board.is_plugged = True
    assert seen(3) == ["fault", "accepted alice", "fault"]
    board.is_plugged = True
    assert seen(4)[3:] == ["accepted bob"]


def test_far_holds_for_a_touch_and_for_every_other_way_in(
    serve, listen, lock, board, seen, alice, wav, monkeypatch
):
    asked = []
    for method in ("begin_identify", "begin_verify", "identify", "verify"):

        def spy(*arguments, real=getattr(Lock, method), **options):  # noqa: B008
            asked.append((real.__name__, options.get("far")))
            return real(*arguments, **options)

        monkeypatch.setattr(Lock, method, spy)
    site = listen(lock, far=0.002)
    asked.clear()
    board.hold(alice)
    assert seen(1) == ["accepted alice"]
    for route in ("verify?name=alice", "identify"):
        site.manager.post(f"/api/{route}", content=wav(alice.record(4)))
    serve(lock, far=0.002).live(name="alice")
    assert len(dict(asked)) == 4 and {far for _, far in asked} == {0.002}


def test_an_enrolment_borrows_the_sensor_and_its_hand_opens_nothing(
    listen, lock, board, seen, stranger, bob, monkeypatch
):
    monkeypatch.setattr(sessions, "ENROLMENT_SECONDS", 10)
    site = listen(lock)
    with site.socket() as enrolment, site.socket() as page:
        enrolment.send(json.dumps({"action": "enroll", "name": "carol", "token": site.token}))
        enrolment.recv()
        page.send(json.dumps({"action": "try"}))
        assert json.loads(page.recv()) | {"phase": "lent", "trace": None} == json.loads(page.recv())
        board.hold(stranger, 40)
        assert json.loads(list(enrolment)[-1])["result"] == "enrolled"
    board.hold(bob, 5)
    board.hold(stranger, 8)
    assert seen(2) == ["accepted bob", "accepted carol"]


def test_every_open_page_is_told_of_a_touch_that_opens_once(listen, lock, board, seen, alice, bob):
    site = listen(lock)
    with site.socket() as first, site.socket() as second:
        for page in (first, second):
            page.send(json.dumps({"action": "try"}))
            assert json.loads(page.recv())["phase"] == "waiting"
        board.hold(alice, 5)
        for page in (first, second):
            *reports, result = map(json.loads, page)
            assert reports[-1]["phase"] == "reading" and reports[-1]["trace"]["points"]
            assert (result["name"], result["explanation"]) == ("alice", None)
    board.hold(bob, 5)
    assert seen(2) == ["accepted alice", "accepted bob"]
    assert "leave out the name" in site.live(name="alice")[1]["reason"]


def test_a_touch_that_the_lock_cant_judge_is_a_fault_and_it_listens_on(listen, board, seen, alice):
    listen(Lock())
    board.hold(alice, 5)
    assert seen(1) == ["fault"]
    Lock().enroll("alice", alice.record(30))
    board.hold(alice, 5)
    assert seen(2) == ["fault", "accepted alice"]


@pytest.mark.posix("a pseudo-terminal")
def test_the_command_opens_twice_for_the_owner_an_impostor_and_the_owner_on_a_serial_port(
    lock, door, events, seen, eventually, alice, stranger
):
    import termios
    import tty

    counts = ["!"] * 250
    for take, person in enumerate([alice, stranger, alice], 1):
        counts += [f"{512 + 200 * mv:.0f}" for mv in person.record(7, fs=250, take=take).samples]
        counts += ["!"] * 750
    lines = [f"{4 * n},{count}\r\n".encode() for n, count in enumerate(counts)]
    board, port = os.openpty()
    tty.setraw(port)
    command = [sys.executable, "-m", "ecgbio", "serve", "--listen", "--port", "0", "--gain", "200"]
    command += ["--sensor", f"serial:{os.ttyname(port)}", "--far", "0.001"]
    command += ["--on-accept", door[0], "--on-event", events[0]]

    def play():
        with suppress(OSError):
            for second in np.array_split(lines, 31):
                os.write(board, b"".join(second))
                time.sleep(0.2)

    with subprocess.Popen(command, stdout=subprocess.PIPE) as server:
        try:
            server.stdout.readline()
            eventually(lambda: termios.tcgetattr(port)[4] == termios.B115200)  # It is open.
            threading.Thread(target=play, daemon=True).start()
            assert seen(3)[:3] == ["accepted alice", "rejected", "accepted alice"]
        finally:
            server.terminate()
    os.close(board), os.close(port)
    assert server.returncode == 0 and door[1]() == [["alice", "sensor", None]] * 2


def test_guests_borrow_the_sensor_and_each_is_one_touch_that_is_no_attempt(
    listen, lock, board, seen, alice
):
    site, request = listen(lock), {"action": "calibrate", "guests": 2}
    assert site.live(**request)[1]["status"] == 401
    with site.socket() as calibration:
        calibration.send(json.dumps(request | {"token": site.token}))
        calibration.recv()
        board.hold(SimulatedPerson(10), 5)  # who lets go early, and starts again
        board.hold(SimulatedPerson(10), 30)  # and now stays long enough for two
        board.hold(SimulatedPerson(11), 20)
        *reports, result = map(json.loads, calibration)
    phases = [phase for phase, _ in groupby(report["phase"] for report in reports)]
    assert phases[-6:] == ["reading", "waiting", "reading", "held", "waiting", "reading"]
    assert (result["result"], result["groups"][0]["guests"]) == ("calibrated", 2)
    board.hold(alice)
    assert seen(1) == ["accepted alice"] and lock.person("alice").far_checked

import base64
import io
import json
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import numpy as np
import pytest
import soundfile
import wfdb

import ecgbio
from ecgbio.cli import main
from ecgbio.datasets import SimulatedPerson
from ecgbio.lock import Lock


def test_a_reply_is_the_json_of_the_command(site, alice, stranger, wav, tmp_path, capsys):
    for person, accepted in [(stranger, False), (alice, True)]:
        (tmp_path / "try.wav").write_bytes(wav(person.record(4, take=1)))
        main(["verify", "alice", str(tmp_path / "try.wav"), "--json"])
        printed = json.loads(capsys.readouterr().out)
        reply = site.visitor.post("/api/verify?name=bob", content=wav(stranger.record(4)))
        assert (reply.status_code, reply.json().keys()) == (200, printed.keys())
        reply = site.visitor.post("/api/verify?name=alice", content=wav(person.record(4, take=2)))
        assert (reply.json()["accepted"], reply.json()["explanation"]) == (accepted, None)


def test_identify_names_the_person_or_nobody(site, bob, stranger, wav):
    found = site.visitor.post("/api/identify", content=wav(bob.record(4, take=1))).json()
    missed = site.visitor.post("/api/identify", content=wav(stranger.record(4))).json()
    assert (found["name"], found["accepted"]) == ("bob", True)
    assert (missed["name"], missed["accepted"], missed["explanation"]) == (None, False, None)
    assert site.visitor.get("/api/state").json()["tries_left"] == 2


@pytest.mark.filterwarnings("ignore::ecgbio.EcgbioWarning")
def test_an_upload_can_be_marked_as_a_chest_straps(site, stranger, wav):
    route, file = "/api/people?name=carol&placement=", wav(stranger.record(12))
    assert site.manager.post(route + "wrist", content=file).status_code == 400
    assert site.manager.post(route + "chest", content=file).json()["placement"] == "chest"


def test_the_options_of_a_file_come_in_the_query(site, alice):
    counts = "\n".join(f"{200 * value:.0f}" for value in alice.record(4, take=1).samples)
    refused = site.visitor.post("/api/verify?name=alice", content=counts)
    assert refused.status_code == 400 and "--fs" in refused.json()["reason"]
    reply = site.visitor.post("/api/verify?name=alice&fs=300&gain=200", content=counts)
    assert reply.json()["accepted"]


def test_what_is_not_judged_accepts_nobody_and_costs_no_try(site, stranger, wav):
    sound = wav(stranger.record(4))
    for query, content, status, words in [
        ("name=alice&far=0.9", sound, 400, "'far'"),
        ("name=alice&explain=1", sound, 400, "'explain'"),
        ("name=alice&fs=nan", sound, 400, "'fs'"),
        ("", sound, 400, "'name'"),
        ("name=carol", sound, 404, "not enrolled"),
        ("name=%00", sound, 400, "name"),
        ("name=alice", b"", 400, "empty"),
        ("name=alice", b"%PDF-1.7", 400, "PDF"),
        ("name=alice&fs=250", b"0\n" * 1000, 422, "no contact"),
        ("name=alice&fs=1", b"0\n" * 1000, 413, "too long"),
    ]:
        reply = site.visitor.post(f"/api/verify?{query}", content=content)
        assert (reply.status_code, reply.json()["accepted"]) == (status, False), query
        assert words in reply.json()["reason"]
    assert site.visitor.get("/api/state?name=alice").json()["tries_left"] == 3


def test_an_upload_cant_point_to_a_file_on_the_server(site, alice, tmp_path, monkeypatch):
    samples = alice.record(4, take=1).samples[:, np.newaxis]
    wfdb.wrsamp("alice", 300, ["mV"], ["I"], samples, fmt=["16"], write_dir=str(tmp_path))
    monkeypatch.chdir(tmp_path)
    header = (tmp_path / "alice.hea").read_text()
    for content in [header, header.replace("alice.dat", f"{tmp_path}/alice.dat"), "alice.hea"]:
        assert site.visitor.post("/api/verify?name=alice", content=content).status_code == 400


def test_parallel_tries_never_get_past_three(site, stranger, wav):
    def attempt(sound):
        return site.visitor.post("/api/verify?name=alice", content=sound)

    with ThreadPoolExecutor(24) as pool:
        replies = list(pool.map(attempt, [wav(stranger.record(4))] * 24))
    results = Counter((reply.status_code, reply.json()["result"]) for reply in replies)
    assert results == {(200, "rejected"): 3, (423, "blocked"): 21}
    assert all(0 < int(r.headers["Retry-After"]) <= 60 for r in replies if r.status_code == 423)


def test_the_password_opens_a_blocked_lock(serve, alice, stranger, wav):
    Lock().enroll("alice", alice.record(30), password="sésame ouvre")
    visitor = serve().visitor
    for _ in range(3):
        visitor.post("/api/verify?name=alice", content=wav(stranger.record(4)))
    assert visitor.get("/api/state?name=alice").json()["blocked_for"] > 0
    for body, accepted in [
        ({"password": "wrong one"}, False),
        ({"password": "sésame ouvre"}, True),
    ]:
        assert visitor.post("/api/password?name=alice", json=body).json()["accepted"] is accepted
    assert visitor.get("/api/state?name=alice").json()["blocked_for"] == 0
    for content in [b"", b"[]", b'{"password": ["sesame"]}', b"\xff"]:
        reply = visitor.post("/api/password?name=alice", content=content)
        assert reply.status_code == 400 and "sesame" not in reply.text


@pytest.mark.parametrize(
    "exposure",
    [
        {"host": "192.0.2.1"},
        {"on_accept": f'"{sys.executable}" -V'},
        {"other_hosts": ("door.example",)},
    ],
    ids=min,
)
def test_beyond_plain_loopback_a_file_needs_the_token(serve, lock, alice, wav, exposure):
    sound, site = wav(alice.record(4, take=1)), serve(lock, **exposure)
    for route in ["/api/verify?name=alice", "/api/identify"]:
        assert site.visitor.post(route, content=sound).status_code == 401
        assert site.manager.post(route, content=sound).json()["accepted"]
    allowing = serve(lock, allow_files=True, **exposure)
    assert allowing.visitor.post("/api/identify", content=sound).json()["accepted"]
    assert allowing.visitor.get("/api/people").status_code == 401


def test_a_damaged_store_accepts_nobody_and_tells_only_the_terminal(site, lock, alice, wav, caplog):
    lock.path.write_bytes(b"damaged" * 1000)
    reply = site.visitor.post("/api/verify?name=alice", content=wav(alice.record(4, take=1)))
    assert (reply.status_code, reply.json()["accepted"]) == (500, False)
    assert str(lock.path) not in reply.text and "StoreError" in caplog.text


def test_openapi_describes_every_route(site):
    paths = site.visitor.get("/openapi.json").json()["paths"]
    assert {path: sorted(methods) for path, methods in paths.items()} == {
        "/api/verify": ["post"],
        "/api/identify": ["post"],
        "/api/password": ["delete", "post", "put"],
        "/api/history": ["get"],
        "/api/calibrate": ["post"],
        "/api/state": ["get"],
        "/api/people": ["delete", "get", "patch", "post"],
        "/api/learnt": ["delete"],
    }
    names = {parameter["name"] for parameter in paths["/api/verify"]["post"]["parameters"]}
    assert names == {"name", "fs", "unit", "gain", "channel", "placement", "visit"}


NAME = "<b>Zoë</b> & ../$(id)"


def test_a_person_is_enrolled_listed_and_removed(serve, alice, wav, capsys):
    site, who = serve(), {"name": NAME}
    assert site.manager.get("/api/people").json() == []
    assert site.visitor.get("/api/state").json()["enrolled"] is False
    sound, password = wav(alice.record(12)), {"Ecgbio-Password": quote("100% sésame")}
    person = site.manager.post("/api/people", params=who, content=sound, headers=password).json()
    assert person["name"] == NAME and "30 s" in person["notes"][0]
    assert Lock().verify_password(NAME, "100% sésame")

    main(["people", "--json"])
    assert site.manager.get("/api/people").json() == json.loads(capsys.readouterr().out)
    again = site.manager.post("/api/people", params=who, content=sound)
    assert again.status_code == 409 and "already enrolled" in again.json()["reason"]
    again = site.manager.post("/api/people", params=who | {"replace": True}, content=sound)
    assert again.json()["has_password"] is False

    assert site.manager.delete("/api/people", params=who).json() == who | {"removed": True}
    assert site.manager.delete("/api/people", params=who).status_code == 404


def test_a_password_is_set_and_removed_and_the_history_names_each_way(site, alice, wav, capsys):
    def put(password):
        return site.manager.put("/api/password?name=alice", json={"password": password})

    assert "too short" in put("short").json()["reason"] and put(None).status_code == 400
    assert put("open sesame").json()["has_password"]
    site.visitor.post("/api/password?name=alice", json={"password": "open sesame"})
    assert site.manager.delete("/api/password?name=alice").json()["has_password"] is False
    site.visitor.post("/api/verify?name=alice", content=wav(alice.record(4, take=1)))
    site.live(ecgbio.modulate(alice.record(8, take=2)))

    entries = site.manager.get("/api/history?name=alice").json()
    assert [(entry["result"], entry["way"]) for entry in entries[1:]] == [
        ("set", "page"),
        ("accepted", "password"),
        ("removed", "page"),
        ("accepted", "file"),
        ("accepted", "microphone"),
    ]
    main(["history", "--json"])
    assert site.manager.get("/api/history").json() == json.loads(capsys.readouterr().out)


@pytest.mark.filterwarnings("ignore::ecgbio.EcgbioWarning")
def test_guests_files_calibrate_and_an_unusable_one_is_left_out(site, wav):
    def calibrate(*files):
        guests = [base64.b64encode(file).decode() for file in files]
        return site.manager.post("/api/calibrate?fs=100", json={"guests": guests}).json()

    def checks():
        return [person["calibration"] for person in site.manager.get("/api/people").json()]

    first, second = (wav(SimulatedPerson(seed).record(8)) for seed in (10, 11))
    assert calibrate(first, b"%PDF-1.7")["reason"].startswith("guest 2: ")
    assert not site.manager.post("/api/calibrate").json()[0]["calibrated"]  # two people are too few
    assert not calibrate(first)[0]["calibrated"] and checks() == [None, None]
    [group] = calibrate(first, b"0\n" * 1000, second)
    assert group["guests"] == 2 and "left out guest 2" in group["notes"][0]
    assert checks() == ["guests", "guests"]


def test_what_was_learnt_can_be_dropped_and_learning_turned_off(site, alice, wav):
    site.visitor.post("/api/verify?name=alice", content=wav(alice.record(4, day=3)))
    assert site.manager.patch("/api/people?name=alice&learn=false").json()["learnt_tries"] == 1
    person = site.manager.delete("/api/learnt?name=alice").json()
    assert (person["learnt_tries"], person["learn"]) == (0, False)


@pytest.mark.parametrize("header", [None, "Bearer wrong", "Bearer", "Bearer None", b"Bearer \xe9"])
def test_managing_needs_the_token(site, lock, header):
    for method, route in [
        ("GET", "people"),
        ("POST", "people?name=eve"),
        ("DELETE", "people?name=alice"),
        ("PATCH", "people?name=alice&learn=false"),
        ("DELETE", "learnt?name=alice"),
        ("PUT", "password?name=alice"),
        ("DELETE", "password?name=alice"),
        ("GET", "history"),
        ("POST", "calibrate"),
    ]:
        headers = {"Authorization": header} if header else {}
        assert site.visitor.request(method, f"/api/{route}", headers=headers).status_code == 401
    assert [(p.name, p.learn) for p in lock.people()] == [("alice", True), ("bob", True)]


POST = b"POST /api/verify?name=alice HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n"


def test_a_body_that_is_announced_too_large_is_refused_before_it_comes(site):
    with site.raw() as connection:
        connection.sendall(POST % 10**10)
        assert connection.recv(99).startswith(b"HTTP/1.1 413")


def test_a_body_that_grows_too_large_is_refused(serve, lock):
    visitor = serve(lock, limits={"file_bytes": 1000}).visitor
    assert visitor.post("/api/identify", content=iter([b"0\n" * 400] * 2)).status_code == 413
    assert visitor.post("/api/password?name=alice", content=b" " * 5000).status_code == 413


def test_a_small_file_cant_unpack_to_a_huge_one(serve, lock):
    file = io.BytesIO()
    soundfile.write(file, np.zeros(500_000), 44_100, format="FLAC")
    reply = serve(lock, limits={"file_samples": 100_000}).visitor.post(
        "/api/identify", content=file.getvalue()
    )
    assert reply.status_code == 400 and "samples" in reply.json()["reason"]


def test_a_body_that_stops_is_given_up(serve, lock):
    with serve(lock, limits={"body_seconds": 0.1}).raw() as connection:
        connection.sendall(POST % 100 + b"0\n")
        assert connection.recv(99).startswith(b"HTTP/1.1 408")


def test_all_bodies_share_one_budget(serve, lock, eventually):
    site = serve(lock, limits={"bytes_in_flight": 1000})

    def status():
        return site.visitor.post("/api/identify?fs=100", content=b"0\n" * 300).status_code

    with site.raw() as connection:
        connection.sendall(POST % 999 + b"0" * 600)
        eventually(lambda: status() == 503)
    eventually(lambda: status() == 422)

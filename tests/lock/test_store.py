import hashlib
import json
import os
import sqlite3
from functools import partial
from pathlib import Path, PureWindowsPath

import numpy as np
import pytest
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from ecgbio import EcgbioWarning, InputError
from ecgbio.datasets import SimulatedPerson
from ecgbio.lock import Lock, StoreError, store


def every_use(lock, recording):
    return [
        lambda: lock.enroll("carol", recording),
        lambda: lock.verify("alice", recording),
        lambda: lock.verify_password("alice", "any password"),
        lambda: lock.identify(recording),
        lambda: lock.monitor("alice", recording),
        lambda: lock.remove("alice"),
        lock.people,
    ]


def assert_refused_untouched(recording, message):
    lock = Lock()
    before = lock.path.read_bytes()
    for use in every_use(lock, recording):
        with pytest.raises(StoreError, match=message):
            use()
    assert lock.path.read_bytes() == before


@pytest.mark.posix("file modes")
def test_only_the_owner_can_read_the_store_and_its_key(alice):
    umask = os.umask(0)
    try:
        Lock().enroll("alice", alice.record(30))
    finally:
        os.umask(umask)
    paths = [Lock().path, Lock().path.parent, Path(os.environ["ECGBIO_KEY_FILE"])]
    assert [path.stat().st_mode & 0o777 for path in paths] == [0o600, 0o700, 0o600]
    paths[0].chmod(0o644)
    Lock().people()
    assert paths[0].stat().st_mode & 0o777 == 0o600


def test_the_documented_format_opens_a_template(alice, sql):
    Lock().enroll("alice", alice.record(30), method="arteaga2016", password="open sesame")
    key = bytes.fromhex(Path(os.environ["ECGBIO_KEY_FILE"]).read_text())
    [(store_id, sealed)] = sql("SELECT id, sealed FROM store, templates")
    content = AESGCM(key).decrypt(sealed[:12], sealed[12:], f"{store_id}/templates/alice".encode())
    line, data = content.split(b"\n", 1)
    header = json.loads(line)
    assert header["features"] == [{"start": 0, "shape": [1, 8]}]
    assert 0.55 < np.frombuffer(data, "<f8", 8)[6] < 1.9  # RQA in mV
    assert header["beats"] == []
    assert header["recipe"]["steps"][-1]["params"]["rsa"] == 0.17
    costs = {name: header["password"][name] for name in "nrp"}
    salt = bytes.fromhex(header["password"]["salt"])
    derived = hashlib.scrypt(b"open sesame", salt=salt, dklen=32, maxmem=2**27, **costs)
    assert derived.hex() == header["password"]["hash"]
    file = Lock().path.read_bytes()
    assert not any(secret in file for secret in (data[:16], b"arteaga2016", key, b"open sesame"))


@pytest.mark.parametrize(
    "change",
    [
        "UPDATE templates SET sealed = (SELECT sealed FROM templates WHERE name = 'bob')",
        "UPDATE attempts SET sealed = (SELECT sealed FROM attempts WHERE name = 'bob')",
        "UPDATE attempts SET sealed = (SELECT sealed FROM templates WHERE name = attempts.name)",
        "UPDATE templates SET sealed = substr(sealed, 1, length(sealed) - 1) WHERE name = 'alice'",
        "UPDATE templates SET sealed = x'00' WHERE name = 'alice'",
        "UPDATE attempts SET sealed = 0 WHERE name = 'alice'",
        "DELETE FROM attempts WHERE name = 'alice'",
        "UPDATE learnt SET sealed = (SELECT sealed FROM learnt WHERE name = 'bob')",
    ],
)
def test_a_changed_or_swapped_row_is_detected(lock, alice, bob, sql, change):
    sql(change)
    for person in (alice, bob):
        with pytest.raises(StoreError, match="'alice' is damaged, or was tampered with"):
            lock.verify("alice", person.record(4, take=1))
    with pytest.raises(StoreError, match="tampered"):
        lock.identify(bob.record(4, take=1))
    with pytest.warns(EcgbioWarning, match="tampered"):
        assert "alice" not in [person.name for person in lock.people()]
    lock.enroll("alice", alice.record(30), replace=True)
    assert lock.verify("alice", alice.record(4, take=1))


def test_a_changed_byte_anywhere_in_a_row_is_detected(lock, alice, sql):
    [(sealed,)] = sql("SELECT sealed FROM templates WHERE name = 'alice'")
    for place in (0, 12, len(sealed) // 2, len(sealed) - 1):
        changed = bytearray(sealed)
        changed[place] ^= 1
        sql("UPDATE templates SET sealed = ? WHERE name = 'alice'", changed)
        with pytest.raises(StoreError, match="tampered"):
            lock.verify("alice", alice.record(4, take=1))


def test_a_replaced_template_cant_be_put_back_alone(lock, alice, stranger, sql):
    [(earlier,)] = sql("SELECT sealed FROM templates WHERE name = 'alice'")
    lock.enroll("alice", stranger.record(30), replace=True)
    sql("UPDATE templates SET sealed = ? WHERE name = 'alice'", earlier)
    with pytest.raises(StoreError, match="tampered"):
        lock.verify("alice", alice.record(4, take=1))


def test_verify_reads_nobody_elses_rows(lock, alice, sql):
    for table in ("templates", "attempts"):
        sql(f"UPDATE {table} SET sealed = x'' WHERE name = 'bob'")
    assert lock.verify("alice", alice.record(4, take=1))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("PRAGMA user_version = 4", "newer format 4.*upgrade"),
        ("PRAGMA user_version = 0", "no ecgbio store"),
        ("PRAGMA application_id = 7", "no ecgbio store"),
        ("UPDATE store SET id = '../key'", "damaged"),
        ("DELETE FROM store", "damaged"),
    ],
)
def test_a_newer_or_foreign_store_is_refused_untouched(lock, alice, sql, change, message):
    sql(change)
    assert_refused_untouched(alice.record(30), message)


@pytest.mark.parametrize("kept", [0, 1, 2, 50, 5000])
def test_a_cut_store_is_refused_untouched(lock, alice, kept):
    lock.path.write_bytes(lock.path.read_bytes()[:kept])
    assert_refused_untouched(alice.record(30), "damaged")


@pytest.mark.parametrize(
    ("text", "message"),
    [(None, "can't read the key"), ("ab" * 32, "wrong key"), ("", "no valid"), ("é", "no valid")],
)
def test_a_missing_or_wrong_key_changes_nothing(lock, alice, text, message):
    key = Path(os.environ["ECGBIO_KEY_FILE"])
    right = key.read_text()
    key.unlink() if text is None else key.write_text(text)
    assert_refused_untouched(alice.record(30), message)
    assert (key.read_text() if key.exists() else None) == text
    key.write_text(right)
    key.chmod(0o600)
    assert Lock().verify("alice", alice.record(4, take=1))


@pytest.mark.filterwarnings("ignore::ecgbio.EcgbioWarning")  # of one heart under many names
def test_remove_leaves_no_byte_of_the_person(alice, sql):
    lock, recording = Lock(), alice.record(30)
    names = [f"person-{number}-{'x' * 200}" for number in range(25)]  # enough to split pages
    for name in names:
        lock.enroll(name, recording, refuse_replays=True)
    traces = [b"person-7-"]
    for _ in range(2):
        for table in ("templates", "attempts", "learnt", "seen"):
            [(sealed,)] = sql(f"SELECT sealed FROM {table} WHERE name = ?", names[7])
            traces += [sealed[start : start + 16] for start in range(0, len(sealed) - 16, 64)]
        lock.enroll(names[7], recording, replace=True, refuse_replays=True)
    assert any(trace in lock.path.read_bytes() for trace in traces)
    lock.remove(names[7])
    assert list(lock.path.parent.iterdir()) == [lock.path]
    file = lock.path.read_bytes()
    assert not any(trace in file for trace in traces)
    assert len(lock.people()) == 24
    with pytest.raises(InputError, match="not enrolled"):
        lock.remove(names[7])


def test_asking_an_empty_lock_makes_no_file(alice):
    lock = Lock()
    assert lock.people() == []
    for use in every_use(lock, alice.record(4))[1:-1]:
        with pytest.raises(InputError, match="nobody is enrolled"):
            use()
    assert not any(lock.path.parents[1].iterdir())


@pytest.mark.parametrize("row", ["searches", "calibration"])
def test_the_doors_own_rows_cant_be_deleted_unnoticed(lock, alice, sql, row):
    sql("DELETE FROM door WHERE name = ?", row)
    with pytest.raises(StoreError, match="tampered"):
        lock.identify(alice.record(4, take=1))


@pytest.mark.filterwarnings("ignore::ecgbio.EcgbioWarning")  # of one heart under many names
def test_names_stay_plain_names(alice, tmp_path):
    folder = "a?b#c%20" if os.name == "posix" else "ab#c%20"  # Windows allows no "?".
    lock = Lock(tmp_path / folder / "store", tmp_path / "key")
    names = ["李雷", "نیک\u200cبخت", "Ольга", "🫀", "O'Brien", '"; DROP TABLE templates; --', "a/b"]
    names += ["../../up", "..", "C:\\x", "%", "unknown", "-1", "007", "7", "Alice", "alice", "{0}"]
    for name in names:
        lock.enroll(name, alice.record(30))
        assert lock.verify(name, alice.record(4, take=1)).name == name
    assert [person.name for person in lock.people()] == sorted(names)
    assert {p.name for p in tmp_path.rglob("*") if p.is_file()} == {"store.sqlite3", "key"}
    lock.remove("%")
    assert len(lock.people()) == len(names) - 1


def test_an_accent_is_one_name_however_it_is_typed(alice):
    Lock().enroll("Zoe\N{COMBINING DIAERESIS}", alice.record(30))
    assert Lock().verify("Zo\N{LATIN SMALL LETTER E WITH DIAERESIS}", alice.record(4, take=1))


@pytest.mark.parametrize("name", ["", " ", "a\nb", "a\0", "\x1b[2J", "\udc80", "x" * 257, 7])
def test_a_name_that_cant_be_printed_is_refused(alice, name):
    with pytest.raises(InputError, match="the name"):
        Lock().enroll(name, alice.record(30))


def test_a_store_is_made_without_serialize_and_flushed_fully(alice, monkeypatch):
    statements = []

    class Connection(sqlite3.Connection):
        serialize = None  # as in a Python that was built with an old SQLite

        def execute(self, statement, *values):
            statements.append(statement)
            return super().execute(statement, *values)

    monkeypatch.setattr(sqlite3, "connect", partial(sqlite3.connect, factory=Connection))
    assert Lock().enroll("alice", alice.record(30)) == Lock().person("alice")
    assert "PRAGMA fullfsync = ON" in statements


def test_a_network_path_gives_a_uri_without_a_host():
    assert store._uri(PureWindowsPath(r"\\nas\my share\store")) == "file:////nas/my%20share/store"
    assert store._uri(PureWindowsPath(r"C:\store")) == "file:///C:/store"


def test_the_version_1_store_still_opens(open_fixture):
    lock = open_fixture(1)
    assert [(p.name, p.method, p.has_password, p.tries_left) for p in lock.people()] == [
        ("alice", "embedding", True, 2),
        ("bob", "arteaga2016", False, 3),
        ("李雷", "embedding", False, 3),
    ]
    for name, seed in {"alice": 1, "bob": 2, "李雷": 6}.items():
        assert not lock.verify(name, SimulatedPerson(9).record(4))
        assert lock.verify(name, SimulatedPerson(seed).record(4, take=1))
        assert lock.identify(SimulatedPerson(seed).record(4, take=2)).name == name
    assert lock.verify_password("alice", "correct horse")


@pytest.mark.parametrize("version", [1, 2])
def test_migrating_changes_no_row(open_fixture, sql, version):
    lock = open_fixture(version)
    everything = "SELECT * FROM store, templates JOIN attempts USING (name)"
    before = sql(everything, lock=lock)
    assert lock.history() == []
    assert sql("PRAGMA user_version", lock=lock) == [(3,)]
    assert sql(everything, lock=lock) == before


def test_people_from_version_1_learn_only_when_told_to(open_fixture, alice):
    lock = open_fixture(1)
    assert not any(person.learn for person in lock.people())
    decision = lock.verify("alice", alice.record(4, take=1))
    assert decision and not decision.learnt
    lock.set_learning("alice", True)
    assert lock.verify("alice", alice.record(4, take=1)).learnt
    with pytest.raises(InputError, match="can't learn"):
        lock.set_learning("bob", True)


def test_the_version_2_store_still_opens(open_fixture, alice, stranger):
    lock = open_fixture(2)
    assert [
        (p.name, p.tries_left, p.learn, p.learnt_tries, p.refuse_replays, p.placement)
        for p in lock.people()
    ] == [
        ("alice", 2, True, 2, True, None),
        ("bob", 3, False, 0, False, None),
        ("carol", 3, False, 0, False, None),
        ("dan", 3, True, 0, False, None),
        ("李雷", 3, True, 0, False, "chest"),
    ]
    assert lock.search_standing() == (2, 0)
    assert [p.calibration for p in lock.people()] == ["people", None, "people", "people", None]
    for replay in (alice.record(30).crop(7, 12), alice.record(4, day=1)):
        assert lock.verify("alice", replay).replayed
    assert lock.verify_password("alice", "correct horse")
    for name, seed in {"alice": 1, "bob": 2, "carol": 3, "dan": 4, "李雷": 6}.items():
        assert not lock.verify(name, stranger.record(4))
        assert lock.verify(name, SimulatedPerson(seed).record(4, take=1))
    assert lock.identify(alice.record(4, take=2)).name == "alice"


@pytest.mark.filterwarnings("ignore::ecgbio.EcgbioWarning")  # Later weights outdate the guests.
@pytest.mark.parametrize("source", ["store", "backup"])
def test_the_version_3_store_and_its_backup_still_open(open_fixture, alice, stranger, source):
    if source == "store":
        lock = open_fixture(3)
    else:
        lock = Lock()
        lock.restore(Path(__file__).with_name("fixtures") / "backup-v1", "correct horse battery")
    assert [(p.name, p.tries_left, p.learnt_tries, p.placement) for p in lock.people()] == [
        ("alice", 2, 1, None),
        ("bob", 3, 0, None),
        ("carol", 3, 0, None),
        ("dan", 3, 0, None),
        ("李雷", 3, 0, "chest"),
    ]
    assert lock.person("alice").calibration in ("guests", "outdated")
    assert [(e.action, e.result, e.name, e.way, e.refused) for e in lock.history()][4:15] == [
        ("enroll", "enrolled", None, "python", 0),
        ("enroll", "enrolled", "李雷", "python", 0),
        ("remove", "removed", None, "python", 0),
        ("password", "set", "alice", "python", 0),
        ("verify", "accepted", "alice", "sensor", 0),
        *[("identify", "rejected", None, "python", 0)] * 3,
        ("identify", "blocked", None, "python", 1),
        ("verify", "accepted", "alice", "password", 0),
        ("verify", "rejected", "alice", "python", 0),
    ]
    assert lock.search_standing() == (3, 0)
    assert lock.verify("alice", alice.record(4, day=1)).replayed
    assert lock.verify_password("alice", "correct horse")
    for name, seed in {"alice": 1, "bob": 2, "carol": 3, "dan": 4, "李雷": 6}.items():
        assert not lock.verify(name, stranger.record(4))
        far = 0.05 if lock.person(name).calibration == "outdated" else None
        assert lock.verify(name, SimulatedPerson(seed).record(4, take=1), far=far)

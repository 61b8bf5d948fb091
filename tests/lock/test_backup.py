import os
import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest

from ecgbio import EcgbioError, EcgbioWarning, InputError
from ecgbio.lock import Lock, StoreError, store

PASSPHRASE = "a long passphrase"
pytestmark = pytest.mark.usefixtures("cheap_hashes")


@pytest.fixture
def backup(lock, tmp_path):
    assert lock.backup(tmp_path / "backup", PASSPHRASE) == ["alice", "bob"]
    return tmp_path / "backup"


@pytest.fixture
def elsewhere(tmp_path):
    """The lock of another machine, which has neither a store nor a key."""
    return Lock(tmp_path / "elsewhere/store", tmp_path / "elsewhere/key")


def everything(lock):
    with lock._store.transaction() as rows:
        tables = (*store.PERSONAL, "door")
        return {(t, name): rows.read(t, name) for t in tables for name in rows.names(t)}


@pytest.mark.parametrize("version", [1, 2])
def test_every_row_arrives_under_a_new_key(open_fixture, elsewhere, tmp_path, version):
    lock = open_fixture(version)
    lock.backup(tmp_path / "backup", PASSPHRASE)
    assert b"alice" not in (tmp_path / "backup").read_bytes()
    assert "李雷" in elsewhere.restore(tmp_path / "backup", PASSPHRASE)
    old, new = everything(lock), everything(elsewhere)
    assert b"restored" in new.pop(("door", "history/upkeep"))
    del old["door", "history/upkeep"]
    assert new == old
    assert elsewhere.verify_password("alice", "correct horse")
    with pytest.raises(StoreError, match="wrong key"):
        Lock(elsewhere.path.parent, lock.path.parent / "key").people()


def test_own_weights_travel_with_their_people(lock, stranger, elsewhere, write_weights, tmp_path):
    weights, probe = write_weights(tmp_path / "work/my weights.npz"), stranger.record(4, take=1)
    lock.enroll("carol", stranger.record(30), weights=weights, learn=False)
    expected = lock.verify("carol", probe).explanation
    lock.backup(tmp_path / "backup", PASSPHRASE)
    weights.unlink()
    elsewhere.restore(tmp_path / "backup", PASSPHRASE)
    assert elsewhere.verify("carol", probe).explanation == expected


@pytest.mark.parametrize("loss", [Path.unlink, lambda file: file.write_bytes(b"damaged")])
def test_the_last_copy_of_lost_weights_is_not_replaced(
    lock, stranger, write_weights, tmp_path, loss
):
    lock.enroll(
        "carol", stranger.record(30), weights=(weights := write_weights(tmp_path / "w.npz"))
    )
    lock.backup(backup := tmp_path / "backup", PASSPHRASE)
    earlier = backup.read_bytes()
    loss(weights)
    with pytest.raises(StoreError, match="was kept, since it may hold a file that 'carol' needs"):
        lock.backup(backup, PASSPHRASE)
    assert backup.read_bytes() == earlier
    with pytest.warns(EcgbioWarning, match="has 'carol', but not the file"):
        assert len(lock.backup(tmp_path / "another", PASSPHRASE)) == 3


def test_so_does_a_saved_pipeline_from_a_moved_store(pretrained, alice, elsewhere, tmp_path):
    Lock().enroll("alice", alice.record(30), method=pretrained(), learn=False)
    expected = Lock().verify("alice", probe := alice.record(6, take=1)).explanation
    moved = shutil.move(Lock().path.parent, tmp_path / "moved")
    Lock(moved).backup(tmp_path / "backup", PASSPHRASE)
    shutil.rmtree(moved)
    elsewhere.restore(tmp_path / "backup", PASSPHRASE)
    moved = shutil.move(elsewhere.path.parent, tmp_path / "moved again")
    assert Lock(moved, tmp_path / "elsewhere/key").verify("alice", probe).explanation == expected


def test_removing_somebody_also_deletes_the_draft_of_a_killed_restore(lock):
    shutil.copy(lock.path, lock.path.with_name(".ecgbio-store.sqlite3-0123abcd.part"))
    lock.remove("bob")
    assert list(lock.path.parent.iterdir()) == [lock.path]


def test_a_wrong_passphrase_or_any_damage_changes_nothing(lock, backup, elsewhere):
    whole, before = backup.read_bytes(), lock.path.read_bytes()
    places = [*range(whole.index(b"\n") + 14), len(whole) // 2, len(whole) - 1]
    flipped = [whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :] for at in places]
    costly = [whole.replace(b'"n": 16', b'"n": %d' % n) for n in (2**40, 2**17, -4, 1)]
    damaged = [*flipped, *(whole[:at] for at in places), *costly, whole + b"\0", before]
    for content, passphrase in [(whole, "another one"), *((one, PASSPHRASE) for one in damaged)]:
        backup.write_bytes(content)
        for target in (lock, elsewhere):
            with pytest.raises(EcgbioError, match=r"damaged|newer format"):
                target.restore(backup, passphrase, replace=True)
    assert lock.path.read_bytes() == before and not elsewhere.path.parents[1].exists()


def test_neither_a_store_nor_a_key_is_overwritten_unasked(lock, backup):
    key = Path(os.environ["ECGBIO_KEY_FILE"])
    lock.remove("bob")
    before = key.read_bytes(), lock.path.read_bytes()
    with pytest.raises(InputError, match="--replace"):
        lock.restore(backup, PASSPHRASE)
    for path in (key, lock.path):
        with pytest.raises(InputError, match="is no backup"):
            lock.backup(path, PASSPHRASE)
    assert (key.read_bytes(), lock.path.read_bytes()) == before
    assert lock.restore(backup, PASSPHRASE, replace=True) == ["alice", "bob"]
    assert key.read_bytes() == before[0]


@pytest.mark.parametrize("loss", ["the key", "its end", "its start", "all of it"])
def test_it_replaces_a_store_that_no_longer_opens(lock, backup, alice, loss):
    whole = lock.path.read_bytes()
    if loss == "the key":
        Path(os.environ["ECGBIO_KEY_FILE"]).unlink()
    else:
        lock.path.write_bytes({"its end": whole[:5000], "its start": whole[99:]}.get(loss, b""))
    Lock().restore(backup, PASSPHRASE, replace=True)
    assert lock.verify("alice", alice.record(4, take=1))


def test_a_lost_stores_journal_is_not_played_into_the_new_one(lock, backup, elsewhere):
    elsewhere.path.parent.mkdir(parents=True)
    with closing(sqlite3.connect(lock.path)) as db:
        db.execute("PRAGMA synchronous = OFF")  # The journal is then valid from its first page.
        db.execute("UPDATE templates SET sealed = x''")
        shutil.copy(f"{lock.path}-journal", elsewhere.path.parent)
    elsewhere.restore(backup, PASSPHRASE)
    assert elsewhere.people() == lock.people()


def test_a_running_lock_goes_on_through_backups_and_restores(lock, backup, alice, tmp_path):
    def look_after():
        for _ in range(10):
            Lock().backup(backup, PASSPHRASE)
            Lock().restore(backup, PASSPHRASE, replace=True)

    probe = alice.record(4, take=1)
    with ThreadPoolExecutor() as threads:
        upkeep = threads.submit(look_after)
        while not upkeep.done():
            assert lock.identify(probe).name == "alice"
        upkeep.result()
    assert "damaged" not in [entry.result for entry in lock.history()]


def test_a_store_that_is_held_is_not_waited_for_for_ever(lock, backup, monkeypatch):
    monkeypatch.setattr(store, "BUSY_TIMEOUT", 0.01)
    with lock._store.transaction() as rows, pytest.raises(StoreError, match="another process"):
        rows.names()
        Lock().restore(backup, PASSPHRASE, replace=True)


@pytest.mark.parametrize(
    "damage",
    [
        "UPDATE learnt SET sealed = x'' WHERE name = 'bob'",
        "DELETE FROM attempts WHERE name = 'bob'",
        "DELETE FROM door WHERE name = 'calibration'",
    ],
)
def test_a_damaged_store_never_replaces_a_good_backup(lock, backup, sql, damage):
    earlier = backup.read_bytes()
    sql(damage)
    with pytest.raises(StoreError, match="is damaged"):
        lock.backup(backup, PASSPHRASE)
    assert backup.read_bytes() == earlier

"""Parallel, killed and starved processes. They are forked, so that none waits for imports."""

import multiprocessing
import os
import random
import shutil
import sqlite3
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import count
from pathlib import Path

import pytest

from ecgbio.lock import Lock, LockedOutError, StoreError, enrolment
from ecgbio.lock.attempts import Claim, Search
from ecgbio.lock.learning import Update
from ecgbio.lock.methods import new_method

FORK = multiprocessing.get_context("fork") if os.name == "posix" else None
pytestmark = [
    pytest.mark.posix("fork"),
    pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning"),
]


def together(*jobs):
    """Start the jobs at one moment, and give their exit codes as the command would."""
    barrier = FORK.Barrier(len(jobs))

    def run(job):
        barrier.wait()
        try:
            os._exit(0 if job() else 1)
        except LockedOutError:
            os._exit(4)
        except StoreError as error:
            os._exit(2 if "make room" in str(error) else 99)
        finally:
            os._exit(99)

    processes = [FORK.Process(target=run, args=[job]) for job in jobs]
    for process in processes:
        process.start()
    for process in processes:
        process.join()
    return sorted(process.exitcode for process in processes)


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("kind", [Claim, Search])
def test_eight_parallel_failing_tries_get_three_comparisons(
    lock, stranger, monkeypatch, kind, live
):
    comparisons = FORK.Value("i", 0)

    def counted(compare):
        def count_and_compare(*args):
            with comparisons.get_lock():
                comparisons.value += 1
            time.sleep(0.02)  # time for a race, if there is one
            return compare(*args)

        return count_and_compare

    monkeypatch.setattr(kind, "_compare", counted(kind._compare))
    probe = [stranger.record(3)] if live else stranger.record(4)
    jobs = {Claim: lambda: Lock().verify("alice", probe), Search: lambda: Lock().identify(probe)}
    assert together(*[jobs[kind]] * 8) == [1] * 3 + [4] * 5
    assert comparisons.value == 3


def test_the_owners_parallel_tries_dont_block_each_other(lock, alice):
    probe = alice.record(4, take=1)
    assert together(*[lambda: Lock().verify("alice", probe)] * 8) == [0] * 8
    with ThreadPoolExecutor(8) as threads:
        assert all(threads.map(lambda _: lock.verify("alice", probe), range(16)))


def test_parallel_first_enrolments_share_one_store_and_key(alice):
    recording = alice.record(30)
    assert together(*[lambda n=n: Lock().enroll(n, recording) for n in "abcd"]) == [0] * 4
    assert [person.name for person in Lock().people()] == list("abcd")


@pytest.mark.filterwarnings("error::ecgbio.EcgbioWarning")  # as for a damaged record
def test_killing_enroll_at_random_moments_loses_nobody(lock, alice, bob, sql, monkeypatch):
    # With the signal already analysed, the kills fall where it matters: on the writing.
    recording = bob.record(30)
    ready = enrolment.analyse_all(
        new_method(None, None, None, lock.path.parent), "bob", [recording]
    )
    monkeypatch.setattr(enrolment, "analyse_all", lambda *_: ready)
    monkeypatch.setattr(enrolment.Enrolment, "_among_the_others", lambda *_: (None, []))

    def keep_enrolling():
        for number in count():
            Lock().enroll("bob", recording, replace=True)
            Lock().enroll(f"{os.getpid()}-{number}", recording)

    moments, known = random.Random(0), {"alice", "bob"}
    for _ in range(50):
        kill_at_random(keep_enrolling, moments, 0.04)
        names = {person.name for person in Lock().people()}
        assert names >= known
        assert sql("SELECT count(*) FROM attempts") == [(len(names),)]
        known = names
    assert sql("PRAGMA integrity_check") == [("ok",)]
    assert lock.verify("alice", alice.record(4, take=1))
    assert all(lock.verify(name, bob.record(4, take=1)) for name in ("bob", min(known - {"alice"})))


def kill_at_random(job, moments, longest):
    """Start a job that never ends, and kill it."""

    def run(started):
        started.set()
        job()

    child = FORK.Process(target=run, args=[started := FORK.Event()])
    child.start()
    started.wait()
    time.sleep(moments.uniform(0, longest))
    child.kill()
    child.join()
    assert child.exitcode == -9


@pytest.mark.filterwarnings("error::ecgbio.EcgbioWarning")
def test_killed_while_learning_the_store_opens_whole(lock, alice, sql, clock):
    scorer = lock._claim("alice", None).scorer
    analysis = scorer.method.analyse(alice.record(4, take=1))
    update = Update(scorer, analysis)
    enrolments = sql("SELECT * FROM templates")

    def keep_learning():
        while True:
            clock.wait(24 * 3600)
            update.learn(lock._store, vouched=clock.now.wall % 7 < 3)

    moments, held = random.Random(0), set()
    for _ in range(100):
        clock.wait(100 * 24 * 3600)
        kill_at_random(keep_learning, moments, 0.03)
        held.add(Lock().people()[0].last_learnt)
        assert lock._claim("alice", None).compare({"": analysis}).explanation.accepted
    assert len(held) > 5  # so the kills did fall among writes
    assert sql("PRAGMA integrity_check") == [("ok",)]
    assert sql("SELECT * FROM templates") == enrolments


def go_slowly(monkeypatch):
    """Pause at each statement and each flush, so that kills spread however fast the disk is."""
    connect, fsync = sqlite3.connect, os.fsync

    def slow_connect(*arguments, **options):
        db = connect(*arguments, **options)
        db.set_trace_callback(lambda _: time.sleep(0.0002))
        return db

    monkeypatch.setattr(sqlite3, "connect", slow_connect)
    monkeypatch.setattr(os, "fsync", lambda file: (fsync(file), time.sleep(0.002)))


def kill_during(prepare, job, monkeypatch):
    """Kill ``job(lock)`` at 100 random moments of its usual time, and give each lock afterwards."""

    def slowly(lock, wait):
        go_slowly(monkeypatch)
        job(lock)
        time.sleep(wait)
        return True

    lock, start = prepare(), time.monotonic()
    assert together(lambda: slowly(lock, 0)) == [0]
    usual, moments = time.monotonic() - start, random.Random(0)
    for _ in range(100):
        kill_at_random(partial(slowly, lock := prepare(), 60), moments, usual)
        yield lock


@pytest.mark.filterwarnings("error::ecgbio.EcgbioWarning")
@pytest.mark.parametrize("version", [1, 2])
def test_killed_while_migrating_the_store_opens_whole(open_fixture, sql, monkeypatch, version):
    def form(lock):
        """The version, the tables and the rows that belong to nobody."""
        [(number,)] = sql("PRAGMA user_version", lock=lock)
        door = sql("SELECT name FROM door", lock=lock) if number > 1 else []
        return number, len(sql("SELECT name FROM sqlite_master", lock=lock)), len(door)

    whole = open_fixture(version)
    before, expected, after, found = form(whole), whole.people(), form(whole), set()
    for lock in kill_during(lambda: open_fixture(version), Lock.people, monkeypatch):
        found.add(form(lock))
        assert lock.people() == expected and lock.history() == []
    assert before in found <= {before, after}


@pytest.mark.filterwarnings("error::ecgbio.EcgbioWarning")
@pytest.mark.parametrize("over", [None, 2])
def test_killed_while_restoring_the_store_opens_whole(
    lock, alice, open_fixture, cheap_hashes, tmp_path, sql, monkeypatch, over
):
    def prepare():
        home = Path(tempfile.mkdtemp(dir=tmp_path))
        return open_fixture(over) if over else Lock(home, home / "key")

    def restore(target):
        target.restore(backup, "passphrase", replace=bool(over))

    lock.backup(backup := tmp_path / "backup", "passphrase")
    before, after, interrupted = prepare().people(), lock.people(), 0
    for target in kill_during(prepare, restore, monkeypatch):
        if (found := target.people()) == before:
            interrupted += 1
            restore(target)
        assert found in (before, after) and target.people() == after
        assert sql("PRAGMA integrity_check", lock=target) == [("ok",)]
    assert interrupted and target.verify("alice", alice.record(4, take=1))


def test_a_backup_or_restore_on_a_full_disk_loses_nothing(lock, cheap_hashes, tmp_path):
    lock.backup(backup := tmp_path / "backup", "passphrase")
    lock.remove("bob")
    earlier, other = backup.read_bytes(), Lock(tmp_path / "other")
    assert with_room(5000, lambda: lock.backup(backup, "passphrase")) == 2
    assert with_room(5000, lambda: lock.restore(backup, "passphrase", replace=True)) == 2
    assert with_room(5000, lambda: other.restore(backup, "passphrase")) == 2
    assert backup.read_bytes() == earlier and len(lock.people()) == 1 and not other.path.exists()


def test_parallel_processes_migrate_once(open_fixture):
    lock = open_fixture(1)
    assert together(*[lambda: len(lock.people()) == 3] * 6) == [0] * 6


def test_an_old_store_on_a_full_disk_is_still_listed(open_fixture):
    lock = open_fixture(1)
    before = lock.path.read_bytes()
    assert with_room(0, lambda: len(lock.people()) == 3) == 0
    assert lock.path.read_bytes() == before


def with_room(limit, job):
    """Run a job that can write no byte beyond ``limit`` in any file."""
    import resource

    def limited():
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))
        return job()

    return together(limited)[0]


@pytest.mark.filterwarnings("error::ecgbio.EcgbioWarning")
@pytest.mark.parametrize("share", [0, 0.1, 0.5, 0.9, 1])
def test_a_full_disk_loses_nobody(lock, alice, stranger, share):
    limit = int(share * lock.path.stat().st_size)
    long = [stranger.record(30)] * 60  # more than the free room in any page
    assert with_room(limit, lambda: Lock().enroll("carol", long)) == 2
    assert with_room(limit, lambda: Lock().enroll("alice", long, replace=True)) == 2
    assert [person.name for person in lock.people()] == ["alice", "bob"]
    assert lock.verify("alice", alice.record(4, take=1))


@pytest.mark.parametrize("limit", [0, 100, 5000])
def test_a_first_enrolment_on_a_full_disk_can_be_repeated(lock, alice, limit):
    shutil.rmtree(lock.path.parents[1])
    assert with_room(limit, lambda: Lock().enroll("alice", alice.record(30))) == 2
    assert Lock().people() == []
    assert Lock().enroll("alice", alice.record(30)).name == "alice"


def test_a_try_that_cant_be_counted_is_not_made(lock, alice):
    probe = alice.record(4, take=1)
    assert with_room(0, lambda: Lock().verify("alice", probe)) == 2
    assert with_room(0, lambda: Lock().identify(probe)) == 2

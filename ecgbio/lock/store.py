"""The store: one SQLite file of encrypted rows. docs/reference/store.md gives its format."""

import os
import re
import secrets
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path, PurePath
from typing import Literal, NamedTuple

from ecgbio.files import delete_drafts, written_whole
from ecgbio.lock.keys import Cipher, find_key, make_key
from ecgbio.lock.results import NotEnrolledError, StoreError

VERSION = 3
APPLICATION_ID = int.from_bytes(b"ECGb")

# The first four have a row for a person. "door" has the rows that belong to nobody.
Table = Literal["templates", "attempts", "learnt", "seen", "door"]
PERSONAL: tuple[Table, ...] = ("templates", "attempts", "learnt", "seen")
HISTORY_ROWS = ("history/accepted", "history/rejected", "history/blocked", "history/upkeep")
# The rows that each format adds to "door", with their first content.
DOOR_ROWS = {
    2: {"searches": b'{"failures": 0, "last": null}', "calibration": b'{"sites": null}\n'},
    3: dict.fromkeys(HISTORY_ROWS, b""),
}

# A stamp tells a running process whose rows to load again. These triggers give a person the highest
# stamp whenever their rows change, whichever program changes them. Each stamp rises by a random
# amount, so that a restored backup which is then changed does not repeat earlier stamps.
STAMPED: tuple[Table, ...] = ("templates", "attempts", "learnt")
TRIGGER = """CREATE TRIGGER {table}_{event} AFTER {event} ON {table} BEGIN
    INSERT OR REPLACE INTO stamps
    SELECT coalesce(max(stamp), 0) + 1 + (random() & 65535), {row}.name FROM stamps;
END"""

STAMP_BITS = 2**31 - 1  # The checksum adds up only these bits of each stamp, so it can't overflow.

BUSY_TIMEOUT = 60.0  # seconds to wait for another process
# Deleted rows are zeroed, and a commit outlasts a power cut. On macOS that takes fullfsync.
SETTINGS = ("secure_delete = ON", "synchronous = EXTRA", "fullfsync = ON", "temp_store = MEMORY")


class Row(NamedTuple):
    table: Table
    name: str
    content: bytes


class Transaction:
    """Reads and writes rows. Whatever is not committed is undone, also after a crash.

    Attributes
    ----------
    deferred : list of callable
        Writes that a reader found to be due. They run afterwards in a transaction of their own,
        and are left for another time if that fails.
    """

    def __init__(self, db: sqlite3.Connection, cipher: Cipher, path: Path) -> None:
        self._db = db
        self._cipher = cipher
        self.path, self.store_id = path, cipher.store_id
        self.deferred: list[Callable[[Transaction], None]] = []

    def names(self, table: Table = "templates") -> list[str]:
        return [str(name) for (name,) in self._db.execute(f"SELECT name FROM {table} ORDER BY 1")]

    def __contains__(self, name: str) -> bool:
        return self.has("templates", name)

    def has(self, table: Table, name: str) -> bool:
        return bool(self._db.execute(f"SELECT 1 FROM {table} WHERE name = ?", [name]).fetchone())

    def read(self, table: Table, name: str) -> bytes:
        if table != "door":
            self._require(name)
        row = self._db.execute(f"SELECT sealed FROM {table} WHERE name = ?", [name]).fetchone()
        content = self._cipher.unseal(table, name, row and row[0])
        if content is None:
            remedy = "" if table == "door" else ", or remove that person and enrol again"
            raise StoreError(
                f"the stored record of {name!r} is damaged, or was tampered with: "
                f"restore the store from a backup{remedy}"
            )
        return content

    def write(self, table: Table, name: str, content: bytes) -> None:
        self._db.execute(
            f"INSERT OR REPLACE INTO {table} (name, sealed) VALUES (?, ?)",
            [name, self._cipher.seal(table, name, content)],
        )

    def delete(self, table: Table, name: str) -> None:
        self._db.execute(f"DELETE FROM {table} WHERE name = ?", [name])

    def stamps(self, above: int = 0) -> dict[str, int]:
        """Who has changed since the stamp ``above``, and their stamps."""
        return dict(self._db.execute("SELECT name, stamp FROM stamps WHERE stamp > ?", [above]))

    def checksum(self) -> int:
        """The sum of everybody's stamps. It shows a removal or a restored backup too."""
        query = f"SELECT coalesce(sum(stamp & {STAMP_BITS}), 0) FROM stamps"
        return int(self._db.execute(query).fetchone()[0])

    def erase(self, name: str) -> None:
        """Delete a person's rows and overwrite them, at once."""
        self._require(name)
        for table in PERSONAL:
            self.delete(table, name)
        self._db.execute("DELETE FROM stamps WHERE name = ?", [name])
        self.scrub()

    def scrub(self) -> None:
        """Commit, and leave no trace in the file of what was deleted or replaced."""
        self._db.execute("COMMIT")
        # Old rows are zeroed now, but moving rows between pages can have left stray copies.
        with suppress(sqlite3.OperationalError):  # A full disk must not undo the deletion.
            self._db.execute("VACUUM")
        self._db.execute("BEGIN")
        delete_drafts(self.path)  # A restore that was killed leaves one, with everybody in it.

    def commit(self) -> None:
        """Put the writes so far on disk, and go on without letting another process in."""
        self._db.execute("PRAGMA locking_mode = EXCLUSIVE")
        self._db.execute("COMMIT")
        self._db.execute("BEGIN EXCLUSIVE")

    def _require(self, name: str) -> None:
        if name not in self:
            raise NotEnrolledError(f"{name!r} is not enrolled: `ecgbio people` lists who is")


class Store:
    """The file. Each transaction has its own connection, so threads and processes can share it."""

    def __init__(self, path: Path, key_file: Path | None) -> None:
        self.path = path
        self._key_file = key_file
        self._cipher: Cipher | None = None

    def exists(self) -> bool:
        """Whether anybody was ever enrolled."""
        return self.path.exists()

    def create(
        self, fill: Callable[[Transaction], None] | None = None, *, replace: bool = False
    ) -> bool:
        """Make a store and its key, and say whether it did. One that exists needs ``replace``.

        The store appears whole, with the rows that ``fill`` writes, or not at all. So an empty file
        is always a damaged one.
        """
        if self.exists() and not replace:
            return False
        store_id = secrets.token_hex(16)
        try:
            self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            cipher = Cipher(store_id, make_key(store_id, self._key_file))
            with closing(sqlite3.connect(":memory:", isolation_level=None)) as db:
                _create(db, cipher)
                if fill:
                    fill(Transaction(db, cipher, self.path))
                if not (replace and self._overwrite(db)):
                    self._write_file(db, replace, is_restored=fill is not None)
        except (OSError, sqlite3.Error) as error:
            if isinstance(error, FileExistsError) and self.exists():  # Another process was first.
                return False
            raise StoreError(
                f"can't make the store {self.path} ({getattr(error, 'strerror', error)}): "
                "make room, or set ECGBIO_HOME to a folder that you can write to"
            ) from None
        self._cipher = cipher
        return True

    def _overwrite(self, new: sqlite3.Connection) -> bool:
        """Copy a store over this one in one transaction, since other processes may have it open.

        Give False if there is no file, or one so damaged that SQLite can't write to it.
        """

        def give_up_if_busy(status: int, *_: int) -> None:
            if status == sqlite3.SQLITE_BUSY:  # Python would try again for ever.
                raise StoreError(f"another process holds the store {self.path}: try again")

        if not self.exists():
            return False
        try:
            with closing(_connect(self.path)) as old:
                new.backup(old, progress=give_up_if_busy)
        except sqlite3.Error as error:
            if _code(error) in (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT):
                return False
            raise self._fault(error) from None
        return True

    def _write_file(self, new: sqlite3.Connection, replace: bool, is_restored: bool) -> None:
        with (
            written_whole(self.path, private=True, replace=replace) as draft,
            closing(sqlite3.connect(draft.name)) as file,
        ):
            file.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF")
            new.backup(file)
            if is_restored and (replace or not self.exists()):
                # SQLite would play a lost store's journal back into the new one.
                Path(f"{self.path}-journal").unlink(missing_ok=True)

    @contextmanager
    def transaction(self, *, write: bool = False) -> Iterator[Transaction]:
        """Open the store with its key. One that may write has the file to itself."""
        deferred: list[Callable[[Transaction], None]] = []
        try:
            with self._begin(write) as rows:
                deferred = rows.deferred
                yield rows
        finally:
            if deferred:
                with suppress(StoreError), self._begin(write=True) as rows:
                    for job in deferred:
                        with suppress(StoreError, NotEnrolledError):
                            job(rows)

    @contextmanager
    def _begin(self, write: bool) -> Iterator[Transaction]:
        if not self.exists():
            raise NotEnrolledError(f"nobody is enrolled in {self.path}: run `ecgbio enroll` first")
        try:
            with closing(_connect(self.path)) as file, self._migrated(file, write) as db:
                db.execute("BEGIN EXCLUSIVE" if write else "BEGIN")
                # The key is checked inside the transaction, since a restore changes it.
                yield Transaction(db, self._unlock(db), self.path)
                db.execute("COMMIT")
        except sqlite3.Error as error:
            raise self._fault(error) from None

    @contextmanager
    def _migrated(self, db: sqlite3.Connection, write: bool) -> Iterator[sqlite3.Connection]:
        """Give the store in today's format. An old one that can't be written is still read."""
        version = _version_of(db, self.path)
        if os.name == "posix" and self.path.stat().st_mode & 0o077:
            with suppress(OSError):  # A copy of the file may have lost its mode.
                self.path.chmod(0o600)
        try:
            if version < VERSION:
                migrate(db, self._unlock)
        except sqlite3.OperationalError:
            if write:
                raise
            db.rollback()
            with closing(sqlite3.connect(":memory:", isolation_level=None)) as copy:
                db.backup(copy)
                migrate(copy, self._unlock)
                yield copy
        else:
            yield db

    def _fault(self, error: sqlite3.Error) -> StoreError:
        return StoreError(f"can't use the store {self.path} ({error}): {_remedy(error)}")

    def _unlock(self, db: sqlite3.Connection) -> Cipher:
        store_id, key_check = db.execute("SELECT id, key_check FROM store").fetchone() or ("", b"")
        if not re.fullmatch("[0-9a-f]{32}", str(store_id)):  # It becomes part of a path.
            raise StoreError(f"the store {self.path} is damaged: restore it from a backup")
        cipher = self._cipher
        if cipher is None or cipher.store_id != store_id:
            cipher = Cipher(store_id, find_key(store_id, self._key_file))
        if cipher.unseal("store", "", key_check) is None:
            raise StoreError(
                f"wrong key for the store {self.path}, or the store is damaged: "
                "restore the key that it was made with, or set ECGBIO_KEY_FILE to it"
            )
        self._cipher = cipher
        return cipher


def write_beside_store(path: Path, content: bytes) -> None:
    """Write a file that people's methods need, in a private folder within the store's."""
    try:
        for folder in (path.parent.parent, path.parent):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with written_whole(path, private=True) as file:
            file.write(content)
    except OSError as error:
        raise StoreError(f"can't write {path} ({error.strerror}): make room") from None


def _connect(path: Path) -> sqlite3.Connection:
    """Open a file that exists. A plain path would make an empty one if it has just gone."""
    db = sqlite3.connect(
        f"{_uri(path)}?mode=rw", timeout=BUSY_TIMEOUT, isolation_level=None, uri=True
    )
    try:
        for setting in SETTINGS:
            db.execute(f"PRAGMA {setting}")
    except BaseException:
        db.close()
        raise
    return db


def _uri(path: PurePath) -> str:
    """SQLite refuses a host in a URI, so the server of a Windows network path goes in the path."""
    return re.sub("^file://(?!/)", "file:////", path.as_uri())


def _code(error: sqlite3.Error) -> int:
    return int(getattr(error, "sqlite_errorcode", 0)) & 0xFF


def _remedy(error: sqlite3.Error) -> str:
    match _code(error):
        case sqlite3.SQLITE_FULL | sqlite3.SQLITE_IOERR:
            return "nothing was lost; make room on the disk, and try again"
        case sqlite3.SQLITE_BUSY:
            return "another process holds it; try again"
        case sqlite3.SQLITE_READONLY | sqlite3.SQLITE_CANTOPEN | sqlite3.SQLITE_PERM:
            return "you must be able to write to it and to its folder, and the disk needs room"
    return "it is damaged; restore it from a backup"


def _version_of(db: sqlite3.Connection, path: Path) -> int:
    """Give the file's format, or refuse a file that this release must not touch."""
    application, version, tables = db.execute(
        "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master) "
        "FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if not (application or version or tables):
        raise StoreError(
            f"the store {path} is damaged, since it is empty: "
            "restore it from a backup, or delete it and enrol again"
        )
    if application != APPLICATION_ID or version < 1:
        raise StoreError(f"{path} is no ecgbio store: move it, or set ECGBIO_HOME")
    if version > VERSION:
        raise StoreError(
            f"the store {path} has the newer format {version}, and this release reads "
            f"up to {VERSION}: upgrade ecgbio"
        )
    return int(version)


def _create(db: sqlite3.Connection, cipher: Cipher) -> None:
    """Make an empty store of format 1, and migrate it."""
    db.execute(f"PRAGMA application_id = {APPLICATION_ID}")
    db.execute("CREATE TABLE store (id TEXT NOT NULL, key_check BLOB NOT NULL)")
    db.execute("INSERT INTO store VALUES (?, ?)", [cipher.store_id, cipher.seal("store", "", b"")])
    _add_tables(db, "templates", "attempts")
    migrate(db, lambda _: cipher)


def migrate(db: sqlite3.Connection, unlock: Callable[[sqlite3.Connection], Cipher]) -> None:
    """Go to today's format in one transaction, which only adds: no row is changed."""
    db.execute("BEGIN EXCLUSIVE")
    # The version is read again, since another process may have been first.
    version, cipher = db.execute("PRAGMA user_version").fetchone()[0], unlock(db)
    if version < 2:
        _add_tables(db, "learnt", "seen", "door")
        db.execute("CREATE TABLE stamps (stamp INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE)")
        db.execute("INSERT INTO stamps (name) SELECT name FROM templates")
        for table in STAMPED:
            for event, row in (("insert", "NEW"), ("update", "NEW"), ("delete", "OLD")):
                db.execute(TRIGGER.format(table=table, event=event, row=row))
    for later in range(max(version, 1) + 1, VERSION + 1):
        for name, content in DOOR_ROWS[later].items():
            db.execute("INSERT INTO door VALUES (?, ?)", [name, cipher.seal("door", name, content)])
        db.execute(f"PRAGMA user_version = {later}")
    db.execute("COMMIT")


def _add_tables(db: sqlite3.Connection, *tables: Table) -> None:
    for table in tables:
        db.execute(f"CREATE TABLE {table} (name TEXT PRIMARY KEY, sealed BLOB NOT NULL)")

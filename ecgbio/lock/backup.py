"""A backup: the store's rows and the files that its people need, in one file under a passphrase.

It holds the rows decrypted, and not the store's key. So restoring encrypts them anew, with the key
of that machine. docs/reference/store.md gives the format.
"""

import hashlib
import json
import secrets
import warnings
from contextlib import suppress
from dataclasses import replace
from io import BytesIO
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from ecgbio.errors import EcgbioWarning, InputError, ReadError
from ecgbio.files import written_whole
from ecgbio.lock import history
from ecgbio.lock.keys import NONCE_BYTES, check_length, derive, new_salt
from ecgbio.lock.methods import PIPELINES, stored_method, weights_of
from ecgbio.lock.records import Template, describe_person, pack, unpack
from ecgbio.lock.results import StoreError
from ecgbio.lock.store import (
    DOOR_ROWS,
    HISTORY_ROWS,
    PERSONAL,
    VERSION,
    Row,
    Store,
    Transaction,
    write_beside_store,
)
from ecgbio.saving.file import SUFFIX

MAGIC, FORMAT = b"ecgbio backup ", 1
LONGEST_HEADER = 1024  # bytes
# scrypt's work is n * r * p, and its memory at most 128 bytes times that. A damaged header must
# not make it take hours, so it may ask for only four times the work of today's costs.
MOST_WORK = 2**22
WEIGHTS = "weights"  # the folder beside the store into which own weights are restored

Files = dict[str, bytes]  # by the path that recipes name


def backup(store: Store, path: Path, passphrase: str) -> list[str]:
    """Write the backup, whole or not at all, and give the names in it."""
    check_length(passphrase, "passphrase")
    if path.exists() and not _is_backup(path):
        raise InputError(f"{path} exists, and is no backup: choose another file")
    with store.transaction() as rows:
        names, contents = rows.names(), _read_rows(rows)
    files: Files = {}
    for place, row in enumerate(contents):
        try:
            contents[place] = _with_files_read(row, store.path.parent, files)
        except (StoreError, OSError) as error:
            _report_missing_file(path, row.name, error)
    index = {
        "store": VERSION,
        "rows": [[table, name, len(content)] for table, name, content in contents],
        "files": [[place, len(content)] for place, content in files.items()],
    }
    plain = b"".join([_line(index), *(row.content for row in contents), *files.values()])
    salted, nonce = new_salt(), secrets.token_bytes(NONCE_BYTES)
    header = MAGIC + _line({"format": FORMAT, **salted})
    try:
        with written_whole(path, private=True) as file:
            sealed = AESGCM(derive(passphrase, salted)).encrypt(nonce, plain, header)
            file.write(header + nonce + sealed)
    except OSError as error:
        raise StoreError(
            f"can't write the backup {path} ({error.strerror}): make room, or choose another file"
        ) from None
    return names


def restore(store: Store, path: Path, passphrase: str, may_replace: bool, way: str) -> list[str]:
    """Make the store from a backup. Nothing is written before all of it has been checked."""
    if store.exists() and not may_replace:
        raise _already_there(store)
    contents, files = _open(path, passphrase)
    moved = {place: _put(store.path.parent, place, files[place]) for place in files}

    def fill(rows: Transaction) -> None:
        for row in contents:
            rows.write(*_with_files_moved(row, moved))
        history.add(rows, history.Origin("restore", None, way), "restored")

    if not store.create(fill, replace=may_replace):
        raise _already_there(store)
    return [row.name for row in contents if row.table == "templates"]


def _already_there(store: Store) -> InputError:
    return InputError(
        f"there is already a store at {store.path}: to replace it, and everybody in it, pass "
        "--replace (replace=True); or set ECGBIO_HOME to another folder"
    )


def _read_rows(rows: Transaction) -> list[Row]:
    """Raise if a row is damaged or missing, since restoring would hide that.

    Only the history may have gaps, as it may in the store.
    """
    for name in rows.names():
        describe_person(rows, name)
    found = [Row(one, name, rows.read(one, name)) for one in PERSONAL for name in rows.names(one)]
    for name in chain(*DOOR_ROWS.values()):
        try:
            found.append(Row("door", name, rows.read("door", name)))
        except StoreError:
            if name not in HISTORY_ROWS:
                raise
    return found


def _with_files_read(row: Row, home: Path, files: Files) -> Row:
    """Add the files that a template needs to ``files``, and have it name them by absolute paths."""
    if row.table != "templates":
        return row
    template = Template(**unpack(row.content))
    place, weights = template.recipe.get("file"), weights_of(template.recipe)
    if not (place or weights) or (place or str(weights)) in files:
        return row
    method = stored_method(row.name, template, home)  # This raises if the file is damaged.
    if weights is None:
        files[str(place)] = Path(method.recipe["file"]).read_bytes()
        return row
    if not weights.is_absolute() and method.fingerprint != template.fingerprint:
        raise StoreError(f"{weights} is not the file of the enrolment")
    found = weights_of(method.recipe) or weights
    files[str(found)] = found.read_bytes()
    return row._replace(content=pack(vars(replace(template, recipe=method.recipe))))


def _report_missing_file(path: Path, name: str, error: Exception) -> None:
    """Refuse to replace an earlier backup, which may hold the file's last copy. Otherwise warn."""
    if path.exists() and path.stat().st_size:
        raise StoreError(
            f"the backup {path} was kept, since it may hold a file that {name!r} needs and that "
            f"is lost here ({error}): restore it, or back up to another file"
        )
    message = f"the backup has {name!r}, but not the file that their method needs: {error}"
    warnings.warn(message, EcgbioWarning, stacklevel=4)


def _with_files_moved(row: Row, moved: dict[str, Path]) -> Row:
    if row.table != "templates" or not moved:
        return row
    fields = unpack(row.content)
    recipe = fields["recipe"]
    for holder, key in [
        (recipe, "file"),
        *((step["params"], "weights") for step in recipe["steps"]),
    ]:
        if isinstance(holder.get(key), str) and holder[key] in moved:
            holder[key] = str(moved[holder[key]])
    return row._replace(content=pack(fields))


def _put(home: Path, place: str, content: bytes) -> Path:
    """Write a file under a name that follows from its content, so it displaces no other."""
    folder, suffix = (PIPELINES, SUFFIX) if place.endswith(SUFFIX) else (WEIGHTS, ".npz")
    path = home / folder / f"{hashlib.sha256(content).hexdigest()[:16]}{suffix}"
    write_beside_store(path, content)
    return path


def _open(path: Path, passphrase: str) -> tuple[list[Row], Files]:
    try:
        with path.open("rb") as file:
            header, salted = _read_header(file, path)
            nonce, sealed = file.read(NONCE_BYTES), file.read()
    except OSError as error:
        raise ReadError(
            f"can't read the backup {path} ({error.strerror}): check its name"
        ) from None
    try:
        key = derive(passphrase, salted)
        plain = BytesIO(AESGCM(key).decrypt(nonce.ljust(NONCE_BYTES), sealed, header))
    except InvalidTag:
        raise ReadError(
            f"wrong passphrase, or the backup {path} is damaged: nothing was changed; "
            "check the passphrase, or use another copy"
        ) from None
    index = json.loads(plain.readline())
    if index["store"] > VERSION:
        raise _too_new(path)
    rows = [Row(table, name, plain.read(size)) for table, name, size in index["rows"]]
    if any(row.table not in (*PERSONAL, "door") for row in rows):
        raise _too_new(path)
    return rows, {place: plain.read(size) for place, size in index["files"]}


def _read_header(file: BinaryIO, path: Path) -> tuple[bytes, dict[str, Any]]:
    header = file.readline(LONGEST_HEADER)
    with suppress(ValueError, KeyError, TypeError):
        fields = json.loads(header.removeprefix(MAGIC)) if header.startswith(MAGIC) else {}
        if fields["format"] > FORMAT:
            raise _too_new(path)
        n, r, p = costs = [fields[name] for name in "nrp"]
        are_counts = all(type(cost) is int and cost > 0 for cost in costs)
        is_valid = are_counts and n.bit_count() == 1 and 1 < n.bit_length() <= 16 * r  # RFC 7914
        if is_valid and n * r * p <= MOST_WORK and bytes.fromhex(fields["salt"]):
            return header, fields
    raise ReadError(f"{path} is no backup, or is damaged: give a file that `ecgbio backup` wrote")


def _too_new(path: Path) -> StoreError:
    return StoreError(
        f"the backup {path} has a newer format than this release reads: upgrade ecgbio"
    )


def _is_backup(path: Path) -> bool:
    """An empty file counts too, since nothing is lost with it."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(len(MAGIC)) in (MAGIC, b"")
    return False


def _line(fields: dict[str, Any]) -> bytes:
    return json.dumps(fields).encode() + b"\n"

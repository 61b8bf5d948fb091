"""The history: who tried, what was blocked, and how the lock was looked after.

It is kept in four of the store's encrypted rows, one for each kind of entry, with one line of JSON
for each entry. Each row has a bound of its own, so a flood of one kind pushes out no other.
"""

import json
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import NamedTuple

from ecgbio.errors import EcgbioWarning
from ecgbio.lock import blocking
from ecgbio.lock.results import Entry, LockedOutError, StoreError
from ecgbio.lock.store import HISTORY_ROWS, Transaction

MOST_OF_A_KIND = 250
DAMAGED = "a part of the history is damaged, or was tampered with, and its entries are lost"


class Origin(NamedTuple):
    """What an entry is about. The fields are those of ``Entry``."""

    action: str
    name: str | None
    way: str


class _Line(NamedTuple):
    number: int  # It gives the order, which the clock can't, since the clock can be set back.
    time: int  # seconds since 1970
    result: str
    action: str
    name: str | None
    way: str
    blocked_for: float
    refused: int

    def encode(self) -> bytes:
        return json.dumps(self, separators=(",", ":")).encode()


def add(
    rows: Transaction, origin: Origin, result: str, blocked_for: float = 0.0, refused: int = 0
) -> int:
    """Write an entry, and give its number."""
    kinds = {row: _read(rows, row) for row in HISTORY_ROWS}
    number = 1 + max((_decode(lines[-1]).number for lines in kinds.values() if lines), default=0)
    if damaged := [row for row, lines in kinds.items() if lines is None]:
        # Nobody is locked out over a damaged history. It starts afresh, and says so.
        for row in damaged:
            _write(rows, row, [])
        add(rows, Origin("history", None, origin.way), "damaged")
        return add(rows, origin, result, blocked_for, refused)
    row = f"history/{result}" if f"history/{result}" in kinds else "history/upkeep"
    line = _Line(number, int(blocking.now().wall), result, *origin, round(blocked_for, 1), refused)
    _write(rows, row, [*(kinds[row] or []), line.encode()][-MOST_OF_A_KIND:])
    return number


def withdraw(rows: Transaction, number: int) -> None:
    """Take back a rejection that was written before its attempt was decided."""
    if (lines := _read(rows, "history/rejected")) is not None:
        start = f"[{number},".encode()
        _write(rows, "history/rejected", [line for line in lines if not line.startswith(start)])


@contextmanager
def counting_refusals(rows: Transaction, origin: Origin) -> Iterator[None]:
    """If the attempt turns out to be blocked, count it in the entry of that block."""
    try:
        yield
    except LockedOutError as refusal:
        wait = refusal.blocked_for
        rows.deferred.append(lambda later: _count_refusal(later, origin, wait))
        raise


def _count_refusal(rows: Transaction, origin: Origin, blocked_for: float) -> None:
    if origin.name is not None and origin.name not in rows:  # They were removed meanwhile.
        return
    lines = _read(rows, "history/blocked") or []
    for place in reversed(range(len(lines))):
        block = _decode(lines[place])
        if _subject(block) == _subject(origin):
            if block.time + block.blocked_for + 1 < blocking.now().wall:
                break
            lines[place] = block._replace(refused=block.refused + 1).encode()
            _write(rows, "history/blocked", lines)
            return
    add(rows, origin, "blocked", blocked_for, refused=1)


def _subject(one: Origin | _Line) -> tuple[str | None, bool, bool]:
    """What a block holds for: a name, a name's password, or searching."""
    return one.name, one.way == "password", one.action == "identify"


def erase_name(rows: Transaction, name: str) -> None:
    """Take a name out of every entry. The entries themselves stay."""
    for row in HISTORY_ROWS:
        if (lines := _read(rows, row)) is not None:
            kept = (
                one._replace(name=None) if one.name == name else one for one in map(_decode, lines)
            )
            _write(rows, row, [one.encode() for one in kept])


def entries(rows: Transaction) -> list[Entry]:
    """Give all entries, the oldest first."""
    kinds = [_read(rows, row) for row in HISTORY_ROWS]
    if None in kinds:
        warnings.warn(DAMAGED, EcgbioWarning, stacklevel=3)
    lines = sorted((_decode(line) for kind in kinds for line in kind or []), key=lambda one: one[0])
    return [Entry(datetime.fromtimestamp(line.time, UTC), *line[2:]) for line in lines]


def _read(rows: Transaction, row: str) -> list[bytes] | None:
    """Give a row's lines, or None if it is damaged."""
    try:
        return rows.read("door", row).splitlines()
    except StoreError:
        return None


def _write(rows: Transaction, row: str, lines: list[bytes]) -> None:
    rows.write("door", row, b"\n".join(lines))


def _decode(line: bytes) -> _Line:
    return _Line(*json.loads(line))

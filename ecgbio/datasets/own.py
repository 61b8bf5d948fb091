"""A user's own recordings: a folder laid out as person/session/file, or a CSV manifest."""

import csv
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ecgbio.datasets.dataset import Entry, natural_order
from ecgbio.errors import InputError, ReadError

ONLY_SESSION = "1"
READING_COLUMNS: dict[str, Callable[[str], Any]] = {
    "fs": float,
    "gain": float,
    "unit": str,
    "channel": str,
}
NOT_RECORDINGS = {".info", ".json", ".md", ".pdf", ".png", ".jpg", ".db", ".ini"}
HEADER = re.compile(r"^(?=.*\b(file|path)\b\W*([,;\t]|$))(?=.*\bperson\b\W*([,;\t]|$))", re.I)
# As a spreadsheet rewrites dates: 31/01/2024, 1.31.24, 31 Jan 2024, Jan 31, 2024.
YEAR_LAST = re.compile(r"(\d\d?\W+(\d\d?|[^\W\d]{3,}))\W+(\d\d|\d{4})\b|[^\W\d]{3,} \d\d?, \d{4}")


class Listed(NamedTuple):
    file: str
    person: str
    session: str
    reading: dict[str, Any]


def read_own(
    path: Path, wanted: Callable[[str], bool], kind: str | None, reading: dict[str, Any]
) -> list[Entry]:
    """Read every listed file. One that can't be read stops the load, so none is lost unseen."""
    from ecgbio.io import read

    root = path if path.is_dir() else path.parent
    listing = list(_walk(path) if path.is_dir() else _read_manifest(path))
    if unsortable := [item.session for item in listing if YEAR_LAST.match(item.session)]:
        raise InputError(
            f"the session {unsortable[0]!r} in {path} wouldn't sort in the order of time: "
            "write dates with the year first, like 2025-03-01"
        )
    if kind == "eeg":
        reading = {**reading, "kind": kind}
    entries = [
        Entry(read(root / file, **reading | own), person, session, file)
        for file, person, session, own in listing
        if wanted(file)
    ]
    if not entries:
        raise InputError(
            f"no recordings in {path}: lay a folder out as person/session/file, "
            "or list the files in a CSV with the columns file, person and session"
        )
    return entries


def _walk(folder: Path) -> Iterator[Listed]:
    for person in _contents(folder):
        for item in _contents(person):
            session = item.name if item.is_dir() else ONLY_SESSION
            for file in _recordings(item):
                yield Listed(file.relative_to(folder).as_posix(), person.name, session, {})


def _recordings(path: Path) -> Iterator[Path]:
    if path.is_dir():
        for item in _contents(path):
            yield from _recordings(item)
    elif path.suffix == ".hea" or not (
        path.suffix.lower() in NOT_RECORDINGS or path.with_suffix(".hea").exists()
    ):
        yield path


def _contents(folder: Path) -> list[Path]:
    visible = (item for item in folder.glob("*") if not item.name.startswith((".", "__MACOSX")))
    return sorted(visible, key=lambda item: natural_order(item.name))


def _read_manifest(path: Path) -> Iterator[Listed]:
    from ecgbio.io.text.decoding import encoding_of

    content = path.read_bytes()
    # A code page can't be told from the bytes, and a wrong guess would change people's names.
    encoding = encoding_of(content).replace("cp1252", "utf-8")
    try:
        lines = content.decode(encoding).removeprefix("\ufeff").splitlines(keepends=True) or [""]
        above = next((i for i, line in enumerate(lines) if HEADER.search(line)), 0)
        lines = lines[above:]
        rows = csv.DictReader(lines, delimiter=max(",;\t", key=lines[0].count), restval="")
        names = [name.strip().lower() for name in rows.fieldnames or []]
        rows.fieldnames = ["file" if name == "path" else name for name in names]
        table = [(above + rows.line_num, row) for row in rows]
    except (UnicodeDecodeError, csv.Error) as error:
        raise ReadError(f"{path} is no manifest ({error}): save it as CSV in UTF-8") from error
    required = ["file", "person", *(["session"] if "session" in names else [])]
    if not set(required) <= set(rows.fieldnames):
        raise ReadError(f"{path} is no manifest: start it with the line file,person,session")
    for line, row in table:
        if any(extra.strip() for extra in row.get(None, [])):
            raise ReadError(
                f"{path}, line {line}: more cells than columns; quote names with commas"
            )
        cells = {name: cell.strip() for name, cell in row.items() if name and cell.strip()}
        if not cells:
            continue
        if empty := [name for name in required if name not in cells]:
            raise ReadError(f"{path}, line {line}: the {empty[0]} is missing; fill it in")
        try:
            reading = {
                name: as_(cells[name]) for name, as_ in READING_COLUMNS.items() if name in cells
            }
        except ValueError as error:
            raise ReadError(
                f"{path}, line {line}: {error}; give fs and gain as numbers, like 250.5"
            ) from error
        yield Listed(cells["file"], cells["person"], cells.get("session", ONLY_SESSION), reading)

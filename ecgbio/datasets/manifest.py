"""A CSV that lists a user's files with their people and sessions, however it was saved."""

import csv
import math
import re
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from ecgbio.errors import EcgbioWarning, ReadError

ONLY_SESSION = "1"
OWN_COLUMNS = ("file", "person", "session", "fs", "gain", "unit", "channel")
HEADER = re.compile(r"^(?=.*\b(file|path)\b\W*([,;\t|]|$))(?=.*\bperson\b\W*([,;\t|]|$))", re.I)
# In which spreadsheets save "CSV": Windows in the West, Central Europe, Russia, Greece and Turkey;
# old Macs; DOS; Japan, China and Korea. The first wins a tie.
CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "mac-roman", "cp850"]
CODE_PAGES += ["cp932", "gbk", "cp949"]


class Listed(NamedTuple):
    """One file of a user's own set. ``reading`` has its options for ``ecgbio.read``."""

    file: str
    person: str
    session: str
    reading: dict[str, Any]
    metadata: dict[str, str]
    where: str = ""  # its line in a manifest, for an error


def read_manifest(path: Path) -> list[Listed]:
    """The files that a manifest lists. Columns other than its own become their metadata."""
    from ecgbio.io.text.cells import encoding_of

    content = path.read_bytes()
    if (encoding := encoding_of(content)) != "cp1252":
        try:
            return list(_listed(path, content.decode(encoding)))
        except UnicodeDecodeError as error:
            raise ReadError(f"{path} is no manifest ({error}): save it as CSV in UTF-8") from error
    return _in_likeliest_code_page(path, content)


def _in_likeliest_code_page(path: Path, content: bytes) -> list[Listed]:
    """The bytes don't say which, so take the one whose files exist, and whose words look right."""
    readings = {}
    for page in CODE_PAGES:
        with suppress(UnicodeDecodeError):
            readings[page] = content.decode(page)
    listings = {page: list(_listed(path, text)) for page, text in readings.items()}

    def doubts(page: str) -> tuple[int, int]:
        absent = sum(not _exists(path.parent / item.file) for item in listings[page])
        return absent, sum(map(_looks_garbled, re.findall(r"[^\0-@\[-`{-~]+", readings[page])))

    page = min(listings, key=doubts)
    names = [item.person for item in listings[page] if not item.person.isascii()]
    if names and all(item.file.isascii() for item in listings[page]):
        message = f"{path} is read as {page}; if {names[0]!r} is misspelt, save it as CSV in UTF-8"
        warnings.warn(message, EcgbioWarning, stacklevel=2)
    return listings[page]


def _looks_garbled(word: str) -> bool:
    """A wrong code page gives signs or capitals inside a word, two scripts, or only accents."""
    if word.isascii() or re.fullmatch(r"[µμ°]\w?", word):
        return False
    names = [unicodedata.name(letter, "?") for letter in word]
    scripts = {name.split()[0] for name in names} - {"HIRAGANA", "KATAKANA", "KATAKANA-HIRAGANA"}
    only_accents = scripts == {"LATIN"} and not re.search("[A-Za-z]", word)
    inner_capital = any(a.islower() and b.isupper() for a, b in pairwise(word))
    odd_letters = not word.isalpha() or "HALFWIDTH" in scripts
    return odd_letters or len(scripts) > 1 or only_accents or inner_capital


def _listed(path: Path, text: str) -> Iterator[Listed]:
    lines = text.removeprefix("\ufeff").rstrip("\x1a\0").splitlines(keepends=True) or [""]
    above = next((i for i, line in enumerate(lines) if HEADER.search(line)), 0)
    rows = csv.DictReader(
        lines[above:], delimiter=max(",;\t|", key=lines[above].count), restval="",
        skipinitialspace=True,
    )  # fmt: skip
    try:
        names = [_one_spelling(name).lower() for name in rows.fieldnames or []]
        rows.fieldnames = ["file" if name == "path" else name for name in names]
        table = [(above + rows.line_num, row) for row in rows]
    except csv.Error as error:
        where = f"{path}, line {above + rows.reader.line_num}"
        raise ReadError(f"{where} is no manifest ({error}): save it as CSV in UTF-8") from error
    required = ["file", "person", *(["session"] if "session" in names else [])]
    if not set(required) <= set(rows.fieldnames):
        raise ReadError(f"{path} is no manifest: start it with the line file,person,session")
    for line, row in table:
        where = f"{path}, line {line}"
        if any(extra.strip() for extra in row.get(None, [])):
            raise ReadError(f"{where}: more cells than columns; quote a cell that has a comma")
        cells = {name: cell.strip() for name, cell in row.items() if name and cell.strip()}
        empty = [name for name in required if name not in cells]
        if not cells or (empty and next(iter(cells.values())).startswith("#")):
            continue
        if empty:
            raise ReadError(f"{where}: the {empty[0]} is missing; fill it in")
        reading: dict[str, Any] = {n: cells[n] for n in ("unit", "channel") if n in cells}
        reading |= {n: _number(cells[n], n, where) for n in ("fs", "gain") if n in cells}
        metadata = {name: cell for name, cell in cells.items() if name not in OWN_COLUMNS}
        file = _as_found(path.parent, cells["file"])
        person, session = map(_one_spelling, (cells["person"], cells.get("session", ONLY_SESSION)))
        yield Listed(file, person, session, reading, metadata, where)


def _one_spelling(name: str) -> str:
    """Names that look alike are one: in their spaces, their accents and their invisible marks."""
    visible = re.sub("[\u00ad\u200b\u200e\u200f\u2060\ufeff]", "", name)
    return unicodedata.normalize("NFC", " ".join(visible.split()))


def _number(cell: str, name: str, where: str) -> float:
    from ecgbio.io.text import cells

    try:
        number = (cells.hertz if name == "fs" else cells.number)(cells.plain(cell))
    except cells.CellError:
        number = math.nan
    # "1,500" could be either of two numbers, unless it was known as a rate with a thousands mark.
    if math.isnan(number) or (number < 100 and re.fullmatch(r"[1-9]\d?,\d00", cell)):
        raise ReadError(f"{where}: {name} is {cell!r}; give fs and gain as numbers, like 250.5")
    return number


def _as_found(folder: Path, file: str) -> str:
    """Windows writes backslashes, and macOS stores an accent apart from its letter."""
    forward = file.replace("\\", "/")
    spellings = [file, *(unicodedata.normalize(form, forward) for form in ("NFC", "NFD"))]
    return next((name for name in spellings if _exists(folder / name)), file)


def _exists(path: Path) -> bool:
    with suppress(OSError):  # a name that is too long, say, which reading it will report
        return path.exists()
    return False

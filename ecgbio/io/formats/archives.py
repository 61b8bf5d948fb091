"""Files that hold several: Apple Health's export.zip, NumPy's .npz, and workbooks.

Only the members that are wanted are unpacked, and only into memory.
"""

import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import replace
from datetime import date, time, timedelta
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO

from ecgbio.channel_names import Role, role_of
from ecgbio.errors import ReadError
from ecgbio.io import limits
from ecgbio.io.clocks import date_in
from ecgbio.io.formats.arrays import arrays_in_npz, channels_of_arrays
from ecgbio.io.formats.devices import AppleWatchReader, OpenSignalsReader, PolarReader
from ecgbio.io.formats.tables import TableReader
from ecgbio.io.reader import (
    HEAD_BYTES,
    BuiltInReader,
    Channel,
    Options,
    Signal,
    assemble,
    find_named,
    names_leads,
    warn,
)
from ecgbio.io.text.cells import Text, decode
from ecgbio.recording import Recording

WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
LARGEST_WATCH_FILE = 4 * 10**6  # bytes; its 30 s take 0.13 MB
MOST_WATCH_FILES = 10_000
UNPACKING_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, UnicodeError)


class ZipReader(BuiltInReader):
    """Apple Health's export.zip, NumPy's .npz, and Excel and OpenDocument workbooks."""

    def recognises(self, head: bytes) -> bool:
        return head.startswith((b"PK\x03\x04", b"PK\x05\x06"))

    def take(self, path: Path, options: Options) -> Iterator[Recording]:
        if not zipfile.is_zipfile(path):
            raise limits.damaged("the zip file has no list of contents at its end")
        try:
            with zipfile.ZipFile(path) as archive:
                yield from _take(path, archive, options)
        except UNPACKING_ERRORS as error:
            raise limits.damaged(f"the zip file can't be unpacked ({str(error)[:80]})") from None


def _take(path: Path, archive: zipfile.ZipFile, options: Options) -> Iterator[Recording]:
    names, most = set(archive.namelist()), limits.most_unpacked(path.stat().st_size)
    if names & WORKBOOK_PARTS:
        limits.check_unpacked(sum(member.file_size for member in archive.infolist()), most)
        return WorkbookReader().take(path, options)
    if names and all(name.endswith(".npy") for name in names):
        limits.check_variables(len(archive.infolist()))
        members = ((m.filename[:-4], _open(archive, m)) for m in archive.infolist())
        return assemble(channels_of_arrays(arrays_in_npz(members, most), options), options)
    return _health_export(archive, options, most)


def _open(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> IO[bytes]:
    if member.flag_bits & 1:
        raise ReadError("the zip file has a password; unpack it, and give the file inside")
    # Python unpacks only these two a bounded piece at a time.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ReadError("the zip file is packed in an unusual way; unpack it first")
    if member.header_offset < 0:
        raise limits.damaged("the zip file's list of contents points outside it")
    return archive.open(member)


def _health_export(archive: zipfile.ZipFile, options: Options, most: int) -> Iterator[Recording]:
    members = _watch_files(archive)
    if not members:
        raise ReadError(
            "this zip file is no workbook or .npz, and holds no ECG of an Apple Watch; "
            "unpack it, and give the file with the ECG"
        )
    limits.check_unpacked(sum(member.file_size for member in members), most)
    channels = []
    for member in members:
        label, load = PurePosixPath(member.filename).stem, partial(_load, archive, member, options)
        channels.append(Channel(label, load, Role.UNKNOWN, is_recording=True))
    if any(map(names_leads, options.channels)):  # each recording is of lead I
        find_named(options.channels, ["I"])
        options = replace(options, channels=())
    if options.channels or not options.every:
        yield from assemble(channels, options)
        return
    problems = []
    for channel in channels:
        try:
            yield from assemble([channel], options)
        except (ReadError, *UNPACKING_ERRORS) as error:
            problems.append(f"{channel.label}: {error}")
    if len(problems) == len(channels):
        raise ReadError(f"none of its {len(channels)} ECGs can be read; {problems[0]}")
    if problems:
        warn(f"{len(problems)} of the export's {len(channels)} ECGs are left out; {problems[0]}")


def _watch_files(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    """The ECGs, oldest first. Folders are named in the phone's language, so the content decides."""
    tables = [
        member
        for member in archive.infolist()
        if member.filename.lower().endswith(".csv")
        and not PurePosixPath(member.filename).name.startswith(".")
        and member.file_size <= LARGEST_WATCH_FILE
    ]
    if len(tables) > MOST_WATCH_FILES:
        raise ReadError(f"too many tables: over {MOST_WATCH_FILES:,}; unpack it, and give some")
    found = []
    for member in tables:
        try:
            with _open(archive, member) as file:
                head = file.read(HEAD_BYTES)
        except UNPACKING_ERRORS:
            head = None  # it is reported if it is loaded
        if head is None or AppleWatchReader().recognises(head):
            taken = date_in(decode(head or b""))
            found.append((taken.isoformat() if taken else "", member.filename, member))
    return [member for *_, member in sorted(found, key=lambda entry: entry[:2])]


def _load(archive: zipfile.ZipFile, member: zipfile.ZipInfo, options: Options) -> Signal:
    with _open(archive, member) as file:
        text = Text(file.read(LARGEST_WATCH_FILE), member.filename)
    return AppleWatchReader().channels_in(text, options)[0].load()


# Excel and OpenDocument workbooks, through calamine. Each sheet is read as its text would be.

SHEET_READERS = (OpenSignalsReader(), PolarReader(), AppleWatchReader(), TableReader())
FEWEST_ROWS = 100  # if any sheet has so many, the shorter ones are notes or summaries


class WorkbookReader(BuiltInReader):
    """Excel 97's .xls. The later kinds are zip files, which their reader hands over."""

    def recognises(self, head: bytes) -> bool:
        return head.startswith(b"\xd0\xcf\x11\xe0")

    def channels(self, path: Path, options: Options) -> list[Channel]:
        sheets = limits.in_helper(_extract_sheets, path, "a workbook", "python_calamine")
        long = {name: text for name, text in sheets.items() if text.count(b"\n") >= FEWEST_ROWS}
        found, problems = {}, []
        for name, content in (long or sheets).items():
            readers = (one for one in SHEET_READERS if one.recognises(content[:HEAD_BYTES]))
            try:
                if reader := next(readers, None):
                    found[name] = reader.channels_in(Text(content, path.name), options)
            except ReadError as error:
                problems.append(error)
        if not found:
            raise problems[0] if problems else ReadError("no samples: its sheets are empty")
        if len(found) == 1:
            return found.popitem()[1]
        return [_of_sheet(channel, name) for name, sheet in found.items() for channel in sheet]


def _of_sheet(channel: Channel, sheet: str) -> Channel:
    """A sheet called "ECG" or "EMG" says what its unnamed column is."""
    named = role_of(sheet) in (Role.LEAD_I, Role.ECG, Role.OTHER)
    role = role_of(sheet) if named and channel.role == Role.UNKNOWN else channel.role
    return replace(channel, label=f"{channel.label} [{sheet}]".strip(), role=role)


def _extract_sheets(path: Path, most_bytes: int) -> dict[str, bytes]:
    """Each sheet by its name, as tab-separated text. A formula gives the value saved with it."""
    import python_calamine as calamine

    with path.open("rb") as file:  # so that the content decides the format, and not the name
        try:
            book = calamine.CalamineWorkbook.from_filelike(file)
        except calamine.PasswordError:
            raise ReadError("the workbook has a password; save it without one") from None
        except calamine.CalamineError:
            raise ReadError("this is no workbook, or a damaged one; save it as CSV") from None
    sheets, size = {}, 0
    for sheet in book.sheets_metadata:
        if sheet.typ == calamine.SheetTypeEnum.WorkSheet:
            cells, text = book.get_sheet_by_name(sheet.name), bytearray()
            for row in cells.iter_rows() if cells.height else []:
                text += "\t".join(map(_as_text, row)).encode() + b"\n"
                limits.check_unpacked(size + len(text), most_bytes)
            sheets[sheet.name], size = bytes(text), size + len(text)
    return sheets


def _as_text(cell: object) -> str:
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        # A fourth decimal keeps 1.234 from being read as grouped thousands.
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(cell, date | time):
        return cell.isoformat()
    return re.sub(r"[\t\r\n]", " ", str(cell))

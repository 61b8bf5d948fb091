"""PhysioNet's WFDB records: a text header, with the samples in files beside it."""

import hashlib
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ecgbio.channel_names import role_of, unit_named
from ecgbio.dsp import Floats
from ecgbio.errors import ReadError
from ecgbio.io import limits
from ecgbio.io.clocks import date_in
from ecgbio.io.reader import BuiltInReader, Channel, Options, Signal, assemble, with_details
from ecgbio.recording import Recording

# A record's line, and then that of a segment or of a signal.
FIRST_LINES = re.compile(
    r"[\w./\\-]+(/\d+[ \t]+\d+.*\n[\w~-]+[ \t]+\d+|[ \t]+\d+.*\n(\S*\.[A-Za-z]\w*|~)[ \t]+"
    r"(0|8|16|24|32|61|80|160|212|310|311|508|516|524)([x:+]\d+)*(\s|$))"
)
SAMPLES_AT_ONCE = 1 << 21


class WfdbReader(BuiltInReader):
    """A WFDB record, of one segment or several."""

    def recognises(self, head: bytes) -> bool:
        text = "\n".join(_lines_of(head))
        # Two rows of a table can look so too: "01/03/2024 10:00", then "01 2".
        return bool(FIRST_LINES.match(text)) and not re.match(r"\d+/\d+/", text)

    def take(self, path: Path, options: Options) -> Iterator[Recording]:
        if path.suffix != ".hea":
            raise ReadError("a WFDB header needs its samples beside it; give it as RECORD.hea")
        if path.stat().st_size > LONGEST_HEADER:
            raise limits.damaged("the header is absurdly long")
        lines = _lines_of(path)
        with limits.parsing("its header"):
            limits.check_channels(int(lines[0].split()[1]))
        _check_segments(lines)
        with ExitStack() as stack:
            if not _is_plain(lines):
                folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="ecgbio-"))
                path = _plain_copy(path, Path(folder))
            yield from assemble(with_details(_channels(path, lines), _date_of(lines[0])), options)


@limits.parsing("its header")
def _channels(path: Path, lines: list[str]) -> list[Channel]:
    import wfdb

    name = str(path.absolute().with_suffix(""))
    try:
        header = wfdb.rdheader(name, rd_segments=True)
        segments = [part for part in getattr(header, "segments", [header]) if part]
        for segment in segments:
            _check_files(segment, path.parent)
    except FileNotFoundError as error:
        missing = Path(error.filename).name
        raise ReadError(f"{missing} is missing; put it beside the header") from None
    layout = segments[0]
    units = [unit or "" for unit in layout.units]
    if layout is header:
        # wfdb drops what isn't ASCII, and would make volts of µV.
        stated = [re.match(r"\S+\s+\S+\s+[^\s/]+/(\S+)", line) for line in lines[1:]]
        units = [found[1] if found else unit for found, unit in zip(stated, units, strict=True)]
    load = partial(_load, name, header, layout)
    return [
        Channel(label or "", partial(load, place, unit_named(unit)), role_of(label or "", unit))
        for place, (label, unit) in enumerate(zip(layout.sig_name, units, strict=True))
    ]


def channels_in_memory(record: Any) -> list[Channel]:
    """List the channels of a record that the wfdb library has read, in physical units or not."""
    if hasattr(record, "multi_to_single"):
        record = record.multi_to_single(physical=True)
    samples = getattr(record, "p_signal", None)
    if samples is None and getattr(record, "d_signal", None) is not None:
        samples = record.dac()
    if samples is None:
        raise ReadError("this wfdb object holds no samples; give what wfdb.rdrecord returns")
    blank = [None] * samples.shape[1]
    facts = zip(samples.T, record.sig_name or blank, record.units or blank, strict=True)
    return [
        Channel(
            label or "",
            partial(Signal, np.array(column, dtype=float), record.fs, unit_named(unit or "")),
            role_of(label or "", unit or ""),
        )
        for column, label, unit in facts
    ]


def _check_files(header: Any, folder: Path) -> None:
    if header.n_sig != len(header.file_name):
        raise limits.damaged(f"the header lists {len(header.file_name)} of {header.n_sig} signals")
    for name in set(header.file_name) - {"~"}:
        places = [i for i, other in enumerate(header.file_name) if other == name]
        frame = sum(
            BYTES_PER_SAMPLE.get(header.fmt[i], 0) * (header.samps_per_frame[i] or 1)
            for i in places
        )
        size = (folder / name).stat().st_size
        limits.check_bytes(size)
        offset = header.byte_offset[places[0]] or 0
        limits.check_promise(offset + int(frame * (header.sig_len or 1)), size)
        limits.check_promise(int(frame * max(header.skew[i] or 0 for i in places)), size)


def _load(name: str, header: Any, layout: Any, place: int, unit: str | None) -> Signal:
    import wfdb

    @limits.parsing("its samples, by what the header says,")
    def part(start: int, stop: int | None) -> Floats:
        record = wfdb.rdrecord(name, start, stop, channels=[place], smooth_frames=False)
        return np.asarray(record.e_p_signal[0])

    per_frame, frames = layout.samps_per_frame[place] or 1, header.sig_len
    fs = float(header.fs * per_frame)
    limits.check_length((frames or 0) * per_frame, fs)
    # Format 8 holds differences, so it can only be read from its start.
    if not frames or layout.fmt[place] == "8":
        return Signal(part(0, None), fs, unit)
    step = SAMPLES_AT_ONCE // header.n_sig
    parts = (part(i, min(i + step, frames)) for i in range(0, frames, step))
    return Signal(parts, fs, unit)


# The wfdb library rejects some headers that public data sets have: with an extension or a folder
# in the record's name, a date in another form, or a length of 0 for "unstated". It gets a plain
# copy of those. Whatever a header says, its files are looked for only beside it.

LONGEST_HEADER = 1 << 22  # bytes
PLAIN_RECORD = re.compile(r"[\w-]+(/\d+)?\s+\d+(\s+[\d./()-]+(\s+0*[1-9]\d*)?)?", re.ASCII)
SEGMENTS = re.compile(r"/(\d+)$")  # their number, after a record's name
PLAIN_FILE = re.compile(r"~|[\w-]+(\.\w+)?", re.ASCII)
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
BYTES_PER_SAMPLE = {"8": 1, "80": 1, "212": 1.5, "310": 4 / 3, "311": 4 / 3}
BYTES_PER_SAMPLE |= {"16": 2, "61": 2, "160": 2, "24": 3, "32": 4}
STORAGE = re.compile(r"(?P<format>\d+)(?:x(?P<per_frame>\d+))?(?::\d+)?(?:\+(?P<offset>\d+))?")


def header_beside(path: Path) -> Path | None:
    """The header of the record that ``path`` names, or whose samples it holds."""
    if not path.name:
        return None
    header = path.with_suffix(".hea") if path.is_file() else path.with_name(path.name + ".hea")
    if not header.is_file():
        return None
    return header if header == path or not path.is_file() or path in _named_in(header) else None


def files_of_record(path: Path) -> list[Path]:
    """Every file that reading ``path`` may open."""
    header = header_beside(path)
    return [path, header, *_named_in(header)] if header else [path]


def _lines_of(header: Path | bytes) -> list[str]:
    """The record's line, then one for each signal or segment."""
    if isinstance(header, Path):
        with header.open("rb") as file:
            header = file.read(LONGEST_HEADER)
    lines = [line.strip() for line in header.decode("utf-8-sig", "replace").splitlines()]
    return [line for line in lines if line and not line.startswith("#")]


@limits.parsing("its header")
def _check_segments(lines: list[str]) -> None:
    """Refuse a record whose segments aren't those that its first line promises."""
    record, _count, *rest = lines[0].split()
    if not (stated := SEGMENTS.search(record)):
        return
    lengths = [int(line.split()[1]) for line in lines[1:]]
    if not lengths or len(lengths) != int(stated[1]):
        raise limits.damaged(f"the header lists {len(lengths)} of {stated[1]} segments")
    if len(rest) > 1 and int(rest[1]) > sum(lengths):
        raise limits.damaged(f"its segments hold {sum(lengths)} of {rest[1]} samples")


def _is_plain(lines: list[str]) -> bool:
    record, *fields = lines[0].split()
    if SEGMENTS.search(record) and len(fields) < 3:
        return False  # the length may be left out, but wfdb can't add up that of segments
    files = (line.split()[0] for line in lines[1:])
    return bool(PLAIN_RECORD.fullmatch(lines[0])) and all(map(PLAIN_FILE.fullmatch, files))


@limits.parsing("its header")
def _plain_copy(header: Path, folder: Path, name: str = "record") -> Path:
    """Write a header again in ``folder``, without its date, and link its files there."""
    first, *lines = _lines_of(header)
    record, count, *rest = first.split()
    rate, length = [*rest, "250", "0"][0], [*rest[1:], "0"][0]
    if not (frequency := float(rate.partition("/")[0])) >= 0:  # a counter's rate may follow
        raise limits.damaged(f"it states a sampling rate of {rate}")
    rate = f"{frequency:f}"
    if segments := SEGMENTS.search(record):
        if name != "record":
            raise limits.damaged("a segment has segments of its own")
        lines = [_plain_segment(header, line, folder, f"part{i}") for i, line in enumerate(lines)]
        length = length if int(length) else str(sum(int(line.split()[1]) for line in lines))
    else:
        length = length if int(length) or not lines else _stored_frames(header, lines)
        lines = [_plain_signal(header, line, folder) for line in lines]
    first = " ".join([name + (segments[0] if segments else ""), count, rate, length])
    (copy := folder / f"{name}.hea").write_text("\n".join([first, *lines, ""]), encoding="utf-8")
    return copy


def _date_of(record_line: str) -> datetime | None:
    """The start, from ``10:20:30 04/03/2021`` as WFDB has it, or with the date in another form."""
    rest = " ".join(record_line.split()[4:])
    time = re.search(r"\d+:\d+:\d+", rest)
    day = re.search(r"(\d+)[-/](\d+|[A-Za-z]{3})[-/](\d+)", rest)
    if not day:
        return None
    fields = list(day.groups() if len(day[1]) == 4 else day.groups()[::-1])
    if fields[1].lower() in MONTHS:
        fields[1] = str(MONTHS.index(fields[1].lower()) + 1)
    return date_in(f"{'-'.join(fields)} {time[0] if time else '0:0'}")


def _named_in(header: Path) -> list[Path]:
    return [_beside(header, line.split()[0]) for line in _lines_of(header)[1:]]


def _beside(header: Path, name: str) -> Path:
    return header.parent / re.split(r"[/\\:]", name)[-1]


def _existing(path: Path) -> Path:
    if not path.is_file():
        raise ReadError(f"{path.name} is missing; put it beside the header")
    return path


def _plain_segment(header: Path, line: str, folder: Path, name: str) -> str:
    segment, length = line.split()[:2]
    if segment == "~":
        return line
    _plain_copy(_existing(_beside(header, segment + ".hea")), folder, name)
    return f"{name} {length}"


def _plain_signal(header: Path, line: str, folder: Path) -> str:
    name, rest = line.split(maxsplit=1)
    if name == "~":
        return line
    samples = _existing(_beside(header, name))
    link = folder / f"{hashlib.sha256(samples.name.encode()).hexdigest()[:16]}.dat"
    if not link.exists():
        try:
            link.symlink_to(samples.absolute())
        except OSError:  # Windows lets few users make links
            shutil.copyfile(samples, link)
    return f"{link.name} {rest}"


def _stored_frames(header: Path, lines: list[str]) -> str:
    """The length that the first file's size gives."""
    name = lines[0].split()[0]
    if name == "~":  # the layout of a record's segments has no samples
        return "0"
    stored = [STORAGE.match(line.split()[1]) for line in lines if line.split()[0] == name]
    signals = [found.groupdict("") for found in stored if found]
    frame = sum(BYTES_PER_SAMPLE.get(s["format"], 0) * int(s["per_frame"] or 1) for s in signals)
    if not frame:
        raise limits.damaged("the header states no length, and its format doesn't show one")
    size = _existing(_beside(header, name)).stat().st_size - int(signals[0]["offset"] or 0)
    return str(max(int(size / frame + 1e-9), 1))

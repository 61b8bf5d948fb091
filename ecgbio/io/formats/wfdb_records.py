"""PhysioNet's WFDB records: a text header, with the samples in files beside it."""

import hashlib
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from datetime import datetime
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from ecgbio.channel_names import role_of, unit_named
from ecgbio.dsp import Floats
from ecgbio.errors import ReadError
from ecgbio.io import limits
from ecgbio.io.clocks import date_in
from ecgbio.io.reader import (
    BuiltInReader,
    Channel,
    Options,
    Signal,
    assemble,
    unit_ratio,
    with_details,
)
from ecgbio.recording import Recording

# A record's line, and then that of a segment or of a signal.
FIRST_LINES = re.compile(
    r"[\w./\\-]+(/\d+[ \t]+\d+.*\n[\w~-]+[ \t]+\d+|[ \t]+\d+.*\n(\S*\.[A-Za-z]\w*|[~*])[ \t]+"
    r"(0|8|16|24|32|61|80|160|212|310|311|508|516|524)([x:+]\d+)*(\s|$))"
)
NULL_FORMAT = "0"  # of a signal without samples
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
        with ExitStack() as stack:

            @cache
            def folder() -> Path:
                return Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="ecgbio-")))

            channels = _channels(path, folder)
            yield from assemble(with_details(channels, _date_of(_lines_of(path)[0])), options)


@dataclass(frozen=True)
class Segment:
    """A stretch of a record, with wfdb's ``name`` and ``header`` for it. A null one has neither."""

    frames: int
    name: str = ""
    header: Any = None


@limits.parsing("its header")
def _channels(path: Path, folder: Callable[[], Path]) -> list[Channel]:
    """``folder`` makes a place for plain copies of headers."""
    first, *lines = _lines_of(path)
    record, count, rate, length = _record_fields(first)
    limits.check_channels(count)
    if stated := SEGMENTS.search(record):
        listed = [(line.split()[0], int(line.split()[1])) for line in lines]
        if not listed or len(listed) != int(stated[1]):
            raise limits.damaged(f"the header lists {len(listed)} of {stated[1]} segments")
        if length > (held := sum(frames for _, frames in listed)):
            raise limits.damaged(f"its segments hold {held} of {length} samples")
        segments = [
            Segment(n) if name == "~" else _segment(_beside(path, name + ".hea"), folder, n)
            for name, n in listed
        ]
    else:
        segments = [_segment(path, folder)]
    # The first segment lists all the signals. If it is empty, the others may each hold only some.
    layout = next((segment for segment in segments if segment.header), segments[0])
    channels = []
    for place, label in enumerate(layout.header.sig_name if layout.header else []):
        places = [_place_in(s, place if layout.frames else label) for s in segments]
        found = zip(segments, places, strict=True)
        units = [s.header.units[i] or "" for s, i in found if i is not None] or [""]
        per_frame = layout.header.samps_per_frame[place] or 1
        load = partial(_load, segments, places, units, rate, per_frame)
        channels.append(Channel(label or "", load, role_of(label or "", units[0])))
    return channels


def _segment(path: Path, folder: Callable[[], Path], frames: int | None = None) -> Segment:
    import wfdb

    if _existing(path).stat().st_size > LONGEST_HEADER:
        raise limits.damaged("the header is absurdly long")
    first, *lines = _lines_of(path)
    if SEGMENTS.search(first.split()[0]):
        raise limits.damaged("a segment has segments of its own")
    if frames and all(line.split()[1] == NULL_FORMAT for line in lines):
        return Segment(frames)
    path = path if _is_plain(first, lines) else _plain_copy(path, folder())
    header = wfdb.rdheader(name := str(path.absolute().with_suffix("")))
    _check_files(header, path.parent)
    limits.check_promise(frames or 0, header.sig_len, "samples in a segment")
    return Segment(header.sig_len if frames is None else frames, name, header)


def _place_in(segment: Segment, signal: int | str) -> int | None:
    """The place in a segment of a signal that is given by its place or its label."""
    labels = segment.header.sig_name if segment.header and segment.frames else []
    if isinstance(signal, int):
        return signal if signal < len(labels) else None
    return labels.index(signal) if signal in labels else None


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
        size = _existing(folder / name).stat().st_size
        limits.check_bytes(size)
        offset = header.byte_offset[places[0]] or 0
        limits.check_promise(offset + int(frame * (header.sig_len or 1)), size)
        limits.check_promise(int(frame * max(header.skew[i] or 0 for i in places)), size)


def _load(
    segments: list[Segment], places: list[int | None], units: list[str], rate: float, per_frame: int
) -> Signal:
    import wfdb

    @limits.parsing("its samples, by what the header says,")
    def part(segment: Segment, place: int | None, start: int, stop: int) -> Floats:
        if place is None:
            return np.full((stop - start) * per_frame, np.nan)
        record = wfdb.rdrecord(segment.name, start, stop, channels=[place], smooth_frames=False)
        samples = np.asarray(record.e_p_signal[0])
        return samples * unit_ratio(record.units[0] or "", units[0]) if unit else samples

    def parts() -> Iterator[Floats]:
        for segment, place in zip(segments, places, strict=True):
            step = SAMPLES_AT_ONCE // (segment.header.n_sig if segment.header else 1)
            if place is not None and segment.header.fmt[place] == "8":
                step = segment.frames  # it holds differences, so it is only read from its start
            for start in range(0, segment.frames, step):
                yield part(segment, place, start, min(start + step, segment.frames))

    unit = unit_named(units[0]) if all(map(unit_named, units)) else None
    limits.check_length(sum(segment.frames for segment in segments) * per_frame, rate * per_frame)
    return Signal(parts(), rate * per_frame, unit)


# The wfdb library rejects some headers that public data sets have: with an extension or a folder
# in the record's name, a date in another form, or a length of 0 for "unstated". It gets a plain
# copy of those. Whatever a header says, its files are looked for only beside it.

LONGEST_HEADER = 1 << 22  # bytes
PLAIN_RECORD = re.compile(r"[\w-]+\s+\d+\s+[\d./()-]+\s+0*[1-9]\d*", re.ASCII)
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


def _record_fields(line: str) -> tuple[str, int, float, int]:
    """A record's name, number of signals, rate and length. A length of 0 means "unstated"."""
    record, count, *rest = line.replace(",", ".").split()
    rate, length = [*rest, "250"][0], [*rest[1:], "0"][0]
    if not (frequency := float(rate.partition("/")[0])) >= 0:  # a counter's rate may follow
        raise limits.damaged(f"it states a sampling rate of {rate}")
    return record, int(count), frequency, int(length)


def _is_plain(first: str, lines: list[str]) -> bool:
    signals = [[*line.split(), "", ""] for line in lines]
    return bool(PLAIN_RECORD.fullmatch(first)) and all(
        PLAIN_FILE.fullmatch(name) and scale == _plain_scale(scale)
        for name, _, scale, *_ in signals
    )


def _plain_copy(header: Path, folder: Path) -> Path:
    """Write a header again in ``folder``, without its date, and link its files there."""
    first, *lines = _lines_of(header)
    _, count, rate, length = _record_fields(first)
    name, length = _plain_name(header), length or _stored_frames(header, lines)
    plain = [f"{name} {count} {rate:f} {length}"]
    plain += [_plain_signal(header, line, folder) for line in lines]
    (copy := folder / f"{name}.hea").write_text("\n".join([*plain, ""]), encoding="utf-8")
    return copy


def _plain_name(path: Path) -> str:
    return hashlib.sha256(os.fsencode(path.name)).hexdigest()[:16]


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


def _plain_signal(header: Path, line: str, folder: Path) -> str:
    name, storage, scale, *rest = [*line.split(maxsplit=3), ""]
    if storage == NULL_FORMAT:  # the layout of a record's segments has no samples
        return f"~ {storage} {_plain_scale(scale)} {''.join(rest)}"
    samples = _existing(_beside(header, name))
    link = folder / f"{_plain_name(samples)}.dat"
    with suppress(OSError):  # Windows lets few users make links, and Wine only pretends to.
        link.symlink_to(samples.absolute())
    if not link.exists():
        shutil.copyfile(samples, link)
    return f"{link.name} {storage} {_plain_scale(scale)} {''.join(rest)}"


def _plain_scale(scale: str) -> str:
    """Write ``GAIN(BASELINE)/UNIT`` so that wfdb reads it as it is meant.

    wfdb drops what isn't ASCII, which makes volts of µV. And it takes 200 for a gain of 0, or for
    none, although both mean that the signal is uncalibrated. It misreads ``2E2`` and ``(0.0)``.
    """
    number, slash, unit = scale.partition("/")
    gain, bracket, baseline = number.lower().replace(",", ".").partition("(")
    baseline = re.sub(r"\.0*\)", ")", baseline)
    if not float(gain or 0):
        gain, slash, unit = "1", "/", unit if unit and not unit_named(unit) else "counts"
    return f"{gain}{bracket}{baseline}{slash}{unit_named(unit) or unit}"


def _stored_frames(header: Path, lines: list[str]) -> int:
    """The length that the first file's size gives."""
    name, storage, *_ = lines[0].split()
    if storage == NULL_FORMAT:
        return 0
    stored = [STORAGE.match(line.split()[1]) for line in lines if line.split()[0] == name]
    signals = [found.groupdict("") for found in stored if found]
    frame = sum(BYTES_PER_SAMPLE.get(s["format"], 0) * int(s["per_frame"] or 1) for s in signals)
    if not frame:
        raise limits.damaged("the header states no length, and its format doesn't show one")
    size = _existing(_beside(header, name)).stat().st_size - int(signals[0]["offset"] or 0)
    return max(int(size / frame + 1e-9), 1)

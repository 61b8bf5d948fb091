"""The exports of single devices: Apple Watch, Withings, Polar, BITalino and Kardia."""

import json
import re
import struct
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgbio.channel_names import Role, role_of, unit_named
from ecgbio.dsp import Floats
from ecgbio.errors import ReadError
from ecgbio.io import limits
from ecgbio.io.clocks import SHORTEST_COUNTER, date_in, open_gaps
from ecgbio.io.formats.tables import TextReader, channels_of, plain_tables
from ecgbio.io.reader import (
    BuiltInReader,
    Channel,
    Options,
    Signal,
    find_named,
    warn,
    with_details,
)
from ecgbio.io.text import cells
from ecgbio.io.text.cells import Text, decode
from ecgbio.io.text.table import Table

# The Apple Watch writes lines of key and value, then one sample a line, in the keys' column.
# The keys may be in any language, so only the values are used. A region with decimal commas doesn't
# quote them, so a sample's decimals stand in the values' column. A spreadsheet may have moved the
# two columns, or added others.

WATCH = re.compile(r"(?i)\bwatch\d+[,;.\t|] ?\d+")
LEAD_I = re.compile(r"(?m)[^\W\d] I *([,;\t|]|$)")
# A number and a word, "511.68 hertz", which its comma may have cut in two: "511", "68 hertz".
RATE = re.compile(r"(\d{3})(?:[.,](\d+))? ?[^\d\s,;]+")
DECIMALS_OF_RATE = re.compile(r"(\d+) ?[^\d\s,;]+")
MOST_COLUMNS = 32
LONGEST_HEADER = 40  # lines; it has about 13


class AppleWatchReader(TextReader):
    """One ECG of the Health app's export."""

    def recognises(self, head: bytes) -> bool:
        text = decode(head).replace('"', "")
        return bool(WATCH.search(text) or (LEAD_I.search(text) and "hertz" in text.lower()))

    def channels_in(self, text: Text, options: Options) -> list[Channel]:
        lines = text.head[:LONGEST_HEADER]
        separator = max(",;\t|", key=lambda mark: sum(mark in line for line in lines[:8]))
        rows = [_watch_cells(line, separator) for line in lines]
        end, values, unit = _find_unit(rows)
        header = rows[: end + 1]
        keys = _column_of_keys(header, values)
        some = [_watch_cells(line, separator) for line in text.head[end + 1 :]]
        beside = [row for row in some if max(keys, values) < len(row) and row[values].isdecimal()]
        cut = 2 * sum(not re.search(r"[.,]", row[keys]) for row in beside) > sum(map(any, some))
        below = replace(text, span=range(end + 1, text.span.stop))
        if cells.rises([row[keys] for row in some if len(row) > max(keys, 1)]):
            table = Table(below)  # somebody has put a time before each sample
        else:
            sample = partial(_watch_sample, separator, keys, values, cut)
            table = Table(below.rewritten(sample), names=["I"])
        channels = channels_of(table, options, unit, _watch_rate(header, values))
        # Nothing else of the header is kept. A date of birth has no time of day, so isn't taken.
        return with_details(channels, date_in("\n".join(lines[: end + 1])))


def _watch_cells(line: str, separator: str) -> list[str]:
    return [cell.strip(cells.PADDING) for cell in cells.split(line, separator)[:MOST_COLUMNS]]


def _find_unit(rows: list[list[str]]) -> tuple[int, int, str]:
    """The header's last row, which gives the unit; the column of the values; and that unit."""
    for place, row in reversed(list(enumerate(rows))):
        for column, cell in enumerate(row):
            if unit := unit_named(cell):
                return place, column, unit
    with_words = [i for i, row in enumerate(rows) if row and re.match(r"[^\W\d]{2}", row[0])]
    return max(with_words, default=-1), 1, "uV"


def _column_of_keys(header: list[list[str]], values: int) -> int:
    """The other column with the most different words."""

    def different_words(column: int) -> int:
        entries = {row[column] for row in header if column < len(row)}
        return sum(bool(entry) and not re.search(r"\d", entry) for entry in entries)

    others = [c for c in range(max([2, *map(len, header)])) if c != values]
    return max(others, key=different_words)


def _watch_rate(header: list[list[str]], values: int) -> float | None:
    for row in reversed(header):
        decimals = next(filter(None, map(DECIMALS_OF_RATE.fullmatch, row)), None)
        for cell in [*row[values : values + 1], *row]:
            if found := RATE.fullmatch(cell):
                return float(f"{found[1]}.{found[2] or 0}")
            if decimals and re.fullmatch(r"\d{3}", cell):
                return float(f"{cell}.{decimals[1]}")
    return None


def _watch_sample(separator: str, keys: int, values: int, cut: bool, line: str) -> list[str]:
    """A row's number, with a decimal point. ``cut`` says that decimals stand among the values."""
    if cells.is_comment(line):
        return [line]
    row = _watch_cells(line, separator)
    number = row[0] if len(row) == 1 else "".join(row[keys : keys + 1])
    rest = "".join(row[values : values + 1]) if len(row) > 1 and number else ""
    if cut:  # so a point can only group thousands: 1.023,456
        number = number.replace(".", "") + (f".{rest}" if rest.isdecimal() else "")
    elif re.fullmatch(r"[-+]?\d\d?,\d{3}\.\d+", grouped := f"{number},{rest}"):
        number = grouped
    if number.rfind(",") > number.rfind("."):
        return [number.replace(".", "").replace(",", ".").replace(" ", "")]
    return [number.replace(",", "").replace(" ", "")]


# Withings' watches and cuffs.

MOST_MILLIVOLTS = 50  # far above any ECG, so a larger number is in µV


class WithingsReader(TextReader):
    """Withings' signal.csv: one recording a row, with its samples in one field."""

    KEYS = frozenset({"frequency", "signal", "wearposition"})

    def recognises(self, head: bytes) -> bool:
        return cells.header_with(self.KEYS, decode(head).split("\n")) is not None

    def channels_in(self, text: Text, options: Options) -> list[Channel]:
        lines = chain.from_iterable(text.batches())
        header = cells.header_with(self.KEYS, lines)
        if header is None:
            raise limits.damaged("the header is incomplete")
        separator, names = header
        channels = []
        for line in lines:
            row = dict(zip(names, cells.split(line, separator), strict=False))
            if cells.is_comment(line) or cells.is_blank(row.get("signal", "")):
                continue
            if line.count('"') % 2:
                raise limits.damaged("a recording's samples are cut short")
            label, load = row.get("date", "").strip(), partial(self._load, row)
            channels.append(Channel(label, load, Role.UNKNOWN, is_recording=True))
        return channels

    @staticmethod
    def _load(row: dict[str, str]) -> Signal:
        texts = re.split("[,;]", row["signal"].strip(cells.PADDING + "[]"))
        try:
            samples, fs = cells.numbers(texts, "."), cells.number(row["frequency"])
        except cells.CellError as error:
            raise limits.damaged(f"{error} is not a number") from None
        # The export's notes give µV for a watch and mV for a cuff; whole numbers can only be µV.
        unit = "uV" if _are_whole(samples) or np.nanmax(np.abs(samples)) > MOST_MILLIVOLTS else "mV"
        return Signal(samples, fs, unit, date_in(row.get("date", "")))


def _are_whole(samples: Floats) -> bool:
    return not (samples % 1 > 0).any()


class PolarReader(TextReader):
    """The Polar H10 logger that writes ``time,ecg,hr,rr``, and doesn't say that ecg is in mV."""

    def recognises(self, head: bytes) -> bool:
        lines = decode(head).split("\n")
        return any(cells.header_with({"time", "ecg", pulse}, lines) for pulse in ("hr", "rr"))

    def channels_in(self, text: Text, options: Options) -> list[Channel]:
        part = plain_tables(text)[0]
        table = Table(part.text, part.names)
        [(column, _)] = find_named(["ecg"], table.names)
        # Whole numbers can't be millivolts, so another program must have written them.
        whole = _are_whole(table.sample(column))
        channels = channels_of(table, options, unit=None if whole or options.unit else "mV")
        return with_details(channels, placement="chest")


# OpenSignals, the program of BITalino and the other PLUX boards: its text, and its HDF5.

Device = dict[str, Any]  # what the file says of one board, by its keys in lower case
# Gives the counts of the port at a place, and the rows' sequence numbers.
LoadPort = Callable[[int], Sequence[Floats]]

BITALINO_MV = 3.3 / 1.1  # the span of its ECG sensor: 3.3 V over a gain of 1,100
MOST_GAPS = 0.05  # per row; with more, the first column is no counter


class OpenSignalsReader(TextReader):
    """OpenSignals text, from a BITalino or another PLUX board."""

    def recognises(self, head: bytes) -> bool:
        return "opensignals text file format" in decode(head)[:1000].lower()

    def channels_in(self, text: Text, options: Options) -> list[Channel]:
        table = Table(text, names=[])

        def load(counter: int, first_port: int, place: int) -> list[Floats]:
            return table.load([first_port + place, counter], timed=True)

        channels, first = [], table.columns[0]
        for device in _devices(table.preamble):
            end = first + len(device["column"])  # the analogue ports come last
            channels += _ports(device, partial(load, first, end - len(device["label"])), options)
            first = end
        if first > len(table.names) + table.columns[0]:
            raise limits.damaged("the rows have fewer columns than the header lists")
        return channels


def channels_of_hdf5(arrays: Mapping[str, NDArray[Any]], options: Options) -> list[Channel]:
    """The ports of each board, from datasets by path and attributes by ``path@name``; or none."""

    def load(board: str, ports: list[str], place: int) -> list[Floats]:
        counts = arrays[ports[place]].ravel().astype(np.float64)
        sequence = arrays.get(f"{board}/raw/nSeq", np.empty(0)).ravel().astype(np.float64)
        return [counts, sequence if len(sequence) == len(counts) else sequence[:0]]

    channels = []
    for board in [key.partition("@")[0] for key in arrays if key.endswith("@sampling rate")]:
        ports = [
            key for key in arrays if key.startswith(f"{board}/raw/channel_") and "@" not in key
        ]
        ports.sort(key=lambda key: (len(key), key))
        own = {key: arrays[key] for key in arrays if key.startswith(f"{board}@")}
        device = {key.partition("@")[2].lower(): value.tolist() for key, value in own.items()}
        device["label"] = [str(arrays.get(f"{p}@label", p.rpartition("/")[2])) for p in ports]
        device["sensor"] = [str(arrays.get(f"{port}@sensor", "RAW")) for port in ports]
        channels += _ports(device, partial(load, board, ports), options)
    return channels


@limits.parsing("its line of JSON")
def _devices(preamble: list[str]) -> list[Device]:
    for line in preamble:
        if "{" in line:
            text = line[line.index("{") : line.rfind("}") + 1]
            if '""column""' in text.lower():  # a spreadsheet quoted it
                text = text.replace('""', '"')
            devices = [
                {key.lower(): value for key, value in device.items()}
                for device in json.loads(text).values()
            ]
            if not all(device.keys() >= {"column", "label"} for device in devices):
                raise limits.damaged("its line of JSON lists no columns")
            return sorted(devices, key=lambda device: device.get("position", 0))
    raise limits.damaged("the OpenSignals header lacks its line of JSON")


@limits.parsing("its list of sensors")
def _ports(device: Device, load: LoadPort, options: Options) -> list[Channel]:
    ports = device["label"]
    sensors = device.get("sensor") or ["RAW"] * len(ports)
    # A BITalino's labels are often left as they were, so its lone sensor is taken whatever it says.
    lone = len(ports) == 1 and _is_bitalino(device)
    channels = []
    for place, (port, sensor) in enumerate(zip(ports, sensors, strict=True)):
        role = role_of(sensor) if role_of(sensor) != Role.UNKNOWN else role_of(port)
        doubt = lone and role > Role.UNKNOWN and options.kind != "eeg"
        signal = partial(_load_port, device, load, place, options, sensor if doubt else None)
        channels.append(Channel(f"{port} {sensor}", signal, Role.UNKNOWN if doubt else role))
    return channels


@limits.parsing("its rate or resolution")
def _load_port(
    device: Device, load: LoadPort, place: int, options: Options, doubtful: str | None
) -> Signal:
    if doubtful and not options.channels:
        warn(f"the only sensor is labelled {doubtful[:20]!r}, and is read as the ECG all the same")
    samples, sequence = load(place)
    unit = None
    if device.get("convertedvalues") == 1:
        unit = "mV"
    elif _is_bitalino(device) and not options.gain:
        # Some versions list the bits of every column, others only those of the ports.
        bits = np.atleast_1d(device["resolution"])[place - len(device["label"])]
        samples, unit = (samples / 2.0**bits - 0.5) * BITALINO_MV, "mV"
    # The sequence number starts again at a power of two, and shows lost rows.
    period = 2 ** np.ceil(np.log2(np.nanmax(sequence, initial=SHORTEST_COUNTER - 1) + 1))
    lost = np.nan_to_num((np.diff(sequence) - 1) % period)
    gaps = np.flatnonzero(lost)
    if len(gaps) < MOST_GAPS * len(samples) and lost.sum() < len(samples):
        samples = open_gaps(samples, gaps + 1, lost[gaps])
    taken = date_in(f"{device.get('date')} {device.get('time')}")
    return Signal(samples, float(device["sampling rate"]), unit, taken)


def _is_bitalino(device: Device) -> bool:
    return str(device.get("device")).lower().startswith("bitalino")


# AliveCor's .atc files hold a version, then blocks of id, length, data and checksum.

ATC_MAGIC = b"ALIVE\0\0\0"
ATC_VERSIONS = (2, 3, 4)
ATC_LEADS = {b"ecg ": "I", b"ecg2": "II", b"ecg3": "III"}
ATC_LEADS |= {b"ecg4": "aVR", b"ecg5": "aVL", b"ecg6": "aVF"}
INT16 = 1
DATE_BYTES = 32  # the info block starts with the date, as ISO text
MOST_BLOCKS = 1000


class KardiaReader(BuiltInReader):
    """Kardia .atc, versions 2 to 4, with one lead or six."""

    def recognises(self, head: bytes) -> bool:
        return head.startswith(ATC_MAGIC)

    def channels(self, path: Path, options: Options) -> list[Channel]:
        blocks = dict(_atc_blocks(path))
        if len(blocks.get(b"fmt ", b"")) < 5:
            raise limits.damaged("it has no format block")
        sample_format, fs, nanovolts = struct.unpack_from("<BHH", blocks[b"fmt "])
        if sample_format != INT16:
            raise ReadError(f"unknown .atc sample format {sample_format}; export it as EDF")
        if not nanovolts:
            raise limits.damaged("it states 0 nV per count")

        taken = date_in(blocks.get(b"info", b"").decode("latin-1"))

        def load(data: bytes) -> Signal:
            limits.check_length(len(data) // 2, fs)
            return Signal(np.frombuffer(data, "<i2") * float(nanovolts), fs, "nV", taken)

        return [Channel(ATC_LEADS[k], partial(load, blocks[k])) for k in ATC_LEADS if k in blocks]


def _atc_blocks(path: Path) -> Iterator[tuple[bytes, bytes]]:
    """Give the format, the leads and the date. The rest, which names the person, isn't read."""
    size = path.stat().st_size
    limits.check_promise(len(ATC_MAGIC) + 4, size)
    with path.open("rb") as file:
        (version,) = struct.unpack("<8xI", file.read(12))
        if version not in ATC_VERSIONS:
            raise ReadError(f"unknown .atc version {version}: 2 to 4 are read; export it as EDF")
        for _ in range(MOST_BLOCKS):
            start = file.read(8)
            if not start.strip(b"\0"):
                return
            key, length = start[:4], int.from_bytes(start[4:], "little")
            limits.check_promise(file.tell() + length + 4, size)
            if key != b"fmt " and key not in ATC_LEADS:
                date = file.read(min(length, DATE_BYTES) if key == b"info" else 0)
                file.seek(length - len(date) + 4, 1)
                yield key, date
                continue
            data = file.read(length)
            if int.from_bytes(file.read(4), "little") not in _checksums(start + data):
                raise limits.damaged(f"the checksum of its {key.decode().strip()} block is wrong")
            yield key, data
    raise limits.damaged(f"it has over {MOST_BLOCKS} blocks")


def _checksums(block: bytes) -> set[int]:
    """Real files sum the bytes, unsigned or signed, although the specification says CRC32."""
    sums = (int(np.frombuffer(block, kind).sum(dtype=np.int64)) for kind in (np.uint8, np.int8))
    return {zlib.crc32(block), *(total % (1 << 32) for total in sums)}

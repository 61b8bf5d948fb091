"""From the named arrays of a MATLAB, NumPy or HDF5 file to its channels.

An array is a signal, a time vector, or a fact about the signals beside it: their rate, their
labels or their units. A name is a path, such as ``session.ecg.data``, and a fact holds for all
that lies beside or below it.
"""

import math
import re
import tokenize
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from ecgbio.channel_names import Role, role_of, seconds_in, unit_in, unit_named
from ecgbio.dsp import Floats
from ecgbio.errors import ReadError
from ecgbio.io import limits
from ecgbio.io.clocks import Clock, as_clock, by_best_clock
from ecgbio.io.reader import BuiltInReader, Channel, Options, Signal, refuse_clock

Arrays = Mapping[str, NDArray[Any]]

RATE = re.compile(
    r"(?i)(ecg_?)?(fs|sfreq|srate|sr|sampl(e|ing)[ _]?(rate|freq(uency)?))(_?(hz|ecg))?"
)
INTERVAL = re.compile(r"(?i)isi|dt|interval|sampl(e|ing)_?(interval|period)")
INTERVAL_UNIT = re.compile(r"(?i)(isi|dt|interval)_?units?")
LABELS = re.compile(
    r"(?i)(ch(an(nel)?)?|lead|sig(nal)?)_?(names?|labels?)|labels?|titles|leads|channels"
)
UNITS = re.compile(r"(?i)(y|data|sig(nal)?|physical)?_?units?(_?names?)?|phys(ical)?_?dim\w*")
OWN_UNIT = re.compile(r"(?i).+units?|units?.+")  # of one array: ecg_unit
NAME = re.compile(r"(?i)name")  # a label only in the description of a channel
OWN_RATE = re.compile(r"(?i).+(fs|rate)|fs.+")  # of one array: ppg_fs
FACTS = (RATE, OWN_RATE, INTERVAL, INTERVAL_UNIT, LABELS, UNITS, OWN_UNIT, NAME)
# Where a name's last part starts: in a struct, in a group, or as an attribute.
LAST_PART = re.compile(r"(?<=[./@])(?=[^./@]*$)")
CELL = re.compile(r"\{\d+\}$")
INVALID_COUNT = -32_768  # how PhysioNet marks a missing sample in `val`
FIRST_VALUES = 1000  # show whether an array counts time
SHORT = 0.02  # of the longest array: such a one holds beats or settings, not samples


@dataclass(frozen=True)
class Row:
    """One channel's worth of an array, not yet copied."""

    name: str  # the array's
    label: str
    values: NDArray[Any]
    unit: str


def channels_of_arrays(arrays: Arrays, options: Options) -> list[Channel]:
    """One channel for each row of each array of numbers."""
    facts = _facts(arrays)
    rows: list[Row] = []
    for name, values in arrays.items():
        rows += _rows(name, values, facts, alone=len(arrays) == 1)
        limits.check_channels(len(rows))
    if not rows:
        raise ReadError(
            "no signal: it holds no array of real numbers (a table, an object or a pickle isn't "
            "read); save the ECG as a plain array"
        )
    clocks = [clock for place in range(len(rows)) if (clock := _as_clock(rows, place))]
    longest = max(len(row.values) for row in rows)
    found = []
    for place, row in enumerate(rows):
        if any(clock.place == place for clock in clocks):
            found.append(Channel(row.label, partial(refuse_clock, f"channel {place}"), Role.TIME))
            continue
        own = [clock for clock in clocks if len(rows[clock.place].values) == len(row.values)]
        load = partial(_load, row, rows, own, _rate(row.name, facts), options.fs)
        short = len(row.values) < SHORT * longest
        found.append(Channel(row.label, load, Role.STATUS if short else _role(row)))
    return found


def as_rows(values: NDArray[Any]) -> NDArray[Any]:
    """One channel a row: time is the longer axis."""
    values = np.atleast_2d(values.squeeze())
    if values.ndim > 2:
        raise ReadError(f"the array has shape {values.shape}; save it as (n,) or (n, channels)")
    limits.check_channels(min(values.shape))
    limits.check_length(max(values.shape))
    return values.T if values.shape[0] > values.shape[1] else values


def _facts(arrays: Arrays) -> dict[str, list[Any]]:
    """Texts and single numbers by name, with a list of cells as one."""
    facts: dict[str, list[Any]] = {}
    for name, values in arrays.items():
        last = _split_name(CELL.sub("", name))[1]
        if len(facts) > limits.MOST_CHANNELS or not any(form.fullmatch(last) for form in FACTS):
            continue
        if values.dtype.kind in "US" and values.size <= limits.MOST_CHANNELS:
            texts = [t.decode("latin-1") if isinstance(t, bytes) else t for t in values.ravel()]
            facts.setdefault(CELL.sub("", name), []).extend(text.strip(" \0") for text in texts)
        elif values.dtype.kind in "iuf" and values.size:
            small = values.size <= limits.MOST_CHANNELS
            if values.size == 1 or (small and RATE.fullmatch(last) and not np.ptp(values)):
                facts[name] = [float(values.flat[0])]
    return _lifted(facts, arrays) | facts


def _lifted(facts: dict[str, list[Any]], arrays: Arrays) -> dict[str, list[Any]]:
    """The facts in structs without samples, which describe the arrays beside those structs.

    So ``header.fs`` counts as ``fs``, and ``channels{1}.unit`` and ``channels{2}.unit`` as a list.
    """
    signals = [name for name, values in arrays.items() if values.size > limits.MOST_CHANNELS]
    lifted: dict[str, list[Any]] = {}
    for key, values in facts.items():
        place, last = _split_name(key)
        parent, struct = _split_name(CELL.sub("", place[:-1]))
        has_samples = any(_holds_for(place, signal) for signal in signals)
        if struct and role_of(struct) != Role.OTHER and not has_samples:
            is_label = NAME.fullmatch(last) and re.match("(?i)ch|lead|sig", struct)
            lifted.setdefault(parent + ("labels" if is_label else last), []).extend(values)
    # Texts may differ by channel. Numbers that differ can't be matched to the arrays.
    return {k: v for k, v in lifted.items() if len(set(v)) == 1 or float not in map(type, v)}


def _fact(name: str, form: re.Pattern[str], facts: dict[str, list[Any]], kind: type) -> list[Any]:
    """The fact of this kind that lies nearest to an array; its own attribute is nearest of all."""
    fitting = [
        key
        for key, values in facts.items()
        if values and isinstance(values[0], kind)
        if form.fullmatch(_split_name(key)[1]) and _holds_for(_split_name(key)[0], name)
    ]
    return facts[max(fitting, key=lambda key: len(_split_name(key)[0]))] if fitting else []


def _own(name: str, fact: str) -> re.Pattern[str]:
    """The names of a fact about this array alone, such as ``ecg_fs`` and ``fs_ecg``."""
    last = re.escape(_split_name(name)[1])
    return re.compile(rf"(?i){last}_?({fact})|({fact})_?{last}")


def _holds_for(place: str, name: str) -> bool:
    return place in ("", "@") or bool(re.match(re.escape(place[:-1]) + r"($|[./{])", name))


def _split_name(name: str) -> tuple[str, str]:
    *place, last = LAST_PART.split(name)
    return "".join(place), last


def _rows(name: str, values: NDArray[Any], facts: dict[str, list[Any]], alone: bool) -> list[Row]:
    if values.dtype.kind not in "iuf" or values.size < 2 or "@" in name or name in facts:
        return []
    if not alone and values.squeeze().ndim > 2:
        return []
    rows = as_rows(values)
    labels = _fact(name, LABELS, facts, str)
    units = _fact(name, _own(name, "units?"), facts, str) or _fact(name, UNITS, facts, str)
    names_itself = len(rows) == 1 and role_of(_split_name(name)[1]) != Role.UNKNOWN
    if len(labels) != len(rows) or names_itself:
        labels = [name] * len(rows)
    if len(units) != len(rows):
        units = [units[0] if len(set(units)) == 1 else ""] * len(rows)
    return [Row(name, *entry) for entry in zip(labels, rows, units, strict=True)]


def _as_clock(rows: list[Row], place: int) -> Clock | None:
    row = rows[place]
    values = np.array(row.values[:FIRST_VALUES], np.float64)
    alone = sum(len(other.values) == len(row.values) for other in rows) == 1
    # The order of arrays means nothing, so any that rises all along may be the time.
    name = _split_name(row.label)[1]
    shared = sum(other.label == row.label for other in rows) > 1  # "ecg" as (time, samples)
    return as_clock(place, "" if shared else name, values, first=True, alone=alone)


def _role(row: Row) -> Role:
    """By the last part of the label that says anything: ``subject.ecg.data`` is an ECG."""
    *places, last = re.split(r"[./]", row.label) if row.label == row.name else [row.label]
    roles = [role_of(last, row.unit), *(r for r in map(role_of, places[::-1]) if r != Role.STATUS)]
    return next((role for role in roles if role != Role.UNKNOWN), Role.UNKNOWN)


def _rate(name: str, facts: dict[str, list[Any]]) -> float | None:
    if rates := _fact(name, _own(name, "fs|rate"), facts, float) or _fact(name, RATE, facts, float):
        return float(rates[0])
    intervals, units = _fact(name, INTERVAL, facts, float), _fact(name, INTERVAL_UNIT, facts, str)
    seconds = seconds_in(units[0]) if units else None  # without its unit, it would be a guess
    return 1 / (intervals[0] * seconds) if intervals and intervals[0] > 0 and seconds else None


def _load(
    row: Row, rows: list[Row], clocks: list[Clock], stated: float | None, given: float | None
) -> Signal:
    samples = np.array(row.values, np.float64)
    if row.name == "val":
        samples[row.values == INVALID_COUNT] = np.nan

    def with_times(clock: Clock) -> list[Floats]:
        return [samples, np.array(rows[clock.place].values, np.float64)]

    samples, fs = by_best_clock(clocks, with_times, stated, given) or (samples, stated)
    return Signal(samples, fs, unit_named(row.unit) or unit_in(row.label))


# NumPy's .npy, and the arrays of an .npz. A pickle is never opened.


class NumpyReader(BuiltInReader):
    """One array of shape (n,), (n, channels) or (channels, n), or one with named fields."""

    def recognises(self, head: bytes) -> bool:
        return head.startswith(b"\x93NUMPY")

    def channels(self, path: Path, options: Options) -> list[Channel]:
        with path.open("rb") as file:
            count, dtype = _header(file)
            if dtype.hasobject or dtype.kind not in "iufV":
                raise ReadError(
                    f"the array holds {dtype}, not real numbers (and a pickle is never read); "
                    "save it with numpy.save(path, samples.astype(float))"
                )
            limits.check_promise(file.tell() + count * dtype.itemsize, path.stat().st_size)
            limits.check_length(count if options.uploaded else 0)
        # Windows can't delete a mapped file, and an error's traceback would keep it mapped.
        mapped = not options.uploaded and path.stat().st_size > limits.ALWAYS_UNPACKED
        array = np.load(path, mmap_mode="r" if mapped else None, allow_pickle=False)
        return channels_of_arrays(_by_field("", array), options)


@limits.parsing("an array")
def arrays_in_npz(
    members: Iterable[tuple[str, IO[bytes]]], most_bytes: int
) -> dict[str, NDArray[Any]]:
    """The arrays of an .npz by name, but for those that are pickled."""
    arrays: dict[str, NDArray[Any]] = {}
    size = 0
    for name, file in members:
        with file:
            count, dtype = _header(file)
            if not dtype.hasobject:
                size += count * max(dtype.itemsize, limits.SAMPLE_BYTES)
                limits.check_unpacked(size, most_bytes)
                file.seek(0)
                arrays |= _by_field(name, npy.read_array(file, allow_pickle=False))
    return arrays


@limits.parsing("an array's header")
def _header(file: IO[bytes]) -> tuple[int, np.dtype[Any]]:
    """The number of an array's values, and their type."""
    first = npy.read_magic(file) == (1, 0)
    try:
        shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
    except (SyntaxError, tokenize.TokenError):
        raise limits.damaged("an array's header can't be made out") from None
    return abs(math.prod(shape)), dtype


def _by_field(name: str, array: NDArray[Any]) -> dict[str, NDArray[Any]]:
    fields = array.dtype.names or ()
    return {f"{name}.{field}".lstrip("."): array[field] for field in fields} or {name: array}

"""Turns lines of text, from a board or a pipe, into blocks of ECG as they arrive.

1. Skip boot messages, and hold lines of numbers until enough with the same labels have come.
2. Find the ECG's column in them, and the clock's if there is one.
3. From then on, give each arrival's samples at once, with NaN while a lead is off.
"""

import codecs
import math
import re
import time
import warnings
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ecgbio.channel_names import (
    LEAD_OFF,
    Role,
    names_another_sensor,
    plausible_rate,
    role_of,
    unit_in,
    unit_named,
)
from ecgbio.errors import EcgbioWarning, ReadError
from ecgbio.recording import Floats, Recording, Unusable
from ecgbio.sensors.base import Block

FIRST_LINES = 200  # enough for a clock in whole milliseconds to give the rate within 0.3%
FEWEST_LINES = 10  # are enough if the text ends before FIRST_LINES
HEADER_LINES = 5
LONGEST_BOOT = 8.0  # seconds of text without samples
RATE_TOLERANCE = 0.05  # a beat that is stretched by more begins to look like somebody else's
FROM_A_FILE = 10  # times real time; faster lines come from a file, so their pace isn't checked
LONGEST_BLOCK = 0.5  # seconds
NO_CONTACT = Unusable("no contact: the board says that a lead is off; touch every electrode")


def read_lines(
    chunks: Iterable[bytes],
    fs: float | None,
    channel: str | None,
    source: str,
    advice: str,
    clock: Callable[[], float] = time.monotonic,
) -> Iterator[Block | None]:
    """Give the ECG in ``chunks``, and None for a chunk that adds nothing.

    ``advice`` is what to tell the user if the ``source`` sends no numbers.
    """
    splitter, preamble = LineSplitter(), _Preamble(source, advice)
    sampler: _Sampler | None = None
    for chunk in chunks:
        lines, now = [*filter(None, map(tidy, splitter.feed(chunk)))], clock()
        if sampler is None and chunk:
            lines = preamble.hold(lines, now)
            if preamble.is_complete:
                sampler = _Sampler(preamble, fs, channel)
            else:
                yield preamble.status(splitter.unfinished, now)
        yield from sampler.feed(lines, now) if sampler and chunk else [None]
    # An unfinished last line is dropped, since it may be the first digits of a sample.
    if sampler is None and len(preamble.rows) >= FEWEST_LINES:
        yield from _Sampler(preamble, fs, channel).feed([], clock())
    elif sampler is None and not preamble.lead_was_off:
        raise preamble.no_samples(splitter.unfinished)


class _Preamble:
    """Holds the first lines, until they show which labels the lines of samples have."""

    def __init__(self, source: str, advice: str) -> None:
        self.rows: list[Row] = []
        self.texts: deque[str] = deque(maxlen=HEADER_LINES)  # the last lines without numbers
        self.lead_was_off = self.is_complete = False
        self.labels: tuple[str, ...] = ()  # the labels of the commonest lines
        self._source, self._advice = source, advice
        self._counts: Counter[tuple[str, ...]] = Counter()
        self._lead_is_off = False
        self._began = self._reported = -math.inf

    def hold(self, lines: list[str], now: float) -> list[str]:
        """Take lines until there are enough, and give the rest."""
        self._began = now if self._began == -math.inf else self._began
        for number, line in enumerate(lines, 1):
            if LEAD_OFF.fullmatch(line):
                self.rows, self._counts, self._began = [], Counter(), now
                self.lead_was_off = self._lead_is_off = True
            elif (row := parse(line)) is None:
                # Numbers between boot messages are no samples, but a message among samples is fine.
                if len(self.rows) < FEWEST_LINES:
                    self.rows, self._counts = [], Counter()
                    self.texts.append(line)
            else:
                self.rows.append(row)
                self._counts[row.labels] += 1
                [(self.labels, count)] = self._counts.most_common(1)
                if count == FIRST_LINES:
                    self.is_complete = True
                    return lines[number:]
        return []

    def status(self, unfinished: str, now: float) -> Unusable | None:
        """Say once a second that a lead is off, and give up on a source without samples."""
        if now - self._began > LONGEST_BOOT:
            raise self.no_samples(unfinished)
        lead_is_off, self._lead_is_off = self._lead_is_off, False
        if not lead_is_off or now - self._reported < 1:
            return None
        self._reported = now
        return NO_CONTACT

    def no_samples(self, unfinished: str) -> ReadError:
        if self.rows:
            return ReadError(
                f"{self._source} sent only {len(self.rows)} lines of numbers: "
                "print at least 100 samples a second, one a line"
            )
        shown = ascii((self.texts[-1] if self.texts else unfinished)[:40])
        got = "nothing" if shown == "''" else f"no samples, but text such as {shown}"
        return ReadError(f"{self._source} sent {got}: print one number a line; {self._advice}")


class _Sampler:
    """Turns the lines after the preamble into samples at an even rate."""

    def __init__(self, preamble: _Preamble, fs: float | None, channel: str | None) -> None:
        self._labels = preamble.labels
        self._held = [row.values for row in preamble.rows if row.labels == self._labels]
        labels = with_headers(self._labels, preamble.texts)
        self._columns = find_columns(np.array(self._held), labels, channel)
        clock = self._columns.clock
        self._grid = EvenGrid(clock) if clock else None
        self._meter = None if clock else RateMeter()
        self._last_arrival = math.inf
        if clock and fs and not math.isclose(clock.fs, fs, rel_tol=RATE_TOLERANCE):
            _warn(f"the lines' clock gives {clock.fs:.0f} Hz, not {fs:g}: it wins over --fs")
        if (rate := clock.fs if clock else fs) is None:
            raise ReadError(
                "the lines carry no clock: give their rate in Hz with --fs, "
                "or print the time before each sample, as in millis,count"
            )
        self._fs = rate

    def feed(self, lines: list[str], now: float) -> Iterator[Recording | None]:
        rows, self._held, leads_off = self._held, [], 0
        missing = (math.nan,) * len(self._labels)
        for line in lines:
            if LEAD_OFF.fullmatch(line):
                rows.append(missing)
                leads_off += 1
            elif (row := parse(line)) and row.labels == self._labels:
                rows.append(row.values)
        if not rows:
            yield None
            return
        if leads_off == len(rows):
            # A sketch may print its ! far more slowly than its samples.
            waited = min(max(now - self._last_arrival, 0), LONGEST_BOOT)
            rows = [missing] * max(leads_off, round(waited * self._fs))
        self._last_arrival = now
        self._check_pace(len(rows), leads_off, now)
        samples, size = self._samples(np.array(rows)), math.ceil(LONGEST_BLOCK * self._fs)
        for start in range(0, len(samples), size):
            yield Recording(samples[start : start + size], self._fs, unit=self._columns.unit)

    def _samples(self, table: Floats) -> Floats:
        values, clock = table[:, self._columns.ecg], self._columns.clock
        return self._grid.place(table[:, clock.column], values) if self._grid and clock else values

    def _check_pace(self, lines: int, leads_off: int, now: float) -> None:
        if self._meter and leads_off:
            self._meter = RateMeter()
        elif self._meter and (rate := self._meter.count(lines, now)):
            self._meter = None
            is_live = rate < FROM_A_FILE * self._fs
            if is_live and not math.isclose(rate, self._fs, rel_tol=RATE_TOLERANCE):
                _warn(
                    f"about {max(round(rate), 1)} lines come a second, not the {self._fs:g} "
                    "of --fs: give the true rate, or print the time before each sample, "
                    "as in millis,count"
                )


def _warn(message: str) -> None:
    warnings.warn(message, EcgbioWarning, stacklevel=3)


# From bytes to lines, and from a line to its numbers.

LONGEST_LINE = 400  # characters; of a longer one only the start is kept, to show it
# One value, as in 512, ECG:512, >ecg=0.5, "0.004 s", or ! for a lead that is off.
CELL = re.compile(
    r"""
    (?: >? (?P<label> [^\W\d][\w+-]* (?:\ ?[(\[]\w+[)\]])? ) \ ?[:=]\ * )?
    (?P<value> [-+]? (?:\d+\.?\d*|\.\d+) (?:e[-+]?\d+)? | nan | -?inf(?:inity)? | ! )
    (?: \ ? (?P<unit> [muµμn]?[vs] ) )?
    (?: \s*[,;\s][,;\s]* | $ )
    """,
    re.IGNORECASE | re.VERBOSE,
)
TRAILING_WORD = re.compile(r"(?i)(?<=\d)[,;\t] ?(?!nan$|inf)[a-z][a-z _-]*$")  # 1004,512,ok
# A heading has no number, so that a boot message such as "supply: 5 V" doesn't pass for a unit.
HEADING = re.compile(r"(?!.*\b\d)[^:=]{0,30}")


class Row(NamedTuple):
    """A line of numbers. A column's label includes its unit, and is empty if it has neither."""

    labels: tuple[str, ...]
    values: tuple[float, ...]


class LineSplitter:
    """Decodes UTF-8, or UTF-16 as Windows pipes it, and holds back an unfinished line."""

    def __init__(self) -> None:
        self.unfinished = ""
        self._start = b""
        self._decoder: codecs.IncrementalDecoder | None = None

    def feed(self, chunk: bytes) -> list[str]:
        if self._decoder is None:
            self._start = chunk = self._start + chunk
            if len(chunk) < len(codecs.BOM_UTF16):
                return []
            wide = chunk.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
            encoding = "utf-16" if wide else "utf-8-sig"
            self._decoder = codecs.getincrementaldecoder(encoding)("replace")
        *lines, rest = re.split(r"[\r\n]", self.unfinished + self._decoder.decode(chunk))
        self.unfinished = rest[: LONGEST_LINE + 1]
        return lines


def tidy(line: str) -> str:
    """Drop quotes and padding, and write signs and decimals as Python does."""
    if ";" in line or "\t" in line or '"' in line:
        # With those between the values, a comma inside one is a decimal comma.
        line = re.sub(r"(?<=\d),(?=\d)" if '"' not in line else r'(?<=\d),(?=\d+")', ".", line)
    return line.replace('"', "").replace("\N{MINUS SIGN}", "-").strip().strip(",;\t ")


def parse(line: str) -> Row | None:
    """The numbers of a tidy line; None for a boot message, a header or any other text."""
    if len(line) > LONGEST_LINE:
        return None
    line, labels, values, place = TRAILING_WORD.sub("", line), [], [], 0
    while place < len(line):
        if not (cell := CELL.match(line, place)):
            return None
        value = math.nan if cell["value"] == "!" else float(cell["value"])
        labels.append(" ".join(filter(None, cell.group("label", "unit"))))
        values.append(value if math.isfinite(value) else math.nan)
        place = cell.end()
    return Row(tuple(labels), tuple(values))


def with_headers(labels: Sequence[str], lines: Iterable[str]) -> list[str]:
    """Add to each column's label what any header among these lines says, such as its unit."""
    rows = [[cell.strip("# ") for cell in re.split(r"[,;\t|]", line)] for line in lines]
    width = len(labels)
    fitting = (width, width + 1) if width > 1 else (1,)  # a last column may hold a status
    headers = [r[:width] for r in rows if len(r) in fitting and all(map(HEADING.fullmatch, r))]
    return [" ".join(filter(None, parts)) for parts in zip(labels, *headers, strict=True)]


# Which column is the ECG, and which is a clock.

RISING_SHARE = 0.9  # of a clock's steps; the rest may be damaged lines, or a counter's wrapping
LONGEST_USUAL_STEP = 2.5  # times the median; a longer one spans lost lines
MOST_DECIMALS = 9  # of a clock: nanoseconds, if it counts seconds
MILLISECONDS = re.compile(r"(?i)time|milli|(?<![a-z])ms(?![a-z])")  # labels of a clock in ms


@dataclass(frozen=True)
class Clock:
    column: int
    period: float  # the usual step, in the column's own numbers
    resolution: float  # the most by which rounding can change a step, in the same numbers
    fs: float


@dataclass(frozen=True)
class Columns:
    ecg: int
    unit: str | None
    clock: Clock | None


def find_columns(table: Floats, labels: Sequence[str], channel: str | None) -> Columns:
    """Judge by the first lines, of shape (lines, columns)."""
    *leading, _ = range(len(labels))
    rising = [i for i in leading if np.mean(np.diff(table[:, i]) > 0) >= RISING_SHARE]
    clocks = filter(None, (_as_clock(table[:, i], i, labels[i]) for i in rising))
    ecg = _choose([i for i in range(len(labels)) if i not in rising], labels, channel)
    unit = unit_in(labels[ecg]) or next(filter(None, map(unit_named, labels[ecg].split())), None)
    return Columns(ecg, unit, next(clocks, None))


def _as_clock(stamps: Floats, column: int, label: str) -> Clock | None:
    steps = np.diff(stamps)
    usual = steps[(steps >= 0) & (steps < LONGEST_USUAL_STEP * np.nanmedian(steps))]
    period = float(usual.mean())
    if (usual == 1).all() and not MILLISECONDS.search(label):
        return None  # steps of 1 may only count the lines
    known = stamps[np.isfinite(stamps)]
    enough = (n for n in range(MOST_DECIMALS) if (known.round(n) == known).all())
    decimals = next(enough, MOST_DECIMALS)
    fs = plausible_rate(period)
    return Clock(column, period, 10.0**-decimals, round(fs, 2)) if fs else None


def _choose(signals: list[int], labels: Sequence[str], channel: str | None) -> int:
    if channel is not None:
        named = [i for i in signals if channel.casefold() in labels[i].casefold()]
        found = [i for i in signals if str(i) == channel] if channel.isdecimal() else named
    else:
        found = _likeliest(signals, labels)
    if len(found) == 1:
        return found[0]
    choices = ", ".join(f"{i} ({labels[i]})" if labels[i] else str(i) for i in signals)
    if channel is not None:
        raise ReadError(f"the lines have no single column {channel!r}: choose from {choices}")
    if not found:
        raise ReadError(
            f"the lines hold no ECG, by their labels: print it, or choose with --channel, "
            f"from {choices}"
        )
    raise ReadError(
        f"the lines have several values: choose the ECG's with --channel, from {choices}; "
        "or, if a comma is their decimal mark, print a point"
    )


def _likeliest(signals: list[int], labels: Sequence[str]) -> list[int]:
    """The columns that could be the ECG, by the rules for a file's channels."""
    if len(signals) == 1:
        # Its label may be a boot message, such as "Heart Rate Monitor" or "EKG-EMG shield".
        label = labels[signals[0]]
        return [] if names_another_sensor(label) and not re.search("(?i)e[ck]g", label) else signals
    roles = {i: role_of(labels[i]) for i in signals}
    best = min(*roles.values(), Role.UNKNOWN)
    return [i for i in signals if roles[i] == best]


# When the samples were taken: by the board's clock, or else by their arrival.

LONGEST_BRIDGED = 0.02  # seconds between two lines; a longer gap could hide an R peak
LONGEST_GAP = 2.0  # seconds; a clock that jumps further, or back, was restarted or misread
RESTART_GAP = 0.1  # seconds that are marked as missing at such a jump
JUST_UNDER = 0.999  # keeps an error of exactly one last digit from passing for rounding
METERED_SECONDS = 2.4  # of arrivals give a rate; the shortest attempt takes longer


class EvenGrid:
    """Puts time-stamped samples at even steps, since a sketch that calls delay() keeps no rate."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        # The last sample's stamp, its place in steps of the grid, and its value.
        self._stamp, self._place, self._value = math.nan, -1.0, math.nan

    def place(self, stamps: Floats, values: Floats) -> Floats:
        """Give the grid's next samples. A line without a stamp takes one step."""
        period, fs = self._clock.period, self._clock.fs
        steps = np.nan_to_num(np.diff(stamps, prepend=self._stamp) / period, nan=1.0)
        # A steady timer stays exactly on the grid, though its clock is printed rounded.
        steady = np.abs(steps - steps.round()) * period < JUST_UNDER * self._clock.resolution
        steps = np.where(steady, steps.round(), steps)
        steps[(steps < 0) | (steps > LONGEST_GAP * fs)] = math.ceil(RESTART_GAP * fs) + 2

        places = self._place + np.concatenate([[0], np.cumsum(steps)])
        grid = np.arange(math.floor(places[0]) + 1, math.floor(places[-1]) + 1)
        samples = np.interp(grid, places, np.concatenate([[self._value], values]))
        following = np.searchsorted(places, grid)
        in_gap = steps[following - 1] > max(LONGEST_BRIDGED * fs, 2)
        samples[in_gap & (places[following] != grid)] = np.nan
        self._stamp, self._place, self._value = stamps[-1], places[-1], values[-1]
        return np.asarray(samples)


class RateMeter:
    """Measures how many lines arrive a second."""

    def __init__(self) -> None:
        self._times: list[float] = []
        self._counts: list[int] = []

    def count(self, lines: int, now: float) -> float | None:
        """Note an arrival, and give the rate once it is known."""
        self._times.append(now)
        self._counts.append(lines + (self._counts[-1] if self._counts else 0))
        times, counts = np.array(self._times) - self._times[0], np.array(self._counts)
        if times[-1] < METERED_SECONDS:
            return None
        # A busy computer reads late, never early, so trust the promptest read near either end.
        lateness = times - counts * times[-1] / (counts[-1] - counts[0])
        first = np.where(times <= times[-1] / 3, lateness, np.inf).argmin()
        last = np.where(times >= times[-1] * 2 / 3, lateness, np.inf).argmin()
        return float((counts[last] - counts[first]) / (times[last] - times[first]))

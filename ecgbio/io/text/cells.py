"""From bytes to lines, from a line to its cells, and from a cell to a number or a time stamp."""

import codecs
import csv
import io
import math
import re
import sys
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence, Set
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from itertools import chain, islice, pairwise
from pathlib import Path

import numpy as np

from ecgbio.channel_names import LEAD_OFF, Role, role_of, unit_named, words
from ecgbio.dsp import Floats
from ecgbio.errors import ReadError
from ecgbio.io.clocks import NEARLY_ALL
from ecgbio.io.reader import HEAD_BYTES

# Lines, whatever the encoding and the line ends.

BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# How other locales write a minus and a decimal point, and the marks that they hide in numbers.
PLAIN = {0x2212: "-", 0x2013: "-", 0x66B: ".", 0x2019: "'", 0x201C: '"', 0x201D: '"'}
INVISIBLE = dict.fromkeys([0xFEFF, 0x200B, 0x200E, 0x200F, 0x61C, 0x66C, 0x1A, 2, 3])
CHARACTERS_AT_ONCE = 1 << 20
LONGEST_LINE = 1 << 24


def encoding_of(head: bytes) -> str:
    for mark, encoding in BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"  # digits are the same in every code page
    return "utf-8"


def decode(head: bytes) -> str:
    """The start of a file as text; empty if it is binary."""
    if head.startswith(b"PK\x03\x04"):  # a zip file may hold its text as it is
        return ""
    text = plain(head.decode(encoding_of(head), "replace")).rstrip("\0")
    controls = sum(c < " " and not c.isspace() for c in text)
    return "" if controls > len(text) // 100 else text.replace("\r\n", "\n").replace("\r", "\n")


def is_xml(text: str) -> bool:
    """Whether a text starts as XML does. A header such as ``<time>,<ecg>`` doesn't count."""
    return bool(
        re.match(r"\s*<([?!]|[^\W\d][\w.-]*(:[^\W\d][\w.-]*)?(\s+[\w:]+=|>\s*<|>.*</))", text)
    )


def _batches_of_lines(source: Path | bytes) -> Iterator[list[str]]:
    """Give the lines of a file, or of its content, without their ends; a megabyte at a time.

    The file is closed between batches. An error would keep it open, and Windows from deleting it.
    """
    encoding, place = "", 0
    while True:
        with io.BytesIO(source) if isinstance(source, bytes) else source.open("rb") as binary:
            encoding = encoding or encoding_of(binary.read(HEAD_BYTES))
            file = io.TextIOWrapper(binary, encoding, errors="replace")
            file.seek(place)
            text, rest = file.read(CHARACTERS_AT_ONCE), file.readline(LONGEST_LINE)
            place = file.tell()
        if len(rest) == LONGEST_LINE:
            raise ReadError("a line is over 16 MB long; save one sample a line")
        if not text:
            return
        yield plain(text + rest).rstrip("\0").removesuffix("\n").split("\n")


def plain(text: str) -> str:
    """Write signs and spaces as ASCII does, and drop what can't be seen."""
    if "\x1b" in text:  # a terminal's colours, in the log of a serial port
        text = re.sub(r"\x1b\[[\d;]{0,20}m", "", text)
    if text.isascii():
        # These mark the end of a file in DOS, and the start and end of a board's message.
        return text.replace("\x1a", "").replace("\x02", "").replace("\x03", "")
    return unicodedata.normalize("NFKC", text).translate(PLAIN | INVISIBLE)


Rewrite = Callable[[str], list[str]]

HEAD_LINES = 1000  # show the layout; the second half of them lies below any preamble
LONGEST_HEAD = 30_000  # lines: half a minute at 1,000 Hz
HEAD_CHARACTERS = 1 << 20
REWRITTEN_AT_ONCE = 2000  # lines; few, since often only the head is wanted


@dataclass(frozen=True)
class Text:
    """The lines numbered ``span`` of a file or of its content, each as ``rewrite`` makes it."""

    source: Path | bytes
    name: str
    span: range = range(sys.maxsize)
    rewrite: Rewrite | None = None

    @cached_property
    def head(self) -> list[str]:
        """The first lines; more of them while a board only says that its electrodes are loose."""
        lines: list[str] = []
        informative = size = 0
        for line in chain.from_iterable(self.batches()):
            lines.append(line)
            informative, size = informative + (not LEAD_OFF.fullmatch(line)), size + len(line)
            if informative == HEAD_LINES or len(lines) == LONGEST_HEAD or size > HEAD_CHARACTERS:
                break
        return lines

    def batches(self) -> Iterator[list[str]]:
        first = 0
        for batch in _batches_of_lines(self.source):
            lines = batch[max(self.span.start - first, 0) : self.span.stop - first]
            if self.rewrite is None:
                yield lines
            else:
                for start in range(0, len(lines), REWRITTEN_AT_ONCE):
                    some = lines[start : start + REWRITTEN_AT_ONCE]
                    yield [new for line in some for new in self.rewrite(line)]
            if (first := first + len(batch)) >= self.span.stop:
                return

    def rewritten(self, rewrite: Rewrite) -> "Text":
        """The same text, with each line replaced by none, one or several."""
        if (before := self.rewrite) is None:
            return replace(self, rewrite=rewrite)
        return replace(self, rewrite=lambda line: [b for a in before(line) for b in rewrite(a)])

    def line_number(self, place: int) -> int:
        """The line of the file, counted from 1, from which the line at ``place`` comes."""
        number = self.span.start
        for batch in replace(self, rewrite=None).batches():
            for line in batch:
                number += 1
                place -= len(self.rewrite(line)) if self.rewrite else 1
                if place < 0:
                    return number
        return number


# What a cell holds: a number in any locale's spelling, a time stamp, or nothing.

PADDING = " \t'\""
MISSING = {"", "-", "--", "?", "*", "nan", "-nan", "na", "n/a", "<na>", "null", "none", "missing"}
MISSING |= {"#n/a", "#nv", "#div/0!", "#value!", "#num!", "#ref!"}  # a spreadsheet's errors
WORD_AFTER = re.compile(r"(?<=\d) ?([^\W\d]\D{,12})$")  # a word after a number, such as its unit
SHORT_TIME_UNIT = re.compile(r"[muμn]?s|m?sec")
NUMBER = re.compile(
    r"[-+]?(\d+(?:[.,' ]\d{3})*([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?|[-+]?[iI]nf(inity)?"
)
GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
STAMP = re.compile(
    r"\[?(?P<ctime>[a-z]{3} [a-z]{3} +\d\d? )?(?:(?P<day>\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d+ days?"
    r"|(?:\d\d?[ -][a-z]{3,9}|[a-z]{3,9} \d\d?,?)[ -]\d{2,4}),?[T _]+)?"
    r"(?:(?P<h>\d+):)?(?P<m>\d+):(?P<s>\d\d(?:[.,]\d+)?) ?(?P<half>[AP]M)?"
    r" ?(?:Z|UTC|(?P<zone>[-+]\d\d):?(?P<zone_m>\d\d)?)?(?: \d\d/\d\d/\d{4})?"
    r"(?(ctime)(?: [a-z]+)? \d{4})\]?",  # as C and Java print it: Thu Mar 4 10:20:30 CET 2021
    re.IGNORECASE,
)


class CellError(ValueError):
    """The cell at ``place`` isn't what its column holds."""

    def __init__(self, place: int, cell: str) -> None:
        super().__init__(repr(cell[:30]))
        self.place = place


def is_missing(cell: str) -> bool:
    cell = cell.strip(PADDING)
    return cell.lower() in MISSING or bool(LEAD_OFF.fullmatch(cell))


def is_value(cell: str) -> bool:
    cell = cell.strip(PADDING)
    return bool(NUMBER.fullmatch(cell) or STAMP.fullmatch(cell) or unit_after(cell))


def unit_after(cell: str) -> str | None:
    """The unit in a cell such as ``0.004 s``."""
    found = WORD_AFTER.search(cell := cell.strip(PADDING))
    if not found or not NUMBER.fullmatch(cell[: found.start()]):
        return None
    return found[1] if SHORT_TIME_UNIT.fullmatch(found[1]) else unit_named(found[1])


def without_unit(cell: str, unit: str) -> str:
    return WORD_AFTER.sub("", cell.strip(PADDING)) if unit_after(cell) == unit else cell


def mostly_values(cells: Sequence[str]) -> bool:
    return 2 * sum(map(is_value, cells)) > sum(not is_missing(cell) for cell in cells)


def decimal_mark(cells: Sequence[str]) -> str | None:
    """Tell 1,5 from 1,500 by the whole column; None if it holds only plain integers."""
    if not re.search("[.,]", "".join(cells)):
        return None
    numbers = [bare for cell in cells if NUMBER.fullmatch(bare := cell.strip(PADDING))]
    marked = {mark: [number for number in numbers if mark in number] for mark in ".,"}
    for number in marked["."]:
        if "," in number:
            return max(".,", key=number.rfind)
    decimals = {m: sum(not GROUPED[m].fullmatch(n) for n in marked[m]) for m in ".,"}
    if any(decimals.values()):
        return max(".,", key=lambda mark: decimals[mark])
    mark, other = ".," if marked["."] else ",."
    if not marked[mark]:
        return None
    # Every mark has three digits after it. It groups thousands if numbers in the hundreds lack it.
    hundreds = any(re.fullmatch(r"[-+]?\d{3}", number) for number in numbers)
    return other if hundreds or any(n.count(mark) > 1 for n in marked[mark]) else mark


def numbers(cells: Sequence[str], mark: str | None) -> Floats:
    """Convert a column whose decimal mark is ``mark``. A missing value becomes NaN."""
    text = "\n".join(cells)
    if "_" not in text and not (mark == "," and "." in text):
        try:
            return np.array(text.replace(",", ".").split("\n") if mark == "," else cells, float)
        except ValueError:
            pass
    return np.array([_number(place, cell, mark or ".") for place, cell in enumerate(cells)], float)


def number(cell: str) -> float:
    """Convert a number that stands alone."""
    return _number(0, cell, decimal_mark([cell]) or ".")


def hertz(cell: str) -> float:
    """Convert a sampling rate. No ECG is sampled at a few Hz, so "1,000" groups its thousands."""
    return number(cell) * (1000 if re.fullmatch(r"(1\d|[1-9])[.,]000", cell) else 1)


def stamps(cells: Sequence[str]) -> Floats:
    """Convert time stamps to seconds. Only ISO dates count: 01/02 could be either of two days."""
    seconds = np.full(len(cells), np.nan)
    for place, cell in enumerate(cells):
        if is_missing(cell):
            continue
        if not (stamp := STAMP.fullmatch(cell.strip(PADDING))):
            raise CellError(place, cell)
        h, m, s = stamp.group("h", "m", "s")
        if not h and (stamp["day"] or stamp["half"]) and s.isdecimal():
            h, m, s = m, s, "0"  # a spreadsheet drops the seconds of a time of day
        hours = int(h or 0)
        if stamp["half"]:
            hours = hours % 12 + 12 * (stamp["half"].upper() == "PM")
        minutes = 60 * hours + int(m)
        if zone := stamp["zone"]:
            minutes -= 60 * int(zone) + int(zone[0] + (stamp["zone_m"] or "0"))
        if re.fullmatch(r"\d{4}\D\d\d\D\d\d", day := stamp["day"] or ""):
            try:
                minutes += 1440 * (date(*map(int, re.split(r"\D", day))) - date(2020, 1, 1)).days
            except ValueError:
                raise CellError(place, cell) from None
        seconds[place] = 60 * minutes + float(s.replace(",", "."))
    return seconds


def _number(place: int, cell: str, mark: str) -> float:
    if is_missing(cell):
        return math.nan
    text = cell.strip(PADDING)
    whole, _, fraction = text.partition(mark)
    grouping = "," if mark == "." else "."
    if NUMBER.fullmatch(text) and (grouping not in whole or GROUPED[grouping].fullmatch(whole)):
        try:
            return float(re.sub(r"[.,' ]", "", whole) + ("." + fraction if fraction else ""))
        except ValueError:
            pass
    raise CellError(place, cell)


# How a line is cut into cells, and which lines are rows.

SPACES = " "
SEPARATORS = ("\t", ";", "|", ",", SPACES)
HEADER_LINES, HEADER_CHARACTERS = 50, 2000  # how far down, and along, a header is looked for
SOME_ROWS = 100  # are enough to find the separator
FEW = 0.1  # the share of rows that may be damaged without changing how the others are read
# What a board prints between samples now and then: "BPM: 71".
READING = re.compile(r"([^\W\d][\w ]{0,30}?) ?[:=] ?-?[\d.]+ ?[^\d\s,;]*\s*")
# A remark at the end of a row, as LabChart writes it: "#* moved", "#2 moved".
REMARK = re.compile(r"""[\t,; ]"?#[*\d ].*""")


def split(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        return line.split()
    if '"' in line:
        try:
            return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:  # a field of over 128 kB, as Withings writes them
            return re.findall(rf'(?:^|[{separator}])("[^"]*"|[^{separator}]*)', line)
    return line.split(separator)


def is_blank(line: str) -> bool:
    return not line.strip(PADDING + ",;|")


def is_comment(line: str) -> bool:
    line = line.lstrip(PADDING)
    if line[:1].isalpha() and (reading := READING.fullmatch(line)):
        return role_of(reading[1]) == Role.OTHER
    return line.startswith(("#", "%", "//")) and not is_missing(re.split(r"[\s,;|]", line)[0])


def without_remark(line: str) -> str:
    return REMARK.sub("", line) if "#" in line and re.match(r"\W*\d", line) else line


def has_content(line: str) -> bool:
    return not is_blank(line) and not is_comment(line)


def find_separator(rows: Sequence[str]) -> str:
    """The separator that leaves the most cells readable. Spaces also stand for a single column."""
    rows = rows[:: len(rows) // SOME_ROWS + 1]

    def readable(separator: str) -> float:
        if separator != SPACES and 2 * sum(separator in row for row in rows) <= len(rows):
            return -1
        cells = [cell for row in rows for cell in split(row, separator) if not is_missing(cell)]
        with_digits = [cell for cell in cells if re.search(r"\d", cell)]
        return round(sum(map(is_value, with_digits)) / max(len(with_digits), 1), 1)

    return max(SEPARATORS, key=readable)


def counts_up(cells: Sequence[str]) -> bool:
    """Whether the cells are whole numbers that rise all along, as a counter or a clock does."""
    counts = [float(bare) for cell in cells if (bare := cell.strip(PADDING)).isdecimal()]
    return len(counts) == len(cells) > 1 and all(a < b for a, b in pairwise(counts))


def rises(texts: list[str]) -> bool:
    """Whether a column holds time stamps, or numbers that nearly always rise."""
    texts = [text for text in texts if is_value(text) and not unit_after(text)]
    try:
        steps = np.diff(numbers(texts, decimal_mark(texts)))
    except CellError:
        return ":" in texts[0]
    return len(steps) > 2 and bool(np.mean(steps >= 0) > NEARLY_ALL and steps.sum() > 0)


def header_with(keys: Set[str], lines: Iterable[str]) -> tuple[str, list[str]] | None:
    """Find the first line that names all ``keys``; give its separator and its names."""
    for line in islice(lines, HEADER_LINES):
        letters = re.sub(r"[\W_]", "", line[:HEADER_CHARACTERS].lower())
        for separator in SEPARATORS if all(key in letters for key in keys) else ():
            names = ["".join(words(name)) for name in split(line, separator)]
            if keys <= set(names):
                return separator, names
    return None

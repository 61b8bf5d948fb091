"""Make plain tables, with one sample a row, of texts that are laid out otherwise.

Each step looks at a text's first lines, and if they show its pattern, rewrites every line:

1. A line loses its wrapping, as in ``b'326'`` or ``#326#``, and a serial monitor's
   ``12:30:01.123 -> 326`` gets a separator in place of its arrow.
2. Labelled values, ``ECG:326,BPM:70``, become one table for each label.
3. Rows of several sources, which a column names, become one table for each source.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

from ecgbio.channel_names import ECG, LEAD_OFF, Role, names_time, role_of, words
from ecgbio.io import limits
from ecgbio.io.rate_fit import SHORTEST_PACKET
from ecgbio.io.text import cells, header
from ecgbio.io.text.cells import PADDING, Text

DIGIT = re.compile(r"\d")
BRACKETS = "[](){}"
MOST_SOURCES = 16
SOME_ROWS = 60  # enough to see a pattern


@dataclass(frozen=True)
class Part:
    """One plain table. Its columns have the ``names``, if given; its signals are of ``source``."""

    text: Text
    names: Sequence[str] | None = None
    source: str = ""
    recording: str = ""  # its label, if it is a whole recording that stood in one row


def some_rows(text: Text) -> list[str]:
    """The last lines of the head that have digits, which lie well below any preamble."""
    rows = list(islice(filter(DIGIT.search, reversed(text.head)), 2 * SOME_ROWS))
    rows = rows[: (len(rows) + 1) // 2]
    return [row for row in rows if not row.lstrip(PADDING).startswith(("#", "%"))]


def most(findings: Iterable[object]) -> bool:
    found = [bool(finding) for finding in findings]
    return 2 * sum(found) > len(found)


PYTHON_BYTES = re.compile(r"""^"?b'([^'\\]*)(?:\\r)?(?:\\n)?'"?$""")
SIGN = r"""[^\w\s.,;|"'+\[\]-]"""  # any that is no part of a number or of a table
FRAMED = re.compile(
    rf"(?!>)({SIGN})(?:\w+[:=])?[-\d][^<>(){{}}]*?({SIGN}?)"  # #0.005;326#, or $326
    r"|([A-Za-z])-?\d[-\d.,; \t]*([A-Za-z])"  # S326E
    r"|([A-Za-z])-?\d+()"  # S326
    r"|(\[)[-\d.]+(?:[,; \t]+[-\d.]+){,2}(\])"  # [5, 326]; a longer list is a packet
)
ARROW = re.compile(r"(\d\d:\d\d:\d\d[.:]\d+) ?-> ?(.*)")


def unwrapped(text: Text) -> Text:
    if most(PYTHON_BYTES.fullmatch(row) for row in some_rows(text)):
        text = text.rewritten(lambda line: [PYTHON_BYTES.sub(r"\1", line)])
    if frame := _frame(text):
        text = text.rewritten(lambda line: [frame.sub(r"\1", line)])
    if most(ARROW.fullmatch(row) for row in some_rows(text)):
        text = text.rewritten(partial(_without_arrow, "," in "".join(some_rows(text))))
    return text


def blocks(text: Text) -> list[Text]:
    """Cut a text wherever its keyed header starts again, as LabChart's does after each pause."""
    first = next((line for line in text.head if re.match(r'"?Interval ?=', line)), None)
    if first is None:
        return [text]
    key, starts, count = first.partition("=")[0], [], 0
    for batch in text.batches():
        starts += [i for i, line in enumerate(batch, count) if line.startswith(key)]
        count += len(batch)
    stops = [*starts[1:], count]
    return [replace(text, span=range(a, b)) for a, b in zip([0, *starts[1:]], stops, strict=True)]


def _frame(text: Text) -> re.Pattern[str] | None:
    """The pattern of a line in the characters that a board puts around nearly every one."""
    lines = [line.strip(PADDING) for line in text.head if DIGIT.search(line)][-SOME_ROWS:]
    found = filter(None, map(FRAMED.fullmatch, lines))
    frames = Counter(tuple(mark for mark in one.groups() if mark is not None) for one in found)
    for frame, count in frames.most_common(1):
        if count >= max(SHORTEST_PACKET, (1 - cells.FEW) * len(lines)):
            start, end = map(re.escape, frame)
            return re.compile(rf"^[{PADDING}]*{start}(?=\S)(.*){end}[{PADDING}]*$")
    return None


def _without_arrow(commas: bool, line: str) -> list[str]:
    if not (found := ARROW.fullmatch(line)):
        return [line]
    stamp, printed = found.groups()
    if printed[:1].isalpha() and not LABELLED.search(printed) and not cells.is_missing(printed):
        return [printed if not commas or "," not in printed else f"time,{printed}"]
    return [f"{stamp},{printed}" if commas else "\t".join([stamp, *printed.split("\t")])]


# Labelled values.

LABELLED = re.compile(
    r">?(?<!\w)(?P<label>[^\W\d][\w ()\[\]+-]{0,30}?)\s{,8}[:=]\s*"
    r"(?P<value>-?\d+(?:\.\d+)?(?:e[-+]?\d+)?(?: ?(?:[mu]?V|m?s|bpm|%)\b(?![:=]))?|!"
    r"|[^\W\d]\w*\b(?!\s*[:=]))(?![\w.])"
)
LONGEST_LABELLED = 500  # characters in a line


def by_label(text: Text) -> list[Part]:
    if not most(_pairs(row) for row in some_rows(text)):
        return []
    lines = [pairs for line in text.head if (pairs := _pairs(line))]
    counts = Counter(k for pairs in lines for k, value in pairs.items() if not value[0].isalpha())
    labels = [label for label, count in counts.items() if count > 2]  # rarer labels are settings
    times = [label for label in labels if names_time(label)]
    signals = [label for label in labels if label not in times][:MOST_SOURCES]
    parts = []
    for label in signals:
        # A time counts only if it stands in the signal's own line.
        beside = [t for t in times if most(t in pairs for pairs in lines if label in pairs)]
        names = [*beside[:1], label]
        parts.append(Part(text.rewritten(partial(_values_of, names)), names))
    return parts


def _pairs(line: str) -> dict[str, str]:
    """A line's labels and values, which may have words among them. A stamp is its "time"."""
    if len(line) > LONGEST_LABELLED or not (found := list(LABELLED.finditer(line))):
        return {}
    before = line[: found[0].start()].strip(PADDING + ",;|")
    if DIGIT.search(LABELLED.sub("", line[found[0].start() :])):
        return {}
    pairs = {pair["label"].strip(): pair["value"] for pair in found}
    return pairs if not before else {"time": before} | pairs if cells.is_value(before) else {}


def _values_of(names: list[str], line: str) -> list[str]:
    pairs = _pairs(line)
    if names[-1] in pairs:
        return ["\t".join(pairs.get(name, "") for name in names)]
    if LEAD_OFF.fullmatch(re.split("[\t,]", line)[-1].strip()):
        return ["!"]
    # A garbled value is kept, to be reported. Other messages of the board are no samples.
    garbled = not pairs and re.search(rf"{re.escape(names[-1])}\s*[:=]", line)
    return [line] if garbled or header.is_metadata(line) else []


# Rows of several sources.

SOURCE_NAME = re.compile(r"source|sensor|stream|channel|lead|signal|device")
KIND_NAME = re.compile(r"(\w+ )?(type|kind|name|tag|metric|measurement|modality)")


def by_source(text: Text) -> list[Part]:
    rows = some_rows(text)
    if not most(re.search(r"(?<![\w.])[^\W\d]", row) for row in rows):
        return [Part(text)]
    separator = cells.find_separator(rows)
    table = [[cell.strip(PADDING) for cell in cells.split(row, separator)] for row in rows]
    names = names_above(text, separator)
    width = sorted(map(len, table))[len(table) // 10]  # a last row may be cut short
    table = [row for row in table if len(row) >= width]
    for column in range(width):
        name = " ".join(words(names[column])) if column < len(names) else ""
        if _names_sources(name, [row[column] for row in table]) and (
            parts := _parts(text, partial(_source_of, separator, column))
        ):
            return parts
    return [Part(text)]


def _parts(text: Text, source_of: Callable[[str], str]) -> list[Part]:
    """One for each source, under its commonest spelling; none if there are too many."""
    found = Counter(source_of(line) for batch in text.batches() for line in batch)
    spellings: dict[str, str] = {}
    for source, _ in found.most_common():
        spellings.setdefault(source.casefold(), source)
    sources = sorted(filter(None, spellings.values()), key=role_of)
    if len(sources) > MOST_SOURCES:
        return []
    return [Part(text.rewritten(partial(_rows_of_source, source_of, s)), source=s) for s in sources]


def _names_sources(name: str, entries: list[str]) -> bool:
    """Tell a column that says whose each row is from one of notes, such as "rest" and "walk"."""
    odd = sum(cells.is_value(entry) or cells.is_missing(entry) for entry in entries)
    if odd > cells.FEW * len(entries):
        return False
    if SOURCE_NAME.search(name) or any(ECG.fullmatch(entry.casefold()) for entry in entries):
        return True
    signals = any(role_of(entry) in (Role.ECG, Role.OTHER) for entry in set(entries))
    return signals and bool(not name or KIND_NAME.fullmatch(name))


def _source_of(separator: str, column: int, line: str) -> str:
    """Empty for a line that is no row of any source, such as the header."""
    row = cells.split(line, separator)
    source = row[column].strip(PADDING) if column < len(row) else ""
    if cells.is_value(source) or cells.is_comment(line) or not any(map(cells.is_value, row)):
        return ""
    return source.rstrip(".")


def _rows_of_source(source_of: Callable[[str], str], source: str, line: str) -> list[str]:
    own = source_of(line).casefold() in (source.casefold(), "")
    return [line] if own or header.is_metadata(line) else []


def names_above(text: Text, separator: str) -> list[str]:
    """The cells of the last of the first lines that holds no value."""
    names: list[str] = []
    for line in filter(cells.has_content, text.head[:SOME_ROWS]):
        row = cells.split(line.rstrip(separator), separator)[: limits.MOST_CHANNELS]
        row = [cell.strip(PADDING) for cell in row]
        if not any(cells.is_value(cell) or samples_in(cell, False) for cell in row):
            names = row
        elif names and len(row) >= len(names) > 1 and not header.is_keyed(line):
            break
    return names


def samples_in(cell: str, alone: bool = False) -> list[str]:
    """The numbers of a list. A cell that is ``alone`` in its line needs brackets to be one."""
    inside = cell.strip(PADDING + BRACKETS)
    # Thousands marks make a list of up to seven parts: 1,709,283,600,000,000,000 ns.
    grouped = cells.NUMBER.fullmatch(cell.strip(PADDING)) and len(re.findall("[, ]", inside)) < 7
    if (alone and "[" not in cell) or grouped:
        return []
    between = next((mark for mark in (";", "|", ", ", ",") if mark in inside), None)
    texts = [text.strip(PADDING) for text in inside.rstrip(",;").split(between)]
    numbers = all(cells.NUMBER.fullmatch(t) or cells.is_missing(t) for t in texts[:SHORTEST_PACKET])
    return texts if numbers else []

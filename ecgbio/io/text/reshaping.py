"""Make plain tables, with one sample a row, of texts that are laid out otherwise.

Each step looks at a text's first lines, and if they show its pattern, rewrites every line:

1. A line that Python printed as bytes loses its wrapping, and a serial monitor's
   ``12:30:01.123 -> 326`` gets a separator in place of its arrow.
2. Labelled values, ``ECG:326,BPM:70``, become one table for each label.
3. A row that holds a whole packet becomes one row for each sample.
4. Rows of several sources, which a column names, become one table for each source.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

from ecgbio.channel_names import ECG, LEAD_OFF, Role, names_time, role_of, words
from ecgbio.errors import ReadError
from ecgbio.io import limits
from ecgbio.io.text import cells, header
from ecgbio.io.text.cells import PADDING, Text

DIGIT = re.compile(r"\d")
MOST_SOURCES = 16
SOME_ROWS = 60  # enough to see a pattern


@dataclass(frozen=True)
class Part:
    """One plain table. Its columns have the ``names``, if given; its signals are of ``source``."""

    text: Text
    names: Sequence[str] | None = None
    source: str = ""


def _some_rows(text: Text) -> list[str]:
    """The last lines of the head that have digits, which lie well below any preamble."""
    rows = list(islice(filter(DIGIT.search, reversed(text.head)), 2 * SOME_ROWS))
    rows = rows[: (len(rows) + 1) // 2]
    return [row for row in rows if not row.lstrip(PADDING).startswith(("#", "%"))]


def _most(findings: Iterable[object]) -> bool:
    found = [bool(finding) for finding in findings]
    return 2 * sum(found) > len(found)


PYTHON_BYTES = re.compile(r"""^"?b'([^'\\]*)(?:\\r)?(?:\\n)?'"?$""")
ARROW = re.compile(r"(\d\d:\d\d:\d\d[.:]\d+) ?-> ?(.*)")


def plain_tables(text: Text) -> list[Part]:
    """The tables in a text, with that of the ECG first. Mostly there is one: the text itself."""
    if _most(PYTHON_BYTES.fullmatch(row) for row in _some_rows(text)):
        text = text.rewritten(lambda line: [PYTHON_BYTES.sub(r"\1", line)])
    if _most(ARROW.fullmatch(row) for row in _some_rows(text)):
        text = text.rewritten(partial(_without_arrow, "," in "".join(_some_rows(text))))
    return _by_label(text) or _by_source(_unpacked(text))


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


def _without_arrow(commas: bool, line: str) -> list[str]:
    if not (found := ARROW.fullmatch(line)):
        return [line]
    stamp, printed = found.groups()
    if printed[:1].isalpha() and not LABELLED.search(printed) and not cells.is_missing(printed):
        return [printed if not commas or "," not in printed else f"time,{printed}"]
    return [f"{stamp},{printed}" if commas else "\t".join([stamp, *printed.split("\t")])]


# Step 2: labelled values.

LABELLED = re.compile(
    r">?(?<!\w)(?P<label>[^\W\d][\w ()\[\]+-]{0,30}?) ?[:=]\s?"
    r"(?P<value>-?\d+(?:\.\d+)?(?:e[-+]?\d+)?(?: ?(?:[mu]?V|m?s|bpm|%)\b(?![:=]))?|!|nan)"
)
LONGEST_LABELLED = 500  # characters in a line


def _by_label(text: Text) -> list[Part]:
    if not _most(_pairs(row) for row in _some_rows(text)):
        return []
    lines = [pairs for line in text.head if (pairs := _pairs(line))]
    counts = Counter(label for pairs in lines for label in pairs)
    labels = [label for label, count in counts.items() if count > 2]  # rarer labels are settings
    times = [label for label in labels if names_time(label)]
    signals = [label for label in labels if label not in times][:MOST_SOURCES]
    parts = []
    for label in signals:
        # A time counts only if it stands in the signal's own line.
        beside = [t for t in times if _most(t in pairs for pairs in lines if label in pairs)]
        names = [*beside[:1], label]
        parts.append(Part(text.rewritten(partial(_values_of, names)), names))
    return parts


def _pairs(line: str) -> dict[str, str]:
    """The labels and values that make up a line; a stamp before them counts as its "time"."""
    if len(line) > LONGEST_LABELLED or not (found := list(LABELLED.finditer(line))):
        return {}
    before = line[: found[0].start()].strip(PADDING + ",;|")
    if LABELLED.sub("", line[found[0].start() :]).strip(PADDING + ",;|"):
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
    garbled = not pairs and re.search(rf"{re.escape(names[-1])} ?[:=]", line)
    return [line] if garbled or header.is_metadata(line) else []


# Step 3: rows that hold a whole packet.

LIST = re.compile(r'"[^"]*"|\[[^\[\]]*\]')
PACKET_NAME = re.compile(r"(\w+ )*(samples?|values?|data|e[ck]g)( \w*v)?")
NUMBERED_SAMPLE = re.compile(r"(e[ck]g ?)?samples? ?\d+")
SHORTEST_PACKET = 4  # samples, in one cell
SHORTEST_SPREAD = 8  # samples, each in a cell of its own; fewer could be channels
LONGEST_PACKET, LONGEST_REPEATED = 100_000, 400  # samples, and characters beside them


def _unpacked(text: Text) -> Text:
    filled = [line for line in text.head if not cells.is_blank(line)]
    if len(filled) == 1 and len(filled[0]) > 2 * limits.MOST_CHANNELS:  # all samples in one line
        between = cells.find_separator([filled[0].strip(" []")[:10_000]])
        return text.rewritten(lambda line: cells.split(line.strip(" []"), between))
    rows = _some_rows(text)
    outside = LIST.sub("", "".join(rows))
    above = next((line for line in text.head if cells.has_content(line)), "")
    marks = [mark for mark in "\t;|," if mark in outside]
    separator = min(marks, key=lambda mark: mark not in above, default="\t")
    if not rows or max(map(len, rows)) < 3 * SHORTEST_PACKET:
        return text
    table = [_split_beside_lists(row, separator) for row in rows]
    names = _names_above(text, separator)
    packed = Counter(
        column
        for row in table
        for column, cell in enumerate(row)
        if len(_samples_in(cell, alone=len(row) == 1)) >= SHORTEST_PACKET
    )
    # Rows of other sources may lie between the packets.
    if columns := [column for column, count in packed.items() if 4 * count >= len(table)]:
        roles = {c: role_of(names[c]) if c < len(names) else Role.UNKNOWN for c in columns}
        return text.rewritten(partial(_unpack_cell, separator, min(columns, key=roles.__getitem__)))
    phrases = [" ".join(words(name)) for name in names]
    numbered = [i for i, phrase in enumerate(phrases) if NUMBERED_SAMPLE.fullmatch(phrase)]
    if len(numbered) >= SHORTEST_SPREAD and numbered[-1] == len(names) - 1:
        return text.rewritten(partial(_unpack_rest, separator, numbered[0]))
    spread = _most(len(row) + 1 >= len(names) + SHORTEST_SPREAD for row in table)
    if len(names) > 1 and PACKET_NAME.fullmatch(phrases[-1]) and spread:
        return text.rewritten(partial(_unpack_rest, separator, len(names) - 1))
    return text


def _names_above(text: Text, separator: str) -> list[str]:
    """The cells of the last of the first lines that holds no value."""
    names: list[str] = []
    for line in filter(cells.has_content, text.head[:SOME_ROWS]):
        row = cells.split(line.rstrip(separator), separator)[: limits.MOST_CHANNELS]
        row = [cell.strip(PADDING) for cell in row]
        if not any(cells.is_value(cell) or _samples_in(cell, False) for cell in row):
            names = row
        elif names and len(row) >= len(names) > 1 and not header.is_keyed(line):
            break
    return names


def _split_beside_lists(line: str, separator: str) -> list[str]:
    hidden = LIST.sub(lambda found: found[0].replace(separator, "\0"), line)
    return [cell.replace("\0", separator) for cell in hidden.split(separator)]


def _samples_in(cell: str, alone: bool = False) -> list[str]:
    """The numbers of a list. A cell that is ``alone`` in its line needs brackets to be one."""
    inside = cell.strip(PADDING + "[]()")
    # Thousands marks make a list of up to seven parts: 1,709,283,600,000,000,000 ns.
    grouped = cells.NUMBER.fullmatch(inside) and len(re.findall("[, ]", inside)) < 7
    if (alone and "[" not in cell) or grouped:
        return []
    between = next((mark for mark in (";", "|", ", ", ",") if mark in inside), None)
    texts = [text.strip(PADDING) for text in inside.rstrip(",;").split(between)]
    numbers = all(cells.NUMBER.fullmatch(t) or cells.is_missing(t) for t in texts[:SHORTEST_PACKET])
    return texts if numbers else []


def _unpack_cell(separator: str, column: int, line: str) -> list[str]:
    row = _split_beside_lists(line, separator)
    samples = _samples_in(row[column]) if column < len(row) and cells.has_content(line) else []
    if not samples:
        return ["\t".join(row)]
    # A list of the same length, such as one of times, runs beside it. Any other can't be placed.
    lists = [_samples_in(cell) for cell in row]
    others = [cell if len(listed) < 2 else "" for cell, listed in zip(row, lists, strict=True)]
    _check_packet(len(samples), others)
    columns = [
        listed if len(listed) == len(samples) else [other] * len(samples)
        for listed, other in zip(lists, others, strict=True)
    ]
    return ["\t".join(row) for row in zip(*columns, strict=True)]


def _unpack_rest(separator: str, first: int, line: str) -> list[str]:
    row = cells.split(line.rstrip(separator + " "), separator)
    before, samples = row[:first], row[first:]
    if not samples or not cells.is_value(samples[0]):
        samples = samples[:1]  # the header
    _check_packet(len(samples), before)
    return ["\t".join([*before, sample]) for sample in samples] or [line]


def _check_packet(samples: int, repeated: list[str]) -> None:
    """The other cells are written out again for each sample, which mustn't fill the memory."""
    if samples > LONGEST_PACKET or (samples > 1 and len("\t".join(repeated)) > LONGEST_REPEATED):
        raise ReadError("a row with a packet of samples is too long; save one sample a row")


# Step 4: rows of several sources.

SOURCE_NAME = re.compile(r"source|sensor|stream|channel|lead|signal|device")
KIND_NAME = re.compile(r"(\w+ )?(type|kind|name|tag|metric|measurement|modality)")


def _by_source(text: Text) -> list[Part]:
    rows = _some_rows(text)
    if not _most(re.search(r"(?<![\w.])[^\W\d]", row) for row in rows):
        return [Part(text)]
    separator = cells.find_separator(rows)
    table = [[cell.strip(PADDING) for cell in cells.split(row, separator)] for row in rows]
    names = _names_above(text, separator)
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

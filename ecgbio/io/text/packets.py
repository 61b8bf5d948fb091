"""Rows with many samples, which become one row for each sample.

A list in a cell, or the header, may announce the samples. Otherwise the rows' own numbers must show
that they are samples and not channels. Packets and wrapped lists are joined. Rows that are whole
recordings never are: the caller chooses among them.
"""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import chain, pairwise
from string import digits

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgbio.channel_names import LEAD_OFF, Role, role_of, words
from ecgbio.dsp import Floats
from ecgbio.errors import ReadError
from ecgbio.io import limits
from ecgbio.io.clocks import UNIX_TIMES, is_unix_time
from ecgbio.io.rate_fit import SHORTEST_PACKET
from ecgbio.io.reader import warn
from ecgbio.io.text import cells, header
from ecgbio.io.text.cells import PADDING, Text
from ecgbio.io.text.reshaping import (
    BRACKETS,
    MOST_SOURCES,
    SOME_ROWS,
    Part,
    by_source,
    most,
    names_above,
    samples_in,
    some_rows,
)

PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d\d?)?")
LIST = re.compile(r'"[^"]*"|\[[^\[\]]*\]|\{[^{}]*\}')
# A row's only comma is no decimal mark after a point or a Unix time in ms, or before bars.
STAMP_AND_LIST = re.compile(r"[^,;|\t]*(\.\d+Z?|\d{13}|\d(?=,[-\d]+\|)),[^,\t]*")
PACKET_NAME = re.compile(r"(\w+ )*(samples?|values?|data|e[ck]g)( \w*v)?")
NUMBERED_SAMPLE = re.compile(r"(e[ck]g ?)?samples? ?\d+")
SHORTEST_SPREAD = 8  # samples, each in a cell of its own; fewer could be channels
MOST_IN_A_PACKET, LONGEST_REPEATED = 100_000, 400  # samples, and characters beside them
# A row of so many samples is a recording, unless a clock shows that it is one of many packets.
SHORTEST_RECORDING, LONGEST_PACKET = 500, 2048
WIDE_ROW = 128  # cells: more than the channels of nearly any recorder
FEW_ROWS = 30  # fewer are too few for the statistics of their columns and their ends
FEWEST_STEPS, EVEN_STEPS = 6, 0.05  # so many steps, alike within this share, show a counter
MOST_BESIDE = 6  # cells before or after a row's samples, such as stamps and a checksum
LABEL = re.compile(r"(?<![\w.:])([A-Za-z]\w*)(?: ?[:=] ?| )(?=[-\d\[])")  # as in "ECG: 1,2,3"
FIRST_STAMP = r"^(\[?(?:[\d/.-]{8,10}[ T])?[\d:.]*\d\]?):? +"  # with the space that sets it off
# A cell that ends with the first sample, as "t=40 ecg=326" does; a frame's end, with its checksum.
GLUED = re.compile(r"(.{2,60}?[\w\]])(?: - |[ :=;|>]+)(-?\d+(?:\.\d+)?)")
ROW_END = re.compile(r"(?<=\d)[*#$@]\w{,4}$")
MARKS = "\t;|,"  # that may part a row's cells, the likeliest first
RISING = 2 / 3  # of a clock's steps, of which a checksum has half; the rest allows for repeats
JUDGED_CELLS = 8000  # of the head
# The limits of _flow. They were chosen on finger ECGs in rows, and on 12 leads and EEGs in columns.
PREDICTED_FROM = 7  # samples before each
SMOOTHER = 0.8  # of the squared error down the columns, which rows of samples keep under
MIXED_CHANNELS = 1.5  # times the squared error down the columns, which wrapping them anew exceeds
ROUGHER_ENDS = 1.6  # times the root of the error within rows, which rows that continue keep under

# Cuts a line into columns. Each has one cell, or a cell for each of the row's samples.
Cut = Callable[[str], list[list[str]]]


def by_packet(text: Text) -> list[Part]:
    """The tables in a text with many samples a row; none in any other text."""
    filled = [line.strip(" []") for line in text.head if not cells.is_blank(line)]
    if len(filled) == 1 and len(filled[0]) > 2 * limits.MOST_CHANNELS:  # all samples in one line
        between = cells.find_separator([filled[0][:10_000]])
        if cells.NUMBER.fullmatch(cells.split(filled[0], between)[0].strip(PADDING)):
            return [Part(text.rewritten(lambda line: cells.split(line.strip(" []"), between)))]
    if not (rows := some_rows(text)):
        return []
    if len(rows) < SHORTEST_PACKET:  # a footer could be all of them
        rows = [max(text.head, key=len), *rows]
    outside = LIST.sub("", "".join(row.rstrip(PADDING + MARKS) for row in rows))
    above = next((line for line in text.head if cells.has_content(line)), "")
    marks = [mark for mark in MARKS if mark in outside]
    separator = min(marks, key=lambda mark: mark not in above, default="\t")
    if most(STAMP_AND_LIST.fullmatch(row) for row in rows):
        separator = ","
    names = names_above(text, separator)
    text = _with_nan_in_empty_columns(text, rows, separator, names)
    if not (announced := _announced(rows, separator, names)):
        row = rows[0].rstrip(PADDING + MARKS)
        return _unannounced(text, next((mark for mark in MARKS if mark in row), cells.SPACES))
    cut, column = announced
    return _recordings(text, cut, column, names) or by_source(text.rewritten(partial(_rows, cut)))


def _with_nan_in_empty_columns(
    text: Text, rows: list[str], separator: str, names: list[str]
) -> Text:
    """An empty column that the header numbers like the samples is one of them, not a margin."""
    stems = [name.rstrip(digits) for name in names]
    table = [row.split(separator) for row in rows]
    numbered = (c for c, stem in enumerate(stems) if stem and stems.count(stem) >= SHORTEST_SPREAD)
    empty = {c for c in numbered if all(row[c : c + 1] == [""] for row in table)}

    def filled(line: str) -> list[str]:
        row = enumerate(line.split(separator))
        return [separator.join(cell or "nan" * (c in empty) for c, cell in row)]

    return text.rewritten(filled) if empty else text


def _announced(rows: list[str], separator: str, names: list[str]) -> tuple[Cut, int] | None:
    """How to cut rows whose samples a list or the header sets apart, and the samples' column."""
    if max(map(len, rows)) < 3 * SHORTEST_PACKET:
        return None
    table = [_split_beside_lists(row, separator) for row in rows]
    packed = Counter(
        column
        for row in table
        for column, cell in enumerate(row)
        if len(samples_in(cell, alone=len(row) == 1)) >= SHORTEST_PACKET
    )
    # Rows of other sources may lie between the packets.
    if columns := [column for column, count in packed.items() if 4 * count >= len(table)]:
        column = min(columns, key=lambda c: role_of(names[c]) if c < len(names) else Role.UNKNOWN)
        return partial(_cut_list, separator, column), column
    phrases = [" ".join(words(name)) for name in names]
    numbered = [i for i, phrase in enumerate(phrases) if NUMBERED_SAMPLE.fullmatch(phrase)]
    if len(numbered) >= SHORTEST_SPREAD and numbered[-1] == len(names) - 1:
        return partial(_cut_rest, separator, numbered[0]), numbered[0]
    spread = most(len(row) + 1 >= len(names) + SHORTEST_SPREAD for row in table)
    if len(names) > 1 and PACKET_NAME.fullmatch(phrases[-1]) and spread:
        return partial(_cut_rest, separator, len(names) - 1), len(names) - 1
    return None


def _unannounced(text: Text, separator: str) -> list[Part]:
    """A table for each label whose rows show by their own numbers that they hold samples."""
    widest = max(len(_spread(separator, line)) for line in text.head[-SOME_ROWS:])
    names = names_above(text, separator) if widest >= SHORTEST_PACKET else []
    stems = {re.sub(r"\d", "", name) for name in names[len(names) // 2 :]}
    if widest < SHORTEST_PACKET + (len(names) if len(stems) > 1 else 0):
        return []  # the rows are short, or the header names each column
    lines = filter(cells.has_content, text.head[-max(JUDGED_CELLS // widest, SOME_ROWS) :])
    rows = [row for line in lines if len(row := _spread(separator, line)) >= SHORTEST_PACKET]
    rows = [row for row in rows if any(map(cells.is_value, _last_samples(row)))]
    if not rows:
        return []
    counts = Counter(map(_label_of, rows))
    labels = [label for label in counts if counts[label] > 2 or role_of(label) <= Role.ECG]
    parts = []
    for label in sorted(labels, key=role_of)[:MOST_SOURCES] if any(labels) else [None]:
        judged = [row for row in rows if not labels or _label_of(row) == (label or "")]
        if found := _find_spread(judged):
            samples, clocks, continuous = found
            # A clock is named as one, whatever its heading, which may add a unit.
            own = [f"{name} {''.join(names[c : c + 1])}".strip() for c, name in clocks.items()]
            own.append("".join(names[samples.start :][:1]).rstrip(digits + "_") or "value")
            cut = partial(_cut_spread, separator, label, samples, list(clocks))
            joined = Part(text.rewritten(partial(_rows, cut)), own, label or "")
            parts += _recordings(text, cut, len(clocks), own, label, continuous) or [joined]
    return parts


def _last_samples(row: list[str]) -> list[str]:
    """Two cells that would be samples, even if the row ends with others."""
    return row[-min(len(row) // 2, MOST_BESIDE + 1) - 1 :][:2]


def _find_spread(rows: list[list[str]]) -> tuple[slice, dict[int, str], bool] | None:
    """Where the samples lie; a name for each clock beside them; and whether the rows continue."""
    lengths = [len(row) for row in rows]
    width = int(np.median(lengths))
    values = [_floats(row[:WIDE_ROW] + row[WIDE_ROW:][-WIDE_ROW:]) for row in rows]
    reach = min(MOST_BESIDE, max(width - SHORTEST_PACKET, 0), min(lengths))
    inner = np.concatenate([row[reach : max(len(row) - reach, reach + 1)] for row in values])
    if not np.isfinite(inner).any():
        return None
    before = [c for c in range(reach) if _is_beside([row[c] for row in rows], inner)]
    start = stamped = max(before, default=-1) + 1
    while start < reach and not any(row[start] for row in rows):
        start += 1
    ends = range(1, min(reach, (width - start) // 2))
    after = [-c for c in ends if _is_beside([row[-c] for row in rows], inner)]
    tail = -min(after, default=0)
    values = [row[start : len(row) - tail] for row in values if len(row) > start + tail]
    if width - start - tail < SHORTEST_PACKET or not values:
        return None
    clocks = {c: name for c in before + after if (name := _clock_name([row[c] for row in rows]))}
    ragged = len(set(lengths)) >= SHORTEST_PACKET and width >= SHORTEST_SPREAD
    smooth, ends_meet = _flow(values)
    if len(rows) < SHORTEST_PACKET and width > WIDE_ROW:
        ends_meet = False  # the ends of two or three recordings can meet by chance
    # A few rows have too few ends to judge by, so their clock must do.
    ends_meet = ends_meet or bool(clocks and len(rows) < min(width, FEW_ROWS))
    continuous = ragged or (smooth and ends_meet)
    if continuous or (smooth and width > WIDE_ROW) or width >= SHORTEST_RECORDING:
        if start > stamped > 0:
            warn(f"the empty column {stamped} is skipped; if it is of missing samples, write nan")
        return slice(start, -tail or None), clocks, continuous
    return None


def _is_beside(texts: list[str], samples: Floats) -> bool:
    """Whether a column is no sample: it holds words or stamps, lies far off, or steps evenly."""
    if np.isnan(column := _floats(texts)).mean() > 0.5:
        return not all(map(cells.is_missing, texts))
    low, high, steps = np.nanmin(samples), np.nanmax(samples), np.diff(column)
    if not 2 * low - high <= np.nanmedian(column) <= 2 * high - low:
        return True
    if len(steps) < FEWEST_STEPS:  # only a count from 0 or 1 is then no accident
        return bool(len(steps) and (steps == 1).all() and column[0] in (0, 1))
    usual = np.median(steps)
    even = np.isclose(steps, usual, rtol=EVEN_STEPS)
    return bool(even.all() or (usual > 0 and even.mean() > 0.5))


def _clock_name(column: list[str]) -> str | None:
    if most(":" in cell and cells.is_value(cell) for cell in column):
        return "time"
    steps = np.diff(values := _floats(column))
    if not len(steps) or not (np.mean(steps > 0) >= RISING or is_unix_time(values)):
        return None
    return "counter" if np.median(steps) == 1 and values[0] < UNIX_TIMES[0] else "time"


def _flow(rows: list[Floats]) -> tuple[bool, bool]:
    """Whether time runs along the rows, and whether it runs on from each row into the next.

    A sample follows from those just before it, even under mains hum. So a linear prediction does
    better along rows of samples than down their columns, and worse along rows of channels.
    """
    width = int(np.median([len(row) for row in rows]))
    rows = [_bridged(row) for row in rows if len(row) >= width and np.isnan(row).mean() < 0.5]
    if len(rows) < 2:
        return False, False
    table, order = np.array([row[:width] for row in rows]), min(width - 1, PREDICTED_FROM)
    weights, along = _predict(sliding_window_view(table, order + 1, axis=1))
    # One signal is as hard to predict down its columns if it is wrapped anew. Channels get mixed.
    anew = table.ravel()[: table.size // (width - 1) * (width - 1)].reshape(-1, width - 1)
    down, mixed = (
        np.mean(_predict(sliding_window_view(t, min(len(rows), order + 1), axis=0))[1] ** 2)
        for t in (table, anew)
    )
    ends = np.array([[*a[-order:], b[0]] for a, b in pairwise(rows)])
    across = _predict(ends, weights)[1]
    # Roots keep a few R peaks, or lost packets, from swaying the few ends.
    meet = np.sqrt(across).mean() <= ROUGHER_ENDS * np.sqrt(along).mean()
    channels = len(rows) >= FEW_ROWS and mixed > MIXED_CHANNELS * down
    return bool(np.mean(along**2) < SMOOTHER * down and not channels), bool(meet)


def _bridged(row: Floats) -> Floats:
    """Interpolate the missing samples, which mustn't look like spikes."""
    known = np.flatnonzero(~np.isnan(row))
    return np.asarray(np.interp(np.arange(len(row)), known, row[known]))


def _predict(windows: Floats, weights: Floats | None = None) -> tuple[Floats, Floats]:
    """Predict each window's last step from its others; give the weights and the errors' sizes."""
    steps = np.diff(windows).reshape(-1, windows.shape[-1] - 1)
    if weights is None:
        weights = np.asarray(np.linalg.lstsq(steps[:, :-1], steps[:, -1])[0], np.float64)
    return weights, np.abs(steps[:, -1] - steps[:, :-1] @ weights)


def _floats(texts: list[str]) -> Floats:
    numbers = (text.replace(",", ".") for text in texts)
    return np.array([float(text) if PLAIN_NUMBER.fullmatch(text) else np.nan for text in numbers])


def _spread(separator: str, line: str) -> list[str]:
    start = LABEL.sub(rf"\1{separator}", line[:LONGEST_REPEATED], 1)
    # A stamp, like a label, may be set off by a space or a colon.
    sample_or_label = rf"(?=[\[({{]?-?\d[\d.]* ?[{separator}]|(?!UTC)[A-Za-z]{{3}})"
    start = re.sub(FIRST_STAMP + sample_or_label, rf"\1{separator}", start)
    line = ROW_END.sub("", (start + line[LONGEST_REPEATED:]).rstrip(PADDING + MARKS + BRACKETS))
    row = [cell.strip(PADDING + BRACKETS) for cell in cells.split(line, separator)]
    row[:MOST_BESIDE] = chain.from_iterable(map(_unglued, row[:MOST_BESIDE]))
    numbering = all(cell == str(n) for n, cell in enumerate(row[row[:1] == [""] :]))
    # pandas writes such a header. A few samples can run 0, 1, 2 by chance.
    return [] if numbering and len(row) > 2 * SHORTEST_SPREAD else row


def _unglued(cell: str) -> list[str]:
    found = None if cells.is_value(cell) else GLUED.fullmatch(cell)
    return [found[1].strip(BRACKETS), found[2]] if found else [cell]


def _label_of(row: list[str]) -> str:
    labels = (cell for cell in row[:MOST_BESIDE] if re.fullmatch(r"[^\W\d][\w ]*", cell))
    return next((label for label in labels if not cells.is_missing(label)), "")


def _recordings(
    text: Text,
    cut: Cut,
    column: int,
    names: list[str],
    label: str | None = None,
    continuous: bool = True,
) -> list[Part]:
    """One table for each row, unless the rows are packets that continue each other."""

    def samples_of(line: str) -> list[str]:
        return [*cut(line)[column:], []][0]

    packets = [cut(line) for line in text.head[-SOME_ROWS:] if len(samples_of(line)) > 1]
    size = np.median([len(packet[column]) for packet in packets] or 0)
    columns = zip(*([cell[0] for cell in packet[:column]] for packet in packets), strict=True)
    timed = len(packets) > 3 and "time" in map(_clock_name, map(list, columns))
    if continuous and (size < SHORTEST_RECORDING or (timed and size <= LONGEST_PACKET)):
        return []
    names = [*names, *[""] * limits.MOST_CHANNELS]
    above = [line for line in text.head[:SOME_ROWS] if _is_statement(line)]
    parts: list[Part] = []
    for place, line in enumerate(chain.from_iterable(text.batches()), text.span.start):
        if len(samples := samples_of(line)) >= SHORTEST_PACKET:
            limits.check_variables(len(parts))
            # A list as long as the samples, such as one of times, is kept before them.
            kept = [
                c for c, cell in enumerate(cut(line)) if len(cell) == len(samples) and c != column
            ]
            own = replace(text, span=range(place, place + 1))
            own = own.rewritten(partial(_recording_rows, cut, [*kept, column], names, above))
            title = f"{label or names[column]} in line {place + 1}".strip()
            parts.append(Part(own, [names[c] for c in (*kept, column)], recording=title))
    return parts


def _recording_rows(
    cut: Cut, kept: list[int], names: list[str], above: list[str], line: str
) -> list[str]:
    """A recording's samples, under what the file and the row's other cells say of them."""
    columns = cut(line)
    facts = [(name, cell[0]) for name, cell in zip(names, columns, strict=False) if len(cell) == 1]
    stated = [f"# {name or 'recorded'}: {cell}" for name, cell in facts]
    return [*above, *stated, *map("\t".join, zip(*(columns[c] for c in kept), strict=True))]


def _is_statement(line: str) -> bool:
    return len(line) < LONGEST_REPEATED and (cells.is_comment(line) or header.is_metadata(line))


def _split_beside_lists(line: str, separator: str) -> list[str]:
    hidden = LIST.sub(lambda found: found[0].replace(separator, "\0"), line)
    return [cell.replace("\0", separator) for cell in hidden.split(separator)]


def _cut_list(separator: str, column: int, line: str) -> list[list[str]]:
    row = _split_beside_lists(line, separator)
    samples = samples_in(row[column]) if column < len(row) and cells.has_content(line) else []
    if not samples:
        return [[cell] for cell in row]
    # A list of the same length, such as one of times, runs beside it. Any other can't be placed.
    return [
        listed if len(listed) == len(samples) else [cell if len(listed) < 2 else ""]
        for cell, listed in zip(row, map(samples_in, row), strict=True)
    ]


def _cut_rest(separator: str, first: int, line: str) -> list[list[str]]:
    row = cells.split(line.rstrip(separator + " "), separator)
    if not any(map(cells.is_value, row[first:])):
        return [[cell] for cell in row[: first + 1]]  # the header, or a remark
    return [*([cell] for cell in row[:first]), row[first:]]


def _cut_spread(
    separator: str, label: str | None, samples: slice, clocks: list[int], line: str
) -> list[list[str]]:
    row = _spread(separator, line)
    if _is_statement(line) or LEAD_OFF.fullmatch(line):
        return [[line]]
    beside = [cell for place, cell in enumerate(row[: samples.start]) if place not in clocks]
    if label not in (None, _label_of(beside)) or not any(map(cells.is_value, row[samples])):
        return []
    # A word among many samples is damage, which the table reports. Among few, it makes a title.
    mostly_values = len(row) >= SHORTEST_PACKET and most(map(cells.is_value, row))
    if _label_of(row[samples]) and not mostly_values:
        return []
    stamps = [[row[clock]] for clock in clocks]
    # A word in place of a stamp is damage too, unless it starts a last row of totals. Such a row is
    # cut to a length that the table can take for a footer.
    worded = any(stamp.isalpha() and not cells.is_missing(stamp) for [stamp] in stamps)
    return [*stamps, row[samples][: SHORTEST_PACKET if worded else None]]


def _rows(cut: Cut, line: str) -> list[str]:
    """A row for each sample. The other cells are repeated, which mustn't fill the memory."""
    count = max(map(len, columns := cut(line)), default=0)
    repeated = sum(len(column[0]) + 1 for column in columns if len(column) < count)
    if repeated > LONGEST_REPEATED or count > MOST_IN_A_PACKET:
        raise ReadError("a row with a packet of samples is too long; save one sample a row")
    filled = (column * (count // len(column)) for column in columns)
    return ["\t".join(row) for row in zip(*filled, strict=True)]

"""A text table, however it was saved. Every text format is read through it.

The layout is worked out once, from the first lines:

1. Find the separator, and whether a comma is in truth a decimal mark.
2. Find the columns that hold numbers or time stamps.
3. Find the first row. The lines above it are the preamble, which ends with the header.
4. Match the header's names to the columns.

Then the rows are read a batch at a time, without the footer, so that memory stays constant.
"""

import re
from array import array
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from ecgbio.channel_names import LEAD_OFF, PLAUSIBLE_RATES, fold, names_time, seconds_in, unit_named
from ecgbio.dsp import Floats
from ecgbio.errors import ReadError
from ecgbio.io import limits
from ecgbio.io.rate_fit import SHORTEST_PACKET
from ecgbio.io.reader import warn
from ecgbio.io.text import cells, header
from ecgbio.io.text.cells import FEW, SPACES, Text, has_content, is_blank, is_comment, split

LONGEST_FOOTER = 10  # lines; more text than this is damage, and is reported
ROWS_FOR_UNIT = 20  # show whether a column has its unit in each cell
MOST_EMPTY_ROWS = 1 << 20  # the rows of an Excel sheet, which may all be saved
ZERO = re.compile(r"0([.,]0*)?|(1970-01-01|1969-12-31).*")  # a Unix time of 0, in any zone
# A time of day, or a Unix time: in full, or as a spreadsheet rounds its seconds or milliseconds.
WALL_CLOCK = re.compile(r"\d:\d|^\W*\d{10}|^\W*1\.\d+E\+?(9|12)")
# Sixteen rows (x), each with as many blank lines (_) after it. Those are no missing samples.
SPACING = re.compile(r"(x_{1,3})\1{15}")
PANDAS_HEADERS = ("0,1", ",0", ",0,1")  # of columns that it only numbers


class Table:
    """A text table. ``names`` are its columns', where they don't come from a header.

    ``preamble`` has the lines above the first row, and ``columns`` the places of the columns with
    numbers or time stamps. ``doubtful`` says that two columns could be one with decimal commas.
    """

    def __init__(self, text: Text, names: Sequence[str] | None = None) -> None:
        self._text, self._head = text, text.head
        self._given_names = names
        rows = [line for line in self._head if has_content(line) and any(map(str.isdigit, line))]
        rows = rows[len(rows) // 2 :]  # well below any title
        self._one_number_a_row = False
        self._lay_out(cells.find_separator(rows), rows)
        cut = self._separator == "," and any("," in _rejoin(row) for row in rows)
        self.doubtful = cut and _one_number_each(rows)
        if self.doubtful and _commas_are_decimal(rows, self._header):
            self._one_number_a_row, self.doubtful = True, False
            self._lay_out(SPACES, rows)
        self._name_columns()
        self._units_in_cells = self._find_units_among_rows()
        self._decimal_marks: dict[int, str | None] = {}
        self._samples: dict[int, Floats] = {}
        self._find_thousands_in_clocks()

    def sample(self, column: int) -> Floats:
        """A column's first values, which show what it holds. Anything unreadable is NaN."""
        if column not in self._samples:
            texts = [t if cells.is_value(t) else "" for t in _column(self._first_rows, column)]
            try:
                self._samples[column] = self._convert(column, texts)
            except cells.CellError:
                self._samples[column] = np.full(len(texts), np.nan)
        return self._samples[column]

    def unit_in_a_column(self) -> str | None:
        """The voltage unit that fills a column with a heading such as "units"."""
        headed = [c for c, name in enumerate(self.names) if re.search(header.UNIT_WORD, fold(name))]
        texts = {text for column in headed for text in _column(self._first_rows, column)}
        units = set(map(unit_named, texts)) - {None}
        return units.pop() if len(units) == 1 else None

    def first_cell(self, column: int) -> str:
        return _column(self._first_rows[:1], column)[0]

    def holds_stamps(self, column: int) -> bool:
        texts = _column(self._first_rows, column)
        return 2 * sum(":" in text for text in texts) > len(texts) - texts.count("")

    def load(self, columns: Sequence[int], timed: bool = False) -> list[Floats]:
        """Read whole columns; see ``parts``."""
        stores = [array("d") for _ in columns]  # these grow in place, unlike numpy's arrays
        for values in self.parts(columns, timed):
            for store, column in zip(stores, values, strict=True):
                store.frombytes(column.tobytes())
            limits.check_length(len(stores[0]))
        return [np.frombuffer(store) for store in stores]

    def parts(self, columns: Sequence[int], timed: bool = False) -> Iterator[list[Floats]]:
        """Read columns a batch of rows at a time, with NaN for an empty cell.

        A row of empty cells is missing samples, unless the table is ``timed`` by a column.
        """
        blanks, spaced = 0, self._double_spaced
        for first_line, lines in self._body():
            values = self._parse_plain(lines, columns)
            if values is None:
                spaced_from = 0 if spaced else _start_of_spacing(lines)
                spaced = spaced_from < len(lines)
                kept = self._rows_among(lines, timed, spaced_from)
                blanks += sum(is_blank(lines[place]) for place in kept)
                try:
                    values = self._parse_by_cell([lines[place] for place in kept], columns)
                except cells.CellError as error:
                    number = self._text.line_number(first_line + kept[error.place])
                    raise ReadError(
                        f"line {number}: {error} doesn't fit the rows around it; "
                        "correct it, or leave the cell empty for a missing sample"
                    ) from None
            yield values
        if blanks:
            warn(f"{self._text.name}: {blanks} empty row(s) are read as missing samples")

    def _lay_out(self, separator: str, rows: list[str]) -> None:
        """Steps 2 and 3, for one separator. ``rows`` are lines from well inside the table."""
        self._separator = separator
        table = [self._cells(row) for row in rows]
        self._width = max(map(len, table), default=0)
        limits.check_channels(self._width)
        self.columns = [c for c in range(self._width) if cells.mostly_values(_column(table, c))]
        if not self.columns and self._head and self._head[-1].strip().lower() in ("nan", "!"):
            self.columns, self._width = [0], 1  # it starts with a long gap
        if not self.columns:
            raise ReadError("no samples: found no column of numbers; export it as CSV")
        lines = [self._mended(line) for line in self._head]
        self._start = _find_start(lines, separator, self.columns)
        self.preamble = self._head[: self._start]
        body = lines[self._start :]
        self._first_rows = [self._cells(line) for line in body if has_content(line)]
        if len(self._first_rows) > 2 and self._is_not_a_sample(*self._first_rows[:2]):
            del self._first_rows[0]
            self._start += 1
        self._header = self._find_header()
        self._double_spaced = len(body) > 3 and all(map(is_blank, body[1::2]))

    def _is_not_a_sample(self, row: list[str], below: list[str]) -> bool:
        return header.is_row_of_counts(row, below, self.preamble) or _is_placeholder(row, below)

    def _find_header(self) -> list[str]:
        if self._given_names is not None:
            return list(self._given_names)
        filled = [
            c for c in range(self._width) if any(map(str.strip, _column(self._first_rows, c)))
        ]
        width = max([*filled, *self.columns]) + 1
        timed = width > 1 and cells.rises(_column(self._first_rows, 0))
        return header.find_names(self.preamble, self._separator, width, timed)

    def _name_columns(self) -> None:
        """Step 4. A header that can't be matched to the columns names none of them."""
        names, needed = self._header, self.columns[-1] + 1
        overlong_rows = [len(row) > len(names) for row in self._first_rows]
        named = [name for name in names if name]
        if self._separator == SPACES and needed == 1:
            names = [" ".join(named)]
        elif not named or (len(named) < 2 <= len(self.columns) and names[:1] == named):
            names = []  # none, or a title
        elif len(names) + 1 == needed and cells.counts_up(_column(self._first_rows, 0)):
            names = ["index", *names]  # R writes row numbers, and no name above them
        elif len(names) < needed and np.mean(overlong_rows) < FEW:
            self._width = len(names)  # a few rows are too long, and will be reported
            self.columns = [column for column in self.columns if column < self._width]
        elif len(names) < needed and self._separator == ",":
            raise ReadError(
                f"the header names {len(names)} columns and the rows have {needed}, so a comma may "
                "be a decimal mark; save it with semicolons or with decimal points"
            )
        elif len(names) < needed or (self._separator == SPACES and len(names) != self._width):
            names = []
        self.names = [*names, *[""] * (self._width - len(names))]

    def _find_units_among_rows(self) -> dict[int, str]:
        """Add to the names a unit that stands in each cell, or in a column of its own beside it."""
        in_cells = {}
        for column in self.columns:
            texts = list(filter(cells.is_value, _column(self._first_rows[:ROWS_FOR_UNIT], column)))
            beside = {t.strip(cells.PADDING) for t in _column(self._first_rows, column + 1)} - {""}
            heading = "".join(self.names[column + 1 : column + 2]).lower()
            if heading and "unit" not in heading:  # "V" may also be a kind of beat
                beside.clear()
            is_voltage = len(beside) == 1 and unit_named(*beside)
            if texts and (unit := Counter(map(cells.unit_after, texts)).most_common(1)[0][0]):
                in_cells[column] = unit
            elif beside in ({"s"}, {"ms"}) or (is_voltage and not names_time(self.names[column])):
                unit = beside.pop()
            else:
                continue
            self.names[column] = header.with_unit(self.names[column], unit)
        return in_cells

    def _find_thousands_in_clocks(self) -> None:
        """The next sample after "8,400" ms isn't 0.01 ms later, so "8,410" groups thousands."""
        for column in self.columns:
            texts = [t.strip(cells.PADDING) for t in _column(self._first_rows, column) if t]
            marks = [m for m, form in cells.GROUPED.items() if all(map(form.fullmatch, texts))]
            if marks and (seconds := seconds_in(self.names[column])) and len(texts) > 1:
                as_decimals = np.ptp([float(re.sub(r"\D", "", text)) for text in texts]) / 1000
                if 0 < as_decimals * seconds < (len(texts) - 1) / PLAUSIBLE_RATES[1]:
                    self._decimal_marks[column] = ".,".replace(marks[0], "")

    def _cells(self, line: str) -> list[str]:
        if LEAD_OFF.fullmatch(line):
            return [""]
        return split(self._mended(line), self._separator)

    def _mended(self, line: str) -> str:
        """Drop a remark, and join again a number that was cut in two at its decimal comma."""
        line = cells.without_remark(line)
        return _rejoin(line) if self._one_number_a_row else line

    def _body(self) -> Iterator[tuple[int, list[str]]]:
        """Give batches of lines, each with its first line's place, without header and footer."""
        number, held, skip = self._start, list[str](), self._start
        for batch in self._text.batches():
            lines, skip = held + batch[skip:], max(skip - len(batch), 0)
            end = len(lines)
            while end and not self._is_last_row(lines[end - 1]):
                end -= 1
            held = lines[end:]  # a footer, unless the next batch has more rows
            if sum(map(has_content, held)) > LONGEST_FOOTER or len(held) > MOST_EMPTY_ROWS:
                end, held = len(lines), []  # too many for a footer, so they are rows
            if end:
                yield number, lines[:end]
            number += end

    def _is_last_row(self, line: str) -> bool:
        """Whether the table may end with this line, which is then no part of a footer."""
        row = self._cells(line) if has_content(line) else []
        if LEAD_OFF.fullmatch(line):
            return True
        if len(row) < min(len(self.columns), 2):  # a logger that was stopped in mid-line
            return False
        texts = [row[column] for column in self.columns if column < len(row)]
        if not texts or is_blank("".join(texts)):
            return False
        return cells.is_value(texts[0]) or cells.is_missing(texts[0])

    def _rows_among(self, lines: list[str], timed: bool, spaced_from: int) -> list[int]:
        """The places of the lines that stand for a sample, even if it is a missing one."""
        header_lines = set(self.preamble)

        def is_row(place: int, line: str) -> bool:
            if not is_blank(line):
                # A logger that restarts repeats its header. With a clock, a "!" needs no row,
                # since the stamps show the gap.
                untimed = timed and LEAD_OFF.fullmatch(line.strip())
                return not (is_comment(line) or line in header_lines or untimed)
            # Where rows have separators, a line without any is no row of empty cells.
            has_cells = self._width == 1 or bool(line.strip(" "))
            return has_cells and not timed and place < spaced_from

        return [place for place, line in enumerate(lines) if is_row(place, line)]

    def _parse_plain(self, lines: list[str], columns: Sequence[int]) -> list[Floats] | None:
        """Let NumPy parse rows of plain numbers, which is several times faster; else None."""
        if any(self._decimal_marks.get(column) == "," for column in columns) or "" in lines:
            return None
        delimiter = None if self._separator == SPACES else self._separator
        try:
            values = np.loadtxt(lines, delimiter=delimiter, comments=None, ndmin=2)
        except ValueError:
            return None
        if values.shape != (len(lines), self._width):
            return None
        if any(not self._decimal_marks.get(c) and (values[:, c] % 1 > 0).any() for c in columns):
            return None  # a point could group thousands, until the column's mark is known
        return [values[:, column] for column in columns]

    def _parse_by_cell(self, lines: list[str], columns: Sequence[int]) -> list[Floats]:
        """Parse any rows, and raise ``CellError`` at the first that doesn't fit."""
        rows = [[] if LEAD_OFF.fullmatch(line) else self._cells(line) for line in lines]
        for place, row in enumerate(rows):
            surplus = len(row) > len(self.names) and not is_blank("".join(row[len(self.names) :]))
            # Between spaces an empty cell leaves no trace, so the others would change columns.
            shifted = self._separator == SPACES and 0 < len(row) <= max(columns) > 1
            if surplus or shifted:
                raise cells.CellError(place, lines[place])
        return [self._convert(column, _column(rows, column)) for column in columns]

    def _convert(self, column: int, texts: list[str]) -> Floats:
        if self.holds_stamps(column):
            return cells.stamps(texts)
        if unit := self._units_in_cells.get(column):
            texts = [cells.without_unit(text, unit) for text in texts]
        self._decimal_marks[column] = self._decimal_marks.get(column) or cells.decimal_mark(texts)
        return cells.numbers(texts, self._decimal_marks[column])


def _start_of_spacing(lines: list[str]) -> int:
    """The place from which every row has blank lines after it, or else the number of lines."""
    found = SPACING.search("".join("_" if is_blank(line) else "x" for line in lines))
    return found.start() if found else len(lines)


def _column(rows: list[list[str]], column: int) -> list[str]:
    return [row[column] if column < len(row) else "" for row in rows]


def _one_number_each(rows: Sequence[str]) -> bool:
    """Whether rows such as ``4,398`` could be single numbers that a separator has cut in two."""
    rows = [_rejoin(row) for row in rows]
    misfits = sum(not re.fullmatch(r"[-+]?\d+(,\d+([eE][-+]?\d+)?)?", row) for row in rows)
    firsts = [row.partition(",")[0] for row in rows]
    return misfits <= FEW * len(rows) and not cells.counts_up(firsts)


def _commas_are_decimal(rows: Sequence[str], names: Sequence[str]) -> bool:
    """No integer is -0 or starts with 0; and one name means one column."""
    return any(re.search(r"^-0,|,0\d", row) for row in rows) or sum(map(bool, names)) == 1


def _rejoin(line: str) -> str:
    """Give a line that holds one number without what a spreadsheet adds to it."""
    return re.sub(r"[;\t]", ",", re.sub(r'[ "]', "", line)).strip(",")


def _find_start(lines: Sequence[str], separator: str, columns: Sequence[int]) -> int:
    """The first row: the first line with values, and nothing else, in the ``columns``."""
    filled = [i for i, line in enumerate(lines) if has_content(line)]
    rows = [split(lines[place], separator) for place in filled]

    def has_values(row: int) -> bool:
        return any(map(cells.is_value, rows[row])) and not header.is_keyed(lines[filled[row]])

    def is_clean(row: int) -> bool:
        texts = [cell for i, cell in enumerate(rows[row]) if i in columns]
        dashes = not re.search(r"[\w!]", "".join(texts))
        return all(cells.is_value(cell) or cells.is_missing(cell) for cell in texts) and not dashes

    for row, place in enumerate(filled):
        if not is_clean(row) or header.is_keyed(lines[place]):
            continue
        below = min(row + 1, len(rows) - 1)
        # A number alone above the header, such as a year, is a title.
        title = not is_clean(below) and not (len(columns) > 1 and has_values(below))
        numbered = ",".join(rows[row]) in PANDAS_HEADERS and "." in lines[filled[below]]
        if title or numbered:
            continue
        # The rows of a packet share their stamp, even a bad one. Keys above a table all differ.
        first = row
        while first and rows[first - 1][:1] == rows[row - 1][:1] and has_values(first - 1):
            first -= 1
        if row - first >= SHORTEST_PACKET and len(columns) > 1:
            return filled[first]
        # A first row with a bad cell is still a row, and mustn't pass for the header.
        under_header = len(columns) > 1 and not has_values(row - 2) if row > 1 else len(columns) > 2
        spoilt = row > 0 and under_header and has_values(row - 1)
        return filled[row - 1] if spoilt and filled[row - 1] == place - 1 else place
    raise ReadError("no samples: found no rows of numbers; export it as CSV, one sample a row")


def _is_placeholder(row: Sequence[str], below: Sequence[str]) -> bool:
    """Whether a first row is zeros, above one whose clock shows that it never stood at zero."""
    filled = [cell.strip(cells.PADDING) for cell in row if not is_blank(cell)]
    zeros = len(filled) > 1 and all(map(ZERO.fullmatch, filled))
    running = not any(cell.strip(cells.PADDING).startswith(("1970-", "1969-")) for cell in below)
    return zeros and running and any(map(WALL_CLOCK.search, below))

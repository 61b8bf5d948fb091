"""How a table is laid out: its separator, where its rows start, and its columns' names."""

import csv
import re
from collections.abc import Sequence
from itertools import zip_longest

from ecgbio.errors import ReadError
from ecgbio.io.labels import unit_named
from ecgbio.io.text.cells import PADDING, is_missing, is_value
from ecgbio.io.text.metadata import is_metadata

SPACES = " "
SEPARATORS = ("\t", ";", "|", ",", SPACES)
TIME_UNIT = re.compile(r"(?i)[(\[]?([mnuμ]?s|sec|seconds?|hh:mm:ss\.mmm)[)\]]?")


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
    return line.lstrip(PADDING).startswith(("#", "%", "//")) and not is_missing(line[:4])


def find_separator(rows: Sequence[str]) -> str:
    """The separator that leaves the most cells readable. Spaces also stand for a single column."""

    def readable(separator: str) -> float:
        if separator != SPACES and 2 * sum(separator in row for row in rows) <= len(rows):
            return -1
        cells = [cell for row in rows for cell in split(row, separator) if not is_missing(cell)]
        with_digits = [cell for cell in cells if re.match(r"\W*\d", cell)]
        return round(sum(map(is_value, with_digits)) / max(len(with_digits), 1), 1)

    return max(SEPARATORS, key=readable)


def commas_are_decimal(rows: Sequence[str], names: Sequence[str]) -> bool:
    """Whether rows such as ``4,398`` are one number each, rather than two integers."""
    rows = [row.strip().rstrip(",") for row in rows]
    if 10 * sum(not re.fullmatch(r"[-+]?\d+(,\d+([eE][-+]?\d+)?)?", r) for r in rows) > len(rows):
        return False
    if any(re.search(r"^-0,|,0\d", row) for row in rows):
        return True
    return len([name for name in names if name]) == 1


def find_start(lines: Sequence[str], separator: str, columns: Sequence[int]) -> int:
    """The first line with values, and nothing else, in the ``columns`` that hold values."""

    def is_row(line: str) -> bool:
        cells = [cell for i, cell in enumerate(split(line, separator)) if i in columns]
        return all(is_value(cell) or is_missing(cell) for cell in cells) and not is_metadata(line)

    filled = [i for i, line in enumerate(lines) if not is_blank(line) and not is_comment(line)]
    for place, following in zip_longest(filled, filled[1:]):
        if not is_row(lines[place]):
            continue
        cells, below = split(lines[place], separator), split(lines[following or place], separator)
        # A year above the header is a title, and "0,1" is how pandas names columns.
        title = not is_row(lines[following or place]) and not any(map(is_value, below[-1:]))
        numbered = ",".join(cells) in ("0,1", ",0", ",0,1") and "." in "".join(below)
        if not (title or numbered):
            return place
    raise ReadError("no samples: found no rows of numbers; export it as CSV, one sample a row")


def find_names(preamble: Sequence[str], separator: str) -> list[str]:
    """The cells of the header, joined with those of a row of units under it."""
    rows = []
    for line in [line for line in preamble if not is_blank(line)][::-1]:
        if is_metadata(line):
            break
        if re.search(r"\w", line):
            rows.append((is_comment(line), _names(line.lstrip("#%/ "), separator)))
    # A remark may stand between the header and the rows.
    headers = [names for _, names in sorted(rows, key=lambda row: row[0])]
    if len(headers) > 1 and all(_is_unit(cell) or not cell for cell in headers[0]):
        pairs = zip_longest(headers[1], headers[0], fillvalue="")
        return [f"{name} ({unit.strip('()[]')})" if unit else name for name, unit in pairs]
    return headers[0] if headers else []


def _names(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        wide = re.split(r"\s{2,}|\t", line.strip())
        cells = wide if len(wide) > 1 else re.findall(r'"[^"]*"|\S+(?: [(\[]\S*[)\]])?', line)
    else:
        cells = split(line, separator)
    return [cell.strip(PADDING) for cell in cells]


def _is_unit(cell: str) -> bool:
    return bool(
        unit_named(cell) or TIME_UNIT.fullmatch(cell) or re.fullmatch(r"[(\[].*[)\]]", cell)
    )

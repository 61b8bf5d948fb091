"""What a cell holds: a number in any locale's spelling, a time stamp, or nothing."""

import math
import re
from collections.abc import Sequence
from datetime import date

import numpy as np

from ecgbio.channel_names import LEAD_OFF
from ecgbio.dsp import Floats

PADDING = " \t'\""
MISSING = {"", "-", "--", "?", "*", "nan", "-nan", "na", "n/a", "<na>", "null", "none", "missing"}
MISSING |= {"#n/a", "#nv", "#div/0!", "#value!", "#num!", "#ref!"}  # a spreadsheet's errors
UNIT = re.compile(r"(?<=\d) ?([muμn]?s|m?sec|[muμn]?V)$")  # that may follow a number in its cell
NUMBER = re.compile(
    r"[-+]?(\d+(?:[.,' ]\d{3})*([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?|[-+]?[iI]nf(inity)?"
)
GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
STAMP = re.compile(
    r"\[?(?:(?P<day>\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d+ days?"
    r"|(?:\d\d?[ -][a-z]{3,9}|[a-z]{3,9} \d\d?,?)[ -]\d{2,4}),?[T _]+)?"
    r"(?:(?P<h>\d+):)?(?P<m>\d+):(?P<s>\d\d(?:[.,]\d+)?) ?(?P<half>[AP]M)?"
    r" ?(?:Z|UTC|(?P<zone>[-+]\d\d):?(?P<zone_m>\d\d)?)?(?: \d\d/\d\d/\d{4})?\]?",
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
    found = UNIT.search(cell := cell.strip(PADDING))
    return found[1] if found and NUMBER.fullmatch(cell[: found.start()]) else None


def without_unit(cell: str, unit: str) -> str:
    return UNIT.sub("", cell.strip(PADDING)) if unit_after(cell) == unit else cell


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
    # Each mark is followed by three digits: they are thousands if the hundreds have none.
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


def stamps(cells: Sequence[str]) -> Floats:
    """Convert time stamps to seconds. Only ISO dates count: 01/02 could be either of two days."""
    seconds = np.full(len(cells), np.nan)
    for place, cell in enumerate(cells):
        if is_missing(cell):
            continue
        if not (stamp := STAMP.fullmatch(cell.strip(PADDING))):
            raise CellError(place, cell)
        hours = int(stamp["h"] or 0)
        if stamp["half"]:
            hours = hours % 12 + 12 * (stamp["half"].upper() == "PM")
        minutes = 60 * hours + int(stamp["m"])
        if zone := stamp["zone"]:
            minutes -= 60 * int(zone) + int(zone[0] + (stamp["zone_m"] or "0"))
        if re.fullmatch(r"\d{4}\D\d\d\D\d\d", day := stamp["day"] or ""):
            try:
                minutes += 1440 * (date(*map(int, re.split(r"\D", day))) - date(2020, 1, 1)).days
            except ValueError:
                raise CellError(place, cell) from None
        seconds[place] = 60 * minutes + float(stamp["s"].replace(",", "."))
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

"""What the lines above a table say: its columns' names and units, its rate, date and placement.

Nothing else of them is kept. Programs give the names in one of three ways:

- in a row of names, which may have a row of units under it;
- in keyed rows, such as ``ChannelTitle=`` and ``Range=`` (LabChart) or ``Labels:=`` (BioSPPy);
- in a list, with a line for each name and one for each unit, under ``2 channels`` (BIOPAC).
"""

import re
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from itertools import zip_longest

from ecgbio.channel_names import (
    LONGEST_LABEL,
    NO_VOLTAGE,
    Role,
    fold,
    names_time,
    role_of,
    seconds_in,
    unit_in,
    unit_named,
)
from ecgbio.errors import ReadError
from ecgbio.io.clocks import date_in
from ecgbio.io.limits import MOST_CHANNELS
from ecgbio.io.text.cells import (
    PADDING,
    SPACES,
    hertz,
    is_blank,
    is_comment,
    is_missing,
    is_value,
    number,
    split,
)

TIME_UNIT = re.compile(r"(?i)[mnuμ]?s|m?sec|seconds?|min|.*hh:mm.*")
NO_UNIT = re.compile(r"(?i)no[ _]?units?|a\.?u\.?|counts?|ticks")
KEYED = re.compile(r"[#%/\"' ]*([^\W\d][\w ]{0,20}?) ?(?::=|=|:)\"?(.*)")
NAME_KEY = re.compile(r"(channel ?)?(titles?|labels?)|channel ?names?|channels?|columns?|signals?")
UNIT_KEY, RANGE_KEY = re.compile(r"(channel ?)?units?( ?names?)?"), re.compile("range")
# A heading that only numbers a channel, or says whether it is calibrated.
NO_NAME = re.compile(r"(?i)(ch(an(nel)?)?) ?\d+|raw|(un)?cal")
MOST_HEADER_ROWS = 4  # Shimmer's: the device, the signal, RAW or CAL, and the unit
FEWEST_COUNTED = 100  # a smaller whole number is likelier to be a sample than a count of them


def find_names(
    preamble: Sequence[str], separator: str, width: int = 0, timed: bool = False
) -> list[str]:
    """The columns' names, as ``ECG (mV)``.

    A list or a keyed row names only the signals, which are the last of the ``width`` columns if
    the table is ``timed`` by its first.
    """

    def aligned(cells: list[str]) -> list[str]:
        before = width - len(cells)  # a time, and perhaps a date
        fits = cells and (before == 0 or (timed and before in (1, 2)))
        return [""] * before + cells if fits else []

    listed, below = _listed(preamble)
    headings = _cells(below, separator) if below else []
    numbered = [place for place, cell in enumerate(headings) if NO_NAME.fullmatch(cell)]
    if listed and len(numbered) == len(listed):
        # A time that isn't first shows that the columns were moved, so go by their numbers.
        if any(map(seconds_in, headings[1:])):
            numbered.sort(key=lambda place: (len(headings[place]), headings[place]))
        return [dict(zip(numbered, listed, strict=True)).get(i, h) for i, h in enumerate(headings)]
    if names := aligned(listed):
        pairs = zip_longest(names, headings[:width], fillvalue="")
        return [name or heading for name, heading in pairs]
    names = _from_rows(preamble, separator)
    keyed = aligned(_keyed(preamble, NAME_KEY, separator, width))
    # If there is no row of names, ``names`` holds whichever remark stands above the table.
    only_a_remark = sum(map(bool, names)) < width or is_comment(preamble[-1] if preamble else "")
    if keyed and only_a_remark and not (len(names) == width and _known(names)):
        names = keyed
    elif only_a_remark and width > 1:
        names = _in_a_remark(preamble, separator, width) or names
    if len(names) not in (0, width):
        return names
    units = aligned(_keyed(preamble, UNIT_KEY, separator, width))
    # Only LabChart's samples are in the unit of their range. Elsewhere they may be counts.
    labchart = any(line.lstrip('"').startswith("ChannelTitle=") for line in preamble)
    ranges = aligned(_keyed(preamble, RANGE_KEY, separator, width)) if labchart else []
    return [
        with_unit(name, span.rpartition(" ")[2] if is_missing(unit) else unit)
        for name, unit, span in zip_longest(names, units, ranges, fillvalue="")
    ]


def with_unit(name: str, unit: str) -> str:
    unit = unit.strip(PADDING)
    unit = unit[1:-1] if re.fullmatch(r"[(\[].*[)\]]", unit) else unit
    named = re.search(rf"[\W_]{re.escape(unit)}\W*$", name)
    return name if is_missing(unit) or named or is_value(unit) else f"{name} ({unit})".strip()


def is_row_of_counts(row: Sequence[str], below: Sequence[str], preamble: Sequence[str]) -> bool:
    """Whether a first row says how many samples each channel has, as under BIOPAC's CH1, CH2."""
    counts = [cell.strip(PADDING) for cell in row if not is_blank(cell)]
    whole = all(count.isdecimal() and float(count) >= FEWEST_COUNTED for count in counts)
    untimed = is_blank(row[0]) and not is_blank(below[0])
    fractions_follow = any(re.search(r"[.,]\d", cell) for cell in below)
    above = next((line for line in reversed(preamble) if not is_blank(line)), "")
    numbered = re.search(r"(?i)\bCH\d+\W*$", above)
    return bool(numbered and whole and (untimed or fractions_follow or _listed(preamble)[0]))


def _listed(preamble: Sequence[str]) -> tuple[list[str], str]:
    """The names in a list of channels, and the line under it."""
    for place, line in enumerate(preamble, 1):
        if found := CHANNEL_COUNT.fullmatch(line):
            end = place + 2 * int(found[1])
            entries = [line.strip(PADDING + ",;")[:LONGEST_LABEL] for line in preamble[place:end]]
            if place < end <= len(preamble):
                names = list(map(with_unit, entries[::2], entries[1::2]))
                return names, next((line for line in preamble[end:] if not is_blank(line)), "")
    return [], ""


def _keyed(preamble: Sequence[str], key: re.Pattern[str], separator: str, width: int) -> list[str]:
    """The cells after the key, in the last row that has it."""
    for line in reversed(preamble):
        if (found := KEYED.fullmatch(line)) and key.fullmatch(fold(found[1])):
            text = found[2].strip(" []").rstrip("\t,;")
            between = next((mark for mark in ("\t", separator, ",") if mark in text), "\t")
            cells = split(text.removeprefix(between), between if width > 1 else "\t")
            cells = [cell.strip(PADDING + ",;")[:LONGEST_LABEL] for cell in cells]
            if not all(cell.isdecimal() for cell in cells):  # "Channels: 2" names none
                return cells
    return []


def _in_a_remark(preamble: Sequence[str], separator: str, width: int) -> list[str]:
    """The names in any comment or keyed line that lists one for each column, and a known one."""
    for line in reversed(preamble):
        bare = line[:LONGEST_STATEMENT].replace('"', "").lstrip("#%/ ").rstrip(",;\t")
        listed = re.sub(r"^[\w ]+[:=]+", "", bare).strip(" []")
        for between in (separator, ",") if listed != line else ():
            names = _cells(listed, between)
            telling = _known(names) or any(map(names_time, names)) or any(map(unit_in, names))
            if len(names) == width and telling and not any(map(is_value, names)):
                return names
    return []


def _from_rows(preamble: Sequence[str], separator: str) -> list[str]:
    """The cells of the row of names, joined with those of a row of units under it."""
    found = []
    for line in [line for line in preamble if not is_blank(line)][::-1]:
        if is_metadata(line):
            break
        counts = re.fullmatch(r"(\W*\d+ samples)+\W*", line)
        if re.search(r"\w", line) and not KEY.match(line) and not counts:
            found.append((is_comment(line), _cells(line.lstrip("#%/ "), separator)))
    # A remark may stand between the header and the rows.
    rows = [cells for _, cells in sorted(found, key=lambda row: row[0])][:MOST_HEADER_ROWS]
    if len(rows) < 2:
        return rows[0] if rows else []
    lowest, *higher = rows
    alike = [row for row in higher if _filled_width(row) == _filled_width(lowest)]
    names = max(alike, key=_known, default=higher[0])
    units = [_is_unit(cell) for cell in lowest if not is_missing(cell)]
    better = bool(alike) and _known(names) > _known(lowest)
    if all(units) or (any(units) and better):
        return [with_unit(name, unit) for name, unit in zip_longest(names, lowest, fillvalue="")]
    unnamed = all(NO_NAME.fullmatch(cell) for cell in lowest[len(lowest) > 1 :] if cell)
    return names if unnamed and better else lowest


def _cells(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        wide = re.split(r"\s{2,}|\t", line.strip())
        cells = wide if len(wide) > 1 else re.findall(r'"[^"]*"|\S+(?: [(\[]\S*[)\]])?', line)
    else:
        cells = split(line, separator)
    return [cell.strip(PADDING)[:LONGEST_LABEL] for cell in cells[:MOST_CHANNELS]]


def _filled_width(cells: list[str]) -> int:
    return max((place for place, cell in enumerate(cells, 1) if cell), default=0)


def _known(cells: list[str]) -> int:
    """How many of the cells say what their column is."""
    return sum(role_of(cell) != Role.UNKNOWN and not _is_unit(cell) for cell in cells)


def _is_unit(cell: str) -> bool:
    forms = (TIME_UNIT, NO_UNIT, NO_VOLTAGE)
    bracketed = re.fullmatch(r"[(\[].*[)\]]", cell)
    return bool(unit_named(cell) or bracketed or any(f.fullmatch(cell.casefold()) for f in forms))


# Statements about the whole table.

LONGEST_STATEMENT = 500  # characters of a line that are looked at
BETWEEN = r"[\s:=,;|\"']+"
# Only a line that says "sampling" counts: a bare "50 Hz" is as likely to be a filter.
RATE_KEY = (
    r"(?:\b(?:sampl(?:e|ing)[ _-]?(?:rate|freq\w*)|fs|sfreq|srate|samples per second|messrate"
    r"|abtast(?:rate|frequenz)|(?:frequence|taux) d.echantillonnage|(?:frecuencia|tasa) de muestreo"
    r"|frequenza di campionamento|(?:taxa|frequencia) de amostragem|частота дискретизации|采样率)"
    r"|^\W*(?:rate|frequency))"
)
RATE = re.compile(
    rf"{RATE_KEY}[ _]*(?:in )?[(\[]?(?P<key_k>k)?(?:hz)?[)\]]?{BETWEEN}"
    r"(?P<number>\d+(?:[.,]\d+)*(?:e[-+]?\d+)?)\W*(?P<after>[^\W\d]*)"
)
# The time between samples: "Interval= 0.0025 s", "Sampling period: 2 ms", "2 msec/sample".
AMOUNT = r"(?P<number>\d+(?:[.,;\t]\d+)?(?:e[-+]?\d+)?) ?(?P<unit>[^\W\d]+(?: sec\w*)?)"
INTERVALS = (
    re.compile(rf"^\W*(?:sampl\w+[ _]?(?:interval|period)|interval|dt|delta t){BETWEEN}{AMOUNT}"),
    re.compile(rf"^\W*{AMOUNT} ?(?:/|per) ?sample"),
)
CHANNEL_COUNT = re.compile(r"(?i)\W*(\d{1,3}) channels?\W*")
KEY = re.compile(r"[#%/\"' ]*([^\W\d][\w ()]{0,40}?) ?:?=")
IN_UNIT = re.compile(r"(?i)\b(?:data|values|samples|signal|amplitudes?|ecg) (?:are |is )?in (\w+)")
UNIT_WORD = r"\b(?<!no )(?:units?|einheit|unit[eéaà]|unidade?|eenheid)"
STATED_UNIT = re.compile(rf"(?i){UNIT_WORD}{BETWEEN}([^\s,;|\"]+)[\s,;|\"]*$")
PRIVATE = re.compile(r"\W*(?:(?:first|last|patient) ?)?(?:name|nom|patient|date of birth|dob)\b")
DATE_KEY = re.compile(r"\W*(record|start|creat|acqui|measur|taken|date ?time|date\b(?! of)|time)")
# LabChart's date is in its region's order, but it also counts the days as Excel does.
EXCEL_DATE = re.compile(r"ExcelDateTime=\W(\d[.,]\d+e\+0*4)\b")
EXCEL_EPOCH = datetime(1899, 12, 30)
CHEST_STRAP = re.compile(r"placement\W+chest|\bpolar[ _]?h\d|movesense|sensor timestamp \[ns")


def stated_date(lines: Sequence[str]) -> datetime | None:
    """The date under a key such as "Recorded", so never a date of birth."""
    for line in lines:
        if days := EXCEL_DATE.match(line):
            return EXCEL_EPOCH + timedelta(seconds=round(86_400 * float(days[1].replace(",", "."))))
    keyed = [line for line in lines if DATE_KEY.match(fold(line)) and "birth" not in fold(line)]
    return next(filter(None, map(date_in, keyed)), None)


def stated_placement(lines: Iterable[str]) -> str | None:
    return "chest" if any(CHEST_STRAP.search(line.casefold()) for line in lines) else None


def stated_rate(lines: Sequence[str]) -> float | None:
    rates = set()
    for line in lines:
        if found := RATE.search(fold(line)):
            kilo = found["key_k"] or found["after"] == "khz"
            if found["after"] not in ("bpm", "ms", "s"):
                rates.add(1000 * number(found["number"]) if kilo else hertz(found["number"]))
    rates = rates or set(filter(None, (_rate_of_interval(fold(line)) for line in lines)))
    if len(rates) > 1:
        raise ReadError(
            f"the header states both {min(rates):g} and {max(rates):g} Hz; remove the wrong line"
        )
    return rates.pop() if rates else None


def _rate_of_interval(folded: str) -> float | None:
    found = next(filter(None, (form.search(folded) for form in INTERVALS)), None)
    if not found or not (seconds := seconds_in(found["unit"])):
        return None
    interval = float(re.sub("[,;\t]", ".", found["number"])) * seconds
    if not 1e-9 < interval < 1:  # a longer interval can't be that between samples
        return None
    # An interval is rounded: 0.0033333 s means 300 Hz.
    whole = float(round(1 / interval))
    return whole if abs(whole * interval - 1) < 1e-4 else 1 / interval


def stated_unit(lines: Iterable[str]) -> str | None:
    statements = (STATED_UNIT.search(line) or IN_UNIT.search(line) for line in lines)
    units = {unit_named(found[1]) for found in statements if found} - {None}
    return units.pop() if len(units) == 1 else None


def is_metadata(line: str) -> bool:
    """Whether a line is a key with its value, and so doesn't name the columns."""
    folded = fold(line := line[:LONGEST_STATEMENT])
    private = PRIVATE.match(folded) and len(re.split(r"[,;\t]", folded.strip(",;\t"))) <= 2
    rate = RATE.search(folded) or _rate_of_interval(folded)
    unit = STATED_UNIT.search(line) and stated_unit([line])
    return bool(rate or unit or private or ":=" in line or CHANNEL_COUNT.fullmatch(line))


def is_keyed(line: str) -> bool:
    return bool(KEY.match(line)) or is_metadata(line)

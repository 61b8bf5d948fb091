"""What the lines above a table say of its rate, unit, date and placement.

Nothing else of them is kept.
"""

import re
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta

from ecgbio.channel_names import fold, seconds_in, unit_named
from ecgbio.errors import ReadError
from ecgbio.io.dates import date_in
from ecgbio.io.text.cells import number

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
UNIT_KEY = r"\b(?<!no )(?:units?|einheit|unit[eéaà]|unidade?|eenheid)"
UNIT = re.compile(rf"(?i){UNIT_KEY}{BETWEEN}([^\s,;|\"]+)[\s,;|\"]*$")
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
            rate = number(found["number"]) * (1000 if kilo else 1)
            if found["after"] in ("bpm", "ms", "s"):
                continue
            # No ECG is sampled at a few Hz, so "1,000" groups its thousands.
            grouped = re.fullmatch(r"[1-9]\d?[.,]000", found["number"]) and not kilo and rate < 20
            rates.add(rate * 1000 if grouped else rate)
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
    if not 1e-9 < interval < 1:  # a longer one is that of something else
        return None
    # An interval is rounded: 0.0033333 s means 300 Hz.
    whole = float(round(1 / interval))
    return whole if abs(whole * interval - 1) < 1e-4 else 1 / interval


def stated_unit(lines: Iterable[str]) -> str | None:
    statements = (UNIT.search(line) or IN_UNIT.search(line) for line in lines)
    units = {unit_named(found[1]) for found in statements if found} - {None}
    return units.pop() if len(units) == 1 else None


def is_metadata(line: str) -> bool:
    """Whether a line is a key with its value, and so doesn't name the columns."""
    folded = fold(line := line[:LONGEST_STATEMENT])
    private = PRIVATE.match(folded) and len(re.split(r"[,;\t]", folded.strip(",;\t"))) <= 2
    rate = RATE.search(folded) or _rate_of_interval(folded)
    unit = UNIT.search(line) and stated_unit([line])
    return bool(rate or unit or private or ":=" in line or CHANNEL_COUNT.fullmatch(line))

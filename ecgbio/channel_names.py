"""The conventions that files and live sensors share.

A channel's label says which signal or clock it is, and in which unit. A board says in words that a
lead is off.
"""

import re
import unicodedata
from enum import IntEnum
from functools import lru_cache


class Role(IntEnum):
    """In the order in which a channel is taken for the ECG."""

    LEAD_I = 0
    ECG = 1
    UNKNOWN = 2
    EEG = 3
    OTHER = 4  # another signal: taken only when asked for
    STATUS = 5  # not a signal, so it is never offered as a choice
    TIME = 6


LONGEST_LABEL = 200  # characters that are looked at
ECG = re.compile(
    r"(raw)?e[ck]g(\d+[a-z]?|bit(rev)?|raw|data|signal|values?|wave(form)?|[mu]v|i{1,3})?|экг"
    r"|ele[ck]trocardio\w*|elektrokardio\w*|心[电電][图圖図]?|심전도"
)
LEAD_WORD = re.compile(r"lead(\d*|i{1,3})|ableitung|derivation|derivacion|derivazione|afleiding")
LEAD = re.compile(r"(ml|d)?i{1,3}|av[rlf]|m?v[1-9]r?|mcl\d|c[mcs]\d")
# Each limb lead by its numeral, by its number after the word "lead", and by its two electrodes.
LIMB_LEADS = {
    "I": r"(ml|d|lead|e[ck]g)?i|lead ?1|la ra|ra la",
    "II": r"(ml|d|lead|e[ck]g)?ii|lead ?2|ll ra|ra ll",
    "III": r"(ml|d|lead|e[ck]g)?iii|lead ?3|ll la|la ll",
}
ELECTRODE = re.compile(
    r"eeg(\d*|bit\w*)|[in]z|(a?f[fp]?|f[fct]?[ct]|[ct]{1,2}|[ct][cpt]?p|p?p?o|poo|p)(z|\d\d?h?)"
)
# Other sensors, also as BITalino and BIOPAC spell them. Unlike the words of OTHER_SIGNAL, such as
# "rate", these don't turn up in the title of an ECG.
OTHER_SENSOR = re.compile(
    r"(emg|eog|egg|eda|gsr|ppg|bvp|pcg|scg|icg|rsp|skt|pzt|lux|xyz|pleth\w*|resp|respirat\w*"
    r"|ele[ck]tro(my|o[ck]ul|derm|gastr)\w*|p(hot|hon)o(pleth|cardio)\w*|acc|accel\w*|gyro\w*)"
    r"(\d+[a-z]?|bit(rev)?|raw)?"
)
OTHER_SIGNAL = re.compile(
    r"(hr|hrv|rr|rri|ibi|bpm|pulse?|heartrate|rate|resp\w*|breath\w*|s[pac]o2|abp|art|bp|cvp|pap"
    r"|acc\w*|temp|temperature?|hz)\d*"
)
STATUS = re.compile(
    r"(marker|events?|labels?|annotations?|status|quality|trigger|battery|peaks?|flags?|off|id"
    r"|leads?off|subject|age|fs|time|timestamp|index|counter|n?seq)\d*"
)
# These say what a channel is only where its label doesn't also name the ECG.
LIKELY_OTHER = re.compile(
    r"((air)?flow|pressure|force|(et)?co2|o2|nibp|icp|sound|audio|mic|snore|chin|ir|infrared|red"
    r"|green|ambient|light|mag|magnet\w*|impedance|conductance|resistance|position|stim\w*"
    r"|altitude|elevation|l(at|ong)itude|distances?|speed|pace|cadence|steps|calories|energy"
    r"|lat|lon|lng|ele|watts|temperatures|humidity)\d*"
)
LIKELY_STATUS = re.compile(
    r"(other|unused|not used|lo|rssi|crc|checksum|batt?|sync|packet( \w{,7})?(?<!data)"
    r"|digital( (channel|in|input|io))?)( \w?\d+){,2}\d*"
)
NO_VOLTAGE = re.compile(
    r"mm ?hg|cm ?h2o|k?pa|bpm|%|m?g|kg|n|m/\(?s.*|m?l(/.+)?|lit(er|re)s?(/.+)?|[uμ]s(iemens)?"
    r"|mi[ck]ro ?(siemens|mho)|[kμm]?(ohms?|ω)|(deg|°) ?[cf]?|deg(rees?)?\W.*|dps|rad/s|[uμ]t|lux"
    r"|k?m|km/h|mph|min/km|rpm|w|k?cal|kj"
)
# "200 counts/mV" and "ECG (0.01 mV)" name a unit that the numbers are not in.
SCALED = re.compile(r"(?i)\b(counts?|adu|lsb|per|gain|scale|range)\b|[(\[]\W?x?\d[^(\[]*v[)\]]")
# A wrong code page turns the micro sign into question marks or other characters outside ASCII.
UNITS = {
    "uV": r"(?:u|m[ck]|mi[ck]ro|[^\x00-\x7f]{1,3}|\?{1,2})[ -]?v(?:olt\w{,3})?|мкв|微伏",
    "mV": r"(?:m|mill?i)[ -]?v(?:olt\w{,3})?|мв|毫伏",
    "nV": r"(?:n|nano)[ -]?v(?:olt\w{,3})?",
    "V": r"v|volts?|в",
}
TIME = re.compile(
    r"t|tm|ts|time[rs]?|timestamps?|datetime|elapsed|epoch|clock|zeit(stempel)?|temps|tiempo|tempo"
    r"|tijd|tid|czas|aika|время|时间|時間|millis|micros"
)
SECONDS_PER_UNIT = {
    r"ms|msecs?|millis|milli ?se[ck]\w*": 1e-3,
    r"[uμ]s|[uμ]secs?|micros|mi[ck]ro ?se[ck]\w*": 1e-6,
    r"ns|nanos|nano ?se[ck]\w*": 1e-9,
    r"s|secs?|seconds?|sek|sekunden|secondes|segundos": 1.0,
    r"min|minutes?": 60.0,
    r"hours?|hrs": 3600.0,
}
SECONDS_PER_TICK = (1.0, 1e-3, 1e-6, 1e-9)  # what a clock without a unit may count
# The bounds are a factor of 1,000 apart, so that only one of those ticks gives a rate between them.
PLAUSIBLE_RATES = (9.5, 9500.0)  # Hz
# The line that a board prints in place of a sample while an electrode is loose.
LEAD_OFF = re.compile(r"(?i)!+|(leads?|electrodes?)[ _-]?(is |are )?(off|disconnected)\b[^\d,;\t]*")


def fold(text: str) -> str:
    """Drop case, accents and padding, and part the words of camelCase."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text.strip())
    letters = unicodedata.normalize("NFKD", text).casefold()
    return unicodedata.normalize("NFC", "".join(c for c in letters if not unicodedata.combining(c)))


def words(label: str) -> list[str]:
    return re.findall(r"[^\W_]+", fold(label))


def unit_named(text: str) -> str | None:
    """The voltage unit that is the whole of ``text``, brackets aside."""
    text = text.strip(" \t\0'\"()[]").casefold()
    return next((unit for unit, form in UNITS.items() if re.fullmatch(form, text)), None)


@lru_cache(maxsize=1024)  # a table asks about every label once for each of its columns
def unit_in(label: str) -> str | None:
    """The voltage unit in a column's name, such as ``ECG (µV)`` or ``ecg_mV``."""
    if SCALED.search(label := label[:LONGEST_LABEL]):
        return None
    label = re.sub(r"(?i)(?<![^\W_])([muµμn\ufffd])[ _]v(?![^\W_])", r"\1V", label)
    label = re.sub(r"(?i)(mi[ck]ro|milli|nano)[ _-]?v", r" \1v", label)
    parts = re.split(r"[\s_/,.:()\[\]-]+", re.sub(r"(?<=[a-zG])(?=[muµμ]V|M[a-z])", " ", label))
    for part in reversed(parts):
        # A bare V may be a chest lead.
        if part.lower() == "v" and not re.search(r"(?i)(?<!lead)([_/(\[]|\bin )v\W*$", label):
            continue
        if unit := unit_named(part):
            return unit
    return None


def seconds_in(name: str) -> float | None:
    """The length in seconds of the unit of time with which a name ends."""
    phrase = " ".join(words(name))
    ends = (s for form, s in SECONDS_PER_UNIT.items() if re.search(rf"\b({form})$", phrase))
    return next(ends, None)


def names_time(label: str) -> bool:
    return any(map(TIME.fullmatch, words(label)))


def plausible_rate(step: float) -> float | None:
    """The rate in Hz of a clock that has no unit and advances by ``step`` with each sample."""
    rates = (1 / (step * seconds) for seconds in SECONDS_PER_TICK)
    return next((fs for fs in rates if PLAUSIBLE_RATES[0] <= fs < PLAUSIBLE_RATES[1]), None)


def role_of(label: str, unit: str = "") -> Role:
    """What a channel is, by its label and by the unit that the file gives for it."""
    parts = words(label := label[:LONGEST_LABEL])

    def has(*forms: re.Pattern[str]) -> bool:
        return any(form.fullmatch(part) for form in forms for part in parts)

    if has(ECG):  # "ECG 500 Hz" is an ECG, but "ECG_Rate" is not
        parts = [part for part in parts if part not in ("hz", "subject")]
    if has(STATUS):
        return Role.STATUS
    if has(OTHER_SENSOR, OTHER_SIGNAL):
        return Role.OTHER
    if has(ECG, LEAD_WORD) or (parts and LEAD.fullmatch(parts[0])) or _is_electrode_pair(parts):
        return Role.LEAD_I if _limb_leads(parts) == ["I"] else Role.ECG
    units = [unit, *re.findall(r"[(\[]([^\[\]]*?)[)\]]\s*$", label)]
    if any(NO_VOLTAGE.fullmatch(text.strip().casefold()) for text in units):
        return Role.OTHER
    if parts and ELECTRODE.fullmatch(parts[0]):
        return Role.EEG
    if LIKELY_STATUS.fullmatch(" ".join(parts)):
        return Role.STATUS
    return Role.OTHER if has(LIKELY_OTHER) else Role.UNKNOWN


def lead_of(label: str) -> str | None:
    """The limb lead, "I", "II" or "III", that a channel with this label holds."""
    leads = _limb_leads(words(label))
    return leads[0] if len(leads) == 1 and role_of(label) <= Role.ECG else None


def lead_named(text: str) -> str | None:
    """The limb lead of which the whole of ``text`` is a spelling: "ii", "Lead II", "MLII"."""
    phrase = re.sub(r"^(e[ck]g )?(lead (?!\d))?", "", " ".join(words(text)))
    return next((lead for lead, form in LIMB_LEADS.items() if re.fullmatch(form, phrase)), None)


def names_another_sensor(label: str) -> bool:
    return any(map(OTHER_SENSOR.fullmatch, words(label)))


def are_electrodes(labels: list[str]) -> bool:
    """Tell the labels of an EEG from C1, C2 and C3, which only number channels."""
    return len({re.sub(r"\d", "", fold(label)) for label in labels}) > 1 or any(
        re.search("eeg|fp|z", fold(label)) for label in labels
    )


def _limb_leads(parts: list[str]) -> list[str]:
    phrase = " ".join(parts)
    # Numerals overrule a number, which may only count the leads: "Lead 1 (II)", "Lead 2: V5".
    if any(map(LEAD.fullmatch, parts)):
        phrase = re.sub(r"lead ?\d", "", phrase)
    return [lead for lead, form in LIMB_LEADS.items() if re.search(rf"\b({form})\b", phrase)]


def _is_electrode_pair(parts: list[str]) -> bool:
    return len({"la", "ra", "ll"} & set(parts[:2])) == 2

"""What the store's rows hold, as values: names, templates, adaptive samples and counts.

Each of a person's rows repeats the id of their enrolment, so a row of an earlier one is noticed.
"""

import json
import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from datetime import date, datetime
from functools import partial
from typing import Any, Self

import numpy as np

from ecgbio.errors import InputError, InputTypeError
from ecgbio.lock.blocking import Count, Counts, SearchCount
from ecgbio.lock.results import Person, StoreError
from ecgbio.lock.store import Transaction
from ecgbio.recording import Beats, Floats

# They are listed here, since a field that is added to Beats must not change the stored format.
BEAT_FIELDS = ("unit", "waveforms", "times", "rr", "offsets", "heights")
FLOAT = np.dtype("<f8")

LONGEST_NAME = 256
# Controls, lone surrogates and line breaks could forge or break a line of output.
UNPRINTABLE = {"Cc", "Cs", "Zl", "Zp"}
NOBODY = "unknown"  # what `ecgbio identify` prints when it finds nobody
# What shows as nothing, though Unicode calls it neither space nor format: the grapheme joiner,
# the Hangul fillers, two Khmer vowels, the blank Braille pattern, and variation selectors.
BLANKS = re.compile(
    "[\u034f\u115f\u1160\u3164\uffa0\u17b4\u17b5\u2800"
    "\u180b-\u180f\ufe00-\ufe0f\U000e0100-\U000e01ef]"
)


@dataclass(frozen=True, eq=False)
class Template:
    """An enrolment. ``features`` has one entry per recording. So has ``beats``, or it is empty."""

    enrolment: str  # a random id, which is new with each enrolment
    enrolled: str  # the time, in ISO 8601
    recipe: dict[str, Any]
    fingerprint: str | None  # of the extractor that made the features
    features: list[Floats]
    beats: list[Beats]
    password: dict[str, Any] | None
    # Format 1 lacks the rest.
    chest: bool = False
    refuse_replays: bool = False

    @classmethod
    def load(cls, rows: Transaction, name: str) -> Self:
        return cls(**unpack(rows.read("templates", name)))

    def save(self, rows: Transaction, name: str) -> None:
        rows.write("templates", name, pack(vars(self)))


@dataclass(frozen=True, eq=False)
class Sample:
    """An adaptive sample: a few alike probes of one day, which count as one more recording."""

    day: str  # ISO 8601, in local time
    vouched: bool  # True for near misses that the password followed, False for accepted probes
    tries: int
    features: Floats
    beats: Beats | None  # None for a method whose extractor takes no beats


@dataclass(frozen=True, eq=False)
class Learnt:
    """The adaptive samples of one enrolment, and whether it goes on learning."""

    enrolment: str
    learning: bool = False
    fingerprint: str | None = None
    samples: tuple[Sample, ...] = ()

    @classmethod
    def load(cls, rows: Transaction, name: str, enrolment: str) -> Self:
        if not rows.has("learnt", name):  # Somebody from format 1 has no such row.
            return cls(enrolment)
        fields = unpack(rows.read("learnt", name))
        require_same(name, fields["enrolment"], enrolment)
        samples = tuple(Sample(**one) for one in fields.pop("impressions"))
        return cls(**fields, samples=samples)

    def save(self, rows: Transaction, name: str) -> None:
        fields = dict(vars(self))
        fields["impressions"] = [vars(one) for one in fields.pop("samples")]
        rows.write("learnt", name, pack(fields))


def save_person(rows: Transaction, name: str, template: Template, learning: bool) -> None:
    """Enrol somebody afresh."""
    template.save(rows, name)
    save_counts(rows, name, Counts(template.enrolment))
    Learnt(template.enrolment, learning).save(rows, name)


def describe_person(rows: Transaction, name: str) -> Person:
    """Give what may be shown of a person."""
    template = Template.load(rows, name)
    counts = load_counts(rows, name, template.enrolment)
    learnt = Learnt.load(rows, name, template.enrolment)
    days = {date.fromisoformat(sample.day) for sample in learnt.samples}
    return Person(
        name,
        template.recipe["method"],
        datetime.fromisoformat(template.enrolled),
        template.password is not None,
        *counts.ecg.standing(),
        learn=learnt.learning,
        learnt_tries=sum(sample.tries for sample in learnt.samples),
        learnt_days=len(days),
        last_learnt=max(days, default=None),
        refuse_replays=template.refuse_replays,
        placement="chest" if template.chest else None,
    )


def was_calibrated(rows: Transaction) -> bool:
    """Whether anybody can have a calibration."""
    return any(unpack(rows.read("door", "calibration")).values())


def load_counts(rows: Transaction, name: str, enrolment: str) -> Counts:
    """Give a person's counts, provided that ``enrolment`` is still the current one."""
    counts = Counts.from_bytes(rows.read("attempts", name))
    require_same(name, counts.enrolment, enrolment)
    if counts.settled() != counts:
        rows.deferred.append(partial(settle_counts, name))
    return counts


def save_counts(rows: Transaction, name: str, counts: Counts) -> None:
    rows.write("attempts", name, counts.to_bytes())


def settle_counts(name: str, rows: Transaction) -> None:
    """Write down that a person's block is over."""
    save_counts(rows, name, Counts.from_bytes(rows.read("attempts", name)).settled())


def load_search_count(rows: Transaction) -> SearchCount:
    count = SearchCount.from_json(json.loads(rows.read("door", "searches")))
    if count.settled() != count:
        rows.deferred.append(
            lambda later: save_search_count(later, load_search_count(later).settled())
        )
    return count


def save_search_count(rows: Transaction, count: Count) -> None:
    rows.write("door", "searches", json.dumps(asdict(count)).encode())


def require_same(name: str, enrolment: str, expected: str) -> None:
    if enrolment != expected:
        raise StoreError(
            f"the record of {name!r} was replaced meanwhile, or tampered with: "
            "try again, and if this stays, enrol again"
        )


def pack(fields: dict[str, Any]) -> bytes:
    """Write a line of JSON, then the float64 arrays to which it points. It takes ``Beats`` too."""
    data = bytearray()

    def place(value: Any) -> Any:
        if isinstance(value, Beats):
            return {name: getattr(value, name) for name in BEAT_FIELDS}
        if isinstance(value, np.generic):
            return value.item()
        if (array := np.asarray(value)).dtype.kind in "biuU":  # such as a site's indices
            return {"values": array.tolist(), "dtype": array.dtype.str}
        start = len(data)
        data.extend(array.astype(FLOAT).tobytes())
        return {"start": start, "shape": array.shape}

    return json.dumps(fields, default=place).encode() + b"\n" + data


def unpack(content: bytes) -> dict[str, Any]:
    """Read what ``pack`` wrote."""
    line, _, data = content.partition(b"\n")

    def restore(fields: dict[str, Any]) -> Any:
        if fields.keys() == {"start", "shape"}:
            values = np.frombuffer(data, FLOAT, math.prod(fields["shape"]), fields["start"])
            return values.reshape(fields["shape"]).astype(np.float64)
        if fields.keys() == {"values", "dtype"}:
            return np.array(fields["values"], fields["dtype"])
        return Beats(**fields) if fields.keys() == set(BEAT_FIELDS) else fields

    return dict(json.loads(line, object_hook=restore))


def plain_name(name: object) -> str:
    """Give a name in the form that is stored, in which "é" is the same however it was typed."""
    if not isinstance(name, str):
        raise InputTypeError(f"the name is {type(name).__name__}: give text")
    name = unicodedata.normalize("NFC", name)
    if not name.strip() or len(name) > LONGEST_NAME:
        raise InputError(f"the name is blank or too long: give 1 to {LONGEST_NAME} characters")
    if any(unicodedata.category(character) in UNPRINTABLE for character in name):
        raise InputError(f"the name {name!r} can't be printed: leave out control characters")
    return name


def enrolled_name(rows: Transaction, name: object) -> str:
    """Give the name that a claim means. Phones add a space, but an exact name comes first."""
    name = plain_name(name)
    return name.strip() if name not in rows and name.strip() in rows else name


def name_cautions(name: str, others: Iterable[str]) -> list[str]:
    """Say how a new name could mislead. It works all the same."""
    seen = _visible(name)
    twins = [other for other in others if other != name and _visible(other) == seen]
    if not seen:
        fault = "is invisible"
    elif seen.casefold() == NOBODY:
        fault = "reads like the answer of `ecgbio identify` when it finds nobody"
    elif twins:
        fault = f"differs from {twins[0]!a} only by spaces or invisible characters"
    elif not _visible(name[0]) or name[-1].isspace() or _is_format(name[-1]):
        fault = "begins or ends with a space or an invisible character"
    else:
        return []
    return [f"the name {name!a} {fault}: it works, but another would be clearer"]


def _visible(name: str) -> str:
    name = "".join(name.split())
    if name.isascii():
        return name
    return BLANKS.sub("", "".join(character for character in name if not _is_format(character)))


def _is_format(character: str) -> bool:
    return unicodedata.category(character) == "Cf"

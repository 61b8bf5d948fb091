"""What a reader is, and how the channels that it lists become one recording.

A reader lists a file's channels without loading them. ``assemble`` takes those that the caller
named, or else the ECG, loads them, and settles their rate and unit.
"""

import math
import re
import warnings
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from itertools import chain
from numbers import Integral
from pathlib import Path

import numpy as np

from ecgbio.channel_names import (
    Role,
    are_electrodes,
    lead_named,
    lead_of,
    role_of,
    unit_named,
    words,
)
from ecgbio.errors import EcgbioWarning, ReadError
from ecgbio.io import limits
from ecgbio.recording import MILLIVOLTS_PER_UNIT, Floats, Recording

HEAD_BYTES = 8192
CHOOSE = "choose with --channel (channel= in Python)"
EMPTY = "no signal: the file holds no samples; export it again"
PLAUSIBLE_SIZE = 30  # the factor by which an ECG's span may lie above or below 1 mV
SAME_RATE = 0.01  # a nominal rate may differ from the true one by this fraction


@dataclass(frozen=True)
class Options:
    """What the caller of ``ecgbio.read`` gave."""

    fs: float | None = None
    unit: str | None = None
    gain: float | None = None
    channels: tuple[int | str, ...] = ()
    kind: str | None = None
    placement: str | None = None
    in_blocks: bool = False
    every: bool = False  # whether to give every recording of an archive
    uploaded: bool = False


@dataclass(frozen=True)
class Signal:
    """One channel's samples, whole or in consecutive parts. They may be scaled in place."""

    samples: Floats | Iterator[Floats]
    fs: float | None
    unit: str | None
    taken: datetime | None = None
    placement: str | None = None

    def parts(self) -> Iterator[Floats]:
        return iter([self.samples]) if isinstance(self.samples, np.ndarray) else self.samples


@dataclass(frozen=True)
class Channel:
    """One signal of a file, not yet loaded. ``role`` overrules what the label suggests."""

    label: str
    load: Callable[[], Signal]
    role: Role | None = None
    is_recording: bool = False  # one of several that were taken at different times


class Reader:
    """Base of file formats. A subclass writes ``recognises`` and ``read``.

    ``ecgbio.read`` does the rest: it finds the file, takes the channel that the caller wants,
    applies their unit and gain, and turns any failure into a ``ReadError``. A plugin
    registers the class through the hook ``ecgbio_readers``; it is made without arguments.

    Examples
    --------
    >>> import numpy as np
    >>> from ecgbio import Reader, Recording
    >>> class LoggerReader(Reader):
    ...     def recognises(self, head):
    ...         return head.startswith(b"LOG1")
    ...
    ...     def read(self, path, fs=None):
    ...         return Recording(np.fromfile(path, "<i2", offset=4), 250, unit="uV")
    >>> LoggerReader().recognises(b"LOG1 and the samples")
    True
    """

    def recognises(self, head: bytes) -> bool:
        """Say whether a file is in this format.

        Parameters
        ----------
        head : bytes
            The file's first bytes, up to 8,192.

        Returns
        -------
        bool
        """
        raise NotImplementedError(f"{type(self).__name__} must define recognises(head)")

    def read(self, path: Path, fs: float | None = None) -> Recording:
        """Read a file.

        Parameters
        ----------
        path : pathlib.Path
            A file that ``recognises`` accepted.
        fs : float, optional
            The rate in Hz that the caller gave, for a file that doesn't state one.

        Returns
        -------
        Recording
            Of shape (n,), or (n, channels) with labels; ``unit=None`` if the file states no unit.
        """
        raise NotImplementedError(f"{type(self).__name__} must define read(path, fs)")


class BuiltInReader(Reader):
    """Lists a file's channels first, so that only those that are wanted are loaded."""

    def channels(self, path: Path, options: Options) -> list[Channel]:
        raise NotImplementedError

    def take(self, path: Path, options: Options) -> Iterator[Recording]:
        """Give one recording, or with ``options.in_blocks`` its consecutive parts."""
        return assemble(self.channels(path, options), options)

    def read(self, path: Path, fs: float | None = None) -> Recording:
        [recording] = self.take(path, Options(fs=fs))
        return recording


def assemble(channels: Sequence[Channel], options: Options) -> Iterator[Recording]:
    """Load the wanted channels, in mV where the unit is known: as one recording, or in blocks."""
    if options.kind == "audio":
        raise ReadError("this is no sound; give a WAV or FLAC file")
    what = "recording" if any(channel.is_recording for channel in channels) else "channel"
    limits.check_channels(len(channels) if what == "channel" else 1)
    if not channels:
        raise ReadError(EMPTY)
    roles = _roles(channels)
    offered = [channel.label for channel in channels]
    chosen = find_named(options.channels, offered, what) or [
        (place, offered[place]) for place in _find_default(offered, roles, options.kind, what)
    ]
    places = [place for place, _ in chosen]
    kind = options.kind or ("eeg" if all(roles[i] == Role.EEG for i in places) else "ecg")
    # A single channel's label is dropped, since it could be a title with a person's name in it.
    keep_labels = len(places) > 1 or roles[places[0]] == Role.EEG
    labels = [label for _, label in chosen] if keep_labels else None
    signal, misstated = _check_scale(channels[places[0]].load(), options)
    parts, fs, unit = _calibrated(signal, options, misstated)
    recording = partial(
        Recording, fs=fs, kind=kind, unit=unit, channels=labels,
        placement=signal.placement, taken=signal.taken,
    )  # fmt: skip
    if len(places) == 1:
        for part in parts if options.in_blocks else [join(parts)]:
            yield recording(part)
        return
    first = join(parts)
    limits.check_length(len(first), fs, len(places))
    samples = np.empty((len(first), len(places)), order="F")
    samples[:, 0] = first
    for column, place in enumerate(places[1:], 1):
        parts, *scales = _calibrated(channels[place].load(), options, misstated)
        if scales != [fs, unit] or len(other := join(parts)) != len(first):
            raise ReadError(
                f"mixed {what}s: {places[0]} and {place} differ in rate, unit or length; "
                "choose like ones with --channel (channel= in Python)"
            )
        samples[:, column] = other
    yield recording(samples)


def with_details(
    channels: Sequence[Channel], taken: datetime | None = None, placement: str | None = None
) -> list[Channel]:
    """The same channels, with the date and placement that hold for the whole file."""

    def load(channel: Channel) -> Signal:
        signal = channel.load()
        return replace(signal, taken=taken or signal.taken, placement=placement or signal.placement)

    return [replace(channel, load=partial(load, channel)) for channel in channels]


def join(parts: Iterable[Floats]) -> Floats:
    """Like ``np.concatenate``, without holding every sample twice."""
    parts = iter(parts)
    first, second = next(parts, np.empty(0)), next(parts, None)
    if second is None:
        return first
    store = array("d")  # grows in place
    for part in chain([first, second], parts):
        store.frombytes(part.tobytes())
    return np.frombuffer(store)


def settle_rate(stated: float | None, given: float | None) -> float:
    """The file's rate if it has one, else the caller's."""
    if stated is None:
        if given is None:
            raise ReadError(
                "no sampling rate: the file doesn't state one; "
                "give it in Hz with --fs (fs= in Python)"
            )
        return given
    if not 0 < stated < math.inf:
        raise limits.damaged(f"it states a sampling rate of {stated:g} Hz")
    if given is not None and abs(given / stated - 1) > SAME_RATE:
        warn(f"the file states {stated:g} Hz, so the given rate of {given:g} Hz is not used")
    return stated


def unit_ratio(unit: str, other: str) -> float:
    """How many of the ``other`` unit make one ``unit``; 1 unless both are voltages."""
    first, second = (MILLIVOLTS_PER_UNIT.get(str(unit_named(u)).lower()) for u in (unit, other))
    return first / second if first and second else 1.0


def refuse_clock(which: str) -> Signal:
    raise ReadError(
        f"{which} counts time, and is no signal; choose another with --channel (channel= in Python)"
    )


def warn(message: str) -> None:
    warnings.warn(message, EcgbioWarning, stacklevel=2)


def _roles(channels: Sequence[Channel]) -> list[Role]:
    roles = [role_of(c.label) if c.role is None else c.role for c in channels]
    guessed = [i for i, c in enumerate(channels) if role_of(c.label) == roles[i] == Role.EEG]
    if not are_electrodes([channels[i].label for i in guessed]):
        return [Role.UNKNOWN if i in guessed else role for i, role in enumerate(roles)]
    return roles


def _check_scale(signal: Signal, options: Options) -> tuple[Signal, str | None]:
    """Also give the file's unit if no ECG could have that size, and the caller's is likelier."""
    if not signal.unit or not (options.unit or options.gain):
        return signal, None
    parts = signal.parts()
    first = next(parts, np.empty(0))
    known = first[np.isfinite(first)]
    span = float(np.ptp(known)) if len(known) else 0.0
    stated = span * MILLIVOLTS_PER_UNIT[signal.unit.lower()]
    given = span * MILLIVOLTS_PER_UNIT[(options.unit or "mV").lower()] / abs(options.gain or 1)
    wrong = abs(np.log(stated)) > max(np.log(PLAUSIBLE_SIZE), abs(np.log(given)))
    return replace(signal, samples=chain([first], parts)), signal.unit if wrong else None


def _calibrated(
    signal: Signal, options: Options, misstated: str | None
) -> tuple[Iterator[Floats], float, str | None]:
    fs, unit, gain = settle_rate(signal.fs, options.fs), signal.unit, 1.0
    if unit in (None, misstated):
        unit, gain = options.unit or ("mV" if options.gain else None), options.gain or 1.0
    elif options.gain is not None or options.unit not in (None, unit):
        warn(f"the file states its scale, in {unit}, so the given unit or gain is not used")

    def parts() -> Iterator[Floats]:
        count = 0
        for part in signal.parts():
            limits.check_length(count := count + len(part), fs)
            part /= gain / MILLIVOLTS_PER_UNIT[unit.lower()] if unit else 1.0
            part[np.isinf(part)] = np.nan
            yield part
        if not count:
            raise ReadError(EMPTY)

    return parts(), fs, unit and "mV"


# Which channels to take.

MOST_LISTED, LONGEST_LISTED = 24, 60  # channels in a message, and characters of each


def find_named(
    wishes: Sequence[int | str], labels: Sequence[str], what: str = "channel"
) -> list[tuple[int, str]]:
    """Find the wished channels; give each one's place and label. A lead gets its plain name.

    A wish is a number from 0, a label, words of a label, a lead in any spelling, or several of
    these with commas between them.
    """
    wishes = [part for wish in wishes for part in _split_wish(wish, labels)]
    found = [_fitting(wish, labels) for wish in wishes]
    leads = [lead_named(str(wish)) for wish in wishes]
    if absent := [lead for lead, places in zip(leads, found, strict=True) if lead and not places]:
        raise ReadError(
            f"no lead {' and no lead '.join(absent)}: it has the {what}{'s' * (len(labels) > 1)} "
            f"{_listing(labels)}; give a file that has {'it' if len(absent) == 1 else 'them'}, "
            f"or {CHOOSE}"
        )
    for wish, places in zip(wishes, found, strict=True):
        if not places:
            raise ReadError(f"no {what} {wish!r}: {CHOOSE} from {_listing(labels)}")
        if len(places) > 1:
            raise ReadError(
                f"{wish!r} fits several {what}s: {CHOOSE} from {_listing(labels, places)}"
            )
    return [(place, lead or labels[place]) for [place], lead in zip(found, leads, strict=True)]


def _find_default(
    labels: Sequence[str], roles: Sequence[Role], kind: str | None, what: str
) -> list[int]:
    """The places to take unasked: the first of the best role, or all the channels of an EEG."""
    best = min(roles)
    if kind == "eeg":
        best = Role.EEG if Role.EEG in roles else Role.UNKNOWN
    elif kind is None and best == Role.UNKNOWN and Role.EEG in roles:
        best = Role.EEG
    places = [i for i, role in enumerate(roles) if role == best]
    if not places or best >= Role.OTHER or (best, kind) == (Role.EEG, "ecg"):
        signals = [i for i, role in enumerate(roles) if role <= Role.OTHER]
        clocks = [i for i, role in enumerate(roles) if role == Role.TIME]
        if not signals:
            raise ReadError(
                f"no {what} is labelled as an {(kind or 'ecg').upper()}, or as any signal: it has "
                f"{_listing(labels)}; export the samples too, or {CHOOSE}"
            )
        aside = f"; {_listing(labels, clocks[:1])} is the time" if clocks else ""
        raise ReadError(
            f"no {what} is labelled as an {(kind or 'ecg').upper()}, so the file seems to hold "
            "none: export that signal itself; if a label is wrong, "
            f"{CHOOSE} from {_listing(labels, signals)}{aside}"
        )
    if kind == "eeg" or best == Role.EEG:
        return places
    if best == Role.UNKNOWN and len(places) > 1:
        raise ReadError(
            f"several {what}s could be the ECG: {CHOOSE} from {_listing(labels, places)}"
        )
    return places[:1]


def names_leads(wish: int | str) -> bool:
    return all(lead_named(part) for part in re.split("[,;]", str(wish)))


def _listing(labels: Sequence[str], places: Sequence[int] = ()) -> str:
    """Number and label of the channels at ``places``, or of all."""
    places = places or range(len(labels))
    listed = [
        f"{i} ({labels[i][:LONGEST_LISTED]})" if labels[i] else str(i) for i in places[:MOST_LISTED]
    ]
    return ", ".join(listed) + (f", ... {places[-1]}" if len(places) > MOST_LISTED else "")


def _split_wish(wish: int | str, labels: Sequence[str]) -> list[int | str]:
    """Cut "I,II" in two, unless a label has that comma itself."""
    if not isinstance(wish, str) or any(wish.casefold() in label.casefold() for label in labels):
        return [wish]
    return [part.strip() for part in re.split("[,;]", wish) if part.strip()] or [wish]


def _fitting(wish: int | str, labels: Sequence[str]) -> list[int]:
    if isinstance(wish, Integral) or str(wish).strip().isdecimal():
        return [int(wish)] if 0 <= int(wish) < len(labels) else []
    if not (wanted := words(str(wish))):
        return []
    for compared in (labels, [re.sub(r"[(\[].*", "", label) for label in labels]):
        if same := [i for i, label in enumerate(compared) if words(label) == wanted]:
            return same[:1]
    phrase = f" {' '.join(wanted)} "
    partly = [i for i, label in enumerate(labels) if phrase in f" {' '.join(words(label))} "]
    if lead := lead_named(str(wish)):
        spellings = [i for i, label in enumerate(labels) if lead_of(label) == lead]
        # "Channel II" may be the lead, but "EMG II" and "ECG I-II" are not.
        unknown = [i for i in partly if role_of(labels[i]) == Role.UNKNOWN]
        return sorted(spellings, key=lambda i: i not in partly)[:1] or unknown
    return partly

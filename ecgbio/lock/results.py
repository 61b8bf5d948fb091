"""What the lock answers: its results, its errors, and both as JSON objects for programs."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, field, replace
from datetime import date, datetime
from typing import TYPE_CHECKING, Any, Literal

from ecgbio.errors import EcgbioError, InputError, UnusableSignalError

if TYPE_CHECKING:
    from ecgbio.stages.verifiers.explanation import Explanation

State = Literal["present", "other", "lost", "blocked"]
CheckedOn = Literal["guests", "people", "outdated"]

ASK_GUESTS = (
    "have two or more guests touch the sensor, with `ecgbio calibrate --guests 4` or --guest FILE "
    "(Lock.calibrate(guests=...))"
)
OUTDATED = (
    "the calibration was made for other weights or another method, so the lock is stricter until "
    "it is redone: " + ASK_GUESTS
)


@dataclass(frozen=True)
class Decision:
    """The outcome of one try. It is true only if the try was accepted.

    Parameters
    ----------
    accepted : bool
        Whether to let the person in.
    name : str or None
        Who was claimed, or whom ``identify`` found; None if it found nobody.
    tries_left : int
        Tries until a block. After ``identify``, the searches until searching is blocked.
    blocked_for : float
        Seconds until the next try is allowed; 0 unless ``tries_left`` is 0.
    explanation : Explanation or None
        The score and its threshold; after ``identify``, those of the closest person. None for a
        password. It helps an impostor too, so show it only to whom you trust.
    learnt : bool
        Whether the template learnt from this try, or from the near miss before this password.
    replayed : bool
        Whether it was rejected since the lock has seen this recording before.
    problem : str or None
        Why a live try was cut short, as its cause and remedy.
    """

    accepted: bool
    name: str | None
    tries_left: int
    blocked_for: float
    explanation: Explanation | None = None
    learnt: bool = False
    replayed: bool = False
    problem: str | None = None

    def __bool__(self) -> bool:
        # Without this, `if lock.verify(...)` would let everybody in.
        return self.accepted


@dataclass(frozen=True)
class Person:
    """Somebody who is enrolled.

    Parameters
    ----------
    name : str
        As it was enrolled, in Unicode's form NFC.
    method : str or None
        None for a pipeline of the caller's own.
    enrolled : datetime
        In UTC.
    has_password : bool
        Whether ``Lock.verify_password`` can be used.
    tries_left : int
        Tries by ECG until a block.
    blocked_for : float
        Seconds until the next try by ECG is allowed; 0 if it is now.
    learn : bool
        Whether the template learns from tries.
    learnt_tries, learnt_days : int
        The tries that the template holds beside the enrolment, and of how many days they are.
    last_learnt : date or None
        The latest of those days.
    refuse_replays : bool
        Whether a recording that the lock has seen is refused.
    placement : "chest" or None
        "chest" for somebody who enrolled from a chest strap.
    notes : tuple of str
        The warnings of the enrolment, in the ``Person`` that it gives; else empty.
    far_checked : bool
        Whether the FAR was checked on the lock's own sensor, by ``Lock.calibrate``.
    calibration : {"guests", "people", "outdated"} or None
        Whether that was with guests, or on the enrolled people alone. "outdated" means that it was
        for other weights, and that the lock is stricter until it is redone.
    advice : str or None
        What to do next, in the ``Person`` that a store's first enrolment gives. It is no warning.
    """

    name: str
    method: str | None
    enrolled: datetime
    has_password: bool
    tries_left: int
    blocked_for: float
    learn: bool = False
    learnt_tries: int = 0
    learnt_days: int = 0
    last_learnt: date | None = None
    refuse_replays: bool = False
    placement: str | None = None
    notes: tuple[str, ...] = field(default=(), compare=False)
    far_checked: bool = False
    calibration: CheckedOn | None = None
    advice: str | None = field(default=None, compare=False)


@dataclass(frozen=True)
class Progress:
    """How far a live try or enrolment has come. It says nothing of the score.

    Parameters
    ----------
    seconds : float
        Of signal since there was contact.
    needed : float
        The most seconds that it will take. Most tries of an owner end much sooner.
    problem : str or None
        What is wrong with the signal now, as its cause and remedy.
    heart_rate : float
        Beats a minute; NaN without a usable signal.
    done : bool
        Whether it is over, so that ``Live.finish`` is all that is left to call.
    """

    seconds: float
    needed: float
    problem: str | None
    heart_rate: float
    done: bool


@dataclass(frozen=True)
class Calibration:
    """What ``Lock.calibrate`` did for the people who share weights and a placement.

    Parameters
    ----------
    method : str or None
        As in ``Person``.
    placement : "chest" or None
        As in ``Person``.
    people : int
        How many they are.
    calibrated : bool
        False if they, or the usable guests, are too few.
    guests : int
        On how many guests they were calibrated.
    notes : tuple of str
        The warnings that concern them, such as why a guest was left out.
    """

    method: str | None
    placement: str | None
    people: int
    calibrated: bool
    guests: int = 0
    notes: tuple[str, ...] = field(default=(), compare=False)


@dataclass(frozen=True)
class Event:
    """A change that ``Lock.monitor`` saw. It is true only if the owner is present.

    Parameters
    ----------
    time : float
        Seconds of signal since the stream began.
    state : {"present", "other", "lost", "blocked"}
        The owner is there; somebody else is; there is no usable signal; or no try is allowed.
    reason : str or None
        Why contact is lost, or how long the block lasts.
    """

    time: float
    state: State
    reason: str | None = None

    def __bool__(self) -> bool:
        return self.state == "present"


@dataclass(frozen=True)
class Entry:
    """One entry of ``Lock.history``. ``str`` gives it as a line, in local time.

    Parameters
    ----------
    time : datetime
        In UTC, by the computer's clock.
    result : str
        "accepted" or "rejected" for a try, and "blocked" for a block. For the lock's upkeep it is
        "enrolled", "removed", "set", "restored", or "damaged" where entries were lost.
    action : str
        "verify", "identify", "monitor", "enroll", "remove", "password", "restore" or "history".
    name : str or None
        None for a search that found nobody, and for somebody who has been removed.
    way : str
        "password" for a try with the password; else as given to ``Lock.via``, or "python".
    blocked_for : float
        Of a block, its length in seconds.
    refused : int
        Of a block, how many tries it has turned away.
    """

    time: datetime
    result: str
    action: str
    name: str | None
    way: str
    blocked_for: float = 0.0
    refused: int = 0

    def __str__(self) -> str:
        line = (
            f"{self.time.astimezone():%Y-%m-%d %H:%M:%S}  {self.action:<8}  {self.result:<8}  "
            f"{self.way:<10}  {self.name or '-'}"
        )
        if self.result == "blocked":
            line += f"  (for {describe_wait(self.blocked_for)}; turned away {self.refused})"
        return line


class StoreError(EcgbioError):
    """The store or its key is missing, damaged, too new, or can't be written.

    Parameters
    ----------
    *args : str
        The message, which names the cause and the remedy.
    """


class NotEnrolledError(InputError):
    """Nobody of that name is enrolled, or nobody at all.

    Parameters
    ----------
    *args : str
        The message.
    """


class AlreadyEnrolledError(InputError):
    """Somebody of that name is enrolled, and wasn't to be replaced.

    Parameters
    ----------
    *args : str
        The message.
    """


class LockedOutError(EcgbioError):
    """Too many tries have failed, so nothing was compared.

    Parameters
    ----------
    what : str
        What is blocked, for the message.
    blocked_for : float
        Seconds until the next try is allowed.
    """

    def __init__(self, what: str, blocked_for: float) -> None:
        super().__init__(what, blocked_for)
        self.blocked_for = blocked_for

    def __str__(self) -> str:
        return (
            f"{self.args[0]} is blocked after too many failed tries: "
            f"try again in {describe_wait(self.blocked_for)}"
        )


def describe_wait(seconds: float) -> str:
    """Round a wait up, so that whoever waits that long finds it over."""
    return f"{math.ceil(seconds)} s" if seconds <= 120 else f"{math.ceil(seconds / 60)} min"


def with_check(person: Person, check: CheckedOn | None) -> Person:
    """Add on whom a person's FAR was checked."""
    return replace(person, calibration=check, far_checked=check in ("guests", "people"))


def describe_check(person: Person) -> str:
    """Say whether a person's FAR was checked on this sensor."""
    return {
        "guests": "FAR checked on this sensor, with guests",
        "people": "FAR checked on this sensor, among the enrolled people",
        "outdated": "FAR checked only with other weights: stricter until it is calibrated again",
        None: "FAR not checked on this sensor",
    }[person.calibration]


def decision_json(decision: Decision, explain: bool = False) -> dict[str, Any]:
    """A judged attempt. Its score is left out unless asked for, since that helps a forger."""
    fields = asdict(decision) | ({} if explain else {"explanation": None})
    return {"result": "accepted" if decision else "rejected", **fields}


def refusal_json(error: UnusableSignalError | LockedOutError) -> dict[str, Any]:
    """An attempt that was not judged."""
    wait = error.blocked_for if isinstance(error, LockedOutError) else 0.0
    result = "blocked" if wait else "unusable"
    return {"result": result, "accepted": False, "reason": str(error), "blocked_for": wait}


def entry_json(entry: Entry) -> dict[str, Any]:
    """An entry of the history."""
    return asdict(entry) | {"time": entry.time.isoformat()}


def person_json(person: Person) -> dict[str, Any]:
    """Somebody who is enrolled."""
    last_learnt = person.last_learnt and person.last_learnt.isoformat()
    return asdict(person) | {"enrolled": person.enrolled.isoformat(), "last_learnt": last_learnt}

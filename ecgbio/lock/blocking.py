"""Counts of failed attempts. Three block a name, or searching: for a minute, then ever longer."""

import json
import time
from dataclasses import asdict, dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any, ClassVar, Self

from ecgbio.lock.results import LockedOutError

TRIES = 3
FIRST_BLOCK = 60.0  # seconds
MOST_DOUBLINGS = 32  # far past the longest block; without a bound, the power would overflow


@dataclass(frozen=True)
class Moment:
    """A time on two clocks. Nobody can set ``uptime``, but it restarts with each ``boot``."""

    boot: str
    uptime: float
    wall: float

    def seconds_since(self, earlier: Self) -> float:
        same_boot = self.boot == earlier.boot and self.uptime >= earlier.uptime
        at_least = self.uptime - earlier.uptime if same_boot else self.uptime
        if same_boot and self.boot:
            return at_least
        # There was a reboot in between, or without a boot id there may have been one. Only the
        # wall clock runs through a reboot.
        return max(self.wall - earlier.wall, at_least)


def now() -> Moment:
    # Linux's monotonic clock stands still during suspend, and its boot clock doesn't.
    clock = getattr(time, "CLOCK_BOOTTIME", None)
    uptime = time.monotonic() if clock is None else time.clock_gettime(clock)
    return Moment(_boot_id(), uptime, time.time())


@cache
def _boot_id() -> str:
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:  # only Linux has one
        return ""


@dataclass(frozen=True)
class Count:
    """The failed attempts since the last accepted one, and when the last of them was."""

    LONGEST_BLOCK: ClassVar[float] = 24 * 3600.0

    failures: int = 0
    last: Moment | None = None  # It is also None once its block was seen to be over.

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> Self:
        last = fields["last"] and Moment(**fields["last"])
        return replace(cls(**fields), last=last)

    def blocked_for(self) -> float:
        """Seconds until the next attempt is allowed; 0 if it is now."""
        if self.last is None or self.failures % TRIES:
            return 0.0
        doublings = min(self.failures // TRIES - 1, MOST_DOUBLINGS)
        length = min(FIRST_BLOCK * 2.0**doublings, self.LONGEST_BLOCK)
        return max(0.0, length - now().seconds_since(self.last))

    def standing(self) -> tuple[int, float]:
        """The attempts left, and ``blocked_for``."""
        wait = self.blocked_for()
        return 0 if wait else TRIES - self.failures % TRIES, wait

    def check(self, what: str) -> None:
        if wait := self.blocked_for():
            raise LockedOutError(what, wait)

    def failed(self) -> Self:
        return replace(self, failures=self.failures + 1, last=now())

    def may_block(self) -> bool:
        """Whether the last failure began a block, which nobody has yet seen to be over."""
        return self.last is not None and not self.failures % TRIES

    def settled(self) -> Self:
        """The same without the time of a block that is over, so that no clock can bring it back."""
        return replace(self, last=None) if self.may_block() and not self.blocked_for() else self


@dataclass(frozen=True)
class SearchCount(Count):
    """Failed searches. They shut out everybody, so their blocks stay short."""

    LONGEST_BLOCK: ClassVar[float] = 15 * 60.0

    lifted: int = 0  # blocks that a password has ended

    def after_password(self) -> Self:
        return type(self)(lifted=self.lifted + bool(self.blocked_for()))


@dataclass(frozen=True)
class Counts:
    """One person's counts, which belong to one enrolment. The password has its own."""

    enrolment: str
    ecg: Count = Count()
    password: Count = Count()
    lifted: int = 0  # blocks that the password has ended

    def to_bytes(self) -> bytes:
        return json.dumps(asdict(self)).encode()

    @classmethod
    def from_bytes(cls, content: bytes) -> Self:
        fields = json.loads(content)
        ecg, password = (Count.from_json(fields[kind]) for kind in ("ecg", "password"))
        return cls(fields["enrolment"], ecg, password, fields.get("lifted", 0))

    def settled(self) -> Self:
        return replace(self, ecg=self.ecg.settled(), password=self.password.settled())

    def after_password(self) -> Self:
        return type(self)(self.enrolment, lifted=self.lifted + bool(self.ecg.blocked_for()))

"""A lock: encrypted templates that follow their owners, limited tries, and live sensors."""

from ecgbio.lock.errors import AlreadyEnrolledError, LockedOutError, NotEnrolledError, StoreError
from ecgbio.lock.live.base import Live
from ecgbio.lock.lock import Lock
from ecgbio.lock.results import Calibration, Decision, Event, Person, Progress
from ecgbio.sensors.stream import listen, record

__all__ = [
    "AlreadyEnrolledError",
    "Calibration",
    "Decision",
    "Event",
    "Live",
    "Lock",
    "LockedOutError",
    "NotEnrolledError",
    "Person",
    "Progress",
    "StoreError",
    "listen",
    "record",
]

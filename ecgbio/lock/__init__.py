"""A lock: encrypted templates that follow their owners, limited tries, and live sensors."""

from ecgbio.lock.live import Live
from ecgbio.lock.lock import Lock
from ecgbio.lock.results import (
    AlreadyEnrolledError,
    Calibration,
    Decision,
    Entry,
    Event,
    LockedOutError,
    NotEnrolledError,
    Person,
    Progress,
    StoreError,
)
from ecgbio.sensors.stream import listen, record

__all__ = [
    "AlreadyEnrolledError",
    "Calibration",
    "Decision",
    "Entry",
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

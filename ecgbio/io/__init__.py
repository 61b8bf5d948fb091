"""Readers, one per format, and the writers of ``ecgbio decode`` and ``ecgbio encode``."""

from ecgbio.hookspecs import Factories, hookimpl
from ecgbio.io.arrays import MatlabReader, NumpyReader
from ecgbio.io.base import Reader
from ecgbio.io.edf import EdfReader
from ecgbio.io.kardia import KardiaReader
from ecgbio.io.reading import read, read_blocks
from ecgbio.io.sound import SoundReader
from ecgbio.io.text.readers import (
    AppleWatchReader,
    OpenSignalsReader,
    PolarReader,
    TableReader,
    WithingsReader,
)
from ecgbio.io.wfdb_records import WfdbReader

__all__ = ["Reader", "read", "read_blocks"]


@hookimpl
def ecgbio_readers() -> Factories:
    return {
        "sound": SoundReader,
        "edf": EdfReader,
        "kardia": KardiaReader,
        "wfdb": WfdbReader,
        "matlab": MatlabReader,
        "npy": NumpyReader,
        "opensignals": OpenSignalsReader,
        "withings": WithingsReader,
        "polar": PolarReader,
        "apple-watch": AppleWatchReader,
        "table": TableReader,
    }

"""Files. ``dispatch`` finds a file's reader in ``formats``, which lists its channels. ``reader``
makes a recording of the wanted ones. The readers share ``text`` for tables, ``clocks`` for time
stamps, and ``limits`` for what a damaged file may cost.
"""

from ecgbio.hookspecs import Factories, hookimpl
from ecgbio.io.dispatch import read, read_all, read_all_upload, read_blocks, read_upload
from ecgbio.io.formats import (
    archives,
    arrays,
    devices,
    matlab,
    sound,
    tables,
    waveforms,
    wfdb_records,
)
from ecgbio.io.reader import Reader

__all__ = ["Reader", "read", "read_all", "read_all_upload", "read_blocks", "read_upload"]


@hookimpl
def ecgbio_readers() -> Factories:
    return {
        "sound": sound.SoundReader,
        "edf": waveforms.EdfReader,
        "kardia": devices.KardiaReader,
        "wfdb": wfdb_records.WfdbReader,
        "matlab": matlab.MatlabReader,
        "npy": arrays.NumpyReader,
        "opensignals": devices.OpenSignalsReader,
        "withings": devices.WithingsReader,
        "polar": devices.PolarReader,
        "apple-watch": devices.AppleWatchReader,
        "zip-file": archives.ZipReader,
        "xls-workbook": archives.WorkbookReader,
        "hdf5-file": matlab.Hdf5Reader,
        "biopac-acq": waveforms.BiopacReader,
        "dicom-waveform": waveforms.DicomReader,
        "hl7-aecg": waveforms.AnnotatedEcgReader,
        "table": tables.TableReader,
    }

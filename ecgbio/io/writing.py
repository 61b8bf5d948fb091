"""Writes an ECG as CSV and sound as WAV or FLAC. A file appears whole or not at all."""

import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import IO

import numpy as np

from ecgbio.errors import InputError
from ecgbio.files import written_whole
from ecgbio.io.formats.wfdb_records import files_of_record
from ecgbio.recording import Recording

AT_ONCE = 1 << 16
DEVICES = (Path("/dev"), Path("/dev/fd"))  # written to, and never replaced


def check_target(target: str, source: str, suffixes: tuple[str, ...]) -> None:
    """Refuse, before any work is done, a target that would replace ``source`` or can't be made."""
    if target == "-":
        return
    path = Path(target).expanduser()
    if path.exists() and any(os.path.samestat(path.stat(), other) for other in _stats(source)):
        raise InputError(f"{target} is the input, which is never overwritten: choose another name")
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"can't write {target}: give a file's name, in a folder that exists")
    if path.suffix and path.suffix.lower() not in suffixes:
        raise InputError(f"can't write {target}: end its name with {' or '.join(suffixes)}")


@contextmanager
def replacing(target: str) -> Iterator[IO[bytes]]:
    """Give a file that becomes ``target`` if all goes well. "-" is standard output."""
    path = Path(target).expanduser()
    try:
        if target == "-" or path.parent in DEVICES or (path.exists() and not path.is_file()):
            with tempfile.TemporaryFile() as file:
                yield file
                file.seek(0)
                with nullcontext(sys.stdout.buffer) if target == "-" else path.open("ab") as stream:
                    shutil.copyfileobj(file, stream)
            return
        with written_whole(path) as whole:
            yield whole
    except BrokenPipeError:
        raise
    except OSError as error:
        cause = (error.strerror or str(error)).lower()
        raise InputError(f"can't write {target}: {cause}; choose another place") from error


def write_ecg(ecg: Recording, target: str) -> None:
    """Write ``time_s,ecg_mV``, or ``ecg`` if uncalibrated, with ``nan`` for a missing sample."""
    with replacing(target) as file:
        if ecg.placement:
            file.write(f"# placement: {ecg.placement}\n".encode())
        if ecg.taken:
            file.write(f"# taken: {ecg.taken.isoformat(timespec='seconds')}\n".encode())
        file.write(b"time_s,ecg_mV\n" if ecg.unit else b"time_s,ecg\n")
        for start in range(0, len(ecg.samples), AT_ONCE):
            rows = enumerate(ecg.samples[start : start + AT_ONCE].tolist(), start)
            file.write("".join(f"{k / ecg.fs:.6f},{value:.5f}\n" for k, value in rows).encode())


def write_sound(sound: Recording, target: str) -> None:
    """Write 16 bits: FLAC if the name ends so, else WAV."""
    import soundfile

    kind = "FLAC" if target.lower().endswith(".flac") else "WAV"
    with replacing(target) as file:
        try:
            with soundfile.SoundFile(
                os.dup(file.fileno()), "w", round(sound.fs), sound.n_channels, "PCM_16", format=kind
            ) as writer:
                for start in range(0, len(sound.samples), AT_ONCE):
                    writer.write(np.asarray(sound.samples[start : start + AT_ONCE], np.float32))
        except soundfile.LibsndfileError as error:
            raise OSError(error.error_string.rstrip(".")) from error


def _stats(source: str) -> list[os.stat_result]:
    if source != "-":
        return [path.stat() for path in files_of_record(Path(source).expanduser()) if path.exists()]
    try:
        return [os.fstat(sys.stdin.fileno())]
    except (AttributeError, OSError):
        return []

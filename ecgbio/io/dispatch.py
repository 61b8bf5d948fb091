"""``ecgbio.read``: finds a file's format by its content, and words every failure alike."""

import io
import math
import os
import re
import sys
import tempfile
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from numbers import Integral, Real
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ecgbio.channel_names import Role, unit_named
from ecgbio.errors import EcgbioError, EcgbioWarning, InputError, InputTypeError, ReadError
from ecgbio.io import limits
from ecgbio.io.formats.wfdb_records import channels_in_memory, header_beside
from ecgbio.io.reader import (
    HEAD_BYTES,
    BuiltInReader,
    Channel,
    Options,
    Reader,
    Signal,
    assemble,
    warn,
)
from ecgbio.io.text.cells import decode, is_xml
from ecgbio.recording import Recording, check_placement
from ecgbio.registry import BUILT_IN, registry

Source = str | os.PathLike[str] | BinaryIO

# These readers claim a whole container, so a plugin that knows one kind of it is asked first.
AFTER_PLUGINS = {"zip-file", "xls-workbook", "hdf5-file"}
AFTER_PLUGINS |= {"biopac-acq", "dicom-waveform", "hl7-aecg"}
LAST_RESORT = "table"


def read(
    path: Source,
    *,
    fs: float | None = None,
    unit: str | None = None,
    gain: float | None = None,
    channel: int | str | Sequence[int | str] | None = None,
    kind: str | None = None,
    placement: str | None = None,
) -> Recording:
    """Read a recording from a file, whose format is recognised by its content.

    ``fs``, ``unit`` and ``gain`` fill in what the file doesn't say. Where it does say, the file
    wins, with a warning if the two differ. But ``unit`` and ``gain`` correct a scale that no ECG
    could have, such as µV that are called mV.

    Parameters
    ----------
    path : str, path-like or binary file
        "-" is standard input. A WFDB record may be ``rec``, ``rec.hea`` or ``rec.dat``.
    fs : float, optional
        Sampling rate in Hz. It is never guessed.
    unit : {"mV", "uV", "V", "nV"}, optional
        Unit of the file's numbers. With no unit and no gain, the recording is uncalibrated.
    gain : float, optional
        Counts per ``unit`` (per mV by default), for a file of raw counts.
    channel : int, str or a list of them, optional
        A channel, column or recording: its number from 0, its label, or a word of its label.
        By default the first lead I, else the first ECG; of sound, all channels. A limb lead is
        found in any usual spelling: ``["I", "II"]``, or ``"I,II"``, gives those two, labelled so.
    kind : {"ecg", "eeg"}, optional
        "eeg" takes all EEG channels. By default the labels decide, and an ECG comes first.
    placement : "chest", optional
        Marks the recording as a chest strap's, where the file doesn't say so.

    Returns
    -------
    Recording
        Samples of shape (n,), or (n, channels), in mV if calibrated, with NaN where they are
        missing. Sound has ``kind="audio"`` and a full scale of 1; see ``ecgbio.demodulate``.

    Raises
    ------
    ReadError
        If the file is missing, damaged, ambiguous, too large, or in no known format.

    Examples
    --------
    >>> import io
    >>> import ecgbio
    >>> table = io.BytesIO(b"time_s,ecg_uV\\n0.000,120\\n0.004,180\\n0.008,950\\n0.012,210\\n")
    >>> recording = ecgbio.read(table)
    >>> recording
    <Recording: ecg, 0.016 s at 250 Hz, mV>
    >>> recording.samples
    array([0.12, 0.18, 0.95, 0.21])
    """
    [recording] = _read(path, _options(fs, unit, gain, channel, kind, placement))
    return recording


def read_record(record: Any, **options: Any) -> Recording:
    """Like ``read``, for a ``Record`` of the wfdb library."""
    [recording] = assemble(channels_in_memory(record), _options(**options))
    return recording


def read_blocks(path: Source, **options: Any) -> Iterator[Recording]:
    """Like ``read``, but give consecutive blocks of any length.

    Memory is constant for sound, WFDB, EDF and text without a time column. A time column is
    fitted over the whole file, so such a table comes as one block, as the small formats do.
    """
    return _read(path, replace(_options(**options), in_blocks=True))


def read_all(path: Source, **options: Any) -> Iterator[Recording]:
    """Like ``read``, but give every readable recording of an archive, the oldest first.

    Parameters
    ----------
    path : str, path-like or binary file
        Apple Health's export.zip. Any other file gives its one recording.
    **options
        As for ``read``. A ``channel`` that names one recording gives only that.

    Yields
    ------
    Recording
        With its date in ``taken``. A damaged one is left out, with a warning.
    """
    return _read(path, replace(_options(**options), every=True))


def read_upload(
    content: bytes | BinaryIO,
    name: str = "upload",
    *,
    most_samples: int = limits.MOST_UPLOADED_SAMPLES,
    **options: Any,
) -> Recording:
    """Like ``read``, for a file that a stranger may have made. No other file is ever opened.

    The content is copied alone into a private folder, so a format that needs a second file is
    refused. Plugins' readers aren't asked, since they make no such promise. ``name`` only words
    the errors. It may hold ``most_samples`` over all channels, and unpack to 8 bytes for each.
    """
    [recording] = _read_upload(content, name, most_samples, _options(**options))
    return recording


def read_all_upload(
    content: bytes | BinaryIO,
    name: str = "upload",
    *,
    most_samples: int = limits.MOST_UPLOADED_SAMPLES,
    **options: Any,
) -> Iterator[Recording]:
    """``read_all``, with the care of ``read_upload``."""
    return _read_upload(content, name, most_samples, replace(_options(**options), every=True))


def _read_upload(
    content: bytes | BinaryIO, name: str, most_samples: int, options: Options
) -> Iterator[Recording]:
    stream = io.BytesIO(content) if isinstance(content, bytes | bytearray) else content
    if not hasattr(stream, "read"):  # text would be taken for a path
        raise InputTypeError(f"an upload is {type(content).__name__}: give bytes or a binary file")
    return _recordings(stream, name, replace(options, uploaded=True), most_samples)


def _read(source: Source, options: Options) -> Iterator[Recording]:
    if isinstance(source, str | os.PathLike):
        name = "standard input" if source == "-" else os.fspath(source)
    elif hasattr(source, "read"):
        name = getattr(source, "name", "stream")
    else:
        raise InputTypeError(f"can't read a {type(source).__name__}: give a path or a binary file")
    yield from _recordings(source, name, options, limits.MOST_SAMPLES)


def _recordings(
    source: Source, name: str, options: Options, most_samples: int
) -> Iterator[Recording]:
    with ExitStack() as stack:
        with _reporting(name), limits.at_most(most_samples):
            recordings = _read_file(stack.enter_context(_on_disk(source)), options)
        if isinstance(recordings, Generator):
            stack.callback(recordings.close)  # before a copy is deleted, which Windows needs closed
        while True:
            with _reporting(name), limits.at_most(most_samples):
                recording = next(recordings, None)
            if recording is None:
                return
            recording.placement = options.placement or recording.placement
            yield recording


@contextmanager
def _reporting(name: str) -> Iterator[None]:
    """Turn whatever goes wrong into a ``ReadError`` of one line, which names the file."""
    try:
        with np.errstate(all="ignore"):
            yield
    except EcgbioWarning:  # the caller has made warnings errors
        raise
    except EcgbioError as error:
        raise ReadError(_one_line(f"{name}: {error}")) from None
    except Exception as error:
        # Libraries fail in their own ways on a damaged file.
        problem = str(limits.damaged(limits.UNREADABLE))
        if isinstance(error, OSError) and error.strerror:
            problem = f"{error.strerror.lower()}; check the path and its permissions"
        elif isinstance(error, MemoryError):
            problem = "too large for this computer's memory; split the file"
        elif isinstance(error, ImportError):
            problem = f"its reader lacks a library ({error}); install that"
        raise ReadError(_one_line(f"{name}: {problem}")) from error


def _options(
    fs: object = None,
    unit: object = None,
    gain: object = None,
    channel: Any = None,
    kind: str | None = None,
    placement: str | None = None,
) -> Options:
    check_placement(placement)
    if kind not in (None, "ecg", "eeg", "audio"):
        raise InputError(f"unknown kind {kind!r}: use ecg or eeg, or leave it out")
    known_unit = None if unit is None else unit_named(str(unit))
    if unit is not None and known_unit is None:
        raise InputError(f"unknown unit {unit!r}: use mV, uV, V or nV")
    several = isinstance(channel, list | tuple | range | np.ndarray)
    wishes = () if channel is None else tuple(channel) if several else (channel,)
    if any(isinstance(wish, bool) or not isinstance(wish, str | Integral) for wish in wishes):
        raise InputTypeError(f"channel is {channel!r}: give a label, or a number from 0")
    rate, counts = _number("fs", fs), _number("gain", gain)
    if rate is not None and rate < 0:
        raise InputError(f"fs is {fs!r}: give the rate in Hz, above zero")
    return Options(rate, known_unit, counts, wishes, kind, placement)


def _number(name: str, value: object) -> float | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputTypeError(f"{name} is {value!r}: give a number")
    if value == 0 or not math.isfinite(value):
        raise InputError(f"{name} is {value!r}: give a finite number above zero")
    return float(value)


@contextmanager
def _on_disk(source: Source) -> Iterator[Path]:
    """Give a file in which readers can seek: a stream is copied to a private folder."""
    if source == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise ReadError("nothing is piped in; give a file, or pipe one into the command")
        source = sys.stdin.buffer
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        if path.is_fifo():
            with path.open("rb") as pipe, _on_disk(pipe) as copy:
                yield copy
        else:
            yield header_beside(path) or path
        return
    with tempfile.TemporaryDirectory(prefix="ecgbio-") as folder:
        copy = Path(folder, "stream")
        with copy.open("wb") as file:
            while block := source.read(1 << 20):
                limits.check_bytes(file.tell() + len(block))
                file.write(block.encode() if isinstance(block, str) else block)
        yield copy


def _read_file(path: Path, options: Options) -> Iterator[Recording]:
    limits.check_bytes(path.stat().st_size)
    if not path.is_file():
        raise ReadError(f"this is a {'folder' if path.is_dir() else 'device'}; give a file")
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    if not head:
        raise ReadError("it is empty; copy or export it again")
    reader = _reader_for(head, with_plugins=not options.uploaded)
    if isinstance(reader, BuiltInReader):
        return reader.take(path, options)
    return _take_from_plugin(reader, path, options)


def _reader_for(head: bytes, with_plugins: bool) -> Reader:
    """Ask the built-in formats, then plugins, and only then try any text as a table."""
    entries = registry().entries("reader")
    for name in sorted(entries, key=lambda name: (name == LAST_RESORT, name in AFTER_PLUGINS)):
        if name == LAST_RESORT and (remedy := _why_unread(head)):
            raise ReadError(remedy)
        entry = entries[name]
        if entry.provider != BUILT_IN and not with_plugins:
            continue
        try:
            reader: Reader = entry.factory()
            if reader.recognises(head):
                return reader
        except (Exception, SystemExit) as error:
            if entry.provider == BUILT_IN:
                raise
            problem = f"its reader {name!r} failed: {type(error).__name__}: {error}"
            warn(_one_line(f"plugin {entry.provider}: {problem}"))
    raise ReadError(
        f"unknown format: none of the readers ({', '.join(entries)}) knows it; "
        "a WFDB .dat file needs its .hea beside it"
    )


def _take_from_plugin(reader: Reader, path: Path, options: Options) -> Iterator[Recording]:
    culprit = f"the plugin's reader {type(reader).__name__}"
    try:
        whole = reader.read(path, options.fs)
    except EcgbioError:
        raise
    except (Exception, SystemExit) as error:
        raise ReadError(
            f"{culprit} failed ({type(error).__name__}: {error}); check the file, or the plugin"
        ) from error
    if not isinstance(whole, Recording):
        raise ReadError(f"{culprit} gave {type(whole).__name__}; it must return a Recording")
    if whole.kind == "audio":
        return iter([whole])
    columns = whole.samples.reshape(len(whole.samples), whole.n_channels)

    def load(place: int) -> Signal:
        return Signal(columns[:, place].copy(), whole.fs, whole.unit, whole.taken, whole.placement)

    role = Role.EEG if whole.kind == "eeg" else Role.ECG if whole.n_channels == 1 else None
    options = replace(options, kind=options.kind or whole.kind)
    labels = whole.channels or [""] * whole.n_channels
    return assemble(
        [Channel(label, partial(load, i), role) for i, label in enumerate(labels)], options
    )


def _one_line(message: str) -> str:
    """Join a message's lines, and keep a file's control characters away from the terminal."""
    return " ".join("".join(c if c.isprintable() else " " for c in message).split())


# Files that we know and don't read, each with what to bring instead.

EXPORT = "export the ECG as EDF, DICOM or CSV"
PICTURE = "holds no samples; export the raw data instead"
BY_FIRST_BYTES = {
    rb"%PDF": "a PDF holds a picture, not samples; export the raw data instead, such as a CSV",
    rb"\x89PNG|\xff\xd8\xff|GIF8|II\*\0|MM\0\*|.{4}ftyp(hei|mif|avif)": f"a picture {PICTURE}",
    rb".{4}ftyp": "M4A and MP4 aren't read, and mostly lose the carrier; record as WAV or FLAC",
    rb"\x1aE\xdf\xa3|#!AMR|\xff[\xf1\xf9][\x40-\x7f]": (
        "WebM, AMR and AAC aren't read, and mostly lose the carrier; record as WAV or FLAC"
    ),
    # Without its mark, SCP-ECG starts with section 0, whose first pointer is to itself, at byte 7.
    rb".{16}SCPECG|.{8}\0\0(.{4}).{8}\0\0\1\x07\0\0\0": f"SCP-ECG isn't read; {EXPORT}",
    rb"XDF:": "XDF (Lab Streaming Layer) isn't read; export the ECG's stream as CSV or EDF",
    rb"ISHNE1": "an ISHNE Holter file isn't read; export the ECG as EDF or WFDB",
    rb"@ MFR ": f"MFER isn't read; {EXPORT}",
    rb"GDF \d": "GDF isn't read; export the ECG as EDF or CSV",
    rb"Brain ?Vision Data": "BrainVision's format isn't read; export the ECG as EDF",
    rb".{8}\.FIT": "a FIT file holds heart rates, not an ECG; export the ECG itself as CSV",
    rb"PAR1|ARROW1|SQLite format 3": "Parquet, Arrow and SQLite aren't read; save the table as CSV",
    rb"\x1f\x8b": "this is compressed with gzip; unpack it first",
    rb"7z\xbc\xaf|Rar!\x1a|BZh\d1AY|\xfd7zXZ|.{257}ustar": "this is an archive; unpack it first",
    rb"\x80[\x04\x05]\x95|\x80[\x02\x03][c}\]]": (
        "a pickle can run code, so it is never read; use numpy.save"
    ),
}
BY_XML_ELEMENT = {
    "restingecgdata": f"Philips' XML isn't read; {EXPORT}, or as HL7 annotated ECG",
    "restingecg|museinfo": f"GE MUSE XML isn't read; {EXPORT}, or as HL7 annotated ECG",
    "cardiologyxml|sapphire": f"GE's XML isn't read; {EXPORT}, or as HL7 annotated ECG",
    "healthdata|clinicaldocument": (
        "this XML holds no ECG; of a Health export, give export.zip itself, "
        "or a file from electrocardiograms/"
    ),
    "html": "this is a web page, not the file itself; download the raw file",
}


def _why_unread(head: bytes) -> str | None:
    """What a file is, and what to do; None if it is nothing that we know."""
    for start, remedy in BY_FIRST_BYTES.items():
        if re.match(start, head, re.DOTALL):
            return remedy
    text = decode(head).lstrip()
    if is_xml(text):
        for element, remedy in BY_XML_ELEMENT.items():
            if re.search(rf"(?i)<(!DOCTYPE |\w+:)?({element})\b", text):
                return remedy
        return f"of XML, only HL7 annotated ECG is read; {EXPORT}"
    if re.match(r'(\[\s*)?\{\s*"', text):
        return "JSON isn't read; save the samples as CSV"
    return None

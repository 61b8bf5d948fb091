"""The public data sets: where each lies, how its files are read, and who is in them."""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from ecgbio.datasets import ptbxl
from ecgbio.datasets.dataset import Entry
from ecgbio.errors import ReadError
from ecgbio.recording import Recording

HEARTPRINT_RATE = 250.0
HEARTPRINT_SAMPLES = 3747  # R positions and zeros fill the rest of a file's 7,500 lines
EEGMAT_REFERENCE = "EEG A2-A1"

# Records of one person, as each database's own description lists them.
SAME_PERSON = (
    ("201", "202"),
    ("e0118", "e0119", "e0121", "e0122"),
    ("e0123", "e0124", "e0125", "e0126"),
    ("e0129", "e0133"),
    ("e0136", "e0139"),
    ("e0147", "e0148"),
    ("e0154", "e0155"),
    ("e0162", "e0163"),
)
# The QT database is made of excerpts of these.
SHARED_PEOPLE = (("qtdb", "mitdb"), ("qtdb", "edb"), ("qtdb", "nsrdb"))

# A reader takes the file, its match of the set's pattern, the kind and the seconds wanted.
Read = Callable[[Path, re.Match[str], str, float | None], Entry]


@dataclass(frozen=True)
class PublicSet:
    """How to find, read and credit one public data set."""

    credit: str
    pattern: str  # of a recording's main file, from the set's folder
    read: Read | None  # None where a table lists the recordings
    physionet: str | None  # its name there
    kinds: tuple[str, ...] = ("ecg",)
    version: str = "1.0.0"
    # How its ZIP file names its folder, less the version. Any name will do, unless other databases
    # name their records alike.
    archive: str = "*"


def _holter(path: Path, match: re.Match[str], kind: str, seconds: float | None) -> Entry:
    records = next((group for group in SAME_PERSON if path.stem in group), (path.stem,))
    person, session = records[0], records.index(path.stem) + 1
    return Entry(_first_channel(path, seconds)[0], person, str(session), match[0])


def _ecgid(path: Path, match: re.Match[str], kind: str, seconds: float | None) -> Entry:
    recording, comments = _first_channel(path, seconds)
    dated = re.search(r"ECG date:\s*(\d\d?)\.(\d\d?)\.(\d{4})", comments)
    if not dated:
        raise ValueError("its header has no 'ECG date'")
    age, sex = re.search(r"Age:\s*(\d+)", comments), re.search(r"Sex:\s*(\w+)", comments)
    metadata = {"sex": sex[1].lower() if sex else "", "age": float(age[1]) if age else math.nan}
    day = f"{dated[3]}-{dated[2]:0>2}-{dated[1]:0>2}"
    return Entry(recording, match["person"], day, match[0], metadata=metadata)


def _heartprint(path: Path, match: re.Match[str], kind: str, seconds: float | None) -> Entry:
    lines = path.read_bytes().split(maxsplit=HEARTPRINT_SAMPLES)[:HEARTPRINT_SAMPLES]
    if not lines:
        raise ValueError("it is empty")
    recording = Recording(np.array([float(line) for line in lines]), HEARTPRINT_RATE, unit=None)
    entry = Entry(recording.crop(0, seconds), match["person"], match["session"], match[0])
    return entry._replace(metadata={"date": _heartprint_date(path.name[:8])})


def _heartprint_date(digits: str) -> np.datetime64:
    """A file's name starts with YYYYMMDD or DDMMYYYY. No month is 20, so only one of them fits."""
    for day in (
        f"{digits[:4]}-{digits[4:6]}-{digits[6:]}",
        f"{digits[4:]}-{digits[2:4]}-{digits[:2]}",
    ):
        with suppress(ValueError):
            return np.datetime64(date.fromisoformat(day))
    return np.datetime64("NaT", "D")


def _edf(path: Path, match: re.Match[str], kind: str, seconds: float | None) -> Entry:
    from ecgbio.io import read

    recording = read(path, kind=kind)
    labels = recording.channels or ()
    if EEGMAT_REFERENCE in labels:
        scalp = [i for i, label in enumerate(labels) if label != EEGMAT_REFERENCE]
        kept = [labels[i] for i in scalp]
        recording = Recording(recording.samples[:, scalp], recording.fs, kind, channels=kept)
    return Entry(recording.crop(0, seconds), match["person"], str(int(match["session"])), match[0])


def _first_channel(header: Path, seconds: float | None) -> tuple[Recording, str]:
    """Channel 0 and the header's comments. Of a day-long record only the start is read."""
    import wfdb

    name = str(header.absolute().with_suffix(""))
    part: dict[str, Any] = {}
    if seconds is not None and (about := wfdb.rdheader(name)).sig_len:
        part["sampto"] = min(round(seconds * about.fs), about.sig_len)
    record = wfdb.rdrecord(name, channels=[0], **part)
    recording = Recording(record.p_signal, record.fs, unit=record.units[0])
    return recording, "\n".join(record.comments)


PUBLIC = {
    "ecgid": PublicSet(
        "ECG-ID Database, by Lugovaya; PhysioNet, ODC-By",
        r"(?P<person>Person_\d+)/rec_\d+\.hea",
        _ecgid,
        "ecgiddb",
    ),
    "heartprint": PublicSet(
        "Heartprint, by Islam and others, Data 7(10):141, 2022; doi:10.6084/m9.figshare.20105354",
        r"Session-(?P<session>1|2|3R|3L)/(?P<person>[^/]+)/[^/.][^/]*\.txt",
        _heartprint,
        None,
    ),
    "ptbxl": PublicSet(
        "PTB-XL, by Wagner and others; PhysioNet, CC BY 4.0",
        rf"{re.escape(ptbxl.DATABASE)}|{ptbxl.RECORD_NAME}\.hea",
        None,
        "ptb-xl",
        version="1.0.3",
    ),
    "qtdb": PublicSet(
        "QT Database, by Laguna and others; PhysioNet, ODC-By", r"sele?\d+\.hea", _holter, "qtdb"
    ),
    "mitdb": PublicSet(
        "MIT-BIH Arrhythmia Database, by Moody and Mark; PhysioNet, ODC-By",
        r"[12]\d\d\.hea",
        _holter,
        "mitdb",
        archive="mit-bih-arrhythmia-database",
    ),
    "edb": PublicSet(
        "European ST-T Database, by Taddei and others; PhysioNet", r"e\d{4}\.hea", _holter, "edb"
    ),
    "nsrdb": PublicSet(
        "MIT-BIH Normal Sinus Rhythm Database; PhysioNet",
        r"1[6-9]\d{3}\.hea",
        _holter,
        "nsrdb",
        archive="mit-bih-normal-sinus-rhythm-database",
    ),
    "eegmat": PublicSet(
        "EEG During Mental Arithmetic Tasks, by Zyma and others; PhysioNet, ODC-By",
        r"(?P<person>Subject\d+)_(?P<session>[12])\.edf",
        _edf,
        "eegmat",
        ("eeg", "ecg"),
    ),
    "eegmmidb": PublicSet(
        "EEG Motor Movement/Imagery Dataset, by Schalk and others; PhysioNet",
        r"(?P<person>S\d{3})/S\d{3}R(?P<session>\d\d)\.edf",
        _edf,
        "eegmmidb",
        ("eeg",),
    ),
}


def sets_sharing_people(name: str) -> list[str]:
    """Give the other public sets in which some of this set's people appear."""
    return [other for pair in SHARED_PEOPLE if name in pair for other in pair if other != name]


def cinc2017(data: str | Path) -> Iterator[tuple[str, Recording, str]]:
    """Give the name, recording and experts' label (N, A, O or ~) of each CinC 2017 record.

    It has no identities, so ``load`` lacks it. ``data`` is its folder, or the one above.
    """
    folder = Path(data, "cinc2017") if Path(data, "cinc2017").is_dir() else Path(data)
    if not (folder / "REFERENCE.csv").is_file():
        raise ReadError(
            f"no REFERENCE.csv in {folder}: unpack training2017.zip there, "
            "from https://physionet.org/content/challenge-2017/1.0.0/"
        )
    for line in (folder / "REFERENCE.csv").read_text().split():
        name, label = line.split(",")
        if (header := folder / f"{name}.hea").is_file():
            yield name, _first_channel(header, None)[0], label

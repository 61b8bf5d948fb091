"""Loads any data set: a public one, a plugin's, or a user's own folder or manifest."""

import inspect
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath
from typing import Any

from ecgbio.datasets import download, ptbxl
from ecgbio.datasets.dataset import Dataset, Entry, entries_of, gather, natural_order
from ecgbio.datasets.manifest import ONLY_SESSION, Listed, read_manifest
from ecgbio.datasets.public import PUBLIC
from ecgbio.errors import EcgbioWarning, InputError, InputTypeError, ReadError
from ecgbio.hookspecs import Factories, hookimpl
from ecgbio.registry import registry

NOT_RECORDINGS = {".info", ".json", ".md", ".pdf", ".png", ".jpg", ".db", ".ini"}
# Dates as a spreadsheet rewrites them: 31/01/2024, 1.31.24, 31 Jan 2024, Jan 31, 2024.
YEAR_LAST = re.compile(r"(\d\d?\W+(\d\d?|[^\W\d]{3,}))\W+(\d\d|\d{4})\b|[^\W\d]{3,} \d\d?, \d{4}")


class NoSuchSignalError(InputError):
    """A data set doesn't have the kind of signal, or the leads, that were asked for."""


def load(
    name: str | Path,
    data: str | Path | None = None,
    *,
    records: Iterable[str] | None = None,
    seconds: float | None = None,
    kind: str | None = None,
    **reading: Any,
) -> Dataset:
    """Load a public data set, or your own recordings.

    Parameters
    ----------
    name : str or Path
        "ecgid", "heartprint", "ptbxl", "qtdb", "mitdb", "edb", "nsrdb", "eegmat" or "eegmmidb";
        a plugin's set; a folder laid out as person/session/file; or a CSV manifest with the columns
        file, person and session, and optionally fs, unit, gain and channel.
    data : str or Path, optional
        A local copy of a public set, whole or partial, or the folder that holds it under its name.
        Without it, PhysioNet's sets download once, into ``ECGBIO_CACHE`` or the user's cache.
    records : iterable of str, optional
        Load only these: paths within the set without their suffix, in which ``*`` matches anything.
    seconds : float, optional
        Keep only so many seconds from the start of each recording.
    kind : {"ecg", "eeg"}, optional
        Which signal to take, where the files hold both. "eegmat" gives its EEG by default.
    **reading
        The options of ``ecgbio.read``, such as ``fs`` or ``placement``, for your own files.
        "ptbxl" takes ``channel``, such as ``["I", "II"]`` for the method "two-lead", and ``fs``,
        which chooses between its records at 100 Hz (the default) and at 500 Hz.

    Returns
    -------
    Dataset
        Of an ECG set with several leads, the first unless ``channel`` says otherwise. A record of
        "ptbxl" is read, or downloaded, only when it is first used.
    """
    if seconds is not None and not seconds > 0:
        raise InputError(f"seconds is {seconds}: give a length above zero")
    wanted = _matcher(records)
    reading = {option: value for option, value in reading.items() if value is not None}
    if not is_public(name) and is_registered(name):
        return _from_plugin(str(name), data, wanted, seconds, kind, reading)
    if not is_public(name):
        path = _locate_own(name, data)
        entries = [entry.crop(0, seconds) for entry in _read_own(path, wanted, kind, reading)]
        # The slash keeps a folder that is called like a public set from passing for it.
        return gather(path.resolve().name + ("/" if path.is_dir() else ""), entries)
    name = str(name)
    _check_options(name, kind, reading)
    folder, source = (_local_copy(name, Path(data)), None) if data is not None else _cached(name)
    if name == "ptbxl":
        fetch = source.fetch if source else None
        entries = ptbxl.read_ptbxl(folder, wanted, seconds, fetch, **reading)
    else:
        if source:
            source.fetch(filter(wanted, source.checksums))
        entries = _read_public(name, folder, wanted, kind or PUBLIC[name].kinds[0], seconds)
    if not entries:
        raise ReadError(f"{folder} has none of the wanted records of {name}: complete the copy")
    return gather(name, entries)


def is_public(name: str | Path) -> bool:
    """Whether ``load`` takes this for a public set. A Path is always the user's own."""
    return isinstance(name, str) and name in PUBLIC


def is_registered(name: str | Path) -> bool:
    """Whether ``load`` takes this for a public set or a plugin's, and not for a path."""
    return isinstance(name, str) and name in registry().entries("dataset")


@hookimpl
def ecgbio_datasets() -> Factories:
    def factory(name: str) -> Callable[..., Dataset]:
        def build(data: str | Path | None = None) -> Dataset:
            return load(name, data)

        build.__doc__ = PUBLIC[name].credit
        return build

    return {name: factory(name) for name in PUBLIC}


def _from_plugin(
    name: str,
    data: str | Path | None,
    wanted: Callable[[str], bool],
    seconds: float | None,
    kind: str | None,
    reading: dict[str, Any],
) -> Dataset:
    """Call a plugin's factory with the folder, if it takes one, and the options of reading."""
    factory = registry().entries("dataset")[name].factory
    signature = inspect.signature(factory)
    first = next(iter(signature.parameters.values()), None)
    folder: list[Path] = []
    if data is not None and first is not None:
        if first.kind in (first.KEYWORD_ONLY, first.VAR_KEYWORD):
            reading = reading | {"data": Path(data)}
        else:
            folder = [Path(data)]
    try:
        signature.bind(*folder, **reading)
    except TypeError as error:
        remedy = f"leave out {', '.join(reading)}" if reading else "pass its folder with --data"
        raise InputError(f"can't load {name} ({error}): {remedy}") from error
    found = factory(*folder, **reading)
    if not isinstance(found, Dataset):
        raise InputTypeError(
            f"the data set {name} gave {type(found).__name__}: its plugin must give a Dataset"
        )
    entries = [entry.crop(0, seconds) for entry in entries_of(found) if wanted(entry.source)]
    if not entries:
        raise ReadError(f"{name} has none of the wanted recordings: check its folder")
    if kind is not None and (entries[0].recording.kind == "eeg") != (kind == "eeg"):
        raise NoSuchSignalError(f"{name} holds no {kind.upper()}: choose a method for its signal")
    return gather(name, entries)


def _check_options(name: str, kind: str | None, reading: dict[str, Any]) -> None:
    kinds = PUBLIC[name].kinds
    if kind not in (None, *kinds):
        raise NoSuchSignalError(
            f"{name} holds no {str(kind).upper()}: use it for {kinds[0].upper()}"
        )
    refused = [option for option in reading if name != "ptbxl" or option not in ("channel", "fs")]
    if "channel" in refused and isinstance(leads := reading["channel"], list | tuple):
        raise NoSuchSignalError(
            f"{name} doesn't give lead {' and lead '.join(map(str, leads))}, only one ECG channel: "
            "use a one-lead method, or ptbxl, or recordings of your own that have these leads"
        )
    if refused:
        raise InputError(f"{name} says how it is read: leave out {', '.join(refused)}")


def _locate_own(name: str | Path, data: str | Path | None) -> Path:
    """A user's folder or manifest. As for a public set, ``data`` is itself or the folder above."""
    if name == "cinc2017":
        raise InputError("cinc2017 has no identities, so nobody can be enrolled: use another set")
    path = Path(name)
    place = path if data is None else Path(data)
    if place.resolve().name != path.resolve().name:
        place /= path
    if place.exists():
        return place
    if path.exists():
        raise InputError(f"{name} is your own data, and isn't in {data}: leave out --data")
    raise InputError(
        f"unknown data set '{name}', and there is no folder or manifest at {place.absolute()}: "
        f"check the path, or choose from {', '.join(registry().entries('dataset'))}"
    )


def _matcher(records: Iterable[str] | None) -> Callable[[str], bool]:
    if records is None:
        return lambda file: True
    patterns = [records] if isinstance(records, str) else [*records]
    return lambda file: any(
        fnmatchcase(str(PurePosixPath(file).with_suffix("")), pattern) for pattern in patterns
    )


def _files(name: str, folder: Path) -> list[re.Match[str]]:
    pattern = PUBLIC[name].pattern
    depth = pattern.replace("[^/", "").count("/") + 1
    paths = (path.relative_to(folder).as_posix() for path in folder.glob("/".join("*" * depth)))
    matches = (re.fullmatch(pattern, path) for path in sorted(paths, key=natural_order))
    return [match for match in matches if match]


def _locate(name: str, data: Path) -> Path | None:
    """The set's folder: ``data``, or one in it as a user, wget or PhysioNet's ZIP file names it."""
    about = PUBLIC[name]
    slug = about.physionet or name
    release = f"{slug}/{about.version}"
    named = [data / part for part in (name, "", slug, release, f"physionet.org/files/{release}")]
    # A ZIP file is often unpacked into a folder of its own name, and eegmmidb's holds "files".
    archives = [f"{stem}-{about.version}" for stem in (about.archive, slug)]
    nested = [f"{archive}/{archive}" for archive in archives]
    unpacked = [found for part in archives + nested for found in sorted(data.glob(part))]
    places = (place for folder in named + unpacked for place in (folder, folder / "files"))
    return next((place for place in places if _holds(name, place)), None)


def _holds(name: str, folder: Path) -> bool:
    return (folder / ptbxl.DATABASE).is_file() if name == "ptbxl" else bool(_files(name, folder))


def _local_copy(name: str, data: Path) -> Path:
    if folder := _locate(name, data):
        return folder
    cause = f"no recording of {name} in {data}" if data.is_dir() else f"{data} is no folder"
    raise ReadError(f"{cause}: {download.where_to_get(name)}, and pass its folder with --data")


def _cached(name: str) -> tuple[Path, download.Download | None]:
    """The set's folder in the cache, and its download unless a user put it there."""
    folder = download.cache_folder() / name
    # A download, even an interrupted one, starts with its list of checksums.
    if not (folder / download.CHECKSUMS).exists() and (by_hand := _locate(name, folder)):
        return by_hand, None
    return folder, download.Download(name, folder)


def _read_public(
    name: str, folder: Path, wanted: Callable[[str], bool], kind: str, seconds: float | None
) -> list[Entry]:
    entries, incomplete, read = [], [], PUBLIC[name].read
    assert read is not None
    for match in _files(name, folder):
        source, path = match[0], folder / match[0]
        if not wanted(source):
            continue
        try:
            entries.append(read(path, match, kind, seconds))
        except FileNotFoundError:
            incomplete.append(source)
        except Exception as error:
            raise ReadError(f"can't read {path} ({error}): replace it, or remove it") from error
    if incomplete:
        warnings.warn(
            f"left out {len(incomplete)} records of {name} whose samples are missing, "
            f"such as {incomplete[0]}: complete the copy in {folder}",
            EcgbioWarning,
            stacklevel=3,
        )
    return entries


def _read_own(
    path: Path, wanted: Callable[[str], bool], kind: str | None, reading: dict[str, Any]
) -> list[Entry]:
    """Read every listed file. One that can't be read raises, so that none is skipped silently."""
    root = path if path.is_dir() else path.parent
    listing = list(_walk(path) if path.is_dir() else read_manifest(path))
    if odd := next((item for item in listing if YEAR_LAST.match(item.session)), None):
        raise InputError(
            f"the session {odd.session!r} in {odd.where or path} wouldn't sort in the order of "
            "time: write dates with the year first, like 2025-03-01"
        )
    if kind == "eeg":
        reading = {**reading, "kind": kind}
    entries = [_read_listed(root, item, reading) for item in listing if wanted(item.file)]
    if not entries:
        raise InputError(
            f"no recordings in {path}: lay a folder out as person/session/file, "
            "or list the files in a CSV with the columns file, person and session"
        )
    return entries


def _read_listed(root: Path, item: Listed, reading: dict[str, Any]) -> Entry:
    from ecgbio.io import read

    try:
        recording = read(root / item.file, **reading | item.reading)
    except InputError as error:
        raise type(error)(f"{item.where}: {error}" if item.where else str(error)) from None
    return Entry(recording, item.person, item.session, item.file, metadata=item.metadata)


def _walk(folder: Path) -> Iterator[Listed]:
    for person in _contents(folder):
        for item in _contents(person):
            session = item.name if item.is_dir() else ONLY_SESSION
            for file in _recordings(item):
                yield Listed(file.relative_to(folder).as_posix(), person.name, session, {}, {})


def _recordings(path: Path) -> Iterator[Path]:
    if path.is_dir():
        for item in _contents(path):
            yield from _recordings(item)
    elif path.suffix == ".hea" or not (
        path.suffix.lower() in NOT_RECORDINGS or path.with_suffix(".hea").exists()
    ):
        yield path


def _contents(folder: Path) -> list[Path]:
    visible = (item for item in folder.glob("*") if not item.name.startswith((".", "__MACOSX")))
    return sorted(visible, key=lambda item: natural_order(item.name))

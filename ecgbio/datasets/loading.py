"""The one way in to every data set."""

import re
import warnings
from collections.abc import Callable, Iterable
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath
from typing import Any

from ecgbio.datasets import download
from ecgbio.datasets.dataset import Dataset, Entry, gather, natural_order
from ecgbio.datasets.own import read_own
from ecgbio.datasets.public import PUBLIC
from ecgbio.errors import EcgbioWarning, InputError, ReadError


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
        "ecgid", "heartprint", "qtdb", "mitdb", "edb", "nsrdb", "eegmat" or "eegmmidb"; or a folder
        laid out as person/session/file; or a CSV manifest with the columns file, person and
        session, and optionally fs, unit, gain and channel.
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
        ``fs``, ``unit``, ``gain`` or ``channel`` for your own files, as for ``ecgbio.read``.

    Returns
    -------
    Dataset
        Of an ECG set with several leads, the first.
    """
    if seconds is not None and not seconds > 0:
        raise InputError(f"seconds is {seconds}: give a length above zero")
    wanted = _matcher(records)
    reading = {option: value for option, value in reading.items() if value is not None}
    if not is_public(name):
        if name == "cinc2017":
            raise InputError(
                "cinc2017 has no identities, so nobody can be enrolled: use another set"
            )
        if data is not None or not Path(name).exists():
            raise InputError(
                f"unknown data set '{name}': choose from {', '.join(PUBLIC)}, "
                "or give the path of your own folder or manifest in its place"
            )
        path = Path(name)
        entries = [entry.crop(0, seconds) for entry in read_own(path, wanted, kind, reading)]
        # The slash keeps a folder that is called like a public set from passing for it.
        return gather(path.resolve().name + ("/" if path.is_dir() else ""), entries)
    name = str(name)
    if reading:
        raise InputError(f"{name} says how it is read: leave out {', '.join(reading)}")
    kinds = PUBLIC[name].kinds
    if kind not in (None, *kinds):
        raise InputError(f"{name} holds no {str(kind).upper()}: use it for {kinds[0].upper()}")
    folder = _local_copy(name, Path(data)) if data is not None else _cached_copy(name, wanted)
    entries = _read_public(name, folder, wanted, kind or kinds[0], seconds)
    if not entries:
        raise ReadError(f"{folder} has none of the wanted records of {name}: complete the copy")
    return gather(name, entries)


def is_public(name: str | Path) -> bool:
    """Whether ``load`` takes this for a public set. A Path is always the user's own."""
    return isinstance(name, str) and name in PUBLIC


def _matcher(records: Iterable[str] | None) -> Callable[[str], bool]:
    patterns = ["*"] if records is None else [records] if isinstance(records, str) else [*records]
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
    slug = PUBLIC[name].physionet or name
    release = f"{slug}/{download.VERSION}"
    inner = (name, "", slug, release, f"physionet.org/files/{release}")
    folders = [*(data / part for part in inner), *sorted(data.glob(f"*{download.VERSION}"))]
    return next((folder for folder in folders if _files(name, folder)), None)


def _local_copy(name: str, data: Path) -> Path:
    if folder := _locate(name, data):
        return folder
    cause = f"no recording of {name} in {data}" if data.is_dir() else f"{data} is no folder"
    raise ReadError(f"{cause}: {download.where_to_get(name)}, and pass its folder with --data")


def _cached_copy(name: str, wanted: Callable[[str], bool]) -> Path:
    folder = download.cache_folder() / name
    # A download, even an interrupted one, starts with its list of checksums.
    if not (folder / download.CHECKSUMS).exists() and (by_hand := _locate(name, folder)):
        return by_hand
    download.fetch(name, folder, wanted)
    return folder


def _read_public(
    name: str, folder: Path, wanted: Callable[[str], bool], kind: str, seconds: float | None
) -> list[Entry]:
    entries, incomplete = [], []
    for match in _files(name, folder):
        source, path = match[0], folder / match[0]
        if not wanted(source):
            continue
        try:
            entries.append(Entry(*PUBLIC[name].read(path, match, kind, seconds), source))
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

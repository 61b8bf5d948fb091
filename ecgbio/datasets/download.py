"""Fetches PhysioNet's sets into a cache: once, checked, and never half written."""

import os
import re
import sys
from collections.abc import Iterable
from pathlib import Path

from ecgbio.datasets.public import PUBLIC
from ecgbio.errors import ReadError

PHYSIONET = "https://physionet.org/files"
CHECKSUMS = "SHA256SUMS.txt"
FILES_OF_A_RECORD = 2
TIMEOUT = 30  # seconds of silence from the server


def cache_folder() -> Path:
    """The folder that holds one folder per downloaded set."""
    import platformdirs

    return Path(os.environ.get("ECGBIO_CACHE") or platformdirs.user_cache_dir("ecgbio"))


def where_to_get(name: str) -> str:
    """Tell a user how to come by a set."""
    if slug := PUBLIC[name].physionet:
        return f"get it from https://physionet.org/content/{slug}/{PUBLIC[name].version}/"
    return "get its RAR archive from https://doi.org/10.6084/m9.figshare.20105354"


class Download:
    """A set's copy in the cache, and PhysioNet's list of its files. A full one needs no network."""

    def __init__(self, name: str, folder: Path) -> None:
        self.name, self.folder = name, folder
        self._remedy = (
            f"{where_to_get(name)}, and unpack it in {folder} or pass its folder with --data"
        )
        if not (slug := PUBLIC[name].physionet):
            raise ReadError(f"{name} doesn't download by itself: {self._remedy}")
        site = (os.environ.get("ECGBIO_PHYSIONET") or PHYSIONET).rstrip("/")
        self._url = f"{site}/{slug}/{PUBLIC[name].version}"
        if not (folder / CHECKSUMS).exists():
            _retrieve(self._url, CHECKSUMS, None, folder, self._remedy)
        self.checksums = _read_checksums(name, folder / CHECKSUMS)
        if not self.checksums:
            (folder / CHECKSUMS).unlink()
            raise ReadError(f"{self._url}/{CHECKSUMS} lists no recording of {name}: {self._remedy}")

    def fetch(self, files: Iterable[str]) -> None:
        """Download whichever of these files the copy lacks."""
        missing = [file for file in files if not (self.folder / file).exists()]
        for file in _with_progress(missing, f"Downloading {self.name}"):
            if file not in self.checksums:
                raise ReadError(f"{self._url}/{CHECKSUMS} doesn't list {file}: {self._remedy}")
            _retrieve(self._url, file, self.checksums[file], self.folder, self._remedy)


def _read_checksums(name: str, path: Path) -> dict[str, str]:
    """The set's headers and samples. Only names of its pattern pass, so none leaves the folder."""
    listed = re.findall(r"^([0-9a-f]{64}) +\*?(\S+)\s*$", path.read_text("latin-1"), re.MULTILINE)
    return {
        file: checksum
        for checksum, file in listed
        if re.fullmatch(PUBLIC[name].pattern, re.sub(r"\.dat$", ".hea", file))
    }


def _retrieve(url: str, file: str, checksum: str | None, folder: Path, remedy: str) -> None:
    import pooch
    import requests

    target, logger = folder / file, pooch.get_logger()
    level = logger.level
    logger.setLevel("WARNING")
    try:
        # pooch writes to a temporary file, and moves it into place once the checksum holds.
        pooch.retrieve(
            f"{url}/{file}",
            checksum,
            fname=target.name,
            path=target.parent,
            downloader=pooch.HTTPDownloader(timeout=TIMEOUT),
        )
    except requests.RequestException as error:
        cause = "no answer" if error.response is None else f"HTTP {error.response.status_code}"
        raise ReadError(
            f"can't download {url}/{file} ({cause}): try again when online, or {remedy}"
        ) from error
    except ValueError as error:
        raise ReadError(
            f"{url}/{file} arrived with the wrong checksum, and wasn't kept: try again, or {remedy}"
        ) from error
    finally:
        logger.setLevel(level)


def _with_progress(files: list[str], description: str) -> Iterable[str]:
    # A bar for each record of a set that downloads on first use would fill the screen.
    if len(files) <= FILES_OF_A_RECORD or not sys.stderr.isatty():
        return files
    from rich.console import Console
    from rich.progress import track

    return track(files, description, console=Console(stderr=True))

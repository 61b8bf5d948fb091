"""Writing a file whole or not at all."""

import os
import secrets
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

WAITS = (0.01, 0.03, 0.1, 0.3, 1.0)  # seconds between the tries to replace a file on Windows


@contextmanager
def written_whole(
    path: Path, *, private: bool = False, replace: bool = True
) -> Iterator[IO[bytes]]:
    """Give a file that takes the place of ``path`` once it is written and on the disk.

    Only its owner can read a ``private`` one. Any other keeps the permissions of the old file.
    Without ``replace``, a file that exists is left as it is, and ``FileExistsError`` is raised.
    """
    path = path.resolve()  # so that a link's target is replaced, and not the link
    draft = path.with_name(f"{_draft_prefix(path)}{secrets.token_hex(4)}.part")
    try:
        draft.touch(0o600 if private else 0o666, exist_ok=False)
        with draft.open("r+b") as file:
            # Windows' only mode is "read-only", and a draft with that could not be deleted.
            if path.exists() and not private and sys.platform != "win32":
                shutil.copymode(path, draft)
            yield file
            file.flush()
            _flush(file.fileno())
        if replace:
            _replace(draft, path)
        else:
            _publish(draft, path)
    finally:
        draft.unlink(missing_ok=True)
    with suppress(OSError):  # Windows can't flush a folder, and nor can some network disks.
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            _flush(folder)
        finally:
            os.close(folder)


def delete_drafts(path: Path) -> None:
    """Delete what processes have left behind that were killed while they wrote ``path``."""
    path = path.resolve()
    with suppress(OSError):
        for other in path.parent.iterdir():
            if other.name.startswith(_draft_prefix(path)):
                other.unlink()


def _draft_prefix(path: Path) -> str:
    return f".ecgbio-{path.name[:32]}-"


def _replace(draft: Path, path: Path) -> None:
    """Windows refuses while either file is open, as a reader or a virus scanner has it briefly."""
    waits = list(WAITS)
    while True:
        try:
            draft.replace(path)
            return
        except PermissionError as error:
            if sys.platform != "win32":
                raise
            if not waits:
                cause = "It is open in another program, or read-only"
                raise PermissionError(error.errno, cause, str(path)) from error
        time.sleep(waits.pop(0))


def _publish(draft: Path, path: Path) -> None:
    try:
        os.link(draft, path)  # Unlike a rename, this can't replace a file that has just appeared.
    except OSError:  # The file exists, or the disk has no hard links, as on most USB sticks.
        if path.exists():
            raise FileExistsError(path) from None
        draft.rename(path)


def _flush(descriptor: int) -> None:
    os.fsync(descriptor)
    if sys.platform == "darwin":  # There, fsync leaves the data in the disk's own cache.
        import fcntl

        with suppress(OSError):  # Not every file system has it.
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)

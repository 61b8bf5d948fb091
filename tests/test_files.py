"""Windows refuses to replace a file that is open. These tests imitate that."""

import errno
import os
from pathlib import Path
from types import SimpleNamespace

import pytest

from ecgbio import files


@pytest.fixture
def held(tmp_path, monkeypatch):
    """Gives a file that another program has open for so many tries to replace it."""

    def held(tries):
        refusals, replace = [PermissionError(errno.EACCES, "Denied")] * tries, Path.replace

        def refusing(draft, path):
            if refusals:
                raise refusals.pop()
            return replace(draft, path)

        monkeypatch.setattr(Path, "replace", refusing)
        (tmp_path / "file").write_bytes(b"old")
        return tmp_path / "file"

    monkeypatch.setattr(files, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(files, "WAITS", (0, 0, 0))
    return held


def test_a_file_that_is_open_for_a_moment_is_replaced(held):
    with files.written_whole(path := held(3)) as file:
        file.write(b"new")
    assert path.read_bytes() == b"new"


def test_a_file_that_stays_open_is_kept_and_the_cause_is_named(held):
    path = held(4)
    with pytest.raises(OSError, match="open in another program"), files.written_whole(path) as file:
        file.write(b"new")
    assert [other.read_bytes() for other in path.parent.iterdir()] == [b"old"]


def test_the_draft_of_a_read_only_file_can_be_deleted(held):
    (path := held(4)).chmod(0o444)
    with pytest.raises(PermissionError), files.written_whole(path) as file:
        assert os.fstat(file.fileno()).st_mode & 0o200
    assert [*path.parent.iterdir()] == [path]

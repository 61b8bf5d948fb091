import os
from pathlib import Path

import keyring.backend
import keyring.backends.fail
import keyring.backends.null
import keyring.core
import platformdirs
import pytest

from ecgbio import EcgbioWarning
from ecgbio.lock import Lock, StoreError


class MemoryKeyring(keyring.backend.KeyringBackend):
    priority = 1

    def __init__(self):
        self.secrets = {}

    def get_password(self, service, username):
        return self.secrets.get((service, username))

    def set_password(self, service, username, password):
        self.secrets[service, username] = password


@pytest.fixture
def use(monkeypatch, tmp_path):
    """Puts a backend in the place of the system's keyring, and the fallback in tmp_path."""

    def use(backend):
        monkeypatch.setattr(keyring.core, "_keyring_backend", backend)
        return backend

    monkeypatch.delenv("ECGBIO_KEY_FILE")
    monkeypatch.setattr(platformdirs, "user_config_path", lambda *_, **__: tmp_path)
    use(keyring.backends.fail.Keyring())
    return use


@pytest.mark.filterwarnings("error")
def test_the_key_lives_in_the_keyring_and_can_move_to_a_file(use, alice, tmp_path, sql):
    ring = use(MemoryKeyring())
    Lock().enroll("alice", alice.record(30))
    assert Lock().verify("alice", alice.record(4, take=1))
    assert not any(tmp_path.iterdir())
    [(store_id,)] = sql("SELECT id FROM store")
    (tmp_path / "moved").touch(0o600)
    (tmp_path / "moved").write_text(ring.secrets.pop(("ecgbio", store_id)))
    assert Lock(key_file=tmp_path / "moved").verify("alice", alice.record(4, take=1))


@pytest.mark.parametrize("later", [MemoryKeyring, keyring.backends.fail.Keyring])
def test_a_keyring_without_the_key_leads_to_no_fresh_key(use, alice, tmp_path, later):
    first = use(MemoryKeyring())
    Lock().enroll("alice", alice.record(30))
    ring = use(later())
    with pytest.raises(StoreError, match="key is missing"):
        Lock().enroll("bob", alice.record(30))
    assert not getattr(ring, "secrets", None)
    assert not any(tmp_path.iterdir())
    use(first)
    assert [person.name for person in Lock().people()] == ["alice"]


@pytest.mark.parametrize("backend", [keyring.backends.fail.Keyring, keyring.backends.null.Keyring])
def test_without_a_keyring_the_key_is_in_a_file_and_the_user_is_told(use, alice, tmp_path, backend):
    use(backend())
    with pytest.warns(EcgbioWarning, match="no system keyring") as told:
        Lock().enroll("alice", alice.record(30))
    [key] = (tmp_path / "keys").iterdir()
    assert str(key) in str(told[0].message)
    assert os.name == "nt" or key.stat().st_mode & 0o777 == 0o600
    use(MemoryKeyring())
    assert Lock().verify("alice", alice.record(4, take=1))


def test_a_second_store_leaves_the_first_ones_key_file_as_it_is(lock, alice, tmp_path):
    Lock(tmp_path).enroll("carol", alice.record(30))
    assert len(Lock().people()) == 2
    assert len(Lock(tmp_path).people()) == 1


def test_a_key_file_on_a_disk_without_hard_links(alice, monkeypatch):
    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(os, "link", refuse)
    Lock().enroll("alice", alice.record(30))
    assert len(Lock().people()) == 1


def test_a_key_that_cant_be_written_leaves_no_store_that_needs_it(alice, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(StoreError, match="can't write the key file"):
        Lock(key_file=tmp_path / "file" / "key").enroll("alice", alice.record(30))
    assert Lock().enroll("alice", alice.record(30)).name == "alice"


@pytest.mark.posix("file modes")
def test_a_key_file_that_others_can_read_gets_a_warning(lock):
    Path(os.environ["ECGBIO_KEY_FILE"]).chmod(0o644)
    with pytest.warns(EcgbioWarning, match="chmod 600"):
        Lock().people()

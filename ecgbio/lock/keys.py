"""The lock's secrets: the store's key, the cipher of its rows, and password hashes."""

import hmac
import os
import secrets
import unicodedata
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import platformdirs
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.kdf.scrypt import Scrypt

from ecgbio.errors import EcgbioWarning, InputError, InputTypeError
from ecgbio.files import written_whole
from ecgbio.lock.results import StoreError

KEY_BYTES, NONCE_BYTES, SALT_BYTES = 32, 12, 16
KEYRING_SERVICE = "ecgbio"
SHORTEST_PASSWORD = 8  # characters
SCRYPT_COSTS = {"n": 2**16, "r": 8, "p": 2}  # One hash takes 64 MB.


class Cipher:
    """Encrypts a row so that it opens only in its own store, table and name."""

    def __init__(self, store_id: str, key: bytes) -> None:
        self.store_id = store_id
        self._aes = AESGCM(key)

    def seal(self, table: str, name: str, content: bytes) -> bytes:
        nonce = secrets.token_bytes(NONCE_BYTES)
        return nonce + self._aes.encrypt(nonce, content, self._place(table, name))

    def unseal(self, table: str, name: str, sealed: object) -> bytes | None:
        """Give the content, or None if the row was changed or moved, or the key is another."""
        if not isinstance(sealed, bytes) or len(sealed) < NONCE_BYTES:
            return None
        try:
            nonce, secret = sealed[:NONCE_BYTES], sealed[NONCE_BYTES:]
            return self._aes.decrypt(nonce, secret, self._place(table, name))
        except InvalidTag:
            return None

    def _place(self, table: str, name: str) -> bytes:
        return f"{self.store_id}/{table}/{name}".encode()


def hash_password(password: str) -> dict[str, Any]:
    """Give what is stored of a new password: its hash, with the salt and the costs."""
    check_length(password, "password")
    salted = new_salt()
    return {**salted, "hash": derive(password, salted).hex()}


def is_password(password: str, stored: dict[str, Any]) -> bool:
    return hmac.compare_digest(derive(password, stored).hex(), stored["hash"])


def check_length(password: str, what: str) -> None:
    if len(normal_password(password)) < SHORTEST_PASSWORD:
        raise InputError(f"the {what} is too short: use at least {SHORTEST_PASSWORD} characters")


def new_salt() -> dict[str, Any]:
    return {"kdf": "scrypt", "salt": secrets.token_hex(SALT_BYTES), **SCRYPT_COSTS}


def normal_password(password: str) -> str:
    """Give one form of a password, since keyboards differ in how they compose an accent."""
    if not isinstance(password, str):
        raise InputTypeError(f"the password is {type(password).__name__}: give text")
    return unicodedata.normalize("NFKC", password)


def derive(password: str, salted: dict[str, Any]) -> bytes:
    """Give a password's hash, which is as long as a key."""
    scrypt = Scrypt(bytes.fromhex(salted["salt"]), KEY_BYTES, salted["n"], salted["r"], salted["p"])
    return scrypt.derive(normal_password(password).encode(errors="surrogatepass"))


def find_key(store_id: str, key_file: Path | None) -> bytes:
    """Give the key of an existing store. This never makes one."""
    if key_file is not None:
        return _read(key_file)
    fallback = _fallback_file(store_id)
    if fallback.exists():
        return _read(fallback)
    import keyring

    try:
        text = keyring.get_password(KEYRING_SERVICE, store_id)
    except Exception:  # each backend fails in its own way
        text = None
    if text is None:
        raise StoreError(
            f"the store's key is missing: the system keyring doesn't give it, and {fallback} "
            "doesn't exist; unlock the keyring, restore that file, or set ECGBIO_KEY_FILE"
        )
    return _parse(text, "the system keyring")


def make_key(store_id: str, key_file: Path | None) -> bytes:
    """Give a key for a new store, safely kept. A key file that exists is used, never replaced."""
    text = secrets.token_hex(KEY_BYTES)
    if key_file is not None:
        if not key_file.exists():
            _write(key_file, text)
        return _read(key_file)
    if not _keep_in_keyring(store_id, text):
        fallback = _fallback_file(store_id)
        _write(fallback, text)
        warnings.warn(
            f"no system keyring works here, so the store's key is in {fallback}, which only you "
            "can read; without that file the store can't be opened",
            EcgbioWarning,
            stacklevel=2,
        )
    return bytes.fromhex(text)


def _fallback_file(store_id: str) -> Path:
    return platformdirs.user_config_path("ecgbio", appauthor=False) / "keys" / f"{store_id}.key"


def _keep_in_keyring(store_id: str, text: str) -> bool:
    import keyring

    try:
        keyring.set_password(KEYRING_SERVICE, store_id, text)
        # The null backend takes a password, and forgets it.
        return keyring.get_password(KEYRING_SERVICE, store_id) == text
    except Exception:  # each backend fails in its own way
        return False


def _read(path: Path) -> bytes:
    try:
        with path.open(encoding="ascii", errors="replace") as file:
            text = file.read(1024)
    except OSError as error:
        raise StoreError(
            f"can't read the key file {path} ({error.strerror}): "
            "restore it, or set ECGBIO_KEY_FILE to where it is"
        ) from None
    if os.name == "posix" and path.stat().st_mode & 0o077:
        warnings.warn(
            f"others can read the key file {path}: run chmod 600 on it", EcgbioWarning, stacklevel=2
        )
    return _parse(text, str(path))


def _parse(text: str, place: str) -> bytes:
    try:
        key = bytes.fromhex(text)
    except ValueError:
        key = b""
    if len(key) != KEY_BYTES:
        raise StoreError(
            f"{place} holds no valid key, which is {2 * KEY_BYTES} hexadecimal digits: "
            "restore the key, or set ECGBIO_KEY_FILE to the right file"
        )
    return key


def _write(path: Path, text: str) -> None:
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        # Another process may be first, and its key then counts.
        with suppress(FileExistsError), written_whole(path, private=True, replace=False) as file:
            file.write(f"{text}\n".encode())
    except OSError as error:
        raise StoreError(
            f"can't write the key file {path} ({error.strerror}): "
            "make room, or set ECGBIO_KEY_FILE to another place"
        ) from None

"""Encrypts the store's secrets under a key that is kept outside it, so that a backup alone forges nothing."""

import hashlib
import os
from base64 import b64decode, b64encode
from pathlib import Path

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from twosettle.errors import Refusal
from twosettle.runtime.faults import Locked

SETTING = "TWOSETTLE_SECRETS_KEY_FILE"
_SHORTEST_KEY = 32
_NONCE_BYTES = 12
_MARK = "aes-gcm:"


class Vault:
    """Converts secrets to and from their stored form. This base class leaves them in clear.

    An empty text stands for no secret. `purpose` names a secret's row, so that it is of no use in another.
    """

    def encrypt(self, text: str, purpose: str) -> str:
        return text

    def decrypt(self, stored: str, purpose: str) -> str:
        return "" if stored.startswith(_MARK) else stored


class SecretsKey(Vault):
    """A vault that encrypts. A stored secret reads `aes-gcm:FINGERPRINT:BASE64`."""

    def __init__(self, text: bytes) -> None:
        key = hashlib.sha256(b"twosettle secrets " + text).digest()
        self._cipher = AESGCM(key)
        self.prefix = f"{_MARK}{hashlib.sha256(key).hexdigest()[:12]}:"

    def encrypt(self, text: str, purpose: str) -> str:
        if not text:
            return ""
        nonce = os.urandom(_NONCE_BYTES)
        sealed = nonce + self._cipher.encrypt(nonce, text.encode(), purpose.encode())
        return self.prefix + b64encode(sealed).decode()

    def decrypt(self, stored: str, purpose: str) -> str:
        """Returns the secret, or an empty text if this key did not encrypt it for this purpose."""
        try:
            sealed = b64decode(stored.removeprefix(self.prefix))
            nonce, rest = sealed[:_NONCE_BYTES], sealed[_NONCE_BYTES:]
            return self._cipher.decrypt(nonce, rest, purpose.encode()).decode()
        except (InvalidTag, ValueError):
            return ""


class _LockedVault(Vault):
    """Stands in where the store is encrypted under a key that this process lacks."""

    def __init__(self, has_key: bool) -> None:
        self._reason = (
            f"its secrets are encrypted under another key than that of {SETTING}"
            if has_key
            else f"its secrets are encrypted: name their key in {SETTING}"
        ) + ". If that key is lost, see `twosettle secrets reset --help`"

    def encrypt(self, text: str, purpose: str) -> str:
        raise Locked(self._reason)

    def decrypt(self, stored: str, purpose: str) -> str:
        raise Locked(self._reason)


def is_encrypted(stored: str) -> bool:
    return stored.startswith(_MARK)


def vault_for(platform_secret: str, key: SecretsKey | None) -> Vault:
    """Chooses the vault by the platform's stored secret, which shows whether and how it is encrypted."""
    if not is_encrypted(platform_secret):
        return Vault()
    return key if key and platform_secret.startswith(key.prefix) else _LockedVault(key is not None)


def read_key(path: Path) -> SecretsKey:
    try:
        text = path.read_bytes().strip()
    except OSError as error:
        raise Refusal("bad_setting", f"{path} cannot be read: {error.strerror}", SETTING) from None
    if len(text) < _SHORTEST_KEY:
        reason = f"{path} must hold at least {_SHORTEST_KEY} random characters: use `openssl rand -hex 32`"
        raise Refusal("bad_setting", reason, SETTING)
    return SecretsKey(text)


def read_or_make_key(path: Path) -> SecretsKey:
    """Reads a key, or makes its file and flushes that to the disk before anything is encrypted under it."""
    if not path.exists():
        with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            print(os.urandom(32).hex(), file=file, flush=True)
            os.fsync(file.fileno())
    return read_key(path)

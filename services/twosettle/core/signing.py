"""How a record names and proves its sender: two headers, which kcat and openssl can make."""

import hmac
from collections.abc import Mapping
from functools import lru_cache

PLATFORM = "twosettle"
"""The sender of the platform's own events. Nobody can register this name."""
RELAY = "relay:"
"""Starts a signature that the platform made for a message that it took by HTTP."""


@lru_cache(maxsize=4096)
def _keyed(secret: str) -> hmac.HMAC:
    return hmac.new(secret.encode(), digestmod="sha256")


def sign(secret: str, value: bytes) -> str:
    """Returns the hex HMAC-SHA256 of the record's value, keyed with the secret's text."""
    # Twice as fast as hmac.digest, which also gives up the interpreter's lock at every call.
    mac = _keyed(secret).copy()
    mac.update(value)
    return mac.hexdigest()


def signed_headers(sender: str, secret: str, value: bytes) -> dict[str, str]:
    return {"sender": sender, "signature": sign(secret, value)}


def is_signed(secret: str, value: bytes | None, headers: Mapping[str, str]) -> bool:
    given = headers.get("signature", "").strip().lower()
    return hmac.compare_digest(sign(secret, value or b"").encode(), given.encode())

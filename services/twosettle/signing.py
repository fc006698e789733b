"""How a record names and proves its sender: two headers, which kcat and openssl can make."""

import hmac
from collections.abc import Mapping

PLATFORM = "twosettle"
"""The sender of the platform's own events. Nobody can register this name."""


def sign(secret: str, value: bytes) -> str:
    """Hex HMAC-SHA256 of the record's value, keyed with the secret's text."""
    return hmac.digest(secret.encode(), value, "sha256").hex()


def signed_headers(sender: str, secret: str, value: bytes) -> dict[str, str]:
    return {"sender": sender, "signature": sign(secret, value)}


def is_signed(secret: str, value: bytes | None, headers: Mapping[str, str]) -> bool:
    given = headers.get("signature", "").strip().lower()
    return hmac.compare_digest(sign(secret, value or b"").encode(), given.encode())

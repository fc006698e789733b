"""Reads Ed25519 keys as openssl writes them, signs and verifies. Inside the platform, both are hex.

`cryptography` reads and writes the files of keys, which libsodium cannot. libsodium signs and verifies,
because intake does so for every message and it is the faster: see the benchmark `signing`.
"""

import base64
from collections.abc import Callable
from contextlib import suppress

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ed25519
from nacl import bindings as sodium
from nacl.exceptions import BadSignatureError

from twosettle.errors import Refusal

PrivateKey = ed25519.Ed25519PrivateKey
_KEY_BYTES, _SIGNATURE_BYTES = 32, 64


def signer(private_key: PrivateKey) -> Callable[[bytes], str]:
    _, secret = sodium.crypto_sign_seed_keypair(private_key.private_bytes_raw())
    return lambda value: sodium.crypto_sign(value, secret)[:_SIGNATURE_BYTES].hex()


def verifies(public_key: str, signature: str, value: bytes) -> bool:
    try:
        key, signed = bytes.fromhex(public_key), bytes.fromhex(signature)
        # libsodium trusts the key's length, and would take what is left of a signature for the value's start.
        if (len(key), len(signed)) != (_KEY_BYTES, _SIGNATURE_BYTES):
            return False
        sodium.crypto_sign_open(signed + value, key)
    except (BadSignatureError, ValueError):
        return False
    return True


def signature_hex(given: str) -> str:
    """Returns a sender's signature in hex. It may have been written in base64."""
    if len(given) == 88:
        with suppress(ValueError):
            return base64.b64decode(given, validate=True).hex()
    return given.lower()


def public_half(private_key: PrivateKey) -> str:
    return private_key.public_key().public_bytes_raw().hex()


def public_pem(public_key: str) -> str:
    form = serialization.PublicFormat.SubjectPublicKeyInfo
    key = ed25519.Ed25519PublicKey.from_public_bytes(bytes.fromhex(public_key))
    return key.public_bytes(serialization.Encoding.PEM, form).decode()


def read_public_key(text: str, field: str) -> str:
    """Reads a public key from PEM, or from a line of OpenSSH."""
    if "PRIVATE KEY" in text:
        advice = "keep it to yourself, and give the output of `openssl pkey -pubout -in FILE`"
        raise Refusal("bad_key", f"this is a private key: {advice}", field)
    is_ssh = text.lstrip().startswith("ssh-")
    load = serialization.load_ssh_public_key if is_ssh else serialization.load_pem_public_key
    try:
        key = load(text.strip().encode(errors="replace"))
    except (ValueError, UnsupportedAlgorithm):
        raise Refusal("bad_key", "it is not a public key in PEM", field) from None
    if not isinstance(key, ed25519.Ed25519PublicKey):
        raise Refusal("bad_key", "it is not an Ed25519 key: use `openssl genpkey -algorithm ed25519`", field)
    if not sodium.crypto_core_ed25519_is_valid_point(key.public_bytes_raw()):
        raise Refusal("bad_key", "it is a weak key, for which anyone could sign", field)
    return key.public_bytes_raw().hex()


def read_private_key(data: bytes, name: str) -> PrivateKey:
    try:
        if b"OPENSSH PRIVATE KEY" in data:
            key: object = serialization.load_ssh_private_key(data, None)
        else:
            key = serialization.load_pem_private_key(data, None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, ed25519.Ed25519PrivateKey):
        raise Refusal("bad_key", f"{name} is not an Ed25519 private key in PEM, without a passphrase")
    return key

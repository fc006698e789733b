"""The Ed25519 key with which the platform signs receipts, books, orders, heads and its journal."""

import json
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from typing import Any, NamedTuple

from sqlalchemy import Column, Table, select

from twosettle.core.ed25519 import PrivateKey, public_half, signer, verifies
from twosettle.runtime.columns import Key, metadata
from twosettle.runtime.faults import Unavailable
from twosettle.runtime.tables import secrets
from twosettle.runtime.transaction import Transaction

SECRET_NAME = "signing"
_WORTH_A_THREAD = 50

# In clear, and read only when the secret is lost: whoever can write the store could add a row here.
public_halves = Table("registry_platform_keys", metadata, Column("public_key", Key, primary_key=True))


class PlatformKey(NamedTuple):
    sign: Callable[[bytes], str]
    public_keys: tuple[str, ...]
    """Its own first, then those that it replaced."""
    has_journal: bool
    """Whether the registry's journal has begun. It is kept with the secret, where no writer can change it."""

    def sign_all(self, claims: Sequence[bytes], meanwhile: Callable[[], None]) -> list[str]:
        """Signs the claims on a second core while `meanwhile` runs, and then on this one too."""
        waiting, signatures = iter(range(len(claims))), [""] * len(claims)

        def work() -> None:
            for place in waiting:
                signatures[place] = self.sign(claims[place])

        with ThreadPoolExecutor(max_workers=1) as pool:
            helping = pool.submit(work) if len(claims) >= _WORTH_A_THREAD else None
            meanwhile()
            work()
        if helping:
            helping.result()
        return signatures

    def has_signed(self, claim: bytes, signature: str | None) -> bool:
        return any(verifies(each, signature or "", claim) for each in self.public_keys)


@lru_cache(maxsize=16)
def _parsed(secret: str) -> PlatformKey:
    fields = json.loads(secret)
    private_key = PrivateKey.from_private_bytes(bytes.fromhex(fields["private_key"]))
    public_keys = (public_half(private_key), *fields["replaced"])
    return PlatformKey(signer(private_key), public_keys, fields.get("has_journal", False))


def _secret(tx: Transaction) -> str:
    stored = tx.scalar(select(secrets.c.value).where(secrets.c.name == SECRET_NAME))
    return tx.vault.decrypt(stored or "", SECRET_NAME)


def platform_key(tx: Transaction) -> PlatformKey:
    if not (secret := _secret(tx)):
        raise Unavailable("the platform's signing key was changed or removed: see `twosettle secrets --help`")
    return _parsed(secret)


def _keep(tx: Transaction, fields: dict[str, Any]) -> None:
    tx.upsert(secrets, [{"name": SECRET_NAME, "value": tx.vault.encrypt(json.dumps(fields), SECRET_NAME)}])


def mark_journal_begun(tx: Transaction) -> None:
    _keep(tx, json.loads(_secret(tx)) | {"has_journal": True})


def renew_signing_key(tx: Transaction) -> None:
    """Makes a new signing key. What the earlier keys signed stays valid."""
    try:
        _, replaced, has_journal = platform_key(tx)
    except Unavailable:
        replaced, has_journal = tuple(row.public_key for row in tx.rows(select(public_halves))), False
    private_key = PrivateKey.generate()
    _keep(
        tx,
        {
            "private_key": private_key.private_bytes_raw().hex(),
            "replaced": replaced,
            "has_journal": has_journal,
        },
    )
    tx.append(public_halves, [(public_half(private_key),)])

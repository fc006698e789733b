"""Keeps and rotates the secret that signs the platform's events. Former secrets stay, with their expiry."""

import os
from collections.abc import Sequence
from datetime import datetime

from sqlalchemy import Column, bindparam, select, update

from twosettle.core.signing import is_signed
from twosettle.runtime.processor import Record
from twosettle.runtime.tables import secrets
from twosettle.runtime.transaction import Transaction
from twosettle.runtime.vault import Vault

_CURRENT, _FORMER = "platform", "platform until "


class Signatures:
    """Tells the platform's records from others. A former secret counts if it had not yet expired."""

    def __init__(self, tx: Transaction) -> None:
        self._current = tx.platform_secret
        self._former = [
            (tx.vault.decrypt(row.value, row.name), datetime.fromisoformat(row.name.split()[2]))
            for row in tx.rows(select(secrets).where(secrets.c.name.startswith(_FORMER)))
        ]

    def all_secrets(self) -> list[str]:
        """Returns the current secret and the former ones, whether or not they have expired."""
        return [self._current, *(secret for secret, _ in self._former if secret)]

    def is_ours(self, record: Record) -> bool:
        return is_signed(self._current, record.value, record.headers) or any(
            secret and record.appended_at < end and is_signed(secret, record.value, record.headers)
            for secret, end in self._former
        )


def _keep(tx: Transaction, name: str, secret: str) -> None:
    tx.upsert(secrets, [{"name": name, "value": tx.vault.encrypt(secret, name)}])


def replace_secret(tx: Transaction, vault: Vault) -> None:
    """Makes a new secret and drops the old one. From here on the store is encrypted as `vault` says."""
    tx.vault, tx.platform_secret = vault, os.urandom(32).hex()
    _keep(tx, _CURRENT, tx.platform_secret)


def rotate_secret(tx: Transaction, end: datetime) -> None:
    """Makes a new secret. What the old one signed still counts if the broker takes it before `end`."""
    _keep(tx, f"{_FORMER}{end.isoformat()} {os.urandom(4).hex()}", tx.platform_secret)
    replace_secret(tx, tx.vault)


def encrypt_again(tx: Transaction, old: Vault, new: Vault, others: Sequence[Column[str]]) -> int:
    """Moves the platform's secrets, and those in `others`, to `new`. Counts the unreadable others."""
    lost = 0
    for column in (secrets.c.value, *others):
        (name,) = column.table.primary_key
        changes = []
        for purpose, stored in tx.rows(select(name, column).where(column != "")):
            secret = old.decrypt(stored, purpose)
            if not secret and column.table is not secrets:
                lost += 1
            changes.append({"purpose": purpose, "stored": new.encrypt(secret, purpose)})
        statement = update(column.table).where(name == bindparam("purpose"))
        if changes:
            tx.write(statement.values({column: bindparam("stored")}), changes)
    tx.vault = new
    return lost

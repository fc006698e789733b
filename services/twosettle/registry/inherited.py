"""Rows from before the platform kept signatures. The upgrade signed a list of them, once."""

from functools import lru_cache

from sqlalchemy import Column, Table, Text, select

from twosettle.core.proofs import claim, fingerprint
from twosettle.runtime.columns import Key, metadata
from twosettle.runtime.platform_key import platform_key
from twosettle.runtime.transaction import Transaction

# A scope is a table's name with an auction, or with a series and a day.
inherited = Table(
    "registry_inherited",
    metadata,
    Column("scope", Key, primary_key=True),
    Column("fingerprints", Text, nullable=False),
    Column("signature", Text, nullable=False),
)


class Inherited:
    def __init__(self, tx: Transaction) -> None:
        self._tx, self._key = tx, platform_key(tx)
        self._listed = lru_cache(maxsize=4_096)(self._load)

    def _load(self, scope: str) -> frozenset[str]:
        row = self._tx.row(select(inherited).where(inherited.c.scope == scope))
        if row and self._key.has_signed(claim("inherited", scope, row.fingerprints), row.signature):
            return frozenset(row.fingerprints.split())
        return frozenset()

    def has(self, table: Table, scope: str, *fields: object) -> bool:
        return fingerprint("row", *fields) in self._listed(f"{table.name} {scope}")

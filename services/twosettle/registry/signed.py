"""Keeps what vouches for stored rows: each message that changed something, with its bytes and signature.

For the rows from before the platform kept signatures, the upgrade signed a list, once.
"""

import zlib
from collections import defaultdict
from collections.abc import Mapping
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple

from sqlalchemy import Column, Index, LargeBinary, Table, Text, select

from twosettle.core.proofs import claim, fingerprint
from twosettle.events.receipts import has_taken
from twosettle.registry.key_uses import note_uses
from twosettle.registry.messages import Message
from twosettle.runtime.columns import Key, Moment, metadata
from twosettle.runtime.platform_key import platform_key
from twosettle.runtime.transaction import Transaction

_COMPRESSED_FROM_BYTES = 1_000


def _table(name: str, *indexes: Index) -> Table:
    return Table(
        name,
        metadata,
        Column("sender", Key, primary_key=True),
        Column("id", Key, primary_key=True),
        Column("received_at", Moment, nullable=False),
        Column("signatures", Text, nullable=False),
        Column("stored", LargeBinary, nullable=False),
        *indexes,
    )


# A stored bid names its message. A stored reading says who sent it and when.
MESSAGES = {
    "bids": _table("intake_messages"),
    "readings": _table("metering_messages", Index(None, "sender", "received_at")),
}


class KeptMessage(NamedTuple):
    sender: str
    id: str
    received_at: datetime
    signatures: str
    """Apart by spaces. There are two where a second copy, signed otherwise, got further items in."""
    stored: bytes

    @property
    def signature(self) -> str:
        """The signature of the copy that the receipt answers."""
        return self.signatures.rpartition(" ")[2]

    @property
    def value(self) -> bytes:
        # No JSON starts as zlib's streams do. Whatever has been made of these bytes, the digest will tell.
        try:
            return zlib.decompress(self.stored) if self.stored.startswith(b"x") else self.stored
        except zlib.error:
            return self.stored


def find_message(tx: Transaction, topic: str, sender: str, id: str) -> KeptMessage | None:
    row = tx.row(select(MESSAGES[topic]).filter_by(sender=sender, id=id))
    return KeptMessage(*row) if row else None


class SignedMessages:
    """Keeps one batch's messages, from one topic. Hold the senders' locks until after `save`."""

    def __init__(self, tx: Transaction) -> None:
        self._tx = tx
        self._new: dict[str, list[KeptMessage]] = defaultdict(list)
        self._uses: dict[str, dict[str, datetime]] = defaultdict(dict)

    def keep(self, message: Message, counts: Mapping[str, int], *, is_first: bool) -> None:
        """Keeps a message if any of its items was stored, as the `counts` of its receipt say."""
        record, value = message.record, message.record.value or b""
        self._uses[record.topic][message.key.id] = record.appended_at
        # Telemetry moves no money, so nothing needs to vouch for it.
        if has_taken(counts) and record.topic in MESSAGES:
            stored = value if len(value) < _COMPRESSED_FROM_BYTES else zlib.compress(value, 1)
            kept = KeptMessage(message.key.holder, message.id, record.appended_at, message.signature, stored)
            if is_first:
                self._new[record.topic].append(kept)
            else:
                self._replace(record.topic, kept)

    def _replace(self, topic: str, kept: KeptMessage) -> None:
        self.save()
        if earlier := find_message(self._tx, topic, kept.sender, kept.id):
            kept = kept._replace(signatures=f"{earlier.signatures} {kept.signatures}")
        self._tx.upsert(MESSAGES[topic], [kept._asdict()])

    def save(self) -> None:
        for topic, moments in self._uses.items():
            if topic in self._new:
                self._tx.append(MESSAGES[topic], self._new.pop(topic))
            note_uses(self._tx, topic, moments)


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

    def has(self, table: str, scope: str, *fields: object) -> bool:
        return fingerprint("row", *fields) in self._listed(f"{table} {scope}")

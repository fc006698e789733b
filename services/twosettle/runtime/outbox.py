"""Records wait here, committed with the state that produced them, until the broker has them."""

import json
from collections.abc import Sequence
from datetime import timedelta
from typing import NamedTuple

from pydantic_core import to_json
from sqlalchemy import delete, insert, select, update

from twosettle.core.signing import is_signed, sign
from twosettle.runtime.processor import Outgoing
from twosettle.runtime.store import Store
from twosettle.runtime.tables import outbox
from twosettle.runtime.transaction import Transaction, filled

ROW_BYTES = 2**19
"""Rows are kept near this size: libpq's buffers grow to the largest that they carry, and never shrink."""
_HEAD_BYTES = 150


class Staged(NamedTuple):
    id: int
    records: Sequence[Outgoing]


def _pack(records: Sequence[Outgoing]) -> bytes:
    """Packs records as one line of JSON that describes them, and then their values end to end."""
    heads = [
        (r.topic, None if r.value is None else len(r.value), r.headers, r.key, r.partition) for r in records
    ]
    return b"".join([to_json(heads), b"\n", *(record.value or b"" for record in records)])


def _unpack(packed: bytes) -> list[Outgoing]:
    position = packed.index(b"\n") + 1
    records = []
    for topic, size, headers, key, partition in json.loads(packed[:position]):
        value = None if size is None else packed[position : position + size]
        position += size or 0
        records.append(Outgoing(topic, value, headers, key, partition))
    return records


def _row_bytes(record: Outgoing) -> int:
    return len(record.value or b"") + _HEAD_BYTES


def add(tx: Transaction, records: Sequence[Outgoing]) -> list[Staged]:
    statement = insert(outbox).values(staged_at=tx.now()).returning(outbox.c.id)
    return [
        Staged(tx.write(statement.values(records=_pack(row))).scalar_one(), row)
        for row in filled(records, _row_bytes, ROW_BYTES)
    ]


def unsent(store: Store, older_than: timedelta = timedelta(0), limit: int = 20) -> list[Staged]:
    """Returns the oldest rows that are not known to be sent. Sending a record twice does no harm."""
    with store.read() as tx:
        query = select(outbox).where(outbox.c.staged_at <= tx.now() - older_than).order_by(outbox.c.id)
        return [Staged(row.id, _unpack(row.records)) for row in tx.rows(query.limit(limit))]


def sign_again(tx: Transaction, old_secret: str, new_secret: str) -> None:
    """Gives the new signature to each waiting record that bears the old one."""
    for row_id in [row.id for row in tx.rows(select(outbox.c.id))]:
        if packed := tx.scalar(select(outbox.c.records).where(outbox.c.id == row_id)):
            records = [
                each._replace(headers={**each.headers, "signature": sign(new_secret, each.value or b"")})
                if is_signed(old_secret, each.value, each.headers)
                else each
                for each in _unpack(packed)
            ]
            tx.write(update(outbox).where(outbox.c.id == row_id).values(records=_pack(records)))


def mark_sent(store: Store, ids: Sequence[int]) -> None:
    with store.write() as tx:
        tx.write(delete(outbox).where(outbox.c.id.in_(ids)))

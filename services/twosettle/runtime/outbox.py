"""Records wait here, committed with the state that produced them, until the broker has them."""

import json
from collections.abc import Sequence
from datetime import timedelta
from typing import NamedTuple

from pydantic_core import to_json
from sqlalchemy import delete, insert, select

from twosettle.runtime.processor import Outgoing
from twosettle.runtime.store import Store
from twosettle.runtime.tables import outbox
from twosettle.runtime.transaction import Transaction


class Staged(NamedTuple):
    id: int
    records: Sequence[Outgoing]


def _pack(records: Sequence[Outgoing]) -> bytes:
    """One line of JSON that describes the records, then their values end to end."""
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


def add(tx: Transaction, records: Sequence[Outgoing]) -> Staged:
    statement = insert(outbox).values(staged_at=tx.now(), records=_pack(records)).returning(outbox.c.id)
    return Staged(tx.write(statement).scalar_one(), records)


def find(store: Store, ids: Sequence[int]) -> list[Staged]:
    """Those of the rows that are committed and not yet sent."""
    with store.read() as tx:
        rows = tx.rows(select(outbox).where(outbox.c.id.in_(ids)).order_by(outbox.c.id))
        return [Staged(row.id, _unpack(row.records)) for row in rows]


def unsent(store: Store, older_than: timedelta = timedelta(0), limit: int = 20) -> list[Staged]:
    """What a crash or an outage left behind. Sending a record twice does no harm."""
    with store.read() as tx:
        query = select(outbox).where(outbox.c.staged_at <= tx.now() - older_than).order_by(outbox.c.id)
        return [Staged(row.id, _unpack(row.records)) for row in tx.rows(query.limit(limit))]


def mark_sent(store: Store, ids: Sequence[int]) -> None:
    with store.write() as tx:
        tx.write(delete(outbox).where(outbox.c.id.in_(ids)))

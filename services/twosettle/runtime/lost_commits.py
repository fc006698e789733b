"""Notices a store that is behind the events on Kafka, as a replica that lagged is, or a restored backup.

Each event between the processors names the commit that made it. One whose commit the store does not know
comes from a past that the store has lost, and its versions would outrank those that are counted next.
"""

import os
from collections.abc import Sequence
from typing import NoReturn

from sqlalchemy import select

from twosettle.events.topics import TOPICS
from twosettle.runtime.faults import Halted
from twosettle.runtime.processor import Incoming, Outgoing
from twosettle.runtime.tables import commits, halts
from twosettle.runtime.transaction import Transaction

_HEADER = "commit"


def name_commit(tx: Transaction, records: Sequence[Outgoing], topics: set[str]) -> Sequence[Outgoing]:
    """The records, of which those on `topics` now name this transaction."""
    if not any(record.topic in topics for record in records):
        return records
    tx.upsert(commits, [{"id": (name := os.urandom(12).hex())}])
    return [
        record._replace(headers={**record.headers, _HEADER: name}) if record.topic in topics else record
        for record in records
    ]


def require_known(tx: Transaction, batch: Sequence[Incoming]) -> None:
    """Call it before the transaction writes anything."""
    named = {
        record.headers[_HEADER]: record.topic
        for record, event in batch
        # Anyone who may write a topic can copy a signed event there, under any header.
        if event and _HEADER in record.headers and not TOPICS[record.topic].message
    }
    known = {row.id for row in tx.rows_in(select(commits), commits.c.id, named)}
    if lost := named.keys() - known:
        halt(tx, f"the store is behind events that were already published on {named[lost.pop()]}")


def halt(tx: Transaction, reason: str) -> NoReturn:
    """Stops every worker, and keeps them from starting, until `twosettle rewind`."""
    tx.upsert(halts, [{"reason": reason}])
    tx.connection.commit()
    raise Halted(reason)


def require_no_halt(tx: Transaction) -> None:
    if reason := tx.scalar(select(halts.c.reason)):
        raise Halted(reason)

"""Stops every worker when the store and Kafka no longer agree, until the operator runs `twosettle rewind`.

One way to disagree is a store that is behind the events on Kafka, as a lagging replica or a restored backup
is. To find that, each event between the processors names the commit that made it. An event whose commit the
store does not know comes from a lost past, and its versions would outrank those that are counted next.
"""

import os
from collections.abc import Sequence
from datetime import datetime
from typing import NoReturn

from sqlalchemy import delete, select

from twosettle.events.topics import TOPICS
from twosettle.runtime.faults import Halted
from twosettle.runtime.processor import Incoming, Outgoing
from twosettle.runtime.tables import commits, facts, halts
from twosettle.runtime.transaction import Transaction

_HEADER = "commit"
_PRUNED_BELOW = "commits pruned below"


def halt(tx: Transaction, reason: str) -> NoReturn:
    """Records the reason and raises `Halted`. Call it before the transaction writes anything else."""
    tx.upsert(halts, [{"reason": reason}])
    tx.connection.commit()
    raise Halted(reason)


def find_halt(tx: Transaction) -> Halted | None:
    reason = tx.scalar(select(halts.c.reason).order_by(halts.c.reason))
    return Halted(reason) if reason else None


def require_no_halt(tx: Transaction) -> None:
    if halted := find_halt(tx):
        raise halted


def _commit_prefix(moment: datetime) -> str:
    """Makes commit ids sort by time. Those of earlier releases are plain hex, and so come first."""
    return f"t{int(moment.timestamp()):010x}"


def name_commit(tx: Transaction, records: Sequence[Outgoing], topics: set[str]) -> Sequence[Outgoing]:
    """Gives this transaction an id, and returns the records with that id on those for `topics`."""
    if not any(record.topic in topics for record in records):
        return records
    commit = _commit_prefix(tx.now()) + os.urandom(8).hex()
    tx.upsert(commits, [{"id": commit}])
    return [
        record._replace(headers={**record.headers, _HEADER: commit}) if record.topic in topics else record
        for record in records
    ]


def require_known_commits(tx: Transaction, batch: Sequence[Incoming]) -> None:
    """Halts if an event names a commit that the store has lost."""
    topic_of = {
        record.headers[_HEADER]: record.topic
        for record, event in batch
        # Anyone who may write a senders' topic can copy a signed event there, under any header.
        if event and _HEADER in record.headers and not TOPICS[record.topic].message
    }
    known = {row.id for row in tx.rows_in(select(commits), commits.c.id, topic_of)}
    if unknown := topic_of.keys() - known:
        pruned_below = tx.scalar(select(facts.c.value).where(facts.c.name == _PRUNED_BELOW)) or ""
        if (newest := max(unknown)) >= pruned_below:
            halt(tx, f"the store is behind events that were already published on {topic_of[newest]}")


def prune_commits(tx: Transaction, before: datetime, most: int) -> bool:
    """Deletes up to `most` commits from before that time. Returns whether there may be more.

    A store can only lose its latest commits, so an event from before the oldest that is kept was not lost.
    """
    dated = select(commits.c.id).where(commits.c.id > "t", commits.c.id < _commit_prefix(before))
    last = tx.scalar(dated.order_by(commits.c.id.desc()).limit(1))
    if last is None:
        return False
    tx.upsert(facts, [{"name": _PRUNED_BELOW, "value": last}])
    expired = [row.id for row in tx.rows(select(commits.c.id).where(commits.c.id < last).limit(most))]
    tx.write(delete(commits).where(commits.c.id.in_(expired)))
    return len(expired) == most

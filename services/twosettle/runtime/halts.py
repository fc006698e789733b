"""Stops every worker when the store and Kafka no longer agree, until the operator runs `twosettle rewind`.

One way to disagree is a store that is behind the events on Kafka, as a lagging replica or a restored backup
is. To find that, each event between the processors names the commit that made it. An event whose commit the
store does not know comes from a lost past, and its versions would outrank those that are counted next.
"""

import os
from collections.abc import Iterable, Sequence
from datetime import datetime

from sqlalchemy import delete, select

from twosettle.events.topics import TOPICS
from twosettle.runtime.faults import Halted
from twosettle.runtime.processor import Incoming, Outgoing, Record
from twosettle.runtime.tables import commits, facts, halts
from twosettle.runtime.transaction import Transaction

_HEADER = "commit"
_PRUNED_BELOW = "commits pruned below"


def record_halt(tx: Transaction, halted: Halted) -> None:
    """Stops the other workers too, and keeps any from starting."""
    tx.upsert(halts, [{"reason": halted.args[0]}])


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


def without_commit(record: Record) -> Record:
    """Returns the record as if it named no commit, so that `rewind` can use one of a lost commit."""
    return record._replace(headers={name: text for name, text in record.headers.items() if name != _HEADER})


def names_lost_commit(tx: Transaction, records: Iterable[Record]) -> Record | None:
    """Returns one of these records that was made by a commit which the store has lost, if any was."""
    by_commit = {record.headers[_HEADER]: record for record in records if _HEADER in record.headers}
    known = {row.id for row in tx.rows_in(select(commits), commits.c.id, by_commit)}
    if not (unknown := by_commit.keys() - known):
        return None
    pruned_below = tx.scalar(select(facts.c.value).where(facts.c.name == _PRUNED_BELOW)) or ""
    return by_commit[max(unknown)] if max(unknown) >= pruned_below else None


def require_known_commits(tx: Transaction, batch: Sequence[Incoming]) -> None:
    # Anyone who may write a senders' topic can copy a signed event there, under any header.
    records = (record for record, event in batch if event and not TOPICS[record.topic].message)
    if lost := names_lost_commit(tx, records):
        raise Halted(f"the store is behind events that were already published on {lost.topic}")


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

"""Stores how far a processor has read, in the same transaction as what it made of the records.

A store that loses commits in a failover loses their offsets with them, so those records are read again.
The consumer group's offsets in Kafka show the lag. The metadata of each says what the store held at the time.
"""

import logging
import time
from collections.abc import Iterable, Sequence
from typing import NamedTuple, NoReturn

from sqlalchemy import select

from twosettle.events.topics import TOPICS
from twosettle.runtime.faults import MovedBack
from twosettle.runtime.halts import halt, require_no_halt
from twosettle.runtime.kafka.broker import Broker, Commit, Place
from twosettle.runtime.processor import Processor, Record
from twosettle.runtime.store import Store
from twosettle.runtime.tables import offsets
from twosettle.runtime.transaction import Transaction

log = logging.getLogger(__name__)
HOLD_SECONDS = 10
"""After a loss, senders' records wait this long, in which any worker can find that more was lost.

Otherwise a bid could be refused for good, for an auction that the operator has yet to open again.
"""


class Start(NamedTuple):
    offset: int
    last_timestamp_ms: int | None
    """That of the batch which holds the record before `offset`, if it is known."""
    not_before: float
    """By `time.monotonic`."""


def describe_deleted(place: Place, wanted: int, first_left: int) -> str:
    """Says which records retention has deleted before they were read."""
    if first_left == wanted + 1:
        which = f"the record at offset {wanted}"
    else:
        which = f"the records at offsets {wanted} to {first_left - 1}"
    return f"Kafka has deleted {which} of {place[0]}/{place[1]}, which the store has not read"


class Offsets:
    def __init__(self, processor: Processor, store: Store, broker: Broker) -> None:
        self._processor, self._store, self._broker = processor, store, broker
        self._ours = select(offsets).where(offsets.c.processor == processor.name)
        self._topic_ids: dict[str, str] = {}
        self._known: dict[Place, int] = {}
        """What the store is known to have committed."""
        self._is_behind = False
        self._held_until = 0.0

    def starts(self, places: Iterable[Place]) -> dict[Place, Start]:
        """Returns where to start in newly assigned partitions. Call it only while no batch is in hand."""
        name = self._processor.name
        self._topic_ids = self._broker.topic_ids(self._processor.topics)
        # Kafka is asked first: a store that has lost nothing is then at least as far.
        acknowledged = self._broker.commits([name])[name]
        with self._store.write() as tx:
            require_no_halt(tx)
            rows = tx.rows(self._ours)
            for row in rows:
                if row.topic_id != self._topic_ids[row.topic]:
                    halt(tx, f"the topic {row.topic} is not the one that the store has read")
        stored = {(row.topic, row.partition): (row.offset, row.last_timestamp_ms) for row in rows}
        found = {}
        for place in places:
            offset, timestamp_ms = stored.get(place, (0, None))
            self._known[place] = offset
            group_offset, metadata = acknowledged.get(place, (0, ""))
            if metadata.isdecimal() and int(metadata) > offset:
                self._is_behind = True
            elif timestamp_ms is None:
                # In a store from an earlier release, the group's offset may be the further one.
                offset = max(offset, group_offset)
            found[place] = (offset, timestamp_ms)
        if self._is_behind:
            log.warning("the store has lost commits: %s reads again what it lacks", name)
            self._is_behind, self._held_until = False, time.monotonic() + HOLD_SECONDS
        return {
            place: Start(*start, self._held_until if TOPICS[place[0]].message else 0)
            for place, start in found.items()
        }

    def commits(self, reached: dict[Place, int]) -> dict[Place, Commit]:
        """Returns what to tell the consumer group of offsets that have just been reached."""
        known = self._known
        return {
            place: Commit(offset, str(known[place])) for place, offset in reached.items() if place in known
        }

    def note(self, tx: Transaction, records: Sequence[Record]) -> None:
        """Stores the offsets after these records, in the transaction that handled them."""
        last = {(record.topic, record.partition): record for record in records}
        known = dict(self._known)
        if not last.keys() <= known.keys():
            raise MovedBack
        stored = self._compare(tx, known)
        rows = [
            {
                "processor": self._processor.name,
                "topic": record.topic,
                "partition": record.partition,
                "topic_id": self._topic_ids[record.topic],
                "offset": record.offset + 1,
                "last_timestamp_ms": record.batch_timestamp_ms,
            }
            for place, record in sorted(last.items())
            # A worker that has lost the partition may be repeating what its successor has passed.
            if record.offset >= stored.get(place, 0)
        ]
        tx.upsert(offsets, rows)
        reached = {place: record.offset + 1 for place, record in last.items()}
        tx.after_commit.append(lambda: self._known.update(reached))

    def check(self) -> None:
        """Looks for a halt or a loss. A worker with nothing to read would otherwise never learn of one."""
        known = dict(self._known)
        with self._store.read() as tx:
            require_no_halt(tx)
            self._compare(tx, known)

    def halt_for_cut_tail(self, place: Place) -> NoReturn:
        with self._store.write() as tx:
            halt(tx, f"Kafka has lost the end of {place[0]}/{place[1]}, with records that the store has read")

    def halt_for_deleted(self, place: Place, wanted: int, first_left: int) -> NoReturn:
        with self._store.write() as tx:
            if self._compare(tx, {}).get(place, 0) >= first_left:
                # Another worker read them while this one was frozen.
                raise MovedBack
            halt(tx, describe_deleted(place, wanted, first_left))

    def _compare(self, tx: Transaction, known: dict[Place, int]) -> dict[Place, int]:
        """Returns the store's offsets, unless one of them is lower than it was."""
        stored = {(row.topic, row.partition): row.offset for row in tx.rows(self._ours)}
        if any(stored.get(place, 0) < offset for place, offset in known.items()):
            self._known, self._is_behind = {}, True
            raise MovedBack
        return stored

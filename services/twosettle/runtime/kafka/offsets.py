"""How far a processor has read, kept in the same transaction as what it made of the records.

A store that loses commits in a failover loses their offsets with them, so those records are read again.
The group's offsets in Kafka show the lag, and each is remarked with what the store held at the time.
"""

import logging
import time
from collections.abc import Iterable, Sequence
from typing import NamedTuple, NoReturn

from sqlalchemy import select

from twosettle.events.topics import TOPICS
from twosettle.runtime import lost_commits
from twosettle.runtime.faults import MovedBack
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
    not_before: float
    """By `time.monotonic`."""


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
        """Call it only while no batch is in hand."""
        name = self._processor.name
        self._topic_ids = self._broker.topic_ids(self._processor.topics)
        # Kafka is asked first: a store that has lost nothing is then at least as far.
        acknowledged = self._broker.commits([name])[name]
        with self._store.write() as tx:
            lost_commits.require_no_halt(tx)
            rows = tx.rows(self._ours)
            for row in rows:
                if row.topic_id != self._topic_ids[row.topic]:
                    lost_commits.halt(tx, f"the topic {row.topic} is not the one that the store has read")
        stored = {(row.topic, row.partition): row.offset for row in rows}
        found = {}
        for place in places:
            self._known[place] = found[place] = stored.get(place, 0)
            offset, remark = acknowledged.get(place, (0, ""))
            if remark.isdecimal() and int(remark) > found[place]:
                self._is_behind = True
            else:
                # The group is further past a sender's transaction marks, and after an upgrade.
                found[place] = max(found[place], offset)
        if self._is_behind:
            log.warning("the store has lost commits: %s reads again what it lacks", name)
            self._is_behind, self._held_until = False, time.monotonic() + HOLD_SECONDS
        return {
            place: Start(offset, self._held_until if TOPICS[place[0]].message else 0)
            for place, offset in found.items()
        }

    def commits(self, reached: dict[Place, int]) -> dict[Place, Commit]:
        """What to tell the group of offsets that have just been reached."""
        known = self._known
        return {
            place: Commit(offset, str(known[place])) for place, offset in reached.items() if place in known
        }

    def note(self, tx: Transaction, records: Sequence[Record]) -> None:
        """In the transaction that handled the records."""
        reached = {(record.topic, record.partition): record.offset + 1 for record in records}
        known = dict(self._known)
        if not reached.keys() <= known.keys():
            raise MovedBack
        stored = self._compare(tx, known)
        rows = [
            {"processor": self._processor.name, "topic": topic, "partition": partition}
            | {"topic_id": self._topic_ids[topic], "offset": offset}
            for (topic, partition), offset in sorted(reached.items())
            # A worker that has lost the partition may be repeating what its successor has passed.
            if offset > stored.get((topic, partition), 0)
        ]
        tx.upsert(offsets, rows)
        tx.after_commit.append(lambda: self._known.update(reached))

    def check(self) -> None:
        """For a worker with nothing to read, which would otherwise never learn of a loss."""
        known = dict(self._known)
        with self._store.read() as tx:
            lost_commits.require_no_halt(tx)
            self._compare(tx, known)

    def halt_past_the_end(self, place: Place) -> NoReturn:
        with self._store.write() as tx:
            lost_commits.halt(tx, f"Kafka has lost records of {place[0]} that the store has read")

    def _compare(self, tx: Transaction, known: dict[Place, int]) -> dict[Place, int]:
        stored = {(row.topic, row.partition): row.offset for row in tx.rows(self._ours)}
        if any(stored.get(place, 0) < offset for place, offset in known.items()):
            self._known, self._is_behind = {}, True
            raise MovedBack
        return stored

"""Stores how far a processor has read, in the same transaction as what it made of the records.

The consumer group's offsets in Kafka show the lag. Each also says how far the store had come at the time, so
that a store which has since lost commits can be told from one that has not.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, NoReturn

from sqlalchemy import select

from twosettle.runtime.faults import Halted, Overtaken
from twosettle.runtime.halts import require_no_halt
from twosettle.runtime.kafka.broker import Broker, Commit, Place
from twosettle.runtime.processor import Processor, Record
from twosettle.runtime.store import Store
from twosettle.runtime.tables import offsets
from twosettle.runtime.transaction import AnyRow, Transaction


class Position(NamedTuple):
    offset: int
    """The next to be read."""
    last_timestamp_ms: int | None = None
    """That of the batch which holds the record before it, if it is known."""


def describe_deleted(place: Place, wanted: int, first_left: int) -> str:
    """Says which records retention has deleted before they were read."""
    if first_left == wanted + 1:
        which = f"the record at offset {wanted}"
    else:
        which = f"the records at offsets {wanted} to {first_left - 1}"
    return f"Kafka has deleted {which} of {place[0]}/{place[1]}, which the store has not read"


def lost_work(processor: str, place: Place) -> Halted:
    return Halted(f"the store has lost what {processor} made of records on {place[0]}")


class Offsets:
    def __init__(self, processor: Processor, store: Store, broker: Broker) -> None:
        self._processor, self._store, self._broker = processor, store, broker
        self._ours = select(offsets).where(offsets.c.processor == processor.name)
        self._topic_ids: dict[str, str] = {}
        self._known: dict[Place, int] = {}
        """What the store is known to have committed."""

    def starts(self, places: Iterable[Place]) -> dict[Place, Position]:
        """Returns where to start in newly assigned partitions. Call it only while no batch is in hand."""
        name = self._processor.name
        self._topic_ids = self._broker.topic_ids(self._processor.topics)
        # Kafka is asked first: a store that has lost nothing is then at least as far.
        acknowledged = self._broker.commits([name])[name]
        with self._store.read() as tx:
            require_no_halt(tx)
            rows = tx.rows(self._ours)
        if self._processor.is_live:
            return self._live_starts(places, rows)
        for row in rows:
            if row.topic_id != self._topic_ids[row.topic]:
                raise Halted(f"the topic {row.topic} is not the one that the store has read")
        stored = {(row.topic, row.partition): Position(row.offset, row.last_timestamp_ms) for row in rows}
        starts = {}
        for place in places:
            start, commit = stored.get(place, Position(0)), acknowledged.get(place, Commit(0, 0))
            if commit.stored_offset > start.offset:
                raise lost_work(name, place)
            self._known[place] = start.offset
            if start.last_timestamp_ms is None:
                # In a store from an earlier release, the group's offset may be the further one.
                start = Position(max(start.offset, commit.offset))
            starts[place] = start
        return starts

    def _live_starts(self, places: Iterable[Place], rows: Sequence[AnyRow]) -> dict[Place, Position]:
        """Starts where the store has come to, whatever it or Kafka has lost. A new topic is read whole."""
        stored = {(row.topic, row.partition): row for row in rows}
        starts = {}
        for place in places:
            row = stored.get(place)
            self._known[place] = row.offset if row and row.topic_id == self._topic_ids[row.topic] else 0
            starts[place] = Position(self._known[place])
        return starts

    def commits(self, reached: dict[Place, int]) -> dict[Place, Commit]:
        """Returns what to tell the consumer group of offsets that have just been reached."""
        return {place: Commit(offset, self._known[place]) for place, offset in reached.items()}

    def note(self, tx: Transaction, records: Sequence[Record]) -> None:
        """Stores the offsets after these records, in the transaction that handled them."""
        last = {(record.topic, record.partition): record for record in records}
        stored = self._stored(tx, dict(self._known))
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
            # A live one may also have gone back, to the end of a log that was cut.
            if record.offset >= stored.get(place, 0) or self._processor.is_live
        ]
        tx.upsert(offsets, rows)
        reached = {place: record.offset + 1 for place, record in last.items()}
        tx.after_commit.append(lambda: self._known.update(reached))

    def check(self) -> None:
        """Looks for a halt or a loss. A worker with nothing to read would otherwise never learn of one."""
        known = dict(self._known)
        with self._store.read() as tx:
            require_no_halt(tx)
            self._stored(tx, known)

    def raise_deleted(self, place: Place, wanted: int, first_left: int) -> NoReturn:
        """Halts for records that are gone, unless another worker read them while this one was frozen."""
        with self._store.read() as tx:
            if self._stored(tx, {}).get(place, 0) >= first_left:
                raise Overtaken
        raise Halted(describe_deleted(place, wanted, first_left))

    def _stored(self, tx: Transaction, known: dict[Place, int]) -> dict[Place, int]:
        """Returns the store's offsets, and halts if one has gone back. A live processor reads again."""
        stored = {(row.topic, row.partition): row.offset for row in tx.rows(self._ours)}
        for place, offset in known.items():
            if stored.get(place, 0) < offset:
                if self._processor.is_live:
                    self._known.update(dict.fromkeys(known, 0))
                    raise Overtaken
                raise lost_work(self._processor.name, place)
        return stored

"""Brings the store and Kafka into line, after one of them has lost something.

What the store lacks is played again in this process, on the embedded runner: the registry's changes from
their traces, and the senders' records with their first append times, in the order of the first time.

The events between the processors cannot be used again. Their versions were counted by the lost database, and
would outrank the ones that this one counts next. So those topics are emptied, and whatever was on its way is
made again from the store.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import datetime
from itertools import takewhile
from typing import NamedTuple

from kafka.admin import OffsetSpec
from sqlalchemy import Table, delete, select
from sqlalchemy.exc import IntegrityError

from twosettle.errors import Refusal
from twosettle.events.event import Event
from twosettle.events.fields import instant_text
from twosettle.events.topics import TOPICS
from twosettle.runtime import outbox, tables
from twosettle.runtime.embedded import EmbeddedRunner
from twosettle.runtime.faults import Halted, Locked, describe_outage
from twosettle.runtime.halts import record_halt, without_commit
from twosettle.runtime.journal.entries import Trace, sign_changes
from twosettle.runtime.journal.traces import TraceReplayer
from twosettle.runtime.kafka.broker import Broker, Place
from twosettle.runtime.kafka.failover import CLOCK_MARGIN, mark_checked
from twosettle.runtime.kafka.history import History
from twosettle.runtime.kafka.offsets import Position, describe_deleted
from twosettle.runtime.kafka.topics import BETWEEN_PROCESSORS, LIVE_TOPICS, READ, READ_BY
from twosettle.runtime.kafka.transport import Staging
from twosettle.runtime.processor import Outgoing, Processor, Record
from twosettle.runtime.recovery.lost_time import LostTime
from twosettle.runtime.step import Stepper, emit
from twosettle.runtime.transaction import Transaction

_RECORDS_AT_ONCE = 2_000
_REPLAYED_TOPICS = ("bids", "readings", "operations")
_ACCEPT_LOSS = "to go on without them, run `twosettle rewind --accept-loss`"


class Pipeline(NamedTuple):
    """What a rewind needs to know of the processors."""

    processors: Sequence[Processor]
    receipt_tables: Mapping[str, Table]
    """By the senders' topic."""
    in_flight: Callable[[Transaction, int], Sequence[Event]]
    """Makes the events that the store has yet to see handled, given the number of partitions of `bids`."""


class Rewound(NamedTuple):
    changes: int
    """How many registry changes were replayed."""
    records: int
    """How many records were read again."""
    losses: list[str]


def _replay_starts(tx: Transaction, broker: Broker) -> tuple[dict[Place, int], list[str]]:
    """Returns where each partition is to be read from, and what Kafka has deleted unread."""
    places, topic_ids = broker.places(_REPLAYED_TOPICS), broker.topic_ids(_REPLAYED_TOPICS)
    firsts = broker.offsets(dict.fromkeys(places, OffsetSpec.EARLIEST))
    ends = broker.offsets(dict.fromkeys(places, OffsetSpec.LATEST))
    # Where two processors read a partition, the one that is further behind comes last and stays.
    rows = tx.rows(select(tables.offsets).order_by(tables.offsets.c.offset.desc()))
    stored = {(row.topic, row.partition): row for row in rows}
    starts, losses = dict(firsts), []
    for place in places:
        row = stored.get(place)
        read = row.offset if row and row.topic_id == topic_ids[place[0]] else 0
        if read < firsts[place] and TOPICS[place[0]].message:
            losses.append(describe_deleted(place, read, firsts[place]))
        if row and row.last_timestamp_ms:
            # A log that was cut or copied has other offsets, so the place is also looked up by its time.
            since_ms = row.last_timestamp_ms - int(CLOCK_MARGIN.total_seconds() * 1000)
            by_time = broker.offsets({place: since_ms})[place]
            starts[place] = max(firsts[place], min(read, ends[place] if by_time < 0 else by_time))
    return starts, losses


class _Replay(EmbeddedRunner):
    """Runs the whole pipeline in this process. Its events also go to the outbox, for other readers."""

    def __init__(self, staging: Staging, pipeline: Pipeline, accept_loss: bool) -> None:
        super().__init__(staging.store, pipeline.processors)
        self._staging, self._pipeline, self._accept_loss = staging, pipeline, accept_loss
        self._readers = [Stepper(processor, self.store, self) for processor in pipeline.processors]
        self.reached: dict[Place, Position] = {}
        self.records = 0
        self.losses: list[str] = []

    def stage(self, tx: Transaction, records: Sequence[Outgoing]) -> None:
        # A gate's markers must take their turn on Kafka, behind the bids that have not been read.
        super().stage(tx, [record for record in records if record.topic in BETWEEN_PROCESSORS])
        self._staging.stage(tx, records)
        tx.after_commit.append(self._staging.leave_to_the_sweep)

    def play(self, lost: LostTime, partitions: Sequence[Iterator[Record]]) -> None:
        with self.store.read() as tx:
            replayer = TraceReplayer(tx)
        with lost.promises.kept():
            self._catch_up()
            batch: list[Record] = []
            for step in lost.timeline(partitions):
                if isinstance(step, Record):
                    batch.append(step)
                if isinstance(step, Trace) or len(batch) >= _RECORDS_AT_ONCE:
                    self._read(batch)
                    batch = []
                if isinstance(step, Trace):
                    self._change(replayer, step)
            self._read(batch)
            self._catch_up()

    def _catch_up(self) -> None:
        """Makes again the events that were between the processors, and handles them."""
        self.drain()
        with self.store.write() as tx:
            events = self._pipeline.in_flight(tx, self._staging.partitions("bids"))
            emit(self, tx, [event for event in events if event.topic in BETWEEN_PROCESSORS])
        self.drain()

    def _read(self, records: Sequence[Record]) -> None:
        for reader in self._readers:
            reader.run([without_commit(each) for each in records if each.topic in reader.processor.topics])
        self.drain()
        self.records += len(records)
        for record in records:
            self.reached[record.topic, record.partition] = Position(
                record.offset + 1, record.batch_timestamp_ms
            )

    def _change(self, replayer: TraceReplayer, trace: Trace) -> None:
        with self.store.read() as tx:
            old_secret = tx.platform_secret
        try:
            with self.store.write() as tx:
                replayer.replay(tx, trace)
                if tx.platform_secret != old_secret:
                    outbox.sign_again(tx, old_secret, tx.platform_secret)
        except (IntegrityError, Locked) as error:
            loss = f"the registry change of {instant_text(trace.at)} cannot be made: {describe_outage(error)}"
            if not self._accept_loss:
                raise Refusal("conflict", f"{loss}; {_ACCEPT_LOSS}") from None
            self.losses.append(loss)
            self.give_up(trace.id, trace.at)

    def give_up(self, change: str, at: datetime) -> None:
        """Enters a change's id in the journal with nothing changed, so that it no longer counts as lost."""
        with self.store.write() as tx:
            sign_changes(tx, replaying=Trace(change, None, 0, at, []))


def _position_at(history: History, place: Place, offset: int, first: int) -> Position:
    before = next(history.records(place, max(offset - 1, first), offset), None)
    return Position(offset, before.batch_timestamp_ms if before else None)


def _restart_workers_at(staging: Staging, pipeline: Pipeline, senders: Mapping[Place, Position]) -> None:
    """Sets where the workers read on, empties the topics between them, and lifts the halt."""
    broker = staging.broker
    ends = broker.offsets(dict.fromkeys(broker.places(BETWEEN_PROCESSORS), OffsetSpec.LATEST))
    positions = {**senders, **{place: Position(end) for place, end in ends.items()}}
    topic_ids, bid_partitions = broker.topic_ids(READ), staging.partitions("bids")
    with staging.store.write() as tx:
        events = pipeline.in_flight(tx, bid_partitions)
        # Telemetry is not replayed here. Its worker reads on from where the store has come to.
        tx.write(delete(tables.offsets).where(tables.offsets.c.topic.not_in(LIVE_TOPICS)))
        for table in (tables.halts, tables.parts):
            tx.write(delete(table))
        for name, topics in READ_BY.items():
            own = {place: position for place, position in positions.items() if place[0] in topics}
            tx.append(tables.offsets, [(name, *place, topic_ids[place[0]], *own[place]) for place in own])
            broker.move_group(name, {place: position.offset for place, position in own.items()})
        broker.delete_records(ends)
        mark_checked(tx)
        emit(staging, tx, events)


def rewind(staging: Staging, pipeline: Pipeline, history: History, *, accept_loss: bool) -> Rewound:
    """Rewinds the platform. After a failure, or by mistake, running it again does no harm."""
    store, broker = staging.store, staging.broker
    if running := broker.running_processors():
        raise Refusal("conflict", f"stop every worker first; still running: {', '.join(running)}")
    with store.read() as tx:
        starts, losses = _replay_starts(tx, broker)
        lost = LostTime(tx, history, pipeline.receipt_tables)
        losses += lost.gaps(tx)
    if losses and not accept_loss:
        raise Refusal("conflict", f"{'; '.join(losses)}: {_ACCEPT_LOSS}")
    with store.write() as tx:
        record_halt(tx, Halted("a rewind has not finished"))
        # The rest of these parts are on the topics that are emptied. Their events are made again, whole.
        tx.write(delete(tables.parts))
    ends = broker.offsets(dict.fromkeys(starts, OffsetSpec.LATEST))
    partitions = []
    for place, start in starts.items():
        records = history.records(place, start, ends[place])
        # What senders wrote after the lost time is left to the workers, so that the operator can act first.
        is_of_senders = TOPICS[place[0]].message
        partitions.append(
            takewhile(lambda each: each.appended_at <= lost.end, records) if is_of_senders else records
        )
    replay = _Replay(staging, pipeline, accept_loss)
    replay.play(lost, partitions)
    for change in sorted(lost.unreadable):
        replay.give_up(change, store.clock())
    with store.read() as tx:
        losses += [*replay.losses, *lost.broken_promises(tx)]
    firsts = broker.offsets(dict.fromkeys(starts, OffsetSpec.EARLIEST))
    positions = {place: _position_at(history, place, start, firsts[place]) for place, start in starts.items()}
    _restart_workers_at(staging, pipeline, positions | replay.reached)
    return Rewound(len(lost.traces), replay.records, losses)

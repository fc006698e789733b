"""Brings Kafka into line with a database that was restored from a backup, or is behind for another cause.

What senders wrote is read again, with its first append times. What the platform wrote for itself cannot be:
its versions were counted by the lost database, and would outrank the ones that the restored one counts next.
So those topics are emptied, and what was in flight at the backup is made again from the store.
"""

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from typing import Any, NamedTuple

from kafka import KafkaAdminClient, OffsetAndMetadata, TopicPartition, errors
from kafka.admin import OffsetSpec
from sqlalchemy import delete, select

from twosettle.errors import Refusal
from twosettle.events.event import Event
from twosettle.events.topics import TOPICS
from twosettle.runtime import tables
from twosettle.runtime.faults import Unavailable
from twosettle.runtime.kafka.broker import Place
from twosettle.runtime.kafka.connection import connect
from twosettle.runtime.kafka.offsets import describe_deleted
from twosettle.runtime.kafka.outages import broker_faults
from twosettle.runtime.kafka.topics import READ, READ_BY, group_id
from twosettle.runtime.kafka.transport import Staging
from twosettle.runtime.step import emit
from twosettle.runtime.transaction import Transaction
from twosettle.settings import KafkaSettings

PATIENCE_SECONDS = 60
OVERLAP_SECONDS = 600
"""Senders' records are read again from this long before the last that the store has read."""
InFlight = Callable[[Transaction, int], Sequence[Event]]
"""The events that the store has yet to see handled, given the number of partitions of `bids`."""


def _require_stopped(admin: Any, settings: KafkaSettings) -> None:
    groups = admin.describe_groups([group_id(settings, name) for name in READ_BY])
    if running := [name for name in READ_BY if groups[group_id(settings, name)]["members"]]:
        raise Refusal("conflict", f"stop every worker first; still running: {', '.join(running)}")


class Rewound(NamedTuple):
    events: int
    """How many were made again."""
    losses: list[str]


def _log_offsets(admin: Any, prefix: str, wanted: Mapping[Place, int]) -> dict[Place, int]:
    """Looks up an offset in each partition: by an `OffsetSpec`, or the first from a timestamp."""
    asked = {TopicPartition(prefix + topic, partition): spec for (topic, partition), spec in wanted.items()}
    found = admin.list_partition_offsets(asked) if asked else {}
    return {(at.topic.removeprefix(prefix), at.partition): each.offset for at, each in found.items()}


def _restart_points(
    admin: Any, prefix: str, tx: Transaction, topic_ids: Mapping[str, str], places: Sequence[Place]
) -> tuple[dict[Place, int], list[str]]:
    """Returns where each partition is to be read from, and what has been deleted unread."""
    firsts = _log_offsets(admin, prefix, dict.fromkeys(places, OffsetSpec.EARLIEST))
    points = _log_offsets(admin, prefix, dict.fromkeys(places, OffsetSpec.LATEST))
    stored = {(row.topic, row.partition): row for row in tx.rows(select(tables.offsets))}
    losses = []
    for place in (place for place in places if TOPICS[place[0]].message):
        row, first = stored.get(place), firsts[place]
        read = row.offset if row and row.topic_id == topic_ids[place[0]] else 0
        if read < first:
            losses.append(describe_deleted(place, read, first))
        if row and row.last_timestamp_ms:
            # A log that was cut or copied has other offsets, so the place is found by its time.
            since_ms = row.last_timestamp_ms - OVERLAP_SECONDS * 1000
            by_time = _log_offsets(admin, prefix, {place: since_ms})[place]
            points[place] = max(first, min(read, points[place] if by_time < 0 else by_time))
        else:
            points[place] = first
    return points, losses


def _move_readers(
    admin: Any,
    settings: KafkaSettings,
    tx: Transaction,
    topic_ids: Mapping[str, str],
    points: Mapping[Place, int],
) -> None:
    def at(place: Place) -> Any:
        return TopicPartition(settings.topic_prefix + place[0], place[1])

    tx.write(delete(tables.offsets))
    for name, topics in READ_BY.items():
        own = {place: offset for place, offset in points.items() if place[0] in topics}
        tx.append(tables.offsets, [(name, *place, topic_ids[place[0]], own[place], None) for place in own])
        moved = {at(place): OffsetAndMetadata(offset, "", -1) for place, offset in own.items()}
        for place, fault in admin.alter_group_offsets(group_id(settings, name), moved).items():
            if fault is not errors.NoError:
                raise fault(place.topic)
    admin.delete_records(
        {at(place): offset for place, offset in points.items() if not TOPICS[place[0]].message}
    )


def _rewind_once(staging: Staging, in_flight: InFlight, accept_loss: bool) -> Rewound:
    settings, partitions, topic_ids = (
        staging.broker.settings,
        staging.broker.partitions(READ),
        staging.broker.topic_ids(READ),
    )
    places = [(topic, partition) for topic, count in sorted(partitions.items()) for partition in range(count)]
    with broker_faults(), closing(connect(KafkaAdminClient, settings)) as admin:
        _require_stopped(admin, settings)
        with staging.store.write() as tx:
            points, losses = _restart_points(admin, settings.topic_prefix, tx, topic_ids, places)
            if losses and not accept_loss:
                advice = "to go on without them, run `twosettle rewind --accept-loss`"
                raise Refusal("conflict", f"{'; '.join(losses)}: {advice}")
            events = in_flight(tx, partitions["bids"])
            for table in (tables.halts, tables.jobs, tables.parts):
                tx.write(delete(table))
            _move_readers(admin, settings, tx, topic_ids, points)
            emit(staging, tx, events)
    return Rewound(len(events), losses)


def rewind(staging: Staging, in_flight: InFlight, *, accept_loss: bool = False) -> Rewound:
    """Rewinds the platform. After a failure, or by mistake, running it again does no harm."""
    # A broker that is not there at all is reported at once.
    staging.partitions("bids")
    # A new cluster takes a moment to set up its group coordinators.
    deadline = time.monotonic() + PATIENCE_SECONDS
    while True:
        try:
            return _rewind_once(staging, in_flight, accept_loss)
        except Unavailable:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.5)

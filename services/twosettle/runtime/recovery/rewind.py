"""Brings Kafka into line with a database that was restored from a backup, or is behind for another cause.

What senders wrote is read again, with its first append times. What the platform wrote for itself cannot be:
its versions were counted by the lost database, and would outrank the ones that the restored one counts next.
So those topics are emptied, and what was in flight at the backup is made again from the store.
"""

import time
from collections.abc import Callable, Sequence
from contextlib import closing
from typing import Any

from kafka import KafkaAdminClient, OffsetAndMetadata, TopicPartition, errors
from kafka.admin import OffsetSpec
from sqlalchemy import delete

from twosettle.errors import Refusal
from twosettle.events.event import Event
from twosettle.events.topics import TOPICS
from twosettle.runtime import tables
from twosettle.runtime.faults import Unavailable
from twosettle.runtime.kafka.connection import connect
from twosettle.runtime.kafka.outages import broker_faults
from twosettle.runtime.kafka.topics import READ_BY, group_id
from twosettle.runtime.processor import Transport
from twosettle.runtime.step import emit
from twosettle.runtime.store import Store
from twosettle.runtime.transaction import Transaction
from twosettle.settings import KafkaSettings

PATIENCE_SECONDS = 60
InFlight = Callable[[Transaction, int], Sequence[Event]]
"""The events that the store has yet to see handled, given the number of partitions of `bids`."""


def _require_stopped(admin: Any, settings: KafkaSettings) -> None:
    groups = admin.describe_groups([group_id(settings, name) for name in READ_BY])
    if running := [name for name in READ_BY if groups[group_id(settings, name)]["members"]]:
        raise Refusal("conflict", f"stop every worker first; still running: {', '.join(running)}")


def _move_groups(admin: Any, settings: KafkaSettings, partitions: dict[str, int]) -> None:
    places = {
        TopicPartition(settings.topic_prefix + topic, partition): topic
        for topic, count in partitions.items()
        for partition in range(count)
    }
    own = [place for place, topic in places.items() if not TOPICS[topic].message]
    wanted = dict.fromkeys(places, OffsetSpec.EARLIEST) | dict.fromkeys(own, OffsetSpec.LATEST)
    offsets = {place: found.offset for place, found in admin.list_partition_offsets(wanted).items()}
    for name, topics in READ_BY.items():
        moved = {at: OffsetAndMetadata(offsets[at], "", -1) for at in places if places[at] in topics}
        for place, fault in admin.alter_group_offsets(group_id(settings, name), moved).items():
            if fault is not errors.NoError:
                raise fault(place.topic)
    # Skipping them is not enough: a group whose offsets expire starts again at the first record.
    admin.delete_records({place: offsets[place] for place in own})


def _replace_events(store: Store, transport: Transport, settings: KafkaSettings, in_flight: InFlight) -> int:
    partitions = {topic: transport.partitions(topic) for topics in READ_BY.values() for topic in topics}
    with broker_faults(), closing(connect(KafkaAdminClient, settings)) as admin:
        _require_stopped(admin, settings)
        with store.write() as tx:
            events = in_flight(tx, partitions["bids"])
            tx.write(delete(tables.offsets))
            tx.write(delete(tables.halts))
            _move_groups(admin, settings, partitions)
            emit(transport, tx, events)
    return len(events)


def rewind(store: Store, transport: Transport, settings: KafkaSettings, in_flight: InFlight) -> int:
    """How many events were made again. After a failure, or by mistake, running it again does no harm."""
    # A broker that is not there at all is reported at once.
    transport.partitions("bids")
    # A new cluster takes a moment to set up its group coordinators.
    deadline = time.monotonic() + PATIENCE_SECONDS
    while True:
        try:
            return _replace_events(store, transport, settings, in_flight)
        except Unavailable:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.5)

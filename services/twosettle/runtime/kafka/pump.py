"""A worker's place in its consumer group, from which it reads whole fetches.

No record is skipped, whatever the rebalances. Each assignment starts at the group's offsets, every fetch
is handled in order, and an offset is committed only after that. A worker that has lost a partition can
therefore only repeat records, which handlers allow.
"""

import asyncio
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition, errors

from twosettle.runtime.kafka.batches import METADATA_SECONDS, aiokafka_faults
from twosettle.runtime.kafka.connection import client_options
from twosettle.runtime.kafka.fetching import Fetcher, Positions
from twosettle.runtime.kafka.topics import group_id
from twosettle.runtime.kafka.unpacking import Batch, split
from twosettle.runtime.processor import Processor
from twosettle.settings import KafkaSettings

_LONGEST_FETCH_SECONDS = 1000
"""A worker that spends longer on one fetch leaves the group, until it asks for the next."""


class Fetch(NamedTuple):
    batches: list[Batch]
    offsets: Positions
    """What to acknowledge once the batches, and all before them, are handled."""


class Pump(ConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(self, processor: Processor, settings: KafkaSettings) -> None:
        session_ms = int(settings.session_timeout_seconds * 1000)
        options = client_options(settings) | {
            "client_id": f"twosettle-{processor.name}",
            "request_timeout_ms": session_ms + 10_000,
            "metadata_max_age_ms": METADATA_SECONDS * 1000,
        }
        self._member = AIOKafkaConsumer(
            **options,
            group_id=group_id(settings, processor.name),
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=min(1000, session_ms // 4),
            max_poll_interval_ms=_LONGEST_FETCH_SECONDS * 1000,
            consumer_timeout_ms=5000,
        )
        self._fetcher = Fetcher(2 * processor.batch_bytes, **options)
        self._prefix = settings.topic_prefix
        self._topic_names = [self._prefix + topic for topic in processor.topics]
        self._positions: Positions = {}
        self.has_joined = False

    def on_partitions_revoked(self, revoked: Iterable[TopicPartition]) -> None:
        self.has_joined = False
        self._positions = {}

    def on_partitions_assigned(self, assigned: Iterable[TopicPartition]) -> None:
        # The consumer only holds the partitions. It would unpack their batches with no bound.
        self._member.pause(*assigned)
        self._positions = {}
        self.has_joined = True

    async def start(self) -> None:
        with aiokafka_faults():
            await self._fetcher.start(self._topic_names)
            await self._member.start()
            self._member.subscribe(self._topic_names, listener=self)

    async def stop(self) -> None:
        await asyncio.gather(self._member.stop(), self._fetcher.stop())

    async def fetch(self) -> Fetch:
        """After any error, stop the pump and make a new one: the failed call may have dropped records."""
        with aiokafka_faults():
            # It returns nothing, but it shows that the worker is alive, and raises the group's faults.
            await self._member.getmany()
            # A rebalance puts a new dictionary in this one's place, and so undoes what follows.
            positions = self._positions
            for place in self._member.assignment() - positions.keys() if self.has_joined else ():
                positions[place] = await self._member.committed(place) or 0
            fetch = Fetch([], {})
            for place, data in (await self._fetcher.fetch(positions)).items():
                if data is None:
                    positions.update(await self._member.beginning_offsets([place]))
                    continue
                topic = place.topic.removeprefix(self._prefix)
                for batch in split(topic, place.partition, positions[place], data):
                    fetch.batches.append(batch)
                    positions[place] = fetch.offsets[place] = batch.end
        return fetch

    async def acknowledge(self, offsets: Positions) -> None:
        held = self._member.assignment()
        # After a rebalance the partition's new reader starts at the old offset, and repeats the records.
        if moved := {place: offset for place, offset in offsets.items() if place in held}:
            with aiokafka_faults(), suppress(errors.CommitFailedError, errors.IllegalStateError):
                await self._member.commit(moved)

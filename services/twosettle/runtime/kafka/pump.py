"""A worker's place in its consumer group, from which it reads whole fetches.

No record is skipped, whatever the rebalances. Each assignment starts at the store's offsets, every fetch
is handled in order, and an offset moves only with that. A worker that has lost a partition can
therefore only repeat records, which handlers allow.
"""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from typing import Any, NamedTuple

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition, errors

from twosettle.runtime.kafka.batches import METADATA_SECONDS, aiokafka_faults
from twosettle.runtime.kafka.broker import Commit, Place
from twosettle.runtime.kafka.connection import client_options
from twosettle.runtime.kafka.fetching import Fetcher, Positions
from twosettle.runtime.kafka.offsets import Offsets
from twosettle.runtime.kafka.topics import group_id
from twosettle.runtime.kafka.unpacking import Batch, split
from twosettle.runtime.processor import Processor
from twosettle.settings import KafkaSettings

log = logging.getLogger(__name__)
_LONGEST_FETCH_SECONDS = 1000
"""A worker that spends longer on one fetch leaves the group, until it asks for the next."""


class Fetch(NamedTuple):
    batches: list[Batch]
    offsets: dict[Place, int]
    """What to acknowledge once the batches, and all before them, are handled."""


class Pump(ConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(
        self,
        processor: Processor,
        settings: KafkaSettings,
        offsets: Offsets,
        between_batches: Callable[..., Awaitable[Any]],
    ) -> None:
        self._offsets, self._between_batches = offsets, between_batches
        self._not_before: dict[TopicPartition, float] = {}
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
            fetch = Fetch([], {})
            if self.has_joined and (new := self._member.assignment() - positions.keys()):
                starts = await self._between_batches(self._offsets.starts, list(map(self._place, new)))
                for at in new:
                    positions[at], self._not_before[at] = starts[self._place(at)]
                # The lag is read from the group's offsets, which may be ahead of the store's, or behind.
                return Fetch([], {place: start.offset for place, start in starts.items()})
            now = time.monotonic()
            due = {at: position for at, position in positions.items() if self._not_before[at] <= now}
            for at, data in (await self._fetcher.fetch(due)).items():
                if data is None:
                    positions[at] = fetch.offsets[self._place(at)] = await self._first_left(at, positions[at])
                    continue
                for batch in split(*self._place(at), positions[at], data):
                    fetch.batches.append(batch)
                    positions[at] = fetch.offsets[batch.topic, batch.partition] = batch.end
        return fetch

    async def _first_left(self, at: TopicPartition, position: int) -> int:
        """For a position that is not in the log."""
        first: int = (await self._member.beginning_offsets([at]))[at]
        if position < first:
            log.warning("%s/%d now begins at offset %d; %d was next", *at, first, position)
        elif position > (await self._member.end_offsets([at]))[at]:
            await self._between_batches(self._offsets.halt_past_the_end, self._place(at))
        return max(first, position)

    def _place(self, at: TopicPartition) -> Place:
        return at.topic.removeprefix(self._prefix), at.partition

    async def acknowledge(self, commits: dict[Place, Commit]) -> None:
        held = {at: self._place(at) for at in self._member.assignment()}
        moved = {at: tuple(commits[place]) for at, place in held.items() if place in commits}
        # A commit that meets a rebalance is made by the partition's next reader, as it starts.
        if moved:
            with aiokafka_faults(), suppress(errors.CommitFailedError, errors.IllegalStateError):
                await self._member.commit(moved)

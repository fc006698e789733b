"""A worker's place in its consumer group, from which it reads whole fetches.

No record is skipped, whatever the rebalances. Each assignment starts at the store's offsets, every fetch
is handled in order, and an offset moves only with that. A worker that has lost a partition can
therefore only repeat records, which handlers allow.

A broker can lose the end of a log, as in a power cut, and give its offsets to new records. So at the start,
after a fault and whenever the leader's epoch changes (the sign that KIP-320 goes by), the pump fetches its
last record again. If that has another timestamp now, or records were deleted unread, the workers halt.
A live processor moves no money, so it goes on with the records that are left.
"""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition, errors

from twosettle.runtime.faults import Halted
from twosettle.runtime.kafka.broker import Commit, Place
from twosettle.runtime.kafka.connection import METADATA_SECONDS, client_options
from twosettle.runtime.kafka.fetching import Fetcher, NoData
from twosettle.runtime.kafka.offsets import Offsets
from twosettle.runtime.kafka.outages import broker_faults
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
    is_last: bool = False
    """Whether the broker had nothing more for this worker."""


@dataclass
class _Position:
    offset: int
    """The next that is wanted."""
    last_timestamp_ms: int | None
    leader_epoch: int | None = None
    """That of the last batch read. None until the log is known still to hold that batch."""

    @property
    def needs_check(self) -> bool:
        return self.leader_epoch is None and self.last_timestamp_ms is not None

    @property
    def offset_to_fetch(self) -> int:
        return self.offset - 1 if self.needs_check else self.offset


def _cut_tail(place: Place) -> Halted:
    return Halted(f"Kafka has lost the end of {place[0]}/{place[1]}, with records that the store has read")


class Pump(ConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(
        self,
        processor: Processor,
        settings: KafkaSettings,
        offsets: Offsets,
        between_batches: Callable[..., Awaitable[Any]],
    ) -> None:
        self._offsets, self._between_batches = offsets, between_batches
        self._processor = processor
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
        self._positions: dict[TopicPartition, _Position] = {}
        self.has_joined = False

    def on_partitions_revoked(self, revoked: Iterable[TopicPartition]) -> None:
        self.has_joined = False
        self._positions = {}

    def on_partitions_assigned(self, assigned: Iterable[TopicPartition]) -> None:
        # The consumer only holds the partitions. It would unpack their batches with no bound.
        self._member.pause(*assigned)
        self._positions = {}
        self.has_joined = True

    def partitions(self) -> set[int]:
        """Returns the numbers of the partitions that this worker is reading."""
        return {at.partition for at in list(self._positions)}

    async def start(self) -> None:
        with broker_faults():
            await self._fetcher.start(self._topic_names)
            await self._member.start()
            self._member.subscribe(self._topic_names, listener=self)

    async def stop(self) -> None:
        await asyncio.gather(self._member.stop(), self._fetcher.stop())

    async def fetch(self) -> Fetch:
        """Returns the next batches. After any error make a new pump: the call may have dropped records."""
        with broker_faults():
            # It returns nothing, but it shows that the worker is alive, and raises the group's faults.
            await self._member.getmany()
            # A rebalance puts a new dictionary in this one's place, and so undoes what follows.
            positions = self._positions
            fetch = Fetch([], {})
            if self.has_joined and (new := self._member.assignment() - positions.keys()):
                starts = await self._between_batches(self._offsets.starts, list(map(self._place, new)))
                for at in new:
                    positions[at] = _Position(*starts[self._place(at)])
                # The lag is read from the group's offsets, which may be ahead of the store's, or behind.
                return Fetch([], {place: start.offset for place, start in starts.items()})
            due = {at: each.offset_to_fetch for at, each in positions.items()}
            answers = await self._fetcher.fetch(due)
            for at, data in answers.items():
                before = positions[at].offset
                fetch.batches.extend(await self._advance(at, positions[at], data))
                if positions[at].offset != before:
                    fetch.offsets[self._place(at)] = positions[at].offset
        # The broker fills an answer if it can, and may then cut the last batch short.
        sizes = [len(data) for data in answers.values() if isinstance(data, bytes)]
        is_short = len(sizes) == len(answers) and sum(sizes) < self._processor.batch_bytes
        return fetch._replace(is_last=bool(due) and is_short)

    async def _advance(self, at: TopicPartition, position: _Position, data: bytes | NoData) -> list[Batch]:
        """Returns the new batches in a broker's answer, and moves the position past them."""
        if isinstance(data, NoData):
            position.leader_epoch = None
            if data is NoData.OUT_OF_RANGE:
                await self._compare_with_log(at, position)
            return []
        place = self._place(at)
        batches = list(split(*place, position.offset_to_fetch, data))
        if not batches:
            return []
        if position.needs_check:
            if batches[0].timestamp_ms != position.last_timestamp_ms and not self._processor.is_live:
                raise _cut_tail(place)
        elif position.leader_epoch not in (None, batches[0].leader_epoch):
            position.leader_epoch = None
            return []
        wanted, last = position.offset, batches[-1]
        position.offset, position.last_timestamp_ms = max(wanted, last.end), last.timestamp_ms
        position.leader_epoch = last.leader_epoch
        return [batch._replace(first=max(batch.first, wanted)) for batch in batches if batch.end > wanted]

    async def _compare_with_log(self, at: TopicPartition, position: _Position) -> None:
        """Finds out why an offset is not in the log, and halts if records are lost."""
        first = (await self._member.beginning_offsets([at]))[at]
        if self._processor.is_live:
            end = (await self._member.end_offsets([at]))[at]
            if not first <= position.offset <= end:
                log.warning("%s/%d has lost records, so %s goes on without them", *at, self._processor.name)
            position.offset, position.last_timestamp_ms = min(max(position.offset, first), end), None
        elif position.offset < first:
            await self._between_batches(self._offsets.raise_deleted, self._place(at), position.offset, first)
        elif position.offset == first:
            # Retention has taken the last record that was read, and no more.
            position.last_timestamp_ms = None
        elif position.offset > (await self._member.end_offsets([at]))[at]:
            raise _cut_tail(self._place(at))

    def _place(self, at: TopicPartition) -> Place:
        return at.topic.removeprefix(self._prefix), at.partition

    async def acknowledge(self, commits: dict[Place, Commit]) -> None:
        held = {self._place(at): at for at in self._member.assignment()}
        moved = {
            held[place]: (to.offset, str(to.stored_offset)) for place, to in commits.items() if place in held
        }
        # A commit that meets a rebalance is made by the partition's next reader, as it starts.
        if moved:
            with broker_faults(), suppress(errors.CommitFailedError, errors.IllegalStateError):
                await self._member.commit(moved)

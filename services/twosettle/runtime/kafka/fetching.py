"""Asks each partition's leader for its batches, and leaves them packed."""

import asyncio
import logging
import random
from collections import defaultdict
from enum import Enum, auto
from typing import Any

from aiokafka import AIOKafkaClient, TopicPartition, errors
from aiokafka.protocol.fetch import FetchRequest

from twosettle.runtime.kafka.outages import is_not_a_repeat

log = logging.getLogger(__name__)
log.addFilter(is_not_a_repeat)
Positions = dict[TopicPartition, int]
_WAIT_MILLISECONDS = 500
_PAUSE_SECONDS = 0.2
# Otherwise one sender's open transaction could hold a gate shut.
_READ_UNCOMMITTED = 0


class NoData(Enum):
    OUT_OF_RANGE = auto()
    """The log does not have that offset."""
    INTERRUPTED = auto()
    """The leader did not answer, or is the leader no more."""


_Answer = tuple[TopicPartition, int, bytes | NoData]
"""A partition, the offset that was asked for, and what came."""


class Fetcher:
    """Keeps at most one request open at each broker, so that an idle or lost one delays no other."""

    def __init__(self, most_bytes: int, **options: Any) -> None:
        self._client = AIOKafkaClient(**options)
        self._most_bytes = most_bytes
        self._open: dict[int, asyncio.Task[list[_Answer]]] = {}

    async def start(self, topics: list[str]) -> None:
        self._client.set_topics(topics)
        await self._client.bootstrap()

    async def add_topic(self, topic: str) -> None:
        await self._client.add_topic(topic)

    async def stop(self) -> None:
        for request in self._open.values():
            request.cancel()
        await self._client.close()

    async def fetch(self, positions: Positions) -> dict[TopicPartition, bytes | NoData]:
        """Returns what lies at these offsets, for the partitions whose leaders answer soon."""
        by_leader: dict[int, Positions] = defaultdict(dict)
        for place, position in positions.items():
            leader = self._client.cluster.leader_for_partition(place)
            if leader is None or leader < 0:
                self._client.force_metadata_update()
            else:
                by_leader[leader][place] = position
        for leader in by_leader.keys() - self._open.keys():
            self._open[leader] = asyncio.create_task(self._ask(leader, by_leader[leader]))
        if not self._open:
            await asyncio.sleep(_PAUSE_SECONDS)
            return {}
        await asyncio.wait(self._open.values(), timeout=1, return_when=asyncio.FIRST_COMPLETED)
        answered = [leader for leader, request in self._open.items() if request.done()]
        answers = [each for leader in answered for each in self._open.pop(leader).result()]
        # A rebalance may have moved a position while its request was open.
        return {place: data for place, asked, data in answers if positions.get(place) == asked}

    async def _ask(self, leader: int, positions: Positions) -> list[_Answer]:
        # The broker fills its answer in the order asked, so no partition may always come last.
        by_topic = defaultdict(list)
        for place in random.sample(list(positions), len(positions)):
            by_topic[place.topic].append((place.partition, positions[place], self._most_bytes))
        request = FetchRequest(
            _WAIT_MILLISECONDS, 1, self._most_bytes, _READ_UNCOMMITTED, list(by_topic.items())
        )
        try:
            response = await self._client.send(leader, request)
        except errors.KafkaError as error:
            await self._recover_from(error, _PAUSE_SECONDS)
            return [(place, offset, NoData.INTERRUPTED) for place, offset in positions.items()]
        found: dict[TopicPartition, bytes | NoData] = {}
        last_fault = None
        for topic, partitions in response.topics:
            for partition, code, *_, data in partitions:
                place, fault = TopicPartition(topic, partition), errors.for_code(code)
                if fault is errors.OffsetOutOfRangeError:
                    found[place] = NoData.OUT_OF_RANGE
                elif fault is errors.TopicAuthorizationFailedError:
                    raise fault(topic)
                elif fault is not errors.NoError:
                    found[place], last_fault = NoData.INTERRUPTED, fault(topic)
                elif data:
                    found[place] = data
        if last_fault:
            has_data = any(isinstance(each, bytes) for each in found.values())
            await self._recover_from(last_fault, 0 if has_data else _PAUSE_SECONDS)
        return [(place, positions[place], data) for place, data in found.items()]

    async def _recover_from(self, fault: Exception, pause_seconds: float) -> None:
        self._client.force_metadata_update()
        log.warning("waiting out an outage: %r", fault)
        await asyncio.sleep(pause_seconds)

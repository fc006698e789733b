"""Asks each partition's leader for its batches, and leaves them packed."""

import asyncio
import logging
import random
from collections import defaultdict
from typing import Any

from aiokafka import AIOKafkaClient, TopicPartition, errors
from aiokafka.protocol.fetch import FetchRequest

from twosettle.runtime.kafka.repeats import is_news

log = logging.getLogger(__name__)
log.addFilter(is_news)
Positions = dict[TopicPartition, int]
_WAIT_MILLISECONDS = 500
_PAUSE_SECONDS = 0.2
# Otherwise one sender's open transaction could hold a gate shut.
_READ_UNCOMMITTED = 0


class Fetcher:
    """Keeps at most one request open at each broker, so that an idle or lost one delays no other."""

    def __init__(self, most_bytes: int, **options: Any) -> None:
        self._client = AIOKafkaClient(**options)
        self._most_bytes = most_bytes
        self._open: dict[int, asyncio.Task[list[tuple[TopicPartition, int, bytes | None]]]] = {}

    async def start(self, topics: list[str]) -> None:
        self._client.set_topics(topics)
        await self._client.bootstrap()

    async def stop(self) -> None:
        for request in self._open.values():
            request.cancel()
        await self._client.close()

    async def fetch(self, positions: Positions) -> dict[TopicPartition, bytes | None]:
        """What lies at these positions, if anything comes soon. None where the position is not in the log."""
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

    async def _ask(self, leader: int, positions: Positions) -> list[tuple[TopicPartition, int, bytes | None]]:
        # The broker fills its answer in the order asked, so no partition may always come last.
        by_topic = defaultdict(list)
        for place in random.sample(list(positions), len(positions)):
            by_topic[place.topic].append((place.partition, positions[place], self._most_bytes))
        request = FetchRequest(
            _WAIT_MILLISECONDS, 1, self._most_bytes, _READ_UNCOMMITTED, list(by_topic.items())
        )
        answers: list[tuple[TopicPartition, int, bytes | None]] = []
        faults = []
        try:
            response = await self._client.send(leader, request)
        except errors.KafkaError as error:
            faults.append(error)
        else:
            for topic, partitions in response.topics:
                for partition, code, *_, data in partitions:
                    place, fault = TopicPartition(topic, partition), errors.for_code(code)
                    if fault is errors.OffsetOutOfRangeError:
                        answers.append((place, positions[place], None))
                    elif fault is errors.TopicAuthorizationFailedError:
                        raise fault(topic)
                    elif fault is not errors.NoError:
                        faults.append(fault(topic))
                    elif data:
                        answers.append((place, positions[place], data))
        if faults:
            self._client.force_metadata_update()
            log.warning("waiting out an outage: %r", faults[0])
            await asyncio.sleep(0 if answers else _PAUSE_SECONDS)
        return answers

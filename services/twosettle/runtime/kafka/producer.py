"""The producer with which the workers, the API and the commands write to Kafka.

It sends whole record batches, which aiokafka builds in compiled code.
"""

import asyncio
import logging
import random
import time
from collections import defaultdict
from collections.abc import Callable, Sequence

from aiokafka import AIOKafkaProducer, errors

from twosettle.runtime.clock import describe_skew
from twosettle.runtime.faults import Unavailable
from twosettle.runtime.kafka.connection import DELIVERY_SECONDS, METADATA_SECONDS, client_options
from twosettle.runtime.kafka.loop_thread import LoopThread
from twosettle.runtime.kafka.outages import broker_faults, is_not_a_repeat
from twosettle.runtime.key_hash import key_hash
from twosettle.runtime.processor import Outgoing
from twosettle.settings import KafkaSettings

log = logging.getLogger(__name__)
log.addFilter(is_not_a_repeat)
_LOG_APPEND_TIME = 1
_BATCH_BYTES = 512 * 1024


class Producer:
    """Sends records from an event loop. `on_skew` is told when a broker's clock differs from ours."""

    def __init__(self, settings: KafkaSettings, on_skew: Callable[[str], object] = log.warning) -> None:
        self._prefix, self._on_skew = settings.topic_prefix, on_skew
        self._producer = AIOKafkaProducer(
            **client_options(settings),
            acks="all",
            max_batch_size=_BATCH_BYTES,
            request_timeout_ms=DELIVERY_SECONDS * 1000,
            metadata_max_age_ms=METADATA_SECONDS * 1000,
        )

    async def start(self) -> None:
        with broker_faults():
            await self._producer.start()

    async def stop(self) -> None:
        await self._producer.stop()

    async def send(self, records: Sequence[Outgoing]) -> None:
        """Returns once the broker has all the records. Each partition gets its own in the given order."""
        with broker_faults():
            topics = {record.topic for record in records}
            counts = {
                topic: len(await self._producer.partitions_for(self._prefix + topic)) for topic in topics
            }
            anywhere = random.getrandbits(31)
            by_place: dict[tuple[str, int], list[Outgoing]] = defaultdict(list)
            for record in records:
                partition = record.partition
                if partition is None:
                    partition = (key_hash(record.key) if record.key else anywhere) % counts[record.topic]
                by_place[self._prefix + record.topic, partition].append(record)
            sends = (self._send_to(*place, each) for place, each in by_place.items())
            for failure in await asyncio.gather(*sends, return_exceptions=True):
                if failure is not None:
                    raise failure

    async def _send_to(self, topic: str, partition: int, records: Sequence[Outgoing]) -> None:
        if partition not in await self._producer.partitions_for(topic):
            await self._producer.client.force_metadata_update()
            raise errors.UnknownTopicOrPartitionError(f"{topic} has no partition {partition} yet")
        taken = 0
        while taken < len(records):
            # An empty batch takes a record of any size, so this always moves on.
            batch = self._producer.create_batch()
            for record in records[taken:]:
                key = record.key.encode() if record.key else None
                headers = [(name, text.encode(errors="replace")) for name, text in record.headers.items()]
                if batch.append(timestamp=None, key=key, value=record.value, headers=headers) is None:
                    break
                taken += 1
            sent_at = time.time()
            answer = await (await self._producer.send_batch(batch, topic, partition=partition))
            if answer.timestamp_type == _LOG_APPEND_TIME:
                leader = f"the leader of {topic}/{partition}"
                if skew := describe_skew(leader, sent_at, answer.timestamp / 1000, time.time()):
                    self._on_skew(skew)


class BlockingProducer:
    """A `Producer` for any number of threads, on an event loop of its own. It connects when first used."""

    def __init__(self, settings: KafkaSettings, on_skew: Callable[[str], object] = log.warning) -> None:
        self._settings, self._on_skew = settings, on_skew
        self._producer: Producer | None = None
        self._connecting, self._loop = asyncio.Lock(), LoopThread("producer")

    def send(self, records: Sequence[Outgoing]) -> None:
        """Returns once the broker has all the records, or raises `Unavailable`."""
        self._loop.run(self._send(records))

    def close(self) -> None:
        self._loop.close(self._producer.stop if self._producer else None)

    async def _send(self, records: Sequence[Outgoing]) -> None:
        try:
            async with asyncio.timeout(DELIVERY_SECONDS):
                await (await self._connected()).send(records)
        except TimeoutError:
            raise Unavailable(f"Kafka is not available: it took no record in {DELIVERY_SECONDS} s") from None

    async def _connected(self) -> Producer:
        async with self._connecting:
            if self._producer is None:
                producer = Producer(self._settings, self._on_skew)
                try:
                    await producer.start()
                except BaseException:
                    await producer.stop()
                    raise
                self._producer = producer
            return self._producer

"""How a worker sends its outbox rows: whole record batches, built by aiokafka's compiled code."""

import asyncio
import logging
import random
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from aiokafka import AIOKafkaProducer, errors

from twosettle.runtime.doctor.findings import clock_findings
from twosettle.runtime.kafka.connection import DELIVERY_SECONDS, client_options
from twosettle.runtime.kafka.outages import broker_fault
from twosettle.runtime.kafka.repeats import is_news
from twosettle.runtime.kafka.staging import header_bytes
from twosettle.runtime.key_hash import key_hash
from twosettle.runtime.processor import Outgoing
from twosettle.settings import KafkaSettings

log = logging.getLogger(__name__)
log.addFilter(is_news)
METADATA_SECONDS = 30
_APPEND_TIME = 1
_BATCH_BYTES = 512 * 1024
# The last one lasts until the workers of an earlier release have left the group.
_PASSING = (errors.KafkaTimeoutError, errors.KafkaUnavailableError, errors.InconsistentGroupProtocolError)


@contextmanager
def aiokafka_faults() -> Iterator[None]:
    """Turns aiokafka's errors into `Unavailable` or `Refusal`."""
    try:
        yield
    except errors.KafkaError as error:
        raise broker_fault(error, passing=error.retriable or isinstance(error, _PASSING)) from error


class BatchProducer:
    def __init__(self, settings: KafkaSettings) -> None:
        self._prefix = settings.topic_prefix
        self._producer = AIOKafkaProducer(
            **client_options(settings),
            acks="all",
            max_batch_size=_BATCH_BYTES,
            request_timeout_ms=DELIVERY_SECONDS * 1000,
            metadata_max_age_ms=METADATA_SECONDS * 1000,
        )

    async def start(self) -> None:
        with aiokafka_faults():
            await self._producer.start()

    async def stop(self) -> None:
        await self._producer.stop()

    async def send(self, records: Sequence[Outgoing]) -> None:
        """Returns once the broker has them all. Each partition gets its records in the given order."""
        with aiokafka_faults():
            topics = {record.topic for record in records}
            counts = {
                topic: len(await self._producer.partitions_for(self._prefix + topic)) for topic in topics
            }
            anywhere = random.getrandbits(31)
            places: dict[tuple[str, int], list[Outgoing]] = defaultdict(list)
            for record in records:
                partition = record.partition
                if partition is None:
                    partition = (key_hash(record.key) if record.key else anywhere) % counts[record.topic]
                places[record.topic, partition].append(record)
            sends = (self._send_to(self._prefix + at[0], at[1], each) for at, each in places.items())
            for outcome in await asyncio.gather(*sends, return_exceptions=True):
                if outcome is not None:
                    raise outcome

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
                if (
                    batch.append(timestamp=None, key=key, value=record.value, headers=header_bytes(record))
                    is None
                ):
                    break
                taken += 1
            sent_at = time.time()
            answer = await (await self._producer.send_batch(batch, topic, partition=partition))
            if answer.timestamp_type == _APPEND_TIME:
                stamp = answer.timestamp / 1000
                for finding in clock_findings(
                    f"the leader of {topic}/{partition}", sent_at, stamp, time.time()
                ):
                    log.warning("%s", finding.text)

"""Sends a client's messages to Kafka, and finds their receipts on the `receipts` topic."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime, timedelta
from functools import cached_property
from typing import Any

from kafka import KafkaConsumer, KafkaProducer, TopicPartition
from kafka.errors import KafkaError

from twosettle.client.key import Key
from twosettle.client.receipts import Sent
from twosettle.errors import Refusal
from twosettle.events.receipts import Receipt
from twosettle.events.topics import EventJoiner
from twosettle.runtime.kafka.connection import (
    DELIVERY_SECONDS,
    PRODUCER_OPTIONS,
    connect,
    describe_unavailable,
)
from twosettle.runtime.key_hash import key_hash
from twosettle.settings import KafkaSettings

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_CLOCK_SKEW = timedelta(seconds=5)


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except KafkaError as error:
        if error.retriable:
            raise ConnectionError(describe_unavailable(error)) from error
        raise Refusal("broker_refused", f"Kafka refused: {error}") from error


def _receipts_since(
    consumer: Any, topic: str, holder: str, since: datetime, deadline: float
) -> Iterator[tuple[Receipt, int]]:
    """Yields each of the holder's receipts, with the broker's time for it in milliseconds."""
    key = holder.encode()
    if not (partitions := consumer.partitions_for_topic(topic)):
        raise Refusal("broker_refused", f"the topic {topic} cannot be read: give the client the API's url")
    place = TopicPartition(topic, key_hash(holder) % len(partitions))
    consumer.assign([place])
    end = consumer.end_offsets([place])[place]
    first = consumer.offsets_for_times({place: int(since.timestamp() * 1000)})[place]
    consumer.seek(place, min(first.offset, end) if first else end)
    joiner = EventJoiner("receipts")
    while True:
        records = consumer.poll(timeout_ms=250).get(place, ())
        for record in (each for each in records if each.key == key):
            if isinstance(receipt := joiner.read(record.value), Receipt):
                yield receipt, record.timestamp
        if time.monotonic() >= deadline:
            return


def _find_receipt(consumer: Any, topic: str, holder: str, sent: Sent, deadline: float) -> Receipt | None:
    """Waits for the receipt of this sending of a message.

    A message that is sent twice gets its first receipt twice, and the second copy is the one to take. The
    first could belong to another body under the same id, and then a conflict is still to come.
    """
    since, first_is_past = sent.received_at - _CLOCK_SKEW, False
    for receipt, stamp in _receipts_since(consumer, topic, holder, since, deadline):
        if (receipt.id, receipt.source_topic) != (sent.id, sent.topic):
            continue
        if receipt.received_at == sent.received_at:
            return receipt
        if not any(item.code == "id_conflict" for item in receipt.items):
            is_repeat = first_is_past or receipt.received_at < since
            if is_repeat and stamp >= round(sent.received_at.timestamp() * 1000):
                return receipt
            first_is_past = True
    return None


class Broker:
    """One sender's connections to Kafka, which are made when first used."""

    def __init__(self, key: Key, settings: KafkaSettings, opened: ExitStack) -> None:
        self._key, self._settings, self._opened = key, settings, opened

    def send(self, topic: str, body: bytes) -> datetime:
        """Sends a message, and returns the broker's time for it."""
        headers = [(name, text.encode()) for name, text in self._key.headers(body).items()]
        with _plain_errors():
            # One key, so one partition: a sender's messages are read in the order in which it sent them.
            answer = self._producer.send(
                self._settings.topic_prefix + topic, body, self._key.holder.encode(), headers
            )
            return _EPOCH + timedelta(milliseconds=answer.get(timeout=DELIVERY_SECONDS + 1).timestamp)

    def receipt(self, sent: Sent, deadline: float) -> Receipt | None:
        with _plain_errors():
            topic = f"{self._settings.topic_prefix}receipts"
            return _find_receipt(self._consumer, topic, self._key.holder, sent, deadline)

    @cached_property
    def _producer(self) -> Any:
        producer = connect(KafkaProducer, self._settings, **PRODUCER_OPTIONS)
        self._opened.callback(producer.close, timeout=1)
        return producer

    @cached_property
    def _consumer(self) -> Any:
        options = {"enable_auto_commit": False, "allow_auto_create_topics": False, "fetch_max_wait_ms": 100}
        consumer = connect(KafkaConsumer, self._settings, **options)
        self._opened.callback(consumer.close)
        return consumer

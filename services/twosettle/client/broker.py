"""A client's way to Kafka. It connects when first used."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime, timedelta
from functools import cached_property
from typing import Any

from kafka import KafkaConsumer, KafkaProducer
from kafka.errors import KafkaError

from twosettle.client.key import Key
from twosettle.client.receipts import Sent
from twosettle.client.receipts_topic import from_topic
from twosettle.errors import Refusal
from twosettle.events.receipts import Receipt
from twosettle.runtime.kafka.connection import DELIVERY_SECONDS, PRODUCER_OPTIONS, connect
from twosettle.runtime.kafka.failed_connections import unavailable_text
from twosettle.settings import KafkaSettings

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except KafkaError as error:
        if error.retriable:
            raise ConnectionError(unavailable_text(error)) from error
        raise Refusal("broker_refused", f"Kafka refused: {error}") from error


class Broker:
    def __init__(self, key: Key, settings: KafkaSettings, opened: ExitStack) -> None:
        self._key, self._settings, self._opened = key, settings, opened

    def send(self, topic: str, body: bytes) -> datetime:
        """The broker's time for the record."""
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
            return from_topic(self._consumer, topic, self._key.holder, sent, deadline)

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

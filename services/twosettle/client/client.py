import time
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime, timedelta
from functools import cached_property
from typing import Any, Literal, Self

from kafka import KafkaConsumer, KafkaProducer
from kafka.errors import KafkaError
from pydantic import ValidationError
from pydantic_core import to_json

from twosettle.client import receipts
from twosettle.client.key import Key
from twosettle.client.receipts import Sent
from twosettle.core.limits import MAX_ITEMS_IN_MESSAGE, MAX_MESSAGE_BYTES
from twosettle.core.remote import Remote, over_http
from twosettle.core.signing import signed_headers
from twosettle.errors import Refusal
from twosettle.events.bids import BidMessage, SubmitBid, SubmitForecast
from twosettle.events.readings import SubmitCalls, SubmitPrice, SubmitReading
from twosettle.events.receipts import Receipt
from twosettle.runtime.kafka.connection import DELIVERY_SECONDS, PRODUCER_OPTIONS, connect
from twosettle.runtime.kafka.failed_connections import unavailable_text
from twosettle.settings import KafkaSettings

Fields = Mapping[str, Any]
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except KafkaError as error:
        if error.retriable:
            raise ConnectionError(unavailable_text(error)) from error
        raise Refusal("broker_refused", f"Kafka refused: {error}") from error


class Client:
    """One sender's connection, for one thread. Each `submit_*` sends one message and waits for the broker.

    `kafka` is the bootstrap address, or all the settings; what it leaves out comes from TWOSETTLE_KAFKA_*.
    With the API's `url`, receipts are fetched there, and not from the `receipts` topic.

    After a `ConnectionError` the message may have arrived. Send it again: a repeat changes nothing.
    """

    def __init__(self, key: Key, kafka: KafkaSettings | str | None = None, *, url: str | None = None) -> None:
        if not isinstance(kafka, KafkaSettings):
            try:
                kafka = KafkaSettings(bootstrap=kafka) if kafka else KafkaSettings()
            except ValidationError as error:
                raise Refusal.from_validation(error) from None
        if url and not key.token:
            raise Refusal("bad_key", "receipts by HTTP need the key's token", "token")
        self._key, self._settings = key, kafka
        self._opened = ExitStack()
        self._api: Remote | None = self._opened.enter_context(over_http(url, key.token)) if url else None

    def submit_bids(self, bids: Iterable[SubmitBid | Fields], *, message_id: str | None = None) -> Sent:
        """One for each auction, such as a whole day's: `{"auction": ..., "bid": {...}}`."""
        return self._send("bids", "bids", bids, message_id)

    def amend(self, auction: str, bid: Fields, *, revision: int, message_id: str | None = None) -> Sent:
        """Replaces the standing bid, if `revision` is higher than its own. A first bid has revision 1."""
        item = {"auction": auction, "revision": revision, "bid": dict(bid)}
        return self.submit_bids([item], message_id=message_id)

    def withdraw(self, auction: str, *, revision: int, message_id: str | None = None) -> Sent:
        item = {"auction": auction, "revision": revision, "withdraw": True}
        return self.submit_bids([item], message_id=message_id)

    def submit_forecasts(
        self, forecasts: Iterable[SubmitForecast | Fields], *, message_id: str | None = None
    ) -> Sent:
        return self._send("bids", "forecasts", forecasts, message_id)

    def submit_readings(
        self, readings: Iterable[SubmitReading | Fields], *, message_id: str | None = None
    ) -> Sent:
        return self._send("readings", "readings", readings, message_id)

    def submit_prices(self, prices: Iterable[SubmitPrice | Fields], *, message_id: str | None = None) -> Sent:
        return self._send("readings", "prices", prices, message_id)

    def submit_calls(self, calls: Iterable[SubmitCalls | Fields], *, message_id: str | None = None) -> Sent:
        return self._send("readings", "calls", calls, message_id)

    def receipt(self, sent: Sent, *, timeout_seconds: float = 30) -> Receipt:
        """What became of each item. An id that was used for another body raises `Refusal`."""
        deadline = time.monotonic() + timeout_seconds
        if self._api:
            found = receipts.from_api(self._api, sent, deadline)
        else:
            topic = f"{self._settings.topic_prefix}receipts"
            with _plain_errors():
                found = receipts.from_topic(self._consumer, topic, self._key.holder, sent, deadline)
        if found is None:
            causes = "the market may be behind, or the key wrong or revoked, which gets no receipt"
            raise TimeoutError(f"no receipt for {sent.id} in {timeout_seconds:g} s: {causes}")
        for item in found.items[:1]:
            if item.code == "id_conflict":
                raise Refusal(item.code, item.reason or "", "id")
        return found

    def close(self) -> None:
        self._opened.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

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

    def _send(
        self, topic: Literal["bids", "readings"], field: str, items: Iterable[object], message_id: str | None
    ) -> Sent:
        # The items are the platform's to judge. What is checked here would get no receipt, or a useless one.
        name = BidMessage.parse({"id": uuid.uuid4().hex if message_id is None else message_id}).id
        listed = [dict(item) if isinstance(item, Mapping) else item for item in items]
        body = to_json({"id": name, field: listed}, exclude_none=True)
        if not listed:
            raise Refusal("missing_field", "there is nothing to send", field)
        if len(listed) > MAX_ITEMS_IN_MESSAGE or len(body) > MAX_MESSAGE_BYTES:
            limits = f"a message has at most {MAX_ITEMS_IN_MESSAGE:,} items and {MAX_MESSAGE_BYTES:,} bytes"
            raise Refusal("too_large", f"{limits}; this has {len(listed):,} and {len(body):,}", field)
        holder = self._key.holder
        headers = [(n, text.encode()) for n, text in signed_headers(holder, self._key.secret, body).items()]
        with _plain_errors():
            # One key, so one partition: a sender's messages are read in the order in which it sent them.
            answer = self._producer.send(self._settings.topic_prefix + topic, body, holder.encode(), headers)
            stamp = answer.get(timeout=DELIVERY_SECONDS + 1).timestamp
        return Sent(name, topic, _EPOCH + timedelta(milliseconds=stamp), body)

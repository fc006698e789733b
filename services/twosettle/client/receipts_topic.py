"""Finds the receipt for one message on the `receipts` topic."""

import time
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any

from kafka import TopicPartition

from twosettle.client.receipts import Sent
from twosettle.errors import Refusal
from twosettle.events.event import Part
from twosettle.events.receipts import Receipt
from twosettle.events.topics import event_reader
from twosettle.runtime.key_hash import key_hash

_CLOCK_SKEW = timedelta(seconds=5)


def _receipts_since(
    consumer: Any, topic: str, holder: str, since: datetime, deadline: float
) -> Iterator[tuple[Receipt, int]]:
    """Each of the holder's receipts, with the broker's time for it in milliseconds."""
    key = holder.encode()
    if not (partitions := consumer.partitions_for_topic(topic)):
        raise Refusal("broker_refused", f"the topic {topic} cannot be read: give the client the API's url")
    place = TopicPartition(topic, key_hash(holder) % len(partitions))
    consumer.assign([place])
    end = consumer.end_offsets([place])[place]
    first = consumer.offsets_for_times({place: int(since.timestamp() * 1000)})[place]
    consumer.seek(place, min(first.offset, end) if first else end)
    parts: dict[str, dict[int, str]] = defaultdict(dict)
    while True:
        records = consumer.poll(timeout_ms=250).get(place, ())
        for record in (each for each in records if each.key == key):
            event = event_reader("receipts").validate_json(record.value)
            if isinstance(event, Part):
                (texts := parts[event.digest])[event.index] = event.text
                if len(texts) < event.count:
                    continue
                del parts[event.digest]
                event = Receipt.model_validate_json("".join(texts[index] for index in sorted(texts)))
            assert isinstance(event, Receipt)
            yield event, record.timestamp
        if time.monotonic() >= deadline:
            return


def from_topic(consumer: Any, topic: str, holder: str, sent: Sent, deadline: float) -> Receipt | None:
    """A message sent twice is answered twice with its first receipt, and the second is the one to take.

    The first could belong to another body under the same id, whose conflict is still to come.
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

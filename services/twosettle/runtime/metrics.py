"""Prometheus metrics that every runner keeps."""

from collections.abc import Sequence

from prometheus_client import Counter, Histogram

from twosettle.events.event import DeadLettered, Event
from twosettle.events.receipts import Receipt

RECORDS = Counter("twosettle_records", "Records handled", ["processor"])
REFUSALS = Counter("twosettle_refusals", "Items refused in a receipt", ["processor", "code"])
DEAD_LETTERS = Counter("twosettle_dead_letters", "Records dead-lettered", ["processor", "code"])
STEP_SECONDS = Histogram("twosettle_step_seconds", "Time to handle and commit a batch", ["processor"])
CLEARING_SECONDS = Histogram(
    "twosettle_clearing_seconds",
    "Time to clear one auction",
    ["mechanism"],
    buckets=(0.001, 0.01, 0.1, 1, 10, 60, 600),
)


def count(processor: str, records: int, events: Sequence[Event]) -> None:
    RECORDS.labels(processor).inc(records)
    for event in events:
        if type(event) is DeadLettered:
            DEAD_LETTERS.labels(processor, event.code).inc()
        elif type(event) is Receipt and event.status != "accepted":
            for item in event.items:
                if item.status == "refused":
                    REFUSALS.labels(processor, item.code).inc()

"""Every topic, and what travels on it."""

from collections import defaultdict
from functools import cache, reduce
from importlib import import_module
from operator import or_
from pkgutil import iter_modules
from typing import Annotated, NamedTuple

from pydantic import Field, TypeAdapter

from twosettle import events
from twosettle.core.model import Model
from twosettle.events.bids import BidMessage
from twosettle.events.event import Event, Part
from twosettle.events.readings import ReadingMessage
from twosettle.events.telemetry import TelemetryMessage


class Topic(NamedTuple):
    purpose: str
    events: tuple[type[Event], ...]
    message: type[Model] | None = None
    """What senders outside the platform may write, on the topics where they may."""


def _events_on(topic: str) -> tuple[type[Event], ...]:
    """Finds the events of this package that name a topic, so that a new one needs no list."""
    modules = [import_module(f"{events.__name__}.{each.name}") for each in iter_modules(events.__path__)]
    found = (value for module in modules for value in vars(module).values() if isinstance(value, type))
    return tuple(
        {kind: None for kind in found if issubclass(kind, Event) and vars(kind).get("topic") == topic}
    )


_PURPOSES = {
    "bids": "Bids, forecasts and gate markers",
    "readings": "Meter readings, real-time prices and reserve calls",
    "telemetry": "Samples of meters' live power",
    "instructions": "What each buyer should take while a period runs",
    "receipts": "The answer to each signed message",
    "operations": "Operators' actions, and the readings that settlement doubts",
    "books": "Sealed books",
    "awards": "Awards and day-ahead payments",
    "realisations": "Readings added up to periods",
    "payments": "Real-time payments and cash",
    "postings": "What the ledger posted",
    "changes": "An encrypted trace of each change to the registry",
    "dead-letters": "Records that could not be taken",
}
_MESSAGES: dict[str, type[Model]] = {
    "bids": BidMessage,
    "readings": ReadingMessage,
    "telemetry": TelemetryMessage,
}
TOPICS = {name: Topic(purpose, _events_on(name), _MESSAGES.get(name)) for name, purpose in _PURPOSES.items()}


@cache
def event_reader(topic: str) -> TypeAdapter[Event]:
    kinds = TOPICS[topic].events
    if not kinds:
        return TypeAdapter(Part)
    return TypeAdapter(Annotated[reduce(or_, kinds, Part), Field(discriminator="type")])  # type: ignore[arg-type]


class EventJoiner:
    """Reads one topic's records in memory, and joins the events that come in parts."""

    def __init__(self, topic: str) -> None:
        self._reader = event_reader(topic)
        self._texts: dict[str, dict[int, str]] = defaultdict(dict)

    def read(self, value: bytes) -> Event | None:
        """Returns the event that this record holds or completes, if it does."""
        event = self._reader.validate_json(value)
        if not isinstance(event, Part):
            return event
        texts = self._texts[event.digest]
        texts[event.index] = event.text
        if len(texts) < event.count:
            return None
        del self._texts[event.digest]
        return self._reader.validate_json("".join(texts[index] for index in sorted(texts)))

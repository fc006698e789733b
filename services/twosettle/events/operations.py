"""What operators did, for the processors that must act on it."""

from typing import Literal

from twosettle.events.event import Event, Published
from twosettle.events.fields import Instant


class OpenedPeriod(Published):
    start: Instant
    end: Instant


class AuctionsOpened(Event):
    topic = "operations"
    type: Literal["auctions_opened"] = "auctions_opened"
    periods: list[OpenedPeriod]


class MeterRegistered(Event):
    topic = "operations"
    type: Literal["meter_registered"] = "meter_registered"
    meter: str


class ReadingDecided(Event):
    """An operator accepted or rejected a held reading."""

    topic = "operations"
    type: Literal["reading_decided"] = "reading_decided"
    reading: str
    accept: bool

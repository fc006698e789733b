"""Every topic, and what travels on it."""

from functools import cache, reduce
from operator import or_
from typing import Annotated, NamedTuple

from pydantic import Field, TypeAdapter

from twosettle.events.auctions import AuctionCleared, AuctionSettled, AuctionVoided, BookSealed
from twosettle.events.bids import BidMessage, GateClosed
from twosettle.events.event import DeadLettered, Event, Part
from twosettle.events.ledger import CashRecorded, PaymentsPosted
from twosettle.events.operations import AuctionsOpened, MeterRegistered, ReadingDecided
from twosettle.events.readings import PeriodsRealised, ReadingMessage
from twosettle.events.receipts import Receipt
from twosettle.model import Model


class Topic(NamedTuple):
    purpose: str
    events: tuple[type[Event], ...]
    message: type[Model] | None = None
    """What senders outside the platform may write, on the two topics where they may."""


TOPICS = {
    "bids": Topic("Bids, forecasts and gate markers", (GateClosed,), BidMessage),
    "readings": Topic("Meter readings, real-time prices and reserve calls", (), ReadingMessage),
    "receipts": Topic("The answer to each signed message", (Receipt,)),
    "operations": Topic("Operators' actions", (AuctionsOpened, MeterRegistered, ReadingDecided)),
    "books": Topic("Sealed books", (BookSealed,)),
    "awards": Topic("Awards and day-ahead payments", (AuctionCleared, AuctionVoided)),
    "realisations": Topic("Readings added up to periods", (PeriodsRealised,)),
    "payments": Topic("Real-time payments and cash", (AuctionSettled, CashRecorded)),
    "postings": Topic("What the ledger posted", (PaymentsPosted,)),
    "dead-letters": Topic("Records that could not be taken", (DeadLettered,)),
}


@cache
def event_reader(topic: str) -> TypeAdapter[Event]:
    events = TOPICS[topic].events
    if not events:
        return TypeAdapter(Part)
    return TypeAdapter(Annotated[reduce(or_, events, Part), Field(discriminator="type")])  # type: ignore[arg-type]

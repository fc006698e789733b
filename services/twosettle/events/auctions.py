"""An auction's way from a sealed book to its second settlement."""

from typing import Any, Literal

from pydantic import Field

from twosettle.events.event import Event, Published
from twosettle.events.fields import Instant
from twosettle.events.readings import Realisation


class Heading(Published):
    """What every later stage needs to know of an auction. `auctioneer` is the account on the other side."""

    id: str
    market: str
    mechanism: str
    currency: str
    auctioneer: str
    start: Instant
    end: Instant


class AuctionEvent(Event):
    auction: Heading

    def key(self) -> str:
        return self.auction.id


class BookSealed(AuctionEvent):
    topic = "books"
    type: Literal["book_sealed"] = "book_sealed"
    digest: str
    terms: dict[str, Any]
    bids: list[Any]


class AuctionCleared(AuctionEvent):
    """Leaves out bidders that won nothing and can owe nothing."""

    topic = "awards"
    type: Literal["auction_cleared"] = "auction_cleared"
    mechanism_version: int
    awards: dict[str, str]
    day_ahead: dict[str, str]
    plan: str = Field(description="The mechanism's own notes for the second stage, as JSON text.")


class AuctionVoided(AuctionEvent):
    topic = "awards"
    type: Literal["auction_voided"] = "auction_voided"
    code: str
    reason: str


class AuctionSettled(AuctionEvent):
    """The whole real-time part as now known. The ledger posts its difference from the version before.

    `waiting` means that a realisation once used is now in doubt, and the earlier amounts are taken back.
    """

    topic = "payments"
    type: Literal["auction_settled"] = "auction_settled"
    version: int
    state: Literal["settled", "provisional", "waiting"]
    real_time: dict[str, str]
    delivered_mwh: dict[str, str]
    meters: dict[str, list[str]]
    realisations: list[Realisation]

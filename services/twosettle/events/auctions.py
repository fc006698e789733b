"""An auction's way from a sealed book to its second settlement."""

from typing import Any, Literal, Self

from pydantic import Field

from twosettle.errors import Refusal, printable
from twosettle.events.event import Event, Published
from twosettle.events.fields import Instant
from twosettle.events.readings import Realisation

CANCELLED = "cancelled"
"""The code of an auction that is void because an operator cancelled it."""


class Heading(Published):
    """What every later stage needs to know of an auction. `auctioneer` is the account on the other side."""

    id: str
    market: str
    mechanism: str
    currency: str
    auctioneer: str
    start: Instant
    end: Instant
    fee_per_mwh: str | None = None
    fee_fixed: str | None = None
    fee_per_metered_mwh: str | None = None


class SetAside(Published):
    """Why a bid that was accepted takes no part in its auction."""

    code: str
    field: str = ""
    reason: str

    @classmethod
    def of(cls, refusal: Refusal) -> Self:
        return cls(code=refusal.code, field=printable(refusal.field), reason=printable(refusal.reason))


class AuctionEvent(Event):
    auction: Heading
    run: int = Field(1, description="A rerun or a cancellation is the next run. The highest counts.")

    def key(self) -> str:
        return self.auction.id


class BookSealed(AuctionEvent):
    topic = "books"
    type: Literal["book_sealed"] = "book_sealed"
    digest: str
    terms: dict[str, Any]
    bids: list[Any]


class AuctionCancelled(AuctionEvent):
    """An operator's order. Clearing answers it with an `AuctionVoided`."""

    topic = "books"
    type: Literal["auction_cancelled"] = "auction_cancelled"
    reason: str


class AuctionCleared(AuctionEvent):
    """Leaves out bidders that won nothing and can owe nothing."""

    topic = "awards"
    type: Literal["auction_cleared"] = "auction_cleared"
    mechanism_version: int
    awards: dict[str, str]
    day_ahead: dict[str, str]
    plan: str = Field(description="The mechanism's own notes for the second stage, as JSON text.")
    set_aside: dict[str, SetAside] = Field(default_factory=dict)


class BidsSetAside(AuctionEvent):
    """Clearing's word to intake, which gives each sender a receipt."""

    topic = "bids"
    type: Literal["bids_set_aside"] = "bids_set_aside"
    set_aside: dict[str, SetAside]


class AuctionVoided(AuctionEvent):
    topic = "awards"
    type: Literal["auction_voided"] = "auction_voided"
    code: str
    reason: str


class SettledPeriod(Published):
    """One period of an auction that has several."""

    period: int = Field(description="From 1.")
    state: Literal["settled", "provisional", "waiting"]
    meters: dict[str, list[str]]
    realisations: list[Realisation]


class AuctionSettled(AuctionEvent):
    """The whole real-time part as now known. The ledger posts its difference from the version before.

    `waiting` means that an input is missing or in doubt: `real_time` then has only the payments that do not
    depend on it.
    """

    topic = "payments"
    type: Literal["auction_settled"] = "auction_settled"
    version: int
    state: Literal["settled", "provisional", "waiting"]
    real_time: dict[str, str]
    day_ahead: dict[str, str] | None = Field(
        None, description="In a portfolio, whose trades can change, the whole day-ahead part too."
    )
    delivered_mwh: dict[str, str]
    metered_mwh: dict[str, str] | None = Field(
        None, description="Where there is a fee on metered energy: what each participant is charged on."
    )
    meters: dict[str, list[str]]
    realisations: list[Realisation]
    corrected: list[str] | None = Field(
        None,
        description="Whose earlier amounts this revises; the others are paid for the first time. "
        "Without it, everyone's.",
    )
    periods: list[SettledPeriod] | None = Field(
        None,
        description="In an auction of several periods, those that this version changed. "
        "They hold its meters and realisations.",
    )

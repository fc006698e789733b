"""A portfolio's trades: as they are sent on `readings`, and as metering passes them on."""

from datetime import datetime
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, StrictBool, model_validator

from twosettle.core.limits import MAX_MWH, MAX_PRICE
from twosettle.core.model import Advice, Name, fault
from twosettle.core.money import to_micros
from twosettle.events.event import Event, Published
from twosettle.events.fields import Counter, Id, Instant, Measured, Period

AGREED = "agreed-"
"""The start of the id of a trade that two members agreed on the platform."""

Account = Annotated[
    str,
    Field(pattern=r"^(outside:)?[A-Za-z0-9][A-Za-z0-9._-]{0,63}$"),
    Advice("write a member's id, house, or outside:NAME with no spaces, such as outside:exchange"),
]


class TradeVersion(NamedTuple):
    """One version of a trade as it is stored, in whole Wh and in millionths of a price."""

    market: str
    id: str
    version: int
    cancelled: bool
    start: datetime
    end: datetime
    seller: str
    buyer: str
    wh: int
    price_micros: int

    @property
    def rank(self) -> tuple[int, bool]:
        """The highest counts. A cancellation outranks the trade of the same version."""
        return self.version, self.cancelled


class PricedEnergy(Period):
    mwh: Measured = Field(description="In all. It is spread evenly from start to end.")
    price: Measured = Field(description="Per MWh.")

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        if not 0 <= self.mwh <= MAX_MWH:
            fault(f"a trade is for 0 to {MAX_MWH:,.0f} MWh: to turn it round, swap its sides", "mwh")
        if abs(self.price) > MAX_PRICE:
            fault(f"a price is at most {MAX_PRICE:,.0f} in size", "price")
        return self


class SubmitTrade(PricedEnergy):
    """A trade of a portfolio's member or house, such as an exchange confirms."""

    market: Id
    id: Name = Field(description="The same in each version of the trade.")
    seller: Account
    buyer: Account
    version: Counter = 1
    cancelled: StrictBool = Field(False, description="Outranks the trade of this version and all below.")
    overrule: StrictBool = Field(False, description="For operators: take it although it looks implausible.")

    @model_validator(mode="after")
    def _has_two_sides(self) -> Self:
        if self.seller == self.buyer:
            fault("an account cannot trade with itself", "buyer")
        return self

    def as_stored(self) -> TradeVersion:
        return TradeVersion(
            market=self.market,
            id=self.id,
            version=self.version,
            cancelled=self.cancelled,
            start=self.start,
            end=self.end,
            seller=self.seller,
            buyer=self.buyer,
            wh=to_micros(self.mwh),
            price_micros=to_micros(self.price),
        )


class RecordedTrade(Published):
    market: str
    id: str
    version: int
    cancelled: bool
    start: Instant
    end: Instant
    seller: str
    buyer: str
    wh: int
    price_micros: int


class TradesRecorded(Event):
    """Of each trade, the highest version counts. At one version, a cancellation does."""

    topic = "realisations"
    type: Literal["trades_recorded"] = "trades_recorded"
    trades: list[RecordedTrade]

    def key(self) -> str:
        return self.trades[0].market


class PortfolioChanged(Event):
    """Members, contracts, terms or agreed trades have changed, so the periods in this span settle again."""

    topic = "operations"
    type: Literal["portfolio_changed"] = "portfolio_changed"
    market: str
    start: Instant | None = None
    end: Instant | None = None

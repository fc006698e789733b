"""What participants send on `bids`, and the marker that closes a gate there."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictBool, model_validator

from twosettle.core.model import Model
from twosettle.events.event import Event
from twosettle.events.fields import Counter, Id, Instant, LongId, Zone

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]


class _Order(Model):
    revision: Counter = 1
    bid: dict[str, Any] | None = Field(None, description="In the form that the auction's mechanism takes.")
    withdraw: StrictBool = False


class SubmitBid(_Order):
    """Places, replaces or withdraws the sender's one bid in an auction. The highest revision counts."""

    auction: LongId
    use_standing: StrictBool = Field(
        False, description="Takes the bid or the withdrawal back, so that the gate makes the standing bid."
    )

    @model_validator(mode="after")
    def _check_one_action(self) -> Self:
        if [self.bid is not None, self.withdraw, self.use_standing].count(True) != 1:
            raise ValueError('give either "bid" or "withdraw": true, or else "use_standing": true')
        return self


class Schedule(Model):
    """The periods in which a standing bid is made, by their local start."""

    hours: list[Annotated[int, Field(strict=True, ge=0, le=23)]] | None = Field(
        None, min_length=1, max_length=24, description="8 means 08:00 to 09:00. By default, all."
    )
    weekdays: list[Weekday] | None = Field(None, min_length=1, max_length=7, description="By default, all.")
    timezone: Zone | None = Field(None, description="By default the market calendar's, or else UTC.")
    period_minutes: Annotated[int, Field(strict=True, ge=1, le=1440)] | None = Field(
        None,
        exclude_if=lambda minutes: minutes is None,
        description="In a market of whole days: the length of the periods that the bid numbers, on a day of "
        "24 hours. By default the calendar's.",
    )


class SubmitStandingBid(Schedule, _Order):
    """A bid for each of a market's auctions in which the sender has neither bid nor withdrawn."""

    market: Id
    name: Id = Field("default", description="Tells a sender's standing bids in one market apart.")

    @model_validator(mode="after")
    def _check_one_action(self) -> Self:
        if self.withdraw == (self.bid is not None):
            raise ValueError('give either "bid" or "withdraw": true')
        return self


class SubmitForecast(Model):
    """The forecast for an auction of a generator's output. The highest revision counts."""

    auction: LongId
    revision: Counter = 1
    forecast: dict[str, Any]


class BidMessage(Model):
    """Bids and forecasts from one sender. Each item is accepted or refused on its own."""

    id: LongId = Field(description="Chosen by the sender. The same id and body get the first receipt again.")
    on_behalf_of: Id | None = Field(
        None, description="For an agent: the participant whose items these are. It needs a mandate."
    )
    bids: list[SubmitBid] = Field(default_factory=list)
    forecasts: list[SubmitForecast] = Field(default_factory=list)
    standing_bids: list[SubmitStandingBid] = Field(default_factory=list)


class GateClosed(Event):
    """A gate marker.

    One goes to each partition, and the book is sealed when intake has passed all of them.
    """

    topic = "bids"
    type: Literal["gate_closed"] = "gate_closed"
    auctions: list[str]
    partition: int
    partitions: int
    not_before: Instant | None = Field(None, description="The gate, where the clock closed it.")

    def target_partition(self) -> int:
        return self.partition

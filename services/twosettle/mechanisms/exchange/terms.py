"""The terms of `random-power-exchange`."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, model_validator

from twosettle.core.model import NonNegativePrice, Probability
from twosettle.errors import Refusal
from twosettle.mechanisms.bounds import BoundedTerms
from twosettle.mechanisms.network import NetworkTerms
from twosettle.mechanisms.work import DEFAULT_BID_STEPS, BidSteps, Work

MOST_OUTCOMES_ON_NETWORK = 500
MAX_STEPS = 10**12


def whole_work() -> Work:
    reason = f"the network was not solved within {MAX_STEPS:,} steps: use fewer outcomes, or `marginal`"
    return Work(MAX_STEPS, Refusal("book_too_large", reason, "auction.outcomes"))


class ExchangeTerms(BoundedTerms, NetworkTerms):
    pricing: Literal["vcg", "marginal"] = Field("vcg", description="A running market must state it.")
    correlation: Probability | None = Field(
        None, description="How the plants' outputs move together, from 0 to 1. By default 1."
    )
    ensemble: StrictBool = Field(False, description="Member k of every forecast is the same weather.")
    members: Annotated[int, Field(strict=True, ge=1, le=10_000)] | None = Field(
        None, description="The ensemble's size. Without it, the size that most plants give."
    )
    outcomes: Annotated[int, Field(strict=True, ge=1, le=MOST_OUTCOMES_ON_NETWORK)] = Field(
        50, description="On a network with no ensemble: how many outcomes may stand for the forecasts."
    )
    price_cap: NonNegativePrice | None = Field(
        None, description="On every value, loss and price. A running market must state it."
    )
    max_bid_steps: BidSteps = DEFAULT_BID_STEPS
    supply_meters: Literal["available", "delivered"] = Field(
        "available",
        description="What the meter of firm supply or backup shows: all that it could make, or what it "
        "made when asked. A running market sets `delivered`.",
    )

    @model_validator(mode="after")
    def _check_joint_distribution(self) -> Self:
        if self.ensemble and self.correlation is not None:
            raise Refusal("invalid_field", "give an ensemble or a correlation, not both", "correlation")
        if self.members and not self.ensemble:
            raise Refusal("invalid_field", 'it needs "ensemble": true', "members")
        if self.network and self.correlation not in (None, 1):
            raise Refusal("invalid_field", "a network needs an ensemble or a correlation of 1", "correlation")
        if self.network and (self.members or 0) > MOST_OUTCOMES_ON_NETWORK:
            raise Refusal("invalid_field", f"a network takes at most {MOST_OUTCOMES_ON_NETWORK}", "members")
        return self

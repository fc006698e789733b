"""The terms of `uniform-price-day`."""

from typing import Annotated

from pydantic import Field

from twosettle.core.limits import MAX_BLOCKS_IN_BID
from twosettle.core.model import Price
from twosettle.errors import Refusal
from twosettle.mechanisms.uniform_price.terms import UniformTerms
from twosettle.mechanisms.work import DEFAULT_BID_STEPS, BidSteps

MAX_PERIODS = 1_500
"""A day of 25 hours, minute by minute."""


class DayTerms(UniformTerms):
    periods: Annotated[int, Field(strict=True, ge=1, le=MAX_PERIODS)]
    price_floor: Price
    price_cap: Price
    max_block_orders: Annotated[int, Field(strict=True, ge=0, le=MAX_BLOCKS_IN_BID)] = Field(
        MAX_BLOCKS_IN_BID, description="The most block orders in one bid."
    )
    max_work: Annotated[int, Field(strict=True, ge=0, le=100_000)] = Field(
        1_000, description="When the search for better blocks stops. 1,000 takes about half a minute."
    )
    max_bid_steps: BidSteps = DEFAULT_BID_STEPS

    @property
    def period_count(self) -> int:
        return self.periods

    def check_period(self, period: int, field: str) -> None:
        if not 1 <= period <= self.periods:
            reason = f"period {period} is outside the day, which has periods 1 to {self.periods}"
            raise Refusal("period_outside_day", reason, field)

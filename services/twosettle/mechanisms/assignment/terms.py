"""The terms of both assignments, and the bid of `assignment-ask`. `assignment-vcg` takes a `GeneratorBid`."""

from typing import Self

from pydantic import Field, model_validator

from twosettle.core.model import NonNegativePrice, PositiveQuantity, fault
from twosettle.errors import Refusal
from twosettle.mechanisms.bounds import BoundedTerms
from twosettle.mechanisms.forecast import Forecast
from twosettle.mechanisms.forecast.kinds import notes_on
from twosettle.mechanisms.interface import (
    Bid,
    Size,
)


class AssignmentTerms(BoundedTerms):
    spot_price: NonNegativePrice
    demand: Forecast

    @model_validator(mode="after")
    def _check_demand(self) -> Self:
        try:
            self.demand.distribution()
        except Refusal as refusal:
            fault(refusal.reason, "demand", refusal.field)
        return self

    def mended(self) -> list[str]:
        return notes_on(self.demand, None, "demand")

    def size_of(self, mwh: float, parts: int) -> Size:
        """Measure a bid at the spot price. Nobody is assigned more than the greatest demand."""
        is_vast = self.spot_price * mwh >= self.max_bid_amount
        return Size(
            mwh, self.spot_price * (min(mwh, self.demand.distribution().top) if is_vast else mwh), parts
        )


class AskBid(Bid):
    ask: NonNegativePrice = Field(description="The least that you take for each MWh assigned.")
    max_mwh: PositiveQuantity = Field(description="The most that you would be assigned.")
    capacity_mwh: PositiveQuantity | None = None

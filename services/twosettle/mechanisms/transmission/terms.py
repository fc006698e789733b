"""The terms of `transmission-vcg`, and one model for the bids of both generators and carriers."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from twosettle.core.limits import MAX_AMOUNT, MAX_ITEMS_IN_MESSAGE
from twosettle.core.model import Name, NonNegativePrice, PositiveQuantity, Price, fault, number
from twosettle.mechanisms.bounds import BoundedTerms
from twosettle.mechanisms.buying.bids import bounded_output
from twosettle.mechanisms.forecast import Distribution, Forecast
from twosettle.mechanisms.forecast.kinds import notes_on
from twosettle.mechanisms.interface import Bid


class TransmissionTerms(BoundedTerms):
    price: NonNegativePrice
    cost_cap: Annotated[float, *number(ge=0, lt=MAX_AMOUNT)] | None = None
    """The most that carrying may cost a generator, at any output up to its capacity."""
    cost_cap_ratio: Annotated[float, *number(ge=1, le=1e6)] | None = None
    """With no `cost_cap`, the cap is this many times the worth of the generator's capacity."""


MAX_COEFFICIENTS = 9


class TransmissionBid(Bid):
    """A generator gives `forecast` and `capacity_mwh`. A carrier gives `cost`, and may give `serves`."""

    capacity_mwh: PositiveQuantity | None = None
    forecast: Forecast | None = None
    cost: Annotated[list[Price], Field(min_length=1, max_length=MAX_COEFFICIENTS)] | None = None
    serves: Annotated[list[Name], Field(max_length=MAX_ITEMS_IN_MESSAGE)] | None = None

    @model_validator(mode="after")
    def _check_role(self) -> Self:
        for name in ("forecast", "capacity_mwh"):
            if self.cost is None and getattr(self, name) is None:
                fault("a generator gives forecast and capacity_mwh, and a carrier gives cost", name)
            if self.cost is not None and getattr(self, name) is not None:
                fault("a carrier, which gives cost, has no forecast or capacity", name)
        if self.cost is None and self.serves is not None:
            fault("only a carrier, which gives cost, serves generators", "serves")
        if next((coefficient for coefficient in self.cost or () if coefficient), 0) < 0:
            fault("the cost must not be negative at the smallest outputs", "cost")
        return self

    def output(self) -> Distribution:
        assert self.forecast is not None and self.capacity_mwh is not None
        return bounded_output(self.forecast, self.capacity_mwh)

    def mended(self) -> list[str]:
        return notes_on(self.forecast, self.capacity_mwh)

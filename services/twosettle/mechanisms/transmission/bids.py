"""The terms of `transmission-vcg`, and its one bid model for two roles: generator and carrier."""

import math
from itertools import pairwise
from typing import Annotated, Self

from numpy.polynomial import polynomial
from pydantic import Field, model_validator

from twosettle.core.limits import MAX_AMOUNT, MAX_ITEMS_IN_MESSAGE, MAX_MWH
from twosettle.core.model import Name, NonNegativePrice, PositiveQuantity, Price, number
from twosettle.mechanisms.buying.generator import bounded_output
from twosettle.mechanisms.forecast import Distribution, Forecast
from twosettle.mechanisms.forecast.kinds import fault
from twosettle.mechanisms.interface import Bid, Terms

MAX_COEFFICIENTS = 9


class TransmissionTerms(Terms):
    price: NonNegativePrice
    cost_cap: Annotated[float, *number(ge=0, lt=MAX_AMOUNT)] | None = None
    """The most that carrying may cost a generator, at any output up to its capacity."""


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


def reach_mwh(cost: list[float], cap: float | None) -> float:
    """The greatest capacity over which a cost stays between 0 and the cap.

    >>> reach_mwh([0, 5, -0.125], None), reach_mwh([10, 2], 50)
    (40.0, 20.0)
    """
    headroom = [] if cap is None else [cap - cost[0], *(-coefficient for coefficient in cost[1:])]
    return min(_turns_negative(cost), _turns_negative(headroom))


def _turns_negative(coefficients: list[float]) -> float:
    if min(coefficients, default=0) >= 0:
        return math.inf
    # Terms too small to matter at any output would overflow the search for roots.
    roots = polynomial.polyroots(polynomial.polytrim(coefficients, 1e-100))
    edges = [0.0, *sorted(float(root.real) for root in roots if 0 < root.real < MAX_MWH), MAX_MWH]
    negative = (
        low for low, high in pairwise(edges) if polynomial.polyval((low + high) / 2, coefficients) < 0
    )
    return next(negative, math.inf)

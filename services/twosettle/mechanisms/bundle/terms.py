"""A bundle's terms and bid, and what a set of outputs is worth under them."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from twosettle.core.model import Name, NonNegativePrice, PositiveQuantity
from twosettle.mechanisms.bundle.expectation import CappedSum, expected_least
from twosettle.mechanisms.buying.forms import PenaltyCap
from twosettle.mechanisms.buying.generator import GeneratorBid
from twosettle.mechanisms.forecast import Distribution
from twosettle.mechanisms.forecast.kinds import fault
from twosettle.mechanisms.interface import Terms

MAX_LINKS = 12
MAX_BIDS = 2_000
MAX_FORECAST_POINTS = 1_000


class BundleTerms(Terms):
    price: NonNegativePrice
    links: Annotated[list[Name], Field(min_length=1, max_length=MAX_LINKS)]
    combine: Literal["min", "sum"]
    demand_mwh: PositiveQuantity | None = None

    @model_validator(mode="after")
    def _check_links(self) -> Self:
        for index, link in enumerate(self.links):
            if link in self.links[:index]:
                fault(f"{link!r} is listed twice", "links", index)
        return self


class PenaltyBundleTerms(BundleTerms):
    penalty_cap: PenaltyCap | None = None


class BundleBid(GeneratorBid):
    link: Name


def expected_energy(combine: str, demand_mwh: float | None) -> Callable[[Sequence[Distribution]], float]:
    """The MWh that one output from each link is expected to give the buyer."""
    demand = demand_mwh or math.inf
    return CappedSum(demand) if combine == "sum" else partial(expected_least, demand_mwh=demand)

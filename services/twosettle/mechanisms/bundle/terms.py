"""A bundle's links and how their outputs combine, and a generator's bid for one link."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from twosettle.core.model import Name, NonNegativePrice, PositiveQuantity, fault
from twosettle.mechanisms.bounds import BoundedTerms
from twosettle.mechanisms.buying.bids import GeneratorBid
from twosettle.mechanisms.buying.payments import PenaltyCap

MAX_LINKS = 12
MAX_BIDS = 2_000


class BundleTerms(BoundedTerms):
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


MAX_FORECAST_POINTS = 1_000


class BundleBid(GeneratorBid):
    link: Name

"""The terms of `reserve`: what is needed, what else could supply it, and how it is priced."""

import math
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from twosettle.core.limits import MAX_MWH, MAX_PERIOD_DAYS, MAX_PRICE
from twosettle.core.model import Model, Name, NonNegativePrice, Price, Probability, Quantity, fault, number
from twosettle.errors import Refusal
from twosettle.mechanisms.bounds import BoundedTerms
from twosettle.mechanisms.forecast.kinds import notes_on
from twosettle.mechanisms.forecast.mending import check_total, scaling_notes
from twosettle.mechanisms.reserve.imbalance import Imbalance, covering_mw
from twosettle.mechanisms.work import DEFAULT_BID_STEPS, BidSteps

MAX_REQUIREMENTS = 20
MAX_PRODUCTS_IN_REQUIREMENT = 20
MAX_SCENARIOS = 100
MAX_SUPPLY_IN_SCENARIO = 200

Pricing = Literal["pay-as-bid", "vcg", "core"]
# Sizes are whole watts, so that float noise neither misses a requirement nor makes a table finer.
_TO_WATTS = AfterValidator(lambda mw: round(mw, 6))
OfferedMw = Annotated[float, *number(ge=1e-6, le=MAX_MWH), _TO_WATTS]
Mw = Annotated[Quantity, _TO_WATTS]
_Hours = Annotated[float, *number(gt=0, le=24 * MAX_PERIOD_DAYS)]


class Requirement(Model):
    """MW of any of `products`: a fixed `mw`, or enough that the imbalance seldom exceeds it."""

    products: Annotated[list[Name], Field(min_length=1, max_length=MAX_PRODUCTS_IN_REQUIREMENT)]
    mw: Mw | None = None
    imbalance: Imbalance | None = None
    deficit_probability: Annotated[float, *number(ge=1e-9, lt=1)] | None = None

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        if len(set(self.products)) < len(self.products):
            fault("a product is listed twice", "products")
        if (self.mw is None) == (self.imbalance is None):
            fault("give either mw, or imbalance and deficit_probability", "mw")
        if (self.imbalance is None) != (self.deficit_probability is None):
            fault("imbalance and deficit_probability go together", "deficit_probability")
        try:
            if not self.needed_mw() <= MAX_MWH:
                fault(f"it asks for more than {MAX_MWH:,.0f} MW", "imbalance")
        except Refusal as refusal:
            fault(refusal.reason, "imbalance", refusal.field)
        return self

    def needed_mw(self) -> float:
        if self.imbalance is None or self.deficit_probability is None:
            return self.mw or 0.0
        return covering_mw(self.imbalance, self.deficit_probability)


class Supply(Model):
    """Reserve that can be bought later, in any part, at `price` for each MW."""

    product: Name
    mw: Mw
    price: NonNegativePrice


class Scenario(Model):
    probability: Probability
    supply: Annotated[list[Supply], Field(max_length=MAX_SUPPLY_IN_SCENARIO)]


class ReserveTerms(BoundedTerms):
    pricing: Pricing
    requirements: Annotated[list[Requirement], Field(min_length=1, max_length=MAX_REQUIREMENTS)]
    shortage_price: Annotated[float, *number(gt=0, le=MAX_PRICE)]
    scenarios: list[Scenario] = Field(default_factory=list, max_length=MAX_SCENARIOS)
    step_mw: OfferedMw | None = None
    lot_mw: OfferedMw | None = None
    energy_price: Price = 0.0
    penalty_price: NonNegativePrice = 0.0
    hours: _Hours | None = Field(None, description="The auction's length. A running market fills it in.")
    max_call_hours: _Hours | None = None
    time_limit_seconds: Annotated[float, *number(gt=0, le=3600)] | None = None
    max_bid_steps: BidSteps = DEFAULT_BID_STEPS

    @model_validator(mode="after")
    def _check_scenarios(self) -> Self:
        if self.scenarios:
            check_total([scenario.probability for scenario in self.scenarios], "scenarios")
        products = self.products()
        for at, scenario in enumerate(self.scenarios):
            for index, supply in enumerate(scenario.supply):
                if supply.product not in products:
                    fault(unwanted(supply.product), "scenarios", at, "supply", index, "product")
        return self

    @property
    def call_hours(self) -> float | None:
        """A call may ask for the award's MW for this long."""
        return self.max_call_hours or self.hours

    def mended(self) -> list[str]:
        notes = [
            note
            for index, requirement in enumerate(self.requirements)
            for note in notes_on(requirement.imbalance, None, f"requirements[{index}].imbalance")
        ]
        if self.scenarios:
            notes += scaling_notes([each.probability for each in self.scenarios], "scenarios[].probability")
        return notes

    def likely_scenarios(self) -> list[Scenario]:
        """Return the scenarios that can happen, scaled to add up to 1. With none, nothing is bought later."""
        total = math.fsum(scenario.probability for scenario in self.scenarios)
        likely = [
            scenario.model_copy(update={"probability": scenario.probability / total})
            for scenario in self.scenarios
            if scenario.probability
        ]
        return likely or [Scenario(probability=1, supply=[])]

    def products(self) -> list[str]:
        return sorted({product for requirement in self.requirements for product in requirement.products})


def unwanted(product: str) -> str:
    return f"no requirement counts the product {product!r}"

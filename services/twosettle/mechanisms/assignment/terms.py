"""What the buyer of firm quantities needs, and what it would pay at spot."""

from typing import Self

from pydantic import model_validator

from twosettle.core.model import NonNegativePrice, fault
from twosettle.errors import Refusal
from twosettle.mechanisms.forecast import Forecast
from twosettle.mechanisms.interface import (
    Terms,
)


class AssignmentTerms(Terms):
    spot_price: NonNegativePrice
    demand: Forecast

    @model_validator(mode="after")
    def _check_demand(self) -> Self:
        try:
            self.demand.distribution()
        except Refusal as refusal:
            fault(refusal.reason, "demand", refusal.field)
        return self

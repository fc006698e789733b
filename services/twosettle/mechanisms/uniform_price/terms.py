"""The terms of `uniform-price`."""

from typing import Self

from pydantic import model_validator

from twosettle.core.limits import MAX_PRICE
from twosettle.core.model import Price
from twosettle.errors import Refusal
from twosettle.mechanisms.interface import Terms


class UniformTerms(Terms):
    price_floor: Price | None = None
    price_cap: Price | None = None

    @model_validator(mode="after")
    def _floor_is_under_cap(self) -> Self:
        lowest, highest = self.price_range
        if lowest > highest:
            raise Refusal("invalid_field", "the cap is below price_floor", "price_cap")
        return self

    @property
    def price_range(self) -> tuple[float, float]:
        return (
            -MAX_PRICE if self.price_floor is None else self.price_floor,
            MAX_PRICE if self.price_cap is None else self.price_cap,
        )

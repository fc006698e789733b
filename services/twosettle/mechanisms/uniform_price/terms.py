"""The terms of `uniform-price`."""

from typing import Self

from pydantic import model_validator

from twosettle.core.limits import MAX_PRICE
from twosettle.core.model import Price
from twosettle.errors import Refusal
from twosettle.mechanisms.bounds import BoundedTerms
from twosettle.mechanisms.network import NetworkTerms


class UniformTerms(BoundedTerms, NetworkTerms):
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

    def check_price(self, price: float, field: str) -> None:
        lowest, highest = self.price_range
        if not lowest <= price <= highest:
            reason = f"this market takes prices from {lowest:.15g} to {highest:.15g}"
            raise Refusal("price_out_of_range", reason, field)

"""The terms of `random-power-vcg`."""

from typing import Self

from pydantic import model_validator

from twosettle.core.model import NonNegativePrice, PositiveQuantity
from twosettle.mechanisms.selling.terms import SellingTerms


class RandomPowerTerms(SellingTerms):
    """One generator's output, sold in lots. Below `reserve_price` it would rather keep the energy."""

    lot_mwh: PositiveQuantity
    reserve_price: NonNegativePrice | None = None

    @model_validator(mode="after")
    def _check_reserve_price(self) -> Self:
        if fault := self.cap_fault("a reserve price", self.reserve_price or 0.0):
            raise fault.under("reserve_price")
        return self

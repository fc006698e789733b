"""The terms of `random-power-vcg`."""

from typing import Self

from pydantic import model_validator

from twosettle.core.model import NonNegativePrice
from twosettle.mechanisms.random_power.queue import Supply
from twosettle.mechanisms.selling.terms import Lot, SellingTerms, check_lot_count


class RandomPowerTerms(SellingTerms):
    """One generator's output, sold in lots. Below `reserve_price` it would rather keep the energy."""

    lot_mwh: Lot
    reserve_price: NonNegativePrice | None = None

    @model_validator(mode="after")
    def _check_reserve_price(self) -> Self:
        if fault := self.cap_fault("a reserve price", self.reserve_price or 0.0):
            raise fault.under("reserve_price")
        if self.reserve_price and self.forecast:
            check_lot_count(Supply(self.distribution(), self.lot_wh).span_lots())
        return self

"""The generator, its forecast and its lot."""

import math
from typing import Self, TypeVar

from pydantic import model_validator

from twosettle.core.model import Name, NonNegativePrice, PositiveQuantity
from twosettle.core.money import MICRO
from twosettle.errors import Refusal
from twosettle.mechanisms.forecast import Distribution, Forecast
from twosettle.mechanisms.interface import BidT, Book, Terms

MAX_LOTS_IN_FORECAST = 5_000_000
MAX_LOTS_IN_BLOCK = 10**9


class SellingTerms(Terms):
    """In a running market the generator submits `forecast` after the auction opens."""

    generator: Name
    forecast: Forecast | None = None
    capacity_mwh: PositiveQuantity | None = None
    lot_mwh: PositiveQuantity | None = None
    price_cap: NonNegativePrice | None = None

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        if self.lot_mwh is not None and self.lot_wh / MICRO != self.lot_mwh:
            raise Refusal("invalid_field", "a lot is a whole number of watt-hours, 0.000001 MWh", "lot_mwh")
        top = self.capacity_mwh if self.forecast is None else self.distribution().top
        if top is not None and self.capacity_mwh is not None and top > self.capacity_mwh:
            reason = f"it reaches {top:.12g} MWh, above the capacity of {self.capacity_mwh:.12g} MWh"
            raise Refusal("above_capacity", reason, "forecast")
        if self.lot_mwh is not None and top is not None and top < math.inf:
            check_lot_count(top / self.lot_mwh)
        return self

    @property
    def lot_wh(self) -> int:
        return round((self.lot_mwh or 0) * MICRO)

    def distribution(self) -> Distribution:
        if self.forecast is None:
            raise Refusal("missing_field", "the generator has given no forecast", "forecast")
        try:
            return self.forecast.distribution(self.capacity_mwh)
        except Refusal as refusal:
            raise refusal.under("forecast") from None

    def lot_fault(self, mwh: float) -> Refusal | None:
        """Why `mwh` cannot be bid, if it cannot. In watt-hours, so that 0.3 is three lots of 0.1."""
        wh = round(mwh * MICRO)
        lots, rest = divmod(wh, self.lot_wh)
        if rest or wh / MICRO != mwh:
            return Refusal("off_lot", f"{mwh!r} is not a whole number of lots of {self.lot_mwh!r} MWh")
        if lots > MAX_LOTS_IN_BLOCK:
            return Refusal("too_many_lots", f"this is more than {MAX_LOTS_IN_BLOCK:,} lots")
        return None

    def cap_fault(self, what: str, price: float) -> Refusal | None:
        if self.price_cap is None or price <= self.price_cap:
            return None
        reason = f"{what} of {price:.12g} is above the price cap of {self.price_cap:.12g}"
        return Refusal("above_price_cap", reason)


def check_lot_count(lots: float) -> None:
    if lots > MAX_LOTS_IN_FORECAST:
        reason = f"the output spans more than {MAX_LOTS_IN_FORECAST:,} lots: use a larger lot"
        raise Refusal("too_many_lots", reason, "lot_mwh")


SellingTermsT = TypeVar("SellingTermsT", bound=SellingTerms)


def output_of(book: Book[SellingTermsT, BidT]) -> Distribution:
    try:
        return book.terms.distribution()
    except Refusal as refusal:
        raise refusal.under("auction") from None

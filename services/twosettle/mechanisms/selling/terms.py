"""The terms that both selling auctions share: the generator, its forecast and its lot."""

import math
from typing import Annotated, Self, TypeVar

from pydantic import AfterValidator, model_validator

from twosettle.core.model import Name, NonNegativePrice, PositiveQuantity
from twosettle.core.money import MICRO
from twosettle.errors import Refusal
from twosettle.mechanisms.bounds import BoundedTerms
from twosettle.mechanisms.forecast import Distribution, Forecast
from twosettle.mechanisms.forecast.kinds import notes_on
from twosettle.mechanisms.interface import BidT, Book
from twosettle.mechanisms.work import DEFAULT_BID_STEPS, BidSteps

MAX_LOTS_IN_FORECAST = 5_000_000
MAX_LOTS_IN_BLOCK = 10**9


def _whole_lot(mwh: float) -> float:
    """Round float noise off a lot, and refuse part of a watt-hour, which would grow with every lot."""
    if not math.isclose(mwh, round(mwh, 6), rel_tol=1e-9):
        raise ValueError("a lot is a whole number of watt-hours, 0.000001 MWh")
    return round(mwh, 6)


Lot = Annotated[PositiveQuantity, AfterValidator(_whole_lot)]


class SellingTerms(BoundedTerms):
    """In a running market the generator submits `forecast` after the auction opens."""

    generator: Name
    forecast: Forecast | None = None
    capacity_mwh: PositiveQuantity | None = None
    lot_mwh: Lot | None = None
    price_cap: NonNegativePrice | None = None
    max_bid_steps: BidSteps = DEFAULT_BID_STEPS

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        top = self.capacity_mwh if self.forecast is None else self.distribution().top
        if top is not None and self.capacity_mwh is not None and top > self.capacity_mwh:
            reason = f"it reaches {top:.12g} MWh, above the capacity of {self.capacity_mwh:.12g} MWh"
            raise Refusal("above_capacity", reason, "forecast")
        if self.lot_mwh is not None and top is not None and top < math.inf:
            check_lot_count(top / self.lot_mwh)
        return self

    def mended(self) -> list[str]:
        return notes_on(self.forecast, self.capacity_mwh)

    def most_mwh(self) -> float:
        """Return the most uncertain output that could be sold under these terms."""
        most = MAX_LOTS_IN_FORECAST * (self.lot_mwh or math.inf)
        return min(
            most, self.capacity_mwh or math.inf, self.distribution().top if self.forecast else math.inf
        )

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
        """Say why `mwh` cannot be bid, if it cannot. It counts in Wh, so 0.3 is three lots of 0.1."""
        lots, rest = divmod(round(mwh * MICRO), self.lot_wh)
        if rest:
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
    """Return the distribution of the generator's output. A missing forecast voids the auction."""
    try:
        return book.terms.distribution()
    except Refusal as refusal:
        raise refusal.under("auction") from None

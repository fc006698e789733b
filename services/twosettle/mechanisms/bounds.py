"""Bounds on one bid that the terms state, so that intake can refuse a bid without seeing the rest."""

from typing import Annotated

from pydantic import Field

from twosettle.core.limits import MAX_AMOUNT, MAX_MWH
from twosettle.core.model import number
from twosettle.errors import Refusal
from twosettle.mechanisms.interface import Size, Terms


class BoundedTerms(Terms):
    max_bid_mwh: Annotated[float, *number(gt=0, le=MAX_AMOUNT)] = 10 * MAX_MWH
    """The most that one bid may ask for or offer in all."""
    max_bid_amount: Annotated[float, *number(gt=0, le=MAX_AMOUNT)] = float(MAX_AMOUNT)
    """The money that one bid could move must be less than this."""
    max_bid_parts: Annotated[int, Field(strict=True, ge=1, le=1_000_000)] = 100_000
    """The most blocks, offers or forecast points in one bid."""

    def check_size(self, size: Size) -> None:
        if size.mwh > self.max_bid_mwh:
            reason = f"the bid is for {size.mwh:,.15g} in all, and max_bid_mwh is {self.max_bid_mwh:,.15g}"
        elif not size.amount < self.max_bid_amount:
            reason = (
                f"the bid could move {size.amount:,.0f}, and max_bid_amount is {self.max_bid_amount:,.0f}"
            )
        elif size.parts > self.max_bid_parts:
            reason = f"the bid has {size.parts:,} parts, and max_bid_parts is {self.max_bid_parts:,}"
        else:
            return
        raise Refusal("bid_too_large", reason)

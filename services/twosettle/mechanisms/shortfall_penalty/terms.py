"""The terms of `shortfall-penalty`, a buyer's bid, and the checks of one against the other."""

from pydantic import Field

from twosettle.core.model import NonNegativePrice, PositiveQuantity, Price
from twosettle.errors import Refusal
from twosettle.mechanisms.interface import Bid
from twosettle.mechanisms.selling.terms import SellingTerms


class ShortfallPenaltyTerms(SellingTerms):
    """One generator's output. It is divisible, unless `lot_mwh` is given."""


class ShortfallPenaltyBid(Bid):
    """What a MWh is worth to the buyer, and what the seller owes it for each that is not delivered."""

    value: Price = Field(description="What a MWh is worth to you.")
    penalty: NonNegativePrice = Field(description="What you are owed for each MWh that does not come.")
    max_mwh: PositiveQuantity | None = Field(None, description="The most that you would take.")


def check_prices_and_limit(terms: ShortfallPenaltyTerms, bid: ShortfallPenaltyBid) -> None:
    if bid.value >= bid.penalty:
        reason = f"the value must be below the penalty of {bid.penalty:.12g}, or the award has no bound"
        raise Refusal("value_not_below_penalty", reason, "value")
    if fault := terms.cap_fault("a penalty", bid.penalty):
        raise fault.under("penalty")
    if bid.max_mwh is not None:
        if terms.lot_mwh is None:
            raise Refusal("invalid_field", "a limit needs an auction that gives lot_mwh", "max_mwh")
        if fault := terms.lot_fault(bid.max_mwh):
            raise fault.under("max_mwh")

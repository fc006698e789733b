"""A supplier's offers, and what a market asks of them."""

import math
from fractions import Fraction
from typing import Annotated, Self

from pydantic import Field, model_validator

from twosettle.core.limits import MAX_AMOUNT, MAX_BLOCKS_IN_BID
from twosettle.core.model import Model, Name, fault, number
from twosettle.core.money import MICRO, exact
from twosettle.errors import Refusal
from twosettle.mechanisms.interface import Bid, Size
from twosettle.mechanisms.reserve.terms import Mw, OfferedMw, ReserveTerms, unwanted

MIN_COST = -1e9
"""Of a bid's negative offers together. A lower one would drown the others' costs in float error."""
# A bidder's program may work its costs out in floats, which leaves a straight line a little bent.
_ROUNDING = Fraction(1, 10**14)


class Offer(Model):
    """`cost` is for all of `mw`. With `min_mw`, any part from there up may be taken, at its share of it."""

    product: Name
    mw: OfferedMw
    cost: Annotated[float, *number(gt=-MAX_AMOUNT, lt=MAX_AMOUNT)] = Field(description="For all of the MW.")
    min_mw: Mw | None = Field(
        None, description="The least part that may be taken. Without it, all or nothing."
    )
    group: Name | None = Field(None, description="At most one offer of a group is taken.")

    @model_validator(mode="after")
    def _check_minimum(self) -> Self:
        if self.min_mw is not None and self.min_mw > self.mw:
            fault(f"it is above the {self.mw:.12g} MW on offer", "min_mw")
        return self

    @property
    def divisible(self) -> bool:
        """An offer that pays to be taken is never worth taking in part."""
        return self.min_mw is not None and self.min_mw < self.mw and self.cost >= 0


class ReserveBid(Bid):
    offers: Annotated[list[Offer], Field(min_length=1, max_length=MAX_BLOCKS_IN_BID)]

    def groups(self) -> list[list[Offer]]:
        """Return the sets of offers of which at most one is taken, each sorted from small to large."""
        groups: dict[str, list[Offer]] = {}
        for offer in sorted(self.offers, key=_size_first):
            groups.setdefault(offer.group or offer.product, []).append(offer)
        return [groups[name] for name in sorted(groups)]


def _size_first(offer: Offer) -> tuple[float, float, str, float]:
    return offer.mw, offer.cost, offer.product, offer.mw if offer.min_mw is None else offer.min_mw


def check_offers(terms: ReserveTerms, bid: ReserveBid) -> None:
    products = terms.products()
    for index, offer in enumerate(bid.offers):
        if offer.product not in products:
            raise Refusal("unknown_product", unwanted(offer.product), f"offers[{index}].product")
        for field, mw in (("mw", offer.mw), ("min_mw", offer.min_mw)):
            if terms.lot_mw and mw and round(mw * MICRO) % round(terms.lot_mw * MICRO):
                reason = f"{mw:.15g} is not a whole number of lots of {terms.lot_mw:.15g} MW"
                raise Refusal("off_lot", reason, f"offers[{index}].{field}")
    if sum(offer.cost for offer in bid.offers if offer.cost < 0) < MIN_COST:
        raise Refusal("bid_too_large", f"a bid's negative costs may add up to {MIN_COST:,.0f}", "offers")
    if terms.step_mw is not None:
        places = {id(offer): f"offers[{index}]" for index, offer in enumerate(bid.offers)}
        for group in bid.groups():
            _check_steps(group, exact(terms.step_mw), places)


def _check_steps(group: list[Offer], step_mw: Fraction, places: dict[int, str]) -> None:
    """Check the condition of Theorem 3: an offer at every step, and no step cheaper than the last."""
    last_cost = last_step = Fraction(0)
    for count, offer in enumerate(group, 1):
        place = places[id(offer)]
        if offer.divisible:
            raise Refusal("uneven_steps", "a market with step_mw takes only whole offers", f"{place}.min_mw")
        if offer.product != group[0].product:
            raise Refusal(
                "uneven_steps", "in a market with step_mw a group has one product", f"{place}.group"
            )
        if exact(offer.mw) != count * step_mw:
            reason = (
                f"offers rise in steps of {float(step_mw):.12g} MW, so {float(count * step_mw):.12g} is next"
            )
            raise Refusal("uneven_steps", reason, f"{place}.mw")
        cost = exact(offer.cost)
        step = cost - last_cost
        if count > 1 and step < last_step - _ROUNDING * abs(cost):
            reason = f"this step costs {float(step):.12g}, less than the {float(last_step):.12g} before it"
            raise Refusal("falling_marginal_cost", reason, f"{place}.cost")
        last_cost, last_step = cost, step


def size_of(terms: ReserveTerms, bid: ReserveBid) -> Size:
    """Measure a bid. Its work grows as its sizes get finer, and far more if it rules the tables out."""
    groups = bid.groups()
    watts = [round(mw * MICRO) for offer in bid.offers for mw in (offer.mw, offer.min_mw or 0)]
    work = len(bid.offers) * MICRO / math.gcd(MICRO, *watts)
    if any(offer.divisible for offer in bid.offers):
        work *= 10 if len(terms.products()) == 1 else MICRO
    if any(offer.product != group[0].product for group in groups for offer in group):
        work *= MICRO
    # No offer is taken for more than it saves.
    useful = terms.shortage_price * len(terms.requirements)
    amount = max(abs(min(offer.cost, useful * offer.mw)) for offer in bid.offers)
    return Size(sum(group[-1].mw for group in groups), amount, len(bid.offers), work)

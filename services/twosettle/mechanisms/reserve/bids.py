"""What a market asks of each reserve bid."""

from fractions import Fraction

from twosettle.core.money import exact
from twosettle.errors import Refusal
from twosettle.mechanisms.reserve.models import Offer, ReserveBid, ReserveTerms, unwanted

# A bidder's program may work its costs out in floats, which leaves a straight line a little bent.
_ROUNDING = Fraction(1, 10**14)


def check_offers(terms: ReserveTerms, bid: ReserveBid) -> None:
    products = terms.products()
    for index, offer in enumerate(bid.offers):
        if offer.product not in products:
            raise Refusal("unknown_product", unwanted(offer.product), f"offers[{index}].product")
    if terms.step_mw is not None:
        places = {id(offer): f"offers[{index}]" for index, offer in enumerate(bid.offers)}
        for group in bid.groups():
            _check_steps(group, exact(terms.step_mw), places)


def _check_steps(group: list[Offer], step_mw: Fraction, places: dict[int, str]) -> None:
    """Theorem 3's condition: offers at every step, and no step cheaper than the one before."""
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
        if step < last_step - _ROUNDING * cost:
            reason = f"this step costs {float(step):.12g}, less than the {float(last_step):.12g} before it"
            raise Refusal("falling_marginal_cost", reason, f"{place}.cost")
        last_cost, last_step = cost, step

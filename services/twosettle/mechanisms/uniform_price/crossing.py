"""Finds where the two curves cross, and what each bid gets there, with no rounding.

Prices are only compared, which floats do exactly. Quantities are whole Wh, and only a pro-rata share
needs a division.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from decimal import MAX_PREC, Context, Decimal, localcontext
from fractions import Fraction
from typing import NamedTuple

from twosettle.core.money import MICRO
from twosettle.mechanisms.interface import Amount, Json
from twosettle.mechanisms.uniform_price.bids import UniformBid

_UNROUNDED = Context(prec=MAX_PREC)
_NOTHING = Fraction(0)


class Crossing(NamedTuple):
    price: float | None
    volume_mwh: Fraction
    welfare: Fraction
    awards_mwh: list[Fraction]
    """One for each bid, in their order."""


def cross(bids: Sequence[UniformBid]) -> Crossing:
    """Trade the greatest volume, at the lowest price at which supply covers all the demand above it."""
    supply: dict[float, int] = defaultdict(int)
    demand: dict[float, int] = defaultdict(int)
    for bid in bids:
        curve = supply if bid.side == "sell" else demand
        for block in bid.blocks:
            curve[block.price] += round(block.mwh * MICRO)

    price, supply_below, demand_above = 0.0, 0, sum(demand.values())
    for price in sorted(supply.keys() | demand.keys()):
        demand_above -= demand.get(price, 0)
        if supply_below + supply.get(price, 0) >= demand_above:
            break
        supply_below += supply.get(price, 0)
    volume = min(supply_below + supply[price], demand_above + demand[price])
    if not volume:
        return Crossing(None, _NOTHING, _NOTHING, [_NOTHING] * len(bids))

    # Blocks at the price itself gain nothing, so welfare does not depend on the shares.
    with localcontext(_UNROUNDED):
        level = Decimal(repr(price))
        gains = [(Decimal(repr(each)) - level) * wh for each, wh in demand.items() if each > price]
        gains += [(level - Decimal(repr(each))) * wh for each, wh in supply.items() if each < price]
        welfare = Fraction(sum(gains)) / MICRO
    shares = {
        "sell": Fraction(volume - supply_below, supply[price] or 1),
        "buy": Fraction(volume - demand_above, demand[price] or 1),
    }
    awards = [_award(bid, price, shares[bid.side]) for bid in bids]
    # Adding zero turns -0.0 into 0.0, which would otherwise depend on who bid first.
    return Crossing(price + 0.0, Fraction(volume, MICRO), welfare, awards)


def _award(bid: UniformBid, price: float, share: Fraction) -> Fraction:
    selling = bid.side == "sell"
    whole = marginal = 0
    for block in bid.blocks:
        if block.price == price:
            marginal += round(block.mwh * MICRO)
        elif (block.price < price) == selling:
            whole += round(block.mwh * MICRO)
    if marginal:
        return (whole + share * marginal) / MICRO
    return Fraction(whole, MICRO) if whole else _NOTHING


class Trades(NamedTuple):
    """Holds the day-ahead result. Its lists have one item for each bid, in their order."""

    welfare: Amount
    awards_mwh: Sequence[Amount]
    prices: Sequence[float | None]
    report: Json
    price_parts: Callable[[int], Sequence[tuple[str, float]]] | None = None
    """For a node's number, the causes of its price and how much each adds. None where no line binds."""


def at_one_price(bids: Sequence[UniformBid]) -> Trades:
    crossing = cross(bids)
    report = {"price": crossing.price, "volume_mwh": float(crossing.volume_mwh)}
    return Trades(crossing.welfare, crossing.awards_mwh, [crossing.price] * len(bids), report)

"""Where the two curves cross, and what each bid gets there, with no rounding.

Prices are only compared, which floats do exactly. Quantities are added, so they become decimals:
those add and multiply many times faster than fractions, and only a pro-rata share needs a division.
"""

from collections import defaultdict
from collections.abc import Sequence
from decimal import MAX_PREC, Context, Decimal, localcontext
from fractions import Fraction
from typing import NamedTuple

from twosettle.mechanisms.uniform_price.bids import UniformBid

_UNROUNDED = Context(prec=MAX_PREC)
_ZERO = Decimal(0)
_NOTHING = Fraction(0)


class Crossing(NamedTuple):
    price: float | None
    volume_mwh: Fraction
    welfare: Fraction
    awards_mwh: list[Fraction]
    """One for each bid, in their order."""


class _AsWritten(dict[float, Decimal]):
    def __missing__(self, number: float) -> Decimal:
        self[number] = written = Decimal(repr(number))
        return written


def cross(bids: Sequence[UniformBid]) -> Crossing:
    """The greatest volume, at the lowest price at which supply covers all the demand above that price."""
    with localcontext(_UNROUNDED):
        written = _AsWritten()
        supply: dict[float, Decimal] = defaultdict(Decimal)
        demand: dict[float, Decimal] = defaultdict(Decimal)
        for bid in bids:
            curve = supply if bid.side == "sell" else demand
            for block in bid.blocks:
                curve[block.price] += written[block.mwh]

        price, supply_below, demand_above = 0.0, _ZERO, sum(demand.values(), _ZERO)
        for price in sorted(supply.keys() | demand.keys()):
            demand_above -= demand.get(price, _ZERO)
            if supply_below + supply.get(price, _ZERO) >= demand_above:
                break
            supply_below += supply.get(price, _ZERO)
        volume = min(supply_below + supply[price], demand_above + demand[price])
        if not volume:
            return Crossing(None, _NOTHING, _NOTHING, [_NOTHING] * len(bids))

        # Blocks at the price itself gain nothing, so welfare does not depend on the shares.
        level = written[price]
        gains = [(written[each] - level) * mwh for each, mwh in demand.items() if each > price]
        gains += [(level - written[each]) * mwh for each, mwh in supply.items() if each < price]
        shares = {
            "sell": Fraction(volume - supply_below) / Fraction(supply[price] or 1),
            "buy": Fraction(volume - demand_above) / Fraction(demand[price] or 1),
        }
        awards = [_award(bid, price, shares[bid.side], written) for bid in bids]
        # Adding zero turns -0.0 into 0.0, which would otherwise depend on who bid first.
        return Crossing(price + 0.0, Fraction(volume), Fraction(sum(gains)), awards)


def _award(bid: UniformBid, price: float, share: Fraction, written: _AsWritten) -> Fraction:
    selling = bid.side == "sell"
    whole = marginal = _ZERO
    for block in bid.blocks:
        if block.price == price:
            marginal += written[block.mwh]
        elif (block.price < price) == selling:
            whole += written[block.mwh]
    award = Fraction(*whole.as_integer_ratio()) if whole else _NOTHING
    return award + share * Fraction(marginal) if marginal else award

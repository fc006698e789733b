"""Works out a portfolio's period: its trades and contracts, each party's imbalance, and that one's price.

imbalance = metered − sold + bought. The net is the sum over the members and the house, in whole Wh.

>>> sale = Trade("coast", "outside:exchange", Decimal(10), Decimal(80))
>>> prices = Prices(spot=Decimal(80), short=Decimal(200), long=Decimal(20))
>>> found = account(PortfolioTerms(), PeriodInputs({"coast": Decimal(6), "hill": Decimal(1)}, [sale], prices))
>>> {name: int(amount) for name, amount in found.payments("real_time").items()}
{'coast': -800, 'house': 0, 'hill': 200, 'outside:grid': 600}
"""

from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal, localcontext

from twosettle.mechanisms.balance_group import (
    EXACT,
    GRID,
    HOUSE,
    ZERO,
    Accounts,
    Deal,
    Part,
    PeriodInputs,
    Prices,
    Trade,
)
from twosettle.mechanisms.portfolio.terms import PortfolioTerms

_WH = Decimal("0.000001")


def _amount(mwh: Decimal | None, price: Decimal | None) -> Decimal | None:
    """Multiplies two figures that may be unknown. No energy costs nothing, whatever the price will be."""
    if not mwh:
        return mwh
    return None if price is None else mwh * price


def _trade_deals(trades: Sequence[Trade]) -> Iterator[Deal]:
    for seller, buyer, mwh, price, name in trades:
        yield Deal("day_ahead", "trade", name, seller, buyer, mwh, price, mwh * price)


def _contract_deals(terms: PortfolioTerms, inputs: PeriodInputs) -> Iterator[Deal]:
    """Turns each contract into a deal. A share counts only the flow in the contract's own direction."""
    spot, metered = inputs.prices.spot, inputs.metered_mwh
    for name, member, seller, buyer, mwh, share, price_rule in terms.exact_contracts:
        part: Part = "day_ahead"
        if share is not None:
            part = "real_time"
            if (fed_in := metered[member]) is not None:
                flow = fed_in if member == seller else -fed_in
                mwh = share * flow if flow > 0 else ZERO
        price = price_rule.at(spot)
        yield Deal(part, "contract", name, seller, buyer, mwh, price, _amount(mwh, price))


def _imbalances(inputs: PeriodInputs, deals: Sequence[Deal]) -> dict[str, Decimal | None]:
    """Gives the imbalance of each member and the house, or None where it rests on an unknown figure."""
    imbalances: dict[str, Decimal | None] = {**inputs.metered_mwh, HOUSE: ZERO}
    for member, delivered in inputs.auctioned_mwh.items():
        if (before := imbalances[member]) is not None:
            imbalances[member] = None if delivered is None else before - delivered
    for _, _, _, seller, buyer, mwh, _, _ in deals:
        if (before := imbalances.get(seller)) is not None:
            imbalances[seller] = None if mwh is None else before - mwh
        if (before := imbalances.get(buyer)) is not None:
            imbalances[buyer] = None if mwh is None else before + mwh
    return imbalances


def _net(imbalances: Mapping[str, Decimal | None]) -> Decimal | None:
    known = [mwh for mwh in imbalances.values() if mwh is not None]
    return sum(known, ZERO).quantize(_WH) if len(known) == len(imbalances) else None


def price_of(direction_mwh: Decimal | None, prices: Prices) -> tuple[str, Decimal | None]:
    """Gives the name and the value of the price for an imbalance of this sign."""
    if direction_mwh is None:
        return "", None
    if direction_mwh > 0:
        return "long", prices.long
    return ("short", prices.short) if direction_mwh < 0 else ("spot", prices.spot)


def _imbalance_deals(
    terms: PortfolioTerms, prices: Prices, imbalances: Mapping[str, Decimal | None], net: Decimal | None
) -> Iterator[Deal]:
    """Has each member settle its imbalance with the house, and the house the net with the grid."""
    net_price = price_of(net, prices)
    is_shared = terms.imbalance == "shared"
    for member, mwh in imbalances.items():
        if member != HOUSE:
            name, price = net_price if is_shared else price_of(mwh, prices)
            yield Deal("real_time", "imbalance", name, member, HOUSE, mwh, price, _amount(mwh, price))
    name, price = net_price
    yield Deal("real_time", "imbalance", name, HOUSE, GRID, net, price, _amount(net, price))


def _missing_prices(deals: Sequence[Deal]) -> list[str]:
    unpriced = (deal for deal in deals if deal.amount is None and deal.price is None)
    return sorted({"spot" if deal.kind == "contract" else deal.reference for deal in unpriced} - {""})


def account(terms: PortfolioTerms, inputs: PeriodInputs) -> Accounts:
    with localcontext(EXACT):
        deals = [*_trade_deals(inputs.trades), *_contract_deals(terms, inputs)]
        imbalances = _imbalances(inputs, deals)
        net = _net(imbalances)
        deals += _imbalance_deals(terms, inputs.prices, imbalances, net)
    return Accounts(inputs, deals, imbalances, net, _missing_prices(deals))

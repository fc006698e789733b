"""Each way of selling one period's output, valued by one rule.

Welfare is the value of what was sold, less the loss on what the plant did not deliver of it, plus what the
unsold energy fetches. Payments between the buyers and the seller cancel out of it.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from twosettle.mechanisms.arrays import Floats, floats
from twosettle.mechanisms.forecast import Distribution, Forecast, read_forecast
from twosettle.mechanisms.interface import Actuals, Book
from twosettle.mechanisms.random_power import payments
from twosettle.mechanisms.random_power.bids import RandomPowerTerms
from twosettle.mechanisms.random_power.mechanism import clear_book
from twosettle.mechanisms.shortfall_penalty import SHORTFALL_PENALTY
from twosettle.studies.backtest.buyers import SELLER, Demand


class Rules(NamedTuple):
    """Holds the study's lot and prices. Prices are per MWh."""

    lot_mwh: float
    buyback_price: float
    reserve_price: float
    surplus_price: float = 0.0
    inflate: float | None = None


class Auction(NamedTuple):
    id: str
    forecast: Forecast
    distribution: Distribution
    demand: Demand
    output_mwh: float


class PeriodValue(NamedTuple):
    """Values one period. sold = delivered + bought back + unserved, and output = delivered + unsold."""

    welfare: float
    revenue: float
    sold_mwh: float
    delivered_mwh: float
    bought_back_mwh: float
    unserved_mwh: float
    unsold_mwh: float


class _Sale(NamedTuple):
    """Describes what was sold: its whole `value`, the seller's takings, and arrays by block."""

    value: float
    takings: float
    mwh: Floats
    short_mwh: Floats
    loss: Floats


def _valued(sale: _Sale, output_mwh: float, rules: Rules) -> PeriodValue:
    sold_mwh, short_mwh = float(sale.mwh.sum()), float(sale.short_mwh.sum())
    unsold_mwh = max(0.0, output_mwh - (sold_mwh - short_mwh))
    is_replaced = sale.loss >= rules.buyback_price - 1e-7
    surplus = rules.surplus_price * unsold_mwh
    return PeriodValue(
        welfare=sale.value - float(sale.loss @ sale.short_mwh) + surplus,
        revenue=sale.takings + surplus,
        sold_mwh=sold_mwh,
        delivered_mwh=sold_mwh - short_mwh,
        bought_back_mwh=float(sale.short_mwh[is_replaced].sum()),
        unserved_mwh=float(sale.short_mwh[~is_replaced].sum()),
        unsold_mwh=unsold_mwh,
    )


def _terms(auction: Auction, rules: Rules) -> dict[str, Any]:
    return {"generator": SELLER, "forecast": auction.forecast, "lot_mwh": rules.lot_mwh}


def sell_by_vcg(auction: Auction, rules: Rules, reserve_price: float = 0.0) -> PeriodValue:
    terms = RandomPowerTerms.parse(_terms(auction, rules) | {"reserve_price": reserve_price})
    clearing = clear_book(Book(auction.id, terms, auction.demand.bids))
    real_time = payments.real_time(payments.plan_of(clearing), auction.output_mwh).real_time
    takings = -math.fsum([*payments.day_ahead(clearing), *real_time])
    queue, mwh = clearing.queue, clearing.supply.mwh(clearing.award)
    short_mwh = (mwh.cumsum() - auction.output_mwh).clip(0.0, mwh)
    # What the seller keeps at its reserve price is in the queue too, and is not sold.
    sold = queue.owner < len(auction.demand.bids)
    sale = _Sale(float(queue.value[sold] @ mwh[sold]), takings, mwh[sold], short_mwh[sold], queue.loss[sold])
    return _valued(sale, auction.output_mwh, rules)


def sell_with_penalties(auction: Auction, rules: Rules) -> PeriodValue:
    demand, terms = auction.demand, SHORTFALL_PENALTY.terms_model.parse(_terms(auction, rules))
    outcome = SHORTFALL_PENALTY.clear(Book(auction.id, terms, demand.penalty_bids))
    deliveries = SHORTFALL_PENALTY.settle(outcome.plan, Actuals({SELLER: auction.output_mwh}))
    paid = [award.day_ahead for award in outcome.awards.values()]
    takings = -math.fsum(paid + [each.real_time for each in deliveries.values()])
    won = np.array([int(name) for name in deliveries], np.intp)
    mwh = floats([float(outcome.awards[name].quantity) for name in deliveries])
    short_mwh = mwh - floats([float(each.delivered or 0) for each in deliveries.values()])
    sale = _Sale(float(demand.value[won] @ mwh), takings, mwh, short_mwh, demand.loss[won])
    return _valued(sale, auction.output_mwh, rules)


def offer_prices(output: Distribution, rules: Rules, reserve_price: float) -> Floats:
    """Return what each further firm lot is expected to cost: a buyback if it fails, else the reserve."""
    until_mwh = np.arange(math.ceil(round(output.top / rules.lot_mwh, 9)) + 1) * rules.lot_mwh
    failure = (np.diff(output.shortfall(until_mwh)) / rules.lot_mwh).clip(0.0, 1.0)
    return np.maximum.accumulate((reserve_price + (rules.buyback_price - reserve_price) * failure).round(9))


def sell_firm(auction: Auction, rules: Rules, reserve_price: float = 0.0) -> PeriodValue:
    """Sell the greatest volume at the lowest price that clears, as `uniform-price` would."""
    offers, demand = offer_prices(auction.distribution, rules, reserve_price), auction.demand
    order = np.argsort(-demand.value, kind="stable")
    until_lots = (demand.mwh[order] / rules.lot_mwh).round().cumsum()
    # The value of each lot in turn, to one past the last that is offered. Beyond the bids there is none.
    values = np.append(demand.value[order], -math.inf)[
        until_lots.searchsorted(np.arange(len(offers) + 1) + 1)
    ]
    lots = int((values[:-1] >= offers).sum())
    price = float(max(offers[lots - 1], values[lots])) if lots else 0.0
    sold_mwh = lots * rules.lot_mwh
    short_mwh = max(0.0, sold_mwh - auction.output_mwh)
    value, takings = (
        float(values[:lots].sum()) * rules.lot_mwh,
        price * sold_mwh - rules.buyback_price * short_mwh,
    )
    sale = _Sale(value, takings, floats([sold_mwh]), floats([short_mwh]), floats([rules.buyback_price]))
    return _valued(sale, auction.output_mwh, rules)


BASELINE = "firm"


def _with_false_forecast(auction: Auction, rules: Rules, factor: float) -> dict[str, PeriodValue]:
    """Sell on a forecast whose quantiles are all `factor` times as high, up to the capacity."""
    levels = np.linspace(0, 1, 101)
    most_mwh = auction.forecast.capacity_mwh or auction.distribution.top
    mwh = np.minimum(factor * auction.distribution.quantile(levels), most_mwh)
    forecast = read_forecast({"kind": "quantiles", "probability": levels.tolist(), "mwh": mwh.tolist()})
    claimed = auction._replace(forecast=forecast, distribution=forecast.distribution())
    return {
        "random-power-vcg+inflated": sell_by_vcg(claimed, rules),
        "shortfall-penalty+inflated": sell_with_penalties(claimed, rules),
    }


def sell_every_way(auction: Auction, rules: Rules) -> dict[str, PeriodValue]:
    false = _with_false_forecast(auction, rules, rules.inflate) if rules.inflate else {}
    return {
        BASELINE: sell_firm(auction, rules),
        "random-power-vcg": sell_by_vcg(auction, rules),
        "shortfall-penalty": sell_with_penalties(auction, rules),
        f"{BASELINE}+reserve": sell_firm(auction, rules, rules.reserve_price),
        "random-power-vcg+reserve": sell_by_vcg(auction, rules, rules.reserve_price),
        **false,
    }

"""Each way of selling one period's output, valued by one rule.

Welfare is the value of what was sold, less the loss on what the plant did not deliver of it, plus what the
unsold energy fetches. Payments between the buyers and the seller cancel out of it.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from twosettle.mechanisms import find
from twosettle.mechanisms.forecast import Distribution, Forecast, read_forecast
from twosettle.mechanisms.forecast.distribution import Floats, floats
from twosettle.mechanisms.interface import Actuals, Book, Delivery, Outcome
from twosettle.studies.backtest.buyers import SELLER, Demand


class Rules(NamedTuple):
    """Prices are per MWh."""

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


class Result(NamedTuple):
    """sold = delivered + bought back + unserved, and output = delivered + unsold."""

    welfare: float
    revenue: float
    sold_mwh: float
    delivered_mwh: float
    bought_back_mwh: float
    unserved_mwh: float
    unsold_mwh: float


class _Sale(NamedTuple):
    """`value` is that of all that was sold. The arrays go by block sold."""

    value: float
    takings: float
    mwh: Floats
    short_mwh: Floats
    loss: Floats


def _valued(sale: _Sale, output_mwh: float, rules: Rules) -> Result:
    sold_mwh, short_mwh = float(sale.mwh.sum()), float(sale.short_mwh.sum())
    unsold_mwh = max(0.0, output_mwh - (sold_mwh - short_mwh))
    is_replaced = sale.loss >= rules.buyback_price - 1e-7
    surplus = rules.surplus_price * unsold_mwh
    return Result(
        welfare=sale.value - float(sale.loss @ sale.short_mwh) + surplus,
        revenue=sale.takings + surplus,
        sold_mwh=sold_mwh,
        delivered_mwh=sold_mwh - short_mwh,
        bought_back_mwh=float(sale.short_mwh[is_replaced].sum()),
        unserved_mwh=float(sale.short_mwh[~is_replaced].sum()),
        unsold_mwh=unsold_mwh,
    )


def _cleared(
    name: str, auction: Auction, bids: list[Any], terms: Mapping[str, float]
) -> tuple[Outcome, dict[str, Delivery], float]:
    """Both stages, by the code that a running market uses, and what the seller takes in all."""
    mechanism = find(name)
    checked = mechanism.terms_model.parse({"generator": SELLER, "forecast": auction.forecast, **terms})
    outcome = mechanism.clear(Book(auction.id, checked, bids))
    deliveries = mechanism.settle(outcome.plan, Actuals({SELLER: auction.output_mwh}))
    paid = [award.day_ahead for award in outcome.awards.values()]
    return outcome, deliveries, -math.fsum(paid + [each.real_time for each in deliveries.values()])


def sell_by_vcg(auction: Auction, rules: Rules, reserve_price: float = 0.0) -> Result:
    terms = {"lot_mwh": rules.lot_mwh} | ({"reserve_price": reserve_price} if reserve_price else {})
    outcome, _, takings = _cleared("random-power-vcg", auction, auction.demand.bids, terms)
    queue = outcome.plan["queue"]
    mwh, loss = floats(queue["lots"]) * rules.lot_mwh, floats(queue["loss"])
    until_mwh = mwh.cumsum()
    short_mwh = (until_mwh - auction.output_mwh).clip(0.0, mwh)
    # The objective is the value less the expected loss. It counts what the seller kept, which is not sold.
    expected_loss = float(loss @ np.diff(auction.distribution.shortfall(until_mwh), prepend=0.0))
    sold = floats(queue["owner"]) < len(outcome.plan["winners"])
    value = float(outcome.objective) + expected_loss - reserve_price * float(mwh[~sold].sum())
    return _valued(_Sale(value, takings, mwh[sold], short_mwh[sold], loss[sold]), auction.output_mwh, rules)


def sell_with_penalties(auction: Auction, rules: Rules) -> Result:
    demand = auction.demand
    terms = {"lot_mwh": rules.lot_mwh}
    outcome, deliveries, takings = _cleared("shortfall-penalty", auction, demand.penalty_bids, terms)
    won = np.array([int(name) for name in deliveries], np.intp)
    mwh = floats([float(outcome.awards[name].quantity) for name in deliveries])
    short_mwh = mwh - floats([float(each.delivered or 0) for each in deliveries.values()])
    sale = _Sale(float(demand.value[won] @ mwh), takings, mwh, short_mwh, demand.loss[won])
    return _valued(sale, auction.output_mwh, rules)


def offer_prices(output: Distribution, rules: Rules, reserve_price: float) -> Floats:
    """What each further firm lot is expected to cost the seller: a buyback if it fails, else the reserve."""
    until_mwh = np.arange(math.ceil(round(output.top / rules.lot_mwh, 9)) + 1) * rules.lot_mwh
    failure = (np.diff(output.shortfall(until_mwh)) / rules.lot_mwh).clip(0.0, 1.0)
    return np.maximum.accumulate((reserve_price + (rules.buyback_price - reserve_price) * failure).round(9))


def sell_firm(auction: Auction, rules: Rules, reserve_price: float = 0.0) -> Result:
    """The greatest volume at the lowest price that clears, as `uniform-price` would find it."""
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


def _with_false_forecast(auction: Auction, rules: Rules, factor: float) -> dict[str, Result]:
    """Every quantile is claimed `factor` times as high, up to the greatest output."""
    levels = np.linspace(0, 1, 101)
    mwh = np.minimum(factor * auction.distribution.quantile(levels), auction.distribution.top)
    forecast = read_forecast({"kind": "quantiles", "probability": levels.tolist(), "mwh": mwh.tolist()})
    claimed = auction._replace(forecast=forecast, distribution=forecast.distribution())
    return {
        "random-power-vcg+inflated": sell_by_vcg(claimed, rules),
        "shortfall-penalty+inflated": sell_with_penalties(claimed, rules),
    }


def sell_every_way(auction: Auction, rules: Rules) -> dict[str, Result]:
    false = _with_false_forecast(auction, rules, rules.inflate) if rules.inflate else {}
    return {
        BASELINE: sell_firm(auction, rules),
        "random-power-vcg": sell_by_vcg(auction, rules),
        "shortfall-penalty": sell_with_penalties(auction, rules),
        f"{BASELINE}+reserve": sell_firm(auction, rules, rules.reserve_price),
        "random-power-vcg+reserve": sell_by_vcg(auction, rules, rules.reserve_price),
        **false,
    }

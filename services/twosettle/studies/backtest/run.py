"""Runs a backtest, period by period."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from twosettle.core.limits import MAX_PRICE
from twosettle.errors import Refusal
from twosettle.events.fields import instant_text
from twosettle.mechanisms.arrays import Floats
from twosettle.mechanisms.forecast import read_forecast
from twosettle.mechanisms.selling.terms import check_lot_count
from twosettle.registry.auctions import auction_id
from twosettle.studies.backtest.buyers import Books, Demand, blocks_in
from twosettle.studies.backtest.history import PlantPeriod
from twosettle.studies.backtest.selling import Auction, PeriodValue, Rules, sell_every_way
from twosettle.views.calibration import LEVELS, share_below

BUYBACK_OVER_HIGHEST_VALUE = 1.25


class Backtest(NamedTuple):
    rules: Rules
    periods: list[PlantPeriod]
    """Those that were run: each has a forecast and an output."""
    without_forecast: int
    without_output: int
    results: dict[str, list[PeriodValue]]
    """By way of selling, one for each period."""
    share_below: Floats
    """For each of the calibration's levels."""

    def series(self, way: str, field: str) -> Floats:
        return np.array([getattr(result, field) for result in self.results[way]])


def default_lot_mwh(capacity_mwh: float) -> float:
    """Return 1 MWh, or a smaller power of ten that cuts the capacity into at least a hundred lots.

    >>> default_lot_mwh(850), default_lot_mwh(13.5)
    (1.0, 0.1)
    """
    return float(f"1e{min(0, max(-6, math.floor(math.log10(capacity_mwh / 100))))}")


def rules_for(
    books: Books,
    lot_mwh: float,
    buyback_price: float | None,
    reserve_price: float | None,
    surplus_price: float,
) -> Rules:
    """Check the prices. One that is not given is scaled to the bids, so that it suits any currency."""
    blocks = blocks_in(books)
    if buyback_price is None:
        highest = max(0.0, *(block.value for block in blocks))
        buyback_price = min(float(f"{BUYBACK_OVER_HIGHEST_VALUE * highest:.2g}"), MAX_PRICE)
    if reserve_price is None:
        mean = np.average([block.value for block in blocks], weights=[block.mwh for block in blocks])
        reserve_price = float(f"{max(0.0, min(float(mean), buyback_price)) / 2:.2g}")
    if not 0 < buyback_price <= MAX_PRICE:
        raise Refusal("invalid_field", f"it must be above 0, and at most {MAX_PRICE:,.0f}", "--buyback-price")
    for flag, price in (("--reserve-price", reserve_price), ("--surplus-price", surplus_price)):
        if not 0 <= price <= buyback_price:
            raise Refusal(
                "invalid_field", f"it must be from 0 to the buyback price of {buyback_price:g}", flag
            )
    return Rules(lot_mwh, buyback_price, reserve_price, surplus_price)


def complete(periods: Sequence[PlantPeriod]) -> list[PlantPeriod]:
    found = [period for period in periods if period.forecast and period.output_mwh is not None]
    if not found:
        forecasts = sum(period.forecast is not None for period in periods)
        outputs = sum(period.output_mwh is not None for period in periods)
        counts = f"of {len(periods):,}, {forecasts:,} have a forecast and {outputs:,} an output"
        raise Refusal("no_rows", f"no period has both a forecast and an output: {counts}")
    return found


def run_backtest(
    periods: Sequence[PlantPeriod], books: Books, rules: Rules, advance: Callable[[], None] = lambda: None
) -> Backtest:
    """Sell each period in every way. One that lacks its forecast or its output is left out."""
    usable, standing = complete(periods), books.get(None, {})
    usual = Demand(standing, rules.buyback_price)
    results: dict[str, list[PeriodValue]] = defaultdict(list)
    below = np.zeros(len(LEVELS))
    for period in usable:
        own = books.get(period.start)
        demand = Demand(standing | own, rules.buyback_price) if own else usual
        try:
            forecast = read_forecast(period.forecast)
            distribution, output_mwh = forecast.distribution(), period.output_mwh or 0.0
            check_lot_count(distribution.top / rules.lot_mwh)
            auction = Auction(
                auction_id("backtest", period.start), forecast, distribution, demand, output_mwh
            )
            for way, result in sell_every_way(auction, rules).items():
                results[way].append(result)
        except Refusal as refusal:
            raise Refusal(refusal.code, str(refusal), f"the period at {instant_text(period.start)}") from None
        below += share_below(distribution, output_mwh)
        advance()
    unforecast = sum(period.forecast is None for period in periods)
    unmeasured = len(periods) - len(usable) - unforecast
    return Backtest(rules, usable, unforecast, unmeasured, dict(results), below / len(usable))

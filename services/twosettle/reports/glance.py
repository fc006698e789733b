"""One auction in a few figures: totals for staff and for the auctioneer, and for a bidder its own."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from sqlalchemy import select

from twosettle.core.money import text_micros, to_micros
from twosettle.errors import Refusal
from twosettle.events.auctions import AuctionSettled
from twosettle.mechanisms.interface import Json
from twosettle.processors.clearing.result import ZERO
from twosettle.processors.intake.books import open_terms
from twosettle.processors.intake.tables import bids
from twosettle.registry.auctions import require_auction
from twosettle.reports.auction import find_settlement
from twosettle.reports.auctions import AuctionSummary
from twosettle.reports.solving import actuals_of, find_plan, find_result
from twosettle.reports.volume import traded_micros
from twosettle.runtime.transaction import Transaction

BAND_LEVELS = (0.1, 0.5, 0.9)


@dataclass
class Glance:
    """Whole numbers are millionths. Staff see payments from the bidders' side, and others from their own."""

    band_of: str = "Forecast"
    band_mwh: list[float] | None = None
    award: int | None = None
    called: int | None = None
    metered: int | None = None
    day_ahead: int | None = None
    real_time: int | None = None
    price: float | None = None
    real_time_price: float | None = None


def _band_mwh(forecasts: Iterable[tuple[Any, float | None]]) -> list[float] | None:
    """Each comes with a capacity. The quantiles of several are added, as for plants that move together."""
    from twosettle.mechanisms.forecast import read_forecast

    try:
        bands = [read_forecast(each).distribution(most).quantile(BAND_LEVELS) for each, most in forecasts]
    except Refusal:
        return None
    return [float(sum(level)) for level in zip(*bands, strict=True)] or None


def _standing_bids(tx: Transaction, auction: str, names: Iterable[str]) -> dict[str, Json]:
    query = select(bids.c.participant, bids.c.body).where(bids.c.auction == auction).order_by(bids.c.revision)
    last = {row.participant: row.body for row in tx.rows_in(query, bids.c.participant, names)}
    return {name: json.loads(body) for name, body in last.items() if body}


def _add_band(glance: Glance, terms: Json, seen_bids: Mapping[str, Json], whose: str) -> None:
    forecasts = [
        (bid["forecast"], bid.get("capacity_mwh")) for bid in seen_bids.values() if bid.get("forecast")
    ]
    if terms.get("forecast"):
        glance.band_mwh = _band_mwh([(terms["forecast"], terms.get("capacity_mwh"))])
    elif forecasts:
        glance.band_of, glance.band_mwh = whose, _band_mwh(forecasts)
    elif terms.get("demand"):
        glance.band_of, glance.band_mwh = "Demand forecast", _band_mwh([(terms["demand"], None)])


def _sum(amounts: Mapping[str, str], only: str | None) -> int:
    return text_micros(amounts.get(only, ZERO)) if only else sum(map(text_micros, amounts.values()))


def _add_actuals(glance: Glance, plan: Json, settled: AuctionSettled, names: Iterable[str]) -> None:
    actuals, counted = actuals_of(plan, settled), set(names)
    if metered := [to_micros(mwh) for name, mwh in actuals.meter.items() if name in counted]:
        glance.metered = sum(metered)
    if actuals.called is not None:
        glance.called = sum(to_micros(mwh) for name, mwh in actuals.called.items() if name in counted)
    glance.real_time_price = actuals.real_time_price


def find_glance(tx: Transaction, auction: AuctionSummary, viewer: str | None) -> Glance:
    glance, terms = Glance(), open_terms(tx, require_auction(tx, auction.id))
    result, generator = find_result(tx, auction.id), terms.get("generator")
    # Staff read no bid before there is a result, and a participant reads only its own.
    winners = [name for name, award in result.awards.items() if award != ZERO] if result else []
    seen_bids = {} if generator else _standing_bids(tx, auction.id, [viewer] if viewer else winners)
    _add_band(glance, terms, seen_bids, "Your forecast" if viewer else "Winners’ forecasts, added")
    is_auctioneer = viewer == auction.auctioneer
    if result is None or not (viewer is None or is_auctioneer or viewer in result.awards):
        return glance
    only, sign = (None, -1) if is_auctioneer else (viewer, 1)
    plan, settled = find_plan(tx, auction.id), find_settlement(tx, auction.id)
    glance.award = _sum(result.awards, only) if only else traded_micros(auction.mechanism, result, plan)
    glance.day_ahead, glance.price = sign * _sum(result.day_ahead, only), result.report.get("price")
    if plan is not None and settled and settled.state != "waiting":
        glance.real_time = sign * _sum(settled.real_time, only)
        suppliers = [name for name, bid in seen_bids.items() if viewer or bid.get("side") != "buy"]
        shares_output = viewer in (generator, None) or generator == auction.auctioneer
        _add_actuals(glance, plan, settled, [generator] if generator and shares_output else suppliers)
    return glance

"""One auction in a few figures: totals for staff and for the auctioneer, and for a bidder its own."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import select

from twosettle.core.money import text_micros, to_micros
from twosettle.errors import Refusal
from twosettle.events.auctions import AuctionSettled
from twosettle.mechanisms.interface import Actuals, Json
from twosettle.processors.clearing.queries import ZERO, Result
from twosettle.processors.intake.queries import bids, public_terms
from twosettle.registry.auctions import require_auction
from twosettle.registry.participants import find_participants
from twosettle.runtime.transaction import Transaction
from twosettle.views.auctions import AuctionSummary
from twosettle.views.periods import PeriodFigures, period_figures
from twosettle.views.posted import fee_of, posted_fees
from twosettle.views.settled import find_settlement
from twosettle.views.solving import actuals_of, find_plan, find_result, settled_actuals
from twosettle.views.visibility import Traded, seen_by

BAND_LEVELS = (0.1, 0.5, 0.9)


@dataclass
class Glance:
    """Holds an auction's figures in millionths. Staff see payments from the bidders' side."""

    band_of: str = "Forecast"
    band_mwh: list[float] | None = None
    award: int | None = None
    called: int | None = None
    metered: int | None = None
    metered_as: str = "Metered"
    """It is "Delivered" for a buyer, whose energy is its share of another's output."""
    output: int | None = None
    """For such a buyer, the output that was shared out."""
    day_ahead: int | None = None
    real_time: int | None = None
    fee: int | None = None
    price: float | None = None
    real_time_price: float | None = None
    traded: Traded = field(default_factory=Traded)
    shows_market: bool = False
    shows_workings: bool = False
    periods: list[PeriodFigures] = field(default_factory=list)


def _band_mwh(forecasts: Iterable[tuple[Any, float | None]]) -> list[float] | None:
    """Add up the quantiles of forecasts, each with its capacity, as for plants that move together."""
    from twosettle.mechanisms.forecast import read_forecast

    try:
        bands = [read_forecast(each).distribution(most).quantile(BAND_LEVELS) for each, most in forecasts]
    except Refusal:
        return None
    return [float(sum(level)) for level in zip(*bands, strict=True)] or None


def _latest_bids(tx: Transaction, auction: str, names: Iterable[str]) -> dict[str, Json]:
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


def _add_actuals(glance: Glance, actuals: Actuals, names: Iterable[str]) -> None:
    counted = set(names)
    if metered := [to_micros(mwh) for name, mwh in actuals.meter.items() if name in counted]:
        glance.metered = sum(metered)
    if actuals.called is not None:
        glance.called = sum(to_micros(mwh) for name, mwh in actuals.called.items() if name in counted)
    glance.real_time_price = actuals.real_time_price
    if len(glance.periods) > 1:
        glance.metered = sum(to_micros(abs(each.metered or 0.0)) for each in glance.periods)


def _add_payments(
    glance: Glance, result: Result, settled: AuctionSettled | None, only: str | None, sign: int
) -> None:
    glance.day_ahead = sign * _sum(result.day_ahead, only)
    # A missing meter holds up only the payments that depend on it.
    if settled and (settled.state != "waiting" or only in settled.real_time):
        glance.real_time = sign * _sum(settled.real_time, only)


def find_glance(
    tx: Transaction, auction: AuctionSummary, viewer: str | None, node: str | None = None
) -> Glance:
    """Gather the figures that this viewer may see. On a network, the prices are those at `node`."""
    glance, terms = Glance(), public_terms(tx, require_auction(tx, auction.id))
    result, generator = find_result(tx, auction.id), terms.get("generator")
    # Staff read no bid before there is a result, and a participant reads only its own.
    winners = [name for name, award in result.awards.items() if award != ZERO] if result else []
    seen_bids = {} if generator else _latest_bids(tx, auction.id, [viewer] if viewer else winners)
    _add_band(glance, terms, seen_bids, "Your forecast" if viewer else "Winners’ forecasts, added")
    only, sign = (None, -1) if viewer == auction.auctioneer else (viewer, 1)
    if generator and only not in (None, generator):
        glance.metered_as = "Delivered"
    if result is None:
        return glance
    plan, settled = find_plan(tx, auction.id), find_settlement(tx, auction.id)
    own_node = next((each.node for each in find_participants(tx, [viewer] if viewer else []).values()), None)
    seen = seen_by(viewer, auction, result, plan, own_node)
    summary, glance.traded = seen.summary, seen.traded
    glance.shows_market, glance.shows_workings = seen.shows_market, seen.shows_workings
    periods = settled_actuals(plan, settled, only) if plan and settled and summary.periods else []
    glance.periods = period_figures(summary, periods, only, node)
    if only and only not in result.awards:
        return glance
    glance.award = _sum(result.awards, only) if only else summary.volume_micros
    glance.price = summary.price
    _add_payments(glance, result, settled, only, sign)
    glance.fee = fee_of(posted_fees(tx, auction), viewer) or None
    if plan is not None and settled and settled.state != "waiting":
        suppliers = [name for name, bid in seen_bids.items() if viewer or bid.get("side") != "buy"]
        shares_output = viewer in (generator, None) or generator == auction.auctioneer
        _add_actuals(
            glance, actuals_of(plan, settled), [generator] if generator and shares_output else suppliers
        )
        if only and (generator or glance.metered is None) and settled.delivered_mwh:
            glance.metered_as, glance.output = "Delivered", glance.metered
            glance.metered = _sum(settled.delivered_mwh, only)
    return glance

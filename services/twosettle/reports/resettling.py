"""Settles an award from the stored readings, writing nothing: for the audit, and to foresee a repair."""

import json
from collections import defaultdict
from collections.abc import Container, Iterable
from functools import partial

from sqlalchemy import select

from twosettle.events.auctions import AuctionCleared
from twosettle.events.readings import Realisation, calls_series, meter_series, price_series
from twosettle.processors.metering import tables as metering
from twosettle.processors.metering.history import readings_overlapping
from twosettle.processors.metering.realise import by_period, realise
from twosettle.processors.metering.spans import Span
from twosettle.processors.settlement import tables as settlement
from twosettle.processors.settlement.meters import MeterFinder, Pinned
from twosettle.processors.settlement.payments import Plan, totals
from twosettle.processors.settlement.periods import find_periods
from twosettle.runtime.transaction import Transaction


def find_cleared(tx: Transaction, auction: str) -> AuctionCleared | None:
    """Finds the award on which settlement works, once it has it."""
    text = tx.scalar(select(settlement.plans.c.event).where(settlement.plans.c.auction == auction))
    return AuctionCleared.model_validate_json(text) if text else None


def _realised(
    tx: Transaction, plan: Plan, series: Iterable[str], struck: Container[str]
) -> dict[Span, dict[str, Realisation]]:
    auction, spans = plan.auction, [Span(period.start, period.end) for period in plan.periods]
    whole = Span(auction.start, auction.end)
    found: dict[Span, dict[str, Realisation]] = defaultdict(dict)
    for name, stored in readings_overlapping(tx, series, whole).items():
        readings = [each._replace(state="struck") if each.id in struck else each for each in stored]
        for span, inside in by_period(spans, spans[0].end - spans[0].start, readings).items():
            found[span][name] = realise(name, span, inside)
    calls = metering.calls.c
    latest = select(calls.called_mwh).where(calls.auction == auction.id).order_by(calls.version.desc())
    if called := tx.scalar(latest):
        name = calls_series(auction.market)
        found[whole][name] = Realisation(series=name, **whole._asdict(), called_mwh=json.loads(called))
    return found


def settle_now(tx: Transaction, cleared: AuctionCleared, struck: Container[str] = ()) -> dict[str, str]:
    """Works out the real-time amounts that are due now, or once the readings in `struck` are taken out."""
    plan, finder, market = Plan(tx, cleared), MeterFinder(tx), cleared.auction.market
    kept = find_periods(tx, [cleared.auction.id])[cleared.auction.id]
    meters_of = {
        period: partial(
            finder.find,
            market,
            period.start,
            kept[period.number].pinned if period.number in kept else Pinned(),
        )
        for period in plan.periods
    }
    needs = plan.needs
    # The calls may bring in the meters of any winner.
    everyone = needs._replace(meters=(*needs.meters, *(cleared.awards if needs.calls else ())))
    meters = {
        meter for find in meters_of.values() for each in find(everyone).by_owner.values() for meter in each
    }
    prices = [price_series(market, node) for node in (None, *needs.nodes)]
    realised = _realised(tx, plan, [*prices, *map(meter_series, meters)], struck)
    return totals(
        plan.settle(period.number, realised[Span(period.start, period.end)], find).deliveries
        for period, find in meters_of.items()
    ).real_time

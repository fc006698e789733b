"""Settles an award again from the stored readings for the audit, and says whether settlement is behind."""

import json
from collections.abc import Iterator
from datetime import datetime
from functools import partial

from sqlalchemy import and_, exists, or_, select

from twosettle.events.auctions import AuctionCleared, Heading
from twosettle.events.readings import meter_series, price_series
from twosettle.processors.ledger.queries import metered_fees_due
from twosettle.processors.metering import queries as metering
from twosettle.processors.metering.queries import Span, realise_again
from twosettle.processors.settlement import queries as settlement
from twosettle.processors.settlement.queries import (
    IN_DOUBT,
    SETTLE,
    MeterFinder,
    Pinned,
    Plan,
    find_periods,
    metered_totals,
    totals,
)
from twosettle.registry.tables import reassignments
from twosettle.runtime.chores import subjects_waiting
from twosettle.runtime.transaction import Transaction

_period = settlement.periods.c


def settle_now(tx: Transaction, cleared: AuctionCleared) -> dict[str, dict[str, str]]:
    """Works out the real-time amounts and the fees that are due on the stored readings, by part."""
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
    spans = [Span(period.start, period.end) for period in plan.periods]
    realised = realise_again(tx, cleared.auction, spans, [*prices, *map(meter_series, meters)])
    settled = [
        plan.settle(period.number, realised[Span(period.start, period.end)], find)
        for period, find in meters_of.items()
    ]
    metered_mwh = metered_totals(each.metered_wh() for each in settled)
    return {
        "real_time": totals(each.deliveries for each in settled).real_time,
        "metered_fee": metered_fees_due(cleared.auction, metered_mwh),
    }


def unheard_realisations(tx: Transaction, span: Span) -> Iterator[tuple[str, Span]]:
    """Finds the series and periods, among those that start in a span, whose latest value settlement lacks."""
    sent = [
        each for each in metering.Published(tx, span).sequences() if span.start <= each[1].start < span.end
    ]
    known = settlement.known_realisations(tx, {period.start for _, period, _ in sent})
    for series, period, sequence in sent:
        if (heard := known[period].light.get(series)) is None or heard.sequence < sequence:
            yield series, period


def is_catching_up(tx: Transaction, auction: Heading) -> bool:
    """Says whether settlement has yet to act on a realisation or a reassignment, or metering on a doubt."""
    own = {(each.start, each.end) for each in find_periods(tx, [auction.id])[auction.id].values()}
    if any(period in own for _, period in unheard_realisations(tx, Span(auction.start, auction.end))):
        return True
    moved = reassignments.c
    unmoved = exists().where(moved.number > _period.reassignment, moved.since <= _period.start)
    doubted = _period.waiting_for == json.dumps([IN_DOUBT])
    left_for_later = _period.start.in_(
        [datetime.fromisoformat(start) for start in subjects_waiting(tx, "settlement", SETTLE)]
    )
    behind = or_(doubted, left_for_later, and_(_period.state != "waiting", unmoved))
    return tx.row(select(_period.number).where(_period.auction == auction.id, behind).limit(1)) is not None

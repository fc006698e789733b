"""What a trader looks at: the next gates, what it has in one day, and its receipts."""

from typing import Annotated, NamedTuple

from fastapi import Path, Request, Response

from twosettle.core.phrases import period
from twosettle.events.fields import Id
from twosettle.operations.executor.receipts import receipt_for_participant
from twosettle.operations.participants import list_credit
from twosettle.processors.intake.queries import Sent, find_placed
from twosettle.registry.auctions import find_auctions
from twosettle.registry.calendar import Day
from twosettle.registry.keys import Key
from twosettle.registry.markets import find_markets, list_markets
from twosettle.runtime.transaction import Transaction
from twosettle.views.days import OpenDay, open_days, zone_of
from twosettle.views.forecast_record import RecordFilter, find_record
from twosettle.views.glance import find_glance
from twosettle.views.own_bids import standing_bids, standing_bids_due
from twosettle.views.own_events import latest_receipts
from twosettle.views.solving import award_unit
from twosettle.web.access import ThePlatform
from twosettle.web.console import figures
from twosettle.web.console.day_chart import DayCharts, Row
from twosettle.web.console.forms.flow import Link
from twosettle.web.console.forms.posting import query_of
from twosettle.web.console.paging import Search, paged
from twosettle.web.console.rendering import page
from twosettle.web.console.routing import page_router
from twosettle.web.console.session import Bidder
from twosettle.web.console.trading import GATES, TradingDay, sent_by

router = page_router()
DAYS_ON_PAGE = 8
RECEIPTS_SHOWN = 10


class Gate(NamedTuple):
    day: OpenDay
    sent: Sent
    covered: int
    median_mwh: float | None


def _gate(tx: Transaction, key: Key, day: OpenDay, sent: Sent) -> Gate:
    ids = [each.id for each in day.auctions]
    covered = {name for name, each in find_placed(tx, key.holder, sent, ids).items() if each.body}
    covered |= standing_bids_due(tx, key.holder, day.market.id).keys() & ids
    bands = [band for each in day.auctions if (band := find_glance(tx, each, key.holder).band_mwh)]
    return Gate(day, sent, len(covered), sum(band[1] for band in bands) if bands else None)


@router.get("/bids")
def show_gates(platform: ThePlatform, key: Bidder, request: Request) -> Response:
    with platform.store.read() as tx:
        mine = [
            (day, sent)
            for day in open_days(tx)
            if (sent := sent_by(key, day.market, day.market.terms, day.auctions[0].auctioneer))
        ]
        days = paged(mine, query_of(request, Search).page, DAYS_ON_PAGE)
        markets = [each for each in list_markets(tx) if each.state == "active"]
        values = {
            "days": days.holding([_gate(tx, key, *each) for each in days.rows]),
            "markets": [each for each in markets if sent_by(key, each, each.terms, each.auctioneer) == "bid"],
            "standing": [each for each in standing_bids(tx, key.holder) if each.bid],
            "receipts": latest_receipts(tx, key.holder, RECEIPTS_SHOWN),
            "now": tx.now().replace(second=0, microsecond=0),
        }
    return page(
        request,
        "gates",
        credit=list_credit(platform.store, key) if key.role == "participant" else [],
        **values,
    )


@router.get("/bids/{market}/{day}")
def show_own_day(platform: ThePlatform, key: Bidder, request: Request, market: Id, day: Day) -> Response:
    with platform.store.read() as tx:
        trading = TradingDay.find(tx, key, market, day)
        rows = [Row(each, find_glance(tx, each, key.holder)) for each in trading.day.auctions]
        found = find_auctions(tx, (each.id for each in trading.open))
        has_standing_bid = any(each.bid for each in standing_bids(tx, key.holder, market))
        # The record takes up to a few seconds, and one more hour hardly moves it.
        hour = tx.now().replace(minute=0, second=0, microsecond=0)
        record = request.app.state.records.get(
            (market, hour), lambda: find_record(tx, market, RecordFilter())
        )
    return page(
        request,
        "bids_day",
        trading=trading,
        has_standing_bid=has_standing_bid,
        rows=rows,
        amended={name for name, each in found.items() if each.amendments},
        too_hopeful=record.too_hopeful,
        chart=DayCharts(trading.day, rows, award_unit(trading.market.mechanism)).forecast(),
    )


@router.get("/receipts/{messages}")
def show_receipts(
    platform: ThePlatform,
    key: Bidder,
    request: Request,
    messages: Annotated[str, Path(pattern=r"^[A-Za-z0-9._:,-]+$", max_length=4_000)],
) -> Response:
    """Shows the receipts of several messages, since a large day takes several. Commas part their ids."""
    names = messages.split(",")[:100]
    receipts = {name: receipt_for_participant(platform.store, key, name) for name in names}
    named = [item.auction for each in receipts.values() if each for item in each.items if item.auction]
    with platform.store.read() as tx:
        auctions = find_auctions(tx, named)
        markets = find_markets(tx, {each.market for each in auctions.values()})
    zones = {name: zone_of(market) for name, market in markets.items()}
    periods = {name: f"{each.market}, {period(each, zones[each.market])}" for name, each in auctions.items()}
    days = {(each.market, each.start.astimezone(zones[each.market]).date()) for each in auctions.values()}
    back = [Link(f"{market}, {figures.day_text(day)}", f"/bids/{market}/{day}") for market, day in days]
    return page(
        request, "receipts", receipts=receipts, periods=periods, back=back[0] if len(back) == 1 else GATES
    )

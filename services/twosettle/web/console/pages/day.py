from collections import Counter
from datetime import datetime
from functools import partial
from typing import get_args

from fastapi import Request, Response

from twosettle.core.model import Model, Name
from twosettle.events.fields import Id
from twosettle.mechanisms import PORTFOLIOS
from twosettle.operations.executor.definitions import Document
from twosettle.operations.results import ResultFilter, show_results
from twosettle.operations.roles import viewer
from twosettle.processors.metering.queries import held_readings
from twosettle.registry.calendar import Day
from twosettle.registry.markets import list_markets, require_market
from twosettle.registry.participants import show_participant
from twosettle.runtime.transaction import Transaction
from twosettle.views.auctions import AuctionSummary, State
from twosettle.views.days import MarketDay, Progress, find_day, find_progress, nearest_auction
from twosettle.views.glance import find_glance
from twosettle.views.solving import award_unit
from twosettle.views.warnings import gate_warnings
from twosettle.web.access import ThePlatform
from twosettle.web.bodies import response_of
from twosettle.web.console.day_chart import DayCharts, Row
from twosettle.web.console.forms.posting import query_of
from twosettle.web.console.memo import Memo
from twosettle.web.console.rendering import link, page
from twosettle.web.console.routing import page_router, redirect
from twosettle.web.console.session import Anyone, Member

router = page_router()
HELD_SHOWN = 3
_TOTALS = ("award", "metered", "day_ahead", "real_time", "fee")


class DayQuery(Model):
    market: Id | None = None
    day: Day | None = None
    node: Name | None = None


def _rows(
    tx: Transaction,
    day: MarketDay,
    settling: dict[str, Progress],
    own: str | None,
    node: str | None,
    memo: Memo,
) -> list[Row]:
    rows = []
    for auction in day.auctions:
        find = partial(find_glance, tx, auction, own, node)
        # Once settlement has the award, only a new version of the settlement can change a figure.
        known = settling.get(auction.id)
        rows.append(
            Row(
                auction,
                memo.get((auction.id, own, node, auction.state, known.version), find) if known else find(),
            )
        )
    return rows


def _total(rows: list[Row], name: str) -> int | None:
    known = [value for row in rows if (value := getattr(row.glance, name)) is not None]
    return sum(known) if known else None


def _overdue(
    day: MarketDay, settling: dict[str, Progress], now: datetime
) -> list[tuple[AuctionSummary, list[str]]]:
    """Lists what the periods that have ended wait for. It names meters, so it is for staff alone."""
    return [
        (each, settling[each.id].waiting_for or ["actual readings, to replace estimated ones"])
        for each in day.auctions
        if each.state in ("waiting", "provisional") and each.end <= now
    ]


@router.get("/")
def show_home(platform: ThePlatform, key: Anyone, request: Request) -> Response:
    elsewhere = {"feed": "/meters", "forecaster": "/bids", "agent": "/mandates"}.get(key.role)
    return redirect(elsewhere) if elsewhere else show_day(platform, key, request)


@router.get("/day/{market}/{day}.csv")
def send_results(platform: ThePlatform, key: Member, market: Id, day: Day) -> Response:
    document = show_results(platform.store, key, market=market, day=day, format="csv")
    assert isinstance(document, Document)
    return response_of(document)


@router.get("/results.csv")
def send_results_of_days(platform: ThePlatform, key: Anyone, request: Request) -> Response:
    document = show_results(platform.store, key, query_of(request, ResultFilter, format="csv"))
    assert isinstance(document, Document)
    return response_of(document._replace(filename="results.csv"))


@router.get("/day")
def show_day(platform: ThePlatform, key: Member, request: Request) -> Response:
    wanted, own = query_of(request, DayQuery), viewer(key)
    with platform.store.read() as tx:
        if not (markets := list_markets(tx)):
            return page(request, "no_market")
        nearest = nearest_auction(tx)
        market = require_market(tx, wanted.market or (nearest.market if nearest else markets[0].id))
        if market.mechanism in PORTFOLIOS:
            return redirect(link(f"/portfolios/{market.id}", day=wanted.day))
        day = find_day(tx, market, wanted.day)
        still_open = [each.id for each in day.auctions if each.state == "open"]
        settling = find_progress(tx, day)
        node = wanted.node or (show_participant(tx, own).node if own else None)
        rows = _rows(tx, day, settling, own, node, request.app.state.glances)
        held, now = [] if own else held_readings(tx, HELD_SHOWN + 1), tx.now()
        warnings = [] if own or not still_open else gate_warnings(tx)
    states = Counter(auction.state for auction in day.auctions)
    charts = DayCharts(day, rows, award_unit(market.mechanism))
    return page(
        request,
        "day",
        markets=markets,
        market=market,
        day=day,
        rows=rows,
        totals={name: _total(rows, name) for name in _TOTALS},
        states=[(state, states[state]) for state in get_args(State) if states[state]],
        chart=charts.quantities(),
        price_chart=charts.prices(market.currency),
        metered_as=charts.metered_as,
        own=own,
        held=held[:HELD_SHOWN],
        more_held=len(held) > HELD_SHOWN,
        waiting=[] if own else _overdue(day, settling, now),
        still_open=still_open,
        warnings=[each for each in warnings if each.auction in still_open],
        congestion=charts.congestion(),
        node=node,
    )

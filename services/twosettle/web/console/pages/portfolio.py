"""A portfolio's pages: its position on a day, one period, its members, its trades, and the grid's bill."""

from collections.abc import Sequence
from datetime import timedelta
from typing import Any

from fastapi import Request, Response

from twosettle.core import phrases
from twosettle.events.fields import Id, LongId
from twosettle.operations import member_trades, members, positions, trades
from twosettle.operations.auctions import show_auction
from twosettle.operations.executor.definitions import Document
from twosettle.operations.results import show_results
from twosettle.operations.roles import require_role, viewer
from twosettle.operations.uploads import FileUpload
from twosettle.registry.calendar import Day
from twosettle.registry.keys import Key
from twosettle.registry.portfolios import require_portfolio
from twosettle.runtime.store import Store
from twosettle.views.charts import Bars, Cell, Chart, Line
from twosettle.views.days import MarketDay, find_day, find_progress
from twosettle.views.portfolio.period import house_figures
from twosettle.views.portfolio.position import Position
from twosettle.views.visibility import own_part_of_portfolio
from twosettle.web.access import ThePlatform
from twosettle.web.bodies import response_of
from twosettle.web.console.forms.attached import with_file
from twosettle.web.console.forms.flow import AnyOperation, Flow, Link, run
from twosettle.web.console.forms.posting import PostedFile, query_of
from twosettle.web.console.forms.shapes import Shape, shape_of
from twosettle.web.console.paging import Search, paged
from twosettle.web.console.rendering import link, page
from twosettle.web.console.routing import FORM, page_router, redirect
from twosettle.web.console.session import Member, Operator

router = page_router()

_HOUR = timedelta(hours=1)
_HOURS_BETWEEN_TICKS = 3
_BLUE, _ORANGE, _GREEN, _RED = 0, 1, 2, 4


class DayQuery(Search):
    day: Day | None = None
    member: Id | None = None


class BillQuery(Search):
    first_day: Day | None = None
    last_day: Day | None = None


def _heading(store: Store, key: Key, market: str) -> dict[str, Any]:
    """Gives what each page's heading needs. `own` is the member to whose figures the viewer is held."""
    with store.read() as tx:
        portfolio = require_portfolio(tx, market)
    own = own_part_of_portfolio(viewer(key), portfolio.market.auctioneer)
    return {"market": portfolio.market, "zone": portfolio.zone, "own": own}


def _chart(day: MarketDay, rows: Sequence[Position]) -> Chart:
    def hours(span: phrases.Span) -> tuple[float, float]:
        return (span.start - day.start) / _HOUR, (span.end - day.start) / _HOUR

    def levels(figure: str) -> list[tuple[float, float, float]]:
        return [(*hours(row), float(mwh)) for row in rows if (mwh := getattr(row, figure)) is not None]

    net_sold = [(*hours(row), float(row.sold) - float(row.bought)) for row in rows if row.sold and row.bought]
    marks: list[Bars | Line] = [
        Bars("Open: long", [bar for bar in levels("open") if bar[2] > 0], _GREEN),
        Bars("Open: short", [bar for bar in levels("open") if bar[2] < 0], _RED),
        Line.steps("Sold less bought", net_sold, _ORANGE),
        Line.steps("Forecast", levels("forecast"), _BLUE, dashed=True),
        Line.steps("Metered", levels("metered"), _BLUE),
    ]
    length = hours(day)[1]
    clock = [(hour, (day.start + hour * _HOUR).astimezone(day.zone)) for hour in range(int(length))]
    ticks = [(float(hour), f"{at:%H:%M}") for hour, at in clock if at.hour % _HOURS_BETWEEN_TICKS == 0]
    cells = [
        Cell(
            *hours(each),
            each.state,
            f"{phrases.period(each, day.zone, False)}: {each.state}",
            f"/auctions/{each.id}",
        )
        for each in day.auctions
    ]
    title = "What is traded, forecast and metered in each period, and what is open"
    return Chart(title, marks, "", "MWh", [*ticks, (length, "24:00")], (0, length), cells)


def _day(store: Store, heading: dict[str, Any], wanted: DayQuery) -> MarketDay:
    with store.read() as tx:
        return find_day(tx, heading["market"], wanted.day)


@router.get("/portfolios/{market}")
def show_position(platform: ThePlatform, key: Member, request: Request, market: Id) -> Response:
    store, wanted = platform.store, query_of(request, DayQuery)
    heading = _heading(store, key, market)
    day = _day(store, heading, wanted)
    rows = positions.show_position(store, key, market=market, first_day=day.day, member=wanted.member)
    assert isinstance(rows, list)
    with store.read() as tx:
        progress = {} if heading["own"] else find_progress(tx, day)
        overdue = [each for each in day.auctions if each.id in progress and each.end <= tx.now()]
    # Staff see the money of one member at a time. The whole portfolio's sums to zero.
    whose = wanted.member if wanted.member != "house" and key.role != "participant" else None
    results = show_results(store, key, market=market, day=day.day, participant=whose)
    assert isinstance(results, list)
    shows_money = bool(heading["own"] or whose)
    return page(
        request,
        "portfolio",
        **heading,
        day=day,
        member=heading["own"] or wanted.member,
        rows=rows,
        states={each.id: each.state for each in day.auctions},
        results={each.auction: each for each in results} if shows_money else {},
        chart=_chart(day, rows),
        without_forecast=sorted({name for row in rows for name in row.without_forecast}),
        waiting=[(each, reasons) for each in overdue if (reasons := progress[each.id].waiting_for)],
    )


@router.get("/portfolios/{market}/position.csv")
def send_position(platform: ThePlatform, key: Member, request: Request, market: Id) -> Response:
    wanted = query_of(request, DayQuery)
    chosen = {"market": market, "first_day": wanted.day, "member": wanted.member}
    document = positions.show_position(platform.store, key, **chosen, by_member=True, format="csv")
    assert isinstance(document, Document)
    return response_of(document)


@router.get("/portfolios/{market}/periods/{auction}")
def show_period(
    platform: ThePlatform, key: Member, request: Request, market: Id, auction: LongId
) -> Response:
    wanted, period = query_of(request, Search), show_auction(platform.store, key, auction=auction)
    heading = _heading(platform.store, key, period.market)
    accounts = paged([each for each in period.participants.items() if wanted.finds(each[0])], wanted.page)
    with platform.store.read() as tx:
        house = None if heading["own"] else house_figures(tx, auction)
    return page(request, "portfolio_period", **heading, period=period, accounts=accounts, house=house)


@router.get("/portfolios/{market}/members")
def show_members(platform: ThePlatform, key: Member, request: Request, market: Id) -> Response:
    store, wanted = platform.store, query_of(request, Search)
    found = [
        each for each in members.list_members(store, key, market=market) if wanted.finds(each.participant)
    ]
    shown = paged(found, wanted.page)
    names = {each.participant for each in shown.rows}
    contracts = [
        each
        for each in members.list_contracts(store, key, market=market)
        if names & {each.member, each.counterparty}
    ]
    return page(
        request, "portfolio_members", **_heading(store, key, market), members=shown, contracts=contracts
    )


@router.get("/portfolios/{market}/trades")
def show_trades(platform: ThePlatform, key: Member, request: Request, market: Id) -> Response:
    store, wanted = platform.store, query_of(request, DayQuery)
    heading = _heading(store, key, market)
    day = _day(store, heading, wanted)
    found = trades.list_trades(store, key, market=market, first_day=day.day)
    proposals = member_trades.list_proposals(store, key, market=market)
    return page(
        request,
        "portfolio_trades",
        **heading,
        day=day,
        trades=paged(found, wanted.page),
        proposals=[each for each in proposals if each.state == "proposed"],
    )


@router.get("/portfolios/{market}/bill")
def show_bill(platform: ThePlatform, key: Member, request: Request, market: Id) -> Response:
    store, wanted = platform.store, query_of(request, BillQuery)
    heading = _heading(store, key, market)
    today = _day(store, heading, DayQuery()).day
    days = {
        "first_day": wanted.first_day or today.replace(day=1),
        "last_day": wanted.last_day or wanted.first_day or today,
    }
    found = positions.show_reconciliation(store, key, market=market, **days)
    return page(
        request,
        "portfolio_bill",
        **heading,
        **days,
        found=found,
        differences=paged(found.differences, wanted.page),
    )


def _upload_flow(operation: AnyOperation, market: str, title: str, about: str, **rest: Any) -> Flow:
    own_fields = operation.request.model_fields.keys() - FileUpload.model_fields.keys()
    shape = shape_of(operation.request).without("filename", "content", "market")
    shape = shape.having(Shape("file", "file", required=True)).folding(
        "file", "timezone", "unit", *own_fields
    )
    back = Link(market, f"/portfolios/{market}")
    return Flow(
        title,
        about,
        back,
        shape,
        operation,
        lambda data: with_file(data) | {"market": market},
        section="Day",
        **rest,
    )


@router.api_route("/portfolios/{market}/upload/forecasts", methods=FORM)
def upload_forecasts(
    platform: ThePlatform, key: Member, request: Request, market: Id, fields: PostedFile
) -> Response:
    operation = positions.upload_member_forecasts
    require_role(key, operation.roles)
    about = (
        "The energy that meters are expected to read, in any form that a meter file has. The latest counts."
    )
    flow = _upload_flow(operation, market, "Upload forecasts", about, verb="Take the forecasts")
    return run(platform, key, request, flow, fields)


@router.api_route("/portfolios/{market}/upload/bill", methods=FORM)
def upload_bill(
    platform: ThePlatform, key: Operator, request: Request, market: Id, fields: PostedFile
) -> Response:
    flow = _upload_flow(
        positions.upload_grid_bill,
        market,
        "Upload the grid operator’s bill",
        "A row for each period, with its imbalance, its amount or both. It moves no money.",
        verb="Record the bill",
        leads_to=lambda result: redirect(link(f"/portfolios/{market}/bill", **dict(result.answer))),
    )
    return run(platform, key, request, flow, fields)

"""A market's rules, the record of its forecasts, and what its auctioneer is left with."""

from datetime import datetime
from typing import Annotated

from fastapi import Request, Response
from pydantic import Field

from twosettle import mechanisms
from twosettle.billing.surplus import Surplus, SurplusFilter, find_surplus, last_awarded
from twosettle.core.model import Model
from twosettle.errors import Refusal
from twosettle.events.fields import Id
from twosettle.operations.ledger import list_surplus
from twosettle.operations.markets import list_markets, show_forecast_record
from twosettle.operations.readings import PriceFilter, show_prices
from twosettle.operations.roles import viewer
from twosettle.registry.markets import Market, require_market
from twosettle.runtime.transaction import Transaction
from twosettle.views.charts import Bars, Chart, Dots, Line
from twosettle.views.days import zone_of
from twosettle.views.forecast_record import ForecastRecord
from twosettle.web.access import ThePlatform
from twosettle.web.console.forms.posting import query_of
from twosettle.web.console.paging import PageNumber, paged
from twosettle.web.console.rendering import page
from twosettle.web.console.routing import page_router
from twosettle.web.console.session import Anyone
from twosettle.web.console.times import month_span

router = page_router()
MONTHS_ON_PAGE = 2
Month = Annotated[str, Field(pattern=r"^(19[7-9]|2[01]\d)\d-(0[1-9]|1[0-2])$")]
_BLUE, _GREEN, _RED, _GREY = 0, 2, 4, 7


class MarketQuery(Model):
    participant: Id | None = None
    month: Month | None = None
    through: Month | None = None
    page: PageNumber = 1


def _calibration(record: ForecastRecord) -> Chart:
    points = [(100 * each.level, 100 * each.observed) for each in record.calibration]
    colour = _RED if record.too_hopeful else _BLUE
    return Chart(
        "How often output fell below each quantile of its forecast. Above the diagonal is too hopeful.",
        [
            Line("An honest forecast", [(0, 0), (100, 100)], _GREY, True),
            Line("These forecasts", points, colour),
            Dots("", points, colour),
        ],
        "Quantile of the forecast, %",
        "Outputs below it, %",
    )


def _surpluses(rows: list[Surplus], currency: str) -> Chart:
    bars = [(float(place), place + 1.0, float(each.surplus)) for place, each in enumerate(rows)]
    marks = [
        Bars("Surplus", [bar for bar in bars if bar[2] >= 0], _GREEN),
        Bars("Deficit", [bar for bar in bars if bar[2] < 0], _RED),
    ]
    return Chart(
        "The auctioneer’s surplus, before fees", marks, "The month’s auctions, in order", currency, []
    )


def _months(tx: Transaction, market: Market, through: str | None) -> tuple[list[Surplus], str | None]:
    """Sums the entries of the latest months that have an award, and names the month before those."""

    def last_month(before: datetime | None) -> str | None:
        start = last_awarded(tx, market.id, before)
        return f"{start.astimezone(zone_of(market)):%Y-%m}" if start else None

    found: list[Surplus] = []
    month = last_month(month_span(through, market)[1] if through else None)
    for _ in range(MONTHS_ON_PAGE):
        if month:
            start, end = month_span(month, market)
            found[:0] = find_surplus(tx, SurplusFilter(market=market.id, start=start, end=end))
            month = last_month(start)
    return found, month


@router.get("/markets")
def show_markets(platform: ThePlatform, key: Anyone, request: Request) -> Response:
    return page(request, "markets", markets=list_markets(platform.store, key))


@router.get("/markets/{market_id}")
def show_market(platform: ThePlatform, key: Anyone, request: Request, market_id: Id) -> Response:
    if market_id not in {each.id for each in list_markets(platform.store, key)}:
        raise Refusal("not_found", f"there is no market {market_id}")
    wanted, own = query_of(request, MarketQuery), viewer(key)
    with platform.store.read() as tx:
        market = require_market(tx, market_id)
        months, earlier = ([], None) if own else _months(tx, market, wanted.through)
    mechanism = mechanisms.find(market.mechanism)
    in_bids = "forecast" in mechanism.bid_model.model_fields
    whose = (own or wanted.participant) if in_bids else None
    record = None
    may_see = key.role != "feed" and (key.role != "forecaster" or market.forecaster == key.holder)
    if may_see and (whose or "generator" in market.terms):
        record = show_forecast_record(platform.store, key, market=market.id, participant=whose)
    by_auction = []
    if months and wanted.month:
        start, end = month_span(wanted.month, market)
        by_auction = list_surplus(
            platform.store, key, SurplusFilter(market=market.id, by="auction", start=start, end=end)
        )
    return page(
        request,
        "market",
        market=market,
        guide=mechanism.guide,
        own=own,
        in_bids=in_bids,
        has_prices=key.role != "forecaster"
        and bool(show_prices(platform.store, key, PriceFilter(market=market.id, limit=1)).readings),
        record=record,
        calibration=_calibration(record) if record and record.periods else None,
        months=months,
        earlier=earlier,
        by_auction=paged(by_auction, wanted.page),
        surpluses=_surpluses(by_auction, market.currency) if by_auction else None,
    )

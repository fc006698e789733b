"""A store with a year of settled quarter-hour auctions beside one with a week, on SQLite and on PostgreSQL.

The two are timed in turn, and each time is the least of several.
"""

import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import httpx

from benchmarks.aged_portfolio import aged_portfolio
from benchmarks.aged_store import DAY, PERIODS, AgedMarket, auctions_of, new_market
from benchmarks.harness import Result
from tests.support.containers import Postgres
from tests.web.console.support import Site
from twosettle.processors.wiring import open_platform
from twosettle.settings import Settings

COPIES = 52
MOST, MOST_FOR_ONE_PAGE = 1.5, 2
API = (
    "/metrics /v1/auctions /v1/auctions?state=open /v1/auctions?state=waiting /v1/auctions?state=void"
    " /v1/auctions?state=cleared /v1/auctions?state=sealed /v1/auctions?state=settled"
    " /v1/auctions?market=wind&start={start} /v1/auctions/{auction}"
    " /v1/auctions/{auction}/bids /v1/auctions/{auction}/proof?participant=a"
    " /v1/waiting /v1/credit /v1/markets /v1/results?market=wind"
    " /v1/readings?meter=farm&limit=500 /v1/ledger/balances /v1/ledger/trial-balance /v1/ledger/entries"
    " /v1/ledger/entries?market=wind&start={start} /v1/ledger/surplus?start={start} /v1/billing/overdue"
    " /v1/markets/wind/forecast-record?start={start} /v1/statements /v1/dead-letters /v1/actions /v1/keys"
)
CONSOLE = (
    "/ /auctions/{auction} /auctions/{auction}/explanations/a /ledger /ledger?market=wind /markets"
    " /markets/wind /meters /readings?meter=farm /participants /participants/a /statements /waiting"
    " /tasks /keys"
)
A_BUYERS = (
    "/ /bids /bids/wind/{open_day} /ledger /markets/wind /statements /v1/revisions?limit=100"
    " /v1/events?wait_seconds=0"
)
PORTFOLIO = (
    "/v1/portfolios/pool/position /v1/portfolios/pool/position?{week} /v1/portfolios/pool/trades"
    " /v1/portfolios/pool/trades?{week} /v1/portfolios/pool/reconciliation?{week} /v1/portfolios/pool/members"
    " /v1/portfolios/pool/proposals /v1/results?market=pool /v1/prices?market=pool&limit=500 /v1/waiting"
    " /v1/credit /v1/auctions?state=cleared /v1/auctions?state=sealed /v1/statements?limit=5"
    " /v1/statements/{statement} /v1/statements/{statement}/document /v1/billing/invoices/{statement}-1"
    " /v1/billing/overdue /v1/instructions /metrics / /portfolios/pool /portfolios/pool/periods/{auction}"
    " /portfolios/pool/members /portfolios/pool/trades /portfolios/pool/bill?{week} /markets/pool /statements"
    " /statements/{statement}/explanation /invoices/{statement}-1/html /waiting /ledger /meters /participants"
)
A_MEMBERS = "/ /portfolios/pool /portfolios/pool/trades /statements /ledger"
Work = Callable[[], object]


def seconds_of(work: Work) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def clear_day(market: AgedMarket) -> float:
    """From the opening of a day to its last real-time entry."""
    day = market.day
    seconds = (
        seconds_of(market.take_bids) + seconds_of(market.close_gate) + seconds_of(partial(market.meter, day))
    )
    audit = market.desk.remote.get("/audit", start=day, state="settled")
    assert (audit["checked"], audit["findings"]) == (PERIODS, [])
    market.skip_to(day + 2 * DAY)
    return seconds


def visits(market: AgedMarket, site: Site) -> dict[str, Work]:
    """With one day settled last, and one open."""
    day = market.day - 2 * DAY
    market.take_bids()
    places = {"auction": auctions_of(day)[50], "start": f"{day:%FT%TZ}", "open_day": market.day.date()}

    return requests(site, {"olga": f"{API} {CONSOLE}", "a": A_BUYERS}, places)


def portfolio_visits(site: Site, monday: datetime) -> dict[str, Work]:
    newest = site.desk.remote.get("/statements", participant="mill", limit=1)["statements"][0]
    places = {
        "week": f"first_day={monday.date()}&last_day={(monday + 6 * DAY).date()}",
        "auction": f"pool-{monday:%Y%m%dT%H%MZ}",
        "statement": newest["id"],
    }
    return requests(site, {"olga": PORTFOLIO, "mill": A_MEMBERS}, places)


def requests(site: Site, paths_by_holder: dict[str, str], places: dict[str, Any]) -> dict[str, Work]:
    def get(http: httpx.Client, holder: str, path: str) -> None:
        headers = {"Authorization": f"Bearer {site.desk.keys[holder]['token']}"}
        http.get(path.format_map(places), headers=headers, follow_redirects=True).raise_for_status()

    found: dict[str, Work] = {}
    for holder, paths in paths_by_holder.items():
        http, whose = site.as_(holder).http, "" if holder == "olga" else " for a participant"
        found |= {path + whose: partial(get, http, holder, path) for path in paths.split()}
    return found


def result(work: str, store: str, seconds: list[float], more: str = "", most: float = MOST) -> Result:
    detail = f"{seconds[1] * 1000:,.1f} ms against {seconds[0] * 1000:,.1f} ms{more}"
    what = f"{work}, with a year of {store}"
    return Result(what, "with a week", detail, seconds[1] / seconds[0], "times the time", at_most=most)


def least(pair: list[Callable[[], float]], repeats: int) -> list[float]:
    return [min(each) for each in zip(*([time() for time in pair] for _ in range(repeats)), strict=True)]


def timed(works: list[Work], repeats: int = 5) -> list[float]:
    return least([partial(seconds_of, work) for work in works], repeats)


def compare_pages(store: str, pages: list[dict[str, Work]]) -> Iterator[Result]:
    times = {path: timed([each[path] for each in pages]) for path in pages[0]}
    together = [sum(each) for each in zip(*times.values(), strict=True)]
    yield result(f"all of {len(times)} pages and lists", store, together)
    ratios = {path: year / week for path, (week, year) in times.items()}
    worst, *rest = sorted(ratios, key=ratios.__getitem__, reverse=True)
    slower = (f"{path} {ratios[path]:.1f}" for path in rest if ratios[path] > MOST)
    others = f"; also over {MOST}: {', '.join(slower) or 'none'}"
    yield result(f"the one that slows most, {worst}", store, times[worst], others, MOST_FOR_ONE_PAGE)


def compare_markets(database: str, new_settings: Callable[[], Settings]) -> Iterator[Result]:
    def reopen(market: AgedMarket) -> None:
        open_platform(market.settings).close()

    store = f"auctions in {database}"
    with ExitStack() as stack:
        both = [stack.enter_context(new_market(new_settings())) for _ in range(2)]
        for market, copies in zip(both, (0, COPIES), strict=True):
            market.play_week()
            market.repeat_week(copies)
            market.skip_to(market.day + DAY)
        yield result("opening the store", store, timed([partial(reopen, market) for market in both]))
        days = least([partial(clear_day, market) for market in both], 2)
        yield result("a new day, to its last entry", store, days)
        pages = [visits(market, stack.enter_context(closing(Site(market.desk)))) for market in both]
        yield result("a tick of the scheduler", store, timed([market.tick for market in both], 20))
        yield from compare_pages(store, pages)


def compare_portfolios(database: str, new_settings: Callable[[], Settings]) -> Iterator[Result]:
    with ExitStack() as stack:
        both = [stack.enter_context(aged_portfolio(new_settings(), weeks)) for weeks in (1, COPIES)]
        pages = [portfolio_visits(stack.enter_context(closing(Site(desk))), monday) for desk, monday in both]
        yield from compare_pages(f"a portfolio in {database}", pages)


def run() -> Iterator[Result]:
    with Postgres() as postgres, tempfile.TemporaryDirectory() as folder:
        for database, new_settings in (
            ("SQLite", lambda: Settings(data_dir=Path(tempfile.mkdtemp(dir=folder)))),
            ("PostgreSQL", lambda: Settings(database_url=postgres.new_database())),
        ):
            yield from compare_markets(database, new_settings)
            yield from compare_portfolios(database, new_settings)

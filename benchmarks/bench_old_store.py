"""A store with a year of settled quarter-hour auctions beside one with a week, on SQLite and on PostgreSQL.

The two are timed in turn, and each time is the least of several.
"""

import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

import httpx

from benchmarks.aged_store import DAY, PERIODS, AgedMarket, auctions_of, new_market
from benchmarks.harness import Result
from tests.support.containers import Postgres
from tests.web.console.support import Site
from twosettle.processors.wiring import open_platform
from twosettle.settings import Settings

COPIES = 52
MOST = 1.5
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
    "/ /bids /bids/wind/{open_day} /ledger /markets/wind /statements /v1/revisions?limit=100 /v1/events"
)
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

    def get(http: httpx.Client, holder: str, path: str) -> None:
        headers = {"Authorization": f"Bearer {market.desk.keys[holder]['token']}"}
        http.get(path.format_map(places), headers=headers).raise_for_status()

    found: dict[str, Work] = {}
    for holder, paths in (("olga", f"{API} {CONSOLE}"), ("a", A_BUYERS)):
        http = site.as_(holder).http
        whose = " for a buyer" * (holder == "a")
        found |= {path + whose: partial(get, http, holder, path) for path in paths.split()}
    return found


def compare(database: str, week: AgedMarket, year: AgedMarket, stack: ExitStack) -> Iterator[Result]:
    def result(work: str, seconds: list[float], more: str = "") -> Result:
        detail = f"{seconds[1] * 1000:,.1f} ms against {seconds[0] * 1000:,.1f} ms{more}"
        what = f"{work}, with a year of auctions in {database}"
        return Result(what, "with a week", detail, seconds[1] / seconds[0], "times the time", at_most=MOST)

    def least(pair: list[Callable[[], float]], repeats: int) -> list[float]:
        return [min(each) for each in zip(*([time() for time in pair] for _ in range(repeats)), strict=True)]

    def timed(works: list[Work], repeats: int = 3) -> list[float]:
        return least([partial(seconds_of, work) for work in works], repeats)

    def reopen(market: AgedMarket) -> None:
        open_platform(market.settings).close()

    both = (week, year)
    yield result("opening the store", timed([partial(reopen, market) for market in both]))
    yield result("a new day, to its last entry", least([partial(clear_day, market) for market in both], 2))
    pages = [visits(market, stack.enter_context(closing(Site(market.desk)))) for market in both]
    yield result("a tick of the scheduler", timed([market.tick for market in both], 20))
    times = {path: timed([each[path] for each in pages]) for path in pages[0]}
    yield result(
        f"all of {len(times)} pages and lists", [sum(each) for each in zip(*times.values(), strict=True)]
    )
    worst = sorted(times, key=lambda path: times[path][0] / times[path][1])
    slower = (
        f"{path} {ratio:.1f}" for path in worst[1:] if (ratio := times[path][1] / times[path][0]) > MOST
    )
    others = f"; also over {MOST}: {', '.join(slower) or 'none'}"
    yield result(f"the one that slows most, {worst[0]}", times[worst[0]], others)


def run() -> Iterator[Result]:
    with Postgres() as postgres, tempfile.TemporaryDirectory() as folder:
        for database in ("SQLite", "PostgreSQL"):
            with ExitStack() as stack:
                both = []
                for copies in (0, COPIES):
                    url = postgres.new_database() if database == "PostgreSQL" else None
                    settings = Settings(data_dir=Path(folder, str(copies)), database_url=url)
                    both.append(market := stack.enter_context(new_market(settings)))
                    market.play_week()
                    market.repeat_week(copies)
                    market.skip_to(market.day + DAY)
                yield from compare(database, both[0], both[1], stack)

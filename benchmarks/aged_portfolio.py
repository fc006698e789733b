"""A synthetic portfolio of quarter-hours, traded, metered and invoiced a week at a time."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime
from typing import Any

from benchmarks.aged_store import DAY, FIRST_DAY, PERIODS, QUARTER
from tests.support.market import Desk, FakeClock
from twosettle.operations.local import in_process, keep_portfolios_open
from twosettle.processors.wiring import open_platform
from twosettle.settings import Settings

MEMBERS = f"""participant,capacity_mw,meter,first_day,direction,side,share,spot_factor,fixed
hill,12,hill,{FIRST_DAY.date()},export,sell,1,1,-2
mill,5,mill,{FIRST_DAY.date()},import,,,,
"""


def _register(desk: Any) -> None:
    desk.market("pool", "portfolio", calendar={"timezone": "UTC", "period_minutes": 15})
    desk.remote.post("/uploads/participants", MEMBERS.encode(), portfolio="pool")
    desk.keys["mill"] = desk.remote.post("/keys", {"holder": "mill", "role": "participant"})
    party = {"name": "Example", "address": ["Example Road 1"], "country": "DK"}
    taxes = {"tax_id": "DK12345674", "tax_percent": 25, "self_billed_tax": 25}
    desk.remote.call("PATCH", "/billing/issuer", party | taxes)
    for member in ("hill", "mill"):
        desk.remote.call("PATCH", f"/billing/customers/{member}", party | {"tax_id": "DK13585628"})


def _play_week(desk: Any, monday: datetime) -> None:
    starts = [monday + number * QUARTER for number in range(7 * PERIODS)]

    def upload(what: str, header: str, cells: str, **query: str) -> None:
        rows = (
            f"{start:%FT%TZ},{start + QUARTER:%FT%TZ},{cells.format(id=f'{start:%Y%m%d%H%M}', n=n % 10)}"
            for n, start in enumerate(starts)
        )
        desk.remote.post(f"/uploads/{what}", "\n".join([f"start,end,{header}", *rows]).encode(), **query)

    upload("member-forecasts", "meter,MWh", "hill,1.{n}", market="pool")
    upload("trades", "id,member,side,MWh,price", "{id},mill,buy,1,8{n}", market="pool")
    upload("readings", "hill,mill", "1.{n},0.{n}5", unit="MWh", column="*")
    for kind, price in (("spot", "8{n}"), ("short", "12{n}"), ("long", "4{n}")):
        upload("prices", "price", price, market="pool", kind=kind)
    upload("grid-bills", "Imbalance (MWh)", "1.9{n}", market="pool")
    days = {"first_day": monday.date(), "last_day": (monday + 6 * DAY).date()}
    assert desk.remote.post("/statements", days)


@contextmanager
def aged_portfolio(settings: Settings, weeks: int) -> Iterator[tuple[Any, datetime]]:
    """Yields the operator's desk and the start of the last week, just after that has been invoiced."""
    clock = FakeClock(FIRST_DAY)
    with closing(open_platform(settings, clock)) as platform, in_process(platform) as remote:
        _register(desk := Desk(remote, platform))
        for _ in range(weeks):
            clock.advance(days=7)
            keep_portfolios_open(platform)
            _play_week(desk, clock.now - 7 * DAY)
        if not platform.store.is_sqlite:
            with platform.store.write() as tx:
                tx.connection.exec_driver_sql("ANALYZE")
        yield desk, clock.now - 7 * DAY

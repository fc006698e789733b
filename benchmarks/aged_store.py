"""A synthetic market of quarter-hour auctions: a week through the pipeline, and copies of it for a year."""

import re
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime, timedelta
from typing import Any

from sqlalchemy import select, update

from tests.support.market import EXAMPLE_BIDS, Desk, FakeClock
from twosettle.operations.local import in_process
from twosettle.processors.ledger import tables as ledger
from twosettle.processors.ledger.journal import Journal
from twosettle.processors.ledger.postings import Posting
from twosettle.processors.wiring import open_platform
from twosettle.registry.tables import markets
from twosettle.runtime.columns import metadata
from twosettle.runtime.store import Store
from twosettle.settings import Settings

FIRST_DAY = datetime(2030, 1, 7, tzinfo=UTC)
DAY, QUARTER, PERIODS = timedelta(days=1), timedelta(minutes=15), 96
_DATE = re.compile(r"20[23]\d(-?)[01]\d\1[0-3]\d(?=T\d\d)")
_COPIED = (
    "registry_auctions intake_bids intake_messages intake_receipts intake_books intake_seals intake_postings"
    " clearing_awards metering_strips metering_messages metering_receipts metering_periods"
    " metering_published settlement_auctions settlement_periods settlement_plans settlement_realised"
    " settlement_versions ledger_postings"
)


def auctions_of(day: datetime) -> list[str]:
    return [f"wind-{day + number * QUARTER:%Y%m%dT%H%MZ}" for number in range(PERIODS)]


class AgedMarket:
    """A farm and its buyers. `day` is the next whose auctions open."""

    def __init__(self, settings: Settings, desk: Any, clock: Any, bids: dict[str, Any]) -> None:
        self.settings, self.desk, self.clock, self.day = settings, desk, clock, FIRST_DAY
        self.store: Store = desk.platform.store
        self.bids = bids

    def tick(self) -> None:
        self.desk.platform.transport.tick()
        self.desk.platform.transport.drain()

    def take_bids(self) -> None:
        self.clock.now = self.day - DAY
        self.tick()
        for buyer, bid in self.bids.items():
            bids = [{"auction": auction, "bid": bid} for auction in auctions_of(self.day)]
            receipt = self.desk.as_(buyer).post("/bids", {"id": f"{self.day:%Y%m%dT%H}", "bids": bids})
            assert receipt["counts"] == {"accepted": PERIODS}

    def close_gate(self) -> None:
        self.clock.now = self.day - DAY / 2
        self.tick()
        self.day += DAY

    def meter(self, day: datetime, step_mwh: int = 1) -> None:
        self.clock.now = max(self.clock.now, day + DAY)
        starts = (day + number * QUARTER for number in range(PERIODS))
        readings = [
            {
                "meter": "farm",
                "start": start,
                "end": start + QUARTER,
                "value": n % 4 * step_mwh,
                "unit": "MWh",
            }
            for n, start in enumerate(starts)
        ]
        receipt = self.desk.remote.post("/readings", {"id": f"{day:%Y%m%dT%H}", "readings": readings})
        assert receipt["counts"] == {"accepted": PERIODS}

    def play_week(self) -> None:
        for _ in range(7):
            self.take_bids()
            self.close_gate()
        for back in range(7, 0, -1):
            self.meter(self.day - back * DAY)

    def skip_to(self, day: datetime) -> None:
        self.day = day
        with self.store.write() as tx:
            tx.write(update(markets).values(next_day=day.date()))

    def repeat_week(self, copies: int) -> None:
        """The copies' entries are chained like any others, but their digests are the first week's."""
        with self.store.write() as tx:
            week = {name: tx.rows(select(metadata.tables[name])) for name in _COPIED.split()}
            postings: dict[tuple[Any, ...], dict[str, int]] = {}
            for entry in tx.rows(select(ledger.entries).order_by(ledger.entries.c.sequence)):
                amounts = postings.setdefault((entry.source, entry.part, entry.version, entry.start), {})
                amounts[entry.participant] = entry.amount * (1 if entry.credit == entry.participant else -1)
        for number in range(1, copies + 1):
            later = _Later(7 * number * DAY)
            self.clock.advance(days=7)
            with self.store.write() as tx:
                for name, rows in week.items():
                    tx.append(metadata.tables[name], [tuple(map(later.__getitem__, row)) for row in rows])
                journal = Journal(tx, [*self.bids, "farm"])
                for (source, part, version, start), amounts in postings.items():
                    posting = Posting(later[source], part, version, "EUR", "farm", {}, "wind", later[start])
                    journal.post(posting, amounts, correction=False)
                journal.save()
        self.day += 7 * copies * DAY
        if not self.store.is_sqlite:
            with self.store.write() as tx:
                # As autovacuum would have done, over a year.
                tx.connection.exec_driver_sql("ANALYZE")


class _Later(dict[Any, Any]):
    """A value with its times moved on, also those inside ids and JSON."""

    def __init__(self, by: timedelta) -> None:
        self._by, self._days = by, dict[str, str]()

    def __missing__(self, value: Any) -> Any:
        if isinstance(value, datetime):
            return self.setdefault(value, value + self._by)
        return self.setdefault(value, _DATE.sub(self._day, value)) if isinstance(value, str) else value

    def _day(self, found: re.Match[str]) -> str:
        if found[0] not in self._days:
            moved = datetime.fromisoformat(found[0]) + self._by
            self._days[found[0]] = f"{moved:%Y-%m-%d}".replace("-", found[1])
        return self._days[found[0]]


@contextmanager
def new_market(settings: Settings, bids: dict[str, Any] = EXAMPLE_BIDS, **terms: Any) -> Iterator[AgedMarket]:
    """On the embedded runner, so each request returns when all that it set off is done."""
    clock = FakeClock(FIRST_DAY - DAY)
    with closing(open_platform(settings, clock)) as platform, in_process(platform) as remote:
        desk = Desk(remote, platform)
        desk.wind_market(bids, {"timezone": "UTC", "period_minutes": 15, "open_days_before": 1}, **terms)
        yield AgedMarket(settings, desk, clock, bids)

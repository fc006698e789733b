"""A market's local days, which of them have auctions, and which still take bids."""

import json
from collections import defaultdict
from datetime import UTC, date, datetime, time, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

from sqlalchemy import select

from twosettle.errors import Refusal
from twosettle.events.fields import Period
from twosettle.processors.settlement import queries as settlement
from twosettle.registry.auctions import overlapping
from twosettle.registry.calendar import DAY
from twosettle.registry.markets import Market, list_markets
from twosettle.registry.tables import auctions
from twosettle.runtime.transaction import AnyRow, Transaction
from twosettle.views.auctions import AuctionFilter, AuctionSummary, list_auctions

MAX_DAYS = 366
_column = auctions.c
_SECOND = timedelta(seconds=1)


class MarketDay(NamedTuple):
    """`earlier` and `later` are the nearest days that have an auction."""

    day: date
    zone: ZoneInfo
    start: datetime
    end: datetime
    auctions: list[AuctionSummary]
    earlier: date | None
    later: date | None


class Nearest(NamedTuple):
    market: str
    moment: datetime


class Progress(NamedTuple):
    """How far settlement has come with an auction."""

    version: int
    waiting_for: list[str]


def zone_of(market: Market) -> ZoneInfo:
    return ZoneInfo(market.calendar.timezone if market.calendar else "UTC")


def common_zone(tx: Transaction) -> ZoneInfo:
    """Gives the zone in which all markets' calendars keep time, or else UTC."""
    zones = {market.calendar.timezone for market in list_markets(tx) if market.calendar}
    return ZoneInfo(zones.pop() if len(zones) == 1 else "UTC")


def _neighbours(tx: Transaction, market: str | None, moment: datetime) -> tuple[AnyRow | None, AnyRow | None]:
    """Finds the last auction to start before `moment`, and the first to start at or after it."""
    query = select(_column.market, _column.start, _column.end).limit(1)
    query = query.where(_column.market == market) if market else query
    return (
        tx.row(query.where(_column.start < moment).order_by(_column.start.desc())),
        tx.row(query.where(_column.start >= moment).order_by(_column.start)),
    )


def nearest_auction(tx: Transaction, market: str | None = None) -> Nearest | None:
    """Finds the last auction to have started, or else the first that will."""
    past, coming = _neighbours(tx, market, tx.now())
    if past:
        return Nearest(past.market, min(tx.now(), past.end - _SECOND))
    return Nearest(coming.market, coming.start) if coming else None


def find_day(tx: Transaction, market: Market, day: date | None) -> MarketDay:
    """Lists every auction that overlaps the day, which by default is that of the market's nearest auction."""
    zone = zone_of(market)
    if day is None:
        nearest = nearest_auction(tx, market.id)
        day = (nearest.moment if nearest else tx.now()).astimezone(zone).date()
    start, end = (datetime.combine(day + timedelta(days), time(0), zone).astimezone(UTC) for days in (0, 1))
    running = overlapping(tx, market.id, Period(start=start, end=start + _SECOND))
    wanted = AuctionFilter(market=market.id, start=running.start if running else start, end=end, limit=10_000)
    found = list_auctions(tx, wanted).auctions
    before, after = _neighbours(tx, market.id, start)[0], _neighbours(tx, market.id, end)[1]
    earlier = min(before.end, start) - _SECOND if before else None
    later = end if found and found[-1].end > end else after.start if after else None
    return MarketDay(
        day,
        zone,
        start,
        end,
        found,
        *(each.astimezone(zone).date() if each else None for each in (earlier, later)),
    )


def span_of_days(market: Market, first_day: date, last_day: date | None) -> tuple[datetime, datetime]:
    """Gives the start of a market's first local day, and the end of the last."""
    if not 0 <= ((last_day := last_day or first_day) - first_day).days < MAX_DAYS:
        raise Refusal("invalid_field", f"the days run forward, and are {MAX_DAYS} at most", "last_day")
    start, end = (datetime.combine(day, time(0), zone_of(market)) for day in (first_day, last_day + DAY))
    return start.astimezone(UTC), end.astimezone(UTC)


def _dated(auction: AuctionSummary) -> datetime:
    """Returns the moment that dates it. A whole day opened in another zone may start the evening before."""
    length = auction.end - auction.start
    is_whole_day = timedelta(hours=23) <= length <= timedelta(hours=25)
    return auction.start + length / 2 if is_whole_day else auction.start


def auctions_on_days(
    tx: Transaction, market: Market, first_day: date | None, last_day: date | None
) -> list[AuctionSummary]:
    """Lists the auctions of a market's local days. With no day, that of its nearest auction is meant."""
    if first_day is None:
        if last_day:
            raise Refusal("missing_field", "a last day needs a first", "day")
        found = find_day(tx, market, None)
        return [each for each in found.auctions if found.start <= _dated(each)]
    start, end = span_of_days(market, first_day, last_day)
    wanted = AuctionFilter(market=market.id, start=start - DAY / 2, end=end, limit=10_000)
    pages = [list_auctions(tx, wanted)]
    while pages[-1].next:
        pages.append(list_auctions(tx, wanted.model_copy(update={"after": pages[-1].next})))
    return [each for page in pages for each in page.auctions if start <= _dated(each) < end]


def find_progress(tx: Transaction, day: MarketDay) -> dict[str, Progress]:
    """Says how far settlement has come, for each of the day's auctions whose award it has."""
    ids = (auction.id for auction in day.auctions)
    found = tx.rows_in(select(settlement.auctions), settlement.auctions.c.auction, ids)
    return {row.auction: Progress(row.version, json.loads(row.waiting_for)) for row in found}


class OpenDay(NamedTuple):
    market: Market
    day: date
    zone: ZoneInfo
    auctions: list[AuctionSummary]

    @property
    def gate(self) -> datetime | None:
        """Returns the first of its auctions' gates."""
        return min((each.gate for each in self.auctions if each.gate), default=None)


def open_days(tx: Transaction) -> list[OpenDay]:
    """Lists the local days that have open auctions, the next gate first."""
    markets = {market.id: market for market in list_markets(tx)}
    found: dict[tuple[str, date], list[AuctionSummary]] = defaultdict(list)
    for auction in list_auctions(tx, AuctionFilter(state="open", limit=10_000)).auctions:
        found[auction.market, auction.start.astimezone(zone_of(markets[auction.market])).date()].append(
            auction
        )
    days = [OpenDay(markets[name], day, zone_of(markets[name]), each) for (name, day), each in found.items()]
    return sorted(days, key=lambda each: (each.gate or each.auctions[0].start, each.market.id))

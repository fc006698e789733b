"""Lists the days that still take bids."""

from collections import defaultdict
from datetime import date, datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

from twosettle.registry.markets import Market, list_markets
from twosettle.reports.auctions import AuctionFilter, AuctionSummary, list_auctions
from twosettle.reports.days import zone_of
from twosettle.runtime.transaction import Transaction


class OpenDay(NamedTuple):
    market: Market
    day: date
    zone: ZoneInfo
    auctions: list[AuctionSummary]

    @property
    def gate(self) -> datetime | None:
        """The first of its auctions' gates."""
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

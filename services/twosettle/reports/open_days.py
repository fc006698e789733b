"""The days that still take bids, and what one sender has placed in their auctions."""

import json
from collections import defaultdict
from collections.abc import Iterable
from datetime import date, datetime
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

from sqlalchemy import select

from twosettle.mechanisms.interface import Json
from twosettle.processors.intake.tables import bids, forecasts
from twosettle.registry.markets import Market, list_markets
from twosettle.reports.auctions import AuctionFilter, AuctionSummary, list_auctions
from twosettle.reports.days import zone_of
from twosettle.runtime.transaction import Transaction

Sent = Literal["bid", "forecast"]


class OpenDay(NamedTuple):
    market: Market
    day: date
    zone: ZoneInfo
    auctions: list[AuctionSummary]

    @property
    def gate(self) -> datetime | None:
        """The first of its auctions' gates."""
        return min((each.gate for each in self.auctions if each.gate), default=None)


class Placed(NamedTuple):
    """A sender's highest revision. A withdrawal has no body."""

    revision: int
    body: Json | None
    message: str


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


def find_placed(tx: Transaction, sender: str, sent: Sent, auctions: Iterable[str]) -> dict[str, Placed]:
    column = (bids if sent == "bid" else forecasts).c
    query = select(column.auction, column.revision, column.body, column.message)
    query = query.where(column.participant == sender).order_by(column.revision)
    last = {row.auction: row for row in tx.rows_in(query, column.auction, auctions)}
    return {
        name: Placed(row.revision, json.loads(row.body or "null"), row.message) for name, row in last.items()
    }

"""Keeps the highest version of each trade, and shares a trade among the periods that it spans."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from decimal import Decimal
from operator import attrgetter

from sqlalchemy import select

from twosettle.core.limits import MAX_PERIOD_DAYS
from twosettle.events.trades import RecordedTrade, TradeVersion
from twosettle.mechanisms.balance_group import Trade
from twosettle.processors.settlement.portfolios.tables import trades
from twosettle.registry.auctions import Auction
from twosettle.runtime.transaction import Transaction

_SECOND = timedelta(seconds=1)


def keep_highest(tx: Transaction, recorded: Iterable[RecordedTrade]) -> list[TradeVersion]:
    """Stores the versions that outrank those known. Returns them, with the versions that they replace."""
    arrived = sorted((TradeVersion(**vars(each)) for each in recorded), key=attrgetter("rank"))
    highest = {(each.market, each.id): each for each in arrived}
    rows = tx.rows_by_pair(select(trades), trades.c.market, trades.c.id, highest)
    known = {(row.market, row.id): TradeVersion(*row) for row in rows}
    new = [each for key, each in highest.items() if key not in known]
    higher = {key: highest[key] for key, stored in known.items() if highest[key].rank > stored.rank}
    tx.append(trades, new)
    tx.upsert(trades, [each._asdict() for each in higher.values()])
    return [*new, *higher.values(), *(known[key] for key in higher)]


def stored_trades(tx: Transaction, market: str, start: datetime, end: datetime) -> list[TradeVersion]:
    """Lists the trades that overlap a stretch of time."""
    column = trades.c
    near = (column.end > start, column.end < end + timedelta(days=MAX_PERIOD_DAYS), column.start < end)
    return [TradeVersion(*row) for row in tx.rows(select(trades).where(column.market == market, *near))]


def mwh_in_period(wh: int, start: datetime, end: datetime, period: Auction) -> Decimal:
    """Gives a period's part of energy that is spread evenly over time. The parts add up to the last Wh."""
    if period.start > start or period.end < end:
        seconds = (end - start) // _SECOND
        before = (max(period.start, start) - start) // _SECOND
        through = (min(period.end, end) - start) // _SECOND
        wh = wh * through // seconds - wh * before // seconds
    return Decimal(wh).scaleb(-6)


def by_period(versions: Iterable[TradeVersion], periods: Sequence[Auction]) -> dict[str, list[Trade]]:
    """Shares trades among periods, which are in order of time. A cancelled trade is left out."""
    starts, ends = [each.start for each in periods], [each.end for each in periods]
    found = defaultdict(list)
    for trade in sorted((each for each in versions if not each.cancelled), key=attrgetter("id")):
        price = Decimal(trade.price_micros).scaleb(-6)
        for period in periods[bisect_right(ends, trade.start) : bisect_left(starts, trade.end)]:
            mwh = mwh_in_period(trade.wh, trade.start, trade.end, period)
            found[period.id].append(Trade(trade.seller, trade.buyer, mwh, price, trade.id))
    return found

"""Which plants have bid, in the markets where each plant bids its own forecast."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import timedelta
from typing import NamedTuple

from sqlalchemy import func, select

from twosettle.processors.intake.standing import covering, highest_standing
from twosettle.processors.intake.tables import bids, is_highest, standing_bids
from twosettle.registry.auctions import Auction
from twosettle.registry.tables import auctions, meters
from twosettle.runtime.transaction import Transaction

_HAS_FORECAST = '"forecast":{'
_LOOKED_BACK = timedelta(days=2)


class Plants(NamedTuple):
    """The plants of one market."""

    expected: set[str]
    """Those that bid in its last two days or in an open auction, or that have an export meter for it."""
    bidding: dict[str, set[str]]
    """By open auction, those that have a bid there, or a standing bid for it."""
    withdrawn: dict[str, set[str]]


def find_plants(tx: Transaction, market: str, still_open: Sequence[Auction]) -> Plants:
    """Finds the plants that a market expects to bid, and those that have."""
    column, in_market = bids.c, auctions.c.market == market
    exporting = select(meters.c.participant).where(meters.c.market == market, meters.c.direction == "export")
    expected = {row.participant for row in tx.rows(exporting.where(meters.c.until.is_(None)))}
    if latest := tx.scalar(
        select(func.max(auctions.c.start)).where(in_market, auctions.c.closed_at.is_not(None))
    ):
        recent = select(auctions.c.id).where(
            in_market, auctions.c.start.between(latest - _LOOKED_BACK, latest)
        )
        query = select(column.participant).where(
            column.auction.in_(recent), column.body.contains(_HAS_FORECAST)
        )
        expected.update(row.participant for row in tx.rows(query.distinct()))
    bidding: dict[str, set[str]] = defaultdict(set)
    withdrawn: dict[str, set[str]] = defaultdict(set)
    placed = select(column.auction, column.participant, column.body.is_(None)).where(
        is_highest(bids), ~column.by_standing_bid, column.body.is_(None) | column.body.contains(_HAS_FORECAST)
    )
    for auction, name, is_withdrawn in tx.rows_in(placed, column.auction, (each.id for each in still_open)):
        (withdrawn if is_withdrawn else bidding)[auction].add(name)
    standing = highest_standing(
        tx, standing_bids.c.market == market, standing_bids.c.body.contains(_HAS_FORECAST)
    )
    for each in still_open:
        bidding[each.id] |= covering(tx, each, standing).keys() - withdrawn[each.id]
    return Plants(expected.union(*bidding.values()), bidding, withdrawn)

"""All that code outside settlement may read of it.

The tables are here for queries that join them with those of other processors. Only settlement writes to them.
"""

from sqlalchemy import func, select

from twosettle.events.auctions import AuctionCleared
from twosettle.processors.settlement.doubts import IN_DOUBT
from twosettle.processors.settlement.handler import SETTLE
from twosettle.processors.settlement.inputs import directed, gather, traded_wh
from twosettle.processors.settlement.meters import CountedMeters, MeterFinder, Pinned
from twosettle.processors.settlement.payments import Plan, metered_totals, totals
from twosettle.processors.settlement.periods import PeriodState, find_periods, shortened
from twosettle.processors.settlement.pinned_meters import last_settled_on
from twosettle.processors.settlement.portfolios.changes import Stretch, stretches_waiting
from twosettle.processors.settlement.portfolios.deliveries import AuctionDelivery, find_deliveries
from twosettle.processors.settlement.portfolios.inputs import PRICE_KINDS
from twosettle.processors.settlement.portfolios.periods import work_out
from twosettle.processors.settlement.portfolios.setups import Setup, SetupFinder
from twosettle.processors.settlement.portfolios.stored import PortfolioPeriod, portfolio_periods
from twosettle.processors.settlement.portfolios.tables import trades
from twosettle.processors.settlement.portfolios.trades import mwh_in_period
from twosettle.processors.settlement.realised import known_realisations
from twosettle.processors.settlement.tables import auctions, periods, plans, versions
from twosettle.runtime.transaction import Transaction

__all__ = [
    "IN_DOUBT",
    "PRICE_KINDS",
    "SETTLE",
    "AuctionDelivery",
    "CountedMeters",
    "MeterFinder",
    "PeriodState",
    "Pinned",
    "Plan",
    "PortfolioPeriod",
    "Setup",
    "SetupFinder",
    "Stretch",
    "auctions",
    "count_unsettled",
    "directed",
    "find_cleared",
    "find_deliveries",
    "find_periods",
    "gather",
    "known_realisations",
    "last_settled_on",
    "metered_totals",
    "mwh_in_period",
    "periods",
    "portfolio_periods",
    "shortened",
    "stretches_waiting",
    "totals",
    "traded_wh",
    "trades",
    "versions",
    "waits_since_an_older_release",
    "work_out",
]


def find_cleared(tx: Transaction, auction: str) -> AuctionCleared | None:
    """Finds the award on which settlement works, once it has it."""
    text = tx.scalar(select(plans.c.event).where(plans.c.auction == auction))
    return AuctionCleared.model_validate_json(text) if text else None


def count_unsettled(tx: Transaction) -> dict[str, int]:
    """Counts the auctions that wait, and those that are provisional."""
    states = ("waiting", "provisional")
    counted = (
        select(auctions.c.state, func.count().label("auctions"))
        .where(auctions.c.state.in_(states))
        .group_by(auctions.c.state)
    )
    return dict.fromkeys(states, 0) | {row.state: row.auctions for row in tx.rows(counted)}


def waits_since_an_older_release(tx: Transaction, auction: str) -> bool:
    """Says whether a period still waits as schema 0003 left it, which paid nobody until all were read."""
    untouched = (periods.c.auction == auction, periods.c.state == "waiting", periods.c.amounts.is_(None))
    return tx.row(select(periods.c.number).where(*untouched)) is not None

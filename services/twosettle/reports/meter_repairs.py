"""Which auctions a correction of the meter data settles anew, and whose balances that changes."""

from collections.abc import Iterator, Set
from datetime import datetime, timedelta

from pydantic import Field
from sqlalchemy import ColumnElement, select

from twosettle.billing.effects import BalanceChange, Effect, combined, settlement_changes
from twosettle.core.limits import MAX_PERIOD_DAYS
from twosettle.events.auctions import AuctionCleared
from twosettle.processors.settlement.payments import Plan
from twosettle.processors.settlement.tables import periods
from twosettle.reports.metering_checks import waits_since_an_older_release
from twosettle.reports.readings import StoredReading
from twosettle.reports.resettling import find_cleared, settle_now
from twosettle.runtime.transaction import Transaction


class Resettled(Effect):
    auctions: list[str] = Field(description="Those whose payments change. One left without a reading waits.")


def _awards(tx: Transaction, *conditions: ColumnElement[bool]) -> Iterator[AuctionCleared]:
    for (auction,) in tx.rows(select(periods.c.auction).where(*conditions).distinct().order_by("auction")):
        if cleared := find_cleared(tx, auction):
            yield cleared


def _resettled(changes: dict[str, list[BalanceChange]], dry_run: bool) -> Resettled:
    moved = [auction for auction, each in changes.items() if each]
    return Resettled(dry_run=dry_run, changes=combined(changes.values()), auctions=moved)


def after_strike(tx: Transaction, reading: StoredReading, dry_run: bool) -> Resettled:
    earliest = reading.start - timedelta(days=MAX_PERIOD_DAYS)
    during = (periods.c.start > earliest, periods.c.start < reading.end, periods.c.end > reading.start)
    changes = {
        cleared.auction.id: settlement_changes(tx, cleared.auction, due)
        for cleared in _awards(tx, *during)
        if (due := settle_now(tx, cleared, struck={reading.id})) != settle_now(tx, cleared)
        or waits_since_an_older_release(tx, cleared.auction.id)
    }
    return _resettled(changes, dry_run)


def after_reassignment(tx: Transaction, owners: Set[str], since: datetime, dry_run: bool) -> Resettled:
    """Call it once the registry has the reassignment. `owners` are all who have had the meter."""
    changes = {
        cleared.auction.id: settlement_changes(tx, cleared.auction, settle_now(tx, cleared))
        for cleared in _awards(tx, periods.c.start >= since)
        if not owners.isdisjoint([*cleared.awards, *Plan(tx, cleared).needs.meters])
        or waits_since_an_older_release(tx, cleared.auction.id)
    }
    return _resettled(changes, dry_run)

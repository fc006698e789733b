"""Finds one period of a portfolio as the ledger has it, for the views that also serve auctions."""

from decimal import Decimal
from typing import NamedTuple

from sqlalchemy import select

from twosettle.core.money import rounded_text
from twosettle.mechanisms.balance_group import HOUSE, ZERO, Energy
from twosettle.processors.ledger.queries import postings
from twosettle.processors.settlement.queries import PortfolioPeriod, portfolio_periods
from twosettle.registry.auctions import require_auction
from twosettle.runtime.transaction import Transaction


class AccountFigures(NamedTuple):
    """Holds one account's period, as decimal strings. The payments are those that are certain so far."""

    net_sold_mwh: str | None
    metered_mwh: str | None
    imbalance_mwh: str | None
    day_ahead: str
    real_time: str


def decimal_text(mwh: Decimal | None) -> str | None:
    return None if mwh is None else rounded_text(mwh)


def posted_period(tx: Transaction, auction: str) -> PortfolioPeriod | None:
    """Finds the version that the ledger has reached, or None if settlement has yet to see the period."""
    version = tx.scalar(select(postings.c.version).filter_by(source=auction, part="real_time")) or 0
    return next(portfolio_periods(tx, [require_auction(tx, auction)], {auction: version}), None)


def account_figures(period: PortfolioPeriod) -> dict[str, AccountFigures]:
    """Gives the figures of each member, the house and each outside account, by its name in the period."""
    accounts = period.accounts
    energy, day_ahead, real_time = (
        accounts.energy(),
        accounts.payments("day_ahead"),
        accounts.payments("real_time"),
    )
    found = {}
    for name in {**energy, **day_ahead, **real_time}:
        metered, sold, bought, imbalance = energy.get(name, Energy(None, None, None, None))
        net_sold = None if sold is None or bought is None else sold - bought
        money = (f"{each.get(name, ZERO):z.6f}" for each in (day_ahead, real_time))
        found[name] = AccountFigures(
            decimal_text(net_sold), decimal_text(metered), decimal_text(imbalance), *money
        )
    return found


def house_figures(tx: Transaction, auction: str) -> AccountFigures | None:
    period = posted_period(tx, auction)
    return account_figures(period).get(HOUSE) if period else None

"""Finds portfolios, and opens their periods.

A period is a row of `auctions` that has no gate and is closed from the start. A portfolio's periods follow
one another with no gap, from its first member's first day.
"""

import json
from collections.abc import Iterator, Sequence
from datetime import date, datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

from sqlalchemy import func, select

from twosettle.errors import Refusal
from twosettle.events.fields import Period
from twosettle.events.operations import AuctionsOpened
from twosettle.events.trades import PortfolioChanged
from twosettle.mechanisms import PORTFOLIOS
from twosettle.registry.auctions import Auction, auction_id, auctions_where, overlapping
from twosettle.registry.calendar import DAY, Calendar
from twosettle.registry.markets import Market, find_markets, require_market
from twosettle.registry.members import Days
from twosettle.registry.opening import save_auctions
from twosettle.registry.portfolio_tables import members
from twosettle.registry.tables import auctions, markets, meters, participants
from twosettle.runtime.transaction import Transaction

MAX_PERIODS_OPENED = 40_000
"""By one change. It is over a year of quarter-hours, and stops a mistyped year."""
DAYS_IN_TICK = 7

_IDS = select(markets.c.id).where(markets.c.mechanism.in_(PORTFOLIOS)).order_by(markets.c.id)


class Span(NamedTuple):
    start: datetime
    end: datetime


class Portfolio(NamedTuple):
    market: Market
    calendar: Calendar

    @property
    def id(self) -> str:
        return self.market.id

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.calendar.timezone)

    def day_of(self, moment: datetime) -> date:
        return moment.astimezone(self.zone).date()

    def days_of(self, start: datetime, end: datetime) -> Days:
        """Gives the local days that a stretch of time touches."""
        last_day = self.day_of(end - datetime.resolution)
        return Days.model_construct(first_day=self.day_of(start), last_day=last_day)

    def span_of(self, first_day: date, last_day: date) -> Span:
        return Span(self.calendar.whole(first_day).start, self.calendar.whole(last_day).end)

    def changed(self, days: Days) -> PortfolioChanged:
        """Makes the event that has these days settled again."""
        end = self.calendar.whole(days.last_day).end if days.last_day else None
        return PortfolioChanged(market=self.id, start=self.calendar.whole(days.first_day).start, end=end)


def as_portfolio(market: Market) -> Portfolio | None:
    return Portfolio(market, market.calendar) if market.mechanism in PORTFOLIOS and market.calendar else None


def portfolio_ids(tx: Transaction) -> list[str]:
    return [row.id for row in tx.rows(_IDS)]


def list_portfolios(tx: Transaction) -> list[Portfolio]:
    found = find_markets(tx, portfolio_ids(tx))
    return [portfolio for name in sorted(found) if (portfolio := as_portfolio(found[name]))]


def require_portfolio(tx: Transaction, market: str) -> Portfolio:
    found = require_market(tx, market)
    if portfolio := as_portfolio(found):
        return portfolio
    raise Refusal("not_a_portfolio", f"{market} is a {found.mechanism} market, and no portfolio", "market")


def refuse_portfolio(of: Market | Auction) -> None:
    """Refuses, for a portfolio or one of its periods, what can be done only to an auction."""
    if of.mechanism in PORTFOLIOS:
        reason = (
            "a portfolio's periods have no gate or book, and open by themselves: change its "
            "members, contracts or trades, or its terms with `twosettle portfolio amend`"
        )
        raise Refusal("not_an_auction", reason)


def opened_span(tx: Transaction, market: str) -> Span | None:
    """Gives the time from the start of the portfolio's first period to the end of its last."""
    own = select(auctions.c.start, auctions.c.end).where(auctions.c.market == market).limit(1)
    first, last = (tx.row(own.order_by(order)) for order in (auctions.c.start, auctions.c.start.desc()))
    return Span(first.start, last.end) if first and last else None


def periods_between(tx: Transaction, market: str, start: datetime, end: datetime) -> list[Auction]:
    """Lists a market's periods that overlap a stretch of time, in order."""
    column = auctions.c
    running = overlapping(tx, market, Period.model_construct(start=start, end=start + datetime.resolution))
    first_start = running.start if running else start
    return auctions_where(tx, column.market == market, column.start >= first_start, column.start < end)


def settled_days(tx: Transaction, portfolio: Portfolio) -> Days | None:
    """Gives the days that the portfolio is to settle: its members', within those of its calendar."""
    column, calendar = members.c, portfolio.calendar
    without_end = func.count() - func.count(column.last_day)
    query = select(func.min(column.first_day), func.max(column.last_day), without_end)
    first_day, last_day, open_ended = tx.rows(query.where(column.market == portfolio.id))[0]
    if first_day is None:
        return None
    first_day = max(first_day, calendar.first_day or first_day)
    last_day = min(filter(None, [None if open_ended else last_day, calendar.last_day]), default=None)
    return None if last_day and last_day < first_day else Days(first_day=first_day, last_day=last_day)


def member_capacities_mw(tx: Transaction, market: str) -> dict[str, float]:
    """Adds up the capacity of each member's meters. A meter with none of its own has its owner's."""
    is_member = meters.c.participant.in_(select(members.c.participant).where(members.c.market == market))
    total_mw = func.sum(func.coalesce(meters.c.capacity_mw, participants.c.capacity_mw, 0))
    query = select(meters.c.participant, total_mw).join(
        participants, participants.c.id == meters.c.participant
    )
    return {name: float(mw) for name, mw in tx.rows(query.where(is_member).group_by(meters.c.participant))}


def _days_between(first_day: date, last_day: date) -> Iterator[date]:
    return (first_day + number * DAY for number in range((last_day - first_day).days + 1))


def due_days(tx: Transaction, portfolio: Portfolio) -> list[date]:
    """Lists the days whose periods are to open now. A day between two that are open is never left out."""
    if portfolio.market.state != "active" or not (wanted := settled_days(tx, portfolio)):
        return []
    horizon = portfolio.day_of(tx.now()) + portfolio.calendar.open_days_before * DAY
    first_day, last_day = wanted.first_day, min(wanted.final_day, horizon)
    if (span := opened_span(tx, portfolio.id)) is None:
        return list(_days_between(first_day, last_day))
    opened = portfolio.days_of(*span)
    return [
        *_days_between(first_day, opened.first_day - DAY),
        *_days_between(opened.final_day + DAY, last_day),
    ]


def draft_periods(tx: Transaction, portfolio: Portfolio, days: Sequence[date]) -> list[Auction]:
    """Makes the rows of these days' periods. It stores nothing."""
    market, calendar = portfolio
    if (count := sum(24 * 60 // calendar.minutes_on(day) for day in days)) > MAX_PERIODS_OPENED:
        raise Refusal(
            "too_large",
            f"that would open {count:,} periods of {market.id}, from {days[0]} to {days[-1]}, and one change "
            f"opens at most {MAX_PERIODS_OPENED:,}: check the first day, or give the portfolio's calendar a "
            "first_day or a last_day, which can be moved later",
        )
    terms, now = json.dumps(market.terms, sort_keys=True), tx.now()
    return [
        Auction(
            id=auction_id(market.id, period.start),
            market=market.id,
            mechanism=market.mechanism,
            currency=market.currency,
            auctioneer=market.auctioneer or f"market:{market.id}",
            start=period.start,
            end=period.end,
            gate=None,
            terms=terms,
            closed_at=now,
            fee_per_metered_mwh=market.fee_per_metered_mwh,
        )
        for day in days
        for period in calendar.periods(day)
    ]


def has_due_periods(tx: Transaction) -> bool:
    return any(due_days(tx, portfolio) for portfolio in list_portfolios(tx))


def open_due_periods(tx: Transaction) -> list[AuctionsOpened]:
    """Opens the next few days that the clock has made due. Hold the registry's lock."""
    drafts = []
    for portfolio in list_portfolios(tx):
        drafts += draft_periods(tx, portfolio, due_days(tx, portfolio)[:DAYS_IN_TICK])
    return save_auctions(tx, drafts)

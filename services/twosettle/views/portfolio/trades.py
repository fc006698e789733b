"""Lists a portfolio's trades, and the proposals that its members have made to each other."""

from datetime import datetime
from typing import Literal

from pydantic import Field
from sqlalchemy import exists, select, tuple_

from twosettle.core.model import Model
from twosettle.core.money import micros_text
from twosettle.events.fields import Instant
from twosettle.events.trades import TradeVersion
from twosettle.processors.metering.queries import IS_HIGHEST, highest_trades, overlapping_trades, trades
from twosettle.processors.settlement import queries as settlement
from twosettle.registry.member_trades import MemberTrade, State, agreed_trades, member_trades_where
from twosettle.registry.portfolio_tables import member_trades
from twosettle.registry.portfolios import Portfolio
from twosettle.runtime.transaction import Transaction
from twosettle.views.portfolio.days import DayRange


class _Deal(Model):
    id: str
    start: Instant
    end: Instant
    seller: str
    buyer: str
    mwh: str
    price: str


class ListedTrade(_Deal):
    version: int
    cancelled: bool
    sender: str | None = Field(description="Null for a trade that two members agreed.")


class Proposal(_Deal):
    proposer: str
    state: State | Literal["lapsed"] = Field(
        description="One that is not accepted lapses when delivery starts."
    )


def _deal(trade: TradeVersion | MemberTrade) -> _Deal:
    fields = {name: getattr(trade, name) for name in ("id", "start", "end", "seller", "buyer")}
    return _Deal(**fields, mwh=micros_text(trade.wh), price=micros_text(trade.price_micros))


def find_trades(tx: Transaction, portfolio: Portfolio, days: DayRange) -> list[ListedTrade]:
    span = days.span(tx, portfolio)
    rows = tx.rows(select(trades).where(IS_HIGHEST, *overlapping_trades(portfolio.id, *span)))
    sent = [(TradeVersion._make(row[: len(TradeVersion._fields)]), row.sender) for row in rows]
    agreed = [(trade, None) for trade in agreed_trades(tx, portfolio.id, *span)]
    found = [
        ListedTrade(**dict(_deal(trade)), version=trade.version, cancelled=trade.cancelled, sender=sender)
        for trade, sender in (*sent, *agreed)
    ]
    return sorted(found, key=lambda each: (each.start, each.id))


def as_proposal(trade: MemberTrade, now: datetime) -> Proposal:
    has_lapsed = trade.state == "proposed" and trade.start <= now
    return Proposal(
        **dict(_deal(trade)), proposer=trade.proposer, state="lapsed" if has_lapsed else trade.state
    )


def find_proposals(tx: Transaction, market: str, party: str | None) -> list[Proposal]:
    found = member_trades_where(tx, member_trades.c.market == market, member_trades.c.end > tx.now())
    return [as_proposal(each, tx.now()) for each in found if party in (None, each.seller, each.buyer)]


def trades_not_heard(tx: Transaction) -> list[TradeVersion]:
    """Lists the trades whose highest version metering has stored, and settlement has yet to get."""
    sent, got = trades.c, settlement.trades.c
    is_as_high = tuple_(got.version, got.cancelled) >= tuple_(sent.version, sent.cancelled)
    return highest_trades(tx, ~exists().where(got.market == sent.market, got.id == sent.id, is_as_high))

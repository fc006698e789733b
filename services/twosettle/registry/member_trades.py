"""Keeps the trades that one member proposes to another, and what became of each."""

from datetime import datetime
from typing import Literal, NamedTuple

from sqlalchemy import ColumnElement, func, select

from twosettle.errors import Refusal
from twosettle.events.trades import AGREED, TradeVersion
from twosettle.registry.portfolio_tables import member_trades
from twosettle.runtime.transaction import Transaction

State = Literal["proposed", "accepted", "declined", "withdrawn", "cancelled"]


class MemberTrade(NamedTuple):
    """A row of the registry's `member_trades`."""

    number: int
    market: str
    proposer: str
    seller: str
    buyer: str
    start: datetime
    end: datetime
    wh: int
    price_micros: int
    state: State
    proposed_at: datetime
    decided_at: datetime | None = None
    seller_worst: int | None = None
    """The most that the trade can cost its seller, in millionths. None where the terms set no bound."""
    buyer_worst: int | None = None
    version_before: int = 0
    """The settlement of its last period when it was accepted. Each later one has paid it."""

    @property
    def id(self) -> str:
        return f"{AGREED}{self.number}"

    def as_trade(self) -> TradeVersion:
        sides = (self.start, self.end, self.seller, self.buyer, self.wh, self.price_micros)
        return TradeVersion(self.market, self.id, 1, self.state != "accepted", *sides)


def member_trades_where(tx: Transaction, *conditions: ColumnElement[bool]) -> list[MemberTrade]:
    query = select(member_trades).where(*conditions).order_by(member_trades.c.number)
    return [MemberTrade(*row) for row in tx.rows(query)]


def agreed_trades(tx: Transaction, market: str, start: datetime, end: datetime) -> list[TradeVersion]:
    """Lists the accepted trades that overlap a stretch of time."""
    column = member_trades.c
    overlap = (column.market == market, column.end > start, column.start < end)
    return [each.as_trade() for each in member_trades_where(tx, *overlap, column.state == "accepted")]


def require_member_trade(tx: Transaction, trade: str, party: str | None) -> MemberTrade:
    """Finds a trade by its id. To a `party`, a trade between others looks the same as none."""
    number = trade.removeprefix(AGREED)
    if trade.startswith(AGREED) and number.isdecimal() and len(number) < 10:
        for found in member_trades_where(tx, member_trades.c.number == int(number)):
            if party in (None, found.seller, found.buyer):
                return found
    raise Refusal("not_found", f"there is no proposal {trade}: `twosettle trade proposals` lists them")


def next_number(tx: Transaction) -> int:
    """Gives the number of the next proposal. Hold the registry's lock."""
    return int(tx.scalar(select(func.max(member_trades.c.number))) or 0) + 1


def save_member_trade(tx: Transaction, trade: MemberTrade) -> None:
    tx.upsert(member_trades, [trade._asdict()])

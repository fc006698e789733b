"""Works out the credit that members' trades with each other tie up, until all their periods are settled."""

from collections.abc import Collection, Iterator
from datetime import timedelta

from sqlalchemy import exists, func, select

from twosettle.core.money import MICRO
from twosettle.processors.intake.postings import Account
from twosettle.processors.intake.tables import postings
from twosettle.registry.member_trades import MemberTrade
from twosettle.registry.portfolio_tables import member_trades
from twosettle.registry.tables import auctions, markets
from twosettle.runtime.transaction import Transaction

HELD_FOR_AT_MOST = timedelta(days=92)
"""After its delivery. It keeps the search short."""

_trade, _period, _posting = member_trades.c, auctions.c, postings.c
_IN_TRADE = (_period.market == _trade.market, _period.start >= _trade.start, _period.start < _trade.end)
_IS_FINAL = exists().where(_posting.source == _period.id, _posting.part == "real_time", _posting.final)
_LAST_POSTED = (
    select(func.max(_posting.version))
    .join(auctions, _period.id == _posting.source)
    .where(*_IN_TRADE, _period.end == _trade.end, _posting.part == "day_ahead")
    .scalar_subquery()
)
_UNSETTLED = (
    select(member_trades, markets.c.currency, _LAST_POSTED)
    .join(markets, markets.c.id == _trade.market)
    .where(_trade.state == "accepted", exists().where(*_IN_TRADE, ~_IS_FINAL))
)


def held_for_trades(tx: Transaction, names: Collection[str]) -> Iterator[tuple[Account, str, int | None]]:
    """Yields an account, a trade and what that can still cost it. None means that there is no bound."""
    for *columns, currency, last_posted in tx.rows(
        _UNSETTLED.where(_trade.end > tx.now() - HELD_FOR_AT_MOST)
    ):
        trade = MemberTrade(*columns)
        # Once the trade's price is paid, that is in the balance already.
        paid = trade.wh * trade.price_micros // MICRO if (last_posted or 0) > trade.version_before else 0
        sides = ((trade.seller, trade.seller_worst, paid), (trade.buyer, trade.buyer_worst, -paid))
        for name, worst, received in sides:
            if name in names:
                yield Account(name, currency), trade.id, None if worst is None else max(0, worst + received)

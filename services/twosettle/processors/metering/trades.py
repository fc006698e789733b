"""Checks a portfolio's trades, and keeps every version of each. A correction is a higher version."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from typing import Literal, NamedTuple

from sqlalchemy import BigInteger, Boolean, Column, ColumnElement, Index, Table, Text, exists, select, tuple_

from twosettle.core.limits import MAX_AMOUNT, MAX_PERIOD_DAYS
from twosettle.core.money import MICRO, micros_text
from twosettle.errors import Refusal
from twosettle.events.fields import instant_text
from twosettle.events.trades import AGREED, RecordedTrade, SubmitTrade, TradesRecorded, TradeVersion
from twosettle.mechanisms.balance_group import GRID, HOUSE, OUTSIDE, is_member_name
from twosettle.processors.metering.prices import plausible_price
from twosettle.registry.markets import find_markets
from twosettle.registry.members import Days, memberships_of
from twosettle.registry.messages import Message
from twosettle.registry.portfolios import Portfolio, as_portfolio, member_capacities_mw, settled_days
from twosettle.runtime.columns import Key, Moment, metadata
from twosettle.runtime.transaction import Transaction, chunks

TRADES_IN_EVENT = 1_000
PLAUSIBLE_MULTIPLE_OF_CAPACITY = 10
"""A trade may well pass what the meters can deliver, but kWh taken for MWh pass it a thousand times."""

# The columns of `TradeVersion`, and then who sent it and when.
trades = Table(
    "metering_trades",
    metadata,
    Column("market", Key, primary_key=True),
    Column("id", Key, primary_key=True),
    Column("version", BigInteger, primary_key=True),
    Column("cancelled", Boolean, primary_key=True),
    Column("start", Moment, nullable=False),
    Column("end", Moment, nullable=False),
    Column("seller", Key, nullable=False),
    Column("buyer", Key, nullable=False),
    Column("wh", BigInteger, nullable=False),
    Column("price_micros", BigInteger, nullable=False),
    Column("sender", Text, nullable=False),
    Column("received_at", Moment, nullable=False),
    Index(None, "market", "end", "start"),
)
VERSION_COLUMNS = [trades.c[name] for name in TradeVersion._fields]


class CheckedTrade(NamedTuple):
    trade: TradeVersion
    sender: str
    received_at: datetime

    @property
    def series(self) -> str:
        """Names the lock under which it is stored."""
        return f"trades:{self.trade.market}"


class _TradeRules:
    """Checks one batch's trades in one portfolio."""

    def __init__(self, tx: Transaction, portfolio: Portfolio, items: Sequence[SubmitTrade]) -> None:
        self._portfolio, self._days = portfolio, settled_days(tx, portfolio)
        parties = {name for item in items for name in (item.seller, item.buyer)}
        self._memberships = memberships_of(tx, parties, portfolio.id)
        self._capacities_mw = member_capacities_mw(tx, portfolio.id)
        self._capacities_mw[HOUSE] = sum(self._capacities_mw.values())
        self._most_price = plausible_price(portfolio.market)

    def _check_party(self, party: str, days: Days, field: str) -> None:
        market = self._portfolio.id
        if party == GRID:
            raise Refusal("invalid_field", f"{GRID} settles the imbalance, and makes no trades", field)
        if not is_member_name(party):
            return
        if not (spans := self._memberships.get(party)):
            reason = f"{party} is no member of {market}: a side is a member, {HOUSE} or {OUTSIDE}NAME"
            raise Refusal("not_a_member", reason, field)
        if not any(each.covers(days) for each in spans):
            when = " and ".join(each.in_words() for each in spans)
            raise Refusal("not_a_member", f"{party} is a member of {market} only {when}", field)

    def check(self, trade: TradeVersion) -> None:
        """Refuses a trade that no period of the portfolio could settle."""
        days = self._portfolio.days_of(trade.start, trade.end)
        self._check_party(trade.seller, days, "seller")
        self._check_party(trade.buyer, days, "buyer")
        if not (self._days and self._days.covers(days)):
            settles = f"only the days {self._days.in_words()}" if self._days else "no day yet"
            raise Refusal("outside_calendar", f"{self._portfolio.id} settles {settles}", "start")
        if trade.wh * abs(trade.price_micros) >= MAX_AMOUNT * MICRO * MICRO:
            raise Refusal("amount_too_large", f"a trade is worth less than {MAX_AMOUNT:,}")

    def why_implausible(self, trade: TradeVersion, *parties: str) -> str | None:
        """Judges the trade's price, and its size against the meters of these parties."""
        if self._most_price is not None and abs(trade.price_micros) > self._most_price * MICRO:
            expected = f"{self._portfolio.id} expects none beyond ±{self._most_price:,.0f}"
            return f"its price is {trade.price_micros / MICRO:,.2f} a MWh, and {expected}"
        mw = trade.wh / MICRO / ((trade.end - trade.start) / timedelta(hours=1))
        for party in parties:
            capacity_mw = self._capacities_mw.get(party)
            if capacity_mw and mw > PLAUSIBLE_MULTIPLE_OF_CAPACITY * capacity_mw:
                whose = "the whole portfolio" if party == HOUSE else party
                return f"it is for {mw:,.6g} MW, and the meters of {whose} have {capacity_mw:,.6g} MW"
        return None


def why_implausible_trade(
    tx: Transaction, portfolio: Portfolio, trade: TradeVersion, party: str
) -> str | None:
    return _TradeRules(tx, portfolio, []).why_implausible(trade, party)


class TradeChecker:
    """Checks one batch's trades against the registry. It takes no lock."""

    def __init__(self, tx: Transaction, items: Iterable[SubmitTrade]) -> None:
        by_market = defaultdict(list)
        for item in items:
            by_market[item.market].append(item)
        self._rules = {
            name: _TradeRules(tx, portfolio, by_market[name])
            for name, market in find_markets(tx, by_market).items()
            if (portfolio := as_portfolio(market))
        }

    def check(self, message: Message, item: SubmitTrade) -> CheckedTrade:
        if message.key.role != "operator":
            if item.market not in message.key.markets:
                raise Refusal("forbidden", f"this key may not write the trades of {item.market}", "market")
            if item.overrule:
                raise Refusal("forbidden", "only an operator overrules", "overrule")
        if (rules := self._rules.get(item.market)) is None:
            raise Refusal("not_a_portfolio", f"there is no portfolio {item.market}", "market")
        if item.id.startswith(AGREED):
            raise Refusal("invalid_field", f"{AGREED}N names a trade that two members agreed here", "id")
        trade = item.as_stored()
        if not trade.cancelled:
            rules.check(trade)
            if not item.overrule and (reason := rules.why_implausible(trade, trade.seller, trade.buyer)):
                raise Refusal("implausible", f"{reason}: if that is right, an operator can --overrule")
        return CheckedTrade(trade, message.key.holder, message.record.appended_at)


class TradeVerdict(NamedTuple):
    status: Literal["accepted", "unchanged", "outranked"]
    reason: str | None = None
    replaces: bool = False


def _conflict(stored: TradeVersion, highest: TradeVersion) -> Refusal:
    deal = f"{micros_text(stored.wh)} MWh at {micros_text(stored.price_micros)}"
    reason = (
        f"version {stored.version} of the trade {stored.id} is stored as {deal}, sold by {stored.seller} to "
        f"{stored.buyer} from {instant_text(stored.start)}: send version {highest.version + 1} to correct "
        "it, or if this is another trade, give it another id (--id-prefix)"
    )
    return Refusal("version_conflict", reason, "version")


class TradeVersions:
    """Judges one batch's trades against what is stored. Hold the locks of their portfolios."""

    def __init__(self, tx: Transaction, offered: Iterable[CheckedTrade]) -> None:
        self._tx = tx
        self._known: dict[tuple[str, str], dict[tuple[int, bool], TradeVersion]] = defaultdict(dict)
        wanted = ((each.trade.market, each.trade.id) for each in offered)
        rows = tx.rows_by_pair(select(*VERSION_COLUMNS), trades.c.market, trades.c.id, wanted)
        for stored in map(TradeVersion._make, rows):
            self._known[stored.market, stored.id][stored.rank] = stored
        self._added: list[CheckedTrade] = []

    def add(self, checked: CheckedTrade) -> TradeVerdict:
        trade = checked.trade
        versions = self._known[trade.market, trade.id]
        highest = versions[max(versions)] if versions else None
        if highest and (stored := versions.get(trade.rank)):
            if stored != trade and not trade.cancelled:
                raise _conflict(stored, highest)
            return TradeVerdict("unchanged")
        versions[trade.rank] = trade
        self._added.append(checked)
        if highest and highest.rank > trade.rank:
            stands = f"{'the cancellation of ' if highest.cancelled else ''}version {highest.version}"
            advice = f"send version {highest.version + 1} or higher to replace it"
            return TradeVerdict("outranked", f"{stands} counts instead: {advice}")
        return TradeVerdict("accepted", replaces=highest is not None)

    def save(self) -> None:
        self._tx.append(trades, [(*trade, sender, at) for trade, sender, at in self._added])

    def events(self) -> list[TradesRecorded]:
        return trade_events([each.trade for each in self._added])


def trade_events(versions: Sequence[TradeVersion]) -> list[TradesRecorded]:
    return [
        TradesRecorded(trades=[RecordedTrade.model_construct(**each._asdict()) for each in batch])
        for batch in chunks(versions, TRADES_IN_EVENT)
    ]


_later = trades.alias().c
IS_HIGHEST = ~exists().where(
    _later.market == trades.c.market,
    _later.id == trades.c.id,
    tuple_(_later.version, _later.cancelled) > tuple_(trades.c.version, trades.c.cancelled),
)


def highest_trades(tx: Transaction, *conditions: ColumnElement[bool]) -> list[TradeVersion]:
    """Lists the highest version of each trade, where it meets the conditions. It may be a cancellation."""
    return [TradeVersion(*row) for row in tx.rows(select(*VERSION_COLUMNS).where(IS_HIGHEST, *conditions))]


def overlapping_trades(market: str, start: datetime, end: datetime) -> tuple[ColumnElement[bool], ...]:
    """Gives the conditions that pick a portfolio's trades which overlap a stretch of time."""
    column, latest_end = trades.c, end + timedelta(days=MAX_PERIOD_DAYS)
    return column.market == market, column.end > start, column.end < latest_end, column.start < end


def trades_between(tx: Transaction, market: str, start: datetime, end: datetime) -> list[TradeVersion]:
    """Lists the highest version of each trade that overlaps a stretch of time."""
    return highest_trades(tx, *overlapping_trades(market, start, end))

"""Registers and changes markets, and finds them."""

import json
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, datetime, timedelta
from typing import Any, Literal, NamedTuple

from pydantic import Field
from sqlalchemy import select, update

from twosettle import mechanisms
from twosettle.core.limits import MAX_PERIOD_DAYS
from twosettle.core.model import Model
from twosettle.errors import Refusal
from twosettle.events.fields import Currency, Id, Period, StatedMoney
from twosettle.mechanisms import spans_periods
from twosettle.registry.auctions import overlapping
from twosettle.registry.calendar import DAY, Calendar
from twosettle.registry.keys import Key, check_name_is_free
from twosettle.registry.participants import require_participant
from twosettle.registry.portfolio_tables import members
from twosettle.registry.tables import auctions, markets, skipped_days
from twosettle.registry.terms import Rules, check_stated_terms, laid_over, read_rules
from twosettle.runtime.transaction import AnyRow, Transaction

DAYS_LEFT_OUT = "the calendar leaves out"
"""How the warning of a calendar that starts in the past begins."""
MarketState = Literal["active", "paused", "retired"]


class Market(Model):
    id: Id
    mechanism: str = Field(json_schema_extra={"enum": list(mechanisms.NAMES)})
    currency: Currency
    terms: dict[str, Any] = Field(default_factory=dict, description="As the `auction` of a case file.")
    auctioneer: Id | None = Field(
        None, description="Holds the other side. By default the generator, or else the account market:ID."
    )
    calendar: Calendar | None = Field(None, description="With one, the market opens its auctions by itself.")
    forecaster: Id | None = Field(
        None, description="Only its forecasts count. Name the generator to let it forecast its own output."
    )
    shared_meters: bool | None = Field(
        None, description="Lets other markets settle the same meters. Left out, it stays as it is."
    )
    refuse_early_readings: bool = Field(False, description="Refuse a reading sent before its interval ends.")
    fee_per_mwh: StatedMoney | None = Field(None, description="Charged to each bidder for each MWh awarded.")
    fee_fixed: StatedMoney | None = Field(
        None, description="Charged to each bidder for each auction in which it is awarded anything."
    )
    fee_per_metered_mwh: StatedMoney | None = Field(
        None, description="Charged to each participant for each MWh that its meters read, either way."
    )
    state: MarketState = Field(
        "active", description="Registering does not change it.", json_schema_extra={"readOnly": True}
    )
    seller_forecasts: bool = Field(
        False,
        exclude_if=lambda value: not value,
        description="An older market takes its generator's forecasts until it names a forecaster.",
        json_schema_extra={"readOnly": True},
    )

    def forecaster_of(self, generator: str) -> str | None:
        """Names the party whose forecasts of this generator's output count, if anyone's do."""
        return self.forecaster or (generator if self.seller_forecasts else None)


class MarketChanges(Model):
    """Changes to a market. What is left out stays, and null takes a thing away."""

    terms: dict[str, Any] | None = Field(None, description="Laid over the market's terms.")
    calendar: dict[str, Any] | None = Field(None, description="Laid over the market's calendar.")
    auctioneer: Id | None = None
    forecaster: Id | None = None
    shared_meters: bool | None = None
    refuse_early_readings: bool | None = None
    fee_per_mwh: StatedMoney | None = None
    fee_fixed: StatedMoney | None = None
    fee_per_metered_mwh: StatedMoney | None = None


class Scheduled(NamedTuple):
    """A market with a calendar, and the first day that it has yet to open."""

    market: Market
    calendar: Calendar
    next_day: date
    moved_day: date | None = None
    moved_day_start: datetime | None = None


class SampleAuction(NamedTuple):
    """A made-up auction of a market, against which its terms and its standing bids are checked."""

    mechanism: str
    start: datetime
    end: datetime


def _market(row: AnyRow) -> Market:
    fields = {name: getattr(row, name) for name in Market.model_fields}
    calendar = Calendar.model_validate_json(row.calendar) if row.calendar else None
    return Market(**fields | {"terms": json.loads(row.terms), "calendar": calendar})


def sample_auction(tx: Transaction, market: Market) -> SampleAuction:
    """Makes up an auction that starts now, of the length that the market's auctions have."""
    length, start = timedelta(minutes=market.calendar.period_minutes if market.calendar else 60), tx.now()
    if spans_periods(market.mechanism):
        length = DAY
        # Whatever is wrong with these two terms is named when all are read.
        with suppress(KeyError, TypeError, ValueError, OverflowError):
            seconds = round(float(market.terms["periods"]) * float(market.terms.get("hours", 1)) * 3600)
            length = timedelta(seconds=seconds) if 0 < seconds <= MAX_PERIOD_DAYS * 86_400 else DAY
    return SampleAuction(market.mechanism, start, start + length)


def auctioneer_account(tx: Transaction, market: Market, rules: Rules) -> str:
    """Names the account that holds the other side of an auction under these rules."""
    if rules.generator:
        require_participant(tx, rules.generator, "terms.generator")
    if market.auctioneer:
        require_participant(tx, market.auctioneer, "auctioneer")
    return market.auctioneer or rules.generator or f"market:{market.id}"


def _check_portfolio(tx: Transaction, market: Market) -> None:
    if market.calendar is None:
        raise Refusal(
            "missing_field", "a portfolio needs one, with its timezone and period_minutes", "calendar"
        )
    for fee in ("fee_per_mwh", "fee_fixed"):
        if getattr(market, fee):
            raise Refusal(
                "invalid_field", "a portfolio awards nothing: charge fee_per_metered_mwh in its place", fee
            )
    if market.auctioneer and tx.row(
        select(members).filter_by(market=market.id, participant=market.auctioneer)
    ):
        raise Refusal("conflict", f"{market.auctioneer} is a member, so it cannot be the house", "auctioneer")
    before = find_markets(tx, [market.id]).get(market.id)
    zone = before and before.calendar and before.calendar.timezone
    if zone != market.calendar.timezone and tx.row(
        select(auctions.c.id).filter_by(market=market.id).limit(1)
    ):
        reason = f"its members' days are those of {zone}, so that cannot change: make a new portfolio"
        raise Refusal("conflict", reason, "calendar.timezone")


def _check(tx: Transaction, market: Market) -> None:
    mechanisms.find(market.mechanism)
    try:
        rules = read_rules(tx, sample_auction(tx, market), market.terms)
        check_stated_terms(market.mechanism, market.terms)
    except Refusal as refusal:
        raise refusal.under("terms") from None
    auctioneer_account(tx, market, rules)
    if market.mechanism in mechanisms.PORTFOLIOS:
        _check_portfolio(tx, market)
    if market.forecaster:
        if not rules.generator:
            raise Refusal(
                "invalid_field", f"{market.mechanism} sells no one generator's output", "forecaster"
            )
        if market.forecaster != rules.generator:
            check_name_is_free(tx, market.forecaster, "forecaster", "forecaster")


def _place_in_calendar(
    tx: Transaction, market: str, calendar: Calendar, known: AnyRow | None
) -> dict[str, Any]:
    """Gives the columns that say where a new or changed calendar goes on: at a gate that is still ahead."""
    before = _market(known).calendar if known else None
    if before == calendar:
        return {"next_day": known and known.next_day}
    upcoming, place = calendar.first_open_day(tx.now()), {}
    next_day = calendar.first_day or upcoming
    if known and before and before.first_day == calendar.first_day:
        next_day = known.next_day
        start = known.moved_day_start if known.moved_day == next_day else before.whole(next_day).start
        last = overlapping(tx, market, Period(start=start - timedelta(seconds=1), end=start))
        if before.timezone != calendar.timezone and last and last.end == start:
            place = {"moved_day": next_day, "moved_day_start": start}
    if next_day <= (last_missed := min(upcoming - DAY, calendar.last_day or upcoming)):
        days = f"{next_day}" if next_day == last_missed else f"the days from {next_day} to {last_missed}"
        reason = f"{DAYS_LEFT_OUT} {days}, past the gate: `twosettle auction open --day` opens one"
        tx.upsert(skipped_days, [{"market": market, "day": next_day, "gate": tx.now(), "reason": reason}])
    return place | {"next_day": max(next_day, upcoming)}


def register_market(tx: Transaction, market: Market) -> Market:
    """Registers or replaces a market. The auctions that are already open keep their terms."""
    _check(tx, market)
    known = tx.row(select(markets).where(markets.c.id == market.id))
    for field in ("mechanism", "currency"):
        if known and getattr(known, field) != getattr(market, field):
            raise Refusal(
                "conflict", f"it is {getattr(known, field)} and cannot change: make a new market", field
            )
    stored: dict[str, Any] = {"terms": json.dumps(market.terms), "calendar": None, "next_day": None}
    if market.calendar:
        stored["calendar"] = market.calendar.model_dump_json()
        # A portfolio's periods follow its members' days, and not `next_day`.
        if market.mechanism not in mechanisms.PORTFOLIOS:
            stored |= _place_in_calendar(tx, market.id, market.calendar, known)
    if market.forecaster:
        stored["seller_forecasts"] = False
    fields = market.model_dump(include=set(Market.model_fields) - {"state", "seller_forecasts"})
    if market.shared_meters is None:
        del fields["shared_meters"]
    tx.upsert(markets, [fields | stored])
    return require_market(tx, market.id)


def change_market(tx: Transaction, market: str, changes: MarketChanges) -> Market:
    fields = require_market(tx, market).model_dump(mode="json")
    for name, value in changes.model_dump(
        include=set(MarketChanges.model_fields), exclude_unset=True
    ).items():
        fields[name] = laid_over(fields[name] or {}, value) if isinstance(value, dict) else value
    fields["shared_meters"] = bool(fields["shared_meters"])
    return register_market(tx, Market.parse({k: v for k, v in fields.items() if v is not None}))


def set_state(tx: Transaction, market_id: str, state: MarketState) -> None:
    """Pauses, retires or resumes a market. A resumed calendar goes on at the next gate."""
    market, this = require_market(tx, market_id), markets.c.id == market_id
    if market.state == state:
        return
    tx.write(update(markets).where(this).values(state=state, state_since=tx.now()))
    if state == "active" and market.calendar:
        # The days whose gates passed meanwhile were meant to be left out.
        upcoming = market.calendar.first_open_day(tx.now())
        tx.write(update(markets).where(this, markets.c.next_day < upcoming).values(next_day=upcoming))


def paused_since(tx: Transaction) -> dict[str, datetime]:
    paused = select(markets.c.id, markets.c.state_since).where(markets.c.state == "paused")
    return {row.id: row.state_since for row in tx.rows(paused)}


def list_markets(tx: Transaction) -> list[Market]:
    return [_market(row) for row in tx.rows(select(markets).order_by(markets.c.id))]


def scheduled_markets(tx: Transaction) -> list[Scheduled]:
    query = select(markets).where(markets.c.next_day.is_not(None), markets.c.state == "active")
    found = [(_market(row), row) for row in tx.rows(query.order_by(markets.c.id))]
    return [
        Scheduled(market, market.calendar, row.next_day, row.moved_day, row.moved_day_start)
        for market, row in found
        if market.calendar
    ]


def markets_seen_by(tx: Transaction, key: Key) -> list[Market]:
    return [market for market in list_markets(tx) if key.role != "feed" or market.id in key.markets]


def known_markets(tx: Transaction, ids: Iterable[str]) -> set[str]:
    return {row.id for row in tx.rows_in(select(markets.c.id), markets.c.id, ids)}


def find_markets(tx: Transaction, ids: Iterable[str]) -> dict[str, Market]:
    return {row.id: _market(row) for row in tx.rows_in(select(markets), markets.c.id, ids)}


def require_market(tx: Transaction, market: str) -> Market:
    if found := find_markets(tx, [market]).get(market):
        return found
    raise Refusal("not_found", f"there is no market {market}", "market")

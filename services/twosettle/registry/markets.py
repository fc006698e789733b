import json
from collections.abc import Iterable
from datetime import date
from typing import Any, NamedTuple

from pydantic import Field
from sqlalchemy import select

from twosettle import mechanisms
from twosettle.core.model import Model
from twosettle.errors import Refusal
from twosettle.events.fields import Currency, Id
from twosettle.registry.calendar import Calendar
from twosettle.registry.keys import Key
from twosettle.registry.participants import require_participant
from twosettle.registry.tables import markets
from twosettle.runtime.transaction import AnyRow, Transaction

MAX_CATCH_UP_DAYS = 366


class Market(Model):
    id: Id
    mechanism: str = Field(json_schema_extra={"enum": list(mechanisms.NAMES)})
    currency: Currency
    terms: dict[str, Any] = Field(default_factory=dict, description="As the `auction` of a case file.")
    auctioneer: Id | None = Field(
        None, description="Holds the other side. By default the generator, or else the account market:ID."
    )
    calendar: Calendar | None = Field(None, description="With one, the market opens its auctions by itself.")


class Scheduled(NamedTuple):
    """A market with a calendar, and the first day that it has yet to open."""

    market: Market
    calendar: Calendar
    next_day: date


def _market(row: AnyRow) -> Market:
    return Market(
        id=row.id,
        mechanism=row.mechanism,
        currency=row.currency,
        terms=json.loads(row.terms),
        auctioneer=row.auctioneer,
        calendar=Calendar.model_validate_json(row.calendar) if row.calendar else None,
    )


def auctioneer_account(tx: Transaction, market: Market, terms: dict[str, Any]) -> str:
    """Checks the terms, and says which account holds the other side of an auction under them."""
    mechanism = mechanisms.find(market.mechanism)
    generator = mechanism.generator(mechanism.terms_model.parse(terms, "terms"))
    if generator:
        require_participant(tx, generator, "terms.generator")
    if market.auctioneer:
        require_participant(tx, market.auctioneer, "auctioneer")
    return market.auctioneer or generator or f"market:{market.id}"


def register_market(tx: Transaction, market: Market) -> None:
    """Registering again changes the terms and the calendar of auctions that are not yet open."""
    auctioneer_account(tx, market, market.terms)
    known = tx.row(select(markets).where(markets.c.id == market.id))
    for field in ("mechanism", "currency"):
        if known and getattr(known, field) != getattr(market, field):
            raise Refusal(
                "conflict", f"it is {getattr(known, field)} and cannot change: make a new market", field
            )
    next_day = None
    if calendar := market.calendar:
        upcoming = calendar.first_open_day(tx.now())
        next_day = calendar.first_day or upcoming
        if known and (before := _market(known).calendar) and before.first_day == calendar.first_day:
            next_day = known.next_day
        if (min(upcoming, calendar.last_day or upcoming) - next_day).days > MAX_CATCH_UP_DAYS:
            reason = f"it is over {MAX_CATCH_UP_DAYS} days ago; `twosettle replay` runs history"
            raise Refusal("invalid_field", reason, "calendar.first_day")
    stored = {"terms": json.dumps(market.terms), "calendar": calendar and calendar.model_dump_json()}
    tx.upsert(markets, [market.model_dump() | stored | {"next_day": next_day}])


def list_markets(tx: Transaction) -> list[Market]:
    return [_market(row) for row in tx.rows(select(markets).order_by(markets.c.id))]


def scheduled_markets(tx: Transaction) -> list[Scheduled]:
    rows = tx.rows(select(markets).where(markets.c.next_day.is_not(None)).order_by(markets.c.id))
    found = [(_market(row), row.next_day) for row in rows]
    return [Scheduled(market, market.calendar, day) for market, day in found if market.calendar]


def markets_seen_by(tx: Transaction, key: Key) -> list[Market]:
    return [market for market in list_markets(tx) if key.role != "feed" or market.id in key.markets]


def known_markets(tx: Transaction, ids: Iterable[str]) -> set[str]:
    return {row.id for row in tx.rows_in(select(markets.c.id), markets.c.id, ids)}


def require_market(tx: Transaction, market: str) -> Market:
    row = tx.row(select(markets).where(markets.c.id == market))
    if row is None:
        raise Refusal("not_found", f"there is no market {market}", "market")
    return _market(row)

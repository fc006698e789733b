"""What an operator asks to have billed."""

from calendar import monthrange
from datetime import UTC, date, datetime, time
from typing import Annotated, NamedTuple
from zoneinfo import ZoneInfo

from pydantic import Field

from twosettle.core.model import Model
from twosettle.errors import Refusal
from twosettle.events.fields import Currency, LongId, instant_text
from twosettle.registry.calendar import DAY, CalendarDay, Day, Zone
from twosettle.registry.markets import list_markets
from twosettle.runtime.transaction import Transaction

MAX_BILLING_DAYS = 366


class IssueStatements(Model):
    participant: LongId | None = Field(None, description="By default, every account with something to bill.")
    currency: Currency | None = Field(None, description="By default, each that the account has used.")
    month: Annotated[str, Field(max_length=7)] | None = Field(None, description="Such as 2026-01.")
    first_day: Day | None = None
    last_day: Day | None = Field(None, description="It is included.")
    timezone: Zone | None = Field(None, description="By default that of the markets' calendars, or UTC.")
    early: bool = Field(False, strict=True, description="Issue although the period has not ended.")
    unsettled: bool = Field(
        False, strict=True, description="Issue although auctions are unsettled. The document says which."
    )
    incomplete: bool = Field(
        False, strict=True, description="Issue although details are missing. Those invoices get no e-invoice."
    )


class BillingPeriod(NamedTuple):
    first_day: date
    last_day: date
    timezone: str
    start: datetime
    end: datetime


def _days(order: IssueStatements) -> tuple[date, date]:
    if order.month is not None and not (order.first_day or order.last_day):
        try:
            first = CalendarDay.parse({"day": f"{order.month}-01"}).day
        except Refusal:
            raise Refusal("invalid_field", "write a month from 1972 to 2198, as 2026-01", "month") from None
        return first, first.replace(day=monthrange(first.year, first.month)[1])
    if order.month is not None or not (order.first_day and order.last_day):
        raise Refusal("invalid_field", "give either a month, or a first day and a last day")
    if not 0 <= (order.last_day - order.first_day).days < MAX_BILLING_DAYS:
        reason = f"a billing period runs forward, for 1 to {MAX_BILLING_DAYS} days"
        raise Refusal("invalid_field", reason, "last_day")
    return order.first_day, order.last_day


def _markets_zone(tx: Transaction) -> str:
    zones = sorted({market.calendar.timezone for market in list_markets(tx) if market.calendar})
    if len(zones) > 1:
        raise Refusal(
            "missing_field", f"the markets keep time in {' and '.join(zones)}: name one", "timezone"
        )
    return zones[0] if zones else "UTC"


def billing_period(tx: Transaction, order: IssueStatements) -> BillingPeriod:
    first, last = _days(order)
    zone = order.timezone or _markets_zone(tx)
    start, end = (
        datetime.combine(day, time(), ZoneInfo(zone)).astimezone(UTC) for day in (first, last + DAY)
    )
    return BillingPeriod(first, last, zone, start, end)


def check_ended(period: BillingPeriod, now: datetime) -> None:
    """Refuses a period that has not ended, since a mistyped year would shut out every period before it."""
    if period.end > now:
        reason = f"the period runs until {instant_text(period.end)}: wait, or ask for it early (--early)"
        raise Refusal("period_not_ended", reason)

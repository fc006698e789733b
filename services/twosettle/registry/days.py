"""The auctions of a local day. A command works them out too, so this loads no store and no solver."""

import math
from datetime import date, datetime, timedelta
from typing import Any

from pydantic import Field

from twosettle.events.fields import Instant, Period
from twosettle.mechanisms import spans_periods
from twosettle.registry.calendar import DAY, Calendar


class OpenAuction(Period):
    gate: Instant | None = Field(None, description="Without one, only an operator closes the auction.")
    terms: dict[str, Any] = Field(default_factory=dict, description="Laid over the market's terms.")


def stated_minutes(mechanism: str, terms: dict[str, Any]) -> int | None:
    """Gives the length of a period, where the checked terms of a market of whole days state one."""
    if not spans_periods(mechanism) or not (terms.get("hours") or terms.get("periods")):
        return None
    return round(60 * float(terms.get("hours") or 24 / terms["periods"]))


def day_of_auctions(
    mechanism: str, calendar: Calendar, day: date, gate: datetime | None, start: datetime | None = None
) -> list[OpenAuction]:
    """Lists an auction for each period, or one for the whole day where the mechanism's orders span periods.

    After a change of zone, the day begins at `start` and not at its midnight.
    """
    whole = calendar.whole(day)
    start = start or whole.start
    if start >= whole.end:
        return []
    if spans_periods(mechanism):
        # All periods must be equal, so they are shorter on a day that the usual length does not divide.
        minutes = math.gcd(calendar.minutes_on(day), (whole.end - start) // timedelta(minutes=1))
        return [OpenAuction(start=start, end=whole.end, gate=gate, terms={"hours": minutes / 60})]
    days = [day - 2 * DAY, day - DAY, day] if start < whole.start else [day]
    periods = (period for each in days for period in calendar.periods(each) if period.end > start)
    return [OpenAuction(start=max(period.start, start), end=period.end, gate=gate) for period in periods]

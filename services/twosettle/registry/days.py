"""The auctions of a local day. A command works them out too, so this loads no store and no solver."""

from datetime import date, datetime
from typing import Any

from pydantic import Field

from twosettle.events.fields import Instant, Period
from twosettle.mechanisms import spans_periods
from twosettle.registry.calendar import Calendar


class OpenAuction(Period):
    gate: Instant | None = Field(None, description="Without one, only an operator closes the auction.")
    terms: dict[str, Any] = Field(default_factory=dict, description="Laid over the market's terms.")


def stated_minutes(mechanism: str, terms: dict[str, Any]) -> int | None:
    """The length of a period, where the checked terms of a market of whole days give one."""
    if not spans_periods(mechanism) or not (terms.get("hours") or terms.get("periods")):
        return None
    return round(60 * float(terms.get("hours") or 24 / terms["periods"]))


def day_of_auctions(
    mechanism: str, calendar: Calendar, day: date, gate: datetime | None
) -> list[OpenAuction]:
    """One for each period, or one for the whole day where the mechanism takes orders that span periods."""
    if spans_periods(mechanism):
        return [
            OpenAuction(**dict(calendar.whole(day)), gate=gate, terms={"hours": calendar.equal_hours(day)})
        ]
    return [OpenAuction(**dict(period), gate=gate) for period in calendar.periods(day)]

"""A reading as it is kept: whole watt-hours, or millionths of a price.

>>> watt_hours(Decimal(10), "MW", seconds=900)
2500000
"""

import hashlib
from datetime import datetime
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from twosettle.core.limits import MAX_MWH
from twosettle.core.money import MICRO, micros_text
from twosettle.errors import Refusal
from twosettle.events.readings import Quality, Unit, Versioned
from twosettle.processors.metering.spans import Span
from twosettle.registry.messages import Message

PLAUSIBLE_SHARE_OF_CAPACITY = 1.1
_WATTS = {"W": 1, "kW": 10**3, "MW": 10**6, "GW": 10**9}


class Reading(NamedTuple):
    """One row of the readings table."""

    series: str
    start: datetime
    end: datetime
    version: int
    quality: Quality
    value: int
    state: str
    held_for: str | None
    id: str
    sender: str
    received_at: datetime

    @property
    def rank(self) -> tuple[int, bool]:
        """A higher version wins, and within a version an actual reading wins over an estimate."""
        return self.version, self.quality == "actual"

    @property
    def span(self) -> Span:
        return Span(self.start, self.end)


def watt_hours(value: Decimal, unit: Unit, seconds: int) -> int:
    numerator, denominator = value.as_integer_ratio()
    numerator *= _WATTS[unit.removesuffix("h")]
    if not unit.endswith("h"):
        numerator, denominator = numerator * seconds, denominator * 3600
    whole, rest = divmod(numerator, denominator)
    energy = round(Fraction(numerator, denominator)) if rest else whole
    if abs(energy) > MAX_MWH * MICRO:
        raise Refusal("invalid_field", f"a reading is at most {MAX_MWH:,.0f} MWh in size", "value")
    return energy


def why_implausible(energy_wh: int, seconds: int, capacity_mw: float | None) -> str | None:
    if capacity_mw is None:
        return None
    most_wh = round(capacity_mw * MICRO * seconds / 3600)
    if abs(energy_wh) <= most_wh * PLAUSIBLE_SHARE_OF_CAPACITY:
        return None
    return f"{micros_text(energy_wh)} MWh, where {capacity_mw:g} MW gives at most {micros_text(most_wh)} MWh"


def new_reading(series: str, item: Versioned, value: int, held_for: str | None, message: Message) -> Reading:
    name = (
        f"{series}\n{item.start.timestamp():.0f}\n{item.end.timestamp():.0f}\n{item.version}\n{item.quality}"
    )
    return Reading(
        series=series,
        start=item.start,
        end=item.end,
        version=item.version,
        quality=item.quality,
        value=value,
        state="held" if held_for else "accepted",
        held_for=held_for,
        id=hashlib.sha256(name.encode()).hexdigest()[:20],
        sender=message.key.holder,
        received_at=message.record.appended_at,
    )

"""A reading as it is kept: whole watt-hours, or millionths of a price.

>>> watt_hours(Decimal(10), "MW", seconds=900)
2500000
>>> [watt_hours(Decimal(wh), "Wh", 900) for wh in ("-1.5", "-0.5", "0.5", "0.51", "1.4", "1.5", "3")]
[-2, 0, 0, 1, 1, 2, 3]
"""

import hashlib
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

from twosettle.core.limits import MAX_MWH, MAX_PRICE
from twosettle.core.money import MICRO, micros_text, to_micros
from twosettle.errors import Refusal
from twosettle.events.readings import Quality, SubmitPrice, SubmitReading, Unit, meter_series, price_series
from twosettle.processors.metering.spans import Span, seconds_between
from twosettle.registry.messages import Message

PLAUSIBLE_SHARE_OF_CAPACITY = 1.1
_WATTS = {"W": 1, "kW": 10**3, "MW": 10**6, "GW": 10**9}
_MOST_WH = int(MAX_MWH * MICRO)


class Sent(NamedTuple):
    """The part of a reading that its sender chose."""

    series: str
    start: datetime
    end: datetime
    version: int
    quality: Quality
    value: int
    overrules: bool


class Rank(NamedTuple):
    """Of two readings that overlap, the first of these in which they differ decides."""

    sent_after_its_end: bool
    overrules: bool
    version: int
    is_actual: bool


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
    early: bool
    overrules: bool

    @property
    def rank(self) -> Rank:
        return Rank(not self.early, self.overrules, self.version, self.quality == "actual")

    @property
    def key(self) -> tuple[object, ...]:
        """Two readings with one key are the same, or in conflict."""
        return self.series, self.start, self.end, self.version, self.quality, self.early, self.overrules

    @property
    def span(self) -> Span:
        return Span(self.start, self.end)


def watt_hours(value: Decimal, unit: Unit, seconds: int) -> int:
    numerator, denominator = value.as_integer_ratio()
    numerator *= _WATTS[unit.removesuffix("h")]
    if not unit.endswith("h"):
        numerator, denominator = numerator * seconds, denominator * 3600
    energy, rest = divmod(numerator, denominator)
    # Half to even.
    energy += 2 * rest + energy % 2 > denominator
    if abs(energy) > _MOST_WH:
        raise Refusal("invalid_field", f"a reading is at most {MAX_MWH:,.0f} MWh in size", "value")
    return energy


def why_implausible(energy_wh: int, seconds: int, capacity_mw: float | None) -> str | None:
    if capacity_mw is None:
        return None
    most_wh = round(capacity_mw * MICRO * seconds / 3600)
    if abs(energy_wh) <= most_wh * PLAUSIBLE_SHARE_OF_CAPACITY:
        return None
    return f"{micros_text(energy_wh)} MWh, where {capacity_mw:g} MW gives at most {micros_text(most_wh)} MWh"


def as_stored(item: SubmitReading | SubmitPrice) -> Sent:
    if isinstance(item, SubmitReading):
        series = meter_series(item.meter)
        value = watt_hours(item.value, item.unit, seconds_between(item.start, item.end))
    elif abs(item.price) > MAX_PRICE:
        raise Refusal("invalid_field", f"a price is at most {MAX_PRICE:,.0f} in size", "price")
    else:
        series, value = price_series(item.market, item.node), to_micros(item.price)
    return Sent(series, item.start, item.end, item.version, item.quality, value, item.overrule)


def new_reading(sent: Sent, held_for: str | None, message: Message) -> Reading:
    series, start, end, version, quality, value, overrules = sent
    received_at = message.record.appended_at
    early = received_at < end
    name = f"{series}\n{int(start.timestamp())}\n{int(end.timestamp())}\n{version}\n{quality}"
    name += "\nafter its end" * (not early) + "\noverrules" * overrules
    id = hashlib.sha256(name.encode()).hexdigest()[:20]
    state, sender = "held" if held_for else "accepted", message.key.holder
    return Reading(
        series,
        start,
        end,
        version,
        quality,
        value,
        state,
        held_for,
        id,
        sender,
        received_at,
        early,
        overrules,
    )

"""A reading as it is kept: whole watt-hours, or millionths of a price.

>>> watt_hours(Decimal(10), "MW", seconds=900)
2500000
>>> [watt_hours(Decimal(wh), "Wh", 900) for wh in ("-1.5", "-0.5", "0.5", "0.51", "1.4", "1.5", "3")]
[-2, 0, 0, 1, 1, 2, 3]
"""

import hashlib
from datetime import datetime, timedelta
from decimal import Decimal
from typing import NamedTuple

from twosettle.core.limits import MAX_MWH, MAX_PRICE
from twosettle.core.money import MICRO, to_micros
from twosettle.errors import Refusal
from twosettle.events.readings import Quality, SubmitPrice, SubmitReading, Unit, meter_series, price_series
from twosettle.processors.metering.spans import Span, seconds_between
from twosettle.registry.messages import Message

CLOCK_SKEW = timedelta(seconds=10)
"""A feed whose clock runs this far ahead of the broker's still sends no early readings."""
_WATTS = {"W": 1, "kW": 10**3, "MW": 10**6, "GW": 10**9}
_MOST_WH = int(MAX_MWH * MICRO)
CHANNELS = ("export", "import")


class SentValue(NamedTuple):
    """The part of a reading that its sender chose. `direction` is empty where it stated none."""

    series: str
    start: datetime
    end: datetime
    version: int
    quality: Quality
    value: int
    overrules: bool
    direction: str


class Rank(NamedTuple):
    """The order of readings. Of two that overlap, the first field in which they differ decides."""

    sent_after_its_end: bool
    overrules: bool
    is_final: bool
    version: int
    is_substitute: bool
    states_direction: bool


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
    direction: str = ""
    ranked_by_version: bool = False

    @property
    def rank(self) -> Rank:
        is_final, is_substitute = self.quality != "estimated", self.quality == "substitute"
        return Rank(
            not self.early, self.overrules, is_final, self.version, is_substitute, self.direction != ""
        )

    @property
    def version_rank(self) -> tuple[bool, bool, int, bool]:
        """The rank by which stores up to schema 0008 settled: the version came before the quality."""
        return not self.early, self.overrules, self.version, self.quality == "actual"

    @property
    def key(self) -> tuple[object, ...]:
        """The primary key. Two readings that share it are the same, or in conflict."""
        return *self[:5], self.early, self.overrules, self.direction

    @property
    def span(self) -> Span:
        return Span(self.start, self.end)

    @property
    def power_w(self) -> int:
        """The size of a meter reading's mean power, rounded up."""
        return -(-abs(self.value) * 3600 // seconds_between(self.start, self.end))

    @property
    def channels(self) -> tuple[str, ...]:
        """The flows that it measures. An export and an import reading never compete."""
        return (self.direction,) if self.direction in CHANNELS else CHANNELS

    def competes_with(self, other: "Reading") -> bool:
        """Says whether the two measure the same flow for some of the same time."""
        overlap = self.start < other.end and other.start < self.end
        return overlap and not set(self.channels).isdisjoint(other.channels)


def watt_hours(value: Decimal, unit: Unit, seconds: int) -> int:
    """Converts an energy, or a mean power over that many seconds, to whole Wh."""
    numerator, denominator = value.as_integer_ratio()
    numerator *= _WATTS[unit.removesuffix("h")]
    if not unit.endswith("h"):
        numerator, denominator = numerator * seconds, denominator * 3600
    energy, rest = divmod(numerator, denominator)
    # Round half to even.
    if 2 * rest + energy % 2 > denominator:
        energy += 1
    if abs(energy) > _MOST_WH:
        raise Refusal("invalid_field", f"a reading is at most {MAX_MWH:,.0f} MWh in size", "value")
    return energy


def as_stored(item: SubmitReading | SubmitPrice) -> SentValue:
    """Converts an item to its series and its whole Wh or millionths. Raises if it is too large."""
    if isinstance(item, SubmitReading):
        series, direction = meter_series(item.meter), item.direction or ""
        value = watt_hours(item.value, item.unit, seconds_between(item.start, item.end))
    elif abs(item.price) > MAX_PRICE:
        raise Refusal("invalid_field", f"a price is at most {MAX_PRICE:,.0f} in size", "price")
    else:
        series, direction = price_series(item.market, item.node, item.kind), ""
        value = to_micros(item.price)
    return SentValue(
        series, item.start, item.end, item.version, item.quality, value, item.overrule, direction
    )


def new_reading(
    sent: SentValue, held_for: str | None, message: Message, *, is_known_ahead: bool = False
) -> Reading:
    """Makes the row for an item. A value that `is_known_ahead`, as a spot price is, is never early."""
    series, start, end, version, quality, _, overrules, direction = sent
    received_at = message.record.appended_at
    early = not is_known_ahead and end - received_at > CLOCK_SKEW
    name = f"{series}\n{int(start.timestamp())}\n{int(end.timestamp())}\n{version}\n{quality}"
    if not early:
        name += "\nafter its end"
    if overrules:
        name += "\noverrules"
    if direction:
        name += f"\n{direction}"
    id = hashlib.sha256(name.encode()).hexdigest()[:20]
    state, sender = "held" if held_for else "accepted", message.key.holder
    return Reading(*sent[:6], state, held_for, id, sender, received_at, early, overrules, direction)

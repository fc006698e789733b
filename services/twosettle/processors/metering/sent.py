"""Turns what a sender wrote into strips: whole watt-hours or millionths of a price, each with its id.

>>> watt_hours([Decimal(10), 2], "MW", seconds=900)
(2500000, 500000)
>>> watt_hours([Decimal(wh) for wh in ("-1.5", "-0.5", "0.5", "0.51", "1.4", "1.5", "3")], "Wh", 900)
(-2, 0, 0, 1, 1, 2, 3)
"""

from collections.abc import Sequence
from datetime import datetime, timedelta
from decimal import Decimal
from hashlib import sha256
from typing import NamedTuple

from twosettle.core.limits import MAX_MWH, MAX_PRICE
from twosettle.core.money import MICRO, divided_half_even
from twosettle.errors import Refusal
from twosettle.events.readings import (
    AnyPrices,
    AnyReadings,
    Quality,
    SubmitReading,
    SubmitStrip,
    Unit,
    meter_series,
    price_series,
)
from twosettle.processors.metering.spans import seconds_between
from twosettle.processors.metering.strips import ID_BYTES, SECOND, Strip
from twosettle.registry.messages import Message

CLOCK_SKEW = timedelta(seconds=10)
"""A feed whose clock runs this far ahead of the broker's still sends no early readings."""
_WATTS = {"W": 1, "kW": 10**3, "MW": 10**6, "GW": 10**9}


class Details(NamedTuple):
    """What a sender chose for its readings, besides their times and values."""

    series: str
    seconds: int
    version: int
    quality: Quality
    overrules: bool
    direction: str


class Sent(NamedTuple):
    """One item of a message. A single reading or price has one value."""

    details: Details
    start: datetime
    values: tuple[int, ...]


def _scaled(values: Sequence[Decimal | int], factor: int, divisor: int = 1) -> tuple[int, ...]:
    """Multiplies exactly, and rounds half to even."""
    ratios = (value.as_integer_ratio() for value in values)
    return tuple(
        [
            above * factor if below == divisor == 1 else divided_half_even(above * factor, below * divisor)
            for above, below in ratios
        ]
    )


def watt_hours(values: Sequence[Decimal | int], unit: Unit, seconds: int) -> tuple[int, ...]:
    """Converts energies, or mean powers over that many seconds, to whole Wh."""
    watts = _WATTS[unit.removesuffix("h")]
    return _scaled(values, watts) if unit.endswith("h") else _scaled(values, watts * seconds, 3600)


def as_sent(item: AnyReadings | AnyPrices) -> Sent:
    """Converts an item to its series and its whole Wh or millionths. Raises if any is too large."""
    if isinstance(item, SubmitStrip):
        field, written, seconds = "values", item.values, item.interval_seconds
    else:
        field = "value" if isinstance(item, SubmitReading) else "price"
        written, seconds = [getattr(item, field)], seconds_between(item.start, item.end)
    if isinstance(item, AnyReadings):
        series, direction = meter_series(item.meter), item.direction or ""
        values = watt_hours(written, item.unit, seconds)
        if max(map(abs, values)) > MAX_MWH * MICRO:
            raise Refusal("invalid_field", f"a reading is at most {MAX_MWH:,.0f} MWh in size", field)
    else:
        series, direction = price_series(item.market, item.node, item.kind), ""
        values = _scaled(written, MICRO)
        if max(map(abs, values)) > MAX_PRICE * MICRO:
            raise Refusal("invalid_field", f"a price is at most {MAX_PRICE:,.0f} in size", field)
    return Sent(
        Details(series, seconds, item.version, item.quality, item.overrule, direction), item.start, values
    )


def _ids(details: Details, start: datetime, count: int, is_early: bool) -> bytes:
    """Derives each reading's id from all that tells it from another, so that a replay gives the same ids."""
    series, seconds, version, quality, overrules, direction = details
    marks = [str(version), quality, "" if is_early else "after its end", "overrules" if overrules else ""]
    before, after = series.encode(), "\n".join(filter(None, [*marks, direction])).encode()
    first = int(start.timestamp())
    return b"".join(
        [
            sha256(b"%s\n%d\n%d\n%s" % (before, at, at + seconds, after)).digest()[:ID_BYTES]
            for at in range(first, first + count * seconds, seconds)
        ]
    )


def new_strips(sent: Sent, message: Message, *, is_known_ahead: bool = False) -> list[Strip]:
    """Makes a strip of the readings that have ended, and one of those that are early, where there are any.

    A value that `is_known_ahead`, as a spot price is, is never early.
    """
    details, start, values = sent
    received_at, length = message.record.appended_at, details.seconds * SECOND
    ended = len(values) if is_known_ahead else max((received_at + CLOCK_SKEW - start) // length, 0)
    strips = []
    for is_early, some in ((False, values[:ended]), (True, values[ended:])):
        if some:
            end, ids = start + len(some) * length, _ids(details, start, len(some), is_early)
            strips.append(Strip(start, end, some, ids, *details, is_early, message.key.holder, received_at))
            start = end
    return strips

"""What feeds and operators send on `readings`, and what metering makes of it."""

from typing import Annotated, Literal

from pydantic import Field, StrictBool

from twosettle.core.model import Model, Name
from twosettle.events.event import Event, Published
from twosettle.events.fields import Counter, Id, Instant, LongId, Measured, Period
from twosettle.events.trades import SubmitTrade

Quality = Literal["actual", "estimated", "substitute"]
Direction = Literal["export", "import", "net"]
PriceKind = Literal["spot", "real_time", "short", "long"]
Unit = Literal["Wh", "kWh", "MWh", "GWh", "W", "kW", "MW", "GW"]


class Versioned(Period):
    quality: Quality = Field("actual", description="A substitute is a final value in place of a measurement.")
    version: Counter = 1
    overrule: StrictBool = Field(False, description="For operators: outranks what was sent without it.")


class SubmitReading(Versioned):
    """Energy through a meter. A unit of power means the mean over the interval."""

    meter: Name
    value: Measured
    unit: Unit
    direction: Direction | None = Field(
        None,
        description="Export is fed in and import is drawn, both as positive amounts. "
        "Net is export less import. By default, the meter's.",
    )


class SubmitPrice(Versioned):
    """A price in a market, per MWh."""

    market: Id
    price: Measured
    node: Name | None = Field(None, description="Without one, it serves every node that has no price.")
    kind: PriceKind = Field(
        "real_time",
        description="Each kind is a series of its own. real_time is a single imbalance price; "
        "short and long are the two sides of a dual one; spot is an exchange's day-ahead price.",
    )


class SubmitCalls(Model):
    """All the reserve energy that the operator called in one auction. Empty means none."""

    auction: LongId
    called_mwh: dict[Id, Annotated[Measured, Field(ge=0)]]
    version: Counter = 1


class ReadingMessage(Model):
    """Readings, prices, calls and trades from one sender. Each item is accepted or refused on its own."""

    id: LongId = Field(description="Chosen by the sender. The same id and body get the first receipt again.")
    readings: list[SubmitReading] = Field(default_factory=list)
    prices: list[SubmitPrice] = Field(default_factory=list)
    calls: list[SubmitCalls] = Field(default_factory=list)
    trades: list[SubmitTrade] = Field(default_factory=list)


def _is_unset(value: object) -> bool:
    return not value


class Realisation(Published):
    """What one series came to in one period, or the `problem` that keeps it from being known."""

    series: str = Field(
        description="meter:ID, price:MARKET, price:MARKET:NODE or calls:MARKET. "
        "A price that is not real_time has its kind in front, as in spot_price:MARKET."
    )
    start: Instant
    end: Instant
    sequence: int = Field(0, description="The highest counts.")
    value: str | None = Field(None, description="MWh as read, or a price.")
    direction: Direction | None = Field(None, description="Of a meter's `value`.")
    called_mwh: dict[str, str] | None = None
    quality: Literal["actual", "estimated"] = "actual"
    early: bool = Field(False, description="It rests on a reading that was sent before its interval ended.")
    problem: str | None = None
    withdrawn: bool = Field(False, exclude_if=_is_unset, description="All its readings are struck.")
    partly_replaced: bool = Field(
        False, exclude_if=_is_unset, description="It rests on a reading whose correction does not yet fit."
    )
    readings: list[str] = Field(default_factory=list, description="The ids of the readings behind it.")
    unreviewed_peak_w: int = Field(
        0,
        description="The greatest mean power, in size, of those readings that no operator has accepted.",
    )


class PeriodsRealised(Event):
    topic = "realisations"
    type: Literal["periods_realised"] = "periods_realised"
    realisations: list[Realisation]

    def key(self) -> str:
        return self.realisations[0].start.isoformat()


class Doubt(Published):
    """The readings of one meter in one period, which look wrong beside their owner's bid."""

    series: str
    start: Instant
    end: Instant
    readings: list[str]
    above_w: int = Field(description="Those whose mean power is greater in size are to be held.")
    reason: str
    stops_bids_of: str | None = Field(None, description="Their owner, if its credit limit is at stake.")


class ReadingsDoubted(Event):
    """Settlement asks metering to hold readings for the operator."""

    topic = "operations"
    type: Literal["readings_doubted"] = "readings_doubted"
    doubts: list[Doubt]


class ReadingStruck(Event):
    """An operator took a reading out, whatever its state."""

    topic = "operations"
    type: Literal["reading_struck"] = "reading_struck"
    reading: str
    series: str
    start: Instant


class MeterReassigned(Event):
    """An operator corrected whose a meter is, in the periods that start at or after `since`."""

    topic = "operations"
    type: Literal["meter_reassigned"] = "meter_reassigned"
    meter: str
    since: Instant


def meter_series(meter: str) -> str:
    return f"meter:{meter}"


def is_meter_series(series: str) -> bool:
    return series.startswith("meter:")


def price_series(market: str, node: str | None = None, kind: PriceKind = "real_time") -> str:
    prefix = "price" if kind == "real_time" else f"{kind}_price"
    return f"{prefix}:{market}:{node}" if node else f"{prefix}:{market}"


def calls_series(market: str) -> str:
    return f"calls:{market}"

"""What feeds and operators send on `readings`, and what metering makes of it."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from decimal import Decimal
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import (
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    StrictBool,
    WrapValidator,
    model_validator,
)

from twosettle.core.model import Model, Name, fault
from twosettle.events.event import Event, Published
from twosettle.events.fields import Counter, Id, Instant, LongId, Measured, Period, instant_text
from twosettle.events.trades import SubmitTrade

Quality = Literal["actual", "estimated", "substitute"]
Direction = Literal["export", "import", "net"]
PriceKind = Literal["spot", "real_time", "short", "long"]
Unit = Literal["Wh", "kWh", "MWh", "GWh", "W", "kW", "MW", "GW"]
StatedDirection = Annotated[
    Direction | None,
    Field(
        description="Export is fed in and import is drawn, both as positive amounts. "
        "Net is export less import. By default, the meter's."
    ),
]
StatedNode = Annotated[Name | None, Field(description="Without one, it serves every node that has no price.")]
StatedKind = Annotated[
    PriceKind,
    Field(
        description="Each kind is a series of its own. real_time is a single imbalance price; "
        "short and long are the two sides of a dual one; spot is an exchange's day-ahead price."
    ),
]


class Versioned(Period):
    quality: Quality = Field("actual", description="A substitute is a final value in place of a measurement.")
    version: Counter = 1
    overrule: StrictBool = Field(False, description="For operators: outranks what was sent without it.")


class SubmitReading(Versioned):
    """Energy through a meter. A unit of power means the mean over the interval."""

    meter: Name
    value: Measured
    unit: Unit
    direction: StatedDirection = None


class SubmitPrice(Versioned):
    """A price in a market, per MWh."""

    market: Id
    price: Measured
    node: StatedNode = None
    kind: StatedKind = "real_time"


def _whole_numbers_as_they_are(values: Any, as_decimals: Callable[[Any], list[Decimal]]) -> Any:
    """Spares a list of plain integers the cost of decimals, which is most of that of storing it."""
    is_whole = type(values) is list and set(map(type, values)) == {int}
    return values if is_whole and max(map(abs, values)) < 10**15 else as_decimals(values)


class SubmitStrip(Versioned):
    """The values of consecutive intervals of one length. Each counts as though it were sent on its own."""

    interval_seconds: Counter = Field(description="The length of each interval, such as 900.")
    values: Annotated[
        list[Measured],
        Field(fail_fast=True, description="One for each interval from `start` to `end`, in order."),
        WrapValidator(_whole_numbers_as_they_are),
        PlainSerializer(list),
    ]

    @model_validator(mode="after")
    def _check_count(self) -> Self:
        # Either figure alone would do, but then a lost value would move all the others in silence.
        intervals, rest = divmod(round((self.end - self.start).total_seconds()), self.interval_seconds)
        if rest:
            fault("the time from start to end is no whole number of such intervals", "interval_seconds")
        if intervals != len(self.values):
            fault(
                f"there are {intervals:,} intervals from start to end, and {len(self.values):,} values",
                "values",
            )
        return self


class SubmitReadingStrip(SubmitStrip):
    """Consecutive readings of one meter. A unit of power means the mean over each interval."""

    meter: Name
    unit: Unit
    direction: StatedDirection = None


class SubmitPriceStrip(SubmitStrip):
    """Consecutive prices in a market, per MWh."""

    market: Id
    node: StatedNode = None
    kind: StatedKind = "real_time"


AnyReadings = SubmitReading | SubmitReadingStrip
AnyPrices = SubmitPrice | SubmitPriceStrip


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
    reading_strips: list[SubmitReadingStrip] = Field(default_factory=list)
    price_strips: list[SubmitPriceStrip] = Field(default_factory=list)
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


class Realised(NamedTuple):
    """A `Realisation` without its series and period. They are made and stored by the million."""

    sequence: int
    value: str | None
    readings: list[str]
    unreviewed_peak_w: int = 0
    direction: Direction | None = None
    quality: Literal["actual", "estimated"] = "actual"
    early: bool = False
    partly_replaced: bool = False
    problem: str | None = None
    withdrawn: bool = False
    called_mwh: dict[str, str] | None = None


_UNSTATED = Realised(0, None, [])
_ONLY_IF_TRUE = ("withdrawn", "partly_replaced")


class Realisations(Mapping[str, Realisation]):
    """One period's realisations by series, each made as it is asked for. `light` is the quick way to all."""

    def __init__(self, start: datetime, end: datetime, light: Mapping[str, Realised]) -> None:
        self._start, self._end, self.light = start, end, light

    def __getitem__(self, series: str) -> Realisation:
        return Realisation(series=series, start=self._start, end=self._end, **self.light[series]._asdict())

    def __iter__(self) -> Iterator[str]:
        return iter(self.light)

    def __len__(self) -> int:
        return len(self.light)


class RealisedPeriod(NamedTuple):
    start: datetime
    end: datetime
    series: dict[str, Realised]

    @classmethod
    def of(cls, realisation: Realisation) -> Self:
        realised = Realised._make(getattr(realisation, name) for name in Realised._fields)
        return cls(realisation.start, realisation.end, {realisation.series: realised})


def _one_by_one(periods: Sequence[RealisedPeriod]) -> list[dict[str, Any]]:
    """Writes the JSON of each `Realisation` without making the model, which would cost several times more."""
    written = []
    for start, end, realised in periods:
        times = {"start": instant_text(start), "end": instant_text(end)}
        for series, each in realised.items():
            fields: dict[str, Any] = {"series": series, **times}
            for name, value in zip(Realised._fields, each, strict=True):
                if value or (value is not None and name not in _ONLY_IF_TRUE):
                    fields[name] = value
            written.append(fields)
    return written


def _by_period(written: Sequence[Mapping[str, Any]]) -> list[RealisedPeriod]:
    """Reads what `_one_by_one` wrote. Only the platform's signed events come here."""
    periods: dict[tuple[str, str], dict[str, Realised]] = defaultdict(dict)
    for fields in written:
        period = periods[fields["start"], fields["end"]]
        each = Realised._make(map(fields.get, Realised._fields, _UNSTATED))
        if each.sequence >= period.get(fields["series"], each).sequence:
            period[fields["series"]] = each
    return [
        RealisedPeriod(datetime.fromisoformat(start), datetime.fromisoformat(end), series)
        for (start, end), series in periods.items()
    ]


class PeriodsRealised(Event):
    model_config = ConfigDict(serialize_by_alias=True)
    topic = "realisations"
    type: Literal["periods_realised"] = "periods_realised"
    periods: Annotated[
        list[RealisedPeriod],
        PlainValidator(_by_period, json_schema_input_type=list[Realisation]),
        PlainSerializer(_one_by_one),
        Field(alias="realisations"),
    ]

    @classmethod
    def of(cls, periods: Iterable[RealisedPeriod]) -> "PeriodsRealised":
        return cls.model_construct(periods=list(periods))

    def key(self) -> str:
        return self.periods[0].start.isoformat()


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


def realised_calls(
    market: str, start: datetime, end: datetime, version: int, called_mwh: dict[str, str]
) -> Realisation:
    series = calls_series(market)
    return Realisation(series=series, start=start, end=end, sequence=version, called_mwh=called_mwh)

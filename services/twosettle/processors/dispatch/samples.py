"""Checks each sample against its sender's key and its meter, and stores those that are the meter's latest."""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from sqlalchemy import bindparam, func, select

from twosettle.core.model import Model
from twosettle.core.money import to_micros
from twosettle.errors import Refusal
from twosettle.events.fields import instant_text
from twosettle.events.receipts import ItemReceipt
from twosettle.events.telemetry import SubmitSample
from twosettle.processors.dispatch import tables
from twosettle.processors.dispatch.awards import Award, awards_where
from twosettle.processors.dispatch.rule import STALE_AFTER
from twosettle.registry.messages import Message
from twosettle.registry.meters import (
    PLAUSIBLE_SHARE_OF_CAPACITY,
    MeterLimits,
    meter_limits,
    owners_ever,
    standby_mw,
)
from twosettle.registry.receipts import Verdict, refused
from twosettle.registry.tables import meters
from twosettle.runtime.transaction import Transaction

MOST_AHEAD = timedelta(minutes=1)
"""A sample from further in the future would have all those before it passed over."""
MOST_MW = 25_000
PLAUSIBLE_MULTIPLE_OF_FORECAST = 10
LEAST_PLAUSIBLE_MW = 1
"""With no capacity, this much is plausible even where the forecast is 0, as it is just before sunrise."""

_column, _earlier = tables.samples.c, tables.samples.alias().c
_LATEST_AT = select(func.max(_earlier.at)).where(_earlier.meter == meters.c.id).scalar_subquery()
_LATEST = select(_column.meter, _column.at, _column.watts, _column.is_mean).join_from(
    meters, tables.samples, (_column.meter == meters.c.id) & (_column.at == _LATEST_AT)
)
_OF_METER = select(_column.meter, _column.at, _column.watts, _column.is_mean).where(
    _column.meter == bindparam("meter"), _column.at >= bindparam("since"), _column.at < bindparam("until")
)


class Sample(NamedTuple):
    meter: str
    at: datetime
    watts: int
    is_mean: bool


def stored_samples(tx: Transaction, of_meters: Collection[str], award: Award) -> list[Sample]:
    """List these meters' samples that bear on the award's period."""
    span = {"since": award.start - STALE_AFTER, "until": award.end}
    return [Sample(*row) for meter in of_meters for row in tx.rows(_OF_METER, meter=meter, **span)]


def _bears_on(at: datetime, award: Award) -> bool:
    return award.start - STALE_AFTER <= at < award.end


def _why_implausible(mw: float, meter: MeterLimits, forecast_mw: float | None) -> str | None:
    if meter.capacity_mw is not None:
        if abs(mw) > meter.capacity_mw * PLAUSIBLE_SHARE_OF_CAPACITY:
            return f"{mw:g} MW, where the capacity is {meter.capacity_mw:g} MW"
    elif abs(mw) > MOST_MW:
        return f"{mw:g} MW, where no plant makes more than {MOST_MW:,} MW"
    elif forecast_mw is not None and mw > max(
        forecast_mw * PLAUSIBLE_MULTIPLE_OF_FORECAST, LEAST_PLAUSIBLE_MW
    ):
        return f"{mw:g} MW, where the forecast ends at {forecast_mw:g} MW: if it is true, register a capacity"
    least_mw = 0 if meter.direction == "import" else -standby_mw(meter.capacity_mw)
    if meter.direction != "net" and mw < least_mw:
        return f"{mw:g} MW, where only a meter with the direction net runs so far backwards"
    return None


class SampleRegister:
    """Judges one batch's samples, in the order in which they come. Hold dispatch's lock."""

    def __init__(self, tx: Transaction, messages: Sequence[Message]) -> None:
        sent = [item for message in messages for _, item in message.items if isinstance(item, SubmitSample)]
        self._tx = tx
        self._limits = meter_limits(tx, (each.meter for each in sent))
        self._latest = {row.meter: Sample(*row) for row in tx.rows_in(_LATEST, meters.c.id, self._limits)}
        self._awards = self._awards_by_meter([each for each in sent if each.meter in self._limits])
        self._rows: list[dict[str, object]] = []
        self.accepted: dict[Award, list[Sample]] = defaultdict(list)
        """The new samples, under each award that they may bear on."""

    def _awards_by_meter(self, sent: Sequence[SubmitSample]) -> dict[str, list[tuple[Award, float | None]]]:
        """Find the awards of each meter's owner around these samples, each with the top of its forecast."""
        if not sent:
            return {}
        column, times = tables.awards.c, [each.at for each in sent]
        by_owner = defaultdict(list)
        for award in awards_where(
            self._tx, column.end > min(times), column.start <= max(times) + STALE_AFTER
        ):
            for owner, top_mw in award.top_mw.items():
                by_owner[owner].append((award, top_mw))
        return {
            meter: [each for owner in owners for each in by_owner[owner]]
            for meter, owners in owners_ever(self._tx, self._limits).items()
        }

    def _checked(self, message: Message, item: Model | Refusal) -> tuple[Sample, set[Award]]:
        """Return a sample as it is stored, with the awards that it bears on, or raise its refusal."""
        if isinstance(item, Refusal):
            raise item
        assert isinstance(item, SubmitSample)
        if message.key.role != "operator" and item.meter not in message.key.meters:
            raise Refusal("forbidden", f"this key may not write the meter {item.meter!r}", "meter")
        if item.meter not in self._limits:
            raise Refusal("unknown_meter", f"{item.meter!r} is not a registered meter", "meter")
        if item.at > (now := message.record.appended_at) + MOST_AHEAD:
            reason = (
                f"it lies in the future, since it came at {instant_text(now)}: check the clock and offset"
            )
            raise Refusal("implausible", reason, "at")
        tops = {award: top_mw for award, top_mw in self._awards[item.meter] if _bears_on(item.at, award)}
        forecast_mw = max((mw for mw in tops.values() if mw is not None), default=None)
        if why := _why_implausible(float(item.mw), self._limits[item.meter], forecast_mw):
            raise Refusal("implausible", why, "mw")
        return Sample(item.meter, item.at, to_micros(item.mw), item.mean), set(tops)

    def _take(self, message: Message, place: str, item: Model | Refusal) -> ItemReceipt:
        try:
            sample, awards = self._checked(message, item)
        except Refusal as refusal:
            return refused(place, refusal)
        latest = self._latest.get(sample.meter)
        if latest == sample:
            return ItemReceipt(item=place, status="unchanged")
        if latest and sample.at < latest.at:
            reason = f"it is passed over: the meter has a later sample, of {instant_text(latest.at)}"
            return ItemReceipt(item=place, status="outranked", code="outranked", field="at", reason=reason)
        self._latest[sample.meter] = sample
        self._rows.append(sample._asdict() | {"received_at": message.record.appended_at})
        for award in awards:
            self.accepted[award].append(sample)
        return ItemReceipt(item=place, status="accepted")

    def judge(self, message: Message) -> Verdict:
        """Take a message's samples. The verdict lists those that were passed over or refused."""
        items = [self._take(message, place, item) for place, item in message.items]
        return Verdict(dict(Counter(each.status for each in items)), [each for each in items if each.reason])

    def save(self) -> None:
        self._tx.upsert(tables.samples, self._rows)

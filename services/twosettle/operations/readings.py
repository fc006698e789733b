"""Deciding on held readings, striking wrong ones, and seeing what is stored or waits."""

from pydantic import Field, StrictBool

from twosettle.core.model import Model, Name
from twosettle.core.phrases import period
from twosettle.errors import Refusal
from twosettle.events.fields import Id
from twosettle.events.operations import ReadingDecided
from twosettle.events.readings import PriceKind, ReadingStruck, meter_series, price_series
from twosettle.operations.executor.definitions import Route, operation, query
from twosettle.operations.executor.outcome import Effect
from twosettle.operations.executor.work import Work
from twosettle.operations.registering import Why
from twosettle.operations.roles import ANYONE, OPERATORS, viewer
from twosettle.processors.metering.queries import (
    ReadingPage,
    ReadingWindow,
    StoredReading,
    list_readings,
    once_held,
    require_reading,
)
from twosettle.registry import inbox
from twosettle.registry.keys import Key
from twosettle.registry.markets import require_market
from twosettle.registry.meters import list_meters, record_strike
from twosettle.runtime.transaction import Transaction
from twosettle.views.days import common_zone
from twosettle.views.waiting import Waiting, find_waiting


class ReadingFilter(ReadingWindow):
    meter: Name


class PriceFilter(ReadingWindow):
    market: Id
    node: Name | None = None
    kind: PriceKind = "real_time"


class WaitingFilter(Model):
    limit: int = Field(200, ge=1, le=10_000)


class WhichReading(Model):
    reading: Id


class Decide(WhichReading):
    accept: StrictBool


class Strike(Why, WhichReading):
    pass


def _described(tx: Transaction, reading: StoredReading) -> str:
    kind, _, name = reading.series.partition(":")
    value = reading.value.rstrip("0").rstrip(".")
    what = f"{value} MWh from the meter {name}" if kind == "meter" else f"the price {value} in {name}"
    return f"{what} for {period(reading, common_zone(tx))} (version {reading.version})"


@operation("decide reading", OPERATORS, Route("POST", "/readings/{reading}/decision", 204))
def decide_reading(work: Work, order: Decide) -> None:
    """Accepts or rejects a held reading. To undo that, send a higher version."""
    verb = "accept" if order.accept else "reject"
    if (found := once_held(work.tx, order.reading)) is None:
        raise Refusal("not_found", f"no reading {order.reading} is held")
    if found.state == "held":
        work.events.append(ReadingDecided(reading=order.reading, accept=order.accept))
        work.steps.append(f"{verb} {_described(work.tx, found)}")
        work.foresee()
    elif found.state == f"{verb}ed":
        work.passed_over.append(f"the reading {order.reading} is {found.state} already")
    else:
        raise Refusal("conflict", f"it was {found.state}: send a higher version to change it")


@operation("strike reading", OPERATORS, Route("POST", "/readings/{reading}/strike"))
def strike_reading(work: Work, order: Strike) -> Effect:
    """Takes a reading or a price out for good. What it had replaced counts again, or the auction waits."""
    with work.store.read() as tx:
        found = require_reading(tx, order.reading)
    if found.state == "struck":
        work.passed_over.append(f"the reading {order.reading} is struck already")
        return work.effect()
    strike = ReadingStruck(reading=order.reading, series=found.series, start=found.start)
    record_strike(work.tx, strike, work.key.holder, order.reason)
    work.events.append(strike)
    work.steps.append(f"strike {_described(work.tx, found)}")
    work.foresee()
    return work.effect()


@query(ANYONE, "/readings")
def show_readings(tx: Transaction, key: Key, wanted: ReadingFilter) -> ReadingPage:
    """Every version of one meter's readings, as read."""
    if not viewer(key) or wanted.meter in key.meters:
        return list_readings(tx, meter_series(wanted.meter), wanted)
    own = next((meter for meter in list_meters(tx, [key.holder]) if meter.id == wanted.meter), None)
    if own is None:
        raise Refusal("forbidden", "this key sees only its own meters", "meter")
    page = list_readings(tx, meter_series(wanted.meter), wanted)
    while_owned = [each for each in page.readings if own.owner_at(each.start) == key.holder]
    return page.model_copy(update={"readings": while_owned})


@query(ANYONE, "/prices")
def show_prices(tx: Transaction, key: Key, wanted: PriceFilter) -> ReadingPage:
    """Every version of a market's prices of one kind: those for all nodes, or one node's own."""
    if key.role in ("feed", "forecaster") and wanted.market not in key.markets:
        raise Refusal("forbidden", "this key sees only the prices that it may write", "market")
    require_market(tx, wanted.market)
    return list_readings(tx, price_series(wanted.market, wanted.node, wanted.kind), wanted)


@query(ANYONE, "/waiting")
def show_waiting(tx: Transaction, key: Key, wanted: WaitingFilter) -> Waiting:
    """Unsettled auctions, held readings and watched files. Anyone but staff sees only its own files."""
    unfinished = inbox.files.c.state.in_(inbox.UNFINISHED)
    found = inbox.files_where(tx, unfinished, *inbox.seen_by(key), limit=wanted.limit)
    waiting = (
        Waiting(total_auctions=0, auctions=[], held_readings=[])
        if viewer(key)
        else find_waiting(tx, wanted.limit)
    )
    return waiting.model_copy(update={"files": [each.as_seen_by(key) for each in found]})

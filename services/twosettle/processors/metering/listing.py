"""Shows stored readings one by one, as people ask for them: by time, by id, or because they are held."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime
from itertools import groupby
from operator import attrgetter

from pydantic import Field
from sqlalchemy import func, literal, select

from twosettle.core.model import Model
from twosettle.core.money import micros_text
from twosettle.errors import Refusal
from twosettle.events.fields import Instant, Window
from twosettle.events.readings import Direction, Quality
from twosettle.processors.metering.history import longest_seconds, read_strip, strips_overlapping
from twosettle.processors.metering.holds import find_once_held
from twosettle.processors.metering.spans import Span
from twosettle.processors.metering.strips import SECOND, Reading, id_bytes, in_order, readings_during
from twosettle.processors.metering.tables import strips
from twosettle.runtime.transaction import Transaction


class StoredReading(Model):
    id: str
    series: str
    start: Instant
    end: Instant
    value: str = Field(description="MWh as read, or a price.")
    quality: Quality
    version: int
    state: str = Field(description="accepted, held, rejected or struck")
    held_for: str | None
    sender: str
    received_at: Instant
    early: bool = Field(description="Sent before its interval ended, so any sent after that outranks it.")
    overrules: bool
    direction: Direction | None = Field(None, description="As its sender stated it.")


class ReadingWindow(Window):
    limit: int = Field(1_000, ge=1, le=10_000, description="A page may run over, to keep one start together.")


class ReadingPage(Model):
    readings: list[StoredReading]
    next: Instant | None = Field(description="Pass it as `start` for the next page; null on the last.")


def _shown(reading: Reading) -> StoredReading:
    fields = {name: getattr(reading, name) for name in StoredReading.model_fields}
    return StoredReading(
        **fields | {"value": micros_text(reading.value), "direction": reading.direction or None}
    )


def _next_page(readings: Sequence[Reading], limit: int) -> datetime | None:
    """Finds the first start that a page of these readings leaves out."""
    starts = sorted(each.start for each in readings)
    return next((start for start in starts[limit:] if start > starts[limit - 1]), None)


def list_readings(tx: Transaction, series: str, window: ReadingWindow) -> ReadingPage:
    """Reads one page of a series, with every version. The readings of one start stay on one page."""
    column, longest = strips.c, longest_seconds(tx, [series]).get(series, 0) * SECOND
    query = select(strips).where(column.series == series).order_by(column.end)
    if window.start:
        query = query.where(column.end > window.start)
    found: list[Reading] = []
    until, enough = window.end, window.limit
    with tx.connection.execute(query.execution_options(yield_per=200)) as rows:
        for strip in map(read_strip, rows):
            if until and strip.end > until + longest:
                break
            found += [
                each
                for each in strip.parts(1)
                if (window.start or each.start) <= each.start < (window.end or each.end)
            ]
            if len(found) > enough:
                until, enough = _next_page(found, window.limit) or until, 2 * len(found)
    following = _next_page(found, window.limit)
    page = sorted((each for each in found if not following or each.start < following), key=in_order)
    return ReadingPage(readings=list(map(_shown, page)), next=following)


def readings_overlapping(tx: Transaction, series: Iterable[str], span: Span) -> dict[str, list[Reading]]:
    """Finds each series' readings that overlap a span, in order of time."""
    by_series = groupby(strips_overlapping(tx, series, span), attrgetter("series"))
    return defaultdict(list, {name: readings_during(own, *span) for name, own in by_series})


def held_readings(tx: Transaction, limit: int) -> list[StoredReading]:
    query = select(strips).where(strips.c.held_for.is_not(None), strips.c.state == "held")
    return [_shown(read_strip(row)) for row in tx.rows(query.order_by(strips.c.ids).limit(limit))]


def once_held(tx: Transaction, reading: str) -> StoredReading | None:
    return next(map(_shown, find_once_held(tx, reading)), None)


def require_reading(tx: Transaction, reading: str) -> StoredReading:
    """Finds a reading by searching them all. An index on ids would slow each feed, for a rare repair."""
    if wanted := id_bytes(reading):
        ids = strips.c.ids
        place = func.instr(ids, wanted) if tx.is_sqlite else func.pg_catalog.position(ids, literal(wanted))
        for row in tx.rows(select(strips).where(place > 0)):
            for each in read_strip(row).parts(1):
                if each.ids == wanted:
                    return _shown(each)
    raise Refusal("not_found", f"there is no reading {reading}: `twosettle meter history` lists their ids")

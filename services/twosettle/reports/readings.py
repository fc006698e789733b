"""Stored readings, with every version."""

from pydantic import Field
from sqlalchemy import select

from twosettle.core.model import Model
from twosettle.core.money import micros_text
from twosettle.errors import Refusal
from twosettle.events.fields import Instant
from twosettle.events.readings import Direction, Quality
from twosettle.processors.metering.reading import Reading
from twosettle.processors.metering.tables import readings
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


class ReadingWindow(Model):
    start: Instant | None = Field(None, description="Readings that start at or after this.")
    end: Instant | None = Field(None, description="Readings that start before this.")
    limit: int = Field(1_000, ge=1, le=10_000, description="A page may run over, to keep one start together.")


class ReadingPage(Model):
    readings: list[StoredReading]
    next: Instant | None = Field(description="Pass it as `start` for the next page; null on the last.")


def _reading(row: Reading) -> StoredReading:
    fields = {name: getattr(row, name) for name in StoredReading.model_fields}
    return StoredReading(**fields | {"value": micros_text(row.value), "direction": row.direction or None})


def list_readings(tx: Transaction, series: str, window: ReadingWindow) -> ReadingPage:
    """Reads one page of a series, with every version. The readings of one start stay on one page."""
    column = readings.c
    inside = [column.series == series]
    inside += [column.start >= window.start] if window.start else []
    inside += [column.start < window.end] if window.end else []
    starts = select(column.start).where(*inside).order_by(column.start).limit(1)
    last = tx.scalar(starts.offset(window.limit - 1))
    following = last and tx.scalar(starts.where(column.start > last))
    inside += [column.start < following] if following else []
    rows = tx.rows(select(readings).where(*inside).order_by(*readings.primary_key))
    return ReadingPage(readings=[_reading(Reading._make(row)) for row in rows], next=following)


def held_readings(tx: Transaction, limit: int) -> list[StoredReading]:
    query = select(readings).where(readings.c.held_for.is_not(None), readings.c.state == "held")
    return [_reading(Reading._make(row)) for row in tx.rows(query.order_by(readings.c.id).limit(limit))]


def require_reading(tx: Transaction, reading: str) -> StoredReading:
    """Finds a reading by walking them all. An index on ids would slow each feed, for a rare repair."""
    if row := tx.row(select(readings).where(readings.c.id == reading)):
        return _reading(Reading._make(row))
    raise Refusal("not_found", f"there is no reading {reading}: `twosettle meter history` lists their ids")


def once_held(tx: Transaction, reading: str) -> StoredReading | None:
    row = tx.row(select(readings).where(readings.c.held_for.is_not(None), readings.c.id == reading))
    return _reading(Reading._make(row)) if row else None

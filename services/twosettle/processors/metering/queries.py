"""All that code outside metering may read of it.

The tables are here for queries that join them with those of other processors. Only metering writes to them.
"""

import json
from collections import defaultdict
from collections.abc import Iterable, Sequence

from pydantic import Field
from sqlalchemy import and_, exists, or_, select

from twosettle.core.model import Model
from twosettle.core.money import micros_text
from twosettle.errors import Refusal
from twosettle.events.auctions import Heading
from twosettle.events.fields import Instant, Window
from twosettle.events.readings import Direction, Quality, Realisation, calls_series
from twosettle.processors.metering.history import readings_overlapping
from twosettle.processors.metering.publish import as_events, realise_changes
from twosettle.processors.metering.reading import Reading, SentValue, as_stored
from twosettle.processors.metering.realise import by_period, realise
from twosettle.processors.metering.spans import Span
from twosettle.processors.metering.tables import calls, periods, readings, realisations, receipts
from twosettle.processors.metering.trades import (
    IS_HIGHEST,
    highest_trades,
    overlapping_trades,
    trade_events,
    trades,
    trades_between,
    why_implausible_trade,
)
from twosettle.registry.tables import strikes
from twosettle.runtime.transaction import Transaction

__all__ = [
    "IS_HIGHEST",
    "Reading",
    "ReadingPage",
    "ReadingWindow",
    "SentValue",
    "Span",
    "StoredReading",
    "as_events",
    "as_stored",
    "calls",
    "held_readings",
    "highest_trades",
    "list_readings",
    "once_held",
    "overlapping_trades",
    "periods",
    "readings",
    "readings_overlapping",
    "realisations",
    "realise",
    "realise_again",
    "realise_changes",
    "receipts",
    "require_reading",
    "trade_events",
    "trades",
    "trades_between",
    "unfounded_states",
    "why_implausible_trade",
]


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


def _reading(row: Reading) -> StoredReading:
    fields = {name: getattr(row, name) for name in StoredReading.model_fields}
    return StoredReading(**fields | {"value": micros_text(row.value), "direction": row.direction or None})


def list_readings(tx: Transaction, series: str, window: ReadingWindow) -> ReadingPage:
    """Reads one page of a series, with every version. The readings of one start stay on one page."""
    column = readings.c
    inside = [column.series == series, *window.conditions(column.start)]
    starts = select(column.start).where(*inside).order_by(column.start).limit(1)
    last = tx.scalar(starts.offset(window.limit - 1))
    following = last and tx.scalar(starts.where(column.start > last))
    if following:
        inside.append(column.start < following)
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


def unfounded_states(tx: Transaction) -> list[tuple[str, str]]:
    """Finds readings whose state has no cause, as pairs of series and finding. No signature covers it."""
    column = readings.c
    doubts = {
        "is struck, and no operator struck it": and_(
            column.state == "struck", ~exists().where(strikes.c.reading == column.id)
        ),
        "is kept out, and was never held": and_(
            column.state.not_in(("accepted", "struck")), column.held_for.is_(None)
        ),
        "is flagged as early, and came after its end": and_(column.early, column.received_at >= column.end),
    }
    rows = tx.rows(select(column.series, column.id, *doubts.values()).where(or_(*doubts.values())).limit(100))
    return [
        (series, f"the reading {reading} {doubt}")
        for series, reading, *holds in rows
        for doubt, applies in zip(doubts, holds, strict=True)
        if applies
    ]


def realise_again(
    tx: Transaction, auction: Heading, spans: Sequence[Span], series: Iterable[str]
) -> dict[Span, dict[str, Realisation]]:
    """Adds the stored readings up to an auction's periods anew, with its latest calls. It writes nothing."""
    whole = Span(auction.start, auction.end)
    found: dict[Span, dict[str, Realisation]] = defaultdict(dict)
    for name, stored in readings_overlapping(tx, series, whole).items():
        for span, inside in by_period(spans, spans[0].end - spans[0].start, stored).items():
            found[span][name] = realise(name, span, inside)
    latest = select(calls.c.called_mwh).where(calls.c.auction == auction.id).order_by(calls.c.version.desc())
    if called := tx.scalar(latest):
        name = calls_series(auction.market)
        found[whole][name] = Realisation(series=name, **whole._asdict(), called_mwh=json.loads(called))
    return found

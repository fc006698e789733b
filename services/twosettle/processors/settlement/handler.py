import hashlib
import json
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime
from functools import partial
from typing import Any

from sqlalchemy import select

from twosettle.events.auctions import AuctionCleared, AuctionSettled
from twosettle.events.event import Event
from twosettle.events.operations import MeterRegistered
from twosettle.events.readings import PeriodsRealised, Realisation
from twosettle.processors.settlement import tables
from twosettle.processors.settlement.meters import MeterFinder
from twosettle.processors.settlement.payments import settle, taken_back
from twosettle.runtime.processor import Incoming, Processor
from twosettle.runtime.transaction import AnyRow, Transaction, chunks

REASONS_SHOWN = 20
PERIODS_AT_ONCE = 100


def _add_awards(tx: Transaction, cleared: dict[str, AuctionCleared]) -> None:
    column = tables.auctions.c.auction
    known = {row.auction for row in tx.rows_in(select(column), column, cleared)}
    fresh = [event for auction, event in cleared.items() if auction not in known]
    rows = [(e.auction.id, e.auction.start, e.auction.end, "waiting", 0, "[]", "{}", None) for e in fresh]
    tx.append(tables.auctions, rows)
    tx.append(tables.plans, [(event.auction.id, event.model_dump_json()) for event in fresh])


def _merge_realisations(
    tx: Transaction, starts: Iterable[datetime], arrived: Sequence[Realisation]
) -> dict[tuple[datetime, datetime], dict[str, Realisation]]:
    """Everything now known of the periods with these starts."""
    table = tables.realisations
    known: dict[tuple[datetime, datetime], dict[str, Realisation]] = defaultdict(dict)
    for (body,) in tx.keeping_locks(tx.rows_in(select(table.c.body), table.c.start, starts)):
        stored = Realisation.model_validate_json(body)
        known[stored.start, stored.end][stored.series] = stored
    first_rows, later_rows = [], {}
    for each in arrived:
        before = known[each.start, each.end].get(each.series)
        if before is None or each.sequence > before.sequence:
            known[each.start, each.end][each.series] = each
            row = (each.start, each.end, each.series, each.sequence, each.model_dump_json(exclude_none=True))
            if before:
                later_rows[row[:3]] = dict(zip(table.c.keys(), row, strict=True))
            else:
                first_rows.append(row)
    tx.append(table, first_rows)
    tx.upsert(table, list(later_rows.values()))
    return known


def _review(
    row: AnyRow, realised: dict[str, Realisation], finder: MeterFinder
) -> tuple[dict[str, Any], AuctionSettled | None]:
    """The auction's row as it should now be, and a new version if its inputs have changed."""
    cleared, pinned = AuctionCleared.model_validate_json(row.event), json.loads(row.meters)
    result = settle(cleared, realised, partial(finder.find, cleared.auction, pinned), row.version + 1)
    if isinstance(result, list):
        more = len(result) - REASONS_SHOWN
        waiting_for = result[:REASONS_SHOWN] + [f"{more:,} more"] * (more > 0)
        event, digest = taken_back(cleared, row.version + 1), None
    else:
        inputs = repr([(each.series, each.sequence) for each in result.realisations])
        waiting_for, event, digest = [], result, hashlib.sha256(inputs.encode()).hexdigest()
    changed = digest != row.inputs_digest
    updated = {name: getattr(row, name) for name in ("auction", "start", "end")} | {
        "state": event.state,
        "version": row.version + changed,
        "waiting_for": json.dumps(waiting_for),
        "meters": json.dumps(pinned | event.meters),
        "inputs_digest": digest,
    }
    return updated, event if changed else None


def handle(tx: Transaction, batch: Sequence[Incoming]) -> list[Event]:
    cleared = {event.auction.id: event for _, event in batch if isinstance(event, AuctionCleared)}
    arrived: dict[datetime, list[Realisation]] = {event.auction.start: [] for event in cleared.values()}
    for _, event in batch:
        for each in event.realisations if isinstance(event, PeriodsRealised) else ():
            arrived.setdefault(each.start, []).append(each)
    new_meter = any(isinstance(event, MeterRegistered) for _, event in batch)
    tx.lock("settlement", None if new_meter else [start.isoformat() for start in arrived])
    _add_awards(tx, cleared)
    column = tables.auctions.c
    if new_meter:
        for (start,) in tx.rows(select(column.start).where(column.state == "waiting")):
            arrived.setdefault(start, [])
    finder = MeterFinder(tx)
    plan = select(tables.plans.c.event).where(tables.plans.c.auction == column.auction).scalar_subquery()
    events: list[Event] = []
    for starts in chunks(sorted(arrived), PERIODS_AT_ONCE):
        known = _merge_realisations(tx, starts, [each for start in starts for each in arrived[start]])
        rows = tx.rows_in(select(tables.auctions, plan.label("event")), column.start, starts)
        reviews = [_review(row, known[row.start, row.end], finder) for row in tx.keeping_locks(rows)]
        settled = [event for _, event in reviews if event]
        tx.upsert(tables.auctions, [updated for updated, _ in reviews])
        texts = [
            (e.auction.id, e.version, tx.now(), e.model_dump_json(exclude_none=True))
            for e in tx.keeping_locks(settled)
        ]
        tx.append(tables.versions, texts)
        events += settled
    return events


PROCESSOR = Processor("settlement", ("awards", "realisations", "operations"), handle, batch_records=200)

import json
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime

from sqlalchemy import ColumnElement, or_, select

from twosettle.events.auctions import AuctionCleared, AuctionSettled
from twosettle.events.event import Event
from twosettle.events.operations import MeterRegistered
from twosettle.events.readings import MeterReassigned, PeriodsRealised, Realisation
from twosettle.processors.settlement import tables
from twosettle.processors.settlement.meters import MeterFinder
from twosettle.processors.settlement.payments import Plan
from twosettle.processors.settlement.periods import find_periods
from twosettle.processors.settlement.review import review
from twosettle.processors.settlement.runs import add_runs, highest_runs
from twosettle.runtime.processor import Incoming, Processor
from twosettle.runtime.transaction import Transaction, chunks

PERIODS_AT_ONCE = 100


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


def _touched_by_operators(events: Sequence[Event | None]) -> list[ColumnElement[bool]]:
    """Conditions on the periods in which other meters may now count."""
    column = tables.periods.c
    touched = [column.state == "waiting"] if any(isinstance(each, MeterRegistered) for each in events) else []
    if since := min((each.since for each in events if isinstance(each, MeterReassigned)), default=None):
        touched.append(column.start >= since)
    return touched


def _keep(tx: Transaction, settled: Sequence[AuctionSettled]) -> None:
    texts = [
        (each.auction.id, each.version, tx.now(), each.model_dump_json(exclude_none=True))
        for each in tx.keeping_locks(settled)
    ]
    tx.append(tables.versions, texts)


class _Batch:
    """Holds the locks on its periods' starts, and adds those on their auctions."""

    def __init__(self, tx: Transaction, arrived: dict[datetime, list[Realisation]], reruns: set[str]) -> None:
        self._tx, self._arrived, self._reruns = tx, arrived, reruns
        column = tables.periods.c
        self._due = defaultdict(list)
        for row in tx.rows_in(select(column.auction, column.start, column.end), column.start, arrived):
            self._due[row.start].append(row)
        # Two workers may each have one period of a day, and its totals have one writer at a time.
        tx.lock("settlement totals", {row.auction for rows in self._due.values() for row in rows})
        self._finder = MeterFinder(tx)

    def settle(self, starts: Sequence[datetime]) -> list[AuctionSettled]:
        tx, due = self._tx, [row for start in starts for row in self._due[start]]
        known = _merge_realisations(tx, starts, [each for start in starts for each in self._arrived[start]])
        realised = {(row.start, row.end): known[row.start, row.end] for row in due}
        periods = find_periods(tx, (row.auction for row in due))
        column, plans = tables.auctions.c, tables.plans.c
        event = select(plans.event).where(plans.auction == column.auction).scalar_subquery()
        query = select(tables.auctions, event.label("event"))
        auctions, changed, settled = [], [], []
        for row in tx.keeping_locks(tx.rows_in(query, column.auction, periods)):
            plan, is_rerun = (
                Plan(tx, AuctionCleared.model_validate_json(row.event)),
                row.auction in self._reruns,
            )
            self._reruns.discard(row.auction)
            found = review(
                plan, row.version + 1, periods[row.auction], realised, self._finder, is_rerun=is_rerun
            )
            fields = {"state": found.state, "waiting_for": json.dumps(found.waiting_for)}
            fields["version"] = row.version + bool(found.event)
            auctions.append({name: getattr(row, name) for name in column.keys()} | fields)  # noqa: SIM118
            changed += [period._asdict() for period in found.periods]
            settled += [found.event] if found.event else []
        tx.upsert(tables.auctions, auctions)
        tx.upsert(tables.periods, changed)
        _keep(tx, settled)
        return settled


def handle(tx: Transaction, batch: Sequence[Incoming]) -> list[Event]:
    events = [event for _, event in batch]
    runs, by_operators = highest_runs(tx, events), _touched_by_operators(events)
    arrived: dict[datetime, list[Realisation]] = {p.start: [] for run in runs.values() for p in run.periods}
    for event in events:
        for each in event.realisations if isinstance(event, PeriodsRealised) else ():
            arrived.setdefault(each.start, []).append(each)
    is_repair = by_operators or any(run.event.run > 1 for run in runs.values())
    tx.lock("settlement", None if is_repair else [start.isoformat() for start in arrived])
    reruns, settled = add_runs(tx, runs)
    _keep(tx, settled)
    if by_operators:
        for (start,) in tx.rows(select(tables.periods.c.start).where(or_(*by_operators))):
            arrived.setdefault(start, [])
    work = _Batch(tx, arrived, reruns)
    for starts in chunks(sorted(arrived), PERIODS_AT_ONCE):
        settled += work.settle(starts)
    return [*settled]


PROCESSOR = Processor("settlement", ("awards", "realisations", "operations"), handle, batch_records=200)

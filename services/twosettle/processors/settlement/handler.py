"""Handles awards, realisations and changes to meters, and settles the periods that they concern."""

from collections.abc import Sequence
from datetime import datetime

from sqlalchemy import ColumnElement, or_, select

from twosettle.events.event import Event
from twosettle.events.operations import MeterRegistered
from twosettle.events.readings import MeterReassigned, PeriodsRealised
from twosettle.processors.settlement import tables
from twosettle.processors.settlement.batch import PeriodBatch, keep_versions
from twosettle.processors.settlement.doubts import record_bid_sizes
from twosettle.processors.settlement.portfolios.changes import (
    SETTLE_PORTFOLIO,
    note_changes,
    settle_stretches,
)
from twosettle.processors.settlement.realised import keep_realised
from twosettle.processors.settlement.runs import add_runs, highest_runs
from twosettle.runtime.chores import Done, add_chores
from twosettle.runtime.processor import Incoming, Processor
from twosettle.runtime.transaction import Transaction

SETTLE = "settle"


def _touched_by_operators(events: Sequence[Event | None]) -> list[ColumnElement[bool]]:
    """Gives conditions that pick the periods in which other meters may now count."""
    column = tables.periods.c
    touched = []
    if any(isinstance(each, MeterRegistered) for each in events):
        touched.append(column.state == "waiting")
    if since := min((each.since for each in events if isinstance(each, MeterReassigned)), default=None):
        touched.append(column.start >= since)
    return touched


def handle(tx: Transaction, batch: Sequence[Incoming]) -> list[Event]:
    events = [event for _, event in batch]
    runs, by_operators = highest_runs(tx, events), _touched_by_operators(events)
    arrived = [each for event in events if isinstance(event, PeriodsRealised) for each in event.periods]
    starts = {p.start for run in runs.values() for p in run.periods} | {each.start for each in arrived}
    # A void run has no periods, and needs the lock on its start all the same.
    starts |= {run.event.auction.start for run in runs.values()}
    is_repair = by_operators or any(run.event.run > 1 for run in runs.values())
    tx.lock("settlement", None if is_repair else [start.isoformat() for start in starts])
    keep_realised(tx, arrived)
    plans, reruns, emptied = add_runs(tx, runs)
    keep_versions(tx, emptied)
    if by_operators:
        starts.update(start for (start,) in tx.rows(select(tables.periods.c.start).where(or_(*by_operators))))
    record_bid_sizes(tx, plans.values())
    work = PeriodBatch(tx, starts, plans, reruns)
    settled = work.settle()
    add_chores(tx, "settlement", SETTLE, [start.isoformat() for start in work.later])
    note_changes(tx, [*events, *settled])
    return [*emptied, *settled]


def settle_later(tx: Transaction, starts: Sequence[str]) -> Done:
    """Settles the first of the periods that an earlier batch left for later."""
    tx.lock("settlement", starts)
    work = PeriodBatch(tx, {datetime.fromisoformat(start) for start in starts}, {})
    settled = work.settle()
    note_changes(tx, settled)
    return Done([start.isoformat() for start in work.now], settled)


PROCESSOR = Processor(
    "settlement",
    ("awards", "realisations", "operations"),
    handle,
    chores={SETTLE: settle_later, SETTLE_PORTFOLIO: settle_stretches},
    batch_records=200,
    batch_bytes=2**21,
)

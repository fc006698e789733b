"""Works out the realisations that new readings or new periods change."""

import hashlib
from collections.abc import Mapping, Sequence
from datetime import timedelta

from sqlalchemy import select

from twosettle.core.limits import MAX_PERIOD_DAYS
from twosettle.events.readings import PeriodsRealised, Realisation
from twosettle.processors.metering import tables
from twosettle.processors.metering.history import readings_overlapping, windows
from twosettle.processors.metering.realise import by_period, realise
from twosettle.processors.metering.spans import Span, touches
from twosettle.runtime.transaction import Transaction, chunks

REALISATIONS_IN_EVENT = 1_000


def _periods_overlapping(tx: Transaction, span: Span) -> list[Span]:
    column = tables.periods.c
    near = (
        column.end > span.start,
        column.end < span.end + timedelta(days=MAX_PERIOD_DAYS),
        column.start < span.end,
    )
    return sorted(Span(row.start, row.end) for row in tx.rows(select(tables.periods).where(*near)))


def _digest(realisation: Realisation) -> str:
    content = f"{realisation.value}\n{realisation.problem}\n{realisation.readings}"
    if realisation.withdrawn:
        content += "\nwithdrawn"
    if realisation.partly_replaced:
        content += "\npartly replaced"
    return hashlib.sha256(content.encode()).hexdigest()[:32]


def _changed(tx: Transaction, fresh: Sequence[Realisation], span: Span) -> list[Realisation]:
    column = tables.realisations.c
    query = select(tables.realisations).where(column.start >= span.start, column.start < span.end)
    rows = tx.rows_in(query, column.series, (each.series for each in fresh))
    before = {(row.series, row.start, row.end): (row.sequence, row.digest) for row in rows}
    changed: list[Realisation] = []
    first_rows: list[tuple[object, ...]] = []
    later_rows: list[tuple[object, ...]] = []
    for each in tx.keeping_locks(fresh):
        digest = _digest(each)
        sequence, last_digest = before.get((each.series, each.start, each.end), (0, None))
        if digest != last_digest:
            changed.append(each.model_copy(update={"sequence": sequence + 1}))
            row = (each.series, each.start, each.end, sequence + 1, digest)
            (later_rows if sequence else first_rows).append(row)
    tx.append(tables.realisations, first_rows)
    tx.upsert(tables.realisations, [dict(zip(column.keys(), row, strict=True)) for row in later_rows])
    return changed


def realise_changes(tx: Transaction, touched: Mapping[str, Sequence[Span]]) -> list[Realisation]:
    """Adds up again the periods in which each series was `touched`, and returns those that changed."""
    changed: list[Realisation] = []
    for window, spans in windows(touched):
        if not (periods := _periods_overlapping(tx, window)):
            continue
        whole = Span(periods[0].start, max(period.end for period in periods))
        longest = max(end - start for start, end in periods)
        fresh = [
            realise(series, period, inside)
            for series, readings in tx.keeping_locks(readings_overlapping(tx, spans, whole).items())
            for period, inside in by_period(periods, longest, readings).items()
            if touches(spans[series], *period)
        ]
        changed += _changed(tx, fresh, whole)
    return changed


def as_events(realisations: Sequence[Realisation]) -> list[PeriodsRealised]:
    # In order of time, so that an event tends to complete whole periods.
    ordered = sorted(realisations, key=lambda each: each.start)
    return [PeriodsRealised(realisations=list(batch)) for batch in chunks(ordered, REALISATIONS_IN_EVENT)]

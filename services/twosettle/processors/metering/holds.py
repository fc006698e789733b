"""Holds readings that settlement doubts, and applies an operator's decisions on readings."""

from collections import defaultdict
from collections.abc import Sequence

from sqlalchemy import update

from twosettle.events.operations import ReadingDecided
from twosettle.events.readings import Doubt, ReadingStruck
from twosettle.processors.metering import tables
from twosettle.processors.metering.history import readings_overlapping, windows
from twosettle.processors.metering.reading import Reading
from twosettle.processors.metering.spans import Span
from twosettle.registry.participants import add_credit_holds, lift_credit_holds
from twosettle.runtime.transaction import Transaction


def hold_doubted(tx: Transaction, doubts: Sequence[Doubt]) -> list[Reading]:
    """Holds each doubted reading that passes its bound, unless it was held before. Returns those now held."""
    by_reading = {reading: doubt for doubt in doubts for reading in doubt.readings}
    spans = defaultdict(list)
    for each in doubts:
        spans[each.series].append(Span(each.start, each.end))
    held = [
        reading._replace(state="held", held_for=doubt.reason)
        for window, series in windows(spans)
        for readings in readings_overlapping(tx, series, window).values()
        for reading in readings
        if (doubt := by_reading.get(reading.id))
        and (reading.state, reading.held_for) == ("accepted", None)
        and reading.power_w > doubt.above_w
    ]
    tx.upsert(tables.readings, [reading._asdict() for reading in held])
    add_credit_holds(tx, {each.id: owner for each in held if (owner := by_reading[each.id].stops_bids_of)})
    return held


def _decide(tx: Transaction, decision: ReadingDecided | ReadingStruck) -> list[Reading]:
    column = tables.readings.c
    if isinstance(decision, ReadingStruck):
        state, which = "struck", (column.series == decision.series, column.start == decision.start)
    else:
        state = "accepted" if decision.accept else "rejected"
        which = (column.held_for.is_not(None), column.state == "held")
    change = update(tables.readings).where(column.id == decision.reading, *which).values(state=state)
    return [Reading._make(row) for row in tx.write(change.returning(*column)).all()]


def apply_decisions(tx: Transaction, decisions: Sequence[ReadingDecided | ReadingStruck]) -> list[Reading]:
    """Returns the readings that changed. Only a strike overrides the first decision."""
    changed = [reading for decision in decisions for reading in _decide(tx, decision)]
    lift_credit_holds(tx, [reading.id for reading in changed])
    return changed

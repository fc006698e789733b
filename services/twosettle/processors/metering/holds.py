"""Holds readings that settlement doubts, and applies an operator's decisions on readings."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

from sqlalchemy import select

from twosettle.events.operations import ReadingDecided
from twosettle.events.readings import Doubt, ReadingStruck
from twosettle.processors.metering import tables
from twosettle.processors.metering.history import (
    add_strips,
    read_strip,
    remove_strips,
    strips_overlapping,
    windows,
)
from twosettle.processors.metering.spans import Span
from twosettle.processors.metering.strips import SECOND, Reading, Strip, id_bytes, power_w
from twosettle.registry.participants import add_credit_holds, lift_credit_holds
from twosettle.runtime.transaction import Transaction


def _change(
    tx: Transaction, strips: Iterable[Strip], change: Callable[[Reading], Reading | None]
) -> list[Reading]:
    """Stores anew the strips in which `change` gives another reading for any, and returns those it gave."""
    removed: list[Strip] = []
    added: list[Reading] = []
    changed: list[Reading] = []
    for strip in tx.keeping_locks(strips):
        pairs = [(reading, change(reading)) for reading in strip.parts(1)]
        if new := [after for _, after in pairs if after]:
            removed.append(strip)
            added += [after or before for before, after in pairs]
            changed += new
    remove_strips(tx, removed)
    add_strips(tx, added)
    return changed


def hold_doubted(tx: Transaction, doubts: Sequence[Doubt]) -> list[Reading]:
    """Holds each doubted reading that passes its bound, unless it was held before. Returns those now held."""
    by_reading = {reading: doubt for doubt in doubts for reading in doubt.readings}

    def hold(reading: Reading) -> Reading | None:
        doubt = by_reading.get(reading.id)
        is_unreviewed = (reading.state, reading.held_for) == ("accepted", None)
        if doubt and is_unreviewed and power_w(reading.value, reading.seconds) > doubt.above_w:
            return reading._replace(state="held", held_for=doubt.reason)
        return None

    spans = defaultdict(list)
    for each in doubts:
        spans[each.series].append(Span(each.start, each.end))
    held = []
    for window, series in windows(spans):
        held += _change(tx, strips_overlapping(tx, series, window), hold)
    add_credit_holds(tx, {each.id: owner for each in held if (owner := by_reading[each.id].stops_bids_of)})
    return held


def find_once_held(tx: Transaction, reading: str) -> list[Reading]:
    """Finds the reading with this id, if it is held or once was."""
    column = tables.strips.c
    query = select(tables.strips).where(column.held_for.is_not(None), column.ids == id_bytes(reading))
    return list(map(read_strip, tx.rows(query)))


def _decide(tx: Transaction, decision: ReadingDecided | ReadingStruck) -> list[Reading]:
    if isinstance(decision, ReadingStruck):
        state = "struck"
        strips = strips_overlapping(tx, [decision.series], Span(decision.start, decision.start + SECOND))
    else:
        state = "accepted" if decision.accept else "rejected"
        strips = [each for each in find_once_held(tx, decision.reading) if each.state == "held"]
    return _change(
        tx, strips, lambda each: each._replace(state=state) if each.id == decision.reading else None
    )


def apply_decisions(tx: Transaction, decisions: Sequence[ReadingDecided | ReadingStruck]) -> list[Reading]:
    """Returns the readings that changed. Only a strike overrides the first decision."""
    changed = [reading for decision in decisions for reading in _decide(tx, decision)]
    lift_credit_holds(tx, [reading.id for reading in changed])
    return changed

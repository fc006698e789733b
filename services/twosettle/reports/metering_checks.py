"""What the audit asks of metering's and settlement's own tables."""

import json
from datetime import datetime

from sqlalchemy import and_, exists, or_, select

from twosettle.events.auctions import Heading
from twosettle.processors.metering import tables as metering
from twosettle.processors.settlement import tables as settlement
from twosettle.processors.settlement.doubts import IN_DOUBT
from twosettle.processors.settlement.handler import SETTLE
from twosettle.registry.meter_repairs import reassignments, strikes
from twosettle.runtime.chores import subjects_waiting
from twosettle.runtime.transaction import Transaction

_period = settlement.periods.c


def is_catching_up(tx: Transaction, auction: Heading) -> bool:
    """Says whether settlement has yet to act on a realisation or a reassignment, or metering on a doubt."""
    sent, got, moved = metering.realisations.c, settlement.realisations.c, reassignments.c
    same = (got.start == sent.start, got.end == sent.end, got.series == sent.series)
    arrived = exists().where(*same, got.sequence >= sent.sequence)
    unheard = exists().where(sent.start == _period.start, sent.end == _period.end, ~arrived)
    unmoved = exists().where(moved.number > _period.reassignment, moved.since <= _period.start)
    doubted = _period.waiting_for == json.dumps([IN_DOUBT])
    left_for_later = _period.start.in_(
        [datetime.fromisoformat(start) for start in subjects_waiting(tx, "settlement", SETTLE)]
    )
    behind = or_(unheard, doubted, left_for_later, and_(_period.state != "waiting", unmoved))
    return tx.row(select(_period.number).where(_period.auction == auction.id, behind).limit(1)) is not None


def waits_since_an_older_release(tx: Transaction, auction: str) -> bool:
    """Says whether a period still waits as schema 0003 left it, which paid nobody until all were read."""
    untouched = (_period.auction == auction, _period.state == "waiting", _period.amounts.is_(None))
    return tx.row(select(_period.number).where(*untouched)) is not None


def unfounded_states(tx: Transaction) -> list[tuple[str, str]]:
    """Finds readings whose state has no cause, as pairs of series and finding. No signature covers it."""
    column = metering.readings.c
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

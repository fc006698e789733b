"""All that code outside dispatch may read of it."""

from collections.abc import Sequence

from sqlalchemy import ColumnElement, func, select, tuple_

from twosettle.core.money import MICRO
from twosettle.events.telemetry import Instruction
from twosettle.processors.dispatch.awards import Award, awards_where
from twosettle.processors.dispatch.periods import STATE
from twosettle.processors.dispatch.rule import RunningPeriod
from twosettle.processors.dispatch.tables import awards, instructions, periods, receipts
from twosettle.runtime.transaction import Transaction

__all__ = [
    "RunningPeriod",
    "awards",
    "current_instructions",
    "find_period",
    "instructions_sent",
    "receipts",
    "running_awards",
]

_sent, _award = instructions.c, awards.c


def _is_running(tx: Transaction) -> ColumnElement[bool]:
    now = tx.now()
    return (_award.start <= now) & (_award.end > now)


def running_awards(tx: Transaction) -> list[Award]:
    return awards_where(tx, _is_running(tx))


def find_period(tx: Transaction, auction: str) -> RunningPeriod | None:
    """Find a period as it was last revised. It is kept for good, so that it can be shown after settlement."""
    state = tx.scalar(select(periods.c.state).where(periods.c.auction == auction))
    return STATE.validate_json(state) if state else None


def _instructions(tx: Transaction, *conditions: ColumnElement[bool], limit: int | None) -> list[Instruction]:
    query = select(instructions, _award.market, _award.end.label("until"))
    query = query.join_from(instructions, awards, _sent.auction == _award.auction).where(*conditions)
    rows = tx.rows(query.order_by(*instructions.primary_key).limit(limit))
    return [Instruction(mw=row.watts / MICRO, **row._asdict()) for row in rows]


def current_instructions(tx: Transaction, participant: str | None) -> Sequence[Instruction]:
    """List a participant's last instruction in each period that is running, or everyone's."""
    each = instructions.alias().c
    running = [row.auction for row in tx.rows(select(_award.auction).where(_is_running(tx)))]
    last = select(each.auction, each.participant, func.max(each.sequence)).where(each.auction.in_(running))
    if participant:
        last = last.where(each.participant == participant)
    is_last = tuple_(*instructions.primary_key).in_(last.group_by(each.auction, each.participant))
    return _instructions(tx, is_last, limit=None)


def instructions_sent(
    tx: Transaction, auction: str, participant: str, after: int, limit: int
) -> Sequence[Instruction]:
    """List a participant's instructions for one auction, from the first whose sequence is above `after`."""
    own = (_sent.auction == auction, _sent.participant == participant)
    return _instructions(tx, *own, _sent.sequence > after, limit=limit)

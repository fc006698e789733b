"""Opens the calendars' days and closes gates as they fall due. After downtime it catches up."""

import logging
from collections.abc import Sequence
from datetime import date, datetime
from typing import NamedTuple

from sqlalchemy import ColumnElement, delete, select, update

from twosettle.errors import Refusal, printable
from twosettle.events.event import Event
from twosettle.events.fields import Period
from twosettle.registry.auctions import Auction, close_gates, overlapping
from twosettle.registry.calendar import DAY
from twosettle.registry.markets import Scheduled, scheduled_markets
from twosettle.registry.opening import (
    OpenAuction,
    OpeningCheck,
    day_of_auctions,
    draft_auctions,
    save_auctions,
)
from twosettle.registry.portfolios import has_due_periods, open_due_periods
from twosettle.registry.tables import auctions, markets, skipped_days
from twosettle.runtime.processor import Transport
from twosettle.runtime.transaction import AnyRow, Transaction

# Bounds on one tick, so that a long catch-up never holds the registry for long.
DAYS_IN_TICK = 7
GATES_IN_TICK = 2_000
MISSED_DAYS_SHOWN_FOR = 2 * DAY
log = logging.getLogger(__name__)


class SkippedDay(NamedTuple):
    """A day of which a calendar could not open every auction."""

    market: str
    day: date
    gate: datetime
    reason: str


def lock_registry(tx: Transaction) -> None:
    tx.lock("registry", [""])


def _due_days(tx: Transaction, scheduled: Scheduled) -> list[date]:
    calendar = scheduled.calendar
    days = (scheduled.next_day + n * DAY for n in range(DAYS_IN_TICK))
    return [day for day in days if calendar.opens(day) <= tx.now() and day <= (calendar.last_day or day)]


def _other_auction_in(tx: Transaction, market: str, wanted: OpenAuction) -> tuple[Auction | None, bool]:
    """Finds the last auction that overlaps a period, and says whether auctions cover all of it."""
    last = other = overlapping(tx, market, wanted)
    end = wanted.end
    while other and other.end >= end:
        if (end := other.start) <= wanted.start:
            return last, True
        other = overlapping(tx, market, Period(start=wanted.start, end=end))
    return last, False


def _open_day(tx: Transaction, scheduled: Scheduled, day: date, check_opening: OpeningCheck) -> list[Event]:
    market, calendar = scheduled.market, scheduled.calendar
    start = scheduled.moved_day_start if day == scheduled.moved_day else None
    free, refusals = [], {}
    for wanted in day_of_auctions(market.mechanism, calendar, day, calendar.gate(day), start):
        # An auction that an operator opened by hand keeps its place.
        other, is_covered = _other_auction_in(tx, market.id, wanted)
        if other is None:
            free.append(wanted)
        elif not is_covered:
            reason = f"{other.id} takes up only a part of one of its auctions: open the rest by hand"
            refusals[other.id] = Refusal("conflict", reason)
    try:
        drafts = draft_auctions(tx, market, free)
        refusals |= check_opening(tx, drafts)
    except Refusal as refusal:
        drafts, refusals = [], {market.id: refusal}
    if refusals:
        # One market's trouble must not stop the clock for the others.
        reason = printable(str(refusals[min(refusals)]))
        log.warning("the calendar of %s could not open all of %s: %s", market.id, day, reason)
        tx.upsert(
            skipped_days, [{"market": market.id, "day": day, "gate": calendar.gate(day), "reason": reason}]
        )
    return [*save_auctions(tx, [each for each in drafts if each.id not in refusals])]


def open_due_days(tx: Transaction, check_opening: OpeningCheck) -> list[Event]:
    events: list[Event] = []
    for scheduled in scheduled_markets(tx):
        for day in _due_days(tx, scheduled):
            events += _open_day(tx, scheduled, day, check_opening)
            tx.write(update(markets).where(markets.c.id == scheduled.market.id).values(next_day=day + DAY))
    return events


def _skipped_days(tx: Transaction, *conditions: ColumnElement[bool]) -> list[SkippedDay]:
    query = select(skipped_days).where(*conditions).order_by(skipped_days.c.gate, skipped_days.c.market)
    return [SkippedDay(*row) for row in tx.rows(query)]


def list_skipped_days(tx: Transaction) -> list[SkippedDay]:
    """Lists the skipped days whose gate is still ahead, and which can therefore still be opened in time."""
    return _skipped_days(tx, skipped_days.c.gate > tx.now())


def list_missed_days(tx: Transaction) -> list[SkippedDay]:
    """Lists the days that were left out for good in the last two days."""
    return _skipped_days(tx, skipped_days.c.gate.between(tx.now() - MISSED_DAYS_SHOWN_FOR, tx.now()))


def forget_missed_days(tx: Transaction, market: str, first_day: date, last_day: date) -> None:
    """Ends the warnings about past days that an operator has now opened by hand."""
    column = skipped_days.c
    opened = (column.market == market, column.day.between(first_day, last_day))
    tx.write(delete(skipped_days).where(*opened, column.gate <= tx.now()))


def retry_skipped_days(tx: Transaction) -> None:
    """Makes the calendars try their skipped days again, since a change may have taken the cause away."""
    for skipped in list_skipped_days(tx):
        passed = (markets.c.id == skipped.market, markets.c.next_day > skipped.day)
        tx.write(update(markets).where(*passed).values(next_day=skipped.day))
    tx.write(
        delete(skipped_days).where(~skipped_days.c.gate.between(tx.now() - MISSED_DAYS_SHOWN_FOR, tx.now()))
    )


def _due_gates(tx: Transaction) -> Sequence[AnyRow]:
    due = select(auctions.c.id, auctions.c.gate).where(
        auctions.c.closed_at.is_(None), auctions.c.gate <= tx.now()
    )
    return tx.rows(due.order_by(auctions.c.gate, auctions.c.id).limit(GATES_IN_TICK))


def tick(tx: Transaction, transport: Transport, check_opening: OpeningCheck) -> list[Event]:
    """Opens the days and closes the gates that are due. It takes no lock unless there are some."""
    has_due_days = any(_due_days(tx, market) for market in scheduled_markets(tx))
    if not (has_due_days or _due_gates(tx) or has_due_periods(tx)):
        return []
    partitions = transport.partitions("bids")
    lock_registry(tx)
    events = [*open_due_days(tx, check_opening), *open_due_periods(tx)]
    if due := _due_gates(tx):
        events += close_gates(tx, [row.id for row in due], partitions, not_before=due[-1].gate)
    return events

"""What the clock starts: calendars open their days, and gates close. After downtime it catches up."""

from collections.abc import Sequence
from datetime import date

from sqlalchemy import select, update

from twosettle.events.event import Event
from twosettle.registry.auctions import OpenAuction, close_gates, open_auctions, overlapping
from twosettle.registry.calendar import DAY
from twosettle.registry.markets import Scheduled, scheduled_markets
from twosettle.registry.tables import auctions, markets
from twosettle.runtime.processor import Transport
from twosettle.runtime.transaction import AnyRow, Transaction

# Bounds on one tick, so that a long catch-up never holds the registry for long.
DAYS_IN_TICK = 7
GATES_IN_TICK = 2_000


def lock_registry(tx: Transaction) -> None:
    tx.lock("registry", [""])


def _due_days(tx: Transaction, scheduled: Scheduled) -> list[date]:
    calendar = scheduled.calendar
    days = (scheduled.next_day + n * DAY for n in range(DAYS_IN_TICK))
    return [day for day in days if calendar.opens(day) <= tx.now() and day <= (calendar.last_day or day)]


def open_due_days(tx: Transaction) -> list[Event]:
    events: list[Event] = []
    for scheduled in scheduled_markets(tx):
        market, calendar = scheduled.market, scheduled.calendar
        for day in _due_days(tx, scheduled):
            gate = calendar.gate(day)
            # An auction that an operator opened by hand keeps its place.
            free = [each for each in calendar.periods(day) if not overlapping(tx, market.id, each)]
            requests = [OpenAuction(start=period.start, end=period.end, gate=gate) for period in free]
            events.append(open_auctions(tx, market, requests))
            tx.write(update(markets).where(markets.c.id == market.id).values(next_day=day + DAY))
    return events


def _due_gates(tx: Transaction) -> Sequence[AnyRow]:
    due = select(auctions.c.id, auctions.c.gate).where(
        auctions.c.closed_at.is_(None), auctions.c.gate <= tx.now()
    )
    return tx.rows(due.order_by(auctions.c.gate, auctions.c.id).limit(GATES_IN_TICK))


def tick(tx: Transaction, transport: Transport) -> list[Event]:
    if not _due_gates(tx) and not any(_due_days(tx, market) for market in scheduled_markets(tx)):
        return []
    partitions = transport.partitions("bids")
    lock_registry(tx)
    events = open_due_days(tx)
    if due := _due_gates(tx):
        events += close_gates(tx, [row.id for row in due], partitions, not_before=due[-1].gate)
    return events

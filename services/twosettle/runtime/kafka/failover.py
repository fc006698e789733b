"""Finds that the store has lost commits, before anything is read from it or written to it.

Commits can be lost only when another server takes over, a server starts again, or a backup is restored. Each
of these ends all connections, and gives the database another *identity*. So every new connection compares
the identity with the one that was last checked. If it differs, the store is held against Kafka, which has a
trace of each registry change and knows how far each worker had read.
"""

from contextlib import closing
from datetime import datetime, timedelta

from sqlalchemy import select, text

from twosettle.errors import Refusal
from twosettle.events.event import RegistryChanged
from twosettle.runtime.faults import Halted, Unavailable
from twosettle.runtime.halts import record_halt, require_no_halt
from twosettle.runtime.journal.entries import last_traced
from twosettle.runtime.kafka.broker import Broker
from twosettle.runtime.kafka.history import History
from twosettle.runtime.kafka.offsets import lost_work
from twosettle.runtime.kafka.topics import LIVE_PROCESSORS, READ_BY
from twosettle.runtime.tables import CHECKED_IDENTITY, facts, journal, offsets
from twosettle.runtime.transaction import Transaction

CLOCK_MARGIN = timedelta(minutes=10)
"""How far before a time in the store a topic is searched, in case the broker's clock is behind."""
_IDENTITY = text(f"""
    SELECT concat_ws(' ', extract(epoch FROM pg_postmaster_start_time()), oid, '{facts.name}'::regclass::oid)
    FROM pg_database WHERE datname = current_database()
""")


def lost_changes(tx: Transaction, history: History) -> list[RegistryChanged]:
    """Returns the registry changes that Kafka has and the store lacks."""

    def changes_since(moment: datetime | None) -> dict[str, RegistryChanged]:
        events = history.events_since("changes", moment, lambda _: True)
        return {event.id: event for _, event in events if isinstance(event, RegistryChanged)}

    last_id, last_at = last_traced(tx) or (None, None)
    found = changes_since(last_at - CLOCK_MARGIN) if last_at else {}
    if last_id not in found:
        # Without the store's own last change among them, the search may have begun too late.
        found = changes_since(None)
    known = {row.id for row in tx.rows_in(select(journal.c.id), journal.c.id, found)}
    return [event for event in found.values() if event.id not in known]


def find_loss(tx: Transaction, broker: Broker) -> Halted | None:
    """Says what the store has lost, if anything. `tx` must see commits as they come, and not one snapshot."""
    with closing(History(broker)) as history:
        if lost := lost_changes(tx, history):
            return Halted(f"the store lacks registry changes that Kafka has seen ({len(lost):,})")
    # Kafka is asked first: a store that has lost nothing is then at least as far.
    acknowledged = broker.commits(READ_BY.keys() - LIVE_PROCESSORS)
    stored = {(row.processor, row.topic, row.partition): row.offset for row in tx.rows(select(offsets))}
    for name, commits in acknowledged.items():
        for place, commit in commits.items():
            if commit.stored_offset > stored.get((name, *place), 0):
                return lost_work(name, place)
    return None


def mark_checked(tx: Transaction) -> None:
    tx.upsert(facts, [{"name": CHECKED_IDENTITY, "value": tx.scalar(_IDENTITY)}])


def require_no_loss(broker: Broker, tx: Transaction) -> None:
    """The check of a new connection. Raises `Halted` until `twosettle rewind` has made up for a loss."""
    if tx.scalar(_IDENTITY) == tx.scalar(select(facts.c.value).filter_by(name=CHECKED_IDENTITY)):
        return
    require_no_halt(tx)
    try:
        halted = find_loss(tx, broker)
    except Refusal as refusal:
        # Whoever wanted the connection would take a refusal for a fault of its own input.
        raise Unavailable(str(refusal)) from refusal
    if halted:
        record_halt(tx, halted)
        tx.connection.commit()
        raise halted
    mark_checked(tx)

from collections.abc import Sequence
from functools import partial

from sqlalchemy import update

from twosettle.errors import Refusal
from twosettle.events.event import Event
from twosettle.events.operations import AuctionsOpened, ReadingDecided
from twosettle.events.readings import ReadingStruck
from twosettle.processors.metering import tables
from twosettle.processors.metering.checks import Checker
from twosettle.processors.metering.history import longest_seconds
from twosettle.processors.metering.publish import as_events, realise_changes
from twosettle.processors.metering.reading import Reading
from twosettle.processors.metering.spans import Span, merged
from twosettle.processors.metering.versions import Versions, spans_by_series
from twosettle.registry.messages import MessageReader
from twosettle.registry.receipts import ReceiptBook
from twosettle.runtime.dead_letters import dead_letter
from twosettle.runtime.processor import Incoming, Processor
from twosettle.runtime.transaction import Transaction


def _decide(tx: Transaction, decision: ReadingDecided | ReadingStruck) -> list[Reading]:
    """The first decision on a held reading stands. A strike stands over any, before it or after."""
    column = tables.readings.c
    if isinstance(decision, ReadingStruck):
        state, which = "struck", (column.series == decision.series, column.start == decision.start)
    else:
        state = "accepted" if decision.accept else "rejected"
        which = (column.held_for.is_not(None), column.state == "held")
    change = update(tables.readings).where(column.id == decision.reading, *which).values(state=state)
    return [Reading._make(row) for row in tx.write(change.returning(*column)).all()]


def handle(tx: Transaction, batch: Sequence[Incoming]) -> list[Event]:
    events: list[Event] = []
    outside = [record for record, event in batch if event is None]
    reader = MessageReader(tx, outside)
    messages = []
    for record in outside:
        try:
            messages.append(reader.read(record))
        except Refusal as refusal:
            events.append(dead_letter("metering", record, refusal))
    checker = Checker(tx, messages)
    checked = [[checker.check(message, item) for _, item in message.items] for message in messages]
    items = [item for each in checked for item in each if not isinstance(item, Refusal)]
    opened = [
        Span(p.start, p.end) for _, event in batch if isinstance(event, AuctionsOpened) for p in event.periods
    ]
    decisions = [event for _, event in batch if isinstance(event, ReadingDecided | ReadingStruck)]

    # A new period concerns every series, and a decision does not say which one it concerns.
    keys = {item.series for item in items} | {message.key.holder for message in messages}
    tx.lock("metering", None if opened or decisions else keys)
    versions = Versions(tx, [item for item in items if isinstance(item, Reading)])
    receipts = ReceiptBook(tx, tables.receipts, messages)
    for message, outcomes in zip(messages, checked, strict=True):
        receipts.answer(message, partial(versions.judge, outcomes))
    events += receipts.save(versions.save)
    touched = spans_by_series(
        versions.added + [each for decision in decisions for each in _decide(tx, decision)]
    )
    if opened:
        tx.upsert(tables.periods, [period._asdict() for period in opened], keep_first=True)
        spans = merged(opened)
        for series in longest_seconds(tx):
            touched[series] = touched.get(series, []) + spans
    return [*events, *as_events(realise_changes(tx, touched) + versions.called)]


PROCESSOR = Processor("metering", ("readings", "operations"), handle)

"""Handles the topics `readings` and `operations`: stores readings, and publishes what they change."""

from collections.abc import Sequence
from functools import partial

from twosettle.errors import Refusal
from twosettle.events.event import Event
from twosettle.events.operations import AuctionsOpened, ReadingDecided
from twosettle.events.readings import ReadingsDoubted, ReadingStruck
from twosettle.processors.metering import tables
from twosettle.processors.metering.checks import ReadingChecker, Refused, within_limit
from twosettle.processors.metering.history import longest_seconds, spans_by_series
from twosettle.processors.metering.holds import apply_decisions, hold_doubted
from twosettle.processors.metering.publish import as_events, realise_changes
from twosettle.processors.metering.spans import Span, merged
from twosettle.processors.metering.strips import Strip
from twosettle.processors.metering.trades import CheckedTrade, TradeVersions
from twosettle.processors.metering.versions import Versions
from twosettle.registry.messages import MessageReader
from twosettle.registry.receipts import ReceiptBook
from twosettle.runtime.dead_letters import dead_letter
from twosettle.runtime.processor import Incoming, Processor
from twosettle.runtime.transaction import Transaction


def handle(tx: Transaction, batch: Sequence[Incoming]) -> list[Event]:
    """Stores a batch's items and decisions, and returns the receipts and the realisations that changed."""
    events: list[Event] = []
    outside = [record for record, event in batch if event is None]
    reader = MessageReader(tx, outside)
    messages = []
    for record in outside:
        try:
            messages.append(within_limit(reader.read(record)))
        except Refusal as refusal:
            events.append(dead_letter("metering", record, refusal))
    checker = ReadingChecker(tx, messages)
    checked = [[checker.check(message, item) for _, item in message.items] for message in messages]
    items = [part for each in checked for item in each for part in item if not isinstance(part, Refused)]
    opened = [
        Span(p.start, p.end) for _, event in batch if isinstance(event, AuctionsOpened) for p in event.periods
    ]
    decisions = [event for _, event in batch if isinstance(event, ReadingDecided | ReadingStruck)]
    doubts = [each for _, event in batch if isinstance(event, ReadingsDoubted) for each in event.doubts]

    # A new period concerns every series, and a decision does not say which one it concerns.
    keys = {item.series for item in items} | {doubt.series for doubt in doubts}
    keys |= {message.key.holder for message in messages}
    tx.lock("metering", None if opened or decisions else keys)
    trades = TradeVersions(tx, (item for item in items if isinstance(item, CheckedTrade)))
    versions = Versions(tx, [item for item in items if isinstance(item, Strip)], trades)
    receipts = ReceiptBook(tx, tables.receipts, messages)
    for message, outcomes in zip(messages, checked, strict=True):
        receipts.answer(message, partial(versions.judge, outcomes))
    events += receipts.save(versions.save)
    touched = spans_by_series(versions.added + hold_doubted(tx, doubts) + apply_decisions(tx, decisions))
    if opened:
        tx.upsert(tables.periods, [period._asdict() for period in opened], keep_first=True)
        spans = merged(opened)
        for series in longest_seconds(tx):
            touched[series] = touched.get(series, []) + spans
    return [*events, *trades.events(), *as_events(realise_changes(tx, touched), versions.called)]


PROCESSOR = Processor("metering", ("readings", "operations"), handle)

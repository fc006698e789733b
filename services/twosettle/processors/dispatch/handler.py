"""Handles awards and telemetry, keeps time for the periods that run, and gives their instructions."""

from collections.abc import Mapping, Sequence
from datetime import timedelta

from sqlalchemy import bindparam, select

from twosettle.errors import Refusal
from twosettle.events.event import Event
from twosettle.processors.dispatch import tables
from twosettle.processors.dispatch.awards import Award, add_awards, find_awards
from twosettle.processors.dispatch.periods import revise, set_due
from twosettle.processors.dispatch.samples import Sample, SampleRegister
from twosettle.registry.messages import MessageReader
from twosettle.registry.receipts import ReceiptBook
from twosettle.runtime.dead_letters import dead_letter
from twosettle.runtime.processor import Incoming, Processor, Record, Transport
from twosettle.runtime.transaction import Transaction

BEHIND_AFTER = timedelta(seconds=5)
"""A record that has waited longer is part of a backlog."""
PERIODS_IN_TICK = 200
_period = tables.periods.c
_DUE = select(_period.auction).where(_period.due_at <= bindparam("now")).order_by(_period.due_at)


def _lock(tx: Transaction) -> None:
    tx.lock("dispatch", [""])


def _take_samples(
    tx: Transaction, records: Sequence[Record]
) -> tuple[list[Event], Mapping[Award, list[Sample]]]:
    """Store the samples. Return the receipts and dead letters, and the new samples by award."""
    if not records:
        return [], {}
    events: list[Event] = []
    reader, messages = MessageReader(tx, records), []
    # A feed that uses no key spreads its messages over the partitions.
    for record in sorted(records, key=lambda record: record.appended_at):
        try:
            messages.append(reader.read(record))
        except Refusal as refusal:
            events.append(dead_letter("dispatch", record, refusal))
    register, receipts = SampleRegister(tx, messages), ReceiptBook(tx, tables.receipts, messages)
    for message in messages:
        receipts.answer(message, register.judge)
    return [*events, *receipts.save(register.save)], register.accepted


def handle(tx: Transaction, batch: Sequence[Incoming]) -> list[Event]:
    """Store a batch's awards and samples, and revise the periods that they concern.

    In a backlog those are only marked as due. The first tick after it then sends the present instructions.
    """
    _lock(tx)
    now = tx.now()
    awarded = [award for award in add_awards(tx, batch) if award.end > now]
    set_due(tx, {each.auction: each.start if each.run == 1 else max(each.start, now) for each in awarded})
    events, sampled = _take_samples(tx, [record for record, event in batch if event is None])
    is_behind = any(now - record.appended_at > BEHIND_AFTER for record, _ in batch)
    for award in sorted({*awarded, *sampled}, key=lambda award: (award.start, award.auction)):
        samples, is_running = sampled.get(award, []), award.start <= now < award.end
        if award.is_replay or (is_running and not is_behind):
            events += revise(tx, award, samples)
        elif is_running and samples:
            set_due(tx, {award.auction: min(max(each.at for each in samples), now)})
    return events


def tick(tx: Transaction, transport: Transport) -> list[Event]:
    """Revise the periods that have begun, or whose feed has gone quiet. With none, it takes no lock."""
    if not tx.rows(_DUE.limit(1), now=tx.now()):
        return []
    _lock(tx)
    now = tx.now()
    due = [row.auction for row in tx.rows(_DUE.limit(PERIODS_IN_TICK), now=now)]
    running = {name: award for name, award in find_awards(tx, due).items() if now < award.end}
    set_due(tx, {auction: None for auction in due if auction not in running})
    return [each for award in running.values() for each in revise(tx, award)]


PROCESSOR = Processor(
    "dispatch",
    ("awards", "telemetry"),
    handle,
    tick=tick,
    is_live=True,
    batch_records=500,
    batch_bytes=2**18,
)

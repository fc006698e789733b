"""Handles the topics `bids` and `postings`: answers each message, and passes the gate markers."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from twosettle.errors import Refusal
from twosettle.events.auctions import BidsSetAside
from twosettle.events.bids import GateClosed
from twosettle.events.event import Event
from twosettle.events.ledger import PaymentsPosted
from twosettle.processors.intake import tables
from twosettle.processors.intake.checker import BidChecker, CheckResult, Submission
from twosettle.processors.intake.gates import DECIDE, SEAL
from twosettle.processors.intake.overlaps import meters_in_use
from twosettle.processors.intake.postings import COUNT, count_postings, follow_ledger
from twosettle.processors.intake.register import BidRegister
from twosettle.processors.intake.sealing import decide_at_gates, order_sealing, seal_books
from twosettle.processors.intake.set_aside import set_bids_aside
from twosettle.registry import scheduler
from twosettle.registry.messages import Message, MessageReader
from twosettle.registry.receipts import ReceiptBook
from twosettle.runtime.dead_letters import dead_letter
from twosettle.runtime.processor import Incoming, Processor
from twosettle.runtime.transaction import Transaction


class CheckedBatch(NamedTuple):
    """A batch after the checks that need no lock. `outcomes` has a list for each message of `in_order`."""

    in_order: list[Message | GateClosed]
    outcomes: list[list[CheckResult]]
    posted: list[PaymentsPosted]
    set_aside: list[BidsSetAside]
    events: list[Event]


def _sent(message: Message) -> Submission:
    items = [item for _, item in message.items]
    role = "participant" if message.agent else message.key.role
    return Submission(message.participant, role, message.record.appended_at, items, message.agent)


def check(tx: Transaction, batch: Sequence[Incoming]) -> CheckedBatch:
    """Checks signatures and bids. This costly part takes no lock, so workers do not hold each other up."""
    events: list[Event] = []
    in_order: list[Message | GateClosed] = []
    posted = [event for _, event in batch if isinstance(event, PaymentsPosted)]
    set_aside = [event for _, event in batch if isinstance(event, BidsSetAside)]
    reader = MessageReader(tx, [record for record, event in batch if event is None])
    for record, event in batch:
        if isinstance(event, GateClosed):
            if event.not_before and record.appended_at < event.not_before:
                # Our clock is ahead of the broker's, by which the gate is still open. Go round again.
                events.append(event)
            elif event.partition == record.partition:
                in_order.append(event)
        elif event is None:
            try:
                in_order.append(reader.read(record))
            except Refusal as refusal:
                events.append(dead_letter("intake", record, refusal))
    sent = [_sent(each) for each in in_order if isinstance(each, Message)]
    return CheckedBatch(in_order, list(map(BidChecker(tx, sent).check, sent)), posted, set_aside, events)


def handle(tx: Transaction, batch: CheckedBatch) -> list[Event]:
    """Stores a checked batch under its senders' locks, and returns the receipts."""
    in_order, checked, posted, set_aside, _ = batch
    messages = [each for each in in_order if isinstance(each, Message)]
    closing = [auction for each in in_order if isinstance(each, GateClosed) for auction in each.auctions]
    parties = {name for each in messages for name in (each.key.holder, each.participant)}
    tx.lock("intake", None if closing or posted or set_aside else parties)
    follow_ledger(tx, posted)
    register = BidRegister(tx, [item for items in checked for item in items], closing, messages)
    receipts = ReceiptBook(tx, tables.receipts, messages)
    outcomes = iter(checked)
    for each in tx.keeping_locks(in_order):
        if isinstance(each, Message):
            items = next(outcomes)
            receipts.answer(each, partial(register.judge, items), partial(register.judge_again, items))
        else:
            register.gates.pass_marker(each)
    events = [*batch.events, *receipts.save(register.save)]
    for told in set_aside:
        events += set_bids_aside(tx, told.auction.id, told.run, told.set_aside)
    order_sealing(tx, register.gates.complete)
    return events


PROCESSOR = Processor(
    "intake",
    ("bids", "postings"),
    handle,
    check,
    tick=partial(scheduler.tick, check_opening=meters_in_use),
    chores={DECIDE: decide_at_gates, SEAL: seal_books, COUNT: count_postings},
    batch_records=5_000,
)

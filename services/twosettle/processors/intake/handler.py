from collections.abc import Sequence
from functools import partial

from twosettle.errors import Refusal
from twosettle.events.bids import GateClosed
from twosettle.events.event import Event
from twosettle.events.ledger import PaymentsPosted
from twosettle.events.receipts import ItemReceipt, Receipt
from twosettle.processors.intake import tables
from twosettle.processors.intake.books import seal
from twosettle.processors.intake.checks import Checked, Checker
from twosettle.processors.intake.credit import Credit, follow_ledger
from twosettle.processors.intake.gates import Gates
from twosettle.processors.intake.revisions import Revisions
from twosettle.registry import scheduler
from twosettle.registry.messages import Message, MessageReader
from twosettle.registry.receipts import ReceiptBook, Verdict, refused
from twosettle.runtime.dead_letters import dead_letter
from twosettle.runtime.processor import Incoming, Processor
from twosettle.runtime.transaction import Transaction


def _verdict(items: list[ItemReceipt]) -> Verdict:
    counts: dict[str, int] = {}
    for item in items:
        counts[item.status] = counts.get(item.status, 0) + 1
    return Verdict(counts, items)


class Desk:
    """The checks that depend on what came before: the gate, the revision and the credit."""

    def __init__(self, tx: Transaction, items: Sequence[Checked], closing: Sequence[str]) -> None:
        self.gates = Gates(tx, [*(item.auction.id for item in items), *closing])
        self.revisions = Revisions(tx, items)
        self._credit = Credit(tx, items)

    def judge(self, checked: Sequence[Checked | Refusal], message: Message) -> Verdict:
        return _verdict([self._answer(message, index, each) for index, each in enumerate(checked)])

    def judge_again(
        self, checked: Sequence[Checked | Refusal], message: Message, first: Receipt
    ) -> Verdict | None:
        """A retry past the gate may be read first, from another partition. The copy in time still counts."""
        items = [
            self._answer(message, index, checked[index]) if item.code == "gate_closed" else item
            for index, item in enumerate(first.items)
        ]
        return (
            _verdict(items) if [item.code for item in items] != [item.code for item in first.items] else None
        )

    def _answer(self, message: Message, index: int, outcome: Checked | Refusal) -> ItemReceipt:
        place, item = message.items[index]
        try:
            return self._take(place, outcome, message)
        except Refusal as refusal:
            return refused(place, refusal, getattr(item, "auction", None), getattr(item, "revision", None))

    def _take(self, place: str, item: Checked | Refusal, message: Message) -> ItemReceipt:
        if isinstance(item, Refusal):
            raise item
        self.gates.check_in_time(item.auction, message.record)
        if is_new := self.revisions.is_new(item):
            self._credit.spend(item)
            self.revisions.add(item, message)
        return ItemReceipt(
            item=place,
            status="accepted" if is_new else "unchanged",
            auction=item.auction.id,
            revision=item.revision,
        )


def handle(tx: Transaction, batch: Sequence[Incoming]) -> list[Event]:
    events: list[Event] = []
    in_order: list[Message | GateClosed] = []
    posted: list[PaymentsPosted] = []
    reader = MessageReader(tx, [record for record, event in batch if event is None])
    for record, event in batch:
        if isinstance(event, PaymentsPosted):
            posted.append(event)
        elif isinstance(event, GateClosed):
            if event.not_before and record.appended_at < event.not_before:
                # Our clock is ahead of the broker's, by which the gate is still open. Go round again.
                events.append(event)
            elif event.partition == record.partition:
                in_order.append(event)
        else:
            try:
                in_order.append(reader.read(record))
            except Refusal as refusal:
                events.append(dead_letter("intake", record, refusal))
    messages = [each for each in in_order if isinstance(each, Message)]
    closing = [auction for each in in_order if isinstance(each, GateClosed) for auction in each.auctions]
    checker = Checker(tx, messages)
    checked = [[checker.check(message, item) for _, item in message.items] for message in messages]

    # The costly checks are done by now, so workers hold each other up only for the bookkeeping.
    tx.lock("intake", None if closing or posted else {message.key.holder for message in messages})
    follow_ledger(tx, posted)
    desk = Desk(tx, [item for items in checked for item in items if isinstance(item, Checked)], closing)
    receipts = ReceiptBook(tx, tables.receipts, messages)
    outcomes = iter(checked)
    for each in tx.keeping_locks(in_order):
        if isinstance(each, Message):
            items = next(outcomes)
            events.append(receipts.answer(each, partial(desk.judge, items), partial(desk.judge_again, items)))
        else:
            desk.gates.pass_marker(each)
    receipts.save()
    desk.revisions.save()
    desk.gates.save()
    return [*events, *seal(tx, desk.gates.complete)]


PROCESSOR = Processor("intake", ("bids", "postings"), handle, tick=scheduler.tick)

"""Answers each message once. The same id and body get the first answer again; another body, a conflict."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from sqlalchemy import Table, select

from twosettle.errors import Refusal, printable
from twosettle.events.receipts import ItemReceipt, Receipt
from twosettle.registry.messages import Message
from twosettle.registry.signed import SignedMessages
from twosettle.runtime.transaction import Transaction


class Verdict(NamedTuple):
    """How many items have each status, and the items that the receipt lists."""

    counts: dict[str, int]
    items: list[ItemReceipt]
    notes: list[str] | None = None


class Answered(NamedTuple):
    """The digest of the message that was answered, and the answer."""

    digest: str
    receipt: Receipt


Judge = Callable[[Message], Verdict]
JudgeAgain = Callable[[Message, Receipt], Verdict | None]


def refused(
    place: str, refusal: Refusal, auction: str | None = None, revision: int | None = None
) -> ItemReceipt:
    return ItemReceipt(
        item=place,
        status="refused",
        auction=auction,
        revision=revision,
        code=refusal.code,
        field=printable(refusal.field) or None,
        reason=printable(refusal.reason),
    )


def _receipt(message: Message, verdict: Verdict) -> Receipt:
    counts, items, notes = verdict
    return Receipt(
        sender=message.key.holder,
        id=message.id,
        source_topic=message.record.topic,
        received_at=message.record.appended_at,
        status="accepted" if "refused" not in counts else "partly_accepted" if len(counts) > 1 else "refused",
        counts=counts,
        items=items,
        notes=notes,
    )


def conflict_receipt(message: Message) -> Receipt:
    refusal = Refusal("id_conflict", "this id was used before, for a message with another body", "id")
    return _receipt(message, Verdict({"refused": 1}, [refused("", refusal)]))


class ReceiptBook:
    """One batch's receipts. Hold the senders' locks from before it is made until after `save`."""

    def __init__(self, tx: Transaction, table: Table, messages: Sequence[Message]) -> None:
        self._tx, self._table = tx, table
        wanted = [(message.key.holder, message.id) for message in messages]
        rows = tx.rows_by_pair(select(table), table.c.sender, table.c.id, wanted)
        self._known = {(row.sender, row.id): (row.digest, row.receipt) for row in rows}
        self._stored = set(self._known)
        self._signed = SignedMessages(tx)
        self._changed: set[tuple[str, str]] = set()

    def answer(self, message: Message, judge: Judge, judge_again: JudgeAgain | None = None) -> Receipt:
        """`judge_again` is for a copy that the broker took before the one that was answered."""
        identity = (message.key.holder, message.id)
        if known := self._known.get(identity):
            if known[0] != message.digest:
                return conflict_receipt(message)
            first = Receipt.model_validate_json(known[1])
            is_earlier = message.record.appended_at <= first.received_at
            if not (verdict := is_earlier and judge_again and judge_again(message, first)):
                return first
        else:
            verdict = judge(message)
        receipt = self._signed.keep(message, _receipt(message, verdict), is_first=known is None)
        self._known[identity] = (message.digest, receipt.model_dump_json(exclude_none=True))
        self._changed.add(identity)
        return receipt

    def save(self) -> None:
        def rows(identities: set[tuple[str, str]]) -> list[tuple[str, ...]]:
            return [(*identity, *self._known[identity]) for identity in identities]

        self._signed.save()
        self._tx.append(self._table, rows(self._changed - self._stored))
        replaced = rows(self._changed & self._stored)
        self._tx.upsert(self._table, [dict(zip(self._table.c.keys(), row, strict=True)) for row in replaced])


def keep_receipts(tx: Transaction, table: Table, receipts: Sequence[Receipt]) -> None:
    """For receipts that answer no message of the same id."""
    rows = [
        {
            "sender": each.sender,
            "id": each.id,
            "digest": "",
            "receipt": each.model_dump_json(exclude_none=True),
        }
        for each in receipts
    ]
    tx.upsert(table, rows, keep_first=True)


def find_receipt(tx: Transaction, table: Table, sender: str, message_id: str) -> Answered | None:
    row = tx.row(select(table).where(table.c.sender == sender, table.c.id == message_id))
    return Answered(row.digest, Receipt.model_validate_json(row.receipt)) if row else None

"""Answers each message once. The same id and body get the first answer again; another body, a conflict."""

from collections.abc import Callable, Sequence
from datetime import datetime
from typing import NamedTuple

from sqlalchemy import Table, select

from twosettle.core.proofs import message_digest
from twosettle.errors import Refusal, printable
from twosettle.events.claims import receipt_claim
from twosettle.events.receipts import ItemReceipt, Receipt
from twosettle.registry.messages import Message
from twosettle.registry.signed import SignedMessages
from twosettle.runtime.allowances import Allowance
from twosettle.runtime.platform_key import PlatformKey, platform_key
from twosettle.runtime.transaction import Transaction

DAILY_BYTES = 5_000_000
"""What a sender's long lists of refusals and repeats of its long receipts may take on a topic in a day."""
REFUSALS_ALWAYS_LISTED = 10
_LONG_RECEIPT_BYTES = 4_000
_ITEM_BYTES = 100
_SHORTENED = (
    f"only the first {REFUSALS_ALWAYS_LISTED} refused items are listed: you have had too many refusals today"
)


class LongRepeat(Receipt):
    """A long receipt that answers its message again. It goes to the topic, but not into the event stream."""


class Verdict(NamedTuple):
    """How many items have each status, and the items that the receipt lists."""

    counts: dict[str, int]
    items: list[ItemReceipt]
    notes: list[str] | None = None
    replaced: int | None = None
    mandate: str | None = None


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


class _Draft(NamedTuple):
    """A receipt's fields, before it is signed."""

    sender: str
    id: str
    source_topic: str
    received_at: datetime
    status: str
    counts: dict[str, int]
    items: list[ItemReceipt]
    notes: list[str] | None
    replaced: int | None
    mandate: str | None
    on_behalf_of: str | None
    key_id: str | None = None
    digest: str | None = None


_SIGNED_FIELDS = (*_Draft._fields, "signature")


def _draft(message: Message, verdict: Verdict, *signed: str) -> _Draft:
    counts, record = verdict.counts, message.record
    status = "accepted" if "refused" not in counts else "partly_accepted" if len(counts) > 1 else "refused"
    heading = (message.key.holder, message.id, record.topic, record.appended_at, status)
    return _Draft(*heading, *verdict, message.on_behalf_of, *signed)


def conflict_receipt(message: Message) -> Receipt:
    refusal = Refusal("id_conflict", "this id was used before, for a message with another body", "id")
    return Receipt.model_validate(_draft(message, Verdict({"refused": 1}, [refused("", refusal)]))._asdict())


def _judge_copy(
    message: Message, first: Receipt, judge: Judge, judge_again: JudgeAgain | None
) -> Verdict | None:
    """Returns a new verdict if this copy came before the one that was answered, and fares better."""
    if message.record.is_transactional or message.record.appended_at > first.received_at:
        return None
    if any(item.code == "in_transaction" for item in first.items):
        return judge(message)
    if judge_again and _SHORTENED not in (first.notes or ()):
        return judge_again(message, first)
    return None


class ReceiptBook:
    """Makes one batch's receipts. Hold the senders' locks from before it is made until after `save`."""

    def __init__(self, tx: Transaction, table: Table, messages: Sequence[Message]) -> None:
        self._tx, self._table = tx, table
        wanted = [(message.key.holder, message.id) for message in messages]
        rows = tx.rows_by_pair(select(table), table.c.sender, table.c.id, wanted)
        self._known = {(row.sender, row.id): (row.digest, row.receipt) for row in rows}
        self._stored = set(self._known)
        self._signed = SignedMessages(tx)
        self._changed: set[tuple[str, str]] = set()
        self._unsigned: dict[tuple[str, str], tuple[Message, Verdict]] = {}
        self._key: PlatformKey | None = None
        self._answers: list[Receipt] = []
        self._allowances: dict[str, Allowance] = {}

    def answer(self, message: Message, judge: Judge, judge_again: JudgeAgain | None = None) -> None:
        """Has a new message judged, and gives a repeated one its first receipt again.

        `judge_again` is for a copy that the broker took before the one that was answered.
        """
        identity = (message.key.holder, message.id)
        if identity in self._unsigned or identity in self._known:
            self._sign()
            digest, text = self._known[identity]
            if digest != message.digest:
                self._answers.append(conflict_receipt(message))
                return
            first = Receipt.model_validate_json(text)
            verdict = _judge_copy(message, first, judge, judge_again)
            if verdict is None:
                return self._repeat(message, first, len(text))
        else:
            verdict = judge(message)
        if verdict.counts.get("refused", 0) > REFUSALS_ALWAYS_LISTED:
            verdict = self._within_allowance(message, verdict)
        self._signed.keep(message, verdict.counts, is_first=identity not in self._known)
        self._unsigned[identity] = (message, verdict)

    def _allowance(self, message: Message) -> Allowance:
        subject = f"receipts {message.record.topic} {message.key.holder}"
        if subject not in self._allowances:
            self._allowances[subject] = Allowance(self._tx, subject, DAILY_BYTES)
        return self._allowances[subject]

    def _repeat(self, message: Message, first: Receipt, size_bytes: int) -> None:
        """Answers a message again. The API has the receipt, whether or not it is published once more."""
        if size_bytes < _LONG_RECEIPT_BYTES:
            self._answers.append(first)
        elif self._allowance(message).take(size_bytes):
            self._answers.append(LongRepeat.model_construct(**dict(first)))

    def _within_allowance(self, message: Message, verdict: Verdict) -> Verdict:
        """Leaves out most refused items once the sender's allowance is used up. The counts stay true."""
        extra = [item for item in verdict.items if item.status == "refused"][REFUSALS_ALWAYS_LISTED:]
        if self._allowance(message).take(sum(_ITEM_BYTES + len(item.reason or "") for item in extra)):
            return verdict
        left_out = {id(item) for item in extra}
        items = [item for item in verdict.items if id(item) not in left_out]
        return verdict._replace(items=items, notes=[*(verdict.notes or ()), _SHORTENED])

    def _sign(self, meanwhile: Callable[[], None] = lambda: None) -> None:
        """Signs every receipt that is still unsigned, and calls `meanwhile` as a second thread does so."""
        if not self._unsigned:
            meanwhile()
            return
        unsigned, self._unsigned = self._unsigned, {}
        drafts = [
            _draft(each, verdict, each.key.id, message_digest(each.signature, each.record.value or b""))
            for each, verdict in unsigned.values()
        ]
        self._key = self._key or platform_key(self._tx)
        claims = [receipt_claim(each, each.key_id, each.digest) for each in drafts]
        signatures = self._key.sign_all(claims, meanwhile)
        receipts = [
            Receipt.model_validate(dict(zip(_SIGNED_FIELDS, (*draft, signature), strict=True)))
            for draft, signature in zip(drafts, signatures, strict=True)
        ]
        for (identity, (message, _)), receipt in zip(unsigned.items(), receipts, strict=True):
            self._known[identity] = (message.digest, receipt.as_json().decode())
        self._changed.update(unsigned)
        self._answers += receipts

    def save(self, save_items: Callable[[], None]) -> list[Receipt]:
        """Stores the receipts and returns them in order. They are signed while `save_items` runs."""

        def save_others() -> None:
            save_items()
            self._signed.save()

        def rows(identities: set[tuple[str, str]]) -> list[tuple[object, ...]]:
            # Only a table whose receipts expire has this column.
            answered_at = [self._tx.now()] if "answered_at" in self._table.c else []
            return [(*identity, *self._known[identity], *answered_at) for identity in sorted(identities)]

        self._sign(save_others)
        for allowance in self._allowances.values():
            allowance.save()
        self._tx.append(self._table, rows(self._changed - self._stored))
        replaced = rows(self._changed & self._stored)
        self._tx.upsert(self._table, [dict(zip(self._table.c.keys(), row, strict=True)) for row in replaced])
        return self._answers


def keep_receipts(tx: Transaction, table: Table, receipts: Sequence[Receipt]) -> None:
    """Stores receipts that answer no message, such as those for bids set aside."""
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

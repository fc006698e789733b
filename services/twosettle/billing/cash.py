"""An operator's note of cash received from a participant or paid to one, and the statement that it pays."""

from collections import Counter
from collections.abc import Iterable

from pydantic import Field
from sqlalchemy import func, select

from twosettle.billing.issued import credit_note_of, require_issued
from twosettle.billing.orders import Reason, Reference, find_orders, place_once
from twosettle.billing.rounding import MinorUnit
from twosettle.billing.tables import attachments
from twosettle.core.model import Model
from twosettle.core.money import micros_text, text_micros
from twosettle.errors import Refusal
from twosettle.events.fields import Currency, Id, LongId, Money
from twosettle.events.ledger import CASH_ACCOUNT, CashRecorded, TransferOrdered
from twosettle.processors.ledger.queries import entries
from twosettle.registry.participants import require_participant
from twosettle.runtime.transaction import Transaction


class RecordCash(Model):
    id: Reference = Field(description="Such as the bank's reference. The same id is posted once.")
    participant: Id
    currency: Currency
    amount: Money = Field(
        description="Positive when received from the participant, negative when paid to it."
    )
    statement: LongId | None = None


class AttachCash(Model):
    id: Reference = Field(description="That of a cash payment.")
    statement: LongId | None = Field(description="The statement that it pays, or null for none.")
    reason: Reason


def _check_fits(tx: Transaction, cash: RecordCash | TransferOrdered, statement: str) -> None:
    """Cash may pay a part, too much, or be a refund."""
    issued = require_issued(tx, statement)
    for field in ("participant", "currency"):
        if getattr(issued, field) != getattr(cash, field):
            raise Refusal("statement_mismatch", f"that of {issued.id} is {getattr(issued, field)}", field)
    if issued.cancels:
        reason = f"{issued.id} is a credit note; a refund counts against {issued.cancels}"
        raise Refusal("statement_mismatch", reason, "statement")
    unit = MinorUnit.of(issued.currency)
    if text_micros(cash.amount) % unit.micros:
        reason = f"a statement is paid in whole units of {unit.text(unit.micros)} {issued.currency}"
        raise Refusal("invalid_field", reason, "amount")


def record_cash(tx: Transaction, order: RecordCash) -> CashRecorded:
    if order.statement:
        _check_fits(tx, order, order.statement)
    require_participant(tx, order.participant, "participant")
    if not (micros := text_micros(order.amount)):
        raise Refusal("invalid_field", "it must not be zero", "amount")
    event = CashRecorded(**order.model_dump() | {"amount": micros_text(micros)})
    place_once(tx, order.id, event)
    return event


def statement_paid_by(tx: Transaction, cash_id: str) -> str | None:
    """Names the statement that a payment counts against now."""
    source = f"cash:{cash_id}"
    last = tx.row(select(attachments).filter_by(source=source).order_by(attachments.c.number.desc()))
    return next((each.statement for each in ([last] if last else find_orders(tx, source))), None)


def attach_cash(tx: Transaction, order: AttachCash) -> str | None:
    """Returns the statement that the payment counted against until now."""
    source = f"cash:{order.id}"
    known = find_orders(tx, source)
    if not known:
        raise Refusal("not_found", f"no cash payment has the id {order.id}", "id")
    if known[-1].is_reversal:
        raise Refusal("conflict", "this payment was reversed", "id")
    before = statement_paid_by(tx, order.id)
    if order.statement == before:
        return before
    if order.statement:
        _check_fits(tx, known[0], order.statement)
        if note := credit_note_of(tx, order.statement):
            raise Refusal("statement_mismatch", f"{order.statement} was cancelled by {note}", "statement")
    last = tx.scalar(select(func.max(attachments.c.number)).where(attachments.c.source == source))
    tx.append(attachments, [(source, (last or 0) + 1, order.statement)])
    return before


def cash_by_statement(tx: Transaction, participants: Iterable[str]) -> Counter[tuple[str, str, str | None]]:
    """Millionths paid out, by participant, currency and statement. None is for no statement."""
    entry = entries.c
    latest = (
        select(attachments).where(attachments.c.source == entry.source).order_by(attachments.c.number.desc())
    )
    attached = latest.with_only_columns(func.coalesce(attachments.c.statement, "")).limit(1).scalar_subquery()
    statement = func.coalesce(attached, entry.statement)
    query = select(entry.participant, entry.currency, statement, entry.credit, entry.amount)
    paid: Counter[tuple[str, str, str | None]] = Counter()
    for name, currency, paying, credit, amount in tx.rows_in(
        query.where(entry.part == "cash"), entry.participant, participants
    ):
        paid[name, currency, paying or None] += amount if credit == CASH_ACCOUNT else -amount
    return paid

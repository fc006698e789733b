"""Matches the rows of a bank's file to statements, and records those that leave no doubt as cash."""

import hashlib
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import date
from typing import Literal

from pydantic import Field
from sqlalchemy import select

from twosettle.billing.cash import RecordCash, record_cash, statement_paid_by
from twosettle.billing.issued import Issued
from twosettle.billing.models import Statement
from twosettle.billing.orders import find_by_id, read_order
from twosettle.billing.queries import statements_by_id
from twosettle.billing.references import ReferenceFinder
from twosettle.billing.rounding import MinorUnit
from twosettle.billing.tables import orders, statements
from twosettle.core.model import Model
from twosettle.core.money import MICRO, micros_text, text_micros
from twosettle.core.phrases import amount
from twosettle.events.ledger import CashRecorded, TransferOrdered
from twosettle.formats.bank import BankRow
from twosettle.formats.questions import ask, pick
from twosettle.runtime.transaction import Transaction

_ID_START = "bank-file-"
_TEXT_SHOWN = 140


class BankPayment(Model):
    """One row of a bank's file, and what became of it."""

    line: int
    day: date
    amount: str = Field(description="Positive when it was received.")
    currency: str | None
    text: str
    id: str = Field(description="Of the cash payment. Give it to `ledger cash` for a row that is left.")
    status: Literal["recorded", "recorded_before", "left"]
    statement: str | None = Field(description="The one statement that its text names.")
    reason: str | None = Field(description="Why it is left.")


def _payment_ids(rows: Sequence[BankRow], named: Sequence[set[str]]) -> Iterator[str]:
    """Makes each row's id from its content, so that it has the same one in any later export."""
    seen: Counter[str] = Counter()
    for row, found in zip(rows, named, strict=True):
        content = f"{row.day} {row.amount.normalize():f} {sorted(found) or row.texts} {row.unbooked_as}"
        seen[content] += 1
        digest = hashlib.sha256(f"{content} {seen[content]}".encode()).hexdigest()
        yield f"{_ID_START}{row.day:%Y%m%d}-{digest[:16]}"


def _typed_in(tx: Transaction) -> dict[tuple[str, str, int], list[str]]:
    """Gives the ids of the payments that came from no file, by participant, currency and millionths."""
    source = orders.c.source
    query = select(orders.c.body).where(source.startswith("cash:"), ~source.startswith(f"cash:{_ID_START}"))
    latest: dict[str, TransferOrdered] = {}
    for row in tx.rows(query.order_by(source, orders.c.version)):
        order = read_order(row.body).as_transfer()
        latest[order.source] = order
    found: dict[tuple[str, str, int], list[str]] = {}
    for order in latest.values():
        if not order.is_reversal:
            place = (order.participant, order.currency, text_micros(order.amount))
            found.setdefault(place, []).append(order.source.removeprefix("cash:"))
    return found


class BankMatcher:
    """Records one file's payments. `recorded` are the events that take them to the ledger."""

    def __init__(self, tx: Transaction) -> None:
        self._tx = tx
        issued = [Issued(*row) for row in tx.rows(select(statements))]
        self._currencies = sorted({each.currency for each in issued})
        self._finder = ReferenceFinder(
            {reference: each.id for each in issued for reference in each.references()}
        )
        self._typed_in = _typed_in(tx)
        self._paid_now: Counter[str] = Counter()
        self.recorded: list[CashRecorded] = []

    def _doubt(self, row: BankRow, statement: Statement) -> str | None:
        """Says why a row that names this statement should be recorded only by a person."""
        currency, unit = statement.currency, MinorUnit.of(statement.currency)
        if row.unbooked_as:
            return f"the bank gives its state as {row.unbooked_as!r}"
        if statement.cancels:
            return f"that is the credit note for {statement.cancels}"
        if statement.cancelled_by:
            return f"that was cancelled by {statement.cancelled_by}"
        if ":" in statement.participant:
            return "that is no participant's statement"
        if row.currency not in (None, currency):
            return f"that is in {currency}"
        due = -text_micros(statement.outstanding) - self._paid_now[statement.id]
        if not due:
            return "that is paid already"
        if row.amount * due <= 0:
            return f"{amount(abs(due), currency)} is to be {'received' if due > 0 else 'paid out'} on that"
        if abs(row.amount) * MICRO > abs(due):
            return f"only {amount(abs(due), currency)} is outstanding on that"
        if (micros := row.amount * MICRO) % unit.micros:
            return f"it is not in whole units of {unit.text(unit.micros)} {currency}"
        for id in self._typed_in.get((statement.participant, currency, int(micros)), ()):
            if statement_paid_by(self._tx, id) in (None, statement.id):
                return f"it may be the payment {id}, which is recorded already"
        return None

    def _record(self, row: BankRow, id: str, statement: Statement) -> None:
        micros = int(row.amount * MICRO)
        order = RecordCash(
            id=id,
            participant=statement.participant,
            currency=statement.currency,
            amount=micros_text(micros),
            statement=statement.id,
        )
        self.recorded.append(record_cash(self._tx, order))
        self._paid_now[statement.id] += micros

    def _take(self, row: BankRow, id: str, named: Sequence[Statement]) -> BankPayment:
        status: Literal["recorded", "recorded_before", "left"] = "left"
        reason = None
        if known := find_by_id(self._tx, id):
            status, reason = "recorded_before", "it was reversed since" if known[-1].is_reversal else None
        elif not named:
            reason = "it names no statement"
        elif len(named) > 1:
            reason = f"it may be for {' or '.join(each.id for each in named)}"
        elif not (reason := self._doubt(row, named[0])):
            self._record(row, id, named[0])
            status = "recorded"
        return BankPayment(
            line=row.line,
            day=row.day,
            amount=f"{row.amount:f}",
            currency=row.currency,
            text=" | ".join(row.texts)[:_TEXT_SHOWN],
            id=id,
            status=status,
            statement=named[0].id if len(named) == 1 else None,
            reason=reason,
        )

    def take(self, rows: Sequence[BankRow]) -> list[BankPayment]:
        if len(self._currencies) > 1 and not all(row.currency for row in rows):
            cause = "the file does not say its currency, and the statements are in several"
            raise ask("missing_field", cause, pick("currency", self._currencies), "Which is it?")
        named = [set().union(*map(self._finder.find, row.texts)) for row in rows]
        by_id = {each.id: each for each in statements_by_id(self._tx, sorted(set().union(*named)))}
        return [
            self._take(row, id, [by_id[each] for each in sorted(found)])
            for row, id, found in zip(rows, _payment_ids(rows, named), named, strict=True)
        ]

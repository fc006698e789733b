"""Statements and credit notes as they are stored."""

import json
import zlib
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from sqlalchemy import select

from twosettle.billing.drafting import due_date
from twosettle.billing.models import Format, Invoice, InvoiceFormat, StatementDocument, StatementHeading
from twosettle.billing.orders import keep_order
from twosettle.billing.rendering import render
from twosettle.billing.rounding import MinorUnit
from twosettle.billing.tables import documents, statements
from twosettle.core.money import micros_text, text_micros
from twosettle.errors import Refusal
from twosettle.events.ledger import TAX_ACCOUNT, TransferOrdered
from twosettle.runtime import notices
from twosettle.runtime.transaction import Transaction

_column = statements.c


class Issued(NamedTuple):
    position: int
    id: str
    participant: str
    currency: str
    number: int
    start: datetime
    end: datetime
    for_all: bool
    through_sequence: int
    unbilled_from: int
    heading: str
    cancels: str | None

    def read_heading(self) -> StatementHeading:
        """Reads the heading, and fills in what a statement of an older version does not state."""
        heading = StatementHeading.model_validate_json(self.heading)
        if heading.total_with_tax is not None:
            return heading
        zeros = dict.fromkeys(("fee", "adjustment", "tax"), MinorUnit.of(self.currency).text(0))
        due = due_date(heading.issued_at, heading.timezone, None)
        return heading.model_copy(update=zeros | {"total_with_tax": heading.total, "due_date": due})

    def references(self) -> list[str]:
        """Lists what a payment may quote: its own id, or that of one of its invoices."""
        return [self.id, *(each["id"] for each in json.loads(self.heading).get("invoices", ()))]

    def described(self) -> str:
        heading = self.read_heading()
        return f"{self.id}, for {heading.first_day} to {heading.last_day} in {heading.timezone}"


class Draft(NamedTuple):
    row: dict[str, object]
    documents: list[tuple[str, str, bytes]]
    """The id of the statement or of one of its invoices, the format, and the compressed document."""
    tax: TransferOrdered | None


def require_issued(tx: Transaction, statement: str, viewer: str | None = None) -> Issued:
    """Returns the statement, or refuses. Another's looks like none, since an id shows who has traded."""
    row = tx.row(select(statements).where(_column.id == statement))
    if row is None or viewer not in (None, row.participant):
        raise Refusal("not_found", f"there is no statement {statement}", "statement")
    return Issued(*row)


def require_invoice(tx: Transaction, id: str, viewer: str | None) -> Invoice:
    row = tx.row(select(statements).where(_column.id == id.rpartition("-")[0]))
    invoices = Issued(*row).read_heading().invoices if row and viewer in (None, row.participant) else []
    if not (invoice := next((each for each in invoices if each.id == id), None)):
        raise Refusal("not_found", f"there is no invoice {id}", "invoice")
    return invoice


def issued_to(tx: Transaction, participant: str, currency: str) -> list[Issued]:
    query = select(statements).filter_by(participant=participant, currency=currency)
    return [Issued(*row) for row in tx.rows(query.order_by(_column.number))]


def credit_note_of(tx: Transaction, statement: str) -> str | None:
    note: str | None = tx.scalar(select(_column.id).where(_column.cancels == statement))
    return note


def read_document(tx: Transaction, id: str, format: Format | InvoiceFormat) -> bytes:
    wanted = (documents.c.statement == id, documents.c.format == format)
    return zlib.decompress(tx.scalar(select(documents.c.content).where(*wanted)))


def first_sequences(tx: Transaction, statement: str) -> list[int]:
    """Lists each line's first ledger sequence, which tells it from every other line of the account."""
    return [line["first_sequence"] for line in json.loads(read_document(tx, statement, "json"))["lines"]]


def _tax(document: StatementDocument) -> TransferOrdered | None:
    """Returns the order that posts a statement's tax, so that paying it in full leaves no balance."""
    if document.cancels or not (micros := text_micros(document.tax)):
        return None
    return TransferOrdered(
        source=f"tax:{document.id}",
        part="tax",
        participant=document.participant,
        other_side=TAX_ACCOUNT,
        currency=document.currency,
        amount=micros_text(micros),
        statement=document.id,
    )


def draft_of(document: StatementDocument, number: int, for_all: bool, unbilled_from: int) -> Draft:
    row = document.model_dump(include={"id", "participant", "currency", "start", "end", "cancels"}) | {
        "number": number,
        "for_all": for_all,
        "through_sequence": document.ledger_sequence,
        "unbilled_from": unbilled_from,
        "heading": document.model_dump_json(include=set(StatementHeading.model_fields)),
    }
    written = [(id, format, zlib.compress(content)) for id, format, content in render(document)]
    return Draft(row, written, _tax(document))


def save_statements(tx: Transaction, drafts: Sequence[Draft]) -> list[TransferOrdered]:
    """Stores the statements and tells their holders. Returns the orders that post their tax."""
    tx.lock("statements", [""])
    # An id ends in the statement's number, so it is taken if the account got another since the snapshot.
    if tx.rows_in(select(_column.id), _column.id, (draft.row["id"] for draft in drafts)):
        raise Refusal("unavailable", "other statements were issued meanwhile; it is safe to send this again")
    tx.upsert(statements, [draft.row for draft in drafts], keep_first=True)
    tx.append(documents, [each for draft in drafts for each in draft.documents])
    told = ((str(draft.row[name]) for name in ("participant", "id", "heading")) for draft in drafts)
    notices.add(tx, [notices.Notice(holder, "statement", id, heading) for holder, id, heading in told])
    taxes = [draft.tax for draft in drafts if draft.tax]
    for order in taxes:
        keep_order(tx, order)
    return taxes

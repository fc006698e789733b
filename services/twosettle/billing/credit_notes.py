"""A credit note is a statement's opposite. It takes the account's next number, and frees the entries."""

from twosettle.billing.drafting import statement_id
from twosettle.billing.invoices import invoice_id
from twosettle.billing.issued import (
    Issued,
    credit_note_of,
    draft_of,
    issued_to,
    read_document,
    require_issued,
    save_statements,
)
from twosettle.billing.lost_entries import first_unbilled
from twosettle.billing.models import KINDS, Invoice, StatementDocument
from twosettle.billing.orders import find_orders, reverse_order
from twosettle.billing.parties import ISSUER, find_party
from twosettle.core.model import Model
from twosettle.core.money import micros_text, text_micros
from twosettle.errors import Refusal
from twosettle.events.ledger import TransferOrdered
from twosettle.processors.ledger.queries import find_head
from twosettle.runtime.transaction import Transaction

_OF_A_LINE = ("exact", "amount", "mwh", "imbalance", "self_billed")
_OF_A_ROW = ("mwh", "amount", "metered_mwh", "traded_mwh", "imbalance_mwh")


def _negated(model: Model, *names: str) -> dict[str, str]:
    texts = {name: text for name in names if (text := getattr(model, name))}
    return {
        name: text if not text_micros(text) else text[1:] if text.startswith("-") else f"-{text}"
        for name, text in texts.items()
    }


def _opposite_invoice(invoice: Invoice, id: str) -> Invoice:
    changed: dict[str, object] = {
        "id": id,
        "type": "credit_note" if invoice.type == "invoice" else "invoice",
        "corrects": [invoice.id],
        "lines": [line.model_copy(update=_negated(line, "mwh", "amount")) for line in invoice.lines],
        "taxes": [row.model_copy(update=_negated(row, "taxable", "tax")) for row in invoice.taxes],
    }
    return invoice.model_copy(update=changed | _negated(invoice, "total", "tax", "total_with_tax", "payable"))


def _opposite(tx: Transaction, original: Issued, last: Issued, reason: str) -> StatementDocument:
    document = StatementDocument.model_validate_json(read_document(tx, original.id, "json"))
    heading, carried = original.read_heading(), last.read_heading().rounding_carried_forward
    rounding = text_micros(heading.exact_total) - text_micros(heading.total)
    sequence, hash = find_head(tx)
    id = statement_id(last.participant, last.currency, last.number + 1)
    changed: dict[str, object] = {
        "id": id,
        "invoices": [
            _opposite_invoice(each, invoice_id(id, place)) for place, each in enumerate(heading.invoices)
        ],
        "cancels": original.id,
        "reason": reason,
        "issued_at": tx.now(),
        "due_date": None,
        "unsettled": [],
        "issuer": document.issuer if document.issuer and document.issuer.name else find_party(tx, ISSUER),
        "previous": last.id,
        "ledger_sequence": sequence,
        "ledger_hash": hash,
        "rounding_brought_forward": carried,
        "rounding_carried_forward": micros_text(text_micros(carried) - rounding),
        "lines": [line.model_copy(update=_negated(line, *_OF_A_LINE)) for line in document.lines],
    }
    for name in ("by_day", "by_market"):
        changed[name] = [row.model_copy(update=_negated(row, *_OF_A_ROW)) for row in getattr(document, name)]
    totals = _negated(heading, *KINDS, "total", "exact_total", "tax", "total_with_tax")
    return document.model_copy(update=changed | totals)


def cancel_statement(tx: Transaction, statement: str, reason: str) -> tuple[str, list[TransferOrdered]]:
    """Issues a credit note, once. Returns its id, and the reversal of the statement's tax."""
    tx.lock("statements", [""])
    original = require_issued(tx, statement)
    if original.cancels:
        advice = f"to bill the entries of {original.cancels}, issue its period again"
        raise Refusal("conflict", f"{statement} is a credit note; {advice}", "statement")
    if known := credit_note_of(tx, statement):
        return known, []
    last = issued_to(tx, original.participant, original.currency)[-1]
    note = _opposite(tx, original, last, reason)
    unbilled_from = min([first_unbilled(tx, last), *(line.first_sequence for line in note.lines)])
    save_statements(tx, [draft_of(note, last.number + 1, False, unbilled_from)])
    return note.id, [reverse_order(tx, tax, reason) for tax in find_orders(tx, f"tax:{statement}")]

"""Issuing, cancelling and reading statements, and the details of the parties on them."""

from pydantic import Field

from twosettle.billing import credit_notes, queries
from twosettle.billing.explanation import ExplainedStatement, explain_statement
from twosettle.billing.issued import (
    credit_note_of,
    read_document,
    require_invoice,
    require_issued,
    save_statements,
)
from twosettle.billing.issuing import prepare_statements
from twosettle.billing.models import Format, Invoice, InvoiceFormat, Statement, StatementDocument
from twosettle.billing.overdue import Overdue, find_overdue
from twosettle.billing.parties import ISSUER, Party, change_party, find_party, tax_id_warning
from twosettle.billing.period import IssueStatements
from twosettle.billing.progress import Progress, running
from twosettle.billing.queries import StatementFilter, StatementPage
from twosettle.core.model import Model
from twosettle.core.money import text_micros
from twosettle.core.phrases import amount, counted
from twosettle.errors import Refusal
from twosettle.events.fields import Id, LongId
from twosettle.operations.executor.definitions import Document, Nothing, Route, operation, query, slow_query
from twosettle.operations.executor.outcome import Effect
from twosettle.operations.executor.work import Work
from twosettle.operations.participants import WhichParticipant
from twosettle.operations.registering import Why
from twosettle.operations.roles import MEMBERS, OPERATORS, own_account, viewer
from twosettle.registry.calendar import Day
from twosettle.registry.keys import Key
from twosettle.registry.participants import require_participant
from twosettle.runtime.store import Store
from twosettle.runtime.transaction import Transaction

_MEDIA_TYPES = {"html": "text/html", "csv": "text/csv", "json": "application/json", "xml": "application/xml"}


class WhichStatement(Model):
    statement: LongId


class WhichDocument(WhichStatement):
    format: Format = "json"


class WhichStatementExplanation(WhichStatement):
    periods: int = Field(3, ge=0, le=20, description="How many to show for each part of the total.")


class WhichInvoice(Model):
    invoice: LongId
    format: InvoiceFormat | None = Field(None, description="xml is the e-invoice: EN 16931, in UBL 2.1.")


class CancelStatement(Why, WhichStatement):
    pass


class Cancellation(Effect):
    """A balance changes only by the statement's tax. Its entries stay in the ledger, to be billed again."""

    credit_note: Statement
    paid: str = Field(
        description="Cash that counts against the cancelled statement: attach it to the new one."
    )


class ChangeCustomer(Party, WhichParticipant):
    pass


class OverdueFilter(Model):
    participant: Id | None = None
    on: Day | None = Field(None, description="The day to count ages to. By default, today.")


@operation("issue statements", OPERATORS, Route("POST", "/statements"))
def issue_statements(work: Work, order: IssueStatements) -> list[Statement]:
    """One for each account and currency: all, or none. Issuing the same period again gives the same ones."""
    with work.store.read() as tx:
        ids, drafts, warnings = prepare_statements(tx, order)
    if drafts:
        work.events += save_statements(work.tx, drafts)
        work.steps.append(f"issue {counted(len(drafts), 'statement')}")
        work.foresee()
        work.warnings += warnings
        if not find_party(work.tx, ISSUER).name:
            work.warnings.append("no issuer is named on statements: see `twosettle statement issuer`")
    if earlier := len(ids) - len(drafts):
        work.passed_over.append(f"issued before, and unchanged: {counted(earlier, 'statement')}")
    elif not ids:
        work.passed_over.append("nobody has anything to be billed for in that period")
    issued = queries.statements_by_id(work.tx, ids)
    work.grounds += [
        (each.id, each.exact_total, each.total_with_tax, each.due_date, each.invoices) for each in issued
    ]
    return issued


@operation("cancel statement", OPERATORS, Route("POST", "/statements/{statement}/credit-note"))
def issue_credit_note(work: Work, order: CancelStatement) -> Cancellation:
    """Cancels a statement, after which its entries can be billed again."""
    earlier_note = credit_note_of(work.tx, order.statement)
    note_id, tax_reversals = credit_notes.cancel_statement(work.tx, order.statement, order.reason)
    note, original = queries.statements_by_id(work.tx, [note_id, order.statement])
    if earlier_note:
        work.passed_over.append(f"{original.id} was cancelled before, by {note.id}")
    else:
        total = amount(text_micros(note.total_with_tax or note.total), note.currency)
        work.steps.append(f"cancel {original.id} by the credit note {note.id}, for {total}")
        work.events += tax_reversals
        work.foresee()
    if paid := abs(text_micros(original.paid)):
        work.warnings.append(
            f"{amount(paid, original.currency)} of cash counts against {original.id}: "
            "`twosettle ledger attach` moves it to the new statement"
        )
    return Cancellation(**dict(work.effect()), credit_note=note, paid=original.paid)


def _change_party(work: Work, account: str, whose: str, change: Party) -> Party:
    before, after = find_party(work.tx, account), change_party(work.tx, account, change)
    if work.compare(whose, before, after):
        work.steps.append(f"change the billing details of {whose}")
    else:
        work.passed_over.append(f"the billing details of {whose} are so already")
    if change.tax_id and (warning := tax_id_warning(whose, after)):
        work.warnings.append(warning)
    return after


@operation("change issuer", OPERATORS, Route("PATCH", "/billing/issuer"))
def change_issuer(work: Work, change: Party) -> Party:
    """Changes only the fields that are given, for statements issued from now on. Null removes one."""
    return _change_party(work, ISSUER, "the issuer", change)


@operation("change customer", OPERATORS, Route("PATCH", "/billing/customers/{participant}"))
def change_customer(work: Work, change: ChangeCustomer) -> Party:
    """Changes only the fields that are given, for statements issued from now on. Null removes one."""
    require_participant(work.tx, change.participant, "participant")
    return _change_party(work, change.participant, change.participant, change)


@query(MEMBERS, "/statements")
def list_statements(tx: Transaction, key: Key, wanted: StatementFilter) -> StatementPage:
    """The last issued first. A participant sees its own."""
    own = wanted.model_copy(update={"participant": own_account(key, wanted.participant)})
    return queries.find_statements(tx, own)


@query(MEMBERS, "/statements/{statement}")
def show_statement(tx: Transaction, key: Key, wanted: WhichStatement) -> Statement:
    """Its totals, with what is paid and outstanding now."""
    return queries.require_statement(tx, wanted.statement, viewer(key))


@query(MEMBERS, "/statements/{statement}/document", "text/html", "text/csv")
def show_statement_document(tx: Transaction, key: Key, wanted: WhichDocument) -> StatementDocument | Document:
    """The statement with its lines, byte for byte as it was issued."""
    statement = require_issued(tx, wanted.statement, viewer(key)).id
    filename = f"{statement.replace(':', '_')}.{wanted.format}"
    return Document(read_document(tx, statement, wanted.format), _MEDIA_TYPES[wanted.format], filename)


@slow_query(MEMBERS, "/statements/{statement}/explanation")
def show_statement_explanation(
    store: Store, key: Key, wanted: WhichStatementExplanation
) -> ExplainedStatement:
    """What its total is made of, and the periods that moved it most. A participant gets only its own."""
    return explain_statement(store, wanted.statement, viewer(key), wanted.periods)


@query(MEMBERS, "/billing/invoices/{invoice}", "application/xml", "text/html")
def show_invoice(tx: Transaction, key: Key, wanted: WhichInvoice) -> Invoice | Document:
    """One of a statement's invoices. With a format, it is the document, byte for byte as it was issued."""
    invoice, format = require_invoice(tx, wanted.invoice, viewer(key)), wanted.format
    if format is None:
        return invoice
    if format not in invoice.formats:
        remedy = "add them, cancel its statement, and issue that again"
        raise Refusal("not_found", f"{invoice.id} lacks details for an e-invoice: {remedy}", "format")
    return Document(read_document(tx, invoice.id, format), _MEDIA_TYPES[format], f"{invoice.id}.{format}")


@query(OPERATORS, "/billing/progress")
def list_progress(tx: Transaction, key: Key, _: Nothing) -> list[Progress]:
    """How far each run of statements has come that this server is drawing up now."""
    return running()


@query(MEMBERS, "/billing/overdue")
def list_overdue(tx: Transaction, key: Key, wanted: OverdueFilter) -> list[Overdue]:
    """What is outstanding on statements, by age. A participant sees its own."""
    return find_overdue(tx, own_account(key, wanted.participant), wanted.on)


@query(MEMBERS, "/billing/issuer")
def show_issuer(tx: Transaction, key: Key, _: Nothing) -> Party:
    return find_party(tx, ISSUER)


@query(MEMBERS, "/billing/customers/{participant}")
def show_customer(tx: Transaction, key: Key, wanted: WhichParticipant) -> Party:
    own_account(key, wanted.participant)
    require_participant(tx, wanted.participant, "participant")
    return find_party(tx, wanted.participant)

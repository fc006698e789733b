"""Cash, adjustments and statements."""

from twosettle.billing.cash import RecordCash
from twosettle.billing.effects import Effect, balance_changes
from twosettle.billing.issuing import prepare_statements
from twosettle.billing.models import StatementHeading
from twosettle.billing.orders import find_by_id
from twosettle.billing.parties import ISSUER, find_party
from twosettle.billing.period import IssueStatements
from twosettle.core.money import text_micros
from twosettle.events.ledger import CASH_ACCOUNT
from twosettle.runtime.transaction import Transaction
from twosettle.web.api import billing, ledger, statements
from twosettle.web.console.forms.flow import Data, Link, Shown
from twosettle.web.console.tasks.task import Setup, Task

_LEDGER, _STATEMENTS = Link("Ledger", "/ledger"), Link("Statements", "/statements")


def _drafts(tx: Transaction, data: Data) -> Shown:
    ids, drafts = prepare_statements(tx, IssueStatements.parse(data))
    headings = [StatementHeading.model_validate_json(str(each.row["heading"])) for each in drafts]
    return Shown("statements", {"answer": headings, "done": "", "issued_before": len(ids) - len(drafts)})


def _cash(tx: Transaction, data: Data) -> Effect:
    order = RecordCash.parse(data)
    micros = 0 if find_by_id(tx, order.id) else text_micros(order.amount)
    moves = {(order.participant, order.currency): micros, (CASH_ACCOUNT, order.currency): -micros}
    return Effect(dry_run=True, changes=balance_changes(tx, moves))


def _party(tx: Transaction, subject: Data) -> Setup:
    return Setup(now=find_party(tx, subject.get("participant", ISSUER)).model_dump(mode="json"))


TASKS = {
    "issue-statements": Task(
        statements.issue_statements,
        "Issue statements",
        "One for each account and currency, for a month or from one day to another.",
        "The statements are issued.",
        _STATEMENTS,
        preview=_drafts,
        answer="statements",
    ),
    "cancel-statement": Task(
        statements.issue_credit_note,
        "Cancel a statement",
        "A credit note cancels it, after which its entries can be billed again.",
        "The statement is cancelled.",
        _STATEMENTS,
        ("statement",),
    ),
    "record-cash": Task(
        ledger.record_cash,
        "Record cash",
        "Money that was received from a participant, or paid to one.",
        "The cash is recorded. The ledger posts it in a moment.",
        _LEDGER,
        moves=_cash,
    ),
    "attach-cash": Task(
        ledger.attach_cash,
        "Attach cash to a statement",
        "The payment then counts against that statement, and no other. No balance changes.",
        "The cash is attached.",
        _STATEMENTS,
        order=lambda tx, data: {"statement": None} | data,
    ),
    "adjust": Task(
        ledger.adjust,
        "Post an adjustment",
        "It moves an amount from one account to another, and goes on the next statement of each.",
        "The adjustment is made.",
        _LEDGER,
    ),
    "reverse": Task(
        ledger.reverse,
        "Reverse cash or an adjustment",
        "A new entry undoes it, and points to it.",
        "It is reversed.",
        _LEDGER,
    ),
    "change-issuer": Task(
        billing.change_issuer,
        "Set the issuer’s details",
        "Your address, tax and bank, for the statements issued from now on.",
        "The details are saved.",
        _STATEMENTS,
        setup=_party,
    ),
    "change-customer": Task(
        billing.change_customer,
        "Set billing details",
        "A participant’s address, tax and bank, for the statements issued from now on.",
        "The details are saved.",
        Link("{participant}", "/participants/{participant}"),
        ("participant",),
        _party,
    ),
}

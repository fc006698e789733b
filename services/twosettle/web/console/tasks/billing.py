"""Cash, adjustments and statements."""

from twosettle.billing.parties import ISSUER, find_party
from twosettle.operations import ledger, statements
from twosettle.runtime.transaction import Transaction
from twosettle.web.console.forms.flow import Data, Link
from twosettle.web.console.tasks.task import Setup, Task

_LEDGER, _STATEMENTS = Link("Ledger", "/ledger"), Link("Statements", "/statements")


def _party(tx: Transaction, subject: Data) -> Setup:
    return Setup(start=find_party(tx, subject.get("participant", ISSUER)).model_dump(mode="json"))


TASKS = {
    "issue-statements": Task(
        statements.issue_statements,
        "Issue statements",
        "One for each account and currency, for a month or from one day to another.",
        _STATEMENTS,
        shown="statements",
    ),
    "cancel-statement": Task(
        statements.issue_credit_note,
        "Cancel a statement",
        "A credit note cancels it, after which its entries can be billed again. Only tax changes a balance.",
        _STATEMENTS,
        ("statement",),
    ),
    "record-cash": Task(
        ledger.record_cash,
        "Record cash",
        "Money that was received from a participant, or paid to one.",
        _LEDGER,
    ),
    "attach-cash": Task(
        ledger.attach_cash,
        "Attach cash to a statement",
        "The payment then counts against that statement, and no other. No balance changes.",
        _STATEMENTS,
    ),
    "detach-cash": Task(
        ledger.attach_cash,
        "Detach cash from its statement",
        "The payment then counts against no statement. No balance changes.",
        _STATEMENTS,
        fixed={"statement": None},
    ),
    "adjust": Task(
        ledger.adjust,
        "Post an adjustment",
        "It moves an amount from one account to another, and goes on the next statement of each.",
        _LEDGER,
    ),
    "reverse": Task(
        ledger.reverse,
        "Reverse cash or an adjustment",
        "A new entry undoes it, and points to it.",
        _LEDGER,
    ),
    "change-issuer": Task(
        statements.change_issuer,
        "Set the issuer’s details",
        "Your address, tax and bank, for the statements issued from now on.",
        _STATEMENTS,
        setup=_party,
    ),
    "change-customer": Task(
        statements.change_customer,
        "Set billing details",
        "A participant’s address, tax and bank, for the statements issued from now on.",
        Link("{participant}", "/participants/{participant}"),
        ("participant",),
        _party,
    ),
}

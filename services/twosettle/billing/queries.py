"""Issued statements, with what has been paid against each."""

from collections.abc import Sequence

from pydantic import Field
from sqlalchemy import select

from twosettle.billing.cash import cash_by_statement
from twosettle.billing.issued import Issued, require_issued
from twosettle.billing.models import Statement
from twosettle.billing.rounding import MinorUnit
from twosettle.billing.tables import statements
from twosettle.core.model import Model
from twosettle.core.money import text_micros
from twosettle.events.fields import LongId
from twosettle.runtime.transaction import Transaction

_column = statements.c


class StatementFilter(Model):
    participant: LongId | None = None
    after: int | None = Field(None, ge=0, le=2**62, description="The `next` of the page before.")
    limit: int = Field(100, ge=1, le=10_000)


class StatementPage(Model):
    statements: list[Statement]
    next: int | None = Field(description="Pass it as `after` for the next page; null on the last.")


def _state(owed: int, paid: int) -> str:
    if paid == owed:
        return "paid"
    if not owed or (paid * owed > 0 and abs(paid) > abs(owed)):
        return "overpaid"
    return "partly_paid" if paid * owed > 0 else "unpaid"


def with_cash(tx: Transaction, issued: Sequence[Issued]) -> list[Statement]:
    cash = cash_by_statement(tx, (each.participant for each in issued))
    rows = tx.rows_in(select(_column.cancels, _column.id), _column.cancels, (each.id for each in issued))
    notes = {row.cancels: row.id for row in rows}
    found = []
    for each in issued:
        heading, unit = each.read_heading(), MinorUnit.of(each.currency)
        paid = cash[each.participant, each.currency, each.id]
        owed = 0 if each.cancels or each.id in notes else text_micros(heading.total_with_tax or "0")
        state = "credit_note" if each.cancels else "cancelled" if each.id in notes else _state(owed, paid)
        balance = {"paid": unit.text(paid), "outstanding": unit.text(owed - paid)}
        found.append(
            Statement.parse(dict(heading) | balance | {"cancelled_by": notes.get(each.id), "state": state})
        )
    return found


def find_statements(tx: Transaction, wanted: StatementFilter) -> StatementPage:
    """Lists statements, the last issued first."""
    query = select(statements).order_by(_column.position.desc()).limit(wanted.limit + 1)
    if wanted.participant:
        query = query.where(_column.participant == wanted.participant)
    if wanted.after is not None:
        query = query.where(_column.position < wanted.after)
    rows = tx.rows(query)
    page = [Issued(*row) for row in rows[: wanted.limit]]
    return StatementPage(
        statements=with_cash(tx, page), next=page[-1].position if len(rows) > len(page) else None
    )


def statements_by_id(tx: Transaction, ids: Sequence[str]) -> list[Statement]:
    rows = {row.id: Issued(*row) for row in tx.rows_in(select(statements), _column.id, ids)}
    return with_cash(tx, [rows[each] for each in ids])


def require_statement(tx: Transaction, statement: str, viewer: str | None) -> Statement:
    return with_cash(tx, [require_issued(tx, statement, viewer)])[0]

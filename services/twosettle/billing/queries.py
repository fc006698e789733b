"""Issued statements, with what has been paid against each."""

import json
import zlib
from collections import Counter
from collections.abc import Sequence

from pydantic import Field
from sqlalchemy import select

from twosettle.billing.cash import RecordCash
from twosettle.billing.models import Format, Statement
from twosettle.billing.rounding import MinorUnit
from twosettle.billing.tables import documents, statements
from twosettle.core.model import Model
from twosettle.core.money import text_micros
from twosettle.errors import Refusal
from twosettle.events.fields import LongId
from twosettle.processors.ledger.journal import CASH_ACCOUNT
from twosettle.processors.ledger.tables import entries
from twosettle.runtime.transaction import AnyRow, Transaction

_column = statements.c


class StatementFilter(Model):
    participant: LongId | None = None
    after: int | None = Field(None, ge=0, le=2**62, description="The `next` of the page before.")
    limit: int = Field(100, ge=1, le=10_000)


class StatementPage(Model):
    statements: list[Statement]
    next: int | None = Field(description="Pass it as `after` for the next page; null on the last.")


def _with_cash(tx: Transaction, rows: Sequence[AnyRow]) -> list[Statement]:
    cash = select(entries.c.statement, entries.c.credit, entries.c.amount).where(entries.c.part == "cash")
    paid: Counter[str] = Counter()
    for statement, credit, amount in tx.rows_in(cash, entries.c.statement, (row.id for row in rows)):
        paid[statement] += amount if credit == CASH_ACCOUNT else -amount
    found = []
    for row in rows:
        heading, unit = json.loads(row.heading), MinorUnit.of(row.currency)
        outstanding = text_micros(heading["total"]) - paid[row.id]
        found.append(Statement(**heading, paid=unit.text(paid[row.id]), outstanding=unit.text(outstanding)))
    return found


def find_statements(tx: Transaction, wanted: StatementFilter) -> StatementPage:
    """The last issued comes first."""
    query = select(statements).order_by(_column.position.desc()).limit(wanted.limit + 1)
    if wanted.participant:
        query = query.where(_column.participant == wanted.participant)
    if wanted.after is not None:
        query = query.where(_column.position < wanted.after)
    rows = tx.rows(query)
    page = rows[: wanted.limit]
    return StatementPage(
        statements=_with_cash(tx, page), next=page[-1].position if len(rows) > len(page) else None
    )


def statements_by_id(tx: Transaction, ids: Sequence[str]) -> list[Statement]:
    rows = {row.id: row for row in tx.rows_in(select(statements), _column.id, ids)}
    return _with_cash(tx, [rows[each] for each in ids])


def _required(tx: Transaction, statement: str, viewer: str | None) -> AnyRow:
    """Another's statement looks the same as none, since an id would show who has traded."""
    row = tx.row(select(statements).where(_column.id == statement))
    if row is None or viewer not in (None, row.participant):
        raise Refusal("not_found", f"there is no statement {statement}", "statement")
    return row


def require_statement(tx: Transaction, statement: str, viewer: str | None) -> Statement:
    return _with_cash(tx, [_required(tx, statement, viewer)])[0]


def read_document(tx: Transaction, statement: str, format: Format, viewer: str | None) -> bytes:
    _required(tx, statement, viewer)
    wanted = (documents.c.statement == statement, documents.c.format == format)
    return zlib.decompress(tx.scalar(select(documents.c.content).where(*wanted)))


def check_cash(tx: Transaction, order: RecordCash) -> None:
    """Cash that names a statement must fit it. It may pay a part, too much, or be a refund."""
    if order.statement is None:
        return
    row = _required(tx, order.statement, None)
    for field in ("participant", "currency"):
        if getattr(row, field) != getattr(order, field):
            raise Refusal("statement_mismatch", f"that of {row.id} is {getattr(row, field)}", field)
    unit = MinorUnit.of(row.currency)
    if text_micros(order.amount) % unit.micros:
        reason = f"a statement is paid in whole units of {unit.text(unit.micros)} {row.currency}"
        raise Refusal("invalid_field", reason, "amount")

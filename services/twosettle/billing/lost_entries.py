"""Statements name their entries by sequence. After a failover, lost entries come back under other ones."""

from sqlalchemy import select

from twosettle.billing.issued import Issued, read_document
from twosettle.billing.models import StatementDocument
from twosettle.billing.tables import statements
from twosettle.billing.unbilled import find_unbilled
from twosettle.core.money import text_micros
from twosettle.processors.ledger.queries import entries
from twosettle.runtime.transaction import Transaction


def _has_same_ledger(tx: Transaction, statement: Issued) -> bool:
    """Returns whether the ledger still has the head that the statement was drawn from."""
    found = tx.scalar(select(entries.c.hash).where(entries.c.sequence == statement.through_sequence))
    return not statement.through_sequence or found == statement.read_heading().ledger_hash


def first_unbilled(tx: Transaction, last: Issued) -> int:
    """Returns a sequence before which an account has nothing to bill, given its last statement."""
    return last.unbilled_from if _has_same_ledger(tx, last) else 0


def _has_its_entries(tx: Transaction, statement: Issued) -> bool:
    lines = StatementDocument.model_validate_json(read_document(tx, statement.id, "json")).lines
    first = min((line.first_sequence for line in lines), default=statement.through_sequence)
    posted = {
        (item.auction, item.first_sequence, item.last_sequence, item.micros)
        for item in find_unbilled(tx, statement.participant, statement.currency, first, ())
    }
    return all(
        (line.auction, line.first_sequence, line.last_sequence, text_micros(line.exact)) in posted
        for line in lines
    )


def statements_of_lost_entries(tx: Transaction) -> list[str]:
    """Returns the statements in force with a line that the ledger no longer has at that place.

    Left as they are, they would make later statements bill some entries twice and others never.
    """
    column = statements.c
    cancelled = select(column.cancels).where(column.cancels.is_not(None))
    in_force = select(statements).where(column.cancels.is_(None), column.id.not_in(cancelled))
    found = (Issued(*row) for row in tx.rows(in_force.order_by(column.position)))
    return [each.id for each in found if not _has_same_ledger(tx, each) and not _has_its_entries(tx, each)]

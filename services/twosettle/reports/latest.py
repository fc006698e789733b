"""One sender's latest receipts."""

from sqlalchemy import select

from twosettle.events.receipts import Receipt
from twosettle.runtime.notices import receipt_subject
from twosettle.runtime.tables import notices
from twosettle.runtime.transaction import Transaction


def latest_receipts(tx: Transaction, sender: str, limit: int) -> list[Receipt]:
    """For its messages on `bids`, as far back as notices are kept."""
    column = notices.c
    query = select(column.data).where(column.holder == sender, column.kind == "receipt")
    query = query.where(column.subject.startswith(receipt_subject("bids", "")))
    rows = tx.rows(query.order_by(column.position.desc()).limit(limit))
    return [Receipt.model_validate_json(row.data) for row in rows]

"""An account's entries that no statement holds yet, summed by posting."""

from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from sqlalchemy import func, or_, select

from twosettle.billing.models import Kind
from twosettle.processors.ledger.tables import entries
from twosettle.runtime.transaction import Transaction

# SQLite's sum stops at 64 bits, so the high and the low digits are summed apart.
_SPLIT = 10**9


class Billed(NamedTuple):
    """How far an account's statements reach."""

    end: datetime
    through_sequence: int
    unbilled_from: int


@dataclass(slots=True)
class Unbilled:
    kind: Kind
    auction: str
    start: datetime
    version: int
    entries: int
    first_sequence: int
    last_sequence: int
    micros: int


def find_unbilled(tx: Transaction, account: str, currency: str, previous: Billed | None) -> list[Unbilled]:
    """In order of delivery. Cash is never billed."""
    column = entries.c
    posting = (column.source, column.part, column.version, column.correction, column.start)
    counts = (func.count(), func.min(column.sequence), func.max(column.sequence))
    sums = (func.sum(column.amount // _SPLIT), func.sum(column.amount % _SPLIT))
    query = select(*posting, *counts, *sums).group_by(*posting)
    query = query.where(column.currency == currency, column.part != "cash")
    if previous:
        left_out = or_(column.sequence > previous.through_sequence, column.start >= previous.end)
        query = query.where(column.sequence >= previous.unbilled_from, left_out)
    found: dict[tuple[datetime, str, str, int], Unbilled] = {}
    for side, sign in ((column.credit, 1), (column.debit, -1)):
        for row in tx.rows(query.where(side == account)):
            auction, part, version, correction, start, count, first, last, high, low = row
            empty = Unbilled("correction" if correction else part, auction, start, version, 0, first, last, 0)
            item = found.setdefault((start, auction, part, version), empty)
            item.entries += count
            item.first_sequence = min(item.first_sequence, first)
            item.last_sequence = max(item.last_sequence, last)
            item.micros += sign * (int(high) * _SPLIT + int(low))
    return [found[key] for key in sorted(found)]

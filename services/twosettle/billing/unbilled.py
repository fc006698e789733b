"""An account's entries that no standing statement holds, summed by posting."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import func, select

from twosettle.billing.models import Kind
from twosettle.events.ledger import FEE_PARTS, Supply
from twosettle.processors.ledger.queries import entries
from twosettle.runtime.transaction import Transaction

# SQLite's sum stops at 64 bits, so the high and the low digits are summed apart.
SPLIT = 10**9


@dataclass(slots=True)
class Unbilled:
    kind: Kind
    part: str
    auction: str
    start: datetime
    version: int
    entries: int
    first_sequence: int
    last_sequence: int
    micros: int
    market: str | None = None
    reason: str | None = None
    supply: Supply | None = None
    """That of an adjustment, where it is known."""

    def is_due_by(self, end: datetime) -> bool:
        """Says whether it goes on a statement that ends then. An adjustment goes on whichever comes next."""
        return self.kind == "adjustment" or self.start < end

    def is_late_for(self, start: datetime) -> bool:
        """Says whether its auction lies before a billing period that starts then."""
        return self.kind != "adjustment" and self.start < start


def find_unbilled(
    tx: Transaction, account: str, currency: str, first_sequence: int, billed: Collection[int]
) -> list[Unbilled]:
    """Lists an account's postings in order of delivery, but for those that start at a sequence in `billed`.

    Cash and tax are never billed.
    """
    column = entries.c
    posting = (column.source, column.part, column.version, column.correction, column.market)
    counts = (func.count(), func.min(column.sequence), func.max(column.sequence))
    sums = (func.sum(column.amount // SPLIT), func.sum(column.amount % SPLIT))
    start = func.min(func.coalesce(column.start, column.posted_at))
    query = select(*posting, start, *counts, *sums).group_by(*posting)
    query = query.where(
        column.currency == currency, column.part.not_in(("cash", "tax")), column.sequence >= first_sequence
    )
    found: dict[tuple[datetime, str, str, int, bool], Unbilled] = {}
    for side, sign in ((column.credit, 1), (column.debit, -1)):
        for row in tx.rows(query.where(side == account)):
            source, part, version, correction, market, moment, count, first, last, high, low = row
            kind: Kind = "fee" if part in FEE_PARTS else part
            if correction and part in ("day_ahead", "real_time"):
                kind = "correction"
            empty = Unbilled(kind, part, source, moment, version, 0, first, last, 0, market)
            item = found.setdefault((moment, source, part, version, correction), empty)
            item.entries += count
            item.first_sequence = min(item.first_sequence, first)
            item.last_sequence = max(item.last_sequence, last)
            item.micros += sign * (int(high) * SPLIT + int(low))
    return [found[key] for key in sorted(found) if found[key].first_sequence not in billed]

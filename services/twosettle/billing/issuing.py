"""Decides which statements to issue, and stores them.

They are prepared from a snapshot, with no lock held, so that a long run never holds up a bid or a gate.
"""

import zlib
from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from sqlalchemy import select

from twosettle.billing.drafting import Account, Occasion, draw_up
from twosettle.billing.models import Format, StatementHeading
from twosettle.billing.period import BillingPeriod, IssueStatements, billing_period, check_ended
from twosettle.billing.rendering import render
from twosettle.billing.tables import documents, statements
from twosettle.billing.unbilled import Billed, Unbilled, find_unbilled
from twosettle.errors import Refusal
from twosettle.processors.ledger import tables as ledger
from twosettle.processors.ledger.chain import FIRST_HASH
from twosettle.processors.ledger.journal import CASH_ACCOUNT
from twosettle.registry.participants import find_participants, require_participant
from twosettle.runtime.transaction import AnyRow, Transaction

_column = statements.c


class Draft(NamedTuple):
    row: dict[str, Any]
    documents: dict[Format, bytes]


class Prepared(NamedTuple):
    ids: list[str]
    """Every statement for the period, whether it is new or was issued before."""
    drafts: list[Draft]


def _accounts(tx: Transaction, order: IssueStatements) -> list[Account]:
    column = ledger.accounts.c
    query = select(column.account, column.currency).where(column.account != CASH_ACCOUNT)
    for field, wanted in ((column.account, order.participant), (column.currency, order.currency)):
        query = query.where(field == wanted) if wanted else query
    rows = tx.rows(query.order_by(column.account, column.currency))
    if order.participant and not rows:
        require_participant(tx, order.participant, "participant")
        reason = f"{order.participant} has no entry in {order.currency or 'the ledger'}"
        raise Refusal("nothing_to_bill", reason, "participant")
    names = {key: row.name for key, row in find_participants(tx, (row.account for row in rows)).items()}
    return [Account(account, currency, names.get(account)) for account, currency in rows]


def _described(row: AnyRow) -> str:
    heading = StatementHeading.model_validate_json(row.heading)
    return f"{heading.id}, for {heading.first_day} to {heading.last_day} in {heading.timezone}"


class _Run:
    def __init__(self, tx: Transaction, order: IssueStatements, period: BillingPeriod) -> None:
        self._tx, self._order, self._period = tx, order, period
        self._for_all = order.participant is None
        head = tx.row(select(ledger.head))
        self._occasion = Occasion(
            period, tx.now(), *((head.sequence, head.hash) if head else (0, FIRST_HASH))
        )
        self._billed_for_all = tx.rows(
            select(_column.currency, _column.start, _column.end).where(_column.for_all).distinct()
        )
        self.prepared = Prepared([], [])

    def add(self, account: Account) -> None:
        period = self._period
        theirs = select(statements).where(
            _column.participant == account.participant, _column.currency == account.currency
        )
        newest = theirs.order_by(_column.number.desc()).limit(1)
        previous = self._tx.row(newest)
        if previous is None or previous.end <= period.start:
            self._draft(account, previous)
        elif other := self._tx.row(newest.where(_column.start < period.end, _column.end > period.start)):
            if (other.start, other.end) != (period.start, period.end):
                raise Refusal("conflict", f"the period overlaps that of {_described(other)}")
            self.prepared.ids.append(other.id)
        elif not self._for_all:
            reason = f"{_described(previous)}, is later: whatever is unbilled goes on the one after it"
            raise Refusal("conflict", reason)

    def _check_none_skipped(self, account: Account, due: Sequence[Unbilled], since: datetime | None) -> None:
        """A forgotten month must get its own statement. A late entry of a billed one joins the next."""
        billed = [row for row in self._billed_for_all if row.currency == account.currency]
        for item in due:
            in_gap = item.start < self._period.start and (since is None or item.start >= since)
            if in_gap and not any(row.start <= item.start < row.end for row in billed):
                day = item.start.astimezone(ZoneInfo(self._period.timezone)).date()
                reason = f"{account.participant} has entries for {day}, which no statement covers"
                raise Refusal("period_skipped", f"{reason}: issue that period first, or start this one then")

    def _draft(self, account: Account, previous: AnyRow | None) -> None:
        period, through = self._period, self._occasion.ledger_sequence
        billed = Billed(previous.end, previous.through_sequence, previous.unbilled_from) if previous else None
        unbilled = find_unbilled(self._tx, account.participant, account.currency, billed)
        due = [item for item in unbilled if item.start < period.end]
        if self._for_all and not due:
            return
        if not self._order.early:
            check_ended(period, self._occasion.issued_at)
        self._check_none_skipped(account, due, previous.end if previous else None)
        number = previous.number + 1 if previous else 1
        before = StatementHeading.model_validate_json(previous.heading) if previous else None
        document = draw_up(account, number, self._occasion, due, before)
        row = document.model_dump(include={"id", "participant", "currency", "start", "end"}) | {
            "number": number,
            "for_all": self._for_all,
            "through_sequence": through,
            "unbilled_from": min((item.first_sequence for item in unbilled[len(due) :]), default=through + 1),
            "heading": document.model_dump_json(exclude={"lines"}),
        }
        written = {name: zlib.compress(text.encode()) for name, text in render(document).items()}
        self.prepared.ids.append(document.id)
        self.prepared.drafts.append(Draft(row, written))


def prepare_statements(tx: Transaction, order: IssueStatements) -> Prepared:
    """`tx` must be one snapshot. If any account's statement is refused, all are."""
    run = _Run(tx, order, billing_period(tx, order))
    for account in _accounts(tx, order):
        run.add(account)
    return run.prepared


def save_statements(tx: Transaction, drafts: Sequence[Draft]) -> None:
    tx.lock("statements", [""])
    # An id ends in the statement's number, so it is taken if the account got another since the snapshot.
    if tx.rows_in(select(_column.id), _column.id, (draft.row["id"] for draft in drafts)):
        raise Refusal("unavailable", "other statements were issued meanwhile; it is safe to send this again")
    tx.upsert(statements, [draft.row for draft in drafts], keep_first=True)
    tx.append(documents, [(draft.row["id"], *each) for draft in drafts for each in draft.documents.items()])

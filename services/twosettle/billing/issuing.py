"""Decides which statements to issue.

They are prepared from a snapshot, with no lock held, so that a long run never holds up a bid or a gate.
"""

from collections.abc import Sequence
from typing import NamedTuple
from zoneinfo import ZoneInfo

from sqlalchemy import select

from twosettle.billing.adjustments import supply_of
from twosettle.billing.charges import Charges
from twosettle.billing.drafting import BilledAccount, Occasion, draw_up
from twosettle.billing.invoicing import Invoicing
from twosettle.billing.issued import Draft, Issued, draft_of, first_sequences, issued_to
from twosettle.billing.lost_entries import first_unbilled
from twosettle.billing.orders import find_orders
from twosettle.billing.parties import ISSUER, Party, find_parties, find_party
from twosettle.billing.period import IssueStatements, billing_period, check_ended
from twosettle.billing.progress import Progress, tracked
from twosettle.billing.quantities import Quantities
from twosettle.billing.summary import summarise
from twosettle.billing.tables import statements
from twosettle.billing.unbilled import Unbilled, find_unbilled
from twosettle.billing.unsettled import Unsettled, check_settled
from twosettle.errors import Refusal
from twosettle.events.ledger import CASH_ACCOUNT, TAX_ACCOUNT
from twosettle.processors.ledger import queries as ledger
from twosettle.processors.ledger.queries import find_head
from twosettle.registry.participants import find_participants, require_participant
from twosettle.runtime.transaction import Transaction

_column = statements.c
_TO_CANCEL = "if that one is a mistake, `twosettle statement cancel` undoes it"


class Prepared(NamedTuple):
    ids: list[str]
    """Every statement for the period, whether it is new or was issued before."""
    drafts: list[Draft]
    warnings: list[str]


def _accounts(tx: Transaction, order: IssueStatements) -> list[BilledAccount]:
    column = ledger.accounts.c
    query = select(column.account, column.currency).where(column.account.not_in((CASH_ACCOUNT, TAX_ACCOUNT)))
    for field, wanted in ((column.account, order.participant), (column.currency, order.currency)):
        query = query.where(field == wanted) if wanted else query
    rows = tx.rows(query.order_by(column.account, column.currency))
    if order.participant and not rows:
        require_participant(tx, order.participant, "participant")
        reason = f"{order.participant} has no entry in {order.currency or 'the ledger'}"
        raise Refusal("nothing_to_bill", reason, "participant")
    names = {key: row.name for key, row in find_participants(tx, (row.account for row in rows)).items()}
    parties = find_parties(tx, names)
    # The operator's own accounts are no customers: they have no tax and nothing falls due on them.
    return [
        BilledAccount(
            name,
            currency,
            names.get(name) or parties.get(name, Party()).name,
            None if ":" in name else parties.get(name, Party()),
        )
        for name, currency in rows
    ]


class _Run:
    def __init__(self, tx: Transaction, order: IssueStatements, progress: Progress) -> None:
        period, issuer = billing_period(tx, order), find_party(tx, ISSUER)
        self._tx, self._order, self._period, self._progress = tx, order, period, progress
        self._accounts = _accounts(tx, order)
        self._for_all = order.participant is None
        self._occasion = Occasion(period, tx.now(), *find_head(tx), issuer)
        cancelled = select(_column.cancels).where(_column.cancels.is_not(None))
        billed = select(_column.currency, _column.start, _column.end).distinct()
        self._billed_for_all = tx.rows(billed.where(_column.for_all, _column.id.not_in(cancelled)))
        held = ((each.participant, each.currency) for each in self._accounts)
        self._quantities, self._unsettled = Quantities(tx, period, held, progress), Unsettled(tx, period)
        self._invoicing = Invoicing(issuer, order.incomplete)
        self._ids: list[str] = []
        self._drafts: list[Draft] = []

    def prepare(self) -> Prepared:
        self._progress.accounts = len(self._accounts)
        for account in self._accounts:
            self._add(account)
            self._progress.accounts_done += 1
        return Prepared(self._ids, self._drafts, self._invoicing.check())

    def _add(self, account: BilledAccount) -> None:
        period, issued = self._period, issued_to(self._tx, account.participant, account.currency)
        cancelled = {each.cancels for each in issued}
        standing = [each for each in issued if not each.cancels and each.id not in cancelled]
        overlapping = [each for each in issued if each.start < period.end and each.end > period.start]
        if other := next((each for each in reversed(overlapping) if each in standing), None):
            if (other.start, other.end) != (period.start, period.end):
                raise Refusal("conflict", f"the period overlaps that of {other.described()}; {_TO_CANCEL}")
            self._ids.append(other.id)
            return
        # A period whose statement was cancelled can be billed again, whatever has been issued since.
        later = None if overlapping else max(standing, key=lambda each: each.end, default=None)
        later = later if later and later.end > period.start else None
        if later and self._for_all and later.end <= self._occasion.issued_at:
            return
        unbilled = self._unbilled(account, issued, standing)
        if self._for_all and not any(item.is_due_by(period.end) for item in unbilled):
            return
        if later:
            reason = f"{later.described()}, is later, so whatever is unbilled waits for the one after it"
            raise Refusal("conflict", f"{reason}; {_TO_CANCEL}")
        if not self._order.early:
            check_ended(period, self._occasion.issued_at)
        self._check_none_skipped(account, unbilled, standing)
        self._draft(account, unbilled, issued[-1] if issued else None, standing)

    def _unbilled(
        self, account: BilledAccount, issued: Sequence[Issued], standing: Sequence[Issued]
    ) -> list[Unbilled]:
        first = first_unbilled(self._tx, issued[-1]) if issued else 0
        reaching = (each.id for each in standing if each.through_sequence >= first)
        billed = {sequence for each in reaching for sequence in first_sequences(self._tx, each)}
        return find_unbilled(self._tx, account.participant, account.currency, first, billed)

    def _check_none_skipped(
        self, account: BilledAccount, unbilled: Sequence[Unbilled], standing: Sequence[Issued]
    ) -> None:
        """Refuses if an earlier period was never billed.

        A late entry of a billed one joins this statement.
        """
        period = self._period
        since = max((each.end for each in standing if each.end <= period.start), default=None)
        billed = [row for row in self._billed_for_all if row.currency == account.currency]
        for item in unbilled:
            in_gap = item.start < period.start and (since is None or item.start >= since)
            if (
                in_gap
                and item.kind != "adjustment"
                and not any(row.start <= item.start < row.end for row in billed)
            ):
                day = item.start.astimezone(ZoneInfo(period.timezone)).date()
                reason = f"{account.participant} has entries for {day}, which no statement covers"
                raise Refusal("period_skipped", f"{reason}: issue that period first, or start this one then")

    def _draft(
        self,
        account: BilledAccount,
        unbilled: Sequence[Unbilled],
        previous: Issued | None,
        standing: Sequence[Issued],
    ) -> None:
        due = [item for item in unbilled if item.is_due_by(self._period.end)]
        for item in due:
            if item.kind == "adjustment":
                order = find_orders(self._tx, item.auction)[item.version - 1]
                item.reason, item.supply = order.reason, supply_of(order, account.participant)
        markets = {item.market for item in due if item.market}
        unsettled = self._unsettled.of_account(account.participant, account.currency, markets)
        if not (self._order.unsettled or self._order.early):
            check_settled(account.participant, unsettled)
            self._unsettled.check_no_trades_wait()
        number = previous.number + 1 if previous else 1
        late = {item.auction for item in due if item.is_late_for(self._period.start)}
        charges = Charges(
            self._period, due, self._quantities.take(account.participant, account.currency, late)
        )
        before = previous.read_heading() if previous else None
        document = draw_up(account, number, self._occasion, due, charges.of_line, before)
        if account.customer:
            earlier = [each.read_heading() for each in standing] if late else []
            document = self._invoicing.with_invoices(
                document, account.customer, charges.by_subject, due, earlier
            )
        if self._invoicing.will_refuse:
            return
        summary = summarise(document, charges.by_day)
        document = document.model_copy(update=summary._asdict() | {"unsettled": unsettled})
        left = (item.first_sequence for item in unbilled if not item.is_due_by(self._period.end))
        unbilled_from = min(left, default=document.ledger_sequence + 1)
        self._ids.append(document.id)
        self._drafts.append(draft_of(document, number, self._for_all, unbilled_from))


def prepare_statements(tx: Transaction, order: IssueStatements) -> Prepared:
    """Draws up a period's statements from one snapshot. If any account's is refused, all are."""
    with tracked() as progress:
        return _Run(tx, order, progress).prepare()

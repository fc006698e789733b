"""Draws up one statement from the entries that are due on it."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple, get_args

from twosettle.billing.models import Kind, StatementDocument, StatementHeading, StatementLine
from twosettle.billing.period import BillingPeriod
from twosettle.billing.rounding import MinorUnit
from twosettle.billing.unbilled import Unbilled
from twosettle.core.money import micros_text, text_micros

KINDS: tuple[Kind, ...] = get_args(Kind)


class Account(NamedTuple):
    participant: str
    currency: str
    name: str | None


class Occasion(NamedTuple):
    """What the statements of one run have in common."""

    period: BillingPeriod
    issued_at: datetime
    ledger_sequence: int
    ledger_hash: str


def _line(item: Unbilled, period: BillingPeriod, amount: str) -> StatementLine:
    return StatementLine(
        kind=item.kind,
        auction=item.auction,
        start=item.start,
        version=item.version,
        late=item.start < period.start,
        entries=item.entries,
        first_sequence=item.first_sequence,
        last_sequence=item.last_sequence,
        exact=micros_text(item.micros),
        amount=amount,
    )


def draw_up(
    account: Account,
    number: int,
    occasion: Occasion,
    due: Sequence[Unbilled],
    previous: StatementHeading | None,
) -> StatementDocument:
    """The total is rounded first, then shared among the kinds, then among each kind's lines.

    So each of the three is within one minor unit of its exact amount, however many lines there are.
    """
    unit = MinorUnit.of(account.currency)
    carried = text_micros(previous.rounding_carried_forward) if previous else 0
    groups = [[item for item in due if item.kind == kind] for kind in KINDS]
    exact = [sum(item.micros for item in group) for group in groups]
    total = unit.total(sum(exact), carried)
    subtotals = unit.apportion(total, exact)
    lines = []
    for group, subtotal in zip(groups, subtotals, strict=True):
        shares = unit.apportion(subtotal, [item.micros for item in group])
        lines += [
            _line(item, occasion.period, unit.text(share)) for item, share in zip(group, shares, strict=True)
        ]
    day_ahead, real_time, correction = map(unit.text, subtotals)
    return StatementDocument(
        id=f"{account.participant}-{account.currency}-{number:04d}",
        **account._asdict(),
        **occasion.period._asdict(),
        issued_at=occasion.issued_at,
        previous=previous.id if previous else None,
        ledger_sequence=occasion.ledger_sequence,
        ledger_hash=occasion.ledger_hash,
        day_ahead=day_ahead,
        real_time=real_time,
        correction=correction,
        total=unit.text(total),
        exact_total=micros_text(sum(exact)),
        rounding_brought_forward=micros_text(carried),
        rounding_carried_forward=micros_text(carried + sum(exact) - total),
        lines=lines,
    )

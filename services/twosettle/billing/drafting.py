"""Draws up one statement from the entries that are due on it."""

from collections.abc import Mapping, Sequence
from datetime import date, datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

from twosettle.billing.items import Item
from twosettle.billing.models import KINDS, StatementDocument, StatementHeading, StatementLine
from twosettle.billing.parties import DEFAULT_PAYMENT_DAYS, Party, with_defaults
from twosettle.billing.period import BillingPeriod
from twosettle.billing.rounding import MinorUnit, price_text
from twosettle.billing.unbilled import Unbilled
from twosettle.core.money import micros_text, text_micros


class BilledAccount(NamedTuple):
    participant: str
    currency: str
    name: str | None
    customer: Party | None = None
    """Its own details. The operator's accounts are no customers."""


class Occasion(NamedTuple):
    """What the statements of one run have in common."""

    period: BillingPeriod
    issued_at: datetime
    ledger_sequence: int
    ledger_hash: str
    issuer: Party | None = None


def statement_id(participant: str, currency: str, number: int) -> str:
    return f"{participant}-{currency}-{number:04d}"


def due_date(issued_at: datetime, timezone: str, payment_days: int | None) -> date:
    days = DEFAULT_PAYMENT_DAYS if payment_days is None else payment_days
    return issued_at.astimezone(ZoneInfo(timezone)).date() + timedelta(days=days)


def _line(item: Unbilled, parts: Sequence[Item], period: BillingPeriod, amount: str) -> StatementLine:
    wh = imbalance = self_billed = 0
    for purpose, part_wh, micros in parts:
        wh += part_wh
        if purpose.measure == "imbalance":
            imbalance += micros
        if purpose.supply == "self_billed":
            self_billed += micros
    is_one_supply = all(each.purpose.supply == parts[0].purpose.supply for each in parts)
    return StatementLine(
        kind=item.kind,
        auction=item.auction,
        start=item.start,
        version=item.version,
        late=item.is_late_for(period.start),
        entries=item.entries,
        first_sequence=item.first_sequence,
        last_sequence=item.last_sequence,
        exact=micros_text(item.micros),
        amount=amount,
        market=item.market,
        reason=item.reason,
        mwh=micros_text(wh) if wh else None,
        price=price_text(item.micros, wh) if is_one_supply else None,
        imbalance=micros_text(imbalance) if imbalance else None,
        self_billed=micros_text(self_billed) if self_billed else None,
    )


def draw_up(
    account: BilledAccount,
    number: int,
    occasion: Occasion,
    due: Sequence[Unbilled],
    parts_of: Mapping[int, Sequence[Item]],
    previous: StatementHeading | None,
) -> StatementDocument:
    """Draws up a statement before tax. Its total is rounded, then shared among the kinds and their lines.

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
            _line(item, parts_of[item.first_sequence], occasion.period, unit.text(share))
            for item, share in zip(group, shares, strict=True)
        ]
    day_ahead, real_time, correction, fee, adjustment = map(unit.text, subtotals)
    customer = account.customer and with_defaults(account.customer, occasion.issuer or Party())
    return StatementDocument(
        id=statement_id(account.participant, account.currency, number),
        **account._replace(customer=customer)._asdict(),
        **occasion.period._asdict(),
        issued_at=occasion.issued_at,
        previous=previous.id if previous else None,
        ledger_sequence=occasion.ledger_sequence,
        ledger_hash=occasion.ledger_hash,
        day_ahead=day_ahead,
        real_time=real_time,
        correction=correction,
        fee=fee,
        adjustment=adjustment,
        total=unit.text(total),
        tax=unit.text(0),
        total_with_tax=unit.text(total),
        due_date=due_date(occasion.issued_at, occasion.period.timezone, customer.payment_days)
        if customer
        else None,
        issuer=occasion.issuer,
        exact_total=micros_text(sum(exact)),
        rounding_brought_forward=micros_text(carried),
        rounding_carried_forward=micros_text(carried + sum(exact) - total),
        lines=lines,
    )

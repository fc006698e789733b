"""What is unpaid, by how long it has been due."""

from bisect import bisect_left
from collections import Counter, defaultdict
from datetime import date
from zoneinfo import ZoneInfo

from pydantic import Field
from sqlalchemy import select

from twosettle.billing.cash import cash_by_statement
from twosettle.billing.issued import Issued
from twosettle.billing.queries import with_cash
from twosettle.billing.rounding import MinorUnit
from twosettle.billing.tables import statements
from twosettle.core.model import Model
from twosettle.core.money import micros_text, text_micros
from twosettle.runtime.transaction import Transaction

_AGES = ("not_due", "days_1_to_30", "days_31_to_60", "days_61_to_90", "over_90_days")
_LAST_DAYS = (0, 30, 60, 90)


class Overdue(Model):
    """One way only, so that a debt never hides behind a credit. Negative is owed by the participant."""

    participant: str
    currency: str
    overdue: str = Field(description="The four ages together.")
    not_due: str
    days_1_to_30: str
    days_31_to_60: str
    days_61_to_90: str
    over_90_days: str
    statements: list[str] = Field(description="Those that are overdue, the oldest first.")
    unattached_cash: str = Field(
        description="Received from the participant and counted against no statement."
    )


def find_overdue(tx: Transaction, participant: str | None, on: date | None) -> list[Overdue]:
    query = select(statements).order_by(statements.c.position)
    rows = tx.rows(query.filter_by(participant=participant) if participant else query)
    ages: dict[tuple[str, str, bool], Counter[str]] = defaultdict(Counter)
    late: dict[tuple[str, str, bool], list[str]] = defaultdict(list)
    for each in with_cash(tx, [Issued(*row) for row in rows]):
        if (micros := text_micros(each.outstanding)) and each.due_date and ":" not in each.participant:
            today = on or tx.now().astimezone(ZoneInfo(each.timezone)).date()
            key, days = (each.participant, each.currency, micros > 0), (today - each.due_date).days
            ages[key][_AGES[bisect_left(_LAST_DAYS, days)]] += micros
            late[key] += [each.id] * (days > 0)
    cash = cash_by_statement(tx, (key[0] for key in ages))
    found = []
    for key, amounts in sorted(ages.items()):
        name, currency, _ = key
        unit = MinorUnit.of(currency)
        found.append(
            Overdue(
                participant=name,
                currency=currency,
                overdue=unit.text(amounts.total() - amounts["not_due"]),
                statements=late[key],
                unattached_cash=micros_text(-cash[name, currency, None]),
                **{age: unit.text(amounts[age]) for age in _AGES},
            )
        )
    return found

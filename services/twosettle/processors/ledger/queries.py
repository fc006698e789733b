"""All that code outside the ledger may read of it.

The tables are here for queries that join them with those of other processors. Only the ledger writes to them.
"""

from collections import Counter
from collections.abc import Iterable
from datetime import datetime
from itertools import groupby
from typing import Any

from pydantic import Field
from sqlalchemy import select

from twosettle.core.model import Model
from twosettle.core.money import micros_text, text_micros
from twosettle.processors.ledger import tables
from twosettle.processors.ledger.chain import find_head
from twosettle.processors.ledger.entries import (
    Entry,
    EntryFilter,
    EntryPage,
    along_account,
    find_entries,
    sequence_as_of,
)
from twosettle.processors.ledger.fees import fee_account, fees_due, has_award_fees, metered_fees_due
from twosettle.processors.ledger.postings import Posting, award_postings, postings_of
from twosettle.processors.ledger.tables import accounts, entries, postings
from twosettle.processors.ledger.verify import FAULTS_SHOWN, Verification, verify
from twosettle.runtime.transaction import Transaction

__all__ = [
    "FAULTS_SHOWN",
    "Balance",
    "Entry",
    "EntryFilter",
    "EntryPage",
    "Posting",
    "TrialBalance",
    "Verification",
    "accounts",
    "award_postings",
    "balances_of",
    "entries",
    "fee_account",
    "fees_due",
    "find_balances",
    "find_entries",
    "find_head",
    "has_award_fees",
    "metered_fees_due",
    "postings",
    "postings_of",
    "trial_balance",
    "verify",
]


class Balance(Model):
    account: str
    currency: str
    balance: str = Field(description="Positive is owed to the account's holder; negative is owed by it.")


class TrialBalance(Model):
    """One currency's totals. `difference` is zero in a sound ledger."""

    currency: str
    accounts: int
    debits: str
    credits: str
    difference: str


def _last_of(side: str, column: str, sequence: int) -> Any:
    entry, account = tables.entries.c, tables.accounts.c
    query = select(entry[column]).where(entry.currency == account.currency, entry.sequence <= sequence)
    return along_account(query, side, account.account, newest=True).limit(1).scalar_subquery()


def find_balances(
    tx: Transaction, account: str | None = None, as_of: datetime | None = None
) -> list[Balance]:
    """Gives every account's balance, or one account's, now or as of an earlier moment."""
    column = tables.accounts.c
    query = select(column.account, column.currency).order_by(column.currency, column.account)
    if account:
        query = query.where(column.account == account)
    if as_of is None:
        found = [(row[0], row[1], row[2]) for row in tx.rows(query.add_columns(column.balance))]
    else:
        sequence = sequence_as_of(tx, as_of)
        last = [
            _last_of(side, name, sequence)
            for side in ("debit", "credit")
            for name in ("sequence", f"{side}_balance")
        ]
        rows = tx.rows(query.add_columns(*last).where(column.first_sequence <= sequence))
        found = [(row[0], row[1], row[3] if (row[2] or 0) > (row[4] or 0) else row[5]) for row in rows]
    return [Balance(account=name, currency=code, balance=micros_text(micros)) for name, code, micros in found]


def trial_balance(tx: Transaction, as_of: datetime | None = None) -> list[TrialBalance]:
    """Adds up the debit and the credit balances in each currency."""
    totals = []
    for currency, group in groupby(find_balances(tx, as_of=as_of), lambda each: each.currency):
        amounts = [text_micros(each.balance) for each in group]
        totals.append(
            TrialBalance(
                currency=currency,
                accounts=len(amounts),
                debits=micros_text(-sum(amount for amount in amounts if amount < 0)),
                credits=micros_text(sum(amount for amount in amounts if amount > 0)),
                difference=micros_text(sum(amounts)),
            )
        )
    return totals


def balances_of(tx: Transaction, accounts: Iterable[str]) -> Counter[tuple[str, str]]:
    """Gives their balances in millionths, by account and currency."""
    rows = tx.rows_in(select(tables.accounts), tables.accounts.c.account, accounts)
    return Counter({(row.account, row.currency): row.balance for row in rows})

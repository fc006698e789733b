"""Hashes the ledger. Each entry's hash covers its own fields and the hash before it."""

import hashlib
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from sqlalchemy import select

from twosettle.events.fields import instant_text
from twosettle.processors.ledger.tables import head
from twosettle.runtime.transaction import Transaction

FIRST_HASH = "0" * 64


class EntryHeading(NamedTuple):
    """The columns that the entries of one posting share."""

    posted_at: datetime
    source: str
    part: str
    version: int
    correction: bool
    market: str | None
    start: datetime | None
    statement: str | None


class Movement(NamedTuple):
    """The columns that are an entry's own. The balances are those after it."""

    participant: str
    debit: str
    credit: str
    amount: int
    currency: str
    debit_balance: int
    credit_balance: int


class Head(NamedTuple):
    sequence: int
    hash: str


def find_head(tx: Transaction) -> Head:
    row = tx.row(select(head))
    return Head(row.sequence, row.hash) if row else Head(0, FIRST_HASH)


def _text(field: object) -> str:
    if isinstance(field, datetime):
        return instant_text(field)
    if isinstance(field, bool):
        return "true" if field else "false"
    return "" if field is None else str(field)


def heading_text(heading: EntryHeading) -> str:
    return "\n".join(map(_text, heading))


def entry_hash(previous: str, sequence: int, heading: str, movement: Sequence[object]) -> str:
    """Hashes one entry onto the chain. `movement` has the fields of a `Movement`."""
    name, debit, credit, amount, currency, debit_balance, credit_balance = movement
    text = (
        f"{previous}\n{sequence}\n{heading}\n"
        f"{name}\n{debit}\n{credit}\n{amount}\n{currency}\n{debit_balance}\n{credit_balance}"
    )
    return hashlib.sha256(text.encode()).hexdigest()

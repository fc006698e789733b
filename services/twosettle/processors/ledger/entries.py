"""Reads pages of entries. A page costs the same wherever it lies in the ledger."""

import json
from datetime import datetime
from typing import Any, Literal

from pydantic import Field
from sqlalchemy import ColumnElement, Table, func, select

from twosettle.core.model import Model
from twosettle.core.money import micros_text
from twosettle.events.fields import Id, Instant, LongId, Window
from twosettle.events.ledger import AUCTION_PARTS, LedgerPart
from twosettle.processors.ledger import tables
from twosettle.runtime.transaction import AnyRow, Transaction

_column = tables.entries.c


class Entry(Model):
    sequence: int
    posted_at: Instant
    part: LedgerPart
    auction: str | None
    market: str | None
    start: Instant | None = Field(description="The start of the auction's period.")
    version: int = Field(description="Which settlement of the auction this came from, or which run of it.")
    correction: bool = Field(description="Whether it is the difference from an earlier version.")
    cash: str | None = Field(description="A cash payment's id.")
    statement: str | None
    participant: str
    debit: str = Field(description="The account that pays.")
    credit: str = Field(description="The account that is paid.")
    amount: str
    currency: str
    hash: str
    adjustment: str | None = Field(None, description="An adjustment's id.")
    reverses: list[int] = Field(default_factory=list, description="The entries that this one undoes.")
    reason: str | None = Field(None, description="The operator's, for an adjustment or a reversal.")


class EntryFilter(Window):
    participant: LongId | None = Field(None, description="Entries that debit or credit this account.")
    auction: LongId | None = None
    market: Id | None = None
    part: LedgerPart | None = None
    posted_since: Instant | None = None
    as_of: Instant | None = Field(None, description="The ledger as it stood at this moment.")
    order: Literal["oldest", "newest"] = "oldest"
    after: int | None = Field(None, ge=0, le=2**62, description="The `next` of the page before.")
    limit: int = Field(100, ge=1, le=10_000)


class EntryPage(Model):
    entries: list[Entry]
    next: int | None = Field(description="Pass it as `after` for the next page; null on the last.")


def _entry_of(row: AnyRow, note: AnyRow | None) -> Entry:
    fields: dict[str, Any] = row._asdict()
    fields |= {
        "auction": row.source if row.part in AUCTION_PARTS else None,
        "amount": micros_text(row.amount),
    }
    for part in ("cash", "adjustment"):
        fields[part] = row.source.removeprefix(f"{part}:") if row.part == part else None
    fields |= {"reverses": json.loads(note.reverses) if note else [], "reason": note.reason if note else None}
    return Entry.model_construct(**{name: fields[name] for name in Entry.model_fields})


def last_sequence(tx: Transaction, posted: ColumnElement[bool]) -> int:
    newest_first = (_column.posted_at.desc(), _column.sequence.desc())
    return int(tx.scalar(select(_column.sequence).where(posted).order_by(*newest_first).limit(1)) or 0)


def sequence_as_of(tx: Transaction, moment: datetime) -> int:
    return last_sequence(tx, _column.posted_at <= moment)


def _in_market_and_periods(table: Table, wanted: EntryFilter) -> list[ColumnElement[bool]]:
    conditions = wanted.conditions(table.c.start)
    if wanted.market:
        conditions.append(table.c.market == wanted.market)
    return conditions


def _conditions(tx: Transaction, wanted: EntryFilter) -> list[ColumnElement[bool]]:
    equal = ((_column.source, wanted.auction), (_column.part, wanted.part))
    conditions = [column == value for column, value in equal if value]
    if chosen := _in_market_and_periods(tables.entries, wanted):
        runs = tables.runs.c
        # Adding zero keeps the planner from walking the primary key in search of the least and the greatest.
        span = select(func.min(runs.first_sequence + 0), func.max(runs.last_sequence))
        first, last = tx.rows(span.where(*_in_market_and_periods(tables.runs, wanted)))[0]
        conditions += [*chosen, _column.sequence.between(first or 0, last or 0)]
    if wanted.posted_since:
        conditions.append(_column.sequence > last_sequence(tx, _column.posted_at < wanted.posted_since))
    if wanted.as_of:
        conditions.append(_column.sequence <= sequence_as_of(tx, wanted.as_of))
    if wanted.after is not None:
        newest = wanted.order == "newest"
        conditions.append(_column.sequence < wanted.after if newest else _column.sequence > wanted.after)
    return conditions


def along_account(query: Any, side: str, account: Any, newest: bool) -> Any:
    """Narrows a query to the entries that debit, or credit, one account, in the order of that side's index.

    With a plain `=`, PostgreSQL may walk the whole ledger in order, hoping to meet the account soon.
    """
    order = (_column[side], _column.sequence)
    chosen = query.where(_column[side].in_([account, account]))
    return chosen.order_by(*(column.desc() if newest else column for column in order))


def find_entries(tx: Transaction, wanted: EntryFilter) -> EntryPage:
    """Reads one page of the entries that a filter picks."""
    newest = wanted.order == "newest"
    query = select(tables.entries).where(*_conditions(tx, wanted)).limit(wanted.limit + 1)
    if wanted.participant and not wanted.auction:
        # Two index walks, where one query with OR would read all of the account's entries.
        queries = [along_account(query, side, wanted.participant, newest) for side in ("debit", "credit")]
    else:
        if wanted.participant:
            query = query.where(
                (_column.debit == wanted.participant) | (_column.credit == wanted.participant)
            )
        # An auction has few entries. Adding zero keeps the planner from walking the ledger to find them.
        position = _column.sequence + 0 if wanted.auction else _column.sequence
        queries = [query.order_by(position.desc() if newest else position)]
    found = (row for each in queries for row in tx.rows(each))
    rows = sorted(found, key=lambda row: row.sequence, reverse=newest)
    page = rows[: wanted.limit]
    noted = (row.sequence for row in page if row.correction or row.part == "adjustment")
    notes = {row.sequence: row for row in tx.rows_in(select(tables.notes), tables.notes.c.sequence, noted)}
    return EntryPage(
        entries=[_entry_of(row, notes.get(row.sequence)) for row in page],
        next=page[-1].sequence if len(rows) > len(page) else None,
    )

"""Holds the signed tables against the journal, and finds each row that was changed behind its back."""

import json
from collections.abc import Iterator

from sqlalchemy import func, select

from twosettle.errors import printable
from twosettle.events.fields import instant_text
from twosettle.runtime.journal.entries import JournalEntry
from twosettle.runtime.journal.rows import Change, Key, Snapshot, Values, differences, take_snapshot
from twosettle.runtime.platform_key import platform_key
from twosettle.runtime.tables import journal
from twosettle.runtime.transaction import Transaction

Finding = tuple[str, str]
"""Where, and what."""


def _finding(table: str, key: Key, text: str) -> Finding:
    return printable(f"{table} {' '.join(map(str, key))}"), printable(text)


def _describe(signed: Values | None, found: Values | None) -> str:
    """Says how a row differs from what was signed. A secret or long value is a digest, and is not shown."""
    if signed is None:
        return "it was added with no signed change"
    if found is None:
        return "it was removed with no signed change"
    parts = []
    for name, value in found.items():
        if isinstance(value, dict) or isinstance(signed.get(name), dict):
            parts.append(f"its {name} is not what was signed")
        else:
            parts.append(
                f"its {name} is {json.dumps(value)}, where {json.dumps(signed.get(name))} was signed"
            )
    return "; ".join(parts)


def _apply(rows: Snapshot, change: Change) -> str | None:
    """Makes a signed change in `rows`. Says how it had found its row, if that was not as signed."""
    place = (change.table, change.key)
    signed = rows.pop(place, None)
    if change.after is not None:
        rows[place] = (signed or {}) | change.after
    if signed is None or change.before is None:
        return None if signed is change.before else _describe(signed, change.before)
    edited = {name: value for name, value in change.before.items() if signed.get(name) != value}
    return _describe(signed, edited) if edited else None


def registry_findings(tx: Transaction) -> Iterator[Finding]:
    """Checks each entry from the last baseline on, and then the tables. `tx` must be one snapshot."""
    column, key = journal.c, platform_key(tx)
    first = tx.scalar(select(func.max(column.sequence)).where(column.is_baseline)) or 1
    previous_signature = tx.scalar(select(column.signature).where(column.sequence == first - 1)) or ""
    if tx.row(select(column.sequence).limit(1)) is None:
        yield journal.name, "it is empty, so nothing vouches for the registry"
        return
    rows: Snapshot = {}
    in_order = select(journal).where(column.sequence >= first).order_by(column.sequence)
    with tx.connection.execute(in_order.execution_options(yield_per=100)) as entries:
        for entry in map(JournalEntry._make, entries):
            is_sound = key.has_signed(entry.claim(previous_signature), entry.signature)
            previous_signature = entry.signature
            if not is_sound:
                yield (
                    journal.name,
                    f"entry {entry.sequence} is not as it was signed, or the one before is gone",
                )
                continue
            for table, row_key, before, after in json.loads(entry.changes):
                # A change made on top of a forged value would otherwise hide it.
                if fault := _apply(rows, Change(table, tuple(row_key), before, after)):
                    yield _finding(table, row_key, f"before the change at {instant_text(entry.at)}: {fault}")
    for change in differences(rows, take_snapshot(tx.connection)):
        yield _finding(change.table, change.key, _describe(change.before, change.after))

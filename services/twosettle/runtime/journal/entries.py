"""Writes the journal. Each entry is signed, and its signature covers that of the entry before."""

import json
import os
from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple

from sqlalchemy import func, inspect, select

from twosettle.core.proofs import claim, sha256
from twosettle.runtime.faults import Unavailable
from twosettle.runtime.journal.rows import Change, Snapshot, condensed, differences, take_snapshot
from twosettle.runtime.platform_key import PlatformKey, mark_journal_begun, platform_key
from twosettle.runtime.tables import journal
from twosettle.runtime.transaction import Transaction

_column = journal.c


class JournalEntry(NamedTuple):
    sequence: int
    id: str
    """Random. It stays the same when a lost entry is replayed, which the sequence may not."""
    at: datetime
    is_baseline: bool
    """Whether it lists every row as it then stood, so that the entries before it no longer count."""
    is_traced: bool
    """False for a migration, which each copy of a store makes for itself."""
    changes: str
    """A list of condensed `Change`s, as JSON."""
    signature: str = ""

    def claim(self, previous_signature: str) -> bytes:
        return claim("registry change", previous_signature, *self[:5], sha256(self.changes.encode()))


class Trace(NamedTuple):
    """An entry with all that is needed to make its changes again."""

    id: str
    previous: str | None
    """The id of the traced entry before it."""
    sequence: int
    at: datetime
    changes: list[Change]


def last_sequence(tx: Transaction) -> int:
    return tx.scalar(select(func.max(_column.sequence))) or 0


def last_traced(tx: Transaction) -> tuple[str, datetime] | None:
    """Returns the id and the time of the last entry that has a trace."""
    row = tx.row(
        select(_column.id, _column.at).where(_column.is_traced).order_by(_column.sequence.desc()).limit(1)
    )
    return (row.id, row.at) if row else None


def _append(
    tx: Transaction, key: PlatformKey, entry: JournalEntry, changes: Iterable[Change]
) -> JournalEntry:
    """Numbers, fills, signs and stores an entry."""
    last = tx.row(select(_column.sequence, _column.signature).order_by(_column.sequence.desc()).limit(1))
    sequence, previous_signature = last or (0, "")
    entry = entry._replace(sequence=sequence + 1, changes=json.dumps(list(changes), separators=(",", ":")))
    entry = entry._replace(signature=key.sign(entry.claim(previous_signature)))
    tx.append(journal, [entry])
    return entry


def _condensed(change: Change) -> Change:
    table, key, before, after = change
    return Change(table, key, before and condensed(table, before), after and condensed(table, after))


def _begin_journal(tx: Transaction, key: PlatformKey) -> bool:
    """Returns whether the journal is only now beginning, and so needs a baseline.

    The signing key remembers that it has begun, so that emptying it gets no forged row signed.
    """
    if key.has_journal:
        return False
    mark_journal_begun(tx)
    return not last_sequence(tx)


def sign_changes(tx: Transaction, *, replaying: Trace | None = None) -> Trace | None:
    """Adds one entry for all that the transaction has changed, if anything, and returns its trace."""
    # Every writer of a signed table needs this lock, so it is taken last.
    tx.lock("journal", [""])
    key = platform_key(tx)
    is_baseline = _begin_journal(tx, key) or tx.wants_baseline
    changes = tx.touched.take_changes()
    if not (changes or is_baseline or replaying):
        return None
    entry_id, at = (replaying.id, replaying.at) if replaying else (os.urandom(12).hex(), tx.now())
    listed = differences({}, take_snapshot(tx.connection)) if is_baseline else map(_condensed, changes)
    previous = last_traced(tx)
    entry = _append(tx, key, JournalEntry(0, entry_id, at, is_baseline, True, ""), listed)
    return Trace(entry_id, previous[0] if previous else None, entry.sequence, at, changes)


def snapshot_before_migration(tx: Transaction) -> Snapshot | None:
    """Returns the signed rows, or None if the store has no journal yet."""
    has_journal = inspect(tx.connection).has_table(journal.name) and last_sequence(tx)
    return take_snapshot(tx.connection) if has_journal else None


def sign_migration(tx: Transaction, before: Snapshot | None) -> None:
    """Signs what a migration has changed. A store that had no journal gets a baseline."""
    tx.lock("journal", [""])
    if before is None:
        try:
            is_beginning = _begin_journal(tx, platform_key(tx))
        except Unavailable:
            # A store can be read without its key. Its first change, which needs the key, makes the baseline.
            is_beginning = False
        if not is_beginning:
            tx.touched.take_changes()
            return
    tx.touched.take_changes()
    if changes := list(differences(before or {}, take_snapshot(tx.connection))):
        entry = JournalEntry(0, os.urandom(12).hex(), tx.now(), before is None, False, "")
        _append(tx, platform_key(tx), entry, changes)

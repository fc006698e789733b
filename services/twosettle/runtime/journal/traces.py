"""Turns a journal entry into an event for the broker, and such an event back into changes to the store.

A trace holds keys and hidden terms, so it is encrypted under the platform's secret as that was before the
change. A store that has everything up to a trace can therefore read it, and nobody else can.
"""

import json
from collections.abc import Iterable

from sqlalchemy import Table, delete, func, insert, select, update

from twosettle.events.event import RegistryChanged
from twosettle.runtime.columns import from_microseconds, to_microseconds
from twosettle.runtime.journal.entries import Trace, sign_changes
from twosettle.runtime.journal.rows import Change, from_json, signed_tables
from twosettle.runtime.transaction import Transaction
from twosettle.runtime.vault import SecretsKey

_PADDING_BYTES = 512
"""Lengths are rounded up to this, so that they give away no digits of a hidden price."""


def _cipher(platform_secret: str) -> SecretsKey:
    return SecretsKey(f"trace {platform_secret}".encode())


def as_event(trace: Trace, platform_secret: str) -> RegistryChanged:
    text = json.dumps([trace.previous, trace.sequence, to_microseconds(trace.at), trace.changes])
    padded = text + " " * (-len(text) % _PADDING_BYTES)
    return RegistryChanged(id=trace.id, encrypted=_cipher(platform_secret).encrypt(padded, trace.id))


def read_trace(event: RegistryChanged, platform_secrets: Iterable[str]) -> Trace | None:
    """Decrypts a trace, if one of these secrets can."""
    for secret in platform_secrets:
        if text := _cipher(secret).decrypt(event.encrypted, event.id):
            previous, sequence, at, listed = json.loads(text)
            changes = [Change(table, tuple(key), before, after) for table, key, before, after in listed]
            return Trace(event.id, previous, sequence, from_microseconds(at), changes)
    return None


def _move_sequence_on(tx: Transaction, table: Table) -> None:
    """Keeps PostgreSQL from giving a new row the number of one that was replayed."""
    if (column := table.autoincrement_column) is not None and not tx.is_sqlite:
        tx.scalar(select(func.setval(func.pg_get_serial_sequence(table.name, column.name), func.max(column))))


class TraceReplayer:
    def __init__(self, tx: Transaction) -> None:
        self._tables = signed_tables(tx.connection)

    def replay(self, tx: Transaction, trace: Trace) -> None:
        """Makes a lost entry's changes again, and signs them as an entry with the same id."""
        for name, key, before, after in trace.changes:
            table = self._tables[name]
            this_row = from_json(table, dict(zip(table.primary_key.columns.keys(), key, strict=True)))
            if after is None:
                tx.write(delete(table).filter_by(**this_row))
            elif before is None:
                tx.write(insert(table).values(from_json(table, after)))
            else:
                tx.write(update(table).filter_by(**this_row).values(from_json(table, after)))
        for name in {change.table for change in trace.changes if change.before is None}:
            _move_sequence_on(tx, self._tables[name])
        sign_changes(tx, replaying=trace)

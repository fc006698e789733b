"""Says which tables are signed, and works out how a transaction has changed their rows."""

import hashlib
from base64 import b64decode, b64encode
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date, datetime
from typing import Any, NamedTuple

from sqlalchemy import (
    ColumnElement,
    Connection,
    Date,
    DateTime,
    LargeBinary,
    MetaData,
    Table,
    inspect,
    select,
    tuple_,
)

from twosettle.runtime.columns import from_microseconds, to_microseconds

_SIGNED_PREFIXES = ("registry_", "billing_", "statements_", "runtime_secrets")
_UNSIGNED = ("registry_key_uses", "registry_credit_holds")
"""The processors derive these from messages, so a replay of the messages makes them again."""
_SECRET_COLUMNS = {
    ("registry_keys", "secret"),
    ("registry_keys", "token_digest"),
    ("registry_auctions", "hidden_terms"),
    ("runtime_secrets", "value"),
}
_LONGEST_TEXT = 200
_KEYS_IN_QUERY = 500

Key = tuple[Any, ...]
Values = dict[str, Any]
"""Columns of a row, as JSON values."""
Snapshot = dict[tuple[str, Key], Values]
"""Rows by their table's name and their primary key."""


class Change(NamedTuple):
    """A change to one row. `before` is None for an insert, and `after` for a delete.

    An update lists only the columns that differ, so that it vouches for nothing else in the row.
    """

    table: str
    key: Key
    before: Values | None
    after: Values | None


def is_signed(table: str) -> bool:
    """Returns whether changes to this table are signed. A new table joins by the start of its name."""
    return table.startswith(_SIGNED_PREFIXES) and table not in _UNSIGNED


def signed_tables(connection: Connection) -> dict[str, Table]:
    """Returns the signed tables as the database has them, whatever its schema and whatever is imported."""
    names = sorted(filter(is_signed, inspect(connection).get_table_names()))
    (found := MetaData()).reflect(connection, only=names)
    return {name: found.tables[name] for name in names}


def _to_json(value: Any) -> Any:
    """A time becomes the number that SQLite keeps, so that it is the same however the table was declared."""
    if isinstance(value, datetime):
        return to_microseconds(value)
    if isinstance(value, date):
        return value.isoformat()
    return b64encode(value).decode() if isinstance(value, bytes) else value


def from_json(table: Table, values: Values) -> dict[str, Any]:
    """Converts JSON values back, for a table from `signed_tables`."""
    readers: dict[type, Any] = {DateTime: from_microseconds, Date: date.fromisoformat, LargeBinary: b64decode}
    converted = dict(values)
    for name, value in values.items():
        for kind, read in readers.items():
            if value is not None and isinstance(table.c[name].type, kind):
                converted[name] = read(value)
    return converted


def condensed(table: str, values: Values) -> Values:
    """Replaces each secret or long value with its digest, as an entry of the journal holds it."""
    short = dict(values)
    for name, value in values.items():
        if isinstance(value, str) and (len(value) > _LONGEST_TEXT or (table, name) in _SECRET_COLUMNS):
            short[name] = {"sha256": hashlib.sha256(value.encode()).hexdigest()}
    return short


def _rows(connection: Connection, table: Table, query: Any) -> Iterator[tuple[Key, Values]]:
    names, key_names = table.c.keys(), table.primary_key.columns.keys()
    with connection.execute(query) as rows:
        for row in rows:
            values = dict(zip(names, map(_to_json, row), strict=True))
            yield tuple(values[name] for name in key_names), values


def take_snapshot(connection: Connection) -> Snapshot:
    """Reads every signed row, condensed."""
    return {
        (name, key): condensed(name, values)
        for name, table in signed_tables(connection).items()
        for key, values in _rows(connection, table, select(table).execution_options(yield_per=200))
    }


def differences(before: Snapshot, after: Snapshot) -> Iterator[Change]:
    for table, key in before | after:
        old, new = before.get((table, key)), after.get((table, key))
        if old is None or new is None:
            yield Change(table, key, old, new)
        elif names := [name for name in old | new if old.get(name) != new.get(name)]:
            yield Change(table, key, *({name: row.get(name) for name in names} for row in (old, new)))


def _with_keys(table: Table, keys: Sequence[Key]) -> Iterator[ColumnElement[bool]]:
    for start in range(0, len(keys), _KEYS_IN_QUERY):
        batch, (first, *others) = keys[start : start + _KEYS_IN_QUERY], table.primary_key
        yield tuple_(first, *others).in_(batch) if others else first.in_([value for (value,) in batch])


class TouchedRows:
    """The signed rows that one transaction has written, and how each was before."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._keys: dict[Table, dict[Key, None]] = defaultdict(dict)
        self._before: Snapshot = {}
        self._seen: set[tuple[str, Key]] = set()

    def __bool__(self) -> bool:
        return bool(self._seen)

    def _note(self, table: Table, key: Key, before: Values | None) -> None:
        self._keys[table][key] = None
        if (place := (table.name, tuple(map(_to_json, key)))) not in self._seen:
            self._seen.add(place)
            if before is not None:
                self._before[place] = before

    def note_new(self, table: Table, keys: Iterable[Key]) -> None:
        """Notes rows that the transaction inserts."""
        for key in keys:
            self._note(table, tuple(key), None)

    def note_matching(
        self, table: Table, condition: Any, parameters: Mapping[str, Any] | None = None
    ) -> None:
        """Notes, and locks, the rows that a statement is about to update or delete."""
        query = select(table).with_for_update()
        if condition is not None:
            query = query.where(condition)
        for row in self._connection.execute(query, parameters).mappings().all():
            key = tuple(row[column] for column in table.primary_key)
            self._note(table, key, {name: _to_json(value) for name, value in row.items()})

    def note_existing(self, table: Table, keys: Sequence[Key]) -> None:
        """Notes, and locks, those of these rows that exist."""
        for condition in _with_keys(table, keys):
            self.note_matching(table, condition)

    def take_changes(self) -> list[Change]:
        """Reads the rows again, returns how they have changed, and starts afresh."""
        after = {
            (table.name, key): values
            for table, keys in self._keys.items()
            for condition in _with_keys(table, list(keys))
            for key, values in _rows(self._connection, table, select(table).where(condition))
        }
        changes = list(differences(self._before, after))
        self._keys, self._before, self._seen = defaultdict(dict), {}, set()
        return changes

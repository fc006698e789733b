"""A handler's view of the database: the same few operations on SQLite and on PostgreSQL."""

import time
import zlib
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from functools import cached_property
from operator import itemgetter
from typing import Any, TypeVar

from pydantic_core import to_json
from sqlalchemy import (
    Connection,
    Delete,
    Executable,
    Result,
    Row,
    Table,
    Update,
    any_,
    func,
    literal_column,
    select,
    text,
    true,
    tuple_,
)

from twosettle.runtime.bulk import array, copy_rows, upsert_statement
from twosettle.runtime.clock import Clock
from twosettle.runtime.faults import Locked
from twosettle.runtime.journal.rows import TouchedRows, is_signed
from twosettle.runtime.key_hash import key_hash
from twosettle.runtime.tables import secrets
from twosettle.runtime.vault import SecretsKey, Vault, vault_for

T = TypeVar("T")
AnyRow = Row[*tuple[Any, ...]]
LOCK_BUCKETS = 60
"""Where the number of partitions divides it, keys of different partitions never share a lock."""
LOCK_IDLE_SECONDS = 20
"""PostgreSQL ends a transaction that holds a lock and stays silent this long, as a frozen worker does."""

_LOCK = text(
    "SELECT set_config('idle_in_transaction_session_timeout', :idle, true),"
    " pg_advisory_xact_lock(:space, bucket) FROM unnest(CAST(:buckets AS integer[])) AS bucket"
)
_SQLITE_PARAMETERS = 5_000
_PLATFORM_SECRET = select(secrets.c.value).where(secrets.c.name == "platform")


def chunks(items: Sequence[T], size: int) -> Iterator[Sequence[T]]:
    return (items[start : start + size] for start in range(0, len(items), size))


def filled(items: Sequence[T], size_of: Callable[[T], int], size: int) -> Iterator[Sequence[T]]:
    """Splits items into runs, each ending with the one that brings it to `size`."""
    first = total = 0
    for end, item in enumerate(items, start=1):
        total += size_of(item)
        if total >= size or end == len(items):
            yield items[first:end]
            first, total = end, 0


class Transaction:
    """One transaction. Its reads see what is committed, so take `lock` before a read that decides a write."""

    def __init__(
        self,
        connection: Connection,
        clock: Clock,
        begin_writing: Callable[[], None],
        key: SecretsKey | None = None,
    ) -> None:
        self.secrets_key = key
        self.connection = connection
        self.is_sqlite = connection.dialect.name == "sqlite"
        self._clock = clock
        self._heard_at = time.monotonic()
        self._begin_writing = begin_writing
        self.before_commit: list[Callable[[], None]] = []
        """The last writes, for a lock that every process needs and none should hold for long."""
        self.after_commit: list[Callable[[], None]] = []
        """Called once the commit is certain. A crash, or a lost answer to the commit, skips them."""
        self.touched = TouchedRows(connection)
        self.wants_baseline = False
        """Set it to have every signed row vouched for as it stands, at the commit."""
        self.secret_before_changes: str | None = None
        """The platform's secret as it was before this transaction first wrote a signed table."""
        self.checked_under: int | None = None
        """The journal's last entry when this transaction's batch was checked, if that was beforehand."""

    def now(self) -> datetime:
        return self._clock()

    @cached_property
    def stored_platform_secret(self) -> str:
        return str(self.scalar(_PLATFORM_SECRET))

    @cached_property
    def vault(self) -> Vault:
        return vault_for(self.stored_platform_secret, self.secrets_key)

    @cached_property
    def platform_secret(self) -> str:
        """The secret that signs the platform's events. Each transaction reads it, since it can be rotated."""
        if secret := self.vault.decrypt(self.stored_platform_secret, "platform"):
            return secret
        raise Locked("the platform's secret is damaged: restore the table runtime_secrets from a backup")

    def lock(self, space: str, keys: Iterable[str] | None = None) -> None:
        """Shuts other workers out of these keys, or out of the whole space, until the commit."""
        self._begin_writing()
        if not self.is_sqlite:
            hashed = (key_hash(key) % LOCK_BUCKETS for key in keys or ())
            buckets = list(range(LOCK_BUCKETS)) if keys is None else sorted(set(hashed))
            values = {"idle": f"{LOCK_IDLE_SECONDS}s", "space": zlib.crc32(space.encode()) >> 1}
            self.connection.execute(_LOCK, values | {"buckets": buckets})

    @contextmanager
    def trial(self) -> Iterator["Transaction"]:
        """Gives a transaction inside this one, whose writes and locks are always taken back."""
        self._begin_writing()
        savepoint = self.connection.begin_nested()
        try:
            yield Transaction(self.connection, self._clock, self._begin_writing, self.secrets_key)
        finally:
            savepoint.rollback()

    def keeping_locks(self, items: Iterable[T]) -> Iterator[T]:
        """Yields the items of a long loop under a lock, and shows PostgreSQL that we are not frozen."""
        for item in items:
            if not self.is_sqlite and time.monotonic() > self._heard_at + LOCK_IDLE_SECONDS / 10:
                self.connection.execute(select(1))
                self._heard_at = time.monotonic()
            yield item

    def rows(self, query: Executable, **values: object) -> Sequence[AnyRow]:
        """Runs a query. One that is built once and given `values` takes half the time of a new one."""
        return self.connection.execute(query, values).all()

    def row(self, query: Executable) -> AnyRow | None:
        return self.connection.execute(query).first()

    def scalar(self, query: Executable) -> Any:
        return self.connection.scalar(query)

    def among(self, column: Any, values: Collection[Any]) -> Any:
        """Makes the condition that a column has one of the values. Thousands must be text, on SQLite."""
        if not self.is_sqlite:
            return column == any_(array(column, list(values)))
        if len(values) <= _SQLITE_PARAMETERS:
            return column.in_(values)
        return column.in_(select(func.json_each(to_json(list(values)).decode()).table_valued("value")))

    def rows_in(self, query: Any, column: Any, values: Iterable[Any]) -> list[AnyRow]:
        """Runs `query` where `column` is one of `values`, however many they are."""
        batches = chunks(list(set(values)), _SQLITE_PARAMETERS)
        return [row for batch in batches for row in self.rows(query.where(self.among(column, batch)))]

    def rows_by_pair(
        self, query: Any, first: Any, second: Any, pairs: Iterable[tuple[str, str]]
    ) -> Sequence[AnyRow]:
        """Runs `query` where two text columns are one of `pairs`, with one index probe for each pair."""
        if not (wanted := list(set(pairs))):
            return []
        if self.is_sqlite:
            each = func.json_each(to_json(wanted).decode()).table_valued("value")
            halves = (func.json_extract(each.c.value, "$[0]"), func.json_extract(each.c.value, "$[1]"))
            return self.rows(query.where(tuple_(first, second).in_(select(*halves))))
        firsts, seconds = zip(*sorted(wanted), strict=True)
        arrays = func.unnest(array(first, firsts), array(second, seconds))
        each = arrays.table_valued("first", "second").render_derived()
        left, right = each.c
        # OFFSET keeps the planner from turning the probes into a scan while its statistics are stale.
        found = query.where(first == left, second == right).offset(literal_column("0")).lateral()
        return self.rows(select(found).select_from(each.join(found, true())))

    def write(self, statement: Executable, rows: Sequence[dict[str, Any]] | None = None) -> Result[Any]:
        """Runs an insert, an update or a delete, once or for each of `rows`."""
        self._begin_writing()
        table = getattr(statement, "table", None)
        if not isinstance(table, Table) or not self._is_about_to_sign(table):
            return self.connection.execute(statement, rows)
        if isinstance(statement, Update | Delete):
            for parameters in rows or [{}]:
                self.touched.note_matching(table, statement.whereclause, parameters)
            return self.connection.execute(statement, rows)
        result = self.connection.execute(statement, rows)
        self.touched.note_new(table, (tuple(key or ()) for key in result.inserted_primary_key_rows))
        return result

    def _is_about_to_sign(self, table: Table) -> bool:
        """Returns whether the table's changes are signed. Call it before each write to it."""
        if not is_signed(table.name):
            return False
        if not self.touched:
            # Without its key, a store can only be given a new secret.
            with suppress(Locked):
                self.secret_before_changes = self.secret_before_changes or self._read_platform_secret()
        return True

    def _read_platform_secret(self) -> str:
        stored = str(self.scalar(_PLATFORM_SECRET))
        return vault_for(stored, self.secrets_key).decrypt(stored, "platform")

    def append(self, table: Table, rows: Sequence[Sequence[Any]]) -> None:
        """Inserts many rows, each with every column in the table's order."""
        if not rows:
            return
        self._begin_writing()
        if self._is_about_to_sign(table):
            places = [table.c.keys().index(column.name) for column in table.primary_key]
            self.touched.note_new(table, (tuple(row[place] for place in places) for row in rows))
        dialect = self.connection.dialect
        names = ", ".join(dialect.identifier_preparer.quote(column.name) for column in table.c)
        if not self.is_sqlite:
            copy_rows(self.connection, table, names, rows)
            return
        converters = [column.type.dialect_impl(dialect).bind_processor(dialect) for column in table.c]
        by_column = zip(converters, zip(*rows, strict=True), strict=True)
        columns = [map(convert, values) if convert else values for convert, values in by_column]
        statement = f"INSERT INTO {table.name} ({names}) VALUES ({', '.join('?' * len(columns))})"
        self.connection.exec_driver_sql(statement, list(zip(*columns, strict=True)))

    def upsert(self, table: Table, rows: Sequence[dict[str, Any]], *, keep_first: bool = False) -> None:
        """Inserts rows. Where the key is taken, it overwrites the given columns or keeps the first row."""
        if not rows:
            return
        keys, names = [column.name for column in table.primary_key], tuple(rows[0])
        overwrites = not keep_first and not set(names) <= set(keys)
        insert: Any = upsert_statement(table, names, is_sqlite=self.is_sqlite, overwrites=overwrites)
        if overwrites:
            # PostgreSQL lets one statement change a row only once.
            rows = list(dict(zip(map(itemgetter(*keys), rows), rows, strict=True)).values())
        self._begin_writing()
        if is_signed_table := self._is_about_to_sign(table):
            if set(keys) <= set(names):
                self.touched.note_existing(table, [tuple(row[name] for name in keys) for row in rows])
            insert = insert.returning(*table.primary_key)
        if self.is_sqlite:
            result = self.connection.execute(insert, rows)
        else:
            result = self.connection.execute(
                insert, {f"all_{name}": [row[name] for row in rows] for name in names}
            )
        if is_signed_table:
            self.touched.note_new(table, map(tuple, result))

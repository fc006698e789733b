"""The database: one SQLite file, or PostgreSQL."""

import re
import shutil
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from sqlalchemy import URL, Connection, Engine, Table, create_engine, event, exc, make_url

from twosettle.errors import Refusal
from twosettle.runtime.clock import Clock, system_clock
from twosettle.runtime.faults import DISK_FAULT, Locked, is_disk_fault
from twosettle.runtime.journal.entries import Trace, sign_changes
from twosettle.runtime.transaction import Transaction
from twosettle.runtime.vault import SecretsKey

# Large values are written under locks, and PostgreSQL's default compression is several times slower.
_QUICK_COMPRESSION = (
    "SELECT set_config(name, 'lz4', false) FROM pg_settings"
    " WHERE name = 'default_toast_compression' AND 'lz4' = ANY(enumvals)"
)
# From version 14, PostgreSQL reports these to the client as they change.
_READ_ONLY = ("in_hot_standby", "default_transaction_read_only")
_LEAST_FREE_BYTES = 2**20
_DISK_FAULT_SECONDS = 5
"""A store counts as unwritable for this long after a write has failed for its disk."""


def _sqlite_engine(url: URL) -> Engine:
    # The file holds keys and sealed bids, so only its owner may read it.
    path = Path(url.database or "")
    if not path.exists():
        path.touch(mode=0o600)
    engine = create_engine(url, connect_args={"timeout": 60}, max_overflow=64, hide_parameters=True)

    @event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _record: Any) -> None:
        connection.isolation_level = None
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = FULL")
        # On macOS a plain fsync leaves the data in the drive's cache. Elsewhere this changes nothing.
        connection.execute("PRAGMA fullfsync = ON")

    return engine


def _postgresql_engine(url: URL) -> Engine:
    # No prepared statements: a plan made while a table was still empty would scan it for ever after.
    arguments: dict[str, Any] = {"connect_timeout": 10, "keepalives_idle": 30, "prepare_threshold": None}
    # Workers end a frozen session only if it bears this name.
    arguments["application_name"] = "twosettle"
    arguments["client_encoding"] = "UTF8"
    hosts = ",".join([url.host or "", *url.normalized_query.get("host", ())]).strip(",")
    if "," in hosts and "target_session_attrs" not in url.query:
        arguments["target_session_attrs"] = "read-write"
    engine = create_engine(
        url.set(drivername="postgresql+psycopg"),
        connect_args=arguments,
        # Whatever the server's default: a writer must see what was committed while it waited for its lock.
        isolation_level="READ COMMITTED",
        pool_pre_ping=True,
        max_overflow=20,
        hide_parameters=True,
    )

    @event.listens_for(engine, "checkin")
    def leave_if_read_only(connection: Any, record: Any) -> None:
        """Drops a connection to a read-only node. After a failover, only a new one reaches the primary."""
        if connection and not connection.closed and "on" in map(connection.info.parameter_status, _READ_ONLY):
            record.invalidate(soft=True)

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _record: Any) -> None:
        if (encoding := connection.info.parameter_status("server_encoding")) != "UTF8":
            advice = "use one that was made with `CREATE DATABASE NAME ENCODING 'UTF8' TEMPLATE template0`"
            connection.close()
            raise Refusal(
                "bad_setting", f"the database has the encoding {encoding}: {advice}", "TWOSETTLE_DATABASE_URL"
            )
        connection.execute(_QUICK_COMPRESSION)
        connection.commit()

    return engine


def _with_hosts_as_options(url: str) -> URL:
    """Moves libpq's HOST:PORT,HOST:PORT behind the `?`, the only place where SQLAlchemy takes several."""
    found = re.fullmatch(r"(postgres\S*?://(?:[^/]*@)?)([^/@?]*,[^/@?]*)(/.*)", url)
    if not found:
        return make_url(url)
    servers = [urlsplit(f"//{server}") for server in found[2].split(",")]
    hosts = ",".join(server.hostname or "" for server in servers)
    ports = ",".join(str(server.port or 5432) for server in servers)
    return make_url(found[1] + found[3]).update_query_dict({"host": hosts, "port": ports})


def parse_url(url: str | URL) -> URL:
    try:
        parsed = _with_hosts_as_options(url) if isinstance(url, str) else url
    except (exc.ArgumentError, ValueError):
        parsed = None
    if parsed is None or parsed.get_backend_name() not in ("sqlite", "postgresql", "postgres"):
        raise Refusal("bad_setting", "the database URL must look like postgresql://USER:PASSWORD@HOST/NAME")
    return parsed


class Store:
    def __init__(
        self, url: str | URL, clock: Clock = system_clock, secrets_key: SecretsKey | None = None
    ) -> None:
        parsed = parse_url(url)
        self.is_sqlite = parsed.get_backend_name() == "sqlite"
        self.engine = _sqlite_engine(parsed) if self.is_sqlite else _postgresql_engine(parsed)
        self.clock = clock
        self.secrets_key = secrets_key
        # SQLite's own wait for a writer is a slow poll; threads of one process queue here instead.
        self._one_writer = threading.Lock()
        self.check_connection: Callable[[Transaction], None] | None = None
        """Is given each new connection before its first use, and raises if the store must not be used."""
        self.on_change: Callable[[Transaction, Trace], None] | None = None
        """Is given each entry of the journal, in the transaction that makes it."""
        self._disk_fault_until = 0.0
        event.listen(self.engine, "handle_error", self._note_fault)

    def _note_fault(self, context: Any) -> None:
        if context.sqlalchemy_exception and is_disk_fault(context.sqlalchemy_exception):
            self._disk_fault_until = time.monotonic() + _DISK_FAULT_SECONDS

    def require_room(self) -> None:
        """Raises if the store's disk is full, as far as this process can tell."""
        is_full = time.monotonic() < self._disk_fault_until
        if self.is_sqlite and shutil.disk_usage(self.engine.url.database or "").free < _LEAST_FREE_BYTES:
            is_full = True
        if is_full:
            raise Refusal("unavailable", f"the store cannot be used: {DISK_FAULT}")

    @contextmanager
    def _connect(self) -> Iterator[Connection]:
        with self.engine.connect() as connection:
            if self.check_connection and not connection.info.get("is_checked"):
                self.check_connection(Transaction(connection, self.clock, lambda: None, self.secrets_key))
                connection.commit()
                connection.info["is_checked"] = True
            yield connection

    @contextmanager
    def write(self) -> Iterator[Transaction]:
        """Gives a transaction that commits at the end. SQLite's write lock is taken only when needed."""
        with ExitStack() as held, self._connect() as connection, connection.begin():
            writing = not self.is_sqlite

            def begin_writing() -> None:
                nonlocal writing
                if not writing:
                    writing = True
                    held.enter_context(self._one_writer)
                    connection.exec_driver_sql("BEGIN IMMEDIATE")

            yield (tx := Transaction(connection, self.clock, begin_writing, self.secrets_key))
            # Each refers to the transaction, and left in place would keep all its records in memory.
            while tx.before_commit:
                tx.before_commit.pop(0)()
            if tx.touched and (trace := sign_changes(tx)) and self.on_change:
                self.on_change(tx, trace)
        for follow_up in tx.after_commit:
            follow_up()

    @contextmanager
    def read(self) -> Iterator[Transaction]:
        """Gives one snapshot, in which nothing can be written."""

        def refuse() -> None:
            raise RuntimeError("this transaction only reads")

        with self._connect() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN")
            else:
                connection.execution_options(isolation_level="REPEATABLE READ")
            yield Transaction(connection, self.clock, refuse, self.secrets_key)

    @property
    def platform_secret(self) -> str:
        with self.read() as tx:
            return tx.platform_secret

    def require_key(self) -> None:
        """Refuses a store whose secrets cannot be read. A server without their key could only wait."""
        try:
            _ = self.platform_secret
        except Locked as locked:
            raise Refusal("bad_setting", f"the store cannot be used: {locked}") from None

    def erase_old_rows(self, tables: Sequence[Table]) -> None:
        """Rewrites the files, since both databases keep a row's earlier values there for a time."""
        with self.engine.connect() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("VACUUM")
                connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)")
            else:
                connection.execution_options(isolation_level="AUTOCOMMIT")
                connection.exec_driver_sql(f"VACUUM FULL {', '.join(table.name for table in tables)}")

    def close(self) -> None:
        self.engine.dispose()

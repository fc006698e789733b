"""The tables of the runners themselves."""

from datetime import datetime, timedelta

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Date,
    Index,
    Integer,
    LargeBinary,
    Table,
    Text,
    UniqueConstraint,
    true,
)

from twosettle.runtime.columns import Key, Moment, Serial, metadata

secrets = Table(
    "runtime_secrets",
    metadata,
    Column("name", Key, primary_key=True),
    Column("value", Text, nullable=False),
)

# A row holds records that one transaction produced, until the broker has them all.
outbox = Table(
    "runtime_outbox",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("staged_at", Moment, nullable=False),
    Column("records", LargeBinary, nullable=False),
)

# The embedded runner's broker: one row for each record and each processor that has yet to handle it.
queue = Table(
    "runtime_queue",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("processor", Key, nullable=False),
    Column("topic", Text, nullable=False),
    Column("appended_at", Moment, nullable=False),
    Column("headers", Text, nullable=False),
    Column("value", LargeBinary),
    Index(None, "processor", "id"),
    sqlite_autoincrement=True,
)

chores = Table(
    "runtime_chores",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("processor", Key, nullable=False),
    Column("kind", Key, nullable=False),
    Column("subject", Key, nullable=False),
    UniqueConstraint("processor", "kind", "subject"),
    sqlite_autoincrement=True,
)

jobs = Table(
    "runtime_jobs",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("processor", Key, nullable=False),
    Column("lane", Key, nullable=False),
    Column("partition", Integer, nullable=False),
    Column("payload", LargeBinary, nullable=False),
    sqlite_autoincrement=True,
)

# Once the whole event is handled, one row with no text stays for a time, so that a late copy is known.
parts = Table(
    "runtime_parts",
    metadata,
    Column("processor", Key, primary_key=True),
    Column("digest", Key, primary_key=True),
    Column("index", Integer, primary_key=True),
    Column("text", Text),
    Column("handled_at", Moment),
)

dead_letters = Table(
    "runtime_dead_letters",
    metadata,
    Column("id", Key, primary_key=True),
    Column("processor", Text, nullable=False),
    Column("topic", Text, nullable=False),
    Column("partition", Integer, nullable=False),
    Column("offset", BigInteger, nullable=False),
    Column("code", Text, nullable=False),
    Column("reason", Text, nullable=False),
    Column("headers", Text, nullable=False),
    Column("value", LargeBinary),
    Column("failed_at", Moment, nullable=False, index=True),
    Column("resent_at", Moment),
    Column("is_whole", Boolean, nullable=False, server_default=true()),
)

allowances = Table(
    "runtime_allowances",
    metadata,
    Column("subject", Key, primary_key=True),
    Column("day", Date, nullable=False),
    Column("used_bytes", BigInteger, nullable=False),
    Column("denied", BigInteger, nullable=False),
)

# Single values that the runtime keeps about the store.
facts = Table(
    "runtime_facts", metadata, Column("name", Key, primary_key=True), Column("value", Text, nullable=False)
)

CHECKED_IDENTITY = "checked identity"
"""The name of a fact that only a store on Kafka has: see `kafka/failover.py`."""

# As `journal.entries.Entry`. Triggers refuse any change to this table.
journal = Table(
    "runtime_journal",
    metadata,
    Column("sequence", Serial, primary_key=True, autoincrement=False),
    Column("id", Key, nullable=False, unique=True),
    Column("at", Moment, nullable=False),
    Column("is_baseline", Boolean, nullable=False),
    Column("is_traced", Boolean, nullable=False),
    Column("changes", Text, nullable=False),
    Column("signature", Text, nullable=False),
)

# The next offset that each processor is to read on Kafka.
offsets = Table(
    "runtime_offsets",
    metadata,
    Column("processor", Key, primary_key=True),
    Column("topic", Key, primary_key=True),
    Column("partition", Integer, primary_key=True),
    Column("topic_id", Text, nullable=False),
    Column("offset", BigInteger, nullable=False),
    # Of the batch that held the last record read. Another time there shows that the log was cut and refilled.
    Column("last_timestamp_ms", BigInteger),
)

# The transactions that have put events on Kafka for other processors.
commits = Table("runtime_commits", metadata, Column("id", Key, primary_key=True))

# While it has a row, no worker runs.
halts = Table("runtime_halts", metadata, Column("reason", Key, primary_key=True))

notices = Table(
    "runtime_notices",
    metadata,
    Column("position", BigInteger, primary_key=True, autoincrement=False),
    Column("holder", Key, nullable=False),
    Column("kind", Text, nullable=False),
    Column("subject", Text, nullable=False),
    Column("data", Text, nullable=False),
    Index(None, "holder", "position"),
)


RECEIPTS: list[Table] = []


def receipts_table(name: str) -> Table:
    table = Table(
        name,
        metadata,
        Column("sender", Key, primary_key=True),
        Column("id", Key, primary_key=True),
        Column("digest", Text, nullable=False),
        Column("receipt", Text, nullable=False),
    )
    RECEIPTS.append(table)
    return table


EXPIRING: list[tuple[Column[datetime], timedelta]] = []


def expiring(kept: timedelta, *columns: Column[datetime]) -> None:
    """Has the rows of these columns' tables pruned once the time in the column is older than `kept`."""
    EXPIRING.extend((column, kept) for column in columns)

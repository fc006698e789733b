"""The ledger's tables."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    CheckConstraint,
    Column,
    Index,
    Integer,
    Table,
    Text,
    UniqueConstraint,
)

from twosettle.runtime.columns import Key, Moment, Serial, Total, metadata

# Triggers refuse any change to this table. Each entry carries both accounts' balances after it,
# so a balance as of any moment is one index probe.
entries = Table(
    "ledger_entries",
    metadata,
    Column("sequence", Serial, primary_key=True, autoincrement=False),
    Column("posted_at", Moment, nullable=False),
    Column("source", Key, nullable=False),
    Column("part", Key, nullable=False),
    Column("version", Integer, nullable=False),
    Column("correction", Boolean, nullable=False),
    Column("market", Key),
    Column("start", Moment),
    Column("statement", Key),
    Column("participant", Key, nullable=False),
    Column("debit", Key, nullable=False),
    Column("credit", Key, nullable=False),
    Column("amount", BigInteger, nullable=False),
    Column("currency", Key, nullable=False),
    Column("debit_balance", Total, nullable=False),
    Column("credit_balance", Total, nullable=False),
    Column("hash", Text, nullable=False),
    CheckConstraint("amount > 0 AND debit <> credit", name="ck_ledger_entries_moves_money"),
    UniqueConstraint("source", "part", "version", "participant"),
    Index(None, "debit", "sequence"),
    Index(None, "credit", "sequence"),
    Index(None, "part", "sequence"),
    Index(None, "posted_at", "sequence"),
    Index(None, "start"),
)

# Where each posting's entries lie, so that a search by market or period need not walk the whole ledger.
runs = Table(
    "ledger_runs",
    metadata,
    Column("first_sequence", Serial, primary_key=True, autoincrement=False),
    Column("last_sequence", BigInteger, nullable=False),
    Column("market", Key, nullable=False),
    Column("start", Moment, nullable=False, index=True),
)

accounts = Table(
    "ledger_accounts",
    metadata,
    Column("account", Key, primary_key=True),
    Column("currency", Key, primary_key=True),
    Column("balance", Total, nullable=False),
    Column("first_sequence", BigInteger, nullable=False),
)

# The last version posted of each part, and its amounts, from which a later version's difference is taken.
postings = Table(
    "ledger_postings",
    metadata,
    Column("source", Key, primary_key=True),
    Column("part", Key, primary_key=True),
    Column("version", Integer, nullable=False),
    Column("amounts", Text, nullable=False),
)

# One row: the last entry. It shows an entry cut from the end, which the chain alone would not.
head = Table(
    "ledger_head",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    Column("sequence", BigInteger, nullable=False),
    Column("posted_at", Moment, nullable=False),
    Column("hash", Text, nullable=False),
)

# For the few entries that have them: the sequences that it reverses, as JSON, and the operator's reason.
notes = Table(
    "ledger_notes",
    metadata,
    Column("sequence", Serial, primary_key=True, autoincrement=False),
    Column("reverses", Text, nullable=False),
    Column("reason", Text),
)

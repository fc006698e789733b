from sqlalchemy import BigInteger, Boolean, Column, Index, Integer, LargeBinary, Table, Text, UniqueConstraint

from twosettle.runtime.columns import Key, Moment, Serial, metadata

# Triggers refuse any change to either table.
# An account's statements in one currency follow each other in time. Together, up to any one of them, they
# hold exactly the entries up to its `through_sequence` whose auctions start before its `end`.
statements = Table(
    "statements_issued",
    metadata,
    Column("position", Serial, primary_key=True),
    Column("id", Key, nullable=False, unique=True),
    Column("participant", Key, nullable=False),
    Column("currency", Key, nullable=False),
    Column("number", Integer, nullable=False),
    Column("start", Moment, nullable=False),
    Column("end", Moment, nullable=False),
    Column("for_all", Boolean, nullable=False),
    Column("through_sequence", BigInteger, nullable=False),
    # Nothing before this entry is left to bill, so the next statement need not read the account's past.
    Column("unbilled_from", BigInteger, nullable=False),
    Column("heading", Text, nullable=False),
    UniqueConstraint("participant", "currency", "number"),
    Index(None, "end"),
)

# Kept as written, compressed, so that no later template or release can change what was sent.
documents = Table(
    "statements_documents",
    metadata,
    Column("statement", Key, primary_key=True),
    Column("format", Key, primary_key=True),
    Column("content", LargeBinary, nullable=False),
)

# `body` is the `CashRecorded`.
cash_orders = Table(
    "registry_cash_orders",
    metadata,
    Column("id", Key, primary_key=True),
    Column("body", Text, nullable=False),
    extend_existing=True,
)

from sqlalchemy import BigInteger, Boolean, Column, Index, Integer, LargeBinary, Table, Text, UniqueConstraint

from twosettle.runtime.columns import Key, Moment, Serial, metadata

# Triggers refuse any change to either table.
# An entry is billed when a statement that stands has a line for it. A credit note is a row that `cancels`
# another, and neither of the two stands.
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
    Column("cancels", Key, index=True, unique=True),
    UniqueConstraint("participant", "currency", "number"),
    Index(None, "end"),
)

# Kept as written, compressed, so that no later template or release can change what was sent.
# `statement` is the id of a statement, or of one of its invoices.
documents = Table(
    "statements_documents",
    metadata,
    Column("statement", Key, primary_key=True),
    Column("format", Key, primary_key=True),
    Column("content", LargeBinary, nullable=False),
)

# `body` is the event that carries the order to the ledger. Version 2 is its reversal.
orders = Table(
    "billing_orders",
    metadata,
    Column("source", Key, primary_key=True),
    Column("version", Integer, primary_key=True),
    Column("body", Text, nullable=False),
    Column("signature", Text, nullable=False),
)

# `details` is a `Party` as JSON, for a participant or for the issuer.
parties = Table(
    "billing_parties",
    metadata,
    Column("account", Key, primary_key=True),
    Column("details", Text, nullable=False),
)

# The statement that a cash payment counts against, where that was said later. The highest number stands.
attachments = Table(
    "billing_attachments",
    metadata,
    Column("source", Key, primary_key=True),
    Column("number", Integer, primary_key=True),
    Column("statement", Key, index=True),
)

from sqlalchemy import BigInteger, Boolean, Column, Integer, Table, Text

from twosettle.runtime.columns import Key, Moment, Total, metadata
from twosettle.runtime.tables import receipts_table

receipts = receipts_table("intake_receipts")

# Every accepted revision stays. A withdrawal has no body.
bids = Table(
    "intake_bids",
    metadata,
    Column("auction", Key, primary_key=True),
    Column("participant", Key, primary_key=True),
    Column("revision", BigInteger, primary_key=True),
    Column("body", Text),
    Column("worst_payment", BigInteger),
    Column("message", Text, nullable=False),
    Column("received_at", Moment, nullable=False),
)

forecasts = Table(
    "intake_forecasts",
    metadata,
    Column("auction", Key, primary_key=True),
    Column("participant", Key, primary_key=True),
    Column("revision", BigInteger, primary_key=True),
    Column("body", Text, nullable=False),
    Column("message", Text, nullable=False),
    Column("received_at", Moment, nullable=False),
)

# The partitions whose marker intake has passed, until the book is sealed.
markers = Table(
    "intake_markers",
    metadata,
    Column("auction", Key, primary_key=True),
    Column("partition", Integer, primary_key=True),
)

books = Table(
    "intake_books",
    metadata,
    Column("auction", Key, primary_key=True),
    Column("sealed_at", Moment, nullable=False),
    Column("digest", Text, nullable=False),
    Column("bids", Integer, nullable=False),
    Column("terms", Text, nullable=False),
)

# Auctions whose bids still tie up credit.
unfinished = Table(
    "intake_unfinished",
    metadata,
    Column("auction", Key, primary_key=True),
    Column("currency", Text, nullable=False),
)

balances = Table(
    "intake_balances",
    metadata,
    Column("account", Key, primary_key=True),
    Column("currency", Key, primary_key=True),
    Column("balance", Total, nullable=False),
)

# Each `PaymentsPosted` that the balances above have counted.
postings = Table(
    "intake_postings",
    metadata,
    Column("source", Key, primary_key=True),
    Column("part", Key, primary_key=True),
    Column("version", Integer, primary_key=True),
    Column("final", Boolean, nullable=False),
    Column("changes", Text, nullable=False),
)

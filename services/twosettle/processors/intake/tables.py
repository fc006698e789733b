"""Intake's tables."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    ColumnElement,
    Integer,
    Table,
    Text,
    case,
    false,
    func,
    select,
)

from twosettle.runtime.columns import Key, Moment, Total, metadata
from twosettle.runtime.tables import receipts_table

receipts = receipts_table("intake_receipts")

# Every accepted revision stays, and `number` counts them. A withdrawal has no body.
# `message` is the id of a message of the participant, or of its `agent` if there is one.
# Revision 0 is what a standing bid became at the gate. A row that is `by_standing_bid` and has no body hands
# the auction back to the standing bid, which the gate then stores as the next revision, with the same mark.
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
    Column("number", Integer, nullable=False, server_default="1"),
    Column("by_standing_bid", Boolean, nullable=False, server_default=false()),
    Column("agent", Key),
)
shown_revision = case((bids.c.by_standing_bid & bids.c.body.is_not(None), 0), else_=bids.c.revision)
"""A bid's revision as its sender knows it: 0 for any that the gate made from a standing bid."""

forecasts = Table(
    "intake_forecasts",
    metadata,
    Column("auction", Key, primary_key=True),
    Column("participant", Key, primary_key=True),
    Column("revision", BigInteger, primary_key=True),
    Column("body", Text, nullable=False),
    Column("message", Text, nullable=False),
    Column("received_at", Moment, nullable=False),
    Column("number", Integer, nullable=False, server_default="1"),
    Column("agent", Key),
)

# As `intake.standing.StandingRevision`. Every accepted revision stays.
standing_bids = Table(
    "intake_standing_bids",
    metadata,
    Column("market", Key, primary_key=True),
    Column("participant", Key, primary_key=True),
    Column("name", Key, primary_key=True),
    Column("revision", BigInteger, primary_key=True),
    Column("body", Text),
    Column("schedule", Text, nullable=False),
    Column("message", Text, nullable=False),
    Column("received_at", Moment, nullable=False),
    Column("number", Integer, nullable=False),
    Column("too_late_for", Text, nullable=False),
    Column("agent", Key),
)

# Accepted bids that took no part. Run 0 is the gate, where they are kept out of the book for every run.
set_aside = Table(
    "intake_set_aside",
    metadata,
    Column("auction", Key, primary_key=True),
    Column("run", Integer, primary_key=True),
    Column("participant", Key, primary_key=True),
    Column("code", Text, nullable=False),
    Column("field", Text, nullable=False),
    Column("reason", Text, nullable=False),
    Column("at", Moment, nullable=False, index=True),
)

# The partitions whose marker intake has passed, until it has passed them all.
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

seals = Table(
    "intake_seals",
    metadata,
    Column("auction", Key, primary_key=True),
    Column("salt", Text, nullable=False),
    Column("root", Text, nullable=False),
    Column("signature", Text, nullable=False),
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

# Each `PaymentsPosted` that intake has heard.
postings = Table(
    "intake_postings",
    metadata,
    Column("source", Key, primary_key=True),
    Column("part", Key, primary_key=True),
    Column("version", Integer, primary_key=True),
    Column("final", Boolean, nullable=False),
    Column("changes", Text, nullable=False),
    Column("run", Integer, nullable=False, server_default="1"),
)

# Those of them that the balances above do not yet hold.
uncounted = Table(
    "intake_uncounted",
    metadata,
    Column("source", Key, primary_key=True),
    Column("part", Key, primary_key=True),
    Column("version", Integer, primary_key=True),
    Column("currency", Key, nullable=False),
)


def is_highest(table: Table) -> ColumnElement[bool]:
    """Picks the highest revision of each bid, so that no reader ever loads the others."""
    other = table.alias()
    same = (other.c[column.name] == column for column in table.primary_key if column.name != "revision")
    highest = select(func.max(other.c.revision)).where(*same).correlate(table)
    return table.c.revision == highest.scalar_subquery()

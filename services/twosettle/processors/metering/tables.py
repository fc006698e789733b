"""Metering's tables."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Index,
    Integer,
    LargeBinary,
    PrimaryKeyConstraint,
    Table,
    Text,
    text,
)

from twosettle.runtime.columns import Key, Moment, metadata
from twosettle.runtime.tables import receipts_table

receipts = receipts_table("metering_receipts")
_WAS_HELD = text("held_for IS NOT NULL")

# A row is a `Strip`, which says what the columns hold. The key starts with the end, so that a live feed's
# search for overlaps meets no older row.
strips = Table(
    "metering_strips",
    metadata,
    Column("start", Moment, nullable=False),
    Column("end", Moment, nullable=False),
    Column("packed_values", LargeBinary, nullable=False),
    Column("ids", LargeBinary, nullable=False),
    Column("series", Key, nullable=False),
    Column("seconds", Integer, nullable=False),
    Column("version", BigInteger, nullable=False),
    Column("quality", Key, nullable=False),
    Column("overrules", Boolean, nullable=False),
    Column("direction", Key, nullable=False),
    Column("early", Boolean, nullable=False),
    Column("sender", Text, nullable=False),
    Column("received_at", Moment, nullable=False),
    Column("state", Text, nullable=False),
    Column("held_for", Text),
    Column("ranked_by_version", Boolean, nullable=False),
    PrimaryKeyConstraint(
        "series", "end", "start", "seconds", "version", "quality", "early", "overrules", "direction"
    ),
    Index(None, "ids", sqlite_where=_WAS_HELD, postgresql_where=_WAS_HELD),
)

# Each series' longest strip bounds how far a search for overlaps must look.
series = Table(
    "metering_series",
    metadata,
    Column("series", Key, primary_key=True),
    Column("longest_seconds", Integer, nullable=False),
)

calls = Table(
    "metering_calls",
    metadata,
    Column("auction", Key, primary_key=True),
    Column("version", BigInteger, primary_key=True),
    Column("called_mwh", Text, nullable=False),
    Column("sender", Text, nullable=False),
    Column("received_at", Moment, nullable=False),
)

periods = Table(
    "metering_periods",
    metadata,
    Column("end", Moment, primary_key=True),
    Column("start", Moment, primary_key=True),
)

# What was last published for a series in the periods that start on one UTC day. See `published.py`.
published = Table(
    "metering_published",
    metadata,
    Column("day", Moment, primary_key=True),
    Column("series", Key, primary_key=True),
    Column("periods", LargeBinary, nullable=False),
)

"""Metering's tables."""

from sqlalchemy import BigInteger, Boolean, Column, Index, Integer, Table, Text, text

from twosettle.runtime.columns import Key, Moment, metadata
from twosettle.runtime.tables import receipts_table

receipts = receipts_table("metering_receipts")
_WAS_HELD = text("held_for IS NOT NULL")

# `value` is Wh for a meter and millionths for a price. `state` is accepted, held, rejected or struck.
# `direction` is as the sender stated it, or empty. `ranked_by_version` marks the rows of schemas up to 0008.
readings = Table(
    "metering_readings",
    metadata,
    Column("series", Key, primary_key=True),
    Column("start", Moment, primary_key=True),
    Column("end", Moment, primary_key=True),
    Column("version", BigInteger, primary_key=True),
    Column("quality", Key, primary_key=True),
    Column("value", BigInteger, nullable=False),
    Column("state", Text, nullable=False),
    Column("held_for", Text),
    Column("id", Key, nullable=False),
    Column("sender", Text, nullable=False),
    Column("received_at", Moment, nullable=False),
    Column("early", Boolean, primary_key=True),
    Column("overrules", Boolean, primary_key=True),
    Column("direction", Key, primary_key=True),
    Column("ranked_by_version", Boolean, nullable=False),
    Index(None, "id", sqlite_where=_WAS_HELD, postgresql_where=_WAS_HELD),
)

# Each series' longest reading bounds how far back a search for overlaps must look.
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

# The digest of what was last published, so that only a change is published again.
realisations = Table(
    "metering_realisations",
    metadata,
    Column("series", Key, primary_key=True),
    Column("start", Moment, primary_key=True),
    Column("end", Moment, primary_key=True),
    Column("sequence", Integer, nullable=False),
    Column("digest", Text, nullable=False),
)

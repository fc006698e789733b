"""Dispatch's tables. All but `periods` are pruned."""

from datetime import timedelta

from sqlalchemy import BigInteger, Boolean, Column, Integer, Table, Text

from twosettle.runtime.columns import Key, Moment, metadata
from twosettle.runtime.tables import expiring

KEPT = timedelta(days=7)

# The highest run of each auction, as `awards.Award`. `plan` is null for a void one.
awards = Table(
    "dispatch_awards",
    metadata,
    Column("auction", Key, primary_key=True),
    Column("market", Text, nullable=False),
    Column("mechanism", Text, nullable=False),
    Column("run", Integer, nullable=False),
    Column("start", Moment, nullable=False),
    Column("end", Moment, nullable=False, index=True),
    Column("awarded_at", Moment, nullable=False),
    Column("metered", Text, nullable=False),
    Column("digest", Text, nullable=False),
    Column("kept_from", Moment, nullable=False),
    Column("plan", Text),
)

# `state` is a `rule.RunningPeriod`, once the period has begun. At `due_at` it is revised with no new sample.
# `lacks_samples` says that the state may not count all the samples that are stored.
periods = Table(
    "dispatch_periods",
    metadata,
    Column("auction", Key, primary_key=True),
    Column("due_at", Moment, index=True),
    Column("lacks_samples", Boolean, nullable=False),
    Column("sequence", BigInteger, nullable=False, server_default="0"),
    Column("state", Text),
)

samples = Table(
    "dispatch_samples",
    metadata,
    Column("meter", Key, primary_key=True),
    Column("at", Moment, primary_key=True),
    Column("watts", BigInteger, nullable=False),
    Column("is_mean", Boolean, nullable=False),
    Column("received_at", Moment, nullable=False, index=True),
)

instructions = Table(
    "dispatch_instructions",
    metadata,
    Column("auction", Key, primary_key=True),
    Column("participant", Key, primary_key=True),
    Column("sequence", BigInteger, primary_key=True),
    Column("side", Text, nullable=False),
    Column("watts", BigInteger, nullable=False),
    Column("at", Moment, nullable=False),
    Column("stale", Boolean, nullable=False),
    Column("kept_from", Moment, nullable=False, index=True),
)

receipts = Table(
    "dispatch_receipts",
    metadata,
    Column("sender", Key, primary_key=True),
    Column("id", Key, primary_key=True),
    Column("digest", Text, nullable=False),
    Column("receipt", Text, nullable=False),
    Column("answered_at", Moment, nullable=False, index=True),
)

expiring(KEPT, awards.c.kept_from, samples.c.received_at, instructions.c.kept_from, receipts.c.answered_at)

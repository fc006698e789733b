"""Settlement's tables."""

from sqlalchemy import BigInteger, Column, Integer, Table, Text

from twosettle.runtime.columns import Key, Moment, metadata

# `state` is waiting, provisional, settled or void, and is about the `run` given.
auctions = Table(
    "settlement_auctions",
    metadata,
    Column("auction", Key, primary_key=True),
    Column("start", Moment, nullable=False, index=True),
    Column("end", Moment, nullable=False),
    Column("state", Text, nullable=False, index=True),
    Column("version", Integer, nullable=False),
    Column("waiting_for", Text, nullable=False),
    Column("run", Integer, nullable=False, server_default="1"),
)

# The parts of an auction that settle on their own: most have one. `periods.PeriodState` says what they hold.
periods = Table(
    "settlement_periods",
    metadata,
    Column("auction", Key, primary_key=True),
    Column("number", Integer, primary_key=True),
    Column("start", Moment, nullable=False, index=True),
    Column("end", Moment, nullable=False),
    Column("state", Text, nullable=False, index=True),
    Column("waiting_for", Text, nullable=False),
    Column("meters", Text, nullable=False),
    Column("reassignment", BigInteger, nullable=False),
    Column("inputs_digest", Text),
    Column("amounts", Text),
    Column("directions", Text, nullable=False, server_default="{}"),
    Column("metered", Text, nullable=False, server_default="{}"),
)

# The highest run's `AuctionCleared`, apart from the rows above, which are rewritten often.
plans = Table(
    "settlement_plans",
    metadata,
    Column("auction", Key, primary_key=True),
    Column("event", Text, nullable=False),
)

# Each participant's bids by size, as the power of two that their watts reach. Rows are only added, so
# workers need no lock. The greatest stands in for a capacity that is not registered.
bid_sizes = Table(
    "settlement_bid_sizes",
    metadata,
    Column("participant", Key, primary_key=True),
    Column("log2_w", Integer, primary_key=True),
)

# `body` maps series to their `Realised`, as JSON. Of a series in several rows, the highest sequence counts.
realised = Table(
    "settlement_realised",
    metadata,
    Column("start", Moment, primary_key=True),
    Column("end", Moment, primary_key=True),
    Column("digest", Key, primary_key=True),
    Column("body", Text, nullable=False),
)

# `event` is the `AuctionSettled`.
versions = Table(
    "settlement_versions",
    metadata,
    Column("auction", Key, primary_key=True),
    Column("version", Integer, primary_key=True),
    Column("settled_at", Moment, nullable=False),
    Column("event", Text, nullable=False),
)

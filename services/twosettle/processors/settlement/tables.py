from sqlalchemy import BigInteger, Column, Integer, Table, Text

from twosettle.runtime.columns import Key, Moment, metadata

# `state` is waiting, provisional or settled. `meters` pins whose meters count, once they have been used.
auctions = Table(
    "settlement_auctions",
    metadata,
    Column("auction", Key, primary_key=True),
    Column("start", Moment, nullable=False, index=True),
    Column("end", Moment, nullable=False),
    Column("state", Text, nullable=False, index=True),
    Column("version", Integer, nullable=False),
    Column("waiting_for", Text, nullable=False),
    Column("meters", Text, nullable=False),
    Column("inputs_digest", Text),
)

# Apart from the row above, which is rewritten often. `event` is the `AuctionCleared`.
plans = Table(
    "settlement_plans",
    metadata,
    Column("auction", Key, primary_key=True),
    Column("event", Text, nullable=False),
)

realisations = Table(
    "settlement_realisations",
    metadata,
    Column("start", Moment, primary_key=True),
    Column("end", Moment, primary_key=True),
    Column("series", Key, primary_key=True),
    Column("sequence", BigInteger, nullable=False),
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

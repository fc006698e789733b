"""Settlement's tables for portfolios. A period's state and versions are kept with those of auctions."""

from sqlalchemy import BigInteger, Boolean, Column, Index, Integer, Table, Text

from twosettle.runtime.columns import Key, Moment, metadata

# The highest `TradeVersion` of each trade.
trades = Table(
    "settlement_trades",
    metadata,
    Column("market", Key, primary_key=True),
    Column("id", Key, primary_key=True),
    Column("version", BigInteger, nullable=False),
    Column("cancelled", Boolean, nullable=False),
    Column("start", Moment, nullable=False),
    Column("end", Moment, nullable=False),
    Column("seller", Key, nullable=False),
    Column("buyer", Key, nullable=False),
    Column("wh", BigInteger, nullable=False),
    Column("price_micros", BigInteger, nullable=False),
    Index(None, "market", "end", "start"),
)

# Each `Setup` once, however many periods share it.
setups = Table(
    "settlement_portfolio_setups",
    metadata,
    Column("digest", Key, primary_key=True),
    Column("body", Text, nullable=False),
)

# What each version of a period was settled on. `stored.StoredInputs` says what the columns hold.
inputs = Table(
    "settlement_portfolio_inputs",
    metadata,
    Column("auction", Key, primary_key=True),
    Column("version", Integer, primary_key=True),
    Column("setup", Key, nullable=False),
    Column("pinned", Key),
    Column("reassignment", BigInteger, nullable=False),
    Column("payments_digest", Text, nullable=False),
    Column("inputs", Text, nullable=False),
)

"""The registry's tables for portfolios."""

from sqlalchemy import BigInteger, Column, Date, Integer, Table, Text

from twosettle.runtime.columns import Key, Moment, metadata

members = Table(
    "registry_members",
    metadata,
    Column("market", Key, primary_key=True),
    Column("participant", Key, primary_key=True, index=True),
    Column("first_day", Date, primary_key=True),
    Column("last_day", Date),
)

# A contract has a row for each span of days in which its `terms` stay the same.
contracts = Table(
    "registry_contracts",
    metadata,
    Column("market", Key, primary_key=True),
    Column("id", Key, primary_key=True),
    Column("first_day", Date, primary_key=True),
    Column("last_day", Date),
    Column("member", Key, nullable=False, index=True),
    Column("terms", Text, nullable=False),
)

# `member_trades.MemberTrade` says what the columns hold.
member_trades = Table(
    "registry_member_trades",
    metadata,
    Column("number", Integer, primary_key=True, autoincrement=False),
    Column("market", Key, nullable=False),
    Column("proposer", Key, nullable=False),
    Column("seller", Key, nullable=False),
    Column("buyer", Key, nullable=False),
    Column("start", Moment, nullable=False),
    Column("end", Moment, nullable=False, index=True),
    Column("wh", BigInteger, nullable=False),
    Column("price_micros", BigInteger, nullable=False),
    Column("state", Text, nullable=False),
    Column("proposed_at", Moment, nullable=False),
    Column("decided_at", Moment),
    Column("seller_worst", BigInteger),
    Column("buyer_worst", BigInteger),
    Column("version_before", Integer, nullable=False),
)

# What the grid operator billed. Both figures are positive for a surplus that it paid for.
grid_bills = Table(
    "registry_grid_bills",
    metadata,
    Column("market", Key, primary_key=True),
    Column("start", Moment, primary_key=True),
    Column("end", Moment, nullable=False),
    Column("wh", BigInteger),
    Column("amount_micros", BigInteger),
)

# The latest forecast of each meter in each period, with what is fed in positive. Forecasts move no money
# and are replaced all day long, so the table has a name that keeps it out of the signed journal.
forecasts = Table(
    "portfolio_forecasts",
    metadata,
    Column("market", Key, primary_key=True),
    Column("start", Moment, primary_key=True),
    Column("meter", Key, primary_key=True),
    Column("wh", BigInteger, nullable=False),
)

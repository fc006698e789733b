from sqlalchemy import BigInteger, Column, Date, Double, Index, Table, Text, text

from twosettle.runtime.columns import Key, Moment, Serial, metadata

participants = Table(
    "registry_participants",
    metadata,
    Column("id", Key, primary_key=True),
    Column("name", Text),
    Column("capacity_mw", Double),
    Column("penalty", Double),
    Column("credit_limit", BigInteger),
)

meters = Table(
    "registry_meters",
    metadata,
    Column("id", Key, primary_key=True),
    Column("participant", Key, nullable=False, index=True),
    Column("market", Key),
    Column("capacity_mw", Double),
    Column("since", Moment),
    Column("until", Moment),
)

markets = Table(
    "registry_markets",
    metadata,
    Column("id", Key, primary_key=True),
    Column("mechanism", Text, nullable=False),
    Column("currency", Text, nullable=False),
    Column("auctioneer", Text),
    Column("terms", Text, nullable=False),
    Column("calendar", Text),
    Column("next_day", Date),
)

# An auction copies its market's rules as it opens, so a later change to the market leaves it alone.
auctions = Table(
    "registry_auctions",
    metadata,
    Column("id", Key, primary_key=True),
    Column("market", Key, nullable=False),
    Column("mechanism", Text, nullable=False),
    Column("currency", Text, nullable=False),
    Column("auctioneer", Text, nullable=False),
    Column("start", Moment, nullable=False),
    Column("end", Moment, nullable=False),
    Column("gate", Moment),
    Column("terms", Text, nullable=False),
    Column("hidden_terms", Text),
    Column("closed_at", Moment),
    Index(None, "market", "start"),
    Index(None, "start", "id"),
    Index(None, "gate", sqlite_where=text("closed_at IS NULL"), postgresql_where=text("closed_at IS NULL")),
)

keys = Table(
    "registry_keys",
    metadata,
    Column("id", Key, primary_key=True),
    Column("holder", Key, nullable=False, index=True),
    Column("role", Text, nullable=False),
    Column("meters", Text, nullable=False),
    Column("markets", Text, nullable=False),
    Column("secret", Text, nullable=False),
    Column("token_digest", Key, nullable=False, unique=True),
    Column("created_at", Moment, nullable=False),
    Column("revoked_at", Moment),
)

cash_orders = Table(
    "registry_cash_orders",
    metadata,
    Column("id", Key, primary_key=True),
    Column("body", Text, nullable=False),
)

actions = Table(
    "registry_actions",
    metadata,
    Column("sequence", Serial, primary_key=True),
    Column("at", Moment, nullable=False),
    Column("actor", Text, nullable=False),
    Column("action", Text, nullable=False),
    Column("detail", Text, nullable=False),
)

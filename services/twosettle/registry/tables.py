"""The registry's tables."""

from sqlalchemy import BigInteger, Boolean, Column, Date, Double, Index, Integer, Table, Text, false, text

from twosettle.runtime.columns import Key, Moment, Serial, metadata

participants = Table(
    "registry_participants",
    metadata,
    Column("id", Key, primary_key=True),
    Column("name", Text),
    Column("capacity_mw", Double),
    Column("penalty", Double),
    Column("credit_limit", BigInteger),
    Column("node", Text),
)

# Kept as spans of time, so that a gate is judged by how things stood at the gate, however late intake is.
suspensions = Table(
    "registry_suspensions",
    metadata,
    Column("sequence", Serial, primary_key=True),
    Column("participant", Key, nullable=False, index=True),
    Column("since", Moment, nullable=False),
    Column("until", Moment),
    Column("reason", Text, nullable=False),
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
    Column("direction", Text),
)

# Operators' corrections of meters and readings. Rows are only added.
reassignments = Table(
    "registry_reassignments",
    metadata,
    Column("number", Serial, primary_key=True),
    Column("meter", Key, nullable=False),
    Column("since", Moment, nullable=False),
    Column("participant", Key, nullable=False),
    Column("registered_to", Key, nullable=False),
    Column("author", Text, nullable=False),
    Column("reason", Text, nullable=False),
)

strikes = Table(
    "registry_strikes",
    metadata,
    Column("reading", Key, primary_key=True),
    Column("series", Key, nullable=False),
    Column("start", Moment, nullable=False),
    Column("author", Text, nullable=False),
    Column("reason", Text, nullable=False),
)

credit_holds = Table(
    "registry_credit_holds",
    metadata,
    Column("reading", Key, primary_key=True),
    Column("participant", Key, nullable=False),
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
    Column("forecaster", Text),
    Column("shared_meters", Boolean, nullable=False, server_default=false()),
    Column("refuse_early_readings", Boolean, nullable=False, server_default=false()),
    Column("state", Text, nullable=False, server_default="active"),
    Column("state_since", Moment),
    Column("fee_per_mwh", Text),
    Column("fee_fixed", Text),
    Column("fee_per_metered_mwh", Text),
    Column("seller_forecasts", Boolean, nullable=False, server_default=false()),
    # The first day after a change of zone starts where the last day of the old zone ended.
    Column("moved_day", Date),
    Column("moved_day_start", Moment),
)

skipped_days = Table(
    "registry_skipped_days",
    metadata,
    Column("market", Key, primary_key=True),
    Column("day", Date, primary_key=True),
    Column("gate", Moment, nullable=False),
    Column("reason", Text, nullable=False),
)

grids = Table(
    "registry_grids",
    metadata,
    Column("digest", Key, primary_key=True),
    Column("name", Text),
    Column("lines", Integer, nullable=False),
    Column("stored_at", Moment, nullable=False),
    Column("network", Text, nullable=False),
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
    Column("amendments", Integer, nullable=False, server_default="0"),
    Column("run", Integer, nullable=False, server_default="1"),
    Column("cancelled", Boolean, nullable=False, server_default=false()),
    Column("fee_per_mwh", Text),
    Column("fee_fixed", Text),
    Column("fee_per_metered_mwh", Text),
    Index(None, "market", "start"),
    Index(None, "start", "id"),
    Index(None, "gate", sqlite_where=text("closed_at IS NULL"), postgresql_where=text("closed_at IS NULL")),
)

# `terms` and `gate` are what was changed.
amendments = Table(
    "registry_amendments",
    metadata,
    Column("auction", Key, primary_key=True),
    Column("number", Integer, primary_key=True),
    Column("at", Moment, nullable=False),
    Column("author", Text, nullable=False),
    Column("reason", Text, nullable=False),
    Column("terms", Text, nullable=False),
    Column("gate", Moment),
)

# From run 2 on. `terms` is all that the run lays over the sealed terms.
runs = Table(
    "registry_runs",
    metadata,
    Column("auction", Key, primary_key=True),
    Column("run", Integer, primary_key=True),
    Column("at", Moment, nullable=False),
    Column("author", Text, nullable=False),
    Column("reason", Text, nullable=False),
    Column("cancelled", Boolean, nullable=False),
    Column("terms", Text, nullable=False),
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
    Column("public_key", Text),
    Column("issued_by", Text),
)

actions = Table(
    "registry_actions",
    metadata,
    Column("sequence", Serial, primary_key=True),
    Column("at", Moment, nullable=False),
    Column("actor", Text, nullable=False),
    Column("action", Text, nullable=False),
    Column("detail", Text, nullable=False),
    Column("outcome", Text),
)

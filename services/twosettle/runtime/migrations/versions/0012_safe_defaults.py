"""Holds on doubtful readings, independent forecasters, changes of zone, and `use_standing`."""

import sqlalchemy as sa
from alembic import op

from twosettle.runtime.columns import Key, Moment

revision = "0012"
down_revision = "0011"


def _flag(name: str) -> sa.Column[bool]:
    return sa.Column(name, sa.Boolean(), nullable=False, server_default=sa.false())


def _let_sellers_go_on_forecasting() -> None:
    op.add_column("registry_markets", _flag("seller_forecasts"))
    op.execute(
        "UPDATE registry_markets SET seller_forecasts = TRUE WHERE forecaster IS NULL AND mechanism NOT IN"
        " ('random-power-exchange', 'contract-vcg', 'contract-penalty', 'bundle-vcg', 'bundle-penalty',"
        " 'transmission-vcg', 'assignment-vcg', 'assignment-ask', 'reserve', 'uniform-price',"
        " 'uniform-price-day')"
    )


def _settle_again_where_a_price_is_missing() -> None:
    """The payments at the other nodes no longer wait for it."""
    period = sa.table("settlement_periods", sa.column("start", Moment), sa.column("waiting_for", sa.Text())).c
    chores = sa.table("runtime_chores", sa.column("processor"), sa.column("kind"), sa.column("subject"))
    bind = op.get_bind()
    waiting = sa.select(period.start).where(period.waiting_for.contains("real-time price")).distinct()
    known = set(bind.scalars(sa.select(chores.c.subject).where(chores.c.kind == "settle")))
    starts = sorted({start.isoformat() for start in bind.scalars(waiting)} - known)
    op.bulk_insert(
        chores, [{"processor": "settlement", "kind": "settle", "subject": each} for each in starts]
    )


def upgrade() -> None:
    op.create_table(
        "registry_credit_holds",
        sa.Column("reading", Key, nullable=False),
        sa.Column("participant", Key, nullable=False),
        sa.PrimaryKeyConstraint("reading", name="pk_registry_credit_holds"),
    )
    op.create_table(
        "settlement_bid_sizes",
        sa.Column("participant", Key, nullable=False),
        sa.Column("log2_w", sa.Integer(), nullable=False),
        sa.PrimaryKeyConstraint("participant", "log2_w", name="pk_settlement_bid_sizes"),
    )
    op.add_column("registry_markets", sa.Column("moved_day", sa.Date()))
    op.add_column("registry_markets", sa.Column("moved_day_start", Moment))
    op.add_column("intake_bids", _flag("by_standing_bid"))
    _let_sellers_go_on_forecasting()
    _settle_again_where_a_price_is_missing()

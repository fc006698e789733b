"""Mandates, and the agent that sent each bid, forecast and standing bid."""

import sqlalchemy as sa
from alembic import op

from twosettle.runtime.columns import Key, Moment

revision = "0017"
down_revision = "0016"


def upgrade() -> None:
    op.create_table(
        "registry_mandates",
        sa.Column("id", Key, nullable=False),
        sa.Column("participant", Key, nullable=False),
        sa.Column("agent", Key, nullable=False),
        sa.Column("since", Moment, nullable=False),
        sa.Column("until", Moment),
        sa.Column("given_by", sa.Text(), nullable=False),
        sa.Column("ended_by", sa.Text()),
        sa.PrimaryKeyConstraint("id", name="pk_registry_mandates"),
    )
    op.create_index("ix_registry_mandates_participant", "registry_mandates", ["participant"])
    op.create_index("ix_registry_mandates_agent", "registry_mandates", ["agent"])
    for table in ("intake_bids", "intake_forecasts", "intake_standing_bids"):
        op.add_column(table, sa.Column("agent", Key))

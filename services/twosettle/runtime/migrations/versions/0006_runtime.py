"""Kafka's offsets, the commits that published events, and the event stream."""

import sqlalchemy as sa
from alembic import op

from twosettle.runtime.columns import Key

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.create_table(
        "runtime_offsets",
        sa.Column("processor", Key, nullable=False),
        sa.Column("topic", Key, nullable=False),
        sa.Column("partition", sa.Integer(), nullable=False),
        sa.Column("topic_id", sa.Text(), nullable=False),
        sa.Column("offset", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("processor", "topic", "partition", name="pk_runtime_offsets"),
    )
    op.create_table(
        "runtime_commits",
        sa.Column("id", Key, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_runtime_commits"),
    )
    op.create_table(
        "runtime_halts",
        sa.Column("reason", Key, nullable=False),
        sa.PrimaryKeyConstraint("reason", name="pk_runtime_halts"),
    )
    op.create_table(
        "runtime_notices",
        sa.Column("position", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("holder", Key, nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("subject", sa.Text(), nullable=False),
        sa.Column("data", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("position", name="pk_runtime_notices"),
    )
    op.create_index("ix_runtime_notices_holder_position", "runtime_notices", ["holder", "position"])

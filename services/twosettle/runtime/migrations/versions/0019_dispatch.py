"""Dispatch's tables: awards, telemetry and live instructions."""

import sqlalchemy as sa
from alembic import op

from twosettle.runtime.columns import Key, Moment

revision = "0019"
down_revision = "0018"


def upgrade() -> None:
    op.create_table(
        "dispatch_awards",
        sa.Column("auction", Key, nullable=False),
        sa.Column("market", sa.Text(), nullable=False),
        sa.Column("mechanism", sa.Text(), nullable=False),
        sa.Column("run", sa.Integer(), nullable=False),
        sa.Column("start", Moment, nullable=False),
        sa.Column("end", Moment, nullable=False),
        sa.Column("awarded_at", Moment, nullable=False),
        sa.Column("metered", sa.Text(), nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("kept_from", Moment, nullable=False),
        sa.Column("plan", sa.Text()),
        sa.PrimaryKeyConstraint("auction", name="pk_dispatch_awards"),
    )
    op.create_table(
        "dispatch_periods",
        sa.Column("auction", Key, nullable=False),
        sa.Column("due_at", Moment),
        sa.Column("lacks_samples", sa.Boolean(), nullable=False),
        sa.Column("sequence", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("state", sa.Text()),
        sa.PrimaryKeyConstraint("auction", name="pk_dispatch_periods"),
    )
    op.create_table(
        "dispatch_samples",
        sa.Column("meter", Key, nullable=False),
        sa.Column("at", Moment, nullable=False),
        sa.Column("watts", sa.BigInteger(), nullable=False),
        sa.Column("is_mean", sa.Boolean(), nullable=False),
        sa.Column("received_at", Moment, nullable=False),
        sa.PrimaryKeyConstraint("meter", "at", name="pk_dispatch_samples"),
    )
    op.create_table(
        "dispatch_instructions",
        sa.Column("auction", Key, nullable=False),
        sa.Column("participant", Key, nullable=False),
        sa.Column("sequence", sa.BigInteger(), nullable=False),
        sa.Column("side", sa.Text(), nullable=False),
        sa.Column("watts", sa.BigInteger(), nullable=False),
        sa.Column("at", Moment, nullable=False),
        sa.Column("stale", sa.Boolean(), nullable=False),
        sa.Column("kept_from", Moment, nullable=False),
        sa.PrimaryKeyConstraint("auction", "participant", "sequence", name="pk_dispatch_instructions"),
    )
    op.create_table(
        "dispatch_receipts",
        sa.Column("sender", Key, nullable=False),
        sa.Column("id", Key, nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("receipt", sa.Text(), nullable=False),
        sa.Column("answered_at", Moment, nullable=False),
        sa.PrimaryKeyConstraint("sender", "id", name="pk_dispatch_receipts"),
    )
    for table, column in (
        ("dispatch_awards", "end"),
        ("dispatch_periods", "due_at"),
        ("dispatch_samples", "received_at"),
        ("dispatch_instructions", "kept_from"),
        ("dispatch_receipts", "answered_at"),
    ):
        op.create_index(f"ix_{table}_{column}", table, [column])

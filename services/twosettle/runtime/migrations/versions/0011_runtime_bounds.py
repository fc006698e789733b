"""Jobs, daily allowances, and what is needed to find a cut log and to prune the runtime's own tables."""

from datetime import UTC, datetime

import sqlalchemy as sa
from alembic import op

from twosettle.runtime.columns import Key, Moment, Serial

revision = "0011"
down_revision = "0010"


def upgrade() -> None:
    op.create_table(
        "runtime_jobs",
        sa.Column("id", Serial, nullable=False),
        sa.Column("processor", Key, nullable=False),
        sa.Column("lane", Key, nullable=False),
        sa.Column("partition", sa.Integer(), nullable=False),
        sa.Column("payload", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_runtime_jobs"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "runtime_allowances",
        sa.Column("subject", Key, nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("used_bytes", sa.BigInteger(), nullable=False),
        sa.Column("denied", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("subject", name="pk_runtime_allowances"),
    )
    op.create_table(
        "runtime_facts",
        sa.Column("name", Key, nullable=False),
        sa.Column("value", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("name", name="pk_runtime_facts"),
    )
    op.add_column("runtime_offsets", sa.Column("last_timestamp_ms", sa.BigInteger()))
    op.add_column(
        "runtime_dead_letters", sa.Column("is_whole", sa.Boolean(), nullable=False, server_default=sa.true())
    )
    op.add_column("runtime_parts", sa.Column("handled_at", Moment()))
    parts = sa.table("runtime_parts", sa.column("text"), sa.column("handled_at", Moment()))
    op.execute(parts.update().where(parts.c.text.is_(None)).values(handled_at=datetime.now(UTC)))

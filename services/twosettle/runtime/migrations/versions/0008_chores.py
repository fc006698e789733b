"""Work that a handler leaves for later, and the postings that intake has yet to add to its balances."""

import sqlalchemy as sa
from alembic import op

from twosettle.runtime.columns import Key, Serial

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    op.create_table(
        "runtime_chores",
        sa.Column("id", Serial, nullable=False),
        sa.Column("processor", Key, nullable=False),
        sa.Column("kind", Key, nullable=False),
        sa.Column("subject", Key, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_runtime_chores"),
        sa.UniqueConstraint("processor", "kind", "subject", name="uq_runtime_chores_processor_kind_subject"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "intake_uncounted",
        sa.Column("source", Key, nullable=False),
        sa.Column("part", Key, nullable=False),
        sa.Column("version", sa.Integer(), nullable=False),
        sa.Column("currency", Key, nullable=False),
        sa.PrimaryKeyConstraint("source", "part", "version", name="pk_intake_uncounted"),
    )

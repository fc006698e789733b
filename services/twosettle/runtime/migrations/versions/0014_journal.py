"""The signed journal of changes to the registry. `migrate` gives it a baseline, once the schema is final."""

import sqlalchemy as sa
from alembic import op

from twosettle.runtime.columns import Key, Moment, Serial
from twosettle.runtime.migrations.guards import make_append_only

revision = "0014"
down_revision = "0013"


def upgrade() -> None:
    op.create_table(
        "runtime_journal",
        sa.Column("sequence", Serial, autoincrement=False, nullable=False),
        sa.Column("id", Key, nullable=False),
        sa.Column("at", Moment, nullable=False),
        sa.Column("is_baseline", sa.Boolean(), nullable=False),
        sa.Column("is_traced", sa.Boolean(), nullable=False),
        sa.Column("changes", sa.Text(), nullable=False),
        sa.Column("signature", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("sequence", name="pk_runtime_journal"),
        sa.UniqueConstraint("id", name="uq_runtime_journal_id"),
    )
    make_append_only("runtime_journal")

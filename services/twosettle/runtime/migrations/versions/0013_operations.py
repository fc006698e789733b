"""What each logged action did, and the answers that are kept for repeated requests."""

import sqlalchemy as sa
from alembic import op

from twosettle.runtime.columns import Key, Moment

revision = "0013"
down_revision = "0012"


def upgrade() -> None:
    op.add_column("registry_actions", sa.Column("outcome", sa.Text()))
    op.create_table(
        "operations_answers",
        sa.Column("request", Key, nullable=False),
        sa.Column("order", sa.Text(), nullable=False),
        sa.Column("at", Moment, nullable=False),
        sa.Column("answer", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("request", name="pk_operations_answers"),
    )
    op.create_index("ix_operations_answers_at", "operations_answers", ["at"])

"""Saved options for reading files."""

import sqlalchemy as sa
from alembic import op

from twosettle.runtime.columns import Key

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.create_table(
        "registry_profiles",
        sa.Column("holder", Key, nullable=False),
        sa.Column("name", Key, nullable=False),
        sa.Column("about", sa.Text, nullable=False),
        sa.Column("options", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("holder", "name", name="pk_registry_profiles"),
    )

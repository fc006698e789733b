"""Meters and readings have a direction. The readings already stored keep the rank by which they settled."""

import sqlalchemy as sa
from alembic import op

from twosettle.runtime.columns import Key

revision = "0009"
down_revision = "0008"

_READINGS_KEY = ["series", "start", "end", "version", "quality", "early", "overrules", "direction"]


def upgrade() -> None:
    op.add_column("registry_meters", sa.Column("direction", sa.Text()))
    op.add_column(
        "settlement_periods", sa.Column("directions", sa.Text(), nullable=False, server_default="{}")
    )
    # SQLite rebuilds the table, and would lose the index's condition.
    op.drop_index("ix_metering_readings_id", "metering_readings")
    with op.batch_alter_table("metering_readings") as table:
        table.add_column(sa.Column("direction", Key, nullable=False, server_default=""))
        table.add_column(
            sa.Column("ranked_by_version", sa.Boolean(), nullable=False, server_default=sa.true())
        )
        table.drop_constraint("pk_metering_readings", type_="primary")
        table.create_primary_key("pk_metering_readings", _READINGS_KEY)
    was_held = sa.text("held_for IS NOT NULL")
    op.create_index(
        "ix_metering_readings_id",
        "metering_readings",
        ["id"],
        sqlite_where=was_held,
        postgresql_where=was_held,
    )

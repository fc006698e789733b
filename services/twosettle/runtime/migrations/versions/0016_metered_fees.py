"""A market can charge a fee on metered energy, and a settled period keeps what that is charged on."""

import sqlalchemy as sa
from alembic import op

revision = "0016"
down_revision = "0015"


def upgrade() -> None:
    for table in ("registry_markets", "registry_auctions"):
        op.add_column(table, sa.Column("fee_per_metered_mwh", sa.Text()))
    op.add_column("settlement_periods", sa.Column("metered", sa.Text(), nullable=False, server_default="{}"))

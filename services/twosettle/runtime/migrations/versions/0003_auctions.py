"""Runs, amendments, standing bids and grids."""

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    pass

"""Offsets, secrets and the event stream."""

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    pass

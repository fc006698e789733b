"""The files of watched folders."""

import sqlalchemy as sa
from alembic import op

from twosettle.runtime.columns import Key, Moment, Serial

revision = "0018"
down_revision = "0017"


def upgrade() -> None:
    op.create_table(
        "inbox_files",
        sa.Column("id", Serial, nullable=False),
        sa.Column("owner", Key, nullable=False),
        sa.Column("inbox", Key, nullable=False),
        sa.Column("name", Key, nullable=False),
        sa.Column("filename", sa.Text(), nullable=False),
        sa.Column("kind", Key),
        sa.Column("market", Key),
        sa.Column("options", sa.Text(), nullable=False),
        sa.Column("digest", Key, nullable=False),
        sa.Column("sender", Key, nullable=False),
        sa.Column("landed_at", Moment, nullable=False),
        sa.Column("state", Key, nullable=False),
        sa.Column("version", sa.BigInteger()),
        sa.Column("result", sa.Text()),
        sa.Column("code", sa.Text()),
        sa.Column("reason", sa.Text()),
        sa.Column("question", sa.Text()),
        sa.Column("messages", sa.Text()),
        sa.Column("content", sa.LargeBinary()),
        sa.PrimaryKeyConstraint("id", name="pk_inbox_files"),
    )
    op.create_index("ix_inbox_files_digest", "inbox_files", ["digest"])
    op.create_index("ix_inbox_files_state", "inbox_files", ["state"])
    op.create_index("ix_inbox_files_owner", "inbox_files", ["owner", "inbox", "name"])

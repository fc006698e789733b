"""Issued statements and their documents."""

import sqlalchemy as sa
from alembic import op

from twosettle.runtime.columns import Key, Moment, Serial
from twosettle.runtime.migrations.guards import make_append_only

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "statements_issued",
        sa.Column("position", Serial, nullable=False),
        sa.Column("id", Key, nullable=False),
        sa.Column("participant", Key, nullable=False),
        sa.Column("currency", Key, nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("start", Moment, nullable=False),
        sa.Column("end", Moment, nullable=False),
        sa.Column("for_all", sa.Boolean(), nullable=False),
        sa.Column("through_sequence", sa.BigInteger(), nullable=False),
        sa.Column("unbilled_from", sa.BigInteger(), nullable=False),
        sa.Column("heading", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("position", name="pk_statements_issued"),
        sa.UniqueConstraint("id", name="uq_statements_issued_id"),
        sa.UniqueConstraint(
            "participant", "currency", "number", name="uq_statements_issued_participant_currency_number"
        ),
    )
    op.create_index("ix_statements_issued_end", "statements_issued", ["end"])
    op.create_table(
        "statements_documents",
        sa.Column("statement", Key, nullable=False),
        sa.Column("format", Key, nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("statement", "format", name="pk_statements_documents"),
    )
    make_append_only("statements_issued")
    make_append_only("statements_documents")

"""Early and overruling readings, corrections of meters and readings, and settlement by period and by run."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

import sqlalchemy as sa
from alembic import op

from twosettle.runtime.columns import Key, Moment, Serial
from twosettle.runtime.migrations.guards import make_append_only

revision = "0004"
down_revision = "0003"

_KEY = ["series", "start", "end", "version", "quality"]
_readings = sa.table(
    "metering_readings",
    *(sa.column(name, Moment) for name in ("start", "end", "received_at")),
    sa.column("series"),
    sa.column("early", sa.Boolean()),
)


def _all_early() -> Iterator[dict[str, Any]]:
    """Stretches in which every reading came early. Flagging any other could change which of two stands."""
    column = _readings.c
    with_early = sa.select(column.series).where(column.received_at < column.end)
    query = sa.select(_readings).where(column.series.in_(with_early)).order_by(column.series, column.start)
    for series, rows in groupby(op.get_bind().execute(query), lambda row: row.series):
        stretches: list[dict[str, Any]] = []
        for row in rows:
            if not stretches or row.start >= stretches[-1]["last"]:
                stretches.append({"name": series, "first": row.start, "last": row.end, "all_early": True})
            stretches[-1]["last"] = max(stretches[-1]["last"], row.end)
            stretches[-1]["all_early"] &= row.received_at < row.end
        yield from (each for each in stretches if each.pop("all_early"))


def _rank_readings() -> None:
    was_held = sa.text("held_for IS NOT NULL")
    op.drop_index("ix_metering_readings_id", "metering_readings")
    with op.batch_alter_table("metering_readings") as table:
        for name in ("early", "overrules"):
            table.add_column(sa.Column(name, sa.Boolean(), nullable=False, server_default=sa.false()))
        table.drop_constraint("pk_metering_readings", type_="primary")
        table.create_primary_key("pk_metering_readings", [*_KEY, "early", "overrules"])
    op.create_index(
        "ix_metering_readings_id",
        "metering_readings",
        ["id"],
        sqlite_where=was_held,
        postgresql_where=was_held,
    )
    if stretches := list(_all_early()):
        column = _readings.c
        inside = (column.start >= sa.bindparam("first"), column.start < sa.bindparam("last"))
        flag = sa.update(_readings).where(column.series == sa.bindparam("name"), *inside).values(early=True)
        op.get_bind().execute(flag, stretches)


def _keep_repairs() -> None:
    op.create_table(
        "registry_reassignments",
        sa.Column("number", Serial, nullable=False),
        sa.Column("meter", Key, nullable=False),
        sa.Column("since", Moment, nullable=False),
        sa.Column("participant", Key, nullable=False),
        sa.Column("registered_to", Key, nullable=False),
        sa.Column("author", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("number", name="pk_registry_reassignments"),
    )
    op.create_table(
        "registry_strikes",
        sa.Column("reading", Key, nullable=False),
        sa.Column("series", Key, nullable=False),
        sa.Column("start", Moment, nullable=False),
        sa.Column("author", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("reading", name="pk_registry_strikes"),
    )
    make_append_only("registry_reassignments")
    make_append_only("registry_strikes")


def _settle_by_period() -> None:
    op.create_table(
        "settlement_periods",
        sa.Column("auction", Key, nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("start", Moment, nullable=False),
        sa.Column("end", Moment, nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("waiting_for", sa.Text(), nullable=False),
        sa.Column("meters", sa.Text(), nullable=False),
        sa.Column("reassignment", sa.BigInteger(), nullable=False),
        sa.Column("inputs_digest", sa.Text()),
        sa.Column("amounts", sa.Text()),
        sa.PrimaryKeyConstraint("auction", "number", name="pk_settlement_periods"),
    )
    op.execute(
        'INSERT INTO settlement_periods SELECT auction, 1, start, "end", state, waiting_for, meters, 0,'
        " inputs_digest, NULL FROM settlement_auctions"
    )
    for name in ("start", "state"):
        op.create_index(f"ix_settlement_periods_{name}", "settlement_periods", [name])
    with op.batch_alter_table("settlement_auctions") as table:
        table.drop_column("meters")
        table.drop_column("inputs_digest")
        table.add_column(sa.Column("run", sa.Integer(), nullable=False, server_default="1"))


def upgrade() -> None:
    _rank_readings()
    _keep_repairs()
    _settle_by_period()

"""Consecutive readings share a row, and so do the realisations of a series' day, and those of a period."""

import json
import struct
from collections.abc import Iterable, Iterator
from datetime import timedelta
from itertools import groupby, islice
from operator import attrgetter
from typing import Any

import sqlalchemy as sa
from alembic import op

from twosettle.runtime.columns import Key, Moment

revision = "0020"
down_revision = "0019"

Row = dict[str, Any]
_SECOND = timedelta(seconds=1)
_READINGS_IN_ROW = 100
_SHARED = {
    "series": Key,
    "version": sa.BigInteger(),
    "quality": Key,
    "overrules": sa.Boolean(),
    "direction": Key,
    "early": sa.Boolean(),
    "sender": sa.Text(),
    "received_at": Moment(),
    "state": sa.Text(),
    "held_for": sa.Text(),
    "ranked_by_version": sa.Boolean(),
}
_REALISED: Row = {
    "sequence": 0,
    "value": None,
    "readings": [],
    "unreviewed_peak_w": 0,
    "direction": None,
    "quality": "actual",
    "early": False,
    "partly_replaced": False,
    "problem": None,
    "withdrawn": False,
    "called_mwh": None,
}


def _old_rows(table: str, order: str, **types: Any) -> Iterator[Any]:
    """Reads a table in the order of its key, without holding it in memory."""
    columns = (sa.column(name, kind) for name, kind in ({"start": Moment, "end": Moment} | types).items())
    old = sa.table(table, *columns)
    query = sa.select(old).order_by(*(old.c[name] for name in order.split()))
    with op.get_bind().execute(query.execution_options(yield_per=5_000)) as rows:
        yield from rows


def _fill(table: sa.Table, rows: Iterator[Row]) -> None:
    while some := list(islice(rows, 500)):
        op.get_bind().execute(sa.insert(table), some)


def _chains(readings: Iterable[Any]) -> Iterator[list[Any]]:
    """Groups readings that follow each other and are alike. A held or struck one stands alone."""
    growing: dict[tuple[Any, ...], list[Any]] = {}
    for number, each in enumerate(readings, start=1):
        is_alone = each.state != "accepted" or each.held_for is not None
        chain = growing.setdefault(key := (each.end - each.start, *each[2 : 2 + len(_SHARED)]), [])
        if chain and (is_alone or chain[-1].end != each.start or len(chain) == _READINGS_IN_ROW):
            yield chain
            chain = growing[key] = []
        chain.append(each)
        if number % 100_000 == 0:
            yield from growing.values()
            growing = {}
    yield from growing.values()


def _strips() -> Iterator[Row]:
    readings = _old_rows("metering_readings", "series start end", **_SHARED, value=sa.BigInteger, id=Key)
    for chain in _chains(readings):
        first = chain[0]
        yield {name: getattr(first, name) for name in _SHARED} | {
            "start": first.start,
            "end": chain[-1].end,
            "seconds": (first.end - first.start) // _SECOND,
            "packed_values": struct.pack(f"<{len(chain)}q", *(each.value for each in chain)),
            "ids": bytes.fromhex("".join(each.id for each in chain)),
        }


def _published() -> Iterator[Row]:
    rows = _old_rows("metering_realisations", "series start end", series=Key, sequence=sa.Integer, digest=Key)
    days = groupby(rows, lambda row: (row.series, row.start.replace(hour=0, minute=0, second=0)))
    for (series, day), periods in days:
        entries = (
            ((start - day) // _SECOND, (end - start) // _SECOND, sequence, bytes.fromhex(digest))
            for start, end, _, sequence, digest in periods
        )
        yield {
            "day": day,
            "series": series,
            "periods": b"".join(struct.pack("<III8s", *each) for each in entries),
        }


def _realised() -> Iterator[Row]:
    rows = _old_rows("settlement_realisations", "start end series", series=Key, body=sa.Text)
    for (start, end), period in groupby(rows, attrgetter("start", "end")):
        bodies = ((row.series, json.loads(row.body)) for row in period)
        body = {series: [each.get(*field) for field in _REALISED.items()] for series, each in bodies}
        yield {"start": start, "end": end, "digest": "", "body": json.dumps(body, separators=(",", ":"))}


def _lengthen_series(strips: sa.Table) -> None:
    """A series' `longest_seconds` was that of its longest reading, and is now that of its longest strip."""
    series = sa.table("metering_series", sa.column("series"), sa.column("longest_seconds"))
    seconds = strips.c.seconds * (sa.func.length(strips.c.packed_values, type_=sa.Integer) // 8)
    longest = sa.select(sa.func.max(seconds)).where(strips.c.series == series.c.series).scalar_subquery()
    op.execute(sa.update(series).values(longest_seconds=sa.func.coalesce(longest, series.c.longest_seconds)))


def _required(**types: Any) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=name == "held_for") for name, kind in types.items()]


def upgrade() -> None:
    key = ("series", "end", "start", "seconds", "version", "quality", "early", "overrules", "direction")
    strips = op.create_table(
        "metering_strips",
        *_required(start=Moment, end=Moment, packed_values=sa.LargeBinary, ids=sa.LargeBinary),
        *_required(seconds=sa.Integer, **_SHARED),
        sa.PrimaryKeyConstraint(*key, name="pk_metering_strips"),
    )
    was_held = sa.text("held_for IS NOT NULL")
    op.create_index(
        "ix_metering_strips_ids", "metering_strips", ["ids"], sqlite_where=was_held, postgresql_where=was_held
    )
    published = op.create_table(
        "metering_published",
        *_required(day=Moment, series=Key, periods=sa.LargeBinary),
        sa.PrimaryKeyConstraint("day", "series", name="pk_metering_published"),
    )
    realised = op.create_table(
        "settlement_realised",
        *_required(start=Moment, end=Moment, digest=Key, body=sa.Text),
        sa.PrimaryKeyConstraint("start", "end", "digest", name="pk_settlement_realised"),
    )
    _fill(strips, _strips())
    _lengthen_series(strips)
    op.drop_table("metering_readings")
    _fill(published, _published())
    op.drop_table("metering_realisations")
    _fill(realised, _realised())
    op.drop_table("settlement_realisations")

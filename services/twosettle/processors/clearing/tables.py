from typing import Any

from sqlalchemy import Column, Integer, Table, Text

from twosettle.runtime.columns import Key, Moment, metadata


def _columns(*, every_run: bool) -> list[Column[Any]]:
    """As `clearing.awards.StoredAward`."""
    return [
        Column("auction", Key, primary_key=True),
        Column("cleared_at", Moment, nullable=False),
        Column("book_digest", Text, nullable=False),
        Column("mechanism_version", Integer, nullable=False),
        Column("void_code", Text),
        Column("void_reason", Text),
        Column("result", Text),
        Column(
            "run", Integer, primary_key=every_run, nullable=False, server_default=None if every_run else "1"
        ),
        Column("set_aside", Text),
    ]


awards = Table("clearing_awards", metadata, *_columns(every_run=False))
# Those that a later run has replaced.
earlier_awards = Table("clearing_earlier_awards", metadata, *_columns(every_run=True))

from sqlalchemy import Column, Integer, Table, Text

from twosettle.runtime.columns import Key, Moment, metadata

# `result` is a `clearing.result.Result` as JSON. A void auction has a code and a reason instead.
awards = Table(
    "clearing_awards",
    metadata,
    Column("auction", Key, primary_key=True),
    Column("cleared_at", Moment, nullable=False),
    Column("book_digest", Text, nullable=False),
    Column("mechanism_version", Integer, nullable=False),
    Column("void_code", Text),
    Column("void_reason", Text),
    Column("result", Text),
)

"""What operators have corrected: whose a meter is, and which readings are struck. Rows are only added."""

from collections import defaultdict
from datetime import datetime
from typing import NamedTuple

from sqlalchemy import Column, Table, Text, select

from twosettle.events.readings import ReadingStruck
from twosettle.runtime.columns import Key, Moment, Serial, metadata
from twosettle.runtime.transaction import Transaction

reassignments = Table(
    "registry_reassignments",
    metadata,
    Column("number", Serial, primary_key=True),
    Column("meter", Key, nullable=False),
    Column("since", Moment, nullable=False),
    Column("participant", Key, nullable=False),
    Column("registered_to", Key, nullable=False),
    Column("author", Text, nullable=False),
    Column("reason", Text, nullable=False),
)

strikes = Table(
    "registry_strikes",
    metadata,
    Column("reading", Key, primary_key=True),
    Column("series", Key, nullable=False),
    Column("start", Moment, nullable=False),
    Column("author", Text, nullable=False),
    Column("reason", Text, nullable=False),
)


class Reassignment(NamedTuple):
    """An operator's correction of a meter's owner.

    It holds from `since` on, over every lower `number`. Before it was made, the owner was `registered_to`.
    """

    number: int
    meter: str
    since: datetime
    participant: str
    registered_to: str
    author: str
    reason: str


def reassignments_by_meter(tx: Transaction) -> dict[str, list[Reassignment]]:
    found = defaultdict(list)
    for row in tx.rows(select(reassignments).order_by(reassignments.c.number)):
        found[row.meter].append(Reassignment(*row))
    return dict(found)


def record_strike(tx: Transaction, strike: ReadingStruck, author: str, reason: str) -> None:
    row = strike.model_dump(include={"reading", "series", "start"}) | {"author": author, "reason": reason}
    tx.upsert(strikes, [row], keep_first=True)


def list_strikes(tx: Transaction) -> list[ReadingStruck]:
    rows = tx.rows(select(strikes.c.reading, strikes.c.series, strikes.c.start))
    return [ReadingStruck(**row._asdict()) for row in rows]

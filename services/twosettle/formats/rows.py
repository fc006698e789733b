"""A row of history and a bid, as the readers return them. Times are UTC."""

from datetime import datetime
from decimal import Decimal
from typing import Any, NamedTuple


class SeriesRow(NamedTuple):
    start: datetime
    end: datetime
    mwh: tuple[Decimal | None, ...]


class FileBid(NamedTuple):
    participant: str | None
    start: datetime | None
    end: datetime | None
    bid: dict[str, Any]

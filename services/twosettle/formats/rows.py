"""What the readers give back. Every time is in UTC."""

from datetime import datetime
from decimal import Decimal
from typing import Any, Literal, NamedTuple


class FileReading(NamedTuple):
    meter: str
    start: datetime
    end: datetime
    mwh: Decimal
    quality: Literal["actual", "estimated"]


class FilePrice(NamedTuple):
    start: datetime
    end: datetime
    price: Decimal
    node: str | None = None
    quality: Literal["actual", "estimated"] = "actual"


class SeriesRow(NamedTuple):
    start: datetime
    end: datetime
    mwh: tuple[Decimal | None, ...]


class FileBid(NamedTuple):
    participant: str | None
    start: datetime | None
    end: datetime | None
    bid: dict[str, Any]

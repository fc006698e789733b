"""A time as a browser's date box sends it, with no offset. The pages say that these are in UTC."""

import re
from datetime import datetime, timedelta
from typing import Annotated

from pydantic import BeforeValidator

from twosettle.events.fields import Instant
from twosettle.registry.markets import Market
from twosettle.reports.days import zone_of

_NO_OFFSET = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)?")


def in_utc(text: object) -> object:
    return f"{text}Z" if isinstance(text, str) and _NO_OFFSET.fullmatch(text) else text


TypedInstant = Annotated[Instant, BeforeValidator(in_utc)]


def month_span(month: str, market: Market) -> tuple[datetime, datetime]:
    """A month such as 2026-01, in the market's own time."""
    start = datetime.fromisoformat(f"{month}-01").replace(tzinfo=zone_of(market))
    return start, (start + timedelta(days=31)).replace(day=1)

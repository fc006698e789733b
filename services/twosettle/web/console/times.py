"""Converts between instants and the times in a browser's boxes, which have no offset."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Annotated, Any

from pydantic import BeforeValidator

from twosettle.core.phrases import moment
from twosettle.events.fields import Instant, instant_text
from twosettle.registry.markets import Market
from twosettle.views.days import zone_of

_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)?(?P<offset>Z|[-+]\d\d:\d\d)?")


def _has_one_meaning(local: datetime) -> bool:
    return local.replace(fold=0).utcoffset() == local.replace(fold=1).utcoffset()


def typed_instant(text: object, zone: tzinfo = UTC) -> object:
    """Gives a typed time its offset. One in the hour that a zone repeats or skips is left to be refused.

    >>> from zoneinfo import ZoneInfo
    >>> [typed_instant(f"2026-10-25T{hour}:30", ZoneInfo("Europe/Brussels")) for hour in ("01", "02")]
    ['2026-10-24T23:30:00Z', '2026-10-25T02:30']
    """
    if isinstance(text, str) and (found := _TIME.fullmatch(text)) and not found["offset"]:
        with suppress(ValueError, OverflowError):
            if _has_one_meaning(local := datetime.fromisoformat(text).replace(tzinfo=zone)):
                return instant_text(local)
    return text


def _instant_in(text: object) -> datetime | None:
    if isinstance(text, str) and (found := _TIME.fullmatch(text)) and found["offset"]:
        with suppress(ValueError, OverflowError):
            return datetime.fromisoformat(text).astimezone(UTC)
    return None


def for_time_box(text: str, zone: tzinfo) -> str | None:
    """Writes an instant as local time with no offset, or gives None where that would not tell it."""
    with suppress(OverflowError):
        if (instant := _instant_in(text)) and _has_one_meaning(local := instant.astimezone(zone)):
            return local.replace(tzinfo=None).isoformat()
    return None


def in_local_time(value: Any, zone: tzinfo) -> Any:
    """Rewrites every instant inside a JSON value, for people to read."""
    if isinstance(value, dict):
        return {name: in_local_time(each, zone) for name, each in value.items()}
    if isinstance(value, list):
        return [in_local_time(each, zone) for each in value]
    return moment(instant, zone) if (instant := _instant_in(value)) else value


TypedInstant = Annotated[Instant, BeforeValidator(lambda text: typed_instant(text))]
"""For the filters of a list, which say that they are in UTC."""


def month_span(month: str, market: Market) -> tuple[datetime, datetime]:
    """Gives the bounds of a month such as 2026-01, in the market's own time."""
    start = datetime.fromisoformat(f"{month}-01").replace(tzinfo=zone_of(market))
    return start, (start + timedelta(days=31)).replace(day=1)

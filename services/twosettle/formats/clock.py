"""Local times as instants, on the two days a year when that takes care. An instant is seconds from 1970."""

import re
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo, available_timezones

from twosettle.errors import Refusal
from twosettle.formats.faults import shown
from twosettle.formats.stamps import DAY, Stamp, offset_in

Choices = tuple[int, ...]
"""The instants that a stamp may mean, earliest first: none in the skipped hour, two in the repeated one."""

# A clock with summer time is often named by its two abbreviations.
_PAIRS = {"CET/CEST": "Europe/Brussels", "EET/EEST": "Europe/Athens", "WET/WEST": "Europe/Lisbon"}
ZONE_PAIR = re.compile("|".join(_PAIRS), re.IGNORECASE)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def moment(instant: int) -> datetime:
    return _EPOCH + timedelta(seconds=instant)


def moment_text(instant: int) -> str:
    return f"{moment(instant):%Y-%m-%d %H:%M} UTC"


@lru_cache(maxsize=1)
def _zone_names() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones() - {"localtime"}}


def named_zone(name: str) -> tzinfo:
    name = _PAIRS.get(name.upper(), name)
    if (offset := offset_in(name) if "/" not in name else None) is not None:
        return timezone(timedelta(seconds=offset))
    if known := _zone_names().get(name.strip().lower()):
        return ZoneInfo(known)
    reason = f"{shown(name)} is not a time zone: give --timezone as Europe/Brussels, UTC or +01:00"
    raise Refusal("unknown_timezone", reason)


@lru_cache(maxsize=4096)
def _steady_offset(day: int, zone: tzinfo) -> int | None:
    """The day's one offset from UTC, or None if the clocks change near it."""
    offsets = {wall - local_midnight(wall, zone) for wall in ((day - 1) * DAY, day * DAY, (day + 2) * DAY)}
    return offsets.pop() if len(offsets) == 1 else None


def _on_clock(wall: int, zone: tzinfo) -> Choices:
    if (offset := _steady_offset(wall // DAY, zone)) is not None:
        return (wall - offset,)
    local = moment(wall).replace(tzinfo=zone)
    first, second = int(local.timestamp()), int(local.replace(fold=1).timestamp())
    if first == second:
        return (first,)
    return (first, second) if first < second else ()


def choices(stamp: Stamp, zone: tzinfo | None, is_end: bool = False) -> Choices:
    """An end may also be written on the clock that ran until then: 02:00 for the spring jump to 03:00."""
    if stamp.offset is not None:
        return (stamp.wall - stamp.offset,)
    if "/" in stamp.zone:
        zone, stamp = named_zone(stamp.zone), Stamp(stamp.wall)
    if zone is None:
        raise Refusal("missing_timezone", "it has no UTC offset: give --timezone, as Europe/Brussels or UTC")
    if not is_end and not stamp.zone:
        return _on_clock(stamp.wall, zone)
    # Each instant, with the one whose clock it is written on.
    found = [(instant, instant) for instant in _on_clock(stamp.wall, zone)]
    if is_end:
        found += [(instant + 1, instant) for instant in _on_clock(stamp.wall - 1, zone)]
    if stamp.zone:
        name = stamp.zone.upper()
        found = [pair for pair in found if moment(pair[1]).astimezone(zone).tzname() == name]
        if not found:
            raise Refusal("unknown_timezone", f"{zone} is not on {name} at that time: check --timezone")
    return tuple(sorted({instant for instant, _ in found}))


def local_midnight(wall: int, zone: tzinfo) -> int:
    """When the day begins, even where the clocks change at midnight."""
    return int(moment(wall).replace(tzinfo=zone).timestamp())


def _earliest(rows: Iterable[Choices]) -> list[int] | None:
    path: list[int] = []
    for row in rows:
        later = [each for each in row if not path or each > path[-1] or (each,) == row == (path[-1],)]
        if not later:
            return None
        path.append(min(later))
    return path


def _only_rising(rows: Sequence[Choices]) -> list[list[int]]:
    earliest = _earliest(rows)
    latest = _earliest(tuple(-each for each in row) for row in reversed(rows))
    return [earliest, [-each for each in reversed(latest)]] if earliest and latest else []


def by_row_order(rows: Sequence[Choices]) -> list[int] | None:
    """The one way to put the rows in rising or falling time, or None if there is not exactly one.

    >>> by_row_order([(1,), (2, 3), (2, 3), (4,)]), by_row_order([(1,), (2, 3), (4,)])
    ([1, 2, 3, 4], None)
    """
    paths = _only_rising(rows) + [path[::-1] for path in _only_rising(rows[::-1])]
    return paths[0] if paths and all(path == paths[0] for path in paths) else None

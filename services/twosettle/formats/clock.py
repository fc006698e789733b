"""Turns local times into instants, also on the two days a year when that takes care.

An *instant* is the seconds from 1970 in UTC. A wall time stands for one instant, for two in the hour that
autumn repeats, and for none in the hour that spring skips.
"""

import re
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from itertools import groupby
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from twosettle.errors import Refusal
from twosettle.formats.faults import shown
from twosettle.formats.questions import ask, pick
from twosettle.formats.sheets.cells import Array, grouped
from twosettle.formats.times import DAY, UNSTATED, offset_in, read_stamp

Candidates = tuple[int, ...]
"""The instants that one time may mean, earliest first."""

# A clock with summer time is often named by its two abbreviations.
_PAIRS = {"CET/CEST": "Europe/Brussels", "EET/EEST": "Europe/Athens", "WET/WEST": "Europe/Lisbon"}
ZONE_PAIR = re.compile("|".join(_PAIRS), re.IGNORECASE)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def moment(instant: int) -> datetime:
    return _EPOCH + timedelta(seconds=int(instant))


def moment_text(instant: int) -> str:
    return f"{moment(instant):%Y-%m-%d %H:%M} UTC"


@lru_cache(maxsize=1)
def _zone_names() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones() - {"localtime"}}


def ask_zone(code: str, cause: str, line: int = 0) -> Refusal:
    zones = pick("timezone", ["Europe/Brussels", "UTC", "+01:00"])
    question = "Which zone are the times in? Name it, or give the offset of a clock with no summer time."
    return ask(code, cause, zones, question, line, takes="text")


def named_zone(name: str) -> tzinfo:
    name = _PAIRS.get(name.upper(), name)
    if "/" not in name and (offset := offset_in(name)) is not None:
        return timezone(timedelta(seconds=offset))
    if known := _zone_names().get(name.strip().lower()):
        return ZoneInfo(known)
    raise ask_zone("unknown_timezone", f"{shown(name)} is not a time zone")


def local_midnight(wall: int, zone: tzinfo) -> int:
    """Returns the instant at which a day begins, even where the clocks change at midnight."""
    return int(moment(wall).replace(tzinfo=zone).timestamp())


def candidates(wall: int, zone: tzinfo, is_end: bool = False) -> Candidates:
    """An end may also be written on the clock that ran until then: 02:00 for the spring jump to 03:00."""
    local = moment(wall).replace(tzinfo=zone)
    first, second = int(local.timestamp()), int(local.replace(fold=1).timestamp())
    found = {first, second} if first <= second else set()
    if is_end:
        found |= {instant + 1 for instant in candidates(wall - 1, zone)}
    return tuple(sorted(found))


def earliest_and_latest(walls: Array, zone: tzinfo, is_end: bool) -> Array:
    """Returns two rows: the first and the last candidate of each wall time, or UNSTATED if it has none."""
    days = grouped(walls // DAY)
    midnights = (walls[days.first_rows] // DAY * DAY).tolist()
    offsets = [day - local_midnight(day, zone) for each in midnights for day in (each - DAY, each + 2 * DAY)]
    before, after = np.array(offsets, np.int64).reshape(-1, 2).T
    found = np.tile(walls - before[days.of_row], (2, 1))
    rows = np.flatnonzero((before != after)[days.of_row])
    near = grouped(walls[rows])
    each = (candidates(wall, zone, is_end) or (UNSTATED,) for wall in walls[rows][near.first_rows].tolist())
    found[:, rows] = np.array([(one[0], one[-1]) for one in each], np.int64).reshape(-1, 2)[near.of_row].T
    return found


def read_instant(text: str, zone: str | None, is_end: bool = False, order: str | None = "year-first") -> int:
    """Reads a time that stands alone, and so has no rows around it to settle a repeated hour."""
    wall, offset = read_stamp(text, order)
    if offset is not None:
        return wall - offset
    if zone is None:
        raise ask_zone("missing_timezone", f"{shown(text)} has no UTC offset")
    if len(found := candidates(wall, named_zone(zone), is_end)) != 1:
        reason = f"{shown(text)} is skipped or repeated as the clocks change: write it with its UTC offset"
        raise Refusal("ambiguous_hour", reason)
    return found[0]


def _earliest_path(rows: Iterable[Candidates]) -> list[int] | None:
    path: list[int] = []
    for row in rows:
        later = [each for each in row if not path or each > path[-1] or (each,) == row == (path[-1],)]
        if not later:
            return None
        path.append(min(later))
    return path


def _rising_paths(rows: Sequence[Candidates]) -> list[list[int]]:
    earliest = _earliest_path(rows)
    latest = _earliest_path(tuple(-each for each in row) for row in reversed(rows))
    return [earliest, [-each for each in reversed(latest)]] if earliest and latest else []


def by_row_order(rows: Sequence[Candidates]) -> list[int] | None:
    """Returns the one way to put the rows in rising or falling time, or None if there is not exactly one.

    Rows that were sorted by local time have each repeated time twice running, in the order that they had.

    >>> by_row_order([(1,), (2, 3), (2, 3), (4,)]), by_row_order([(1,), (2, 3), (4,)])
    ([1, 2, 3, 4], None)
    """
    paths = _rising_paths(rows) + [path[::-1] for path in _rising_paths(rows[::-1])]
    if paths and all(path == paths[0] for path in paths):
        return paths[0]
    runs = [(row, len(list(run))) for row, run in groupby(rows)]
    firsts = [row[0] for row, _ in runs]
    comes_twice = len(runs) > 1 and all(len(row) == size for row, size in runs)
    for is_falling in (False, True):
        if comes_twice and firsts == sorted(firsts, reverse=is_falling):
            return [instant for row, _ in runs for instant in sorted(row, reverse=is_falling)]
    return None

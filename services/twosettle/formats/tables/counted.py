"""Rows dated by a day and a number: an hour, a period of the day, or a period of the hour."""

import re
from collections.abc import Sequence
from datetime import tzinfo
from typing import NamedTuple

from twosettle.errors import Refusal
from twosettle.formats.clock import local_midnight, moment
from twosettle.formats.faults import at_line, shown
from twosettle.formats.options import ReadOptions
from twosettle.formats.stamps import DAY, HOUR, Stamp
from twosettle.formats.tables.ends import stated_seconds
from twosettle.formats.tables.table import Column
from twosettle.formats.tables.time_columns import TimeColumns

_USUAL_SECONDS = (300, 600, 900, 1800, HOUR)


class Counted(NamedTuple):
    stamps: list[Stamp]
    side: str | None
    """Whether the stamps are each a `start` or an `end`, if that is known."""
    seconds: int | None


def _count(cell: str) -> int:
    if not (found := re.fullmatch(r"(\d{1,4})(?:[.,]0*)?", cell, re.ASCII)):
        raise Refusal("not_a_time", f"{shown(cell)} is not a whole number")
    return int(found[1])


def _counts(column: Column) -> list[int]:
    return list(map(column.meanings(_count).__getitem__, column.cells))


class _Days(dict[int, tuple[int, int]]):
    """The first instant and the seconds of each local day."""

    def __init__(self, zone: tzinfo) -> None:
        self.zone = zone

    def __missing__(self, wall: int) -> tuple[int, int]:
        start = local_midnight(wall, self.zone)
        self[wall] = start, local_midnight(wall + DAY, self.zone) - start
        return self[wall]

    def end_of(self, wall: int, count: int, seconds: int, line: int) -> Stamp:
        start, length = self[wall]
        if not 0 < count * seconds <= length:
            reason = (
                f"{moment(wall):%Y-%m-%d} has {length // seconds} periods of {seconds / 60:g} minutes in "
                f"{self.zone}, and none is number {count}: check --timezone and --interval-minutes"
            )
            raise at_line(line, "not_a_time", reason)
        return Stamp(start + count * seconds, 0)


def counted_stamps(columns: TimeColumns, dates: Sequence[int], zone: tzinfo, options: ReadOptions) -> Counted:
    given = options.interval_minutes and options.interval_minutes * 60
    if (length := columns.length) and len(length.sample) == 1:
        given = stated_seconds(length.sample[0], length.header)
    if columns.hour is None:
        assert columns.period
        return _periods_of_day(columns.period, dates, _Days(zone), given)
    hours, lines = _counts(columns.hour), columns.hour.lines
    if columns.minute and columns.side is None:
        minutes = _counts(columns.minute)
        for hour, minute, line in zip(hours, minutes, lines, strict=True):
            if minute > 59 or hour * 60 + minute > 1440:
                raise at_line(line, "not_a_time", f"there is no time of day {hour}:{minute:02d}")
        times = zip(dates, hours, minutes, strict=True)
        return Counted([Stamp(date + hour * HOUR + minute * 60) for date, hour, minute in times], None, None)
    days = _Days(zone)
    closes_a_day = any(
        hour * HOUR >= min(days[date][1], DAY) for date, hour in zip(dates, hours, strict=True)
    )
    side = options.stamps or columns.side or _side_of_hours(columns.hour, hours, closes_a_day)
    parts, seconds = _parts_of_hour(columns.period, len(hours), given)
    counted = (
        set(dates) if side == "count" else _counted_days(columns, dates, hours, days) if side == "end" else ()
    )
    stamps = []
    for date, hour, part, line in zip(dates, hours, parts, lines, strict=True):
        begins = hour - (side != "start")
        if date in counted:
            stamps.append(days.end_of(date, begins * (HOUR // seconds) + part, seconds, line))
        elif 0 <= begins < 24:
            stamps.append(Stamp(date + begins * HOUR + (part - (side == "start")) * seconds))
        else:
            reason = (
                f"no hour {'starts' if side == 'start' else 'ends'} at {hour}: check --stamps and --timezone"
            )
            raise at_line(line, "not_a_time", reason)
    return Counted(stamps, "start" if side == "start" else "end", seconds)


def _side_of_hours(column: Column, hours: list[int], closes_a_day: bool) -> str:
    is_clear = max(hours) < 24 if 0 in hours else closes_a_day
    if not is_clear:
        reason = (
            f"hour {hours[0]} in column {shown(column.header)} may start or end at that time: "
            "give --stamps start or --stamps end"
        )
        raise at_line(column.lines[0], "ambiguous_stamps", reason)
    return "start" if 0 in hours else "end"


def _parts_of_hour(column: Column | None, rows: int, given: int | None) -> tuple[list[int], int]:
    if column is None:
        return [1] * rows, HOUR
    parts = _counts(column)
    seconds = given or {4: 900, 12: 300}.get(max(parts))
    if not seconds or HOUR % seconds or min(parts) < 1 or max(parts) * seconds > HOUR:
        reason = f"column {shown(column.header)} does not count the parts of an hour from 1"
        raise Refusal(
            "ambiguous_interval", f"{reason}: give --interval-minutes, or choose with --time-column"
        )
    return parts, seconds


def _counted_days(columns: TimeColumns, dates: Sequence[int], hours: list[int], days: _Days) -> set[int]:
    """The days of a clock change whose hours run 1 to 23 or 25, and do not follow the clock."""
    changes: dict[int, set[int]] = {}
    for date, hour in zip(dates, hours, strict=True):
        if days[date][1] != DAY:
            changes.setdefault(date, set()).add(hour)
    counted = set()
    for date, seen in changes.items():
        if days[date][1] < DAY and 24 not in seen and len(seen) == max(seen):
            counted.add(date)
        elif days[date][1] > DAY and 25 in seen:
            if columns.side:
                reason = (
                    "hour ending 25 may be the day's last hour or the repeated one: "
                    "give --stamps count if it is the last, or else write it as the hour that it repeats"
                )
                raise at_line(columns.stamp.lines[hours.index(25)], "ambiguous_hour", reason)
            counted.add(date)
    return counted


def _periods_of_day(column: Column, dates: Sequence[int], days: _Days, given: int | None) -> Counted:
    periods = _counts(column)
    last: dict[int, int] = {}
    for date, period in zip(dates, periods, strict=True):
        last[date] = max(last.get(date, 1), period)
    whole = {days[date][1] / count for date, count in last.items()}.intersection(_USUAL_SECONDS)
    if not given and len(whole) != 1:
        reason = f"periods numbered up to {max(periods)} do not show their length: give --interval-minutes"
        raise at_line(column.lines[periods.index(max(periods))], "ambiguous_interval", reason)
    seconds = given or int(whole.pop())
    rows = zip(dates, periods, column.lines, strict=True)
    return Counted([days.end_of(date, period, seconds, line) for date, period, line in rows], "end", seconds)

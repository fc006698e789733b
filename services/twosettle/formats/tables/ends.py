"""The end of a row that states its end or its length."""

import re
from datetime import tzinfo

from twosettle.errors import Refusal
from twosettle.formats.clock import Choices, choices
from twosettle.formats.faults import shown
from twosettle.formats.stamps import DAY, HOUR, Stamp, read_duration

# An end written as the interval's last second or minute, as 00:59, by how much it falls short.
_SHORT = {minutes * 60 - short: short for minutes in (5, 10, 15, 30, 60, 1440) for short in (1, 60)}
# A bare number is in minutes or in seconds, and the usual lengths show which.
USUAL_LENGTHS = {
    **dict.fromkeys(("5", "10", "15", "30", "60"), "min"),
    **dict.fromkeys(("900", "1800", "3600"), "s"),
}


def on_its_day(end: Stamp, start: Stamp, has_own_date: bool, zone: tzinfo | None) -> Stamp:
    """An end that is only a time of day may fall on the day after its row's date."""
    if end.wall > start.wall:
        return end
    next_day = end._replace(wall=end.wall + DAY)
    is_whole_day = end.wall == start.wall and end.wall % DAY == 0
    if not has_own_date and (start.wall - end.wall > HOUR or is_whole_day):
        return next_day
    # SMARD dates the end that the clocks skip a day early.
    is_skipped = zone and end.offset is None and not end.zone and not choices(next_day, zone)
    return next_day if is_skipped else end


def end_after(start: int, possible: Choices, stamp: Stamp, zone: tzinfo | None) -> int:
    end = possible[-1]
    if len(possible) > 1 and start < possible[0]:
        # The old clock's name for the change is taken only from a row within the repeated hour.
        is_old_name = len(choices(stamp, zone)) == 1
        end = end if is_old_name and possible[0] - start > HOUR else possible[0]
    whole = end + _SHORT.get(end - start, 0)
    return whole if whole % 300 == 0 else end


def stated_seconds(cell: str, header: str) -> int:
    text = cell
    if clock := re.fullmatch(r"0?([01]):([0-5][0-9])(:00)?", cell):
        text = f"{int(clock[1]) * 60 + int(clock[2])}min"
    unit = (
        "s"
        if "second" in header.lower()
        else "min"
        if "min" in header.lower()
        else USUAL_LENGTHS.get(cell, "")
    )
    if seconds := read_duration(text) or read_duration(text + unit):
        return seconds
    reason = f"{shown(cell)} is not a length such as PT15M or 15 min: correct it, or give --ignore-column"
    raise Refusal("invalid_interval", reason)

"""Dates and times as they are written, before any zone is applied."""

import re
from collections.abc import Callable, Collection
from datetime import date
from functools import cache
from typing import NamedTuple

from twosettle.errors import Refusal
from twosettle.formats.faults import at_line, shown

HOUR = 3600
DAY = 24 * HOUR

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]{{0,6}}"
_DATE = (
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6},? )?"
    rf"(?P<a>\d{{1,4}}|{_MONTH})(?P<joint>[-/. ]) ?(?P<b>\d{{1,2}}|{_MONTH})"
    r"(?:(?P=joint) ?|, )(?P<c>\d{1,4})"
)
_TIME = (
    r"(?P<hour>\d\d?)"
    r"(?:[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,](?P<fraction>\d{1,9}))?)?|(?= ?[ap]m))"
    r"(?: ?(?P<half>[ap])\.?m\.?| uhr)?"
)
_OFFSET = r"(?:utc|gmt)? ?(?P<sign>[-+])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?"
_ZONE = rf"(?: ?\(?(?:{_OFFSET}|(?P<zone>[a-z][a-z_/]{{0,40}}))\)?)?"
_STAMP = re.compile(rf"{_DATE}(?:(?:t|,? +|_){_TIME})?{_ZONE}", re.IGNORECASE | re.ASCII)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[T _]?(\d\d)(\d\d)?(\d\d)?(?![\d:]))?(.*)", re.ASCII)
_EPOCH = re.compile(r"(1[0-8]\d{8})(?:000|\.0+)?", re.ASCII)
_HALVES = re.compile(r"(\d+[-/.]\d+[-/.]\d+)[ T](\d\d?:\d\d.*)", re.ASCII)
_ORDERS = {"day-first": "cba", "month-first": "cab", "year-first": "abc"}
_EPOCH_DAY = date(1970, 1, 1).toordinal()


class Stamp(NamedTuple):
    wall: int
    """Seconds from 1970 on the writer's clock."""
    offset: int | None = None
    zone: str = ""


def _match(cell: str) -> re.Match[str] | None:
    return _STAMP.fullmatch(cell if cell.isascii() else " ".join(cell.split()))


def is_date(cell: str) -> bool:
    """Whether it is written as a date, with or without a time. A bare run of digits does not count."""
    found = _match(cell)
    if not found:
        return False
    first, last = len(found["a"]) if found["a"].isdigit() else 2, len(found["c"])
    return (first == 4 and last <= 2) or (first <= 2 and last in (2, 4))


def is_digit_date(cell: str) -> bool:
    return bool(_EPOCH.fullmatch(cell) or is_date(_spelt_out(cell)))


def _spelt_out(cell: str) -> str:
    if not (found := _COMPACT.fullmatch(cell)):
        return cell
    year, month, day, hour, minute, second, rest = found.groups()
    time = f" {hour}:{minute or '00'}:{second or '00'}" if hour else ""
    return f"{year}-{month}-{day}{time}{rest}"


def _own_order(found: re.Match[str]) -> str | None:
    if found["a"].isalpha():
        return "month-first"
    if len(found["a"]) == 4:
        return "year-first"
    return "day-first" if found["b"].isalpha() else None


def _date_order(cells: Collection[str], line_of: Callable[[str], int]) -> str:
    dates = {
        (int(found["a"]), int(found["b"]), found["c"], found["joint"]): cell
        for cell in cells
        if not cell[:4].isdigit() and (found := _match(cell)) and not _own_order(found)
    }
    years = {year for _, _, year, _ in dates}
    year_is_last = len(years) < len(dates) or all(len(year) == 4 for year in years)
    day_first, month_first = any(key[0] > 12 for key in dates), any(key[1] > 12 for key in dates)
    if not month_first and all(key[3] == "." for key in dates):
        return "day-first"
    if year_is_last and (day_first or month_first or all(key[0] == key[1] for key in dates)):
        return "day-first" if day_first else "month-first"
    cell = min((cell for key, cell in dates.items() if key[0] != key[1] or not year_is_last), key=line_of)
    reason = (
        f"{shown(cell)} can be read as more than one date, and no other row shows which: "
        f"give --date-order day-first or month-first{'' if year_is_last else ' or year-first'}"
    )
    raise at_line(line_of(cell), "ambiguous_date", reason)


def day_start(year: int, month: int, day: int) -> int:
    if not 1970 <= year < 2200:
        raise ValueError("the year is not from 1970 to 2199")
    return (date(year, month, day).toordinal() - _EPOCH_DAY) * DAY


def _seconds_into_day(found: re.Match[str]) -> int:
    hour, minute, second = int(found["hour"] or 0), int(found["minute"] or 0), int(found["second"] or 0)
    if found["half"]:
        if hour > 12:
            raise ValueError("the hour is past 12")
        hour = hour % 12 + (12 if found["half"] in "pP" else 0)
    seconds = hour * HOUR + minute * 60 + second
    if minute > 59 or second > 59 or seconds > DAY:
        raise ValueError("there is no such time of day")
    # Spreadsheets keep times as floats, and write 00:14:59.999 for a quarter past.
    return seconds + ((found["fraction"] or "0") >= "5")


def _offset(found: re.Match[str]) -> int:
    hours, minutes = int(found["hours"]), int(found["minutes"] or 0)
    if hours > 14 or minutes > 59:
        raise ValueError("there is no such offset")
    return (hours * HOUR + minutes * 60) * (-1 if found["sign"] == "-" else 1)


def offset_in(text: str) -> int | None:
    """The offset that a header or an option states, as `UTC+1`."""
    found = re.search(rf"(?:^|(?=utc|gmt)){_OFFSET}(?!\d)", text, re.IGNORECASE | re.ASCII)
    try:
        return _offset(found) if found else None
    except ValueError as error:
        raise Refusal("unknown_timezone", f"{shown(text)}: {error}") from None


def _stamp(cell: str, order: str = "year-first") -> Stamp:
    if epoch := _EPOCH.fullmatch(cell):
        return Stamp(int(epoch[1]), 0)
    if not (found := _match(_spelt_out(cell))):
        raise ValueError("is not a date and time: write it as 2024-03-01 13:45")
    order = _own_order(found) or order
    try:
        year, month, day = (found[part] for part in _ORDERS[order])
        month_number = int(month) if month.isdigit() else _MONTHS.index(month[:3].lower()) + 1
        midnight = day_start(int(year) + (2000 if len(year) == 2 else 0), month_number, int(day))
        wall, zone = midnight + _seconds_into_day(found), found["zone"] or ""
        if found["sign"] or zone.upper() in ("Z", "UTC", "GMT"):
            return Stamp(wall, _offset(found) if found["sign"] else 0)
        return Stamp(wall, None, zone)
    except ValueError as error:
        raise ValueError(f"is no time when read {order}: {error}") from None


def read_stamp(cell: str, order: str = "year-first") -> Stamp:
    return read_stamps([cell], order, lambda _: 0)[cell]


def read_stamps(cells: Collection[str], order: str | None, line_of: Callable[[str], int]) -> dict[str, Stamp]:
    """Every distinct cell of a column, all in one order of day and month."""
    # A year has few different dates and times of day, so each half is read once.
    halves = {cell: found.groups() if (found := _HALVES.fullmatch(cell)) else (cell, "") for cell in cells}
    first_with_date = {day: cell for cell, (day, _) in reversed(halves.items())}
    order = order or _date_order(first_with_date, lambda day: line_of(first_with_date[day]))
    read = cache(_stamp)
    stamps = {}
    for cell, (day, time) in halves.items():
        try:
            stamp = read(day, order)
            if time:
                wall, offset, zone = read(f"1970-01-01 {time}")
                stamp = Stamp(stamp.wall + wall, offset, zone)
            stamps[cell] = stamp
        except ValueError as error:
            raise at_line(line_of(cell), "not_a_time", f"{shown(cell)} {error}") from None
    return stamps


def read_duration(text: str) -> int | None:
    """The seconds in `PT15M`, `15 min` or `1h`."""
    found = re.fullmatch(r"(?:pt?)?(\d{1,5}) ?(s|sec|m|min|mins|minutes?|h|hours?)", text.lower(), re.ASCII)
    if not found or re.fullmatch(r"p\d+m", text.lower()):
        return None
    return int(found[1]) * {"s": 1, "m": 60, "h": HOUR}[found[2][0]] or None

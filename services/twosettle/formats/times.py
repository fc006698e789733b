"""Reads dates and times as they are written, before any zone is applied.

A *wall* time is the seconds from 1970 on the writer's clock.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from twosettle.errors import Refusal
from twosettle.formats.faults import shown
from twosettle.formats.questions import ask, pick
from twosettle.formats.sheets.cells import Array, Cells

HOUR = 3600
DAY = 24 * HOUR
UNSTATED = -(2**40)
"""Stands for a date or an offset that a cell does not have."""

_MONTH_NAMES = """jan|ene|gen feb|fev mar|mrt|mrz apr|abr|avr may|mai|mei|maj|mag jun|juin|giu jul|juil|lug
    aug|ago sep|set oct|okt|ott|out nov dec|dez|dic|des""".split()  # noqa: SIM905
_MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES, 1) for name in names.split("|")}
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]{{0,7}}"
_DATE = (
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6},? +)?"
    rf"(?P<a>\d{{4}}|\d\d?|{_MONTH})(?:st|nd|rd|th)?(?P<joint>[-/. ]) ?(?P<b>\d\d?|{_MONTH})(?:st|nd|rd|th)?"
    r"(?:(?P=joint) ?|,? )(?P<c>\d{4}|\d\d?)\.?"
)
_CLOCK = (
    r"(?P<hour>\d\d?)(?:[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,](?P<tenths>\d)\d{0,8})?)?)?"
    r"(?: ?(?P<half>[ap])\.?m\.?| uhr| ?h)?"
)
_OFFSET = r"(?:utc|gmt)? ?(?P<sign>[-+])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?"
_ZONE = rf"(?: ?\(?(?:{_OFFSET}|(?P<zone>z|[a-z][a-z_/]{{1,40}}))\)?)?"
_SPELLINGS = [
    re.compile(spelling + _ZONE, re.IGNORECASE | re.ASCII)
    for spelling in (
        rf"{_DATE}(?:(?:t|_|:|,? +(?:kl\.? ?|klo |at |- )?){_CLOCK})?",
        r"(?P<a>(?:19|20|21)\d\d)(?P<b>\d\d)(?P<c>\d\d)"
        r"(?:[t _:]?(?P<hour>\d\d|\d(?=:)):?(?P<minute>\d\d)?:?(?P<second>\d\d)?)?",
        rf"(?:kl\.? ?)?{_CLOCK}",
    )
]
_JOINT = re.compile(r" ?(?:-|/| to | bis ) ?")
_UNIX = re.compile(r"[1-4]\d{9}(?:000){0,3}(?:\.0+)?", re.ASCII)
# Which of a date's three parts are its year, month and day.
_ORDERS = {"day-first": ("c", "b", "a"), "month-first": ("c", "a", "b"), "year-first": ("a", "b", "c")}
_MONTH_STARTS = np.arange("1970-01", "2200-02", dtype="M8[M]").astype("M8[s]").astype(np.int64)


class Stamps(NamedTuple):
    """What a column of times says, row by row."""

    days: Array
    """The wall time of midnight."""
    seconds: Array
    offsets: Array
    zones: list[tuple[str, Array]]
    """Each name of a zone that cells have, with their rows."""

    @property
    def walls(self) -> Array:
        return np.asarray(self.days + self.seconds)


class _Time(defaultdict[str, str]):
    """The parts of one written time by name, with their places in the cell. An absent part is empty."""

    def __init__(self, found: re.Match[str]) -> None:
        super().__init__(str, found.groupdict(""))
        self.span = found.span

    @property
    def minutes(self) -> int:
        hours = int(self["hour"] or 0) % 12 if self["half"] in ("a", "A") else int(self["hour"] or 0)
        return 60 * hours + int(self["minute"] or 0)


def _time(cell: str, start: int = 0, end: int = 100) -> _Time | None:
    found = next(filter(None, (each.fullmatch(cell, start, end) for each in _SPELLINGS)), None)
    time = _Time(found) if found and len(cell) < 100 else None
    # A date needs a year of two digits or four.
    return None if time and len(time["a"]) == len(time["c"]) == 1 else time


@lru_cache(maxsize=4096)
def _halves(cell: str) -> list[_Time]:
    """Returns the start and the end, if the cell can be a range such as `2024-05-14 Kl. 00-01`."""
    for joint in _JOINT.finditer(cell[:100]):
        start, end = _time(cell, 0, joint.start()), _time(cell, joint.end())
        if start and end and (start["a"] if end["a"] else start["hour"]):
            return [start, end]
    return []


def is_range(cell: str) -> bool:
    """A second time of day may also be an offset, as in `2024-05-14 10:00-05:00`. A range is then short."""
    if not (halves := _halves(cell)) or re.search(r"\dT[\d:.]+-[\d:]+$", cell):
        return False
    start, end = halves
    is_plain = end["a"] or " - " in cell or (not start["a"] and ":" in cell)
    return bool(is_plain) or (end.minutes - start.minutes) % 1440 <= 60


@lru_cache(maxsize=4096)
def _times(cell: str) -> list[_Time]:
    return _halves(cell) if is_range(cell) else list(filter(None, [_time(cell)]))


def has_date(cell: str) -> bool:
    """Tells whether a cell starts with a date. A bare run of digits does not count."""
    return not cell.isdigit() and any(time["a"] for time in _times(cell))


def has_digit_date(cell: str) -> bool:
    return bool(_UNIX.fullmatch(cell)) or any(time["a"] for time in _times(cell))


def has_time_of_day(cell: str) -> bool:
    """Midnight does not count, as spreadsheets add it to plain dates."""
    return bool(_UNIX.fullmatch(cell)) or any(time.minutes for time in _times(cell))


def is_clock(cell: str) -> bool:
    """Tells whether a cell is a time of day with no date, or a range of such."""
    times = _times(cell)
    return bool(times and not times[0]["a"] and (":" in cell or times[0]["half"] or times[1:]))


def offset_in(text: str) -> int | None:
    """Returns the offset that a header or an option states, as `UTC+1` does."""
    if not (found := re.search(rf"(?:^|(?=utc|gmt)){_OFFSET}(?!\d)", text, re.IGNORECASE | re.ASCII)):
        return None
    hours, minutes = int(found["hours"]), int(found["minutes"] or 0)
    if hours > 14 or minutes > 59:
        raise Refusal("unknown_timezone", f"{shown(text)}: there is no such offset")
    return (hours * HOUR + minutes * 60) * (-1 if found["sign"] == "-" else 1)


def midnights(years: Array, months: Array, days: Array) -> Array:
    """Returns the wall time at which each date begins, or UNSTATED where there is no such date."""
    index = np.clip((years - 1970) * 12 + months - 1, 0, len(_MONTH_STARTS) - 2)
    walls = _MONTH_STARTS[index] + (days - 1) * DAY
    is_date = (years >= 1970) & (years < 2200) & (months >= 1) & (months <= 12) & (days >= 1)
    return np.where(is_date & (walls < _MONTH_STARTS[index + 1]), walls, UNSTATED)


class _Shape:
    """The rows of a column whose times are spelt alike. Of ranges, it has the starts or the ends."""

    def __init__(self, column: Cells, rows: Array, half: int | None) -> None:
        cell = column.text(rows[0])
        times = list(filter(None, [_time(cell)])) if half is None else _halves(cell)
        if not times:
            fault = "is not a date and time like the others: write it as 2024-03-01 13:45"
            column.take(rows[:1]).refuse(np.ones(1, bool), "not_a_time", fault)
        self.rows, self.time, self._letters = rows, times[half or 0], column.letters[rows]
        # A zone that holds all year is written once, after the end of a range.
        closing = times[-1]["zone"]
        self.zone = self.time["zone"] or (closing if "/" in closing or closing == "UTC" else "")

    def number(self, name: str) -> Array:
        text, numbers = self.time[name].lower(), np.zeros(len(self.rows), np.int64)
        if text.isalpha():
            return numbers + (_MONTHS.get(text[:4]) or _MONTHS[text[:3]])
        for place in range(*self.time.span(name)) if text else ():
            numbers = numbers * 10 + (self._letters[:, place] - ord("0"))
        return numbers

    @property
    def order(self) -> str | None:
        """The order of its date, if the spelling alone shows it."""
        if self.time["a"].isalpha():
            return "month-first"
        if len(self.time["a"]) in (0, 4):
            return "year-first"
        return "day-first" if self.time["b"].isalpha() else None

    def days(self, order: str) -> Array:
        year, month, day = _ORDERS[self.order or order]
        century = 2000 if len(self.time[year]) <= 2 else 0
        return midnights(self.number(year) + century, self.number(month), self.number(day))

    def seconds(self) -> Array:
        hours, minutes, seconds = map(self.number, ("hour", "minute", "second"))
        is_time = (minutes < 60) & (seconds < 60)
        if half := self.time["half"].lower():
            is_time, hours = is_time & (hours <= 12), hours % 12 + (12 if half == "p" else 0)
        total = hours * HOUR + minutes * 60 + seconds
        # Spreadsheets keep times as floats, and write 00:14:59.999 for a quarter past.
        return np.where(is_time & (total <= DAY), total + (self.number("tenths") >= 5), UNSTATED)

    def offsets(self) -> Array | int:
        if not (sign := self.time["sign"]):
            return 0 if self.zone.upper() in ("Z", "UTC", "GMT") else UNSTATED
        return np.asarray((self.number("hours") * HOUR + self.number("minutes") * 60) * int(f"{sign}1"))


def _shapes(column: Cells, half: int) -> list[_Shape]:
    return [_Shape(column, rows, half if column.mostly(is_range) else None) for rows in column.shapes.rows()]


def _is_unix(column: Cells) -> bool:
    """Ten digits may also be a date and an hour, but few of those are whole quarter-hours from 1970."""
    numbers = np.array([int(cell[:10]) for cell in column.sample if _UNIX.fullmatch(cell)], np.int64)
    days = midnights(numbers // 10**6, numbers // 10**4 % 100, numbers // 100 % 100)
    is_off_the_clock = len(numbers) < 2 or (numbers % 900).any()
    are_dates = (days >= 0).all() and (numbers % 100 <= 24).all() and is_off_the_clock
    return column.mostly(_UNIX.fullmatch) and not are_dates


def date_order(columns: Sequence[Cells], usual: str | None = None) -> str:
    """Returns the order of day and month that the dates show. Dates with points have the day first."""
    shapes = [(each, shape) for each in columns for shape in _shapes(each, 0) if not shape.order]
    if not shapes:
        return "year-first"
    first, second, last = (np.concatenate([shape.number(part) for _, shape in shapes]) for part in "abc")
    if all(shape.time["joint"] == "." for _, shape in shapes) and second.max() <= 12:
        return "day-first"
    # Of years with two digits, one that stays while the other parts change is the year.
    dates = np.unique(last * 10_000 + first * 100 + second)
    year_is_last = last.min() > 99 or len(np.unique(last)) < len(dates)
    if year_is_last and (first.max() > 12 or second.max() > 12 or (first == second).all()):
        return "day-first" if first.max() > 12 else "month-first"
    if usual:
        return usual
    column, shape = shapes[0]
    row = shape.rows[(first != second)[: len(shape.rows)].argmax()]
    cause = f"{shown(column.text(row))} can be read as more than one date, and no other row shows which"
    orders = [each for each in _ORDERS if each != "year-first" or not year_is_last]
    raise ask("ambiguous_date", cause, pick("date_order", orders), "What comes first?", column.lines[row])


def read_stamps(column: Cells, order: str, half: int = 0) -> Stamps:
    """Reads a column of times. Of a column of ranges it reads the starts, or with `half` 1 the ends."""
    if _is_unix(column):
        is_time = column.shaped(re.compile(r"\d{10}(\d{3})*(\.\d+)?", re.ASCII).fullmatch)
        column.refuse(~is_time, "not_a_time", "is no Unix time like the others")
        instants = column.cells.astype("S10").astype(np.int64)
        return Stamps(instants // DAY * DAY, instants % DAY, np.zeros_like(instants), [])
    days, seconds, offsets = np.full((3, len(column.cells)), UNSTATED)
    is_wrong, zones = np.zeros(len(days), bool), []
    for shape in _shapes(column, half):
        seconds[shape.rows], offsets[shape.rows] = shape.seconds(), shape.offsets()
        if shape.time["a"]:
            days[shape.rows] = shape.days(order)
            is_wrong[shape.rows] = days[shape.rows] == UNSTATED
        if shape.zone and offsets[shape.rows[0]] == UNSTATED:
            zones.append((shape.zone, shape.rows))
    is_wrong |= (seconds == UNSTATED) | ((offsets != UNSTATED) & (abs(offsets) > 14 * HOUR))
    column.refuse(is_wrong, "not_a_time", f"is no time from 1970 to 2199, when read {order}")
    return Stamps(days, seconds, offsets, zones)


@lru_cache(maxsize=2**16)
def read_stamp(text: str, order: str | None = "year-first") -> tuple[int, int | None]:
    """Reads one date and time, as its wall time and its offset if it has one."""
    # EDIFACT has two such times for each value, and they share few dates.
    if found := re.fullmatch(r"(20\d{6})([01]\d|2[0-3])([0-5]\d)(?:00)?([-+]0\d)?", text, re.ASCII):
        wall = read_stamp(found[1])[0] + int(found[2]) * HOUR + int(found[3]) * 60
        return wall, int(found[4]) * HOUR if found[4] else None
    column = Cells("", np.array([text.encode(errors="replace")]), np.zeros(1, int))
    stamps = read_stamps(column, order or date_order([column]))
    column.refuse((stamps.days < 0) | bool(stamps.zones), "not_a_time", "is not as 2024-03-01T13:45+01:00")
    return int(stamps.walls[0]), None if stamps.offsets[0] == UNSTATED else int(stamps.offsets[0])


def read_duration(text: str) -> int | None:
    """Returns the seconds in `PT15M`, `15 min` or `1h`."""
    found = re.fullmatch(r"(?:pt?)?([0-9]{1,5}) ?(s|sec|m|mins?|minute[ns]?|h|hours?)", text.lower())
    if not found or re.fullmatch(r"p\d+m", text.lower()):
        return None
    return int(found[1]) * {"s": 1, "m": 60, "h": HOUR}[found[2][0]] or None

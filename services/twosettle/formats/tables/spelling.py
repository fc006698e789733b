"""Rewrites a column of times that is spelt as ranges or as day numbers, so that each cell is one time."""

import re
from datetime import date, timedelta
from decimal import Decimal

from twosettle.errors import Refusal
from twosettle.formats.clock import ZONE_PAIR
from twosettle.formats.faults import shown
from twosettle.formats.stamps import is_date
from twosettle.formats.tables.table import Column

CLOCK = re.compile(
    r"\d\d?(:\d\d(:\d\d(\.\d+)?)?( ?[ap]m| uhr)?| ?[ap]m)( ?[a-z]{1,5}| ?[-+]\d\d:\d\d)?", re.I
)
_RANGE = re.compile(r"\s[-–]\s|(?:(?<=^\d\d:\d\d)|(?<=^\d:\d\d))[-–](?=\d\d?:\d\d$)|(?<=[\dZ])/(?=\d{4}-)")
_HOURS = re.compile(r"([0-9]{1,2})\s?[-–]\s?([0-9]{1,2})")
_ZONE = re.compile(rf"(?i:utc|gmt)[-+\d: ]*|{ZONE_PAIR.pattern}")
_DAY_NUMBER = re.compile(r"[3-6]\d{4}([.,]\d+)?", re.ASCII)
_DAY_ZERO = {"1900": date(1899, 12, 30), "1904": date(1904, 1, 1)}


def _halves(cell: str) -> list[str]:
    if (hours := _HOURS.fullmatch(cell)) and (int(hours[2]) - int(hours[1])) % 24 == 1:
        return [f"{int(hour):02d}:00" for hour in hours.groups()]
    halves = _RANGE.split(cell, maxsplit=1)
    # A zone that holds all year is written once, after the end.
    if len(halves) == 2 and (zone := re.search(rf" \((?:UTC|{ZONE_PAIR.pattern})\)$", cell)):
        halves[0] += "" if halves[0].endswith(")") else zone[0]
    return halves


def _is_range(cell: str) -> bool:
    return len(halves := _halves(cell)) == 2 and all(
        is_date(each) or CLOCK.fullmatch(each) for each in halves
    )


def split_range(column: Column) -> list[Column]:
    """`00:00 - 00:15` or `00 - 01` in one cell is a start and an end."""
    if not column.mostly(_is_range):
        return [column]
    halves = {cell: [*_halves(cell), ""] for cell in column.distinct}
    zone = found[0] if (found := _ZONE.search(column.header)) else ""
    return [
        column.rewritten((halves[cell][half] for cell in column.cells), f"{side} {zone}".strip())
        for half, side in enumerate(("start", "end"))
    ]


def has_day_numbers(column: Column) -> bool:
    return column.mostly(_DAY_NUMBER.fullmatch)


def has_day_shares(column: Column) -> bool:
    return column.mostly(lambda cell: re.fullmatch(r"0[.,]\d+", cell))


def from_day_numbers(column: Column, system: str) -> Column:
    """A spreadsheet counts days, and a time of day is a share of one."""
    places = max(len(cell.replace(",", ".").partition(".")[2]) for cell in column.distinct)
    # Four places hold a time to within five seconds. Fewer hold only those that they hit exactly.
    slack = Decimal(1440) / 10**places if places >= 4 else 0

    def read(cell: str) -> str:
        if not re.fullmatch(r"\d{1,5}([.,]\d{1,20})?", cell, re.ASCII):
            raise Refusal("not_a_time", f"{shown(cell)} is not a day number like the others")
        exact = Decimal(cell.replace(",", ".")) * 1440
        days, minutes = divmod(round(exact), 1440)
        if abs(exact - round(exact)) > max(slack, Decimal("0.01")):
            reason = f"the day number {shown(cell)} is no whole minute: format the cells as dates and times"
            raise Refusal("not_a_time", reason)
        clock = f"{minutes // 60:02d}:{minutes % 60:02d}"
        if days < 2:
            return "24:00" if days else clock
        return f"{_DAY_ZERO[system] + timedelta(days)} {clock}"

    return column.rewritten(map(column.meanings(read).__getitem__, column.cells))

"""Turns a table with a column for each interval, or with its date in a title, into a row for each."""

import re
from dataclasses import replace

import numpy as np

from twosettle.formats.tables.table import Column, Table
from twosettle.formats.tables.time_columns import holds_dates
from twosettle.formats.times import has_time_of_day, is_clock
from twosettle.formats.words import means

ACROSS = "the cells"
_NUMBERED = re.compile(r"([A-Z]{0,9})[ _]?(\d{1,3})(?:Q([1-4])|h)?", re.IGNORECASE | re.ASCII)
_HEADERS = {"he": "hour ending", "h": "hour", **dict.fromkeys(("", "hh", "p", "sp"), "period")}
# Each is copied for every interval.
_MOST_OTHER_COLUMNS = 20


def _slots(table: Table) -> tuple[str, dict[Column, str]]:
    """Finds the columns that are intervals. Returns a header for them all, and each as a cell under it."""
    slots = {column: column.header for column in table.columns if is_clock(column.header)}
    if len(slots) > (1 if any(":" in each for each in slots.values()) else 20):
        return "time", slots
    header, counts = "", {}
    for column in table.columns:
        found = _NUMBERED.fullmatch(column.header)
        if found and (found[1].lower() in _HEADERS or means(found[1], "hour", "period")):
            header = "period" if found[3] else _HEADERS.get(found[1].lower(), found[1])
            counts[column] = 4 * int(found[2]) - 4 + int(found[3]) if found[3] else int(found[2])
    numbers, others = sorted(counts.values()), table.without(*counts).columns
    has_times = any(":" in cell and has_time_of_day(cell) for each in others for cell in each.sample)
    if len(numbers) < 23 or has_times or any(each.means("hour", "period") for each in others):
        return "", {}
    if numbers[0] > 1 or set(np.diff(numbers)) != {1}:
        return "", {}
    header = "hour" if header == "period" and not numbers[0] else header
    return header, {column: str(count) for column, count in counts.items()}


def one_row_an_interval(table: Table) -> Table:
    """Any other table comes back as it is."""
    header, slots = _slots(table)
    has_dates = any(holds_dates(each) or each.means("year") for each in table.columns)
    day = None if has_dates else table.titles.date()
    others = [each for each in table.without(*slots).columns if not each.says("total", "summary")]
    cells = np.array([slot.cells for slot in slots]).T
    if slots and day and len(others) == 1 and others[0].groups.size == len(table) <= 200:
        # Each row of the one day becomes a column, under its name.
        places, lines = np.arange(len(slots)), np.full(len(slots), table.lines[0])
        rows = zip(others[0].distinct, cells, table.lines, strict=True)
        columns = [Column(name, own.copy(), np.full(len(slots), line), name) for name, own, line in rows]
        columns.insert(0, Column.of(header, list(slots.values()), places, lines))
        table = replace(table, columns=columns, lines=lines)
    elif slots and len(others) <= _MOST_OTHER_COLUMNS and (cells != b"").any():
        filled, places = np.nonzero(cells != b"")
        table = replace(table, columns=others).take(filled)
        times = replace(Column.of(header, list(slots.values()), places, table.lines), label="headers")
        values = Column(ACROSS, cells[filled, places], table.lines, "")
        table = replace(table, columns=[*table.columns, times, values])
    if day:
        dates = Column.of("date in title", [day], np.zeros(len(table), int), table.lines)
        table = replace(table, columns=[dates, *table.columns])
    return table

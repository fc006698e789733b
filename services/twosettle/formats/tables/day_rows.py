"""Tables with one row a day and one column an interval."""

import re
from dataclasses import replace

from twosettle.formats.tables.headers import COUNTS, bare_key
from twosettle.formats.tables.table import Column, Table

_TIME = re.compile(r"\d\d?:\d\d(:00)?( ?[-–] ?\d\d?:\d\d(:00)?)?")
_NUMBERED = re.compile(r"(he|hour|h|hh|p|sp|period|)[ _]?(\d{1,3})", re.IGNORECASE | re.ASCII)
# Each is copied for every interval.
_MOST_OTHER_COLUMNS = 20
_HEADERS = {"he": "hour ending", "hour": "hour", "h": "hour"}


def one_row_an_interval(table: Table) -> Table:
    """Any other table comes back as it is."""
    slots = {column: column.header for column in table.columns if _TIME.fullmatch(column.header)}
    header = "time"
    if len(slots) < 2:
        numbered = {
            column: found for column in table.columns if (found := _NUMBERED.fullmatch(column.header))
        }
        slots = {column: found[2] for column, found in numbered.items()}
        numbers = sorted(map(int, slots.values()))
        has_times = any(":" in cell for each in table.columns for cell in each.sample if "00:00" not in cell)
        has_times |= any(bare_key(each.header) in COUNTS for each in table.columns)
        if (
            has_times
            or len(numbers) < 23
            or numbers != list(range(numbers[0], numbers[0] + len(numbers)))
            or numbers[0] > 1
        ):
            return table
        header = _HEADERS.get(next(iter(numbered.values()))[1].lower(), "period" if numbers[0] else "hour")
    cells = [(row, slot) for row in range(len(table.lines)) for slot in slots if slot.cells[row]]
    if not cells or len(table.columns) - len(slots) > _MOST_OTHER_COLUMNS:
        return table
    lines = [table.lines[row] for row, _ in cells]
    columns = [
        Column(column.header, [column.cells[row] for row, _ in cells], lines)
        for column in table.columns
        if column not in slots and not column.header.casefold().startswith(("total", "sum"))
    ]
    columns.append(Column(header, [slots[slot] for _, slot in cells], lines))
    columns.append(Column("value", [slot.cells[row] for row, slot in cells], lines))
    return replace(table, columns=columns, lines=lines)

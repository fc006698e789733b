"""Tables with one column an interval, or with their date in a title."""

import re
from dataclasses import replace

from twosettle.formats.account import note
from twosettle.formats.faults import shown
from twosettle.formats.stamps import is_digit_date
from twosettle.formats.tables import titles
from twosettle.formats.tables.headers import CALENDAR, COUNTS, bare_key, is_total
from twosettle.formats.tables.layout import has_date
from twosettle.formats.tables.table import Column, Table

_TIME = re.compile(
    r"\d\d?:\d\d(:00)?( ?[-–] ?\d\d?:\d\d(:00)?)?|\d\d? ?[-–] ?\d\d?|\d\d?(:\d\d)? ?[AaPp][Mm]"
)
_NUMBERED = re.compile(r"([^\W\d]{0,9})[ _]?(\d{1,3})(?:Q([1-4])|h)?", re.IGNORECASE)
# Each is copied for every interval.
_MOST_OTHER_COLUMNS = 20
_HEADERS = {"he": "hour ending", "h": "hour", **dict.fromkeys(("", "hh", "p", "sp", "period"), "period")}


def _slots(table: Table) -> tuple[str, dict[Column, str]]:
    """The columns that are intervals, each as a cell of a column with the header given."""
    slots = {column: column.header for column in table.columns if _TIME.fullmatch(column.header)}
    if len(slots) > (1 if any(":" in each for each in slots.values()) else 20):
        return "time", slots
    numbered = {
        column: found
        for column in table.columns
        if (found := _NUMBERED.fullmatch(column.header))
        and (found[1].lower() in _HEADERS or bare_key(found[1]) in COUNTS)
    }
    counts = {
        column: 4 * int(found[2]) - 4 + int(found[3]) if found[3] else int(found[2])
        for column, found in numbered.items()
    }
    numbers = sorted(counts.values())
    has_times = any(":" in cell for each in table.columns for cell in each.sample if "00:00" not in cell)
    has_times |= any(bare_key(each.header) in COUNTS for each in table.columns)
    if has_times or len(numbers) < 23 or numbers not in ([*range(n, n + len(numbers))] for n in (0, 1)):
        return "", {}
    first = next(iter(numbered.values()))
    header = "period" if first[3] else _HEADERS.get(first[1].lower(), first[1])
    return header if numbers[0] or header != "period" else "hour", {
        each: str(n) for each, n in counts.items()
    }


def _has_dates(table: Table) -> bool:
    return any(
        each.mostly(has_date) or each.mostly(is_digit_date) or bare_key(each.header) in CALENDAR
        for each in table.columns
    )


def _turned(table: Table, header: str, slots: dict[Column, str], label: Column) -> Table:
    """Each row of one day is a series, and its label a header."""
    lines = [table.lines[0]] * len(slots)
    columns = [
        Column(name, [slot.cells[row] for slot in slots], [table.lines[row]] * len(slots))
        for row, name in enumerate(label.cells)
    ]
    return replace(table, columns=[Column(header, list(slots.values()), lines), *columns], lines=lines)


def _melted(table: Table, header: str, slots: dict[Column, str], others: list[Column]) -> Table:
    cells = [(row, slot) for row in range(len(table.lines)) for slot in slots if slot.cells[row]]
    if not cells or len(others) > _MOST_OTHER_COLUMNS:
        return table
    lines = [table.lines[row] for row, _ in cells]
    columns = [
        replace(column, cells=[column.cells[row] for row, _ in cells], lines=lines) for column in others
    ]
    columns.append(Column(header, [slots[slot] for _, slot in cells], lines))
    name = "quantity" if table.matching("value") else "value"
    columns.append(Column(name, [slot.cells[row] for row, slot in cells], lines))
    return replace(table, columns=columns, lines=lines)


def one_row_an_interval(table: Table) -> Table:
    """Any other table comes back as it is."""
    header, slots = _slots(table)
    day = titles.date(table) if table.titles and not _has_dates(table) else None
    others = [
        each
        for each in table.columns
        if each not in slots
        and not (is_total(each.header) or each.header.casefold().startswith(("total", "sum")))
    ]
    if slots and day and len(others) == 1 and len(others[0].distinct) == len(table.lines) <= 200:
        table = _turned(table, header, slots, others[0])
    elif slots:
        table = _melted(table, header, slots, others)
    if day:
        note("date", f"{shown(day)}, from a title")
        table = replace(
            table, columns=[Column("date", [day] * len(table.lines), table.lines), *table.columns]
        )
    return table

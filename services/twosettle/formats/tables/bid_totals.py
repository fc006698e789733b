"""Rows of a table of bids that add up the others. A bidder may also be called Total."""

from decimal import Decimal

from twosettle.formats.account import warn
from twosettle.formats.faults import at_line
from twosettle.formats.numbers import is_number, read_number
from twosettle.formats.options import ReadOptions
from twosettle.formats.tables.headers import bare_key, is_total
from twosettle.formats.tables.table import Column, Table

_NAMES = ("participant", "group", "id", "block", "parent", "node")


def without_totals(table: Table, options: ReadOptions) -> Table:
    labels = {
        row: column
        for column in table.columns
        if (words := set(filter(is_total, column.distinct)))
        for row, cell in enumerate(column.cells)
        if cell in words
    }
    bids = [row for row in range(len(table.lines)) if row not in labels]
    if not bids or not labels:
        return table
    filled = [column for column in table.columns if all(column.cells[row] for row in bids)]
    totals = {
        row
        for row, label in labels.items()
        if bare_key(label.header) not in _NAMES
        or not all(column.cells[row] for column in filled)
        or (row == len(table.lines) - 1 and len(bids) > 1 and _adds_up(table, row, bids, options))
    }
    for row in sorted(totals):
        warn(f"line {table.lines[row]} is a total, and was left out")
    return table.take([row for row in range(len(table.lines)) if row not in totals])


def _adds_up(table: Table, total: int, bids: list[int], options: ReadOptions) -> bool:
    columns = [each for each in table.columns if each.is_numeric and is_number(each.cells[total])]
    mark = table.decimal_mark(columns, options)

    def number(column: Column, row: int) -> Decimal:
        return (is_number(column.cells[row]) and read_number(column.cells[row], mark)) or Decimal(0)

    sums = [
        sum(number(each, row) for row in bids) == number(each, total)
        for each in columns
        if number(each, total)
    ]
    if any(sums) and not all(sums):
        reason = "this row may be a total or a bid: remove it, or move the bid up"
        raise at_line(table.lines[total], "broken_table", reason)
    return any(sums)

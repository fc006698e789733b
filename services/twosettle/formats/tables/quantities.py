"""Turns a column's cells into numbers in our units."""

from collections.abc import Callable, Sequence
from decimal import Decimal
from functools import cache
from itertools import pairwise

from twosettle.errors import Refusal
from twosettle.formats.account import note
from twosettle.formats.faults import at_line, listed, shown
from twosettle.formats.numbers import read_number
from twosettle.formats.options import ReadOptions
from twosettle.formats.series import Series
from twosettle.formats.tables import titles
from twosettle.formats.tables.table import Column, Table
from twosettle.formats.units import Unit, agreed_unit, named_unit, to_mwh

Convert = Callable[[Decimal, str, int], Decimal]
"""From a cell's number, the row's unit if it has one, and the row's seconds."""


def energy(column: Column, table: Table, units: Column | None, options: ReadOptions) -> Convert:
    """Turns the column's numbers into MWh."""
    stated, source = column.unit, "the header"
    if not stated and not units and (title := titles.unit(table)):
        stated, source = named_unit(title), "a title"
    if not stated and not units and not options.unit and column.usual_unit:
        stated, source = named_unit(column.usual_unit), "the profile"

    @cache
    def unit_of(cell: str) -> Unit:
        try:
            own = named_unit(cell) if cell else stated
        except Refusal as refusal:
            raise Refusal(refusal.code, f"{refusal.reason}. --where selects the rows that have one") from None
        if stated and own != stated:
            raise Refusal("conflicting_unit", f"it is in {stated.name}, but its row says {shown(cell)}")
        return agreed_unit(own, options.unit, "the value")

    if units:
        note("unit", f"as column {shown(units.header)} says in each row: {listed(units.sample, 4)}")
    else:
        unit = agreed_unit(stated, options.unit, f"column {shown(column.header)}")
        mean = ", taken as the mean over each interval" if unit.is_power else ""
        note("unit", f"{unit.name}, as {source if stated else '--unit'} says{mean}")
    return lambda number, unit, seconds: to_mwh(number, unit_of(unit), seconds)


class Values(dict[tuple[str, str, int], Decimal | None]):
    """Converts each different cell once."""

    def __init__(self, convert: Convert, mark: str) -> None:
        self.convert, self.mark = convert, mark

    def __missing__(self, key: tuple[str, str, int]) -> Decimal | None:
        number = read_number(key[0], self.mark)
        self[key] = value = None if number is None else self.convert(number, key[1], key[2])
        return value

    def read(
        self, column: Column, rows: Sequence[int], units: list[str], lengths: list[int], lines: Sequence[int]
    ) -> list[Decimal | None]:
        values: list[Decimal | None] = []
        try:
            for key in zip(map(column.cells.__getitem__, rows), units, lengths, strict=True):
                values.append(self[key])
        except Refusal as refusal:
            reason = f"column {shown(column.header)}: {refusal.reason}"
            raise at_line(lines[len(values)], refusal.code, reason) from None
        return values

    def are_powers(self, units: list[str], values: list[Decimal | None]) -> bool:
        unit = next((unit for unit, value in zip(units, values, strict=True) if value is not None), None)
        return unit is not None and self.convert(Decimal(1), unit, 60) != self.convert(Decimal(1), unit, 120)


def check_not_coarser(series: Series) -> None:
    """An hourly column in a quarter-hourly table must not pass for quarter-hours with gaps."""
    rows = [row for row, value in enumerate(series.values) if value is not None]
    if len(rows) < 3 or len(rows) == len(series.values):
        return
    gaps = {later - earlier for earlier, later in pairwise(sorted(series.starts[row] for row in rows))}
    length = series.ends[rows[0]] - series.starts[rows[0]]
    if min(gaps) > length and all(gap % min(gaps) == 0 for gap in gaps) and min(gaps) <= 3600:
        reason = (
            f"column {shown(series.name)} has a value every {min(gaps) / 60:g} minutes in rows of "
            f"{length / 60:g}: read it with --column and --interval-minutes"
        )
        raise at_line(series.lines[rows[1]], "ambiguous_interval", reason)

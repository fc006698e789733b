"""Reads a table's rows by its layout, and checks the result against the file itself."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from twosettle.core.limits import MAX_MWH
from twosettle.formats.faults import shown
from twosettle.formats.numbers import ONE, number_in, read_numbers
from twosettle.formats.questions import ask_whether
from twosettle.formats.series import ACTUAL, ESTIMATED, MISSING, Series
from twosettle.formats.sheets.cells import Array, grouped_by
from twosettle.formats.tables.labels import estimates
from twosettle.formats.tables.spacing import ask_side, check_not_coarser
from twosettle.formats.tables.table import Column, Table
from twosettle.formats.tables.timeline import Timeline
from twosettle.formats.times import HOUR, UNSTATED
from twosettle.formats.units import Unit

UnitOf = Callable[[Column, str], Unit]
"""Gives the unit of a column of values, given a row's own if it has one."""


class Part(NamedTuple):
    """The values of one column, in the rows that agree with `row` in their keys."""

    series: Series
    column: Column
    row: int


class _Values:
    """One column of values, with the unit and the quality of each row."""

    def __init__(self, table: Table, column: Column, mark: str, unit_of: UnitOf) -> None:
        self.column, self.numbers = column, read_numbers(column, mark)
        filled = np.flatnonzero(~column.is_missing)
        self.qualities = np.full(len(table), MISSING, np.int8)
        self.qualities[filled] = np.where(estimates(table, column, filled), ESTIMATED, ACTUAL)
        self.unit_of_row = np.where(column.is_missing, -1, 0)
        if units := table.one("unit"):
            units = units.take(filled)
            self.units = units.read_rows(units.groups.first_rows, lambda cell: unit_of(column, cell))
            self.unit_of_row[filled] = units.groups.of_row
        else:
            self.units = [unit_of(column, "")] if len(filled) else []

    def series(self, rows: Array, starts: Array, ends: Array, written_as: str) -> Series:
        amounts = np.zeros(len(rows), object)
        for number, unit in enumerate(self.units):
            if (is_in := self.unit_of_row[rows] == number).any():
                seconds = (ends - starts)[is_in] if unit.is_power else None
                amounts[is_in] = self.numbers.amounts(rows[is_in], unit.exponent, seconds)
                written_as = "power" if unit.is_power else written_as
        if max(amounts.max(), -amounts.min()) > (most := int(MAX_MWH) * ONE):
            self.column.take(rows).refuse(abs(amounts) > most, "too_large", f"comes to over {MAX_MWH:,.0f}")
        lines, qualities = self.column.lines[rows], self.qualities[rows]
        series = Series(self.column.label, lines, starts, ends, amounts, qualities, ranks=qualities)
        return replace(series, written_as=written_as)


def _check_against_register(table: Table, series: Series, rows: Array, mark: str, is_plain: bool) -> None:
    """A register's total beside the values must rise by them, and may show that the times are ends."""
    order = np.argsort(series.starts)[:500]
    values, doubts = (series.amounts[order] / ONE).astype(float), []
    is_unbroken = (series.starts[order][1:] == series.ends[order][:-1]).all()
    for column in table.of("other")[:20] if is_unbroken and len(order) > 3 and values[1:].sum() > 0 else ():
        totals = [number_in(column.text(row), mark) for row in rows[order]]
        if None in totals or (rises := np.diff(np.array(totals, float))).min() < 0 or not rises.any():
            continue
        scale, slack = values[1:].sum() / rises.sum(), 0.05 * values.mean()
        as_ends, as_starts = (np.mean(abs(rises * scale - own) <= slack) for own in (values[1:], values[:-1]))
        if is_plain and as_ends > 0.9 and as_starts < 0.7:
            cause = f"each value is the rise of column {shown(column.label)} since the row before"
            raise ask_side(cause, table.lines[rows[0]])
        # The register may be in another unit, and may lack the first or the last value.
        exponent = column.unit.exponent if column.unit else 3 * round(math.log10(scale) / 3)
        if abs(rises.sum() * 10.0**exponent - values.sum()) <= 0.05 * values.sum() + values.max():
            return
        if column.says("cumulative", "likely_cumulative"):
            doubts.append(column.label)
    if doubts:
        cause = f"the register {shown(doubts[0])} does not rise by the values, whose unit may be wrong"
        raise ask_whether("conflicting_values", cause, "Does it count something else?", ignore_column=doubts)


def apply_layout(table: Table, unit_of: UnitOf, are_meters: bool = False) -> Iterator[Part]:
    """Yields a series for each column of values in each group of rows, named by the column."""
    options, timeline, mark = table.options, Timeline(table), table.decimal_mark(table.of("value"))
    columns = [_Values(table, column, mark, unit_of) for column in table.of("value")]
    has_value = np.any([each.qualities != MISSING for each in columns], axis=0)
    # A row with no value may stand at a time that the clocks skip.
    is_placed = has_value | (timeline.candidates[0] != UNSTATED)
    groups = grouped_by(table.of("key"), len(table)).rows()
    if not (groups := [rows[is_placed[rows]] for rows in groups if has_value[rows].any()]):
        return
    # A total is of a moment, and a row that reaches to the next gets an hour until the whole series is known.
    is_open = options.until_next and not timeline.states_lengths and not options.is_register
    if options.is_register and table.of("end") and options.stamps != "start":
        spans = [(ends, ends + 1) for _, ends in timeline.spans(groups)]
    elif options.is_register or is_open:
        spans = [(times, times + (HOUR if is_open else 1)) for times in map(timeline.instants, groups)]
    else:
        spans = timeline.spans(groups)
    is_plain = timeline.side is None and not options.is_register
    for rows, (starts, ends) in zip(groups, spans, strict=True):
        for values in columns:
            series = values.series(rows, starts, ends, "totals" if options.is_register else "energy")
            if is_open:
                series = replace(series, open_side=timeline.side or "start")
            elif not options.is_register and not timeline.states_lengths:
                check_not_coarser(series)
            if are_meters and len(columns) == 1 and rows is groups[0] and not options.is_register:
                _check_against_register(table, series, rows, mark, is_plain)
            yield Part(series, values.column, rows[0])
    if is_plain:
        starts, ends = spans[0]
        length = np.ptp(np.sort(starts)[:2]) if is_open else ends[0] - starts[0]
        timeline.check_are_starts(has_value, length, is_ordinary=len(columns) == 1 or not are_meters)

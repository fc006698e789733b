"""A table whose rows have times, split into the series that its rows belong to."""

import re
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from functools import cache, cached_property
from itertools import pairwise
from operator import or_
from typing import NamedTuple

from twosettle.errors import Refusal
from twosettle.formats.clock import named_zone
from twosettle.formats.faults import at_line, listed, shown
from twosettle.formats.numbers import read_number
from twosettle.formats.options import ReadOptions
from twosettle.formats.series import Series
from twosettle.formats.tables import headers
from twosettle.formats.tables.day_rows import one_row_an_interval
from twosettle.formats.tables.quality import estimates, is_quality, qualities_of
from twosettle.formats.tables.table import Column, Table, grouped
from twosettle.formats.tables.time_columns import find_time_columns, named
from twosettle.formats.tables.timeline import Timeline
from twosettle.formats.units import UNITS, Unit, agreed_unit, named_unit, split_unit, to_mwh

Convert = Callable[[Decimal, str, int], Decimal]
"""From a cell's number, the row's unit if it has one, and the row's seconds."""


_SAYS_ENDS = re.compile(r"\b(interval|hour|period)[ -]ending\b|\bend of (the |each )?interval", re.I)


class Part(NamedTuple):
    """The values of one column, in the rows that share their `key` cells."""

    key: tuple[str, ...]
    column: Column
    series: Series


class DatedTable:
    def __init__(self, table: Table, options: ReadOptions) -> None:
        table = one_row_an_interval(table)
        self.table, self.options = table, _with_titles(table, options)
        self.filters = options.filters()
        # `--where meter=...` also selects among meters that are named by a header or by several columns.
        has_meter = any(headers.key(column.header) == "meter" for column in table.columns)
        self.name_filter = (
            {"meter": self.filters.pop("meter")} if "meter" in self.filters and not has_meter else {}
        )
        self.rows = table.rows_where(self.filters)
        table = table.without([table.column(name) for name in options.ignore_column])
        if (times := find_time_columns(table, options)) is None:
            reason = f"none of the columns {table.headers()} holds dates such as 2024-03-01 13:45"
            advice = "format a spreadsheet's day numbers as dates, or give --time-column"
            raise Refusal("no_time_column", f"{reason}: {advice}")
        if times.side is None and any(_SAYS_ENDS.search(cell) for cells in table.titles for cell in cells):
            times.side = "end"
        self.times = times
        rest = table.without(times.used).columns
        self.meter_columns = [table.column(name) for name in options.meter_column]
        if not self.meter_columns and (meter := named(rest, headers.METER) or _site(rest)):
            self.meter_columns = [meter]
        self.unit_column = named(rest, headers.UNIT) or next(filter(_holds_units, rest), None)
        self.qualities = [each for each in rest if each not in self.meter_columns and is_quality(each)]
        taken = [*self.meter_columns, self.unit_column, *self.qualities]
        self.others = [column for column in rest if column not in taken]

    def key_columns(self, values: Sequence[Column], is_one_series: bool = False) -> list[Column]:
        """The columns that say whose a row is."""
        if self.meter_columns and not is_one_series:
            return self.meter_columns
        columns = [column for column in self.others if column not in values and len(column.distinct) > 1]
        return self.meter_columns + [column for column in columns if self._tells_series_apart(column)]

    def _tells_series_apart(self, column: Column) -> bool:
        if headers.says(column.header, headers.AREA) and not column.is_numeric:
            return True
        if column.is_numeric or "" in column.distinct or headers.says(column.header, headers.NOTE):
            return False
        return len(column.sample) > 1 and (2 * len(column.distinct) <= len(column.cells) or self.times_repeat)

    @cached_property
    def times_repeat(self) -> bool:
        parts = (self.times.stamp, self.times.hour, self.times.minute, self.times.period)
        times = set(zip(*(column.cells for column in parts if column), strict=True))
        return 4 * len(times) <= 3 * len(self.table.lines)

    def only_series(self, values: Sequence[Column]) -> None:
        """Refuse rows of several areas or fleets, which must not be taken for one series."""
        for column in self.key_columns(values, is_one_series=True):
            cells = list(dict.fromkeys(column.cells[row] for row in self.rows))
            if len(cells) > 1 and column.header.casefold() not in self.filters:
                reason = (
                    f"column {shown(column.header)} has {listed(cells)}, which are different series: choose "
                    f"with --where {shown(f'{column.header}={cells[0]}')}, or give --ignore-column"
                )
                raise at_line(column.line_of(cells[1]), "mixed_series", reason)

    def energy(self, column: Column) -> Convert:
        """Turns the column's numbers into MWh."""
        what, stated = f"column {shown(column.header)}", _stated_unit(column)
        if not stated and not self.unit_column and (title := self.table.title(headers.UNIT)):
            stated = named_unit(title)

        @cache
        def unit_of(cell: str) -> Unit:
            own = named_unit(cell) if cell else stated
            if stated and own != stated:
                raise Refusal("conflicting_unit", f"it is in {stated.name}, but its row says {shown(cell)}")
            return agreed_unit(own, self.options.unit, "the value")

        if not self.unit_column:
            agreed_unit(stated, self.options.unit, what)
        return lambda number, unit, seconds: to_mwh(number, unit_of(unit), seconds)

    def series(self, keys: Sequence[Column], values: Sequence[tuple[Column, Convert]]) -> Iterator[Part]:
        """A series for each value column of each group of rows, named by the column."""
        groups = grouped(self.rows, keys)
        timeline = Timeline(self.times, self.options)
        spans = timeline.spans(list(groups.values()))
        columns = [column for column, _ in values]
        mark = self.table.decimal_mark(columns, self.options)
        # Columns in one unit share their conversions, so that a number is converted once for them all.
        by_unit = {_stated_unit(column): _Values(convert, mark) for column, convert in values}
        for (key, rows), (starts, ends) in zip(groups.items(), spans, strict=True):
            self._check_repeats(rows, starts, ends, columns)
            lines = [self.table.lines[row] for row in rows]
            lengths = [end - start for start, end in zip(starts, ends, strict=True)]
            units = [self.unit_column.cells[row] for row in rows] if self.unit_column else [""] * len(rows)
            for column in columns:
                numbers = by_unit[_stated_unit(column)].read(column, rows, units, lengths, lines)
                found = Series(column.header, {}, lines, starts, ends, numbers, [False] * len(rows))
                for quality in qualities_of(column, columns, self.qualities):
                    found.estimated = list(map(or_, found.estimated, estimates(quality, rows, numbers)))
                if not timeline.lengths_are_stated:
                    _check_not_coarser(found)
                yield Part(key, column, found)

    def _check_repeats(
        self, rows: Sequence[int], starts: list[int], ends: list[int], values: list[Column]
    ) -> None:
        """Rows of one interval that differ elsewhere are not one row twice, even if their values agree."""
        if len(set(starts)) == len(starts):
            return
        telling = [
            column
            for column in self.others
            if column not in values and not headers.says(column.header, headers.NOTE | {"row", "index"})
        ]
        firsts: dict[tuple[object, ...], int] = {}
        for row, start, end in zip(rows, starts, ends, strict=True):
            first = firsts.setdefault((start, end, *(each.cells[row] for each in self.qualities)), row)
            if column := next((each for each in telling if each.cells[first] != each.cells[row]), None):
                reason = (
                    f"it has the time of line {self.table.lines[first]}, but {shown(column.cells[row])} "
                    f"in column {shown(column.header)} where that has {shown(column.cells[first])}: "
                    "give --meter-column, --where or --ignore-column"
                )
                raise at_line(self.table.lines[row], "mixed_series", reason)


def _with_titles(table: Table, options: ReadOptions) -> ReadOptions:
    """The options, with the zone from above the header. CET or EST is too often meant loosely to count."""
    zone = table.title(headers.ZONE) or ""
    if not re.fullmatch(r"UTC|[A-Z][a-z]+/[\w/]+", zone):
        return options
    if options.timezone and str(named_zone(options.timezone)) != str(named_zone(zone)):
        reason = f"its title gives the zone {shown(zone)}, but --timezone says {shown(options.timezone)}"
        raise Refusal("conflicting_timezone", reason)
    return options.model_copy(update={"timezone": zone})


def _stated_unit(column: Column) -> Unit | None:
    return split_unit(column.header)[1]


def _holds_units(column: Column) -> bool:
    return column.mostly(lambda cell: len(cell) > 1 and cell.lower() in UNITS)


def _site(columns: Sequence[Column]) -> Column | None:
    """A column `Farm` of numbers holds that farm's output, not names."""
    site = named([each for each in columns if not _stated_unit(each)], headers.SITE)
    is_id = site and headers.key(site.header).endswith("id")
    return site if site and (is_id or not site.is_numeric) else None


class _Values(dict[tuple[str, str, int], Decimal | None]):
    """Converts each different cell once."""

    def __init__(self, convert: Convert, mark: str) -> None:
        self.convert, self.mark = convert, mark

    def __missing__(self, key: tuple[str, str, int]) -> Decimal | None:
        number = read_number(key[0], self.mark)
        self[key] = value = None if number is None else self.convert(number, key[1], key[2])
        return value

    def read(
        self, column: Column, rows: Sequence[int], units: list[str], lengths: list[int], lines: list[int]
    ) -> list[Decimal | None]:
        values: list[Decimal | None] = []
        try:
            for key in zip(map(column.cells.__getitem__, rows), units, lengths, strict=True):
                values.append(self[key])
        except Refusal as refusal:
            reason = f"column {shown(column.header)}: {refusal.reason}"
            raise at_line(lines[len(values)], refusal.code, reason) from None
        return values


def _check_not_coarser(series: Series) -> None:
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

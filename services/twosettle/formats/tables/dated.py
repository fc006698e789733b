"""A table whose rows have times, split into the series that its rows belong to."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from operator import or_
from typing import NamedTuple

from twosettle.errors import Refusal
from twosettle.formats.account import note
from twosettle.formats.faults import at_line, listed, shown
from twosettle.formats.numbers import MISSING
from twosettle.formats.options import ReadOptions
from twosettle.formats.series import Series, row_numbers
from twosettle.formats.tables import headers, quantities, titles
from twosettle.formats.tables.day_rows import one_row_an_interval
from twosettle.formats.tables.quality import estimates, is_quality, qualities_of, says_estimated
from twosettle.formats.tables.quantities import Convert, Values
from twosettle.formats.tables.table import SECTION, Column, Table, grouped
from twosettle.formats.tables.time_columns import find_time_columns, named
from twosettle.formats.tables.timeline import Timeline
from twosettle.formats.units import UNITS


class Part(NamedTuple):
    """The values of one column, in the rows that share their `key` cells."""

    key: tuple[str, ...]
    column: Column
    series: Series


class DatedTable:
    def __init__(self, table: Table, options: ReadOptions) -> None:
        table = one_row_an_interval(replace(table, titles=[], notes=[]) if options.ignore_titles else table)
        self.table, self.options = table, titles.with_zone(table, options)
        self.filters = options.filters()
        # `--where meter=...` also selects among meters that are named by a header or by several columns.
        cells = {
            cell.casefold()
            for each in table.columns
            if headers.key(each.header) == "meter"
            for cell in each.distinct
        }
        by_name = "meter" in self.filters and cells.isdisjoint(self.filters["meter"])
        self.name_filter = {"meter": self.filters.pop("meter")} if by_name else {}
        self.rows = table.rows_where(self.filters)
        self.chosen = table.named(options.column)
        self.meter_columns = table.named(options.meter_column)
        told = table.named(options.quality_column)
        table = table.without([*table.named(options.ignore_column), *table.of_other_twins(self.chosen)])
        if (times := find_time_columns(table.without(self.chosen), options)) is None:
            reason = f"none of the columns {table.headers()} holds dates such as 2024-03-01 13:45"
            raise Refusal("no_time_column", f"{reason}: give --time-column")
        if times.side is None and titles.say_ends(table):
            times.side, times.side_source = "end", "a title"
        self.times = times
        rest = table.without(times.used).columns
        if not self.meter_columns and (meter := named(rest, headers.METER) or _site(rest)):
            self.meter_columns = [meter]
        self.unit_column = named(rest, headers.UNIT) or next(filter(_holds_units, rest), None)
        rest = [each for each in rest if each not in (*self.meter_columns, self.unit_column)]
        self.qualities = [each for each in rest if each in told or is_quality(each)]
        self.others = [column for column in rest if column not in self.qualities]

    def cells(self, column: Column) -> list[str]:
        """The different cells that hold something, in the rows that are read."""
        is_all = len(self.rows) == len(column.cells)
        return list(
            filter(
                None, column.distinct if is_all else dict.fromkeys(map(column.cells.__getitem__, self.rows))
            )
        )

    def is_filtered(self, column: Column) -> bool:
        return any(column in self.table.matching(name) for name in self.filters)

    def key_columns(self, values: Sequence[Column], is_one_series: bool = False) -> list[Column]:
        """The columns that say whose a row is."""
        if self.meter_columns and not is_one_series:
            return self.meter_columns
        columns = [column for column in self.others if column not in values and len(column.distinct) > 1]
        return self.meter_columns + [column for column in columns if self._tells_series_apart(column)]

    def _tells_series_apart(self, column: Column) -> bool:
        if headers.says(column.header, headers.AREA) and not column.is_numeric:
            return True
        if column.header == SECTION:
            return self.times_repeat
        if column.is_numeric:
            return column.is_identifier and 2 * len(column.distinct) <= len(column.cells)
        if "" in column.distinct or headers.says(column.header, headers.NOTE):
            return False
        return len(column.sample) > 1 and (2 * len(column.distinct) <= len(column.cells) or self.times_repeat)

    @cached_property
    def times_repeat(self) -> bool:
        parts = (self.times.stamp, self.times.hour, self.times.minute, self.times.period)
        times = set(zip(*(column.cells for column in parts if column), strict=True))
        return 4 * len(times) <= 3 * len(self.table.lines)

    def only_series(self, values: Sequence[Column], keys: Sequence[Column] = ()) -> None:
        """Refuse rows of several areas or fleets, which must not be taken for one series."""
        for column in self.key_columns(values, is_one_series=True):
            if column in keys or self.is_filtered(column) or self.goes_with(column, keys):
                continue
            cells = list(dict.fromkeys(column.cells[row] for row in self.rows))
            reason = (
                f"column {shown(column.header)} has {listed(cells)}, which are different series: choose "
                f"with --where {shown(f'{column.header}={cells[0]}')}, or give --ignore-column"
            )
            raise at_line(column.line_of(cells[1]), "mixed_series", reason)

    def goes_with(self, column: Column, keys: Sequence[Column]) -> bool:
        """Whether rows that agree in `keys` agree in it too."""
        return len(grouped(self.rows, [*keys, column])) == len(grouped(self.rows, keys))

    def energy(self, column: Column) -> Convert:
        return quantities.energy(column, self.table, self.unit_column, self.options)

    def series(self, keys: Sequence[Column], values: Sequence[tuple[Column, Convert]]) -> Iterator[Part]:
        """A series for each value column of each group of rows, named by the column."""
        columns = [column for column, _ in values]
        timeline = Timeline(self.times, self.options, titles.seconds(self.table))
        empty = {cell for cell in columns[0].distinct if len(cell) < 5 and cell.casefold() in MISSING}
        blank = [row for row in self.rows if columns[0].cells[row] in empty and _is_blank(row, columns)]
        unplaced = set(filter(timeline.cannot_place, blank))
        groups = grouped([row for row in self.rows if row not in unplaced] if unplaced else self.rows, keys)
        if len(unplaced) == len(self.rows):
            return
        spans = timeline.spans(list(groups.values()))
        mark = self.table.decimal_mark(columns, self.options)
        # Columns in one unit share their conversions, so that a number is converted once for them all.
        by_unit = {_unit_of(column): Values(convert, mark) for column, convert in values}
        for (key, rows), (starts, ends) in zip(groups.items(), spans, strict=True):
            self._check_repeats(rows, starts, ends, columns)
            lines = row_numbers(map(self.table.lines.__getitem__, rows))
            lengths = [end - start for start, end in zip(starts, ends, strict=True)]
            units = [self.unit_column.cells[row] for row in rows] if self.unit_column else [""] * len(rows)
            for column in columns:
                numbers = by_unit[_unit_of(column)].read(column, rows, units, lengths, lines)
                found = Series(
                    column.header,
                    {},
                    lines,
                    starts,
                    ends,
                    numbers,
                    [says_estimated(column.header)] * len(rows),
                )
                found.written_as = (
                    "power" if by_unit[_unit_of(column)].are_powers(units, numbers) else "energy"
                )
                found.stamped, found.are_totals = timeline.open_side, bool(self.options.is_register)
                for quality in qualities_of(column, columns, self.qualities, self.table):
                    marks = estimates(quality, rows, numbers, self.options)
                    found.estimated = list(map(or_, found.estimated, marks))
                if not timeline.lengths_are_stated and not self.options.is_register:
                    quantities.check_not_coarser(found)
                yield Part(key, column, found)
        by_header = listed(each.header for each in columns if says_estimated(each.header))
        usual = f"{by_header} holds estimates" if by_header else "all actual, as no column marks estimates"
        marked = f"as {listed(each.header for each in self.qualities)} marks each"
        note("quality", marked if self.qualities else usual)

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


def _unit_of(column: Column) -> object:
    """A price's header may also say that it is in cents."""
    return (
        column.header
        if headers.is_price(column.header)
        else column.unit or column.usual_unit or column.header
    )


def _is_blank(row: int, columns: Sequence[Column]) -> bool:
    return all(column.cells[row].casefold() in MISSING for column in columns)


def _holds_units(column: Column) -> bool:
    return column.mostly(lambda cell: len(cell) > 1 and cell.lower() in UNITS)


def _site(columns: Sequence[Column]) -> Column | None:
    """A column `Farm` of numbers holds that farm's output, not names."""
    site = named([each for each in columns if not each.unit], headers.SITE)
    is_id = site and headers.key(site.header).endswith("id")
    return site if site and (is_id or not site.is_numeric) else None

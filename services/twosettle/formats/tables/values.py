"""Which columns of a dated table are readings, prices or the series asked for."""

import re
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal

from twosettle.errors import Refusal
from twosettle.formats.currencies import check_currency
from twosettle.formats.faults import at_line, listed, shown
from twosettle.formats.options import ReadOptions
from twosettle.formats.series import Series, selected
from twosettle.formats.tables import headers
from twosettle.formats.tables.dated import DatedTable
from twosettle.formats.tables.day_rows import one_row_an_interval
from twosettle.formats.tables.table import Column, Table
from twosettle.formats.text import check_spelling, checked_name
from twosettle.formats.units import price_exponent, split_unit, to_price


def _is_other_measure(header: str) -> bool:
    if headers.is_price(header) or headers.says(header, headers.NOT_MEASURED):
        return True
    other_unit = re.search(r"%|°|m/s|W/m|[(\[](V|kV|A)[)\]]", header)
    return not split_unit(header)[1] and (bool(other_unit) or headers.says(header, headers.NOT_ENERGY))


def _may_hold_numbers(column: Column) -> bool:
    """A column with a few numbers among words counts, so that it is refused and not passed over."""
    return column.is_numeric or bool(split_unit(column.header)[1]) or column.mostly(_has_number)


def _has_number(cell: str) -> bool:
    return bool(re.fullmatch(r"#[A-Z/0]+[!?]|[<>~]? ?-?[\d.,]+ ?([kMG]?Wh?|\*)", cell))


def _reading_columns(dated: DatedTable) -> list[Column]:
    if dated.options.column:
        return list(dict.fromkeys(dated.table.column(name) for name in dated.options.column))
    columns = [
        column
        for column in dated.others
        if (_may_hold_numbers(column) or headers.is_plain_quantity(column.header))
        and not _is_other_measure(column.header)
        and headers.key(column.header) not in headers.ROW_NUMBER
    ]
    running = [column for column in columns if headers.says(column.header, headers.CUMULATIVE)]
    columns = [column for column in columns if column not in running]
    if running and not columns:
        reason = (
            f"column {shown(running[0].header)} looks like a running total, not the energy of each interval"
        )
        raise Refusal("cumulative_values", f"{reason}: send the differences, or insist with --column")
    plain = [column for column in columns if headers.is_plain_quantity(column.header)]
    with_unit = [column for column in columns if split_unit(column.header)[1]]
    if dated.meter_columns or any(column in with_unit for column in plain):
        columns = with_unit or plain or columns
    if not columns:
        reason = f"none of the columns {dated.table.headers()} looks like readings: name one with --column"
        raise Refusal("no_value_column", reason)
    if len(columns) > 1 and all(column in plain for column in columns):
        reason = (
            f"{listed(column.header for column in columns)} could each be the reading: choose with --column"
        )
        raise Refusal("ambiguous_column", reason)
    return columns


def _meter_keys(dated: DatedTable, columns: Sequence[Column]) -> list[Column]:
    keys = dated.key_columns(columns)
    if keys and not dated.meter_columns and not dated.times_repeat:
        if dated.options.meter:
            return []
        reason = (
            f"column {shown(keys[0].header)} has {listed(keys[0].distinct, 4)}, which may be meters: "
            "give --meter-column if they are, or --meter NAME if the rows are of one meter"
        )
        raise at_line(keys[0].line_of(keys[0].distinct[1]), "ambiguous_column", reason)
    return keys


def table_readings(table: Table, options: ReadOptions, file_stem: str) -> list[Series]:
    dated = DatedTable(table, options)
    columns = _reading_columns(dated)
    keys = _meter_keys(dated, columns)
    found = []
    for key, column, series in dated.series(keys, [(column, dated.energy(column)) for column in columns]):
        if all(value is None for value in series.values):
            continue
        parts = [checked_name(cell, "meter", series.lines[0]) for cell in key]
        if len(columns) > 1 or not (keys or headers.is_plain_quantity(column.header)):
            parts.append(split_unit(column.header)[0] or column.header)
        name = "-".join(parts) or options.meter or table.title(headers.METER) or file_stem
        found.append(replace(series, name=checked_name(name, "meter", series.lines[0])))
    check_spelling(series.name for series in found)
    return selected(found, dated.name_filter)


def table_prices(table: Table, options: ReadOptions, currency: str | None) -> list[Series]:
    table = one_row_an_interval(table)
    dated = DatedTable(table.without_currency_signs(), options)
    numeric = [
        each
        for each in dated.others
        if each.is_numeric and headers.key(each.header) not in headers.ROW_NUMBER
    ]
    columns = [dated.table.column(name) for name in options.column]
    columns = columns or [each for each in numeric if headers.is_price(each.header)]
    columns = columns or [each for each in numeric if not split_unit(each.header)[1]]
    if len(columns) != 1:
        names = listed(column.header for column in columns or dated.table.columns)
        raise Refusal("ambiguous_column", f"choose the one column of prices among {names} with --column")
    header, title = columns[0].header, table.title(headers.UNIT) or ""

    def convert(number: Decimal, unit: str, _seconds: int) -> Decimal:
        return to_price(number, price_exponent(f"{header} {unit or title}".strip(), options.unit))

    dated.only_series(columns)
    as_written = table.columns[dated.table.columns.index(columns[0])]
    heeded = table.without([table.column(name) for name in options.ignore_column])
    check_currency(heeded.currency_marks([as_written], dated.rows), currency)
    return [replace(part.series, name="price") for part in dated.series([], [(columns[0], convert)])]


def table_columns(table: Table, options: ReadOptions, names: Sequence[str]) -> list[Series]:
    dated = DatedTable(table, options)
    columns = [dated.table.column(name) for name in names]
    dated.only_series(columns)
    return [part.series for part in dated.series([], [(column, dated.energy(column)) for column in columns])]

"""Which columns of a dated table are readings, or the series asked for."""

import re
from collections.abc import Sequence
from dataclasses import replace

from twosettle.errors import Refusal
from twosettle.formats.account import note, warn
from twosettle.formats.faults import at_line, listed, shown
from twosettle.formats.options import ReadOptions
from twosettle.formats.registers import check_falls
from twosettle.formats.series import Series, selected
from twosettle.formats.tables import headers, titles
from twosettle.formats.tables.dated import DatedTable
from twosettle.formats.tables.headers import is_plain_quantity, says
from twosettle.formats.tables.leftovers import ELECTRICITY, OTHER_GOODS, account_for, check_rows_are_alike
from twosettle.formats.tables.table import Column, Table
from twosettle.formats.text import check_spelling, checked_name
from twosettle.formats.units import split_unit
from twosettle.formats.words import meaning

_LIKELY_TOTAL = meaning("likely_cumulative") | headers.CUMULATIVE
# The OBIS code of a register of active energy, as 1.8.0.
_REGISTER_CODE = re.compile(r"(?<![\d.])[12]\.8\.\d(?!\d)")


def _may_hold_numbers(column: Column) -> bool:
    """A column with a few numbers among words counts, so that it is refused and not passed over."""
    return column.is_numeric or bool(column.unit) or column.mostly(_has_number)


def _has_number(cell: str) -> bool:
    return bool(re.fullmatch(r"#[A-Z/0]+[!?]|[<>~]? ?-?[\d.,]+ ?([kMG]?Wh?|\*)", cell))


def _candidates(dated: DatedTable) -> list[Column]:
    columns = [
        column
        for column in dated.others
        if (_may_hold_numbers(column) or is_plain_quantity(column.header))
        and not headers.is_other_measure(column.header)
        and headers.key(column.header) not in headers.ROW_NUMBER | headers.METER
        and not column.is_identifier
    ]
    # Beside wind and coal, gas is a fuel. Alone, or beside electricity or a household's use, it is a good.
    goods = [
        each for each in columns if says(each.header, OTHER_GOODS) and not (each.unit and each.unit.is_power)
    ]
    others = [each for each in columns if each not in goods]
    if others and all(says(each.header, ELECTRICITY | headers.IMPORTS | headers.EXPORTS) for each in others):
        is_household = any(says(each.header, (ELECTRICITY - {"power"}) | headers.IMPORTS) for each in others)
        columns = others if is_household else columns
    elif (
        len(columns) == 1
        and set(headers.words(split_unit(columns[0].header)[0])) <= OTHER_GOODS | headers.IMPORTS
    ):
        columns = others
    if not dated.options.unit:
        columns = [column for column in columns if column.usual_unit] or columns
    return columns


def _of_the_kind(columns: list[Column], options: ReadOptions) -> list[Column]:
    """Running totals with `--register`, and the others without."""
    running = [each for each in columns if says(each.header, headers.CUMULATIVE)]
    if options.is_register:
        running += [each for each in columns if says(" ".join(each.above), headers.CUMULATIVE)]
        energies = [each for each in columns if each.unit and not each.unit.is_power]
        return list(dict.fromkeys(running)) or energies or [each for each in columns if not each.unit]
    if running and len(running) == len(columns) and options.is_register is None:
        reason = f"column {shown(running[0].header)} looks like a running total, not each interval's energy"
        advice = "give --register to read the differences, or insist with --column"
        raise Refusal("cumulative_values", f"{reason}: {advice}")
    return [column for column in columns if column not in running] or columns


def _reading_columns(dated: DatedTable) -> list[Column]:
    if dated.options.column:
        return dated.chosen
    columns = _of_the_kind(_candidates(dated), dated.options)
    plain = [column for column in columns if is_plain_quantity(column.header)]
    with_unit = [column for column in columns if column.unit]
    if dated.meter_columns or any(column in with_unit for column in plain):
        columns = with_unit or plain or columns
    if not columns:
        reason = f"none of the columns {dated.table.headers()} looks like readings: name one with --column"
        raise Refusal("no_value_column", reason)
    # Numbers of no stated kind are meters in a table of a column a meter, but not beside `Value`.
    unknown = [
        each for each in columns if not (each.unit or each.usual_unit or says(each.header, headers.ENERGY))
    ]
    is_bare = plain and len(unknown) < 3 and not any(says(each.header, headers.FLOWS) for each in plain)
    is_doubtful = len(columns) == len(plain) + (len(unknown) if is_bare else 0)
    if len(columns) > 1 and (is_doubtful or any(each.twin for each in columns)):
        reason = f"{listed(column.label for column in columns)} could each be the reading"
        raise Refusal("ambiguous_column", f"{reason}: choose with --column, as {shown(columns[-1].label)}")
    if unknown and len(columns) > 1:
        names = listed(column.header for column in unknown)
        warn(f"{names} were read as meters, though no header says so: --ignore-column leaves one out")
    return columns


def _meter_keys(dated: DatedTable, columns: Sequence[Column]) -> list[Column]:
    keys = dated.key_columns(columns)
    check_rows_are_alike(dated, columns, keys if dated.times_repeat or dated.meter_columns else [])
    if keys and not dated.meter_columns and not dated.times_repeat:
        if dated.options.meter:
            return []
        reason = (
            f"column {shown(keys[0].header)} has {listed(keys[0].distinct, 4)}, which may be meters: "
            "give --meter-column if they are, or --meter NAME if the rows are of one meter"
        )
        raise at_line(keys[0].line_of(keys[0].distinct[1]), "ambiguous_column", reason)
    return keys


def _check_is_not_called_total(dated: DatedTable, column: Column, series: Series) -> None:
    own = [split_unit(column.header)[0], *column.above]
    kinds = [each.distinct[0] for each in dated.others if len(each.distinct) == 1]
    beside = [*kinds, *(cell for cells in dated.table.titles for cell in cells[-1:])]
    if any(says(text, _LIKELY_TOTAL) or _REGISTER_CODE.search(text) for text in own) or any(
        says(text[:300], headers.CUMULATIVE) or headers.key(text[:300]) in _LIKELY_TOTAL for text in beside
    ):
        check_falls(series)


def table_readings(table: Table, options: ReadOptions, file_stem: str) -> list[Series]:
    dated = DatedTable(table, options)
    columns = _reading_columns(dated)
    keys = _meter_keys(dated, columns)
    how = "as --column says" if options.column else "the numbers that can be energy"
    note("column", f"{listed(column.label for column in columns)}: {how}")
    found = []
    for key, column, series in dated.series(keys, [(column, dated.energy(column)) for column in columns]):
        if all(value is None for value in series.values):
            continue
        if series.written_as == "energy" and options.is_register is None:
            _check_is_not_called_total(dated, column, series)
        parts = [checked_name(cell, "meter", series.lines[0]) for cell in key]
        if len(columns) > 1 or not (keys or is_plain_quantity(column.header)):
            parts.append(
                (split_unit(column.header)[0] or column.header) + column.label.removeprefix(column.header)
            )
        name = "-".join(parts) or options.meter or titles.meter(table) or file_stem
        found.append(replace(series, name=checked_name(name, "meter", series.lines[0])))
    check_spelling(series.name for series in found)
    if keys and not options.meter:
        note("meter", f"named by {listed(column.header for column in keys)}")
    account_for(dated, [*columns, *keys])
    return selected(found, dated.name_filter)


def table_columns(table: Table, options: ReadOptions, names: Sequence[str]) -> list[Series]:
    dated = DatedTable(table, options.model_copy(update={"column": list(names), "is_register": False}))
    columns = [dated.table.column(name) for name in names]
    dated.only_series(columns)
    found = [part.series for part in dated.series([], [(column, dated.energy(column)) for column in columns])]
    account_for(dated, columns)
    return found

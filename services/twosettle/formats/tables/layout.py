"""Works out a table's layout: the part that each column plays. `applying.py` then reads the rows by it.

Every part rests on an option, a profile, or evidence in the file. Where it would rest on none, and could
change a value, the read stops with a question.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from twosettle.formats.account import note
from twosettle.formats.faults import listed
from twosettle.formats.tables import time_columns
from twosettle.formats.tables.labels import beside, check_labels, is_quality, telling_apart
from twosettle.formats.tables.table import Column, Role, Table, labels
from twosettle.formats.tables.values import is_identifier
from twosettle.formats.units import UNITS
from twosettle.formats.words import key

Pick = Callable[[Table, Sequence[Column]], list[Column]]
"""Picks some of a table's spare columns. A kind of row is known by how it picks its keys and its values."""
_TOPICS: dict[Role, str] = {"value": "column", "key": "names", "quality": "quality", "other": "left out"}


def meter_column(_: Table, spare: Sequence[Column]) -> list[Column]:
    """A column `Farm` of numbers holds that farm's output, and not names."""
    filled = [each for each in spare if each.sample and not each.unit]
    names = [each for each in filled if is_identifier(each) or not each.is_numeric]
    sites = [each for each in names if each.means("site")]
    sites = [each for each in sites if key(each.header).endswith("id") or not each.is_numeric]
    return ([each for each in names if each.means("meter")] or sites)[:1]


def _holds_units(column: Column) -> bool:
    is_headed = column.means("unit") and bool(column.sample)
    return is_headed or column.mostly(lambda cell: len(cell) > 1 and cell.lower() in UNITS)


def _filters(table: Table) -> dict[str, set[str]]:
    """`meter=NAME` is for the column of meters if that has the name. Otherwise it picks a finished series."""
    filters = table.options.filters()
    if names := filters.pop("meter", None):
        for column in table.matching("meter")[:1] or meter_column(table, table.columns):
            if names <= {cell.casefold() for cell in column.distinct}:
                filters[column.label] = names
    return filters


def _dated_rows(table: Table) -> Table:
    """Fills in a date that only its day's first row has, and drops rows with no time and no value."""
    date, *clock = table.of("stamp", "hour", "period")
    if len(clock) == 1 and not (is_written := date.cells != b"").all():
        filled = date.take(np.maximum.accumulate(np.arange(len(table)) * is_written), table.lines)
        table = table.each_column(lambda column: filled if column is date else column)
    is_void = (clock or [date])[-1].cells == b""
    for column in table.of("value") if is_void.any() else ():
        is_void &= column.is_missing
    return table if is_void.all() else table.take(~is_void)


def with_layout(whole: Table, pick_keys: Pick, pick_values: Pick, are_meters: bool = False) -> Table:
    """Returns the rows that are to be read, with their layout. `--where` applies before anything is judged.

    With `are_meters`, rows of one time that a label tells apart are series of their own.
    """
    whole.titles.check()
    options, filters = whole.options, _filters(whole)
    table = whole.where(filters)
    settled = labels(table.named(filters))
    chosen = table.named(name for name in options.column if "*" not in name)
    keys, marks = table.named(options.meter_column), table.named(options.quality_column)
    ignored = [each for each in table.named(options.ignore_column) if each not in chosen]
    table = table.without(*ignored)
    time_columns.check_is_dated(table)

    spare = table.without(*time_columns.time_columns(table.without(*chosen)), *chosen, *marks).columns
    keys = [each for each in keys if each not in ignored] or pick_keys(table, spare)
    marks += [each for each in spare if each not in keys and is_quality(each)]
    spare = [each for each in spare if each not in keys + marks]
    values = pick_values(replace(table, layout={"key": labels(keys)}), spare)

    table = time_columns.beside_their_times(table, values)
    # A column that shares its header with the values is another series, with the columns that go with it.
    headers = {each.header for each in values if each.header}
    twins = [each for each in table.without(*values).columns if each.header in headers]
    table = table.without(*twins, *(each for twin in twins for each in beside(table, twin)))
    if not (layout := time_columns.find_times(table.without(*values, *keys))):
        raise time_columns.no_times(table)
    kept = set(table.without(*values).columns)
    keys, marks, spare = ([each for each in some if each in kept] for some in (keys, marks, spare))
    unit = list(filter(_holds_units, spare))[:1]
    layout |= {"value": labels(values), "key": labels(keys), "quality": labels(marks), "unit": labels(unit)}
    layout["other"] = labels(each for each in spare if each not in unit)
    if are_meters and not keys:
        # A meter's name must not depend on `--where`, so its keys are found among all the rows.
        layout["key"] = telling_apart(replace(whole, layout=layout))
        layout["other"] = [label for label in layout["other"] if label not in layout["key"]]
    table = _dated_rows(replace(table, layout=layout))
    check_labels(table, settled, are_meters)
    for role, topic in _TOPICS.items():
        if layout[role] or role == "quality":
            note(topic, listed(layout[role], 40) or "all actual, as no column marks estimates")
    return table

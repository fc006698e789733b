"""Bids from a table with one row a block, an offer or a whole bid."""

import math
from collections import Counter
from collections.abc import Sequence
from datetime import datetime
from itertools import groupby
from typing import Any, NamedTuple

from twosettle.errors import Refusal
from twosettle.formats.clock import moment
from twosettle.formats.currencies import check_currency
from twosettle.formats.faults import at_line, listed, shown
from twosettle.formats.numbers import json_number, read_number
from twosettle.formats.options import ReadOptions
from twosettle.formats.rows import FileBid
from twosettle.formats.tables import headers
from twosettle.formats.tables.headers import TOTAL, bare_key, key
from twosettle.formats.tables.table import Column, Table, grouped
from twosettle.formats.tables.time_columns import TimeColumns, find_time_columns
from twosettle.formats.tables.timeline import Timeline
from twosettle.formats.text import check_spelling, checked_name
from twosettle.formats.units import price_exponent, split_unit, to_price

_Interval = tuple[datetime | None, datetime | None]


class _Shape(NamedTuple):
    part: str | None
    """The list in the bid that each row is an item of. With None, a row is a bid."""
    needed: tuple[str, ...]
    optional: tuple[str, ...] = ()


_SHAPES = (
    _Shape("blocks", ("mwh", "value", "shortfall_cost")),
    _Shape("blocks", ("side", "mwh", "price")),
    _Shape("offers", ("product", "mw", "cost"), ("group", "min_mw")),
    _Shape(None, ("value", "penalty"), ("max_mwh",)),
    _Shape(None, ("ask", "max_mwh"), ("capacity_mwh",)),
    _Shape(None, ("value",), ("max_mwh",)),
)
_FIELDS = {key(name): name for shape in _SHAPES for name in ("participant", *shape.needed, *shape.optional)}
_TEXTS = ("participant", "side", "product", "group")
_PRICES = ("value", "shortfall_cost", "price", "penalty", "ask")


def _fields(columns: Sequence[Column], filters: set[str]) -> tuple[_Shape, dict[str, Column]]:
    fields: dict[str, Column] = {}
    for column in columns:
        name = _FIELDS.get(bare_key(column.header))
        if name is None and key(column.header) not in filters:
            reason = (
                f"column {shown(column.header)} is not a field of a bid: remove it, or give --ignore-column"
            )
            raise Refusal("unknown_field", reason)
        if name and fields.setdefault(name, column) is not column:
            raise Refusal("ambiguous_column", f"two columns are named {name}")
    given = fields.keys() - {"participant"}
    for shape in _SHAPES:
        if set(shape.needed) <= given <= {*shape.needed, *shape.optional}:
            return shape, fields
    nearest = max(_SHAPES, key=lambda shape: len(given & {*shape.needed, *shape.optional}))
    reason = f"the columns {listed(fields)} make no kind of bid: the nearest has {', '.join(nearest.needed)}"
    raise Refusal("missing_field" if set(nearest.needed) - given else "unknown_field", reason)


def _dates_the_bid(column: Column, times: TimeColumns, options: ReadOptions) -> bool:
    """Any other time, as an expiry, is a condition that must not be dropped."""
    if column.header in options.time_column or column in times.parts:
        return True
    if bare_key(column.header) in headers.COUNTS:
        return False
    return headers.says(column.header, headers.TIME) or bare_key(column.header) in {
        *headers.ZONE,
        *headers.CALENDAR,
    }


def _meanings(name: str, column: Column, rows: Sequence[int], mark: str, is_needed: bool) -> dict[str, Any]:
    exponent = price_exponent(column.header, None) if name in _PRICES else 0
    remark = column.header.replace("[", "(").partition("(")[2]
    unit = split_unit(f"({remark}")[1]
    if name not in _PRICES and ("/" in remark or (unit and not name.endswith(unit.name.lower()))):
        raise Refusal("conflicting_unit", f"column {shown(column.header)} must be in the unit of {name}")

    def read(cell: str) -> Any:
        if name == "side" and cell.lower() not in ("buy", "sell"):
            raise Refusal("invalid_field", f"{shown(cell)} is neither buy nor sell")
        if name in _TEXTS and cell:
            return cell.lower() if name == "side" else checked_name(cell, name)
        if (number := read_number(cell, mark)) is not None:
            return json_number(to_price(number, exponent) if name in _PRICES else number)
        if is_needed:
            raise Refusal("missing_field", "the cell has no value")
        return None

    return column.meanings(read, dict.fromkeys(column.cells[row] for row in rows))


def _check_no_total(
    fields: dict[str, Column], meanings: dict[str, dict[str, Any]], rows: Sequence[int]
) -> None:
    labels = [column for name, column in fields.items() if name in _TEXTS]
    if len(rows) < 3 or not any(TOTAL.fullmatch(column.cells[rows[-1]]) for column in labels):
        return
    for name in fields.keys() - _TEXTS:
        *numbers, last = (meanings[name][fields[name].cells[row]] or 0 for row in rows)
        if last and math.isclose(sum(numbers), last):
            raise at_line(
                fields[name].lines[rows[-1]], "broken_table", "this row is a total, not a bid: remove it"
            )


def _runs(rows: Sequence[int], times: TimeColumns) -> list[list[int]]:
    """Neighbouring rows with one time. The autumn hour is two runs if it has twice the usual rows."""
    parts = times.parts
    runs = [list(run) for _, run in groupby(rows, lambda row: [column.cells[row] for column in parts])]
    sizes = Counter(map(len, runs))
    if len(sizes) == 2 and sizes[2 * (size := min(sizes))] == 1 and sizes[size] > 1:
        return [run[start : start + size] for run in runs for start in range(0, len(run), size)]
    return runs


def _intervals(
    groups: list[list[list[int]]], times: TimeColumns, options: ReadOptions
) -> dict[int, _Interval]:
    timeline = Timeline(times, options)
    leaders = [[run[0] for run in runs] for runs in groups]
    found: dict[int, _Interval] = {}
    if timeline.lengths_are_stated or timeline.side == "end":
        for runs, (starts, ends) in zip(groups, timeline.spans(leaders), strict=True):
            for run, start, end in zip(runs, starts, ends, strict=True):
                found |= dict.fromkeys(run, (moment(start), moment(end)))
    else:
        for runs, rows in zip(groups, leaders, strict=True):
            for run, start in zip(runs, timeline.instants(rows), strict=True):
                found |= dict.fromkeys(run, (moment(start), None))
    return found


def table_bids(table: Table, options: ReadOptions, currency: str | None) -> list[FileBid]:
    filters = options.filters()
    rows = table.rows_where(filters)
    table = table.without([table.column(name) for name in options.ignore_column])
    priced = [each for each in table.columns if _FIELDS.get(bare_key(each.header)) in (*_PRICES, "cost")]
    check_currency(table.currency_marks(priced, rows), currency)
    table = table.without_currency_signs()
    times = find_time_columns(
        table.without([each for each in table.columns if bare_key(each.header) in _FIELDS]), options
    )
    dating = [column for column in times.used if _dates_the_bid(column, times, options)] if times else []
    shape, fields = _fields(table.without(dating).columns, set(map(key, filters)))
    mark = table.decimal_mark([column for name, column in fields.items() if name not in _TEXTS], options)
    meanings = {
        name: _meanings(name, column, rows, mark, name not in shape.optional)
        for name, column in fields.items()
    }
    check_spelling(meanings.get("participant", {}).values())
    _check_no_total(fields, meanings, rows)
    intervals: dict[int, _Interval] = {}
    if times:
        groups = grouped(rows, [fields[name] for name in ("participant", "side") if name in fields]).values()
        runs = [_runs(group, times) if shape.part else [[row] for row in group] for group in groups]
        intervals = _intervals(runs, times, options)
    bids: dict[tuple[str | None, _Interval], dict[str, Any]] = {}
    for row in rows:
        item = {
            name: value
            for name, column in fields.items()
            if (value := meanings[name][column.cells[row]]) is not None
        }
        participant, side = item.pop("participant", None), item.pop("side", None)
        whose = participant, intervals.get(row, (None, None))
        if whose in bids and (not shape.part or bids[whose].get("side") != side):
            fault = "both buys and sells" if shape.part else "has a second row"
            reason = f"{shown(participant) if participant else 'the bidder'} {fault} in one auction"
            raise at_line(table.lines[row], "conflicting_values", f"{reason}, where it has one bid")
        bid = bids.setdefault(whose, item if not shape.part else {"side": side} if side else {})
        if shape.part:
            bid.setdefault(shape.part, []).append(item)
    return [FileBid(participant, *interval, bid) for (participant, interval), bid in bids.items()]

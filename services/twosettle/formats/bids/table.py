"""Reads bids from a table with one row for each block, offer or whole bid."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from twosettle.errors import Refusal
from twosettle.formats import units
from twosettle.formats.account import note
from twosettle.formats.bids import fields as bid_fields
from twosettle.formats.bids.fields import (
    PRICES,
    QUANTILES,
    QUANTITIES,
    TEXTS,
    Field,
    FileBid,
    Shape,
    field_of,
)
from twosettle.formats.clock import moment
from twosettle.formats.faults import inside, shown
from twosettle.formats.numbers import EXACT, json_number, read_number
from twosettle.formats.open_auctions import OpenAuctions
from twosettle.formats.options import ReadOptions
from twosettle.formats.sheets.cells import Array, grouped_by
from twosettle.formats.tables.records import fields_in, without_totals
from twosettle.formats.tables.spacing import ask_length
from twosettle.formats.tables.table import Column, Table
from twosettle.formats.tables.time_columns import find_times, time_columns
from twosettle.formats.tables.timeline import Timeline
from twosettle.formats.text import checked_name
from twosettle.formats.words import TIME

_Bid = dict[str, Any]
_WHOSE = ("participant", "node", "kind")
_NAMES = [Field(name) for name in TEXTS if name != "side"]


class _Interval(NamedTuple):
    start: datetime | None = None
    end: datetime | None = None


class _Cells(NamedTuple):
    """One field of every row."""

    field: Field
    unit: units.Unit | None
    values: list[Any]


def _cells(field: Field, column: Column, mark: str, options: ReadOptions) -> _Cells:
    name, unit = field.name, bid_fields.unit_in(field, column)
    if name in QUANTITIES:
        given = options.unit if name in ("quantity", QUANTILES) else None
        unit = units.agreed_unit(unit, given, f"column {shown(column.label)}")
        note("unit", f"column {shown(column.label)} is in {unit.name}")
    exponent = units.price_exponent(column.header, None) if name in PRICES else 0
    if name in PRICES and not exponent:
        note("prices", f"column {shown(column.label)} is per MWh")

    def read(cell: str) -> Any:
        if name == "side" and cell.lower() not in ("buy", "sell", ""):
            raise Refusal("invalid_field", f"{shown(cell)} is neither buy nor sell")
        if name in TEXTS:
            return (cell.lower() if name in ("side", "kind") else cell and checked_name(cell, name)) or None
        if (number := read_number(cell, mark)) is None or name in QUANTITIES:
            return number
        return json_number(units.to_price(number, exponent) if name in PRICES else number)

    return _Cells(field, unit, column.each(read))


def _check_are_per_mwh(columns: list[_Cells], by_name: dict[str, Column]) -> None:
    """Beside quantities in kWh, prices with no unit that are as small as those per kWh have two meanings."""
    prices = {by_name[field.name].header: values for field, _, values in columns if field.name in PRICES}
    largest = max((abs(price or 0) for values in prices.values() for price in values), default=0)
    is_in_kwh = any(each.unit and each.unit.exponent < 0 for each in columns)
    if is_in_kwh and 0 < largest < 5 and not all(map(units.names_unit, prices)):
        raise Refusal("missing_unit", "the prices may be per kWh: head them (per kWh) or (per MWh)")


def _quantity(
    number: Decimal, unit: units.Unit, name: str, shape: Shape, seconds: Callable[[], int]
) -> int | float:
    if name.endswith("mw"):
        if not unit.is_power:
            raise Refusal("conflicting_unit", f"{name} is a power, and cannot be in {unit.name}")
        return json_number(number.scaleb(unit.exponent, EXACT))
    if unit.is_power and shape.part == "storage":
        raise Refusal("conflicting_unit", f"{name} is an energy, and cannot be in {unit.name}")
    return json_number(units.to_mwh(number, unit, seconds() if unit.is_power else 0))


def _item(shape: Shape, filled: list[_Cells], row: int, seconds: Callable[[], int]) -> _Bid:
    item: _Bid = {}
    names = shape.names
    for field, unit, values in filled:
        name = names[field.name]
        value = _quantity(values[row], unit, name, shape, seconds) if unit else values[row]
        if name == QUANTILES:
            forecast = item.setdefault("forecast", {"kind": "quantiles", "probability": [], "mwh": []})
            forecast["probability"].append(field.level)
            forecast["mwh"].append(value)
        else:
            item[name] = value
    return item


def _agree(whole: _Bid, part: _Bid, fault: str) -> None:
    for name, value in part.items():
        if whole.setdefault(name, value) != value:
            raise Refusal("conflicting_values", fault.format(name))


def _add(bid: _Bid, shape: Shape, item: _Bid, is_new: bool) -> None:
    if shape.part == "block_orders":
        period, mwh = str(item.pop("period")), item.pop("mwh")
        orders = bid.setdefault("block_orders", [])
        if (order := next((each for each in orders if each["id"] == item["id"]), None)) is None:
            orders.append(order := item | {"mwh": {}})
        _agree(order, item, "the rows of one block differ in their {}")
        if period in order["mwh"]:
            raise Refusal("conflicting_values", f"the block has a second row for period {period}")
        order["mwh"][period] = mwh
    elif shape.part in (None, "storage"):
        if "storage" in bid if shape.part else not is_new:
            raise Refusal("conflicting_values", "the bidder has a second row, and an auction takes one bid")
        bid |= {"storage": item} if shape.part else item
    else:
        if shape.part == "blocks" and "side" in item:
            fault = "the bidder both buys and sells in one auction, where it has one bid"
            _agree(bid, {"side": item.pop("side")}, fault)
        bid.setdefault(shape.part, []).append(item)


def _with_times(table: Table, opened: OpenAuctions | None) -> tuple[Table, list[Column]]:
    """Returns the table with its times laid out, and the columns that date a bid. An expiry does not."""
    names = {column: field.name for column in table.columns if (field := field_of(column.header))}
    # A column `period` beside a date names an auction, unless one auction is for the whole day.
    of_days = (opened and opened.have_periods) or bid_fields.is_of_days(names.values())
    rest = table.without(*(column for column, name in names.items() if name != "period" or of_days))
    table = replace(table, layout=find_times(rest))
    spare = [each for each in time_columns(rest) if each.says(*TIME) and not each.means("hour", "period")]
    return table, table.of(*table.layout) + spare if table.layout else []


def _runs(rows: Array, times: Array) -> list[Array]:
    """Splits a bidder's rows where the time changes. The autumn hour is two runs if it has twice the rows."""
    runs = np.split(rows, np.flatnonzero(np.diff(times[rows])) + 1)
    sizes = Counter(map(len, runs))
    if len(sizes) == 2 and sizes[2 * (size := min(sizes))] == 1 and sizes[size] > 1:
        return [run[start : start + size] for run in runs for start in range(0, len(run), size)]
    return runs


def _intervals(table: Table, bidders: Sequence[Column], row_is_bid: bool) -> list[_Interval]:
    found = [_Interval()] * len(table)
    if not table.layout:
        return found
    times = np.arange(len(table)) if row_is_bid else grouped_by(table.of(*table.layout), len(table)).of_row
    runs = [_runs(rows, times) for rows in grouped_by(bidders, len(table)).rows()]
    # An auction may start at any time.
    timeline = Timeline(replace(table, options=table.options.answered({"off_clock": "keep"})))
    leaders = [np.array([run[0] for run in own]) for own in runs]
    has_ends = timeline.states_lengths or timeline.side == "end"
    spans = timeline.spans(leaders) if has_ends else [(timeline.instants(rows),) for rows in leaders]
    for own, span in zip(runs, spans, strict=True):
        for run, *instants in zip(own, *span, strict=True):
            for row in run:
                found[row] = _Interval(*map(moment, instants))
    return found


def _seconds(span: _Interval, options: ReadOptions, opened: OpenAuctions | None, is_period: bool) -> int:
    """Returns how long a power is bid for."""
    if opened:
        return opened.period_seconds(span.start)
    if span.start and span.end and not is_period:
        return int((span.end - span.start).total_seconds())
    if not options.interval_minutes:
        raise ask_length("a power needs a length, and the row has no end", 0)
    return options.interval_minutes * 60


def table_bids(table: Table, currency: str | None, opened: OpenAuctions | None) -> list[FileBid]:
    options, table = table.options, table.where(table.options.filters())
    selectors = [each for each in table.named(options.filters()) if not field_of(each.header)]
    table = table.without(*selectors, *table.named(options.ignore_column))
    names = [each for each in table.columns if field_of(each.header) in _NAMES]
    table, dating = _with_times(without_totals(table, names), opened)
    fields = fields_in(table.without(*dating).columns, field_of, "a bid")
    by_name = {field.name: column for field, column in fields.items()}
    priced = [column.header for name, column in by_name.items() if name in (*PRICES, "cost")]
    units.check_currency([*priced, table.titles.value("currency", "unit")], currency)
    # In an auction of a whole day, a row's time gives its period.
    by_time = opened if opened and opened.have_periods and dating and "period" not in by_name else None
    implied = ["period"] if by_time and "side" in by_name else []
    family = bid_fields.family_of(fields, implied)
    mark = table.decimal_mark([column for field, column in fields.items() if field.name not in TEXTS])
    in_order = sorted(fields, key=lambda field: field.level or 0)
    columns = [_cells(field, fields[field], mark, options) for field in in_order]
    _check_are_per_mwh(columns, by_name)
    whose = {each.field.name: each.values for each in columns if each.field.name in _WHOSE}
    bidders = [by_name[name] for name in ("participant", "side", "id") if name in by_name]
    shape_of = cache(lambda filled, kind: bid_fields.shape_of(family, filled, kind, implied))
    bids: dict[tuple[str | None, _Interval], _Bid] = {}

    def take(row: int, span: _Interval) -> None:
        participant, node, kind = (whose[name][row] if name in whose else None for name in _WHOSE)
        if "participant" in whose and not participant:
            raise Refusal("missing_field", "the row names no participant")
        filled = [each for each in columns if each.values[row] is not None and each.field.name not in whose]
        shape, period = shape_of(frozenset(each.field.name for each in filled), kind or ""), None
        if by_time and span.start:
            auction, period = by_time.period_at(span.start, span.end if shape.part != "storage" else None)
            span = _Interval(auction.start)
        item = _item(shape, filled, row, lambda: _seconds(span, options, opened, "period" in shape.names))
        if period and "period" in shape.names:
            item["period"] = period
        is_new = (participant, span) not in bids
        _add(bid := bids.setdefault((participant, span), {}), shape, item, is_new)
        _agree(bid, {"node": node} if node else {}, "the rows of one bid name two {}s")

    for row, span in enumerate(_intervals(table, bidders, row_is_bid=not family[0].part)):
        with inside(f"line {table.lines[row]}"):
            take(row, span)
    return [FileBid(participant, *span, bid) for (participant, span), bid in bids.items()]

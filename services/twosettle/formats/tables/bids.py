"""Bids from a table with one row a block, an offer or a whole bid."""

from collections.abc import Callable, Sequence
from decimal import Decimal
from functools import cache
from typing import Any

from twosettle.errors import Refusal
from twosettle.formats.account import note, warn
from twosettle.formats.currencies import check_currency
from twosettle.formats.faults import at_line, shown
from twosettle.formats.numbers import json_number, read_number
from twosettle.formats.open_auctions import OpenAuctions
from twosettle.formats.options import ReadOptions
from twosettle.formats.rows import FileBid
from twosettle.formats.tables import bid_fields
from twosettle.formats.tables.bid_fields import PRICES, QUANTILES, QUANTITIES, TEXTS, Field, Shape, field_of
from twosettle.formats.tables.bid_times import Interval, dates_the_bid, intervals
from twosettle.formats.tables.bid_totals import without_totals
from twosettle.formats.tables.headers import key
from twosettle.formats.tables.table import Table, grouped
from twosettle.formats.tables.time_columns import TimeColumns, find_time_columns
from twosettle.formats.text import check_spelling, checked_name
from twosettle.formats.units import EXACT, agreed_unit, price_exponent, split_unit, to_mwh, to_price

_Bid = dict[str, Any]


def _meanings(field: Field, rows: Sequence[int], mark: str) -> dict[str, Any]:
    name, column = field.name, field.column
    exponent = price_exponent(column.header, None) if name in PRICES else 0

    def read(cell: str) -> Any:
        if name == "side" and cell.lower() not in ("buy", "sell", ""):
            raise Refusal("invalid_field", f"{shown(cell)} is neither buy nor sell")
        if name in TEXTS:
            return (cell.lower() if name in ("side", "kind") else cell and checked_name(cell, name)) or None
        if (number := read_number(cell, mark)) is None or name in QUANTITIES:
            return number
        return json_number(to_price(number, exponent) if name in PRICES else number)

    return column.meanings(read, dict.fromkeys(column.cells[row] for row in rows))


def _with_unit(field: Field, options: ReadOptions) -> Field:
    bid_fields.check_remark(field)
    if field.name not in QUANTITIES:
        return field
    what = f"column {shown(field.column.header)}"
    unit = agreed_unit(field.unit, options.unit if field.name in ("quantity", QUANTILES) else None, what)
    note("unit", f"{what} is in {unit.name}, as {'its header' if field.unit else '--unit'} says")
    return field._replace(unit=unit)


def _quantity(number: Decimal, field: Field, name: str, seconds: Callable[[], int]) -> int | float:
    assert field.unit
    if name.endswith("mw"):
        if not field.unit.is_power:
            raise Refusal("conflicting_unit", f"{name} is a power, and cannot be in {field.unit.name}")
        return json_number(number.scaleb(field.unit.exponent, EXACT))
    if field.unit.is_power and name in ("start_mwh", "end_mwh"):
        raise Refusal("conflicting_unit", f"{name} is an energy, and cannot be in {field.unit.name}")
    return json_number(to_mwh(number, field.unit, seconds() if field.unit.is_power else 0))


def _item(shape: Shape, cells: list[tuple[Field, Any]], seconds: Callable[[], int]) -> _Bid:
    item: _Bid = {}
    names = shape.names
    for field, value in sorted(cells, key=lambda cell: cell[0].level or 0):
        name = names[field.name]
        if shape.part == "storage" and name == "capacity_mwh" and field.unit and field.unit.is_power:
            raise Refusal("conflicting_unit", f"a battery's capacity is an energy, not {field.unit.name}")
        value = _quantity(value, field, name, seconds) if field.name in QUANTITIES else value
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
            raise Refusal(
                "conflicting_values", "the bidder has a second row in one auction, where it has one bid"
            )
        bid |= {"storage": item} if shape.part else item
    else:
        if shape.part == "blocks" and "side" in item:
            fault = "the bidder both buys and sells in one auction, where it has one bid"
            _agree(bid, {"side": item.pop("side")}, fault)
        bid.setdefault(shape.part, []).append(item)


def _times(table: Table, options: ReadOptions, opened: OpenAuctions | None) -> TimeColumns | None:
    """A column `period` beside a date names an auction, unless one auction is for the whole day."""
    names = {column: field.name for column in table.columns if (field := field_of(column))}
    of_days = (opened and opened.have_periods) or bid_fields.is_of_days(names.values())
    return find_time_columns(
        table.without([column for column, name in names.items() if name != "period" or of_days]),
        options,
        are_bids=True,
    )


def table_bids(
    table: Table, options: ReadOptions, currency: str | None, opened: OpenAuctions | None
) -> list[FileBid]:
    table, filters = without_totals(table, options), options.filters()
    rows = table.rows_where(filters)
    table = table.without(table.named(options.ignore_column))
    priced = [each for each in table.columns if (field := field_of(each)) and field.name in (*PRICES, "cost")]
    check_currency(table.currency_marks(priced, rows), currency)
    table = table.without_currency_signs()
    times = _times(table, options, opened)
    dating = [column for column in times.used if dates_the_bid(column, times, options)] if times else []
    fields = bid_fields.fields_of(table.without(dating).columns, set(map(key, filters)))
    by_name = {field.name: field.column for field in fields}
    # In an auction of a whole day, a row's time gives its period.
    by_time = opened if opened and opened.have_periods and times and "period" not in by_name else None
    implied = ["period"] if by_time and "side" in by_name else []
    family = bid_fields.family_of(fields, implied)
    fields = [_with_unit(field, options) for field in fields]
    small = any(field.unit and field.unit.exponent < 0 for field in fields)
    for column in priced if small else ():
        if (
            "/" not in column.header
            and not split_unit(column.header)[1]
            and column is not by_name.get("cost")
        ):
            warn(f"column {shown(column.header)} was read per MWh: if it is not, add (per kWh) to its header")
    mark = table.decimal_mark([field.column for field in fields if field.name not in TEXTS], options)
    meanings = [(field, _meanings(field, rows, mark)) for field in fields]
    check_spelling(
        filter(None, (name for f, each in meanings if f.name == "participant" for name in each.values()))
    )
    bidders = grouped(rows, [by_name[name] for name in ("participant", "side", "id") if name in by_name])
    spans = intervals(bidders.values(), times, options, not family[0].part) if times else {}

    @cache
    def shape_of(filled: frozenset[str], kind: str) -> Shape:
        return bid_fields.shape_of(family, filled, kind, implied)

    bids: dict[tuple[str | None, Interval], _Bid] = {}

    def take(row: int) -> None:
        cells = [
            (field, value) for field, each in meanings if (value := each[field.column.cells[row]]) is not None
        ]
        told = {field.name: value for field, value in cells if field.name in ("participant", "node", "kind")}
        if "participant" in by_name and "participant" not in told:
            raise Refusal("missing_field", "the row names no participant")
        cells = [(field, value) for field, value in cells if field.name not in told]
        shape = shape_of(frozenset(field.name for field, _ in cells), told.get("kind", ""))
        span, period = spans.get(row, Interval()), None
        if by_time and span.start:
            auction, period = by_time.period_at(span.start, span.end if shape.part != "storage" else None)
            span = Interval(auction.start)
        item = _item(shape, cells, lambda: _seconds(span, options, opened, "period" in shape.names))
        item |= {"period": period} if period and "period" in shape.names else {}
        is_new = (whose := (told.get("participant"), span)) not in bids
        _add(bid := bids.setdefault(whose, {}), shape, item, is_new)
        _agree(bid, {"node": told["node"]} if "node" in told else {}, "the rows of one bid name two {}s")

    for row in rows:
        try:
            take(row)
        except Refusal as refusal:
            raise at_line(table.lines[row], refusal.code, refusal.reason) from None
    return [FileBid(participant, *span, bid) for (participant, span), bid in bids.items()]


def _seconds(span: Interval, options: ReadOptions, opened: OpenAuctions | None, is_period: bool) -> int:
    """How long a power is bid for."""
    if opened:
        return opened.period_seconds(span.start)
    if span.start and span.end and not is_period:
        return int((span.end - span.start).total_seconds())
    if not options.interval_minutes:
        raise Refusal(
            "ambiguous_interval", "a power needs a length: give each row an end, or --interval-minutes"
        )
    return options.interval_minutes * 60

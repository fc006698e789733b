"""Which columns of a dated table are prices: one series, or one for each node."""

import re
from dataclasses import replace
from decimal import Decimal

from twosettle.errors import Refusal
from twosettle.formats.account import note
from twosettle.formats.currencies import check_currency, is_other_currency
from twosettle.formats.faults import listed, shown
from twosettle.formats.options import ReadOptions
from twosettle.formats.series import Series
from twosettle.formats.tables import headers, titles
from twosettle.formats.tables.dated import DatedTable
from twosettle.formats.tables.day_rows import one_row_an_interval
from twosettle.formats.tables.leftovers import account_for
from twosettle.formats.tables.quantities import Convert
from twosettle.formats.tables.table import Column, Table
from twosettle.formats.text import check_spelling, checked_name
from twosettle.formats.units import names_unit, price_exponent, to_price
from twosettle.formats.words import meaning

_NODE = meaning("node")


def _node_column(dated: DatedTable) -> Column | None:
    """Without the option only a column `node` counts, and only if it names several."""
    columns = [*dated.meter_columns, *dated.others]
    if not dated.options.by_node:
        found = next((each for each in columns if headers.key(each.header) == "node"), None)
        return found if found and len(dated.cells(found)) > 1 else None
    if dated.options.meter_column:
        return dated.meter_columns[0]
    named = [each for each in columns if headers.key(each.header) in _NODE]
    # A node also lies in a zone, and the finer of the two is meant.
    return max(named or dated.meter_columns, key=lambda each: len(each.distinct), default=None)


def _node_in(header: str) -> str:
    """`North` from `North price (EUR/MWh)`, and nothing from `Price`."""
    parts = re.split(r"([ _]+)", re.sub(r"[(\[].*", "", header))
    return "".join(part for part in parts if not headers.is_price(part)).strip(" _-")


def _price_columns(dated: DatedTable, node: Column | None, currency: str | None) -> list[Column]:
    if dated.options.column:
        return dated.chosen
    numeric = [
        each
        for each in dated.others
        if each.is_numeric and each is not node and headers.key(each.header) not in headers.ROW_NUMBER
    ]
    columns = [each for each in numeric if headers.is_price(each.header)] or [
        each
        for each in numeric
        if not (each.unit or each.is_identifier or headers.is_other_measure(each.header))
    ]
    columns = [each for each in columns if not is_other_currency(each.header, currency)] or columns
    usual = (
        each for name in dated.table.usual_prices for each in dated.table.matching(name) if each in columns
    )
    return [first] if (first := next(usual, None)) else columns


def _are_alike(first: Column, second: Column) -> bool:
    units = {re.sub(r"^[^(\[]*", "", each.header) for each in (first, second)}
    return first.cells == second.cells and len(units) == 1


def _converter(column: Column, table: Table, options: ReadOptions) -> Convert:
    title = table.title(headers.UNIT) or (
        not names_unit(column.header) and titles.unit(table, of_prices=True)
    )
    # CAISO heads its prices `MW`, beside a column that says which kind of price each is.
    is_misnamed = column.header == "MW" and any(
        headers.key(each.header) == "lmptype" for each in table.columns
    )
    stated = f"{'' if is_misnamed else column.header} {title or ''}".strip()
    if names_unit(stated):
        note("unit", f"as {shown(stated)} says, turned into whole currency per MWh")
    elif options.unit or not any(headers.key(each.header) in headers.UNIT for each in table.columns):
        note(
            "unit",
            f"per {options.unit}, as --unit says" if options.unit else "per MWh, as the file names none",
        )

    def convert(number: Decimal, unit: str, _seconds: int) -> Decimal:
        return to_price(number, price_exponent(f"{column.header} {unit}" if unit else stated, options.unit))

    return convert


def table_prices(table: Table, options: ReadOptions, currency: str | None) -> list[Series]:
    """A series has its node as a label `node`, if it is of one."""
    table = one_row_an_interval(table)
    dated = DatedTable(table.without_currency_signs(), options.model_copy(update={"is_register": False}))
    node = _node_column(dated)
    columns = every = _price_columns(dated, node, currency)
    is_wide = options.by_node and not node and (len(columns) > 1 or bool(options.column))
    if not is_wide and columns and all(_are_alike(each, columns[0]) for each in columns):
        columns = columns[:1]
    if len(columns) != 1 and not is_wide:
        names = listed(column.label for column in columns or dated.table.columns)
        advice = "with --column, or give --by-node if each is a node's"
        raise Refusal("ambiguous_column", f"choose the one column of prices among {names} {advice}")
    alike = ", which are the same" if len(every) > len(columns) else ""
    note("column", f"prices from {listed(column.label for column in every)}{alike}")
    keys = [node] if node else []
    dated.only_series([*columns, *keys], keys)
    heeded = table.without(table.named(options.ignore_column))
    as_written = [each for each in table.columns if each.label in {column.label for column in columns}]
    marks = [*heeded.currency_marks(as_written, dated.rows), titles.unit(table, of_prices=True) or ""]
    check_currency(marks, currency)
    found = []
    for key, column, series in dated.series(
        keys, [(each, _converter(each, table, options)) for each in columns]
    ):
        name = key[0] if key else _node_in(column.header) if is_wide else None
        name = name if name is None else checked_name(name, "node", series.lines[0])
        found.append(replace(series, name=f"price at {name}" if name else "price", node=name))
    check_spelling(series.name for series in found)
    if node or is_wide:
        note("nodes", listed(series.node or "" for series in found))
    account_for(dated, [*every, *keys])
    return found

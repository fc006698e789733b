"""Picks the columns that hold a table's readings or its prices, or asks which they are."""

import re
from collections.abc import Sequence

import numpy as np

from twosettle.errors import Refusal
from twosettle.formats.faults import listed, shown
from twosettle.formats.numbers import is_number
from twosettle.formats.options import PriceKind
from twosettle.formats.questions import ask, choice, pick
from twosettle.formats.registers import ask_if_totals
from twosettle.formats.tables.across import ACROSS
from twosettle.formats.tables.table import Column, Table, labels
from twosettle.formats.units import is_other_currency
from twosettle.formats.words import FLOWS, fits, has_stem, is_other_measure, is_price, key, says, says_only

_AMOUNTS = ("quantity", "imports", "exports")
_KINDS: tuple[PriceKind, ...] = ("short", "long", "real_time", "spot")


def is_identifier(column: Column) -> bool:
    """Tells whether a column has whole numbers that name or count something, as an EAN does."""
    cells = column.sample
    if column.unit or not cells or not all(re.fullmatch(r"\d+|\d\.\d+[eE]\+\d\d", cell) for cell in cells):
        return False
    if column.means("row_number", "meter") or re.search(r"(?i:id)$|[a-z]No$|^#1$", column.label):
        return not column.says(*FLOWS)
    is_long = all(len(cell) > 9 or (len(cell) > 2 and cell[0] == "0") for cell in cells)
    # No meter gives the same seven digits in every row.
    is_fixed = not column.varies and len(column.cells) > 1 and len(cells[0].rstrip("0")) > 6
    return (column.says("identifier") or is_long or is_fixed) and not column.says("quantity", *FLOWS)


def _numeric(spare: Sequence[Column]) -> list[Column]:
    """A few numbers among words count under a unit, so that the column is refused and not passed over."""
    found = [each for each in spare if each.is_numeric or (each.unit and any(map(is_number, each.sample)))]
    # A table that had a column for each interval has its values in one column now.
    across = [each for each in found if each.label == ACROSS]
    return across or [each for each in found if not is_identifier(each)]


def _chosen(table: Table, numeric: Sequence[Column]) -> list[Column]:
    """Returns the columns that the user names. A name with `*` stands only for spare columns of numbers."""
    names = table.options.column
    exact = table.named(name for name in names if "*" not in name)
    if found := [each for each in table.named(names) if each in exact or each in numeric]:
        return found
    raise Refusal("no_value_column", f"no column of numbers is named {listed(names)}")


def unit_in_profile(table: Table, column: Column) -> str | None:
    return next((unit for name, unit in table.profile.units.items() if column in table.matching(name)), None)


def _totals_or_intervals(columns: list[Column], is_register: bool | None) -> list[Column]:
    if is_register:
        totals = [each for each in columns if says(" ".join((each.header, *each.other_names)), "cumulative")]
        return totals or [each for each in columns if not each.is_power]
    intervals = [each for each in columns if not each.says("cumulative")]
    if columns and not intervals and is_register is None:
        raise ask_if_totals(f"column {shown(columns[0].label)} looks like a running total")
    return intervals or columns


def _are_meters(columns: list[Column]) -> bool:
    """Tells whether the headers alone show that each of several columns is a meter of its own."""
    if any(each.twin for each in columns) or sum(says_only(each.header, "quantity") for each in columns) > 1:
        return False
    if all(each.unit for each in columns):
        return len({each.is_power for each in columns}) == 1
    stems = {re.sub(r"\d", "", key(each.header)) for each in columns}
    are_numbered = len(stems) == 1 and columns[0].says(*FLOWS)
    return are_numbered or all(says_only(each.header, "imports", "exports") for each in columns)


def reading_columns(table: Table, spare: Sequence[Column]) -> list[Column]:
    """`spare` are the columns that have no other part. Having numbers never makes one of several a meter."""
    numeric = _numeric(spare)
    if table.options.column:
        return _chosen(table, numeric)
    columns = [each for each in numeric if not is_other_measure(each.header)]
    if usual := [each for each in columns if unit_in_profile(table, each)]:
        return usual
    # Gas is another good, unless it is a power or stands beside wind and coal.
    if not any(each.says("fuels") for each in columns):
        columns = [each for each in columns if each.is_power or not each.says("other_goods")]
    columns = _totals_or_intervals(columns, table.options.is_register)
    if any(each.unit for each in columns):
        columns = [each for each in columns if each.unit or says_only(each.header, *_AMOUNTS)]
    if len(columns) == 1 or (columns and _are_meters(columns)):
        return columns
    choices = pick("column", labels(columns + numeric))
    if len(numeric) > 1:
        choices.append(choice("All of them, each a meter", column="*"))
    if columns:
        code, cause = "ambiguous_column", f"{listed(labels(columns))} could each hold the readings"
    else:
        code, cause = "no_value_column", f"none of {listed(labels(table.columns))} looks like readings"
    raise ask(code, cause, choices, "Which holds the readings?", takes="several")


def kind_in(text: str, usual: dict[str, PriceKind]) -> PriceKind | None:
    """Returns the kind of price that a header, a label or a title names. `usual` are a profile's."""
    kinds = [kind for pattern, kind in usual.items() if fits(pattern, text)]
    kinds += [kind for kind in _KINDS if says(text, kind) or has_stem(text, f"{kind}_stems")]
    return kinds[0] if kinds else None


def _are_alike(first: Column, second: Column) -> bool:
    units = {re.sub(r"^[^(\[]*", "", each.header) for each in (first, second)}
    return np.array_equal(first.cells, second.cells) and len(units) == 1


def price_columns(table: Table, spare: Sequence[Column], currency: str | None) -> list[Column]:
    """Returns one column, or several that are alike or each a node's. Kind and currency narrow it down."""
    options, numeric = table.options, _numeric(spare)
    is_wide = options.by_node and not table.of("key")
    usual = [each for name in table.profile.prices for each in table.matching(name) if each in numeric]
    if options.column:
        columns = _chosen(table, numeric)
    else:
        priced = [each for each in numeric if is_price(each.header) and not each.says("amount")]
        columns = [each for each in numeric if each in usual or each in priced]
        columns = columns or [each for each in numeric if not each.unit and not is_other_measure(each.header)]
        columns = [each for each in columns if not is_other_currency(each.header, currency)] or columns
        kinds = {each: kind_in(each.header, table.profile.kinds) for each in columns}
        columns = [each for each in columns if kinds[each] == (options.kind or "real_time")] or columns
        # A profile prefers one currency to another, and never one kind of price to another.
        if not is_wide and len({kinds[each] for each in columns}) == 1:
            columns = [each for each in usual if each in columns][:1] or columns
    if columns and (is_wide or all(_are_alike(each, columns[0]) for each in columns)):
        return columns
    choices = [] if options.column else pick("column", labels(columns or numeric))
    if columns and not options.by_node:
        choices.append(choice("All of them, each a node's", by_node=True))
    cause = f"no one column of {listed(labels(columns or table.columns))} is plainly that of the prices"
    raise ask("ambiguous_column", cause, choices, "Which holds the prices?")

"""Reads a table as meters' readings, as named columns of energy, or as prices."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from twosettle.core.names import check_spelling
from twosettle.errors import Refusal
from twosettle.formats.account import note
from twosettle.formats.faults import shown
from twosettle.formats.numbers import ONE
from twosettle.formats.options import PriceKind
from twosettle.formats.questions import ask, choice, pick
from twosettle.formats.registers import check_is_no_register
from twosettle.formats.series import Series, where_choices
from twosettle.formats.sheets.cells import Array
from twosettle.formats.tables.applying import apply_layout
from twosettle.formats.tables.layout import meter_column, with_layout
from twosettle.formats.tables.table import Column, Table, labels
from twosettle.formats.tables.values import kind_in, price_columns, reading_columns, unit_in_profile
from twosettle.formats.text import checked_name
from twosettle.formats.units import Unit, agreed_unit, check_currency, named_unit, names_unit, price_exponent
from twosettle.formats.words import fits, is_price, key, means, says, says_only

# In an OBIS code such as 1.8.0, 1 is energy drawn and 2 energy fed in. 8 is a register.
_OBIS = re.compile(r"(?<![\d.])([12])\.(5|8|9|29)\.\d(?!\d)")


def _energy_unit(table: Table, column: Column, own: str) -> Unit:
    stated, units, given = column.unit, table.one("unit"), table.options.unit
    if units and own:
        if not names_unit(own):
            choices = where_choices(units.label, filter(names_unit, units.distinct))
            choices.append(choice("The column gives no unit: leave it out", ignore_column=units.label))
            raise ask("unknown_unit", f"{shown(own)} is no unit of energy or power", choices)
        if stated not in (None, named_unit(own)):
            raise Refusal("conflicting_unit", f"the row says {shown(own)}, the header {shown(column.header)}")
        stated = named_unit(own)
    if not stated and (usual := table.titles.unit() or (None if given else unit_in_profile(table, column))):
        stated = named_unit(usual)
    unit = agreed_unit(stated, given, "the value" if units else f"column {shown(column.label)}")
    note("unit", f"{unit.name}, taken as the mean over each interval" if unit.is_power else unit.name)
    return unit


def _kinds_of_row(columns: Sequence[Column]) -> list[Column]:
    """Keeps the columns whose words may say what a row measures. A meter's own name does not."""
    words = [each for each in columns if not each.is_numeric and len(each.sample) < 10]
    return [each for each in words if not each.means("meter", "site")]


def _ways(texts: Sequence[str]) -> set[str]:
    pairs = {(says(text, "imports"), says(text, "exports")) for text in texts}
    return {"import" if is_import else "export" for is_import, is_export in pairs if is_import != is_export}


def _direction(whole: Table, header: str, cells: list[str]) -> Any:
    """Words count only in a file that names both ways, since some providers call any energy consumption."""
    found: set[str] = set()
    for texts in ([header, *cells], whole.titles.values):
        usual = whole.profile.directions.items()
        found = found or {way for pattern, way in usual if any(fits(pattern, text) for text in texts)}
        codes = filter(None, map(_OBIS.search, texts))
        found = found or {"import" if code[1] == "1" else "export" for code in codes}
    if not found and (ways := _ways(cells) or _ways([header])):
        kinds = [cell for each in _kinds_of_row(whole.columns) for cell in each.sample]
        found = ways if len(_ways(labels(whole.columns) + kinds)) == 2 else found
    return found.pop() if len(found) == 1 else None


def _is_called_total(column: Column, texts: Sequence[str]) -> bool:
    own = " ".join((column.name, *column.other_names))
    if says(own, "cumulative", "likely_cumulative") or any(code[1] == "8" for code in _OBIS.findall(own)):
        return True
    return any(says(text, "cumulative") or means(text, "likely_cumulative") for text in texts)


def table_readings(whole: Table, file_name: str) -> list[Series]:
    table, found = with_layout(whole, meter_column, reading_columns, are_meters=True), []
    keys, is_one_column = table.of("key"), len(table.of("value")) == 1
    kinds = _kinds_of_row(keys + [each for each in table.of("other") if not each.varies])
    for series, column, row in apply_layout(table, partial(_energy_unit, table), are_meters=True):
        parts = [checked_name(each.text(row), "meter", table.lines[row]) for each in keys]
        if not is_one_column or not (keys or says_only(column.header, "quantity") or not column.header):
            parts.append((column.name or column.header) + column.twin)
        name = "-".join(parts) or table.options.meter or table.titles.meter() or file_name
        cells = [each.text(row) for each in kinds]
        direction = _direction(whole, column.name, cells)
        series = replace(series, name=checked_name(name, "meter"), direction=direction)
        if series.qualities.any():
            found.append(series)
            if series.written_as == "energy" and table.options.is_register is None:
                check_is_no_register(series.filled(), _is_called_total(column, cells + table.titles.values))
    check_spelling(series.name for series in found)
    return found


def table_columns(whole: Table, names: Sequence[str]) -> list[Series]:
    """Returns a series for each of the named columns, all with the same rows."""
    update = {"column": list(names), "is_register": False, "meter_column": []}
    options = whole.options.model_copy(update=update)
    table = with_layout(replace(whole, options=options), lambda *_: [], lambda table, _: table.named(names))
    found = {part.column: part.series for part in apply_layout(table, partial(_energy_unit, table))}
    return [replace(found[table.column(name)], name=name) for name in names if found]


def _node_column(table: Table, spare: Sequence[Column]) -> list[Column]:
    """Without the option only a column `node` counts, and only if it names several."""
    if not table.options.by_node:
        return [each for each in spare if key(each.header) == "node" and each.varies][:1]
    # A node also lies in a zone, and the finer of the two is meant.
    named = [each for each in spare if each.means("node")] or meter_column(table, spare)
    return sorted(named, key=lambda each: -each.groups.size)[:1]


def _node_in(header: str) -> str:
    """Returns `North` for `North price (EUR/MWh)`, and nothing for `Price`."""
    parts = re.split(r"([ _]+)", re.sub(r"[(\[].*", "", header))
    return "".join(part for part in parts if not is_price(part)).strip(" _-")


def _price_kind(table: Table, file_name: str) -> PriceKind | None:
    """The prices' own header counts first, then labels and titles. A file's name can only say day-ahead."""
    values, usual = table.of("value"), table.profile.kinds
    kinds = {kind_in(each.header, usual) for each in values} - {None}
    cells = [each.text(0) for each in table.of("other") if not each.varies]
    texts = [*values[0].other_names, *cells, *table.titles.texts]
    # `Long Island` is a place, so only a header can name the side of an imbalance.
    kinds = kinds or {kind_in(text, usual) for text in texts} & {"spot", "real_time"}
    if "spot" in kinds or (not kinds and kind_in(file_name, {}) == "spot"):
        return "spot"
    # Two sides that never differ are a single imbalance price.
    return "real_time" if len(kinds) > 1 else next(iter(kinds), None)


def table_prices(whole: Table, currency: str | None, file_name: str) -> list[Series]:
    """Returns one series, or one for each node."""
    options = whole.options
    update = {"is_register": False, "meter_column": options.meter_column if options.by_node else []}
    whole = replace(whole, options=options.model_copy(update=update))
    table = with_layout(whole, _node_column, partial(price_columns, currency=currency))
    values, nodes, kind = table.of("value"), table.of("key"), _price_kind(table, file_name)
    is_wide = options.by_node and not nodes and bool(values[1:] or options.column)
    if not is_wide:
        table = replace(table, layout=table.layout | {"value": labels(values[:1])})
    title = table.titles.unit(of_prices=True) or ""
    marks = [cell for each in table.columns if each.means("unit", "currency") for cell in each.distinct]
    marks += [title, table.titles.value("currency")]
    check_currency([each.header for each in values] + marks, currency)

    def unit_of(column: Column, own: str) -> Unit:
        # A profile may know that its provider heads prices `MW`.
        header = "" if column.header == "MW" and "MW" in table.profile.prices else column.header
        stated = f"{header} {own or ('' if names_unit(header) else title)}".strip()
        note("unit", f"as {shown(stated)} says" if names_unit(stated) else f"per {options.unit or 'MWh'}")
        return Unit("", price_exponent(stated, options.unit))

    found = []
    for series, column, row in apply_layout(table, unit_of):
        names = [each.text(row) for each in nodes] or ([_node_in(column.header)] if is_wide else [])
        node = checked_name("-".join(names), "node", table.lines[row]) if names else None
        found.append(replace(series, name=f"price at {node}" if node else "price", node=node, kind=kind))
    has_unit = options.unit or table.of("unit") or names_unit(f"{values[0].header} {title}")
    if found and not has_unit and not table.profile.about:
        _check_are_per_mwh(np.abs(np.concatenate([each.amounts for each in found])))
    check_spelling(series.node for series in found if series.node)
    return found


def _check_are_per_mwh(sizes: Array) -> None:
    """Prices with no unit are per MWh, unless they are as small as prices per kWh."""
    if sizes.max() < 10 * ONE and np.median(sizes) < 2 * ONE and (sizes % (ONE // 10)).any():
        cause = "the prices have no unit, and are as small as those per kWh"
        raise ask("missing_unit", cause, pick("unit", ["kWh", "MWh", "ct/kWh"]), "What are they per?")

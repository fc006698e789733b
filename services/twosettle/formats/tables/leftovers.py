"""Accounts for the columns that a read does not use: each is harmless, is warned of, or stops it."""

import re
from collections.abc import Sequence

from twosettle.formats.account import note, warn
from twosettle.formats.faults import at_line, listed, shown
from twosettle.formats.tables import headers, titles
from twosettle.formats.tables.dated import DatedTable
from twosettle.formats.tables.headers import key, says
from twosettle.formats.tables.quality import may_be_marks
from twosettle.formats.tables.table import SECTION, Column
from twosettle.formats.words import meaning

ELECTRICITY, OTHER_GOODS = meaning("electricity"), meaning("other_goods")
_OTHER_MEASURE, _FUEL, _MULTIPLIER = meaning("other_measure"), meaning("fuel"), meaning("multiplier")
_HARMLESS = headers.NOTE | headers.AREA | headers.SITE | headers.OTHER_TIME | headers.ROW_NUMBER


def _doubt(dated: DatedTable, column: Column, cells: list[str], keys: Sequence[Column]) -> str | None:
    """Why the rows may not all be one kind of measured electricity."""
    if key(column.header) in _MULTIPLIER and not all(re.fullmatch(r"1([.,]0*)?", cell) for cell in cells):
        return "by which the values may have to be multiplied"
    if column.is_numeric or len(cells) > 50:
        return None
    kinds = set(map(key, cells))
    # Gas is also a fuel, among wind and coal.
    is_alone = kinds <= OTHER_GOODS and not says(column.header, _FUEL | headers.SITE)
    are_initials = kinds in ({"e", "g"}, {"e", "g", "w"}) and not says(column.header, headers.METER)
    if are_initials or (kinds & OTHER_GOODS and (is_alone or kinds & ELECTRICITY)):
        return "and only electricity is read"
    if kinds & _OTHER_MEASURE:
        return "and only measured energy is read"
    ways = {(says(cell, headers.IMPORTS), says(cell, headers.EXPORTS)) for cell in cells}
    if {(True, False), (False, True)} <= ways and not dated.goes_with(column, keys):
        return "which flow opposite ways"
    return None


def check_rows_are_alike(dated: DatedTable, values: Sequence[Column], keys: Sequence[Column]) -> None:
    for column in dated.others:
        if (
            column in values
            or dated.is_filtered(column)
            or says(column.header, headers.NOTE - {"description"})
        ):
            continue
        cells = dated.cells(column) if not column.is_numeric or key(column.header) in _MULTIPLIER else []
        if cells and (doubt := _doubt(dated, column, cells, keys)):
            best = next((cell for cell in cells if key(cell) in ELECTRICITY), cells[0])
            advice = f"choose with --where {shown(f'{column.header}={best}')}, or give --ignore-column"
            reason = f"column {shown(column.header)} has {listed(cells, 6)}, {doubt}: {advice}"
            raise at_line(column.line_of(cells[-1]), "mixed_series", reason)
        if may_be_marks(cells) and not (says(column.header, _HARMLESS) or dated.goes_with(column, keys)):
            reason = f"column {shown(column.header)} has {listed(cells, 6)}, which may mark estimates"
            advice = "give --quality-column, with --estimated-mark for a mark of your own, or --ignore-column"
            raise at_line(column.line_of(cells[1]), "unknown_quality", f"{reason}: {advice}")


def account_for(dated: DatedTable, used: Sequence[Column]) -> None:
    titles.account_for(dated.table)
    left = [each for each in dated.others if each not in used and each.sample and not dated.is_filtered(each)]
    harmless = dated.times.unused
    for column in left:
        header = column.header
        is_known = says(header, _HARMLESS | headers.CURRENCY) or headers.is_other_measure(header)
        if column.is_numeric and (is_known or column.is_identifier or dated.options.column):
            harmless.append(column)
        elif column.is_numeric:
            warn(f"column {shown(header)} has numbers that were not read: --column reads it")
        elif header == SECTION or says(header, _HARMLESS | headers.CURRENCY | headers.IDENTIFIER):
            harmless.append(column)
        else:
            warn(f"column {shown(header)} was not used: it has {listed(dated.cells(column), 4)}")
    if harmless:
        note("left out", listed((column.label for column in harmless), 60))

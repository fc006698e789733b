"""Which of a table's values are estimates."""

import re
from collections.abc import Sequence
from decimal import Decimal

from twosettle.errors import Refusal
from twosettle.formats.faults import shown
from twosettle.formats.options import ReadOptions
from twosettle.formats.tables import headers
from twosettle.formats.tables.table import Column, Table
from twosettle.formats.units import split_unit
from twosettle.formats.words import meaning

_MARKS = {**dict.fromkeys(("", *meaning("actual")), False), **dict.fromkeys(meaning("estimated"), True)}
_YES_NO = {**dict.fromkeys(headers.NO, False), **dict.fromkeys(headers.YES, True)}
_ESTIMATE_STEMS, _STEMS, _LIKELY = map(meaning, ("estimate_stems", "quality_stems", "likely_quality"))


def _is_estimate(cell: str) -> bool | None:
    """None for a mark that is not known."""
    found = _MARKS.get(re.sub(r"(?<=^[efs])\d\d$", "", headers.key(cell[:100]) or cell))
    return found if found is not None else headers.holds(cell, _ESTIMATE_STEMS) or None


def says_estimated(header: str) -> bool:
    return headers.holds(header, _ESTIMATE_STEMS)


def _is_flag(header: str) -> bool:
    is_named = says_estimated(header) and not split_unit(header)[1] and not headers.is_other_measure(header)
    return is_named or headers.bare_key(header) in headers.ESTIMATED


def is_quality(column: Column) -> bool:
    """By its header or its cells, since an estimate that passed for a measurement would settle as final."""
    name, cells = headers.bare_key(column.header), column.sample
    if name in headers.QUALITY | headers.ESTIMATED or (name in _LIKELY and len(cells) > 1):
        return True
    if _is_flag(column.header) and cells and all(cell.casefold() in _YES_NO for cell in cells):
        return True
    if column.is_numeric:
        return False
    marks = {cell: _is_estimate(cell) for cell in cells}
    if name in _LIKELY or headers.holds(column.header, _STEMS):
        return any(mark is not None for mark in marks.values())
    # Single letters might also name meters, so only A or R beside E counts.
    has_letters = {cell.upper() for cell in cells} in ({"A", "E"}, {"R", "E"})
    return has_letters or any(mark and len(cell) > 3 for cell, mark in marks.items())


def may_be_marks(cells: Sequence[str]) -> bool:
    """Whether these different cells, under a header that says nothing, look like marks of quality."""
    if not 1 < len(cells) < 7:
        return False
    known = {cell.upper(): mark for cell in cells if (mark := _is_estimate(cell)) is not None}
    # Letters also stand for seasons and for the points of the compass.
    has_both = len(set(known.values())) == 2 and len(known) == len(cells) and set(known) != {"S", "W"}
    return has_both or any(len(cell) > 1 and cell.isalpha() for cell in known)


def qualities_of(
    value: Column, values: Sequence[Column], qualities: Sequence[Column], table: Table
) -> list[Column]:
    """`North quality` is about the column `North` alone, and a plain `Quality` about all.

    Of several with one header, each is about the column before it.
    """

    def is_about(quality: Column, column: Column) -> bool:
        name = headers.words(split_unit(column.header)[0])
        return bool(name) and headers.words(quality.header)[: len(name)] == name

    return [
        each
        for each in qualities
        if (each in table.beside(value) if each.twin else is_about(each, value))
        or not (each.twin or any(is_about(each, other) for other in values))
    ]


def estimates(
    column: Column, rows: Sequence[int], values: Sequence[Decimal | None], options: ReadOptions
) -> list[bool]:
    given = {mark.casefold(): False for mark in options.actual_mark}
    given |= {mark.casefold(): True for mark in options.estimated_mark}
    is_flag, is_note = _is_flag(column.header), headers.says(column.header, headers.NOTE)

    def read(cell: str) -> bool:
        found = (_YES_NO | given if is_flag else given).get(cell.casefold())
        found = _is_estimate(cell) if found is None else found
        if found is None and not is_note:
            reason = f"{shown(cell)} is not a quality such as actual or estimated"
            advice = (
                "give --actual-mark or --estimated-mark, select rows with --where, or give --ignore-column"
            )
            raise Refusal("unknown_quality", f"{reason}: {advice}")
        return bool(found)

    cells = [column.cells[row] if value is not None else "" for row, value in zip(rows, values, strict=True)]
    return list(map(column.meanings(read, dict.fromkeys(cells)).__getitem__, cells))

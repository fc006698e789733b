"""Which of a table's values are estimates."""

import re
from collections.abc import Sequence
from decimal import Decimal

from twosettle.errors import Refusal
from twosettle.formats.faults import shown
from twosettle.formats.tables import headers
from twosettle.formats.tables.table import Column
from twosettle.formats.units import split_unit

_ESTIMATE_WORDS = ("estimate", "estimated", "substitute", "substituted", "interpolated", "ersatzwert")
_QUALITIES = {
    **dict.fromkeys(("", "a", "act", "actual", "measured", "metered", "valid", "validated"), False),
    **dict.fromkeys(("ok", "good", "real", "read", "as provided", "final", "gemessen", "w"), False),
    **dict.fromkeys((*_ESTIMATE_WORDS, "e", "est", "s", "f", "provisional", "preliminary"), True),
}
_YES_NO = {**dict.fromkeys(headers.NO, False), **dict.fromkeys(headers.YES, True)}


def is_quality(column: Column) -> bool:
    """By its header or its cells, since an estimate that passed for a measurement would settle as final."""
    if headers.bare_key(column.header) in headers.QUALITY | headers.ESTIMATED:
        return True
    cells = {cell.casefold() for cell in column.sample}
    if headers.says(column.header, headers.QUALITY | {"flag"}) and not cells.isdisjoint(_QUALITIES):
        return True
    return not cells.isdisjoint(_ESTIMATE_WORDS) and cells <= _QUALITIES.keys()


def qualities_of(value: Column, values: Sequence[Column], qualities: Sequence[Column]) -> list[Column]:
    """`North quality` is about the column `North` alone, and a plain `Quality` about all."""

    def is_about(quality: Column, column: Column) -> bool:
        name = headers.words(split_unit(column.header)[0])
        return bool(name) and headers.words(quality.header)[: len(name)] == name

    return [
        each
        for each in qualities
        if is_about(each, value) or not any(is_about(each, other) for other in values)
    ]


def estimates(column: Column, rows: Sequence[int], values: Sequence[Decimal | None]) -> list[bool]:
    known = _YES_NO if headers.bare_key(column.header) in headers.ESTIMATED else _QUALITIES

    def read(cell: str) -> bool:
        found = known.get(re.sub(r"(?<=^[efs])\d\d$", "", cell.casefold()))
        if found is None:
            reason = f"{shown(cell)} is not a quality such as actual or estimated"
            raise Refusal("unknown_quality", f"{reason}: select rows with --where, or give --ignore-column")
        return found

    cells = [column.cells[row] if value is not None else "" for row, value in zip(rows, values, strict=True)]
    return list(map(column.meanings(read, dict.fromkeys(cells)).__getitem__, cells))

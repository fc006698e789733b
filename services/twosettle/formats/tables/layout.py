"""Finds the header in the first rows of a grid: under titles, and perhaps itself of several rows."""

import re
import unicodedata
from collections import Counter
from itertools import zip_longest
from typing import NamedTuple

from twosettle.formats.faults import at_line
from twosettle.formats.numbers import is_number
from twosettle.formats.stamps import is_date
from twosettle.formats.tables.grids import Row
from twosettle.formats.tables.headers import is_known
from twosettle.formats.units import split_unit

_UNIT_SIGN = re.compile(r"^[(\[]|[/$€£%]|^(-|UTC|EUR|USD|GBP)$")


class Head(NamedTuple):
    line: int
    titles: list[list[str]]
    written: list[list[str]]
    """The header's own rows, as they may come again further down."""
    names: list[str]
    stack: list[list[str]]
    """The rows of further names above it, nearest first."""
    size: int
    """The rows that it takes, with its titles."""


def has_date(cell: str) -> bool:
    return is_date(cell.split(" - ")[0])


def is_data(cells: list[str]) -> bool:
    return any(is_number(cell) or has_date(cell) for cell in cells)


def _is_unit_row(cells: list[str]) -> bool:
    marked = (split_unit(cell)[1] or _UNIT_SIGN.search(cell) for cell in cells)
    return not is_data(cells) and any(marked)


def _reach(cells: list[str]) -> int:
    return max((index for index, cell in enumerate(cells) if cell), default=0)


def _header_index(top: list[Row]) -> int | None:
    """The row that knows the most column names and has data under it, down to the first dated values."""
    ranks: dict[tuple[str, ...], tuple[int, int, int]] = {}
    for index, (_, cells) in enumerate(top):
        filled = [cell for cell in cells if cell]
        if any(map(has_date, filled)):
            above = top[index - 1].cells if index else []
            if tuple(above) in ranks and any(map(is_number, cells)) and _reach(cells) <= _reach(above):
                break
            continue
        below = [row for _, row in top[index + 1 : index + 3]]
        below = below[1:] if below and _is_unit_row(below[0]) else below
        known = sum(map(is_known, filled))
        is_numbered = len(filled) > 20 and not cells[0] and filled[:3] in (["1", "2", "3"], ["0", "1", "2"])
        if is_numbered and below:
            return index
        if (len(cells) > 1 and (known or not is_data(cells))) and (not below or is_data(below[0])):
            ranks.setdefault(tuple(cells), (known - sum(map(is_number, filled[:3])), len(filled), index))
    ranked = [rank for rank in ranks.values() if rank[2] < len(top) - 1] or list(ranks.values())
    return max(ranked)[2] if ranked else None


def _spread(cells: list[str], width: int) -> list[str]:
    """A name over several columns is written once, over the first."""
    spread = [*cells, *[""] * width][:width]
    for index in range(1, width):
        spread[index] = spread[index] or spread[index - 1]
    return spread


def _stack(above: list[Row], header: Row) -> list[list[str]]:
    rows = []
    for distance, (line, cells) in enumerate(reversed(above), 1):
        fills_in = not header.cells[0] and _reach(cells) > 1 and not is_data(cells)
        if line != header.line - distance or (cells[0] and not fills_in) or any(map(has_date, cells)):
            break
        rows.append(cells)
    return rows


def _told_apart(names: list[str], rows: list[list[str]]) -> list[str]:
    """Names that repeat, as `kWh` does, take those written above them that differ."""
    for row in rows:
        over = _spread(row, len(names))
        groups = Counter(name for name, _ in set(zip(names, over, strict=True)))
        names = [
            f"{group} {name}".strip() if name and groups[name] > 1 else name
            for name, group in zip(names, over, strict=True)
        ]
    return names


def find_head(top: list[Row]) -> Head | None:
    if (index := _header_index(top)) is None:
        return None
    header, body = top[index], top[index + 1 :]
    stack = _stack(top[:index], header)
    names = [
        name or next((row[place] for row in stack if row[place:] and row[place]), "")
        for place, name in enumerate(header.cells)
    ]
    names = [" ".join(unicodedata.normalize("NFC", name).split()) for name in names]
    nearest = [row.cells for row in top[:index][-1:] if not any(map(has_date, row.cells))]
    names, written = _told_apart(names, stack or nearest), [header.cells]
    if body and _is_unit_row(body[0].cells):
        written.append(body.pop(0).cells)
        pairs = zip_longest(names, written[1], fillvalue="")
        names = [f"{name} ({unit.strip('()[]')})" if unit.strip("-") else name for name, unit in pairs]
    dated = [has_date(cell) for cell in body[0].cells] if body else []
    for line, cells in top[:index]:
        if any(dated) and [*map(has_date, cells)] == dated and any(map(is_number, cells)):
            reason = f"this row of data lies above the header on line {header.line}: keep one table a file"
            raise at_line(line, "broken_table", reason)
    titles = [cells for _, cells in top[: index - len(stack)]]
    stack = [_spread(row, len(names)) for row in stack]
    return Head(header.line, titles, written, names, stack, index + len(written))

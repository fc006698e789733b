"""Finds a table's header, which may stand under titles and have several rows, and cuts the rows to it."""

import re
import unicodedata
from collections import Counter
from itertools import zip_longest
from typing import NamedTuple

from twosettle.formats.account import warn
from twosettle.formats.faults import at_line, listed, shown
from twosettle.formats.numbers import is_number
from twosettle.formats.options import ReadOptions
from twosettle.formats.questions import ask_if_truncated, ask_whether
from twosettle.formats.sheets.cells import Array
from twosettle.formats.sheets.sheet import Sheet
from twosettle.formats.tables.table import Column, Table, labels
from twosettle.formats.tables.titles import Titles
from twosettle.formats.times import has_date
from twosettle.formats.units import split_unit
from twosettle.formats.words import is_known

MAX_TITLE_ROWS = 60
_UNIT_SIGN = re.compile(r"^[(\[]|^\S?[$€£%]|^\w{1,4}/\w{1,4}$|^(-|UTC|EUR|USD|GBP)$")

Rows = list[tuple[int, list[str]]]
"""Rows of a sheet, each with its number there."""


class Head(NamedTuple):
    titles: list[list[str]]
    written: list[list[str]]
    """The header's own rows, as they may come again further down."""
    names: list[str]
    above: list[list[str]]
    """The rows of further names above it, nearest first."""
    end: int
    """The row after it."""


def is_data(cells: list[str]) -> bool:
    return any(is_number(cell) or has_date(cell) for cell in cells)


def _is_unit(cell: str) -> bool:
    return len(cell) < 25 and bool(split_unit(cell)[1] or _UNIT_SIGN.search(cell))


def _is_unit_row(cells: list[str]) -> bool:
    return any(map(_is_unit, cells)) and not is_data(cells)


def _reach(cells: list[str]) -> int:
    return max((place for place, cell in enumerate(cells) if cell), default=0)


def header_index(top: Rows) -> int | None:
    """Picks the row that has the most known column names, and has data under it."""
    ranks: dict[tuple[str, ...], tuple[int, int, int]] = {}
    for index, (_, cells) in enumerate(top[:-1]):
        filled, above = list(filter(None, cells)), top[index - 1][1]
        if any(map(has_date, filled)):
            # The search ends at dated values that fit under a header.
            if tuple(above) in ranks and any(map(is_number, cells)) and _reach(cells) <= _reach(above):
                break
            continue
        if len(filled) > 20 and not cells[0] and filled[:3] in (["1", "2", "3"], ["0", "1", "2"]):
            return index
        # A row of units, or a group's title, may stand between a header and its data.
        below = (row for _, row in top[index + 1 : index + 4] if not _is_unit_row(row))
        first = next((row for row in below if _reach(row) or len(filled) < 2), [])
        known = sum(map(is_known, filled))
        if len(cells) > 1 and (known or not is_data(cells)) and is_data(first):
            ranks.setdefault(tuple(cells), (known - sum(map(is_number, filled[:3])), len(filled), index))
    return max(ranks.values())[2] if ranks else None


def _spread(cells: list[str], width: int) -> list[str]:
    """A name over several columns is written once, over the first."""
    spread = [*cells, *[""] * width][:width]
    for place in range(1, width):
        spread[place] = spread[place] or spread[place - 1]
    return spread


def head_at(sheet: Sheet, top: Rows, index: int, may_be_words: bool = False) -> Head:
    """Gathers the header whose main row is `top[index]`. `may_be_words` if a row of data needs no number."""
    (row, header), below = top[index], [cells for _, cells in top[index + 1 : index + 3]]
    above: list[list[str]] = []
    for distance, (earlier, cells) in enumerate(reversed(top[:index]), 1):
        is_next = sheet.lines[earlier] == sheet.lines[row] - distance
        fills_in = not header[0] and _reach(cells) > 1 and not is_data(cells)
        if not is_next or (cells[0] and not fills_in) or any(map(has_date, cells)):
            break
        above.append(cells)
    stacks = list(zip_longest(header, *above, fillvalue=""))[: len(header)]
    names = [" ".join(unicodedata.normalize("NFC", next(filter(None, each), "")).split()) for each in stacks]
    # Names that repeat, as `kWh` does, take those written above them that differ.
    for cells in above or [cells for _, cells in top[:index][-1:] if not any(map(has_date, cells))]:
        pairs = list(zip(names, _spread(cells, len(names)), strict=True))
        groups = Counter(name for name, _ in set(pairs))
        names = [f"{group} {name}".strip() if name and groups[name] > 1 else name for name, group in pairs]
    written = [header]
    if below and _is_unit_row(below[0]) and (not may_be_words or all(map(_is_unit, filter(None, below[0])))):
        row, written = top[index + 1][0], [header, below.pop(0)]
        units = zip_longest(names, written[1], fillvalue="")
        names = [f"{own} ({unit.strip('()[]')})".strip() if unit.strip("-") else own for own, unit in units]
    dated = list(map(has_date, below[0])) if below else []
    for earlier, cells in top[:index]:
        if any(dated) and list(map(has_date, cells)) == dated and any(map(is_number, cells)):
            raise at_line(sheet.lines[earlier], "broken_table", "this row of data lies above the header")
    titles = [cells for _, cells in top[: index - len(above)]]
    return Head(titles, written, names, [_spread(cells, len(names)) for cells in above], row + 1)


def _misfit(sheet: Sheet, row: int, width: int) -> str:
    text = shown((sheet.separator or ",").join(sheet.row(row)))
    return f"the row {text} has {sheet.widths[row]} cells and the header {width}"


def without_cut_row(sheet: Sheet, head: Head, rows: Array, options: ReadOptions) -> Array:
    """Many programs leave out a row's last empty cells. Only the last row may have lost some."""
    width, widths = _reach(head.names) + 1, sheet.widths[rows]
    if len(rows) < 2 or widths[-1] >= min(width, widths[:-1].min()):
        return rows
    if not options.allow_truncated:
        raise ask_if_truncated("broken_table", _misfit(sheet, rows[-1], width), sheet.lines[rows[-1]])
    warn(f"line {sheet.lines[rows[-1]]} is cut short, and was left out")
    return rows[:-1]


def table_of(sheet: Sheet, head: Head, rows: Array, titles: list[list[str]], options: ReadOptions) -> Table:
    names, lines = head.names, sheet.lines[rows]
    sheet.limit.check(cells=len(rows) * len(names))
    for row in sheet.reaching_past(len(names), rows):
        if any(sheet.row(row)[len(names) :]):
            cause = "runs of tabs are uneven" if sheet.separator == "\t" else "a separator needs quotes"
            raise at_line(sheet.lines[row], "broken_table", f"{_misfit(sheet, row, len(names))}: {cause}")
    counts, seen, columns = Counter(names), Counter[str](), []
    for place, name in enumerate(names):
        seen[name] += 1
        label = f"#{place + 1}" if not name else f"{name}#{seen[name]}" if counts[name] > 1 else name
        above = tuple(row[place] for row in head.above if row[place:] and row[place])
        column = Column(label, sheet.cells(place, rows, len(names)), lines, name, above)
        # An empty column with no name says nothing, nor does a record's type that the header has too.
        if column.text(0) != name or column.varies:
            columns.append(column)
    is_empty = [(each.cells == b"").all() for each in columns]
    if sheet.separator == "\t" and any(is_empty) and not all(each.header for each in columns[1:]):
        reason = "the header and the rows are lined up by uneven runs of tabs: put one tab between cells"
        raise at_line(lines[0], "broken_table", reason)
    heeded = Titles.of([] if options.ignore_titles else titles)
    return Table(columns, lines, heeded, sheet.separator == ",", options)


def check_rows_reach(table: Table, unreached: list[str]) -> None:
    """If no row reaches the last headers, a column may be missing before them and the numbers misplaced."""
    ignored = [each for name in table.options.ignore_column for each in table.matching(name)]
    lacking = [each for each in table.without(*ignored).columns if each.header in unreached]
    filled = [each for each in table.columns if each.sample]
    if filled and filled[-1].is_numeric and any(each.header and not each.says("note") for each in lacking):
        cause = f"no row reaches {listed(labels(lacking))}, so the cells may stand under the wrong headers"
        raise ask_whether("broken_table", cause, "Are those just empty?", ignore_column=labels(lacking))

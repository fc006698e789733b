"""Finds the table in a grid: under titles, above totals and notes, among empty rows and columns."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from itertools import chain, islice, zip_longest

from twosettle.errors import Refusal
from twosettle.formats.faults import at_line, listed, shown
from twosettle.formats.numbers import is_number
from twosettle.formats.options import ReadOptions
from twosettle.formats.stamps import is_date, is_digit_date
from twosettle.formats.tables.grids import Row, workbook_sheets
from twosettle.formats.tables.headers import TOTAL, is_known
from twosettle.formats.tables.table import Column, Table
from twosettle.formats.units import split_unit

MAX_TITLE_ROWS = 60
MAX_COLUMNS = 5_000
MAX_CELLS = 50_000_000

_UNIT_SIGN = re.compile(r"^[(\[]|[/$€£%]|^(-|UTC|EUR|USD|GBP)$")


def _clean(cell: str) -> str:
    return cell.strip().strip("\x00\ufeff\u200b\x1a").strip()


def _is_data(cells: list[str]) -> bool:
    return any(is_number(cell) or _has_date(cell) for cell in cells)


def _has_date(cell: str) -> bool:
    return is_date(cell.split(" - ")[0])


def _is_unit_row(cells: list[str]) -> bool:
    marked = (split_unit(cell)[1] or _UNIT_SIGN.search(cell) for cell in cells)
    return not _is_data(cells) and any(marked)


def _header_index(top: list[Row]) -> int:
    """The row that knows the most column names and has data under it."""
    ranks: dict[tuple[str, ...], tuple[int, int, int]] = {}
    for index, (_, cells) in enumerate(top):
        filled = [cell for cell in cells if cell]
        if not filled or any(map(_has_date, filled)):
            continue
        below = [row for _, row in top[index + 1 : index + 3]]
        below = below[1:] if below and _is_unit_row(below[0]) else below
        known = sum(map(is_known, filled))
        if (len(cells) > 1 and (known or not _is_data(cells))) and (not below or _is_data(below[0])):
            ranks.setdefault(tuple(cells), (known - sum(map(is_number, filled[:3])), len(filled), index))
    ranked = [rank for rank in ranks.values() if rank[2] < len(top) - 1] or list(ranks.values())
    if not ranked:
        reason = "no header row with data under it was found: a table needs names, as start,meter,mwh"
        raise Refusal("no_header", reason)
    return max(ranked)[2]


def _with_groups(headers: list[str], above: list[str]) -> list[str]:
    """Names that repeat, as `kWh` does, take the name written above them."""
    group, named = "", []
    for header, over in zip(headers, chain(above, [""] * len(headers)), strict=False):
        group = over or group
        named.append(f"{group} {header}".strip() if header and headers.count(header) > 1 else header)
    return named


def find_table(rows: Iterable[Row], separator: str = "", skip_totals: bool = True) -> Table:
    """`separator` is empty for a worksheet, whose rows may be of any width."""
    rows = iter(rows)
    cleaned = (Row(line, [_clean(cell) for cell in cells]) for line, cells in rows)
    top = list(islice((row for row in cleaned if any(row.cells)), MAX_TITLE_ROWS))
    if not top:
        raise Refusal("empty_file", "it is empty")
    if max(len(cells) for _, cells in top) > MAX_COLUMNS:
        raise Refusal("broken_table", f"it has more than {MAX_COLUMNS:,} columns")
    index = _header_index(top)
    titles, written, body = [cells for _, cells in top[:index]], top[index].cells, top[index + 1 :]
    for line, cells in top[:index]:
        if any(map(_has_date, cells)) and any(map(is_number, cells)) and len(cells) >= len(written):
            reason = (
                f"this row of data lies above the header on line {top[index].line}: keep one table a file"
            )
            raise at_line(line, "broken_table", reason)
    headers = [" ".join(unicodedata.normalize("NFC", header).split()) for header in written]
    headers = _with_groups(headers, titles[-1] if titles else [])
    if body and _is_unit_row(body[0].cells):
        pairs = zip_longest(headers, body.pop(0).cells, fillvalue="")
        headers = [f"{name} ({unit.strip('()[]')})" if unit.strip("-") else name for name, unit in pairs]
    lines, columns = _by_column(
        _data_rows(chain(body, rows), written, headers, separator, skip_totals), len(headers)
    )
    if not lines:
        raise at_line(top[index].line, "no_rows", "there are no rows under the header")
    kept = [
        Column(name, cells, lines) for name, cells in zip(headers, columns, strict=True) if name or any(cells)
    ]
    return Table(kept, lines, separator == ",", titles)


def _data_rows(
    rows: Iterable[Row], written: list[str], headers: list[str], separator: str, skip_totals: bool
) -> Iterator[Row]:
    width = len(headers)
    least = max(index + 1 for index, header in enumerate(headers) if header) if separator else 0
    # A first cell that has begun a row of data needs no second look, and nor does one that begins a number.
    ordinary: set[str] = set()
    for row in rows:
        line, cells = row
        if len(cells) == width and (cells[0] in ordinary or cells[0][:2].isdigit()) and cells[-1]:
            yield row
            continue
        first = cells[0] if cells else ""
        cells = [_clean(cell) for cell in cells]
        filled = [cell for cell in cells if cell]
        if not filled or cells == written or _is_note(filled) or (skip_totals and _is_total(filled)):
            continue
        if len(cells) < least or any(cells[width:]):
            cause = "it is cut short" if len(cells) < least else "a comma or a separator needs quotes"
            text = shown((separator or ",").join(cells))
            reason = f"the row {text} has {len(cells)} cells and the header {width}"
            raise at_line(line, "broken_table", f"{reason}: {cause}" if separator else reason)
        if cells[0]:
            ordinary.add(first)
        yield Row(line, (cells + [""] * width)[:width])


def _is_note(filled: list[str]) -> bool:
    """Words alone in a row. A row of data with another separator than the rest is not a note."""
    if len(filled) > 1 or _has_date(filled[0]) or re.search(r"[,;\t|]\s*-?\d", filled[0][:200]):
        return False
    return bool(re.search(r"[^\W\d]{3}.* |^```|^#", filled[0][:200]))


def _is_total(filled: list[str]) -> bool:
    return bool(TOTAL.fullmatch(filled[0])) and all(
        is_number(cell) and not is_digit_date(cell) for cell in filled[1:]
    )


class _Cleaned(dict[str, str]):
    """Cleans each different cell once, and lets equal cells share their memory."""

    def __missing__(self, cell: str) -> str:
        self[cell] = cleaned = _clean(cell)
        return cleaned


def _by_column(rows: Iterator[Row], width: int) -> tuple[list[int], list[list[str]]]:
    lines: list[int] = []
    columns: list[list[str]] = [[] for _ in range(width)]
    cleaned = _Cleaned()
    while batch := list(islice(rows, 500)):
        lines += [line for line, _ in batch]
        if len(lines) * width > MAX_CELLS:
            raise Refusal("too_large", f"the table has more than {MAX_CELLS:,} cells: send it in parts")
        for column, cells in zip(columns, zip(*(cells for _, cells in batch), strict=True), strict=True):
            column += map(cleaned.__getitem__, cells)
    return lines, columns


def workbook_rows(data: bytes, options: ReadOptions) -> list[Row]:
    """The sheet asked for, or the only one that holds a table."""
    sheets = workbook_sheets(data, options.sheet)
    filled = {name: rows for name, rows in sheets.items() if rows}
    if options.sheet and not filled:
        reason = f"--sheet {shown(options.sheet)} is empty or is none of {listed(sheets)}"
        raise Refusal("invalid_option", reason)
    tables = [name for name, rows in filled.items() if any(_is_table_row(cells) for _, cells in rows[:200])]
    if len(tables) > 1:
        raise Refusal(
            "ambiguous_sheet", f"the sheets {listed(tables)} all hold data: choose one with --sheet"
        )
    return filled[tables[0]] if tables else next(iter(filled.values()), [])


def _is_table_row(cells: list[str]) -> bool:
    return sum(is_number(cell) or _has_date(cell) for cell in cells) > 1

"""The rows under a header, among totals and notes, as far as the next header."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice

from twosettle.errors import Refusal
from twosettle.formats.account import warn
from twosettle.formats.faults import at_line, shown
from twosettle.formats.numbers import MISSING, is_number
from twosettle.formats.options import ReadOptions
from twosettle.formats.series import row_numbers
from twosettle.formats.stamps import is_digit_date
from twosettle.formats.tables.grids import Row
from twosettle.formats.tables.headers import is_known, is_total, key
from twosettle.formats.tables.layout import Head, has_date
from twosettle.formats.tables.table import Column, Table
from twosettle.formats.words import meaning

MAX_CELLS = 50_000_000

_SUMMARY, _FOOTER = meaning("summary"), meaning("footer")


def clean(cell: str) -> str:
    cell = cell.strip().strip("\x00\ufeff\u200b\x1a").strip()
    # This is how a file keeps a spreadsheet from rounding a long number.
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


class _Cleaned(dict[str, str]):
    """Cleans each different cell once, and lets equal cells share their memory."""

    def __missing__(self, cell: str) -> str:
        self[cell] = cleaned = clean(cell)
        return cleaned


def is_note(filled: list[str]) -> bool:
    """Words alone in a row. A row of data with another separator than the rest is not a note."""
    if any(len(cell) < 20 and key(cell) in _FOOTER for cell in filled[:2]):
        return True
    if len(filled) > 1 or has_date(filled[0]) or re.search(r"[,;\t|]\s*-?\d", filled[0][:200]):
        return False
    return bool(re.search(r"[^\W\d]{3}.* |^```|^#|^[-*=_]+$", filled[0][:200]))


def _is_total(filled: list[str]) -> bool:
    return (is_total(filled[0]) or (filled[0][:1].isalpha() and key(filled[0]) in _SUMMARY)) and all(
        (is_number(cell) and not is_digit_date(cell)) or cell.casefold() in MISSING for cell in filled[1:]
    )


class Body:
    def __init__(self, head: Head, separator: str, options: ReadOptions, are_bids: bool) -> None:
        """`separator` is empty for a worksheet, whose rows may be of any width."""
        self.head, self.separator, self.options, self.are_bids = head, separator, options, are_bids
        self.width = len(head.names)
        self.least = max(index + 1 for index, name in enumerate(head.names) if name) if separator else 0
        self.notes: list[str] = []
        self.rest: list[Row] = []
        """The rows already taken that belong to the next table."""
        self._short: list[Row] = []
        self._dates: list[int] | None = None

    def _is_header(self, cells: list[str], filled: list[str]) -> bool:
        if self.are_bids or self._dates is None or len(filled) < 2:
            return False
        if cells == self.head.written[0]:
            return True
        numbers = sum(map(is_number, filled))
        is_words = 4 * numbers < len(filled) if self._dates else not numbers
        return is_words and not any(map(has_date, filled)) and any(map(is_known, filled))

    def _is_data(self, cells: list[str]) -> bool:
        return not self._dates or any(has_date(cells[index]) for index in self._dates if cells[index:])

    def _rows(self, rows: Iterator[Row]) -> Iterator[Row]:
        # A first cell that has begun a row of data needs no second look, nor does a number.
        ordinary: set[str] = set()
        held: list[Row] = []
        for row in rows:
            line, cells = row
            if len(cells) == self.width and (cells[0] in ordinary or cells[0][:2].isdigit()) and cells[-1]:
                if held or self._dates is None:
                    yield from self._resume(held, cells)
                yield row
                continue
            cells = [clean(cell) for cell in cells]
            if not (filled := [cell for cell in cells if cell]):
                continue
            if self._is_header(cells, filled) and (held or cells != self.head.written[0]):
                self.rest = [*held, Row(line, cells)]
                return
            if cells in self.head.written or (not self.are_bids and _is_total(filled)):
                continue
            if is_note(filled) or (len(held) < 30 and not self.are_bids and not self._is_data(cells)):
                held.append(Row(line, cells))
                continue
            yield from self._resume(held, cells)
            ordinary.update(row.cells[:1] if cells[0] else ())
            yield self._fitted(Row(line, cells))
        yield from self._resume(held, [])

    def _resume(self, held: list[Row], cells: list[str]) -> Iterator[Row]:
        """No header followed these rows, so those that are not notes are rows of the table after all."""
        if self._dates is None and cells:
            self._dates = [index for index, cell in enumerate(cells) if has_date(clean(cell))]
        for row in held:
            if is_note(filled := [cell for cell in row.cells if cell]):
                self.notes += [] if any(key(cell) in _FOOTER for cell in filled) else filled
            else:
                yield self._fitted(row)
        held.clear()

    def _misfit(self, row: Row, cause: str) -> Refusal:
        text = shown((self.separator or ",").join(row.cells))
        reason = f"the row {text} has {len(row.cells)} cells and the header {self.width}"
        return at_line(row.line, "broken_table", f"{reason}: {cause}" if self.separator else reason)

    def _fitted(self, row: Row) -> Row:
        if any(row.cells[self.width :]):
            raise self._misfit(row, "a comma or a separator needs quotes")
        if len(row.cells) < self.least:
            if len(row.cells) == 1 and re.search(r"[,;\t|]", row.cells[0]):
                raise self._misfit(row, "it has another separator")
            self._short.append(row)
        return Row(row.line, (row.cells + [""] * self.width)[: self.width])

    def _is_cut_short(self, lines: Sequence[int]) -> bool:
        """Many programs leave out a row's last empty cells. Only the last row may have lost some."""
        if not self._short:
            return False
        last = self._short[-1]
        is_cut = last.line == lines[-1] and len(lines) > 1
        is_cut = is_cut and all(len(row.cells) > len(last.cells) for row in self._short[:-1])
        if is_cut and self.are_bids and is_total(last.cells[0]):
            return False
        if is_cut and not self.options.allow_truncated:
            raise self._misfit(last, "it is cut short, and --allow-truncated reads the rows before it")
        if is_cut:
            warn(f"line {last.line} is cut short, and was left out")
        elif len(self._short) < len(lines):
            first = self._short[0].line
            warn(f"{len(self._short):,} rows, from line {first}, are short: their last cells count as empty")
        return is_cut

    def table(self, rows: Iterator[Row]) -> Table:
        lines = row_numbers()
        by_column: list[list[str]] = [[] for _ in range(self.width)]
        cleaned, rows = _Cleaned(), self._rows(rows)
        # Too few to set off the garbage collector, which would walk the growing columns again and again.
        while batch := list(islice(rows, 100)):
            lines.extend([line for line, _ in batch])
            if len(lines) * self.width > MAX_CELLS:
                raise Refusal("too_large", f"the table has more than {MAX_CELLS:,} cells: send it in parts")
            for column, cells in zip(
                by_column, zip(*(cells for _, cells in batch), strict=True), strict=True
            ):
                column += map(cleaned.__getitem__, cells)
        names, seen, columns = Counter(self.head.names), Counter[str](), []
        for place, (name, own) in enumerate(zip(self.head.names, by_column, strict=True)):
            seen[name] += 1
            # A record's type is written in the header too, and says nothing.
            is_type = len(own) > 0 and own[0] == name and own.count(name) == len(own)
            if (name or any(own)) and not is_type:
                above = tuple(row[place] for row in self.head.stack if row[place])
                columns.append(Column(name, own, lines, above, seen[name] if name and names[name] > 1 else 0))
        table = Table(columns, lines, self.separator == ",", self.head.titles, self.notes)
        return table.take(range(len(lines) - 1)) if self._is_cut_short(lines) else table

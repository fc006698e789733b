"""A table held by column, with the line of each row."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from typing import TypeVar

from twosettle.errors import Refusal
from twosettle.formats.faults import at_line, listed, shown
from twosettle.formats.numbers import MARKS, MISSING, decimal_mark, is_number
from twosettle.formats.options import ReadOptions
from twosettle.formats.tables.headers import CURRENCY, UNIT, key
from twosettle.formats.units import split_unit

T = TypeVar("T")


@dataclass(eq=False)
class Column:
    header: str
    cells: list[str]
    lines: list[int]

    @cached_property
    def distinct(self) -> list[str]:
        return list(dict.fromkeys(self.cells))

    @cached_property
    def sample(self) -> list[str]:
        """The first hundred different cells that hold something."""
        return list(islice((cell for cell in self.distinct if cell.casefold() not in MISSING), 100))

    def mostly(self, test: Callable[[str], object]) -> bool:
        return 2 * sum(bool(test(cell)) for cell in self.sample) >= len(self.sample) > 0

    @cached_property
    def is_numeric(self) -> bool:
        return self.mostly(is_number)

    def line_of(self, cell: str) -> int:
        return self.lines[self.cells.index(cell)]

    def meanings(self, read: Callable[[str], T], cells: Iterable[str] | None = None) -> dict[str, T]:
        """Read each different cell once. A refusal gains the line and the column."""
        found = {}
        for cell in self.distinct if cells is None else cells:
            try:
                found[cell] = read(cell)
            except Refusal as refusal:
                reason = f"column {shown(self.header)}: {refusal.reason}"
                raise at_line(self.line_of(cell), refusal.code, reason) from None
        return found

    def rewritten(self, cells: Iterable[str], header: str | None = None) -> "Column":
        shared: dict[str, str] = {}
        return Column(header or self.header, [shared.setdefault(cell, cell) for cell in cells], self.lines)


@dataclass
class Table:
    columns: list[Column]
    lines: list[int]
    commas_separate: bool = False
    titles: list[list[str]] = field(default_factory=list)
    """The rows above the header."""

    def column(self, name: str) -> Column:
        """By its header, or failing that in any letter case, or without its unit."""
        spellings: tuple[Callable[[str], str], ...] = (str, key, lambda text: key(split_unit(text)[0]))
        for spelling in spellings:
            wanted = name if spelling is str else key(name)
            found = [column for column in self.columns if wanted and spelling(column.header) == wanted]
            if len(found) > 1:
                raise Refusal("ambiguous_column", f"{len(found)} columns are named {shown(name)}: rename one")
            if found:
                return found[0]
        raise Refusal("unknown_column", f"no column is named {shown(name)}: there are {self.headers()}")

    def title(self, keys: frozenset[str]) -> str | None:
        """The value of a line such as `Unit: kWh` above the header."""
        for cells in self.titles:
            parts = [part.strip() for cell in cells for part in cell.split(":", 1) if part.strip()]
            if len(parts) == 2 and key(parts[0]) in keys:
                return parts[1]
        return None

    def headers(self) -> str:
        return listed((column.header for column in self.columns), most=30)

    def without(self, columns: Sequence[Column]) -> "Table":
        return replace(self, columns=[column for column in self.columns if column not in columns])

    def take(self, rows: Sequence[int]) -> "Table":
        lines = [self.lines[row] for row in rows]
        columns = [Column(each.header, [each.cells[row] for row in rows], lines) for each in self.columns]
        return replace(self, columns=columns, lines=lines)

    def without_currency_signs(self) -> "Table":
        return replace(self, columns=[_unsigned(column) for column in self.columns])

    def currency_marks(self, priced: Sequence[Column], rows: Sequence[int]) -> Iterator[str]:
        """Whatever could name the currency of these columns in these rows."""
        yield from filter(None, [self.title(UNIT), self.title(CURRENCY)])
        for column in priced:
            yield from (column.header, *_signs(column))
        for column in self.columns:
            if key(column.header) in UNIT | CURRENCY:
                yield from dict.fromkeys(column.cells[row] for row in rows)

    def rows_where(self, filters: dict[str, set[str]]) -> Sequence[int]:
        rows: Sequence[int] = range(len(self.lines))
        for name, allowed in filters.items():
            column = self.column(name)
            kept = {cell for cell in column.distinct if cell.casefold() in allowed}
            rows = [row for row in rows if column.cells[row] in kept]
            if not rows:
                reason = f"--where leaves no row: column {shown(column.header)} has {listed(column.distinct)}"
                raise Refusal("no_rows", reason)
        return rows

    def decimal_mark(self, columns: Sequence[Column], options: ReadOptions) -> str:
        if options.decimal:
            return MARKS[options.decimal]

        def line_of(cell: str) -> int:
            return next(column.line_of(cell) for column in columns if cell in column.distinct)

        cells = (cell for column in columns for cell in column.distinct)
        return decimal_mark(cells, self.commas_separate, line_of)


def _signs(column: Column) -> list[str]:
    return [sign for sign in "$€£" if any(sign in cell for cell in column.distinct)]


def _unsigned(column: Column) -> Column:
    """`$12.50` as `12.50`, if the column has one sign throughout. Mixed signs are left to be refused."""
    signs = _signs(column)
    if len(signs) != 1 or not column.mostly(lambda cell: is_number(cell.replace(signs[0], "").strip())):
        return column
    return column.rewritten(cell.replace(signs[0], "").strip() for cell in column.cells)


def grouped(rows: Sequence[int], columns: Sequence[Column]) -> dict[tuple[str, ...], Sequence[int]]:
    """The rows that share their cells in `columns`, in the order of the file."""
    if not columns:
        return {(): rows}
    groups: dict[tuple[str, ...], list[int]] = {}
    keys = zip(*(map(column.cells.__getitem__, rows) for column in columns), strict=True)
    for row, cells in zip(rows, keys, strict=True):
        groups.setdefault(cells, []).append(row)
    return dict(groups)

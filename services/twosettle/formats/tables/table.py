"""A table held by column, with the line of each row."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, MutableSequence, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import cached_property
from itertools import islice, takewhile
from typing import TypeVar

from twosettle.errors import Refusal
from twosettle.formats.faults import at_line, listed, shown
from twosettle.formats.numbers import MARKS, MISSING, decimal_mark, is_number
from twosettle.formats.options import ReadOptions
from twosettle.formats.series import row_numbers
from twosettle.formats.tables.headers import (
    CURRENCY,
    ENERGY,
    FLOWS,
    IDENTIFIER,
    UNIT,
    bare_key,
    key,
    says,
    unaccented,
)
from twosettle.formats.units import Unit, split_unit

T = TypeVar("T")
SECTION = "section title"
"""The header of the column that tells apart the sections of one table."""


@dataclass(eq=False)
class Column:
    header: str
    cells: list[str]
    lines: Sequence[int]
    above: tuple[str, ...] = ()
    """Its other names, in a header of several rows."""
    twin: int = 0
    """Which it is of several columns with this header, from 1."""
    usual_unit: str | None = None

    @property
    def label(self) -> str:
        return f"{self.header}#{self.twin}" if self.twin else self.header

    @property
    def unit(self) -> Unit | None:
        return split_unit(self.header)[1]

    @cached_property
    def is_identifier(self) -> bool:
        """Whole numbers that name something, as an EAN does."""
        if self.unit or not self.sample or not all(cell.isascii() and cell.isdigit() for cell in self.sample):
            return False
        if says(self.header, FLOWS):
            return False
        is_steady = 2 * len(self.distinct) <= len(self.cells)
        counts_rows = len(self.sample) > 1 and all(len(cell) < 9 for cell in self.sample)
        counts_rows = counts_rows and int(self.sample[-1]) - int(self.sample[0]) == len(self.sample) - 1
        is_long = all(len(cell) > 9 or (len(cell) > 2 and cell[0] == "0") for cell in self.sample)
        # No meter gives the same seven digits in every row.
        is_fixed = len(self.distinct) == 1 < len(self.cells) and len(self.sample[0].rstrip("0")) > 6
        if is_fixed and not says(self.header, ENERGY):
            return True
        return (is_steady and is_long) or (
            (is_steady or counts_rows or is_long) and says(self.header, IDENTIFIER)
        )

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
        return replace(
            self, header=header or self.header, cells=[shared.setdefault(each, each) for each in cells]
        )


@dataclass
class Table:
    columns: list[Column]
    lines: Sequence[int]
    commas_separate: bool = False
    titles: list[list[str]] = field(default_factory=list)
    """The rows above the header."""
    notes: list[str] = field(default_factory=list)
    """The lines of words among and under the rows."""
    usual: ReadOptions = field(default_factory=ReadOptions)
    """How the provider writes dates and numbers, for where the file does not show it."""
    usual_prices: list[str] = field(default_factory=list)

    def matching(self, name: str) -> list[Column]:
        """By its header; or failing that in any letter case, without its unit, or by a name above it."""
        wanted, pattern = key(name), re.sub(r"[\[?]", r"[\g<0>]", unaccented(name).casefold())
        tests: tuple[Callable[[Column], bool], ...] = (
            lambda column: (
                name.casefold() == column.label.casefold() if column.twin else name == column.header
            ),
            lambda column: "*" in name and fnmatchcase(unaccented(column.header).casefold(), pattern),
            lambda column: wanted == key(column.header),
            lambda column: wanted == key(split_unit(column.header)[0]),
            lambda column: wanted == bare_key(column.header),
            lambda column: wanted in map(key, column.above),
        )
        tests = tests[: 2 if "*" in name or not wanted else None] if name else ()
        return next(filter(None, (list(filter(test, self.columns)) for test in tests)), [])

    def column(self, name: str) -> Column:
        if len(found := self.matching(name)) > 1:
            labels = listed(column.label for column in found)
            raise Refusal(
                "ambiguous_column", f"{len(found)} columns are named {shown(name)}: give one of {labels}"
            )
        if not found:
            raise Refusal("unknown_column", f"no column is named {shown(name)}: there are {self.headers()}")
        return found[0]

    def named(self, names: Sequence[str]) -> list[Column]:
        """Only a name with `*` may stand for several."""
        found = (self.matching(name) if "*" in name else [] for name in names)
        return list(
            dict.fromkeys(
                each for name, some in zip(names, found, strict=True) for each in some or [self.column(name)]
            )
        )

    def beside(self, value: Column) -> list[Column]:
        """The columns after it that repeat a header, as its own unit and quality do."""
        after = self.columns[self.columns.index(value) + 1 :]
        return list(takewhile(lambda each: each.twin and each.header != value.header, after))

    def of_other_twins(self, chosen: Sequence[Column]) -> list[Column]:
        """The columns that belong to those twins of the chosen that were not chosen."""
        headers = {column.header for column in chosen if column.twin}
        others = [each for each in self.columns if each.header in headers and each not in chosen]
        return [each for other in others for each in (other, *self.beside(other))]

    def title(self, keys: frozenset[str]) -> str | None:
        pairs = filter(None, map(title_pair, self.titles))
        return next((value for name, value in pairs if key(name) in keys), None)

    def headers(self) -> str:
        return listed((column.label for column in self.columns), most=30)

    def without(self, columns: Sequence[Column]) -> "Table":
        return replace(self, columns=[column for column in self.columns if column not in columns])

    def take(self, rows: Sequence[int]) -> "Table":
        lines = [self.lines[row] for row in rows]
        columns = [
            replace(each, cells=[each.cells[row] for row in rows], lines=lines) for each in self.columns
        ]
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
        # A file with decimal commas that is now split by commas was saved anew, with either mark.
        is_resaved = self.commas_separate and self.usual.decimal == "comma"
        try:
            return decimal_mark(cells, self.commas_separate and not is_resaved, line_of)
        except Refusal:
            if is_resaved or not self.usual.decimal:
                raise
            return MARKS[self.usual.decimal]


def title_pair(cells: list[str]) -> tuple[str, str] | None:
    """A line such as `Unit: kWh`, in one cell or two."""
    parts = [part.strip() for cell in cells for part in cell.split(":", 1) if part.strip()]
    return (parts[0], parts[1]) if len(parts) == 2 else None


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
    groups: dict[tuple[str, ...], MutableSequence[int]] = defaultdict(row_numbers)
    keys = zip(*(map(column.cells.__getitem__, rows) for column in columns), strict=True)
    for row, cells in zip(rows, keys, strict=True):
        groups[cells].append(row)
    return dict(groups)

"""The cells of one column, and the two ways to read them without a loop over the rows.

A column of names or marks has few different cells, so each is read once. A column of numbers or times has
few different *shapes*: `12.50` and `98.25` have the same one. One example of each shape is parsed, and that
says where the digits of all the others stand.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from twosettle.errors import Refusal
from twosettle.formats.faults import at_line, shown

T = TypeVar("T")
Array = NDArray[Any]

MISSING = {"", "-", "--", "---", "—", "''", "n/a", "#n/a", "na", "n/e", "n/d", "nan", "null", "none", "\\n"}
_TO_SHAPE = bytes.maketrans(b"023456789", b"1" * 9)


class Groups(NamedTuple):
    """Rows grouped by equal values. Groups are numbered in the order in which they first appear."""

    of_row: Array
    first_rows: Array

    @property
    def size(self) -> int:
        return len(self.first_rows)

    def rows(self) -> list[Array]:
        return np.split(np.argsort(self.of_row, kind="stable"), np.cumsum(np.bincount(self.of_row))[:-1])


def grouped(values: Array) -> Groups:
    heads = np.flatnonzero(np.append(len(values) > 0, values[1:] != values[:-1]))
    numbers: dict[Any, int] = defaultdict(count().__next__)
    groups = np.fromiter(map(numbers.__getitem__, values[heads].tolist()), np.int64, len(heads))
    is_new = np.diff(np.maximum.accumulate(groups), prepend=-1) > 0
    return Groups(np.repeat(groups, np.diff(heads, append=len(values))), heads[is_new])


def grouped_by(columns: Sequence["Cells"], rows: int) -> Groups:
    """Groups the rows that agree in all of the columns."""
    groups = columns[0].groups if columns else grouped(np.zeros(rows, np.int64))
    for column in columns[1:]:
        groups = grouped(groups.of_row * column.groups.size + column.groups.of_row)
    return groups


def first_of(is_so: Array) -> int | None:
    """Returns the first row in which something is so, if there is one."""
    return int(is_so.argmax()) if is_so.any() else None


@dataclass(frozen=True, eq=False)
class Cells:
    label: str
    """The column's header, with `#2` for the second of two that share one."""
    cells: Array
    """UTF-8 bytes."""
    lines: Array

    def text(self, row: int) -> str:
        return bytes(self.cells[row]).decode(errors="replace")

    def take(self, rows: Array, lines: Array | None = None) -> Self:
        return replace(self, cells=self.cells[rows], lines=self.lines[rows] if lines is None else lines)

    @cached_property
    def groups(self) -> Groups:
        return grouped(self.cells)

    @cached_property
    def distinct(self) -> list[str]:
        return list(map(self.text, self.groups.first_rows))

    @cached_property
    def varies(self) -> bool:
        return bool((self.cells != self.cells[:1]).any())

    @cached_property
    def letters(self) -> Array:
        """The bytes of the cells, a row for each."""
        return np.ascontiguousarray(self.cells).view(np.uint8).reshape(-1, self.cells.itemsize)

    @cached_property
    def shapes(self) -> Groups:
        """A leading zero is part of a shape, since `0.125` cannot have a thousands mark and `1.125` can."""
        shapes = np.frombuffer(bytearray(self.letters).translate(_TO_SHAPE), self.cells.dtype)
        for place, letters in enumerate(self.letters.T[:2]):
            np.putmask(shapes.view(np.uint8)[place :: shapes.itemsize], letters == ord("0"), ord("0"))
        return grouped(shapes)

    def read_rows(self, rows: Array, read: Callable[[str], T]) -> list[T]:
        """Reads the cells of some rows. A refusal gains the line and the column."""
        found = []
        for row in rows.tolist():
            try:
                found.append(read(self.text(row)))
            except Refusal as refusal:
                reason, field = f"column {shown(self.label)}: {refusal.reason}", f"line {self.lines[row]}"
                raise Refusal(refusal.code, reason, field, refusal.question) from None
        return found

    def each(self, read: Callable[[str], T]) -> list[T]:
        """Reads each different cell once, and returns the result for every row."""
        results = self.read_rows(self.groups.first_rows, read)
        return [results[group] for group in self.groups.of_row.tolist()]

    def shaped(self, test: Callable[[str], Any]) -> Array:
        """Tests one cell of each shape, and returns the result for every row."""
        results = [bool(test(self.text(row))) for row in self.shapes.first_rows]
        return np.array(results, bool)[self.shapes.of_row]

    def refuse(self, is_wrong: Array, code: str, fault: str) -> None:
        """Refuses the first cell that is wrong, if any is."""
        if (row := first_of(is_wrong)) is not None:
            column = f"column {shown(self.label)}: " if self.label else ""
            raise at_line(self.lines[row], code, f"{column}{shown(self.text(row))} {fault}")

    @cached_property
    def is_missing(self) -> Array:
        return self.shaped(lambda cell: cell.casefold() in MISSING)

    @cached_property
    def sample(self) -> list[str]:
        """Some different cells that hold something: the first, and others from all over the column."""

        def among(rows: Array) -> list[str]:
            texts = dict.fromkeys(map(self.text, np.append(rows[:50], rows[50 :: len(rows) // 50 + 1])))
            return [text for text in texts if text.casefold() not in MISSING]

        return among(np.flatnonzero(self.cells != b"")) or among(np.flatnonzero(~self.is_missing))

    def mostly(self, test: Callable[[str], object]) -> bool:
        return 2 * sum(bool(test(cell)) for cell in self.sample) >= len(self.sample) > 0

"""A table: columns under their headers, the lines around them, and what is settled about reading it."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from twosettle.errors import Refusal
from twosettle.formats.faults import listed, shown
from twosettle.formats.numbers import MARKS, decimal_mark, is_number
from twosettle.formats.options import ReadOptions
from twosettle.formats.profiles.library import Profile
from twosettle.formats.sheets.cells import Array, Cells
from twosettle.formats.tables.titles import Titles
from twosettle.formats.times import has_date
from twosettle.formats.units import UNITS, Unit, split_unit
from twosettle.formats.words import bare_key, fits, key, means, says

TimeRole = Literal["stamp", "end", "hour", "minute", "period", "length", "repeat_flag", "zone"]
Role = TimeRole | Literal["value", "key", "quality", "unit", "other"]
Layout = dict[Role, list[str]]
"""The labels of the columns that play each part. A `key` says whose a row is.

A `stamp` is a date and time, a date and then a time of day, or a year, a month and a day. An `end` is the
same, or only a time of day. A column of ranges is both.
"""

_MARKED_NUMBER = re.compile(r"[-+(]?([$€£]?) ?[-\d.,' ]+ ?([$€£]|[kMG]?Wh?|)\)?")


@dataclass(frozen=True, eq=False)
class Column(Cells):
    header: str
    other_names: tuple[str, ...] = ()
    """Those above it, in a header of several rows."""

    @classmethod
    def of(cls, header: str, texts: Sequence[str], of_row: Array, lines: Array) -> "Column":
        return cls(header, np.array([text[:300].encode() for text in texts])[of_row], lines, header)

    def says(self, *meanings: str) -> bool:
        return says(self.header, *meanings)

    def means(self, *meanings: str) -> bool:
        return means(self.header, *meanings)

    @property
    def name(self) -> str:
        return split_unit(self.header)[0]

    @property
    def unit(self) -> Unit | None:
        return split_unit(self.header)[1]

    @property
    def is_power(self) -> bool:
        return bool(self.unit and self.unit.is_power)

    @property
    def twin(self) -> str:
        """Such as `#2`, if other columns have its header too."""
        return self.label[self.label.rfind("#") :] if not self.header.startswith(self.label) else ""

    @cached_property
    def is_numeric(self) -> bool:
        return self.mostly(is_number)

    @cached_property
    def has_dates(self) -> bool:
        return self.mostly(has_date)

    def with_mark_in_header(self) -> "Column":
        """Moves a currency sign or a unit that the cells share, as in `$12.50`, to the header."""
        marks = {found[1] + found[2] for found in map(_MARKED_NUMBER.fullmatch, self.sample) if found} - {""}
        if len(marks) != 1 or not self.mostly(_MARKED_NUMBER.fullmatch):
            return self
        if self.unit not in (None, UNITS.get((mark := marks.pop()).lower())):
            return self
        cells = np.strings.strip(np.strings.replace(self.cells, mark.encode(), b""))
        return replace(self, cells=cells, header=f"{self.header} ({mark})")


def labels(columns: Iterable[Column]) -> list[str]:
    return [column.label for column in columns]


@dataclass(frozen=True)
class Table:
    columns: list[Column]
    lines: Array
    titles: Titles
    commas_separate: bool
    options: ReadOptions
    profile: Profile = field(default_factory=Profile)
    layout: Layout = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.lines)

    def of(self, *roles: Role) -> list[Column]:
        by_label = {column.label: column for column in self.columns}
        return [by_label[label] for role in roles for label in self.layout.get(role, ())]

    def one(self, role: Role) -> Column | None:
        return next(iter(self.of(role)), None)

    def matching(self, name: str) -> list[Column]:
        """Finds columns by label, or failing that in any letter case, without a unit, or by a name above."""
        tests: list[Callable[[Column], bool]] = [
            lambda column: name == column.label,
            lambda column: fits(name, column.label),
        ]
        if (wanted := key(name)) and "*" not in name:
            tests += [
                lambda column: wanted == key(column.header),
                lambda column: wanted in (key(column.name), bare_key(column.header)),
                lambda column: wanted in map(key, column.other_names),
            ]
        return next(filter(None, (list(filter(test, self.columns)) for test in tests)), [])

    def named(self, names: Iterable[str]) -> list[Column]:
        """Returns the columns that an option names. Only a name with `*` may stand for several."""
        found = []
        for name in names:
            if not (some := self.matching(name)):
                reason = f"no column is named {shown(name)}: there are {listed(labels(self.columns), 30)}"
                raise Refusal("unknown_column", reason)
            if len(some) > 1 and "*" not in name:
                reason = f"several columns are named {shown(name)}: write one of {listed(labels(some))}"
                raise Refusal("ambiguous_column", reason)
            found += some
        return list(dict.fromkeys(found))

    def column(self, name: str) -> Column:
        return self.named([name])[0]

    def without(self, *columns: Column) -> "Table":
        left_out = set(columns)
        return replace(self, columns=[column for column in self.columns if column not in left_out])

    def each_column(self, change: Callable[[Column], Column]) -> "Table":
        return replace(self, columns=list(map(change, self.columns)))

    def take(self, rows: Array) -> "Table":
        if rows.dtype == bool and rows.all():
            return self
        lines = self.lines[rows]
        return replace(self.each_column(lambda column: column.take(rows, lines)), lines=lines)

    def where(self, filters: dict[str, set[str]]) -> "Table":
        table = self
        for name, allowed in filters.items():
            column = table.column(name)
            is_kept = np.array([cell.casefold() in allowed for cell in column.distinct])
            if not is_kept.any():
                reason = f"it leaves no row: column {shown(column.label)} has {listed(column.distinct)}"
                raise Refusal("no_rows", reason, "--where")
            table = table.take(is_kept[column.groups.of_row])
        return table

    def decimal_mark(self, columns: Sequence[Column]) -> str:
        # A file with decimal commas that is now split by commas was saved anew, with either mark.
        usual, is_point = self.profile.options.decimal, self.commas_separate
        if is_point and usual == "comma":
            usual, is_point = None, False
        return MARKS[self.options.decimal or decimal_mark(columns, is_point, usual)]

"""Finds a table whose columns are named fields, as those of bids, participants and lines are.

Nothing is guessed of such a table. A kind of record says which header is which field, and any other column
is asked about. A further kind needs only that function, and `Timeline` if its rows have times.
"""

import re
from collections.abc import Callable, Collection, Sequence
from itertools import islice
from typing import TypeVar

import numpy as np

from twosettle.errors import Refusal
from twosettle.formats.account import note
from twosettle.formats.faults import at_line, listed
from twosettle.formats.numbers import is_number, number_in
from twosettle.formats.options import ReadOptions
from twosettle.formats.questions import ask, ask_whether, choice
from twosettle.formats.sheets.sheet import Sheet
from twosettle.formats.tables import heads
from twosettle.formats.tables.table import Column, Table, labels
from twosettle.formats.words import is_total

F = TypeVar("F")
# Words alone in a row are a note, but a row of data with another separator than the rest is not.
_NOTE = re.compile(r"(?!.*[,;\t|]\s*-?\d)(.*[^\W\d]{3}.* |```|#|[-*=_]+$)")


def find_records(
    sheet: Sheet, field_of: Callable[[str], object], options: ReadOptions, may_be_cut: bool
) -> Table:
    """The header is the first row that names the most fields, or failing that the widest."""
    top = list(islice(sheet.rows(), heads.MAX_TITLE_ROWS))
    ranks = [
        (len(set(filter(None, map(field_of, cells)))) - sum(map(is_number, cells)), sum(map(bool, cells)))
        for _, cells in top
    ]
    head = heads.head_at(sheet, top, ranks.index(max(ranks)), may_be_words=True)
    found, titles = [], list(head.titles)
    for row, cells in sheet.rows(head.end):
        first, *others = filter(None, cells)
        if not others and head.names[1:] and _NOTE.match(first[:200]):
            titles.append(cells)
        elif cells not in head.written:
            found.append(row)
    if not len(rows := np.array(found)):
        raise Refusal("no_rows", "there are no rows under the header")
    # A total may stop at its last figure.
    if may_be_cut and not is_total(sheet.row(rows[-1])[0]):
        rows = heads.without_cut_row(sheet, head, rows, options)
    return heads.table_of(sheet, head, rows, titles, options).each_column(Column.with_mark_in_header)


def fields_in(columns: Sequence[Column], field_of: Callable[[str], F | None], of: str) -> dict[F, Column]:
    """Returns the column of each field. Any other column is refused, since it may be a condition."""
    if unknown := labels(each for each in columns if field_of(each.header) is None):
        cause = f"{of} has no field {listed(unknown)}"
        raise ask_whether("unknown_field", cause, "Can that be left out?", ignore_column=unknown)
    fields: dict[F, Column] = {}
    for column in columns:
        if (field := field_of(column.header)) and (first := fields.setdefault(field, column)) is not column:
            both = labels([first, column])
            choices = [choice(f"Leave out {label}", ignore_column=label) for label in both]
            raise ask("ambiguous_column", f"the columns {listed(both)} say the same", choices, "Which goes?")
    return fields


def without_totals(table: Table, names: Collection[Column]) -> Table:
    """Drops the rows that add up the others. In the columns of `names`, a name may also be Total."""
    marks = {each: each.shaped(is_total) for each in table.columns if not each.is_numeric}
    is_marked = np.any([np.zeros(len(table), bool), *marks.values()], axis=0)
    if not is_marked.any() or is_marked.all():
        return table
    # A row that is named Total is no total if it fills the same cells as the rest, unless it is their sum.
    always = [each.cells != b"" for each in table.columns if (each.cells != b"")[~is_marked].all()]
    unnamed = [~found for each, found in marks.items() if each not in names]
    is_kept = ~is_marked | np.all([is_marked, *always, *unnamed], axis=0)
    if is_marked[-1] and is_kept[-1] and (~is_marked).sum() > 1:
        numeric = [each for each in table.columns if each.is_numeric]
        mark = table.decimal_mark(numeric)
        columns = [np.array(each.each(lambda cell: number_in(cell, mark) or 0)) for each in numeric]
        sums = [numbers[~is_marked].sum() == numbers[-1] for numbers in columns if numbers[-1]]
        if any(sums) and not all(sums):
            raise at_line(table.lines[-1], "broken_table", "this row may be a total: remove or move it")
        is_kept[-1] = not any(sums)
    for line in table.lines[~is_kept]:
        note("left out", f"line {line}, which is a total")
    return table.take(is_kept)

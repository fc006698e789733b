"""Finds a sheet's tables of dated rows among its titles, totals and notes, and picks the one meant."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from itertools import islice
from typing import NamedTuple

import numpy as np

from twosettle.errors import Refusal
from twosettle.formats.account import note
from twosettle.formats.faults import listed
from twosettle.formats.numbers import is_number
from twosettle.formats.options import ReadOptions
from twosettle.formats.questions import ask, known_by, pick
from twosettle.formats.sheets.cells import Array, Cells
from twosettle.formats.sheets.sheet import Sheet
from twosettle.formats.tables import heads
from twosettle.formats.tables.heads import Head, is_data
from twosettle.formats.tables.table import Column, Table, labels
from twosettle.formats.tables.titles import Titles
from twosettle.formats.times import has_date, is_clock
from twosettle.formats.words import COUNTS, TIME, fits, is_known, is_total, means, says

MAX_SECTIONS = 2_000
SECTION = "section title"
"""The header of the column that tells apart the sections of one table."""


class _Section(NamedTuple):
    head: Head
    titles: list[list[str]]
    rows: Array


def _kind_of_row(cells: list[str], first: list[str], head: Head) -> str:
    """Judges a row by the table's first. One that may be data is called so, and is refused later if not."""
    if not (filled := list(filter(None, cells))) or cells in head.written:
        return "repeat" if filled else "blank"
    numbers, is_dated = sum(map(is_number, filled)), any(map(has_date, filled))
    is_words = 4 * numbers < len(filled) if any(map(has_date, first)) else not numbers
    if len(filled) > 1 and is_words and not is_dated and any(map(is_known, filled)):
        return "header"
    if (is_total(filled[0]) or means(filled[0], "summary")) and not is_dated:
        return "total"
    has_other_separator = len(filled) == 1 and re.search(r"[,;\t|]\s*-?\d", filled[0])
    # A closing record, such as one that counts the rows, is narrower than they are.
    is_full = len(cells) >= len(first) or cells[0] == first[0]
    pairs = zip(cells, first, strict=False)
    has_value = is_full and any(is_number(cell) and is_number(usual) for cell, usual in pairs)
    return "data" if has_value or has_other_separator or re.fullmatch(r"\d[\d\W]*", filled[0]) else "note"


def _is_count(cell: str) -> bool:
    return is_number(cell) or is_clock(cell)


def _sections(sheet: Sheet, header: list[str]) -> list[_Section]:
    """Most rows are plainly data, by a date or a count in one column. Only the others are looked at."""

    @cache
    def rows_without(test: Callable[[str], bool], place: int) -> Array:
        return np.flatnonzero(~Cells("", sheet.cells(place, np.arange(len(sheet))), sheet.lines).shaped(test))

    found: list[_Section] = []
    end = 0
    while top := list(islice(sheet.rows(end), heads.MAX_TITLE_ROWS)):
        if header and not end:
            head = Head([], [header], header, [], top[0][0] + 1)
        elif (index := heads.header_index(top)) is not None:
            head = heads.head_at(sheet, top, index)
        elif end and not any(is_data(cells) for _, cells in top):
            break
        else:
            reason = "no header with data under it was found: a table needs names, as start,meter,mwh"
            raise Refusal("no_header", reason, f"line {sheet.lines[end]}" if end else "")
        below = (cells for _, cells in islice(sheet.rows(head.end), 9))
        first = next((cells for cells in below if is_data(cells) and sum(map(bool, cells)) > 1), [""])
        test = has_date if any(map(has_date, first)) else _is_count
        others = rows_without(test, next((place for place, cell in enumerate(first) if test(cell)), 0))
        kinds, end = {}, len(sheet)
        for row in map(int, others[np.searchsorted(others, head.end) :]):
            if (kind := _kind_of_row(sheet.row(row), first, head)) == "header" and row > head.end:
                end = row
                break
            if kind != "data":
                kinds[row] = kind
        while end < len(sheet) and kinds.get(end - 1) in ("note", "blank"):
            end -= 1
            del kinds[end]
        rows = np.delete(np.arange(head.end, end), [row - head.end for row in kinds])
        # Notes among the rows are the titles of the rows after them, and those under the last are about all.
        titles = {0: list(head.titles)}
        for row in (row for row, kind in kinds.items() if kind == "note"):
            place = int(np.searchsorted(rows, row))
            titles.setdefault(place if place < len(rows) else 0, []).append(sheet.row(row))
        parts = zip(titles.values(), np.split(rows, list(titles)[1:]), strict=True)
        found += [_Section(head, own, some) for own, some in parts if len(some)]
        if len(found) > MAX_SECTIONS:
            raise Refusal("too_large", f"it has more than {MAX_SECTIONS:,} sections: send it in parts")
    return found


def _told_apart(table: Table, sections: list[_Section]) -> Table:
    """What the titles of sections with one header say differently becomes a column."""
    titles = [Titles.of(section.titles) for section in sections]
    facts = {
        "meter": [each.meter() for each in titles],
        "unit": [each.value("unit") or each.unit() for each in titles],
    }
    if not any(column.has_dates for column in table.columns):
        facts["date"] = [each.date() for each in titles]
    facts = {name: told for name, told in facts.items() if len(set(filter(None, told))) > 1}
    facts = facts or {SECTION: ["".join(each.texts[-1:]) for each in titles]}
    of_row = np.repeat(np.arange(len(sections)), [len(section.rows) for section in sections])[: len(table)]
    for name in facts.keys() - labels(table.columns):
        # A section with no such title goes on as the one before.
        latest = np.maximum.accumulate([place if text else 0 for place, text in enumerate(facts[name])])
        column = Column.of(name, [text or "" for text in facts[name]], latest[of_row], table.lines)
        table = replace(table, columns=[*table.columns, column])
    return table


def _chosen(
    sheet: Sheet, sections: list[_Section], wanted: Sequence[str], number: int | None
) -> list[_Section]:
    """Returns the sections of one table: the numbered one, or that which has a wanted column and times."""
    firsts = {tuple(each.head.names): place for place, each in reversed(list(enumerate(sections)))}
    places = sorted(firsts.values())
    if number and number > len(sections):
        raise Refusal("invalid_option", f"it is {number}, and the file has {len(sections)}", "--section")
    if number and len(places) == 1:
        return [sections[number - 1]]
    tests: list[Callable[[_Section], bool]] = [
        lambda each: any(fits(f"{name}*", header) for name in wanted for header in each.head.names),
        lambda each: (
            any(says(name, *TIME, *COUNTS) for name in each.head.names)
            or any(map(has_date, sheet.row(each.rows[0])))
        ),
        lambda each: len(each.rows) > 1 or each is sections[-1],
    ]
    for test in tests:
        places = [number - 1] if number else [place for place in places if test(sections[place])] or places
    if len(places) > 1:
        tables = {place + 1: f"That with {listed(sections[place].head.names, 4)}" for place in places}
        lines = ", ".join(f"line {sheet.lines[sections[place].rows[0]]}" for place in places[:6])
        with known_by(name for names in firsts for name in names):
            raise ask("ambiguous_section", f"it has several tables, from {lines}", pick("section", tables))
    return [each for each in sections if each.head.names == sections[places[0]].head.names]


def find_table(sheet: Sheet, options: ReadOptions, wanted: Sequence[str], header: list[str]) -> Table:
    """`header` is for a file that has only a title above its rows."""
    if not (sections := _sections(sheet, header)):
        raise Refusal("no_rows", "there are no rows under the header")
    chosen = _chosen(sheet, sections, wanted, options.section)
    head, rows, titles = chosen[0].head, np.concatenate([each.rows for each in chosen]), []
    for other in (each for each in sections if each.head.names != head.names):
        # A table of one row, above another, describes that one.
        if len(other.rows) == 1 and other.rows[0] < rows[0]:
            pairs = zip(other.head.names, sheet.row(other.rows[0]), strict=False)
            titles += [*other.titles, *([name, cell] for name, cell in pairs if cell)]
        else:
            note("left out", f"the table from line {sheet.lines[other.rows[0]]}")
    titles += [cells for each in chosen for cells in each.titles]
    with known_by(head.names):
        rows = heads.without_cut_row(sheet, head, rows, options)
        table = heads.table_of(sheet, head, rows, titles, options)
        heads.check_rows_reach(table, head.names[sheet.widths[rows].max() :])
    return _told_apart(table, chosen) if len(chosen) > 1 and not options.ignore_titles else table

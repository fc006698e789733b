"""Accounts for the columns that hold neither times nor values.

Each marks estimates, says whose a row is, is known to be harmless, or is asked about.
"""

import re
from collections.abc import Sequence
from functools import partial
from itertools import takewhile

import numpy as np

from twosettle.errors import Refusal
from twosettle.formats.faults import listed, shown
from twosettle.formats.questions import Choice, ask, choice
from twosettle.formats.series import where_choices
from twosettle.formats.sheets.cells import Array, grouped_by
from twosettle.formats.tables.sections import SECTION
from twosettle.formats.tables.table import Column, Table, labels
from twosettle.formats.tables.time_columns import COUNT, has_times_of_day
from twosettle.formats.tables.values import is_identifier
from twosettle.formats.words import FLOWS, has_stem, key, meaning, means, says, says_only, words

_FEW = 12


def _is_estimate(cell: str) -> bool | None:
    """Returns None for a mark that is not known. NEM12's marks have a method's number, as `S14` does."""
    mark = re.sub(r"(?<=^[efs])\d\d$", "", key(cell))
    if not cell or means(mark, "actual"):
        return False
    return True if means(mark, "estimated") or has_stem(cell, "estimate_stems") else None


def _yes_means_estimate(column: Column) -> bool | None:
    """Returns True for a header such as `Estimated`, False for `is_verified`, and None for any other."""
    if column.means("estimated_flag") or has_stem(column.header, "estimate_stems"):
        return None if column.unit or column.says("amount") else True
    return False if means(re.sub(r"(?i)^is|flag$", "", column.header), "actual_flag") else None


def is_yes_or_no(column: Column) -> bool:
    return bool(column.sample) and all(cell.casefold() in meaning("yes", "no") for cell in column.sample)


def is_quality(column: Column) -> bool:
    """Judges by the header or the cells, since an estimate that passed for a measurement would be final."""
    is_flag = is_yes_or_no(column) and _yes_means_estimate(column) is not None
    if is_flag or column.means("quality") or (column.means("likely_quality") and len(column.sample) > 1):
        return True
    marks = {} if column.is_numeric else {cell: _is_estimate(cell) for cell in column.sample}
    if column.means("likely_quality") or has_stem(column.header, "quality_stems", "estimate_stems"):
        return any(mark is not None for mark in marks.values())
    # Single letters might also name meters, so only A or R beside E counts.
    has_letters = {cell.upper() for cell in marks} in ({"A", "E"}, {"R", "E"})
    return has_letters or any(mark and len(cell) > 3 for cell, mark in marks.items())


def beside(table: Table, value: Column) -> list[Column]:
    """Returns the columns after it whose headers come again, as its own unit and quality do."""
    after = table.columns[table.columns.index(value) + 1 :]
    return list(takewhile(lambda each: each.twin and each.header not in ("", value.header), after))


def estimates(table: Table, value: Column, rows: Array) -> Array:
    """Returns whether each of the rows is marked as an estimate, in one column of values.

    `North quality` is about the column `North` alone, and a plain `Quality` about all. Of several with one
    header, each is about the column before it.
    """
    found = np.full(len(rows), has_stem(value.header, "estimate_stems"))
    for column in table.of("quality"):
        numeric = [each for each in table.without(column).columns if each.is_numeric and key(each.name)]
        header = words(column.header)
        owners = [each for each in numeric if header[: len(words(each.name))] == words(each.name)]
        if column in beside(table, value) if column.twin and column.header else value in owners or not owners:
            found |= np.array(column.take(rows).each(partial(_read_mark, table, column)), bool)
    return found


def _read_mark(table: Table, column: Column, cell: str) -> bool:
    given = {mark.casefold(): False for mark in table.options.actual_mark}
    given |= {mark.casefold(): True for mark in table.options.estimated_mark}
    if cell.casefold() in given:
        return given[cell.casefold()]
    if (yes := _yes_means_estimate(column)) is not None and (not cell or means(cell, "yes", "no")):
        return means(cell, "yes") == yes
    if (found := _is_estimate(cell)) is not None or column.says("note"):
        return bool(found)
    mark = cell[:400]
    choices = [choice("A measurement", actual_mark=mark), choice("An estimate", estimated_mark=mark)]
    choices.append(choice("Nothing: the column is not about quality", ignore_column=column.label))
    raise ask("unknown_quality", f"{shown(cell)} is no known mark of quality", choices, "What does it mark?")


def _is_label(column: Column) -> bool:
    """Tells whether a column's cells sort the rows into kinds, as names, codes and flags do."""
    if not column.varies or column.says("note", "other_time"):
        return False
    if not column.is_numeric:
        return column.groups.size <= max(_FEW, len(column.cells) // 2)
    if is_yes_or_no(column) or has_stem(column.header, "quality_stems"):
        return not column.unit and not column.says("amount", *FLOWS) and column.groups.size <= _FEW
    return is_identifier(column) and column.groups.size <= len(column.cells) // 2


def _kinds(*columns: Column) -> int:
    """Counts the kinds of row that the columns tell apart."""
    return grouped_by(columns, 1).size


def telling_apart(table: Table) -> list[str]:
    """Returns the labels that tell apart the rows of one time, and those that go with them."""
    found = [each for each in table.of("other") if _is_label(each) and "" not in each.distinct]
    found = [each for each in found if not is_yes_or_no(each)]
    times = table.of("stamp", "hour", "minute", "period")
    # Beside a date alone, a label may be the hour.
    if not found or not (times[1:] or has_times_of_day(times[0]) or ":" in times[0].text(0)):
        return []
    if 4 * _kinds(*times) > 3 * len(table):
        return []
    keys: list[Column] = []
    for label in sorted(found, key=lambda each: -_kinds(*times, each)):
        if _kinds(*times, *keys, label) > _kinds(*times, *keys):
            keys.append(label)
    return labels(each for each in found if _kinds(*keys, each) == _kinds(*keys))


def _doubt(column: Column) -> str | None:
    """Returns why the rows may not all be measured electricity, as they stand."""
    if column.means("multiplier") and not all(re.fullmatch(r"1([.,]0*)?", cell) for cell in column.sample):
        return "by which the values may have to be multiplied"
    if column.is_numeric or len(column.sample) > 50 or column.means("meter", "site", "remark"):
        return None
    cells = column.distinct[:1000]
    goods = [cell for cell in cells if says(cell, "other_goods")]
    goods = [cell for cell in goods if says_only(cell, "other_goods", "quantity", *FLOWS)]
    # Beside wind and coal, gas is a fuel that makes electricity.
    if (goods and not says(" ".join(cells), "fuels")) or set(map(key, cells)) - {"w"} == {"e", "g"}:
        return "and only electricity is read"
    return "and only measured energy is read" if any(says(cell, "other_measure") for cell in cells) else None


def _ask_about(column: Column, cause: str, others: Sequence[Choice]) -> Refusal:
    cells = sorted(column.distinct[:30], key=lambda cell: not says(cell, "electricity"))
    cause = f"column {shown(column.label)} has {listed(cells, 6)}, {cause}"
    choices = [*others, *where_choices(column.label, cells)]
    choices.sort(key=lambda each: "ignore_column" in each.options)
    line = column.lines[column.groups.first_rows[:2][-1]]
    return ask("mixed_series", cause, choices, "What does it mean for the rows?", line)


def check_labels(table: Table, settled: Sequence[str], are_meters: bool) -> None:
    """Asks about the first column that may change which rows are read, or what they are."""
    keys, times = table.of("key"), table.of("stamp", "hour", "minute", "period", "length")
    others = [each for each in table.of("other") if each.label not in settled]

    def ways(column: Column, may_name: bool, may_ignore: bool) -> list[Choice]:
        naming = [choice("It says whose each row is", meter_column=[*labels(keys), column.label])]
        ignoring = [choice("Nothing: leave the column out", ignore_column=column.label)]
        return (naming if may_name and are_meters else []) + (ignoring if may_ignore else [])

    for column in (each for each in keys + others if each.label not in settled):
        if doubt := _doubt(column):
            raise _ask_about(column, doubt, ways(column, False, column not in keys))
    others = [each for each in others if each.varies and not each.means("remark", "row_number")]
    if others and 4 * (size := _kinds(*times, *keys, *table.of("quality"))) <= 3 * len(table):
        for column in sorted(others, key=lambda each: (each.is_numeric, each.groups.size)):
            if 4 * size <= 3 * _kinds(*times, *keys, *table.of("quality"), column):
                choices = ways(column, True, False)
                if not times[1:] and not has_times_of_day(times[0]) and column.mostly(COUNT.fullmatch):
                    choices.append(choice("It counts hours or periods", time_column=labels([*times, column])))
                raise _ask_about(column, "which tell apart the rows of one time", choices)
    unclear = [each for each in others if each.header != SECTION and not each.means("harmless")]
    if unclear := [each for each in unclear if _is_label(each) and _kinds(*keys, each) > _kinds(*keys)]:
        first, names = unclear[0], labels(unclear)
        choices = [choice("It marks estimates", quality_column=first.label), *ways(first, True, True)]
        if unclear[1:]:
            choices.append(choice(f"Nothing: leave out {listed(names)}", ignore_column=names))
        raise _ask_about(first, "which may mark estimates or different series", choices)

"""Reads a table of records that each have a start and an end, such as trades or the rows of a bill."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

import numpy as np

from twosettle.formats.clock import moment
from twosettle.formats.faults import shown
from twosettle.formats.options import ReadOptions
from twosettle.formats.questions import ask, pick
from twosettle.formats.sheets.cells import Array, first_of, grouped_by
from twosettle.formats.sheets.workbooks import sheet_in, text_in
from twosettle.formats.sources import Document, Limit
from twosettle.formats.tables.records import fields_in, find_records, without_totals
from twosettle.formats.tables.spacing import ask_length
from twosettle.formats.tables.table import Column, Table
from twosettle.formats.tables.time_columns import find_times, no_times, time_columns
from twosettle.formats.tables.timeline import Timeline
from twosettle.formats.words import TIME

FieldOf = Callable[[str], str | None]

REMARK = "remark"
"""The field of any column that is known to change nothing, such as a comment."""


class DatedRecords(NamedTuple):
    table: Table
    fields: dict[str, Column]


def records_in(document: Document, options: ReadOptions, limit: Limit, field_of: FieldOf) -> Table:
    sheet = sheet_in(document, text_in(document, options.encoding), options.sheet, limit)
    return find_records(sheet, field_of, options, may_be_cut=True)


def dated_records(table: Table, field_of: FieldOf, of: str) -> DatedRecords:
    """Finds the columns that date the rows, and the field of each other column. `of` names one record."""
    options, table = table.options, table.where(table.options.filters())
    selectors = [each for each in table.named(options.filters()) if not field_of(each.header)]
    remarks = [each for each in table.columns if field_of(each.header) == REMARK]
    table = without_totals(table.without(*selectors, *remarks, *table.named(options.ignore_column)), [])
    others = table.without(*(each for each in table.columns if field_of(each.header)))
    if not (layout := find_times(others)):
        raise no_times(table)
    table = replace(table, layout=layout)
    spare = [each for each in time_columns(others) if each.says(*TIME) and not each.means("hour", "period")]
    return DatedRecords(table, fields_in(table.without(*table.of(*layout), *spare).columns, field_of, of))


def _check_autumn_hour(timeline: Timeline, rows: Array, starts: Array, ends: Array) -> None:
    """Refuses the hour that comes twice, unless its rows lie in a run that leaves no doubt."""
    earliest, latest = timeline.candidates[:, rows]
    is_twice = earliest != latest
    if not is_twice.any() or timeline.options.repeated_hour or timeline.table.of("repeat_flag"):
        return
    is_joined = np.isin(starts, ends) & np.isin(ends, starts)
    if (place := first_of(is_twice & ~is_joined)) is not None:
        cause = f"{shown(timeline.column.text(rows[place]))} comes twice in autumn, and nothing shows which"
        question = "If the file has only one of the two hours, which is it? If not, add UTC offsets."
        choices = pick("repeated_hour", ["first", "second"])
        raise ask("ambiguous_hour", cause, choices, question, timeline.table.lines[rows[place]])


def intervals_of(table: Table, whose: Sequence[Column], is_series: bool) -> list[tuple[datetime, datetime]]:
    """Gives each row's start and end. Only in a series does the spacing of the rows show their length."""
    timeline = Timeline(replace(table, options=table.options.answered({"off_clock": "keep"})))
    if not (is_series or timeline.states_lengths):
        raise ask_length("the rows have no end", table.lines[0])
    groups = list(grouped_by(whose, len(table)).rows())
    found = {}
    for rows, (starts, ends) in zip(groups, timeline.spans(groups), strict=True):
        _check_autumn_hour(timeline, rows, starts, ends)
        for row, start, end in zip(rows.tolist(), starts.tolist(), ends.tolist(), strict=True):
            found[row] = (moment(start), moment(end))
    return [found[row] for row in range(len(table))]

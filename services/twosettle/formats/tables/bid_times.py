"""The interval of each row of a table of bids."""

from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import datetime
from itertools import groupby
from typing import NamedTuple

from twosettle.formats.clock import moment
from twosettle.formats.options import ReadOptions
from twosettle.formats.tables import headers
from twosettle.formats.tables.headers import bare_key
from twosettle.formats.tables.table import Column
from twosettle.formats.tables.time_columns import TimeColumns
from twosettle.formats.tables.timeline import Timeline


class Interval(NamedTuple):
    start: datetime | None = None
    end: datetime | None = None


def dates_the_bid(column: Column, times: TimeColumns, options: ReadOptions) -> bool:
    """Any other time, as an expiry, is a condition that must not be dropped."""
    if column.header in options.time_column or column in times.parts:
        return True
    if bare_key(column.header) in headers.COUNTS:
        return False
    is_part = bare_key(column.header) in headers.ZONE.union(headers.CALENDAR)
    return is_part or headers.says(column.header, headers.TIME)


def _runs(rows: Sequence[int], times: TimeColumns) -> list[list[int]]:
    """Neighbouring rows with one time. The autumn hour is two runs if it has twice the usual rows."""
    parts = times.parts
    runs = [list(run) for _, run in groupby(rows, lambda row: [column.cells[row] for column in parts])]
    sizes = Counter(map(len, runs))
    if len(sizes) == 2 and sizes[2 * (size := min(sizes))] == 1 and sizes[size] > 1:
        return [run[start : start + size] for run in runs for start in range(0, len(run), size)]
    return runs


def intervals(
    bidders: Iterable[Sequence[int]], times: TimeColumns, options: ReadOptions, row_is_bid: bool
) -> dict[int, Interval]:
    groups = [[[row] for row in rows] if row_is_bid else _runs(rows, times) for rows in bidders]
    timeline = Timeline(times, options)
    leaders = [[run[0] for run in runs] for runs in groups]
    found: dict[int, Interval] = {}
    if timeline.lengths_are_stated or timeline.side == "end":
        for runs, (starts, ends) in zip(groups, timeline.spans(leaders), strict=True):
            for run, start, end in zip(runs, starts, ends, strict=True):
                found |= dict.fromkeys(run, Interval(moment(start), moment(end)))
    else:
        for runs, rows in zip(groups, leaders, strict=True):
            for run, start in zip(runs, timeline.instants(rows), strict=True):
                found |= dict.fromkeys(run, Interval(moment(start)))
    return found

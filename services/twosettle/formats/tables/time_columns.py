"""Works out which columns date a table's rows, however the date and the time are spread over them."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from twosettle.errors import Refusal
from twosettle.formats.faults import listed, shown
from twosettle.formats.questions import ask, choice, pick
from twosettle.formats.tables.table import Column, Layout, Role, Table, labels
from twosettle.formats.times import has_digit_date, has_time_of_day, is_clock, is_range, read_duration
from twosettle.formats.words import COUNTS, FLOWS, TIME, key, says_utc, side

COUNT = re.compile(r"[A-Za-z]{0,3} ?(\d{1,4})(?:[.,]0*)? ?[A-Za-z*]?", re.ASCII)
"""The number of an hour or a period, perhaps with a letter that marks the repeated hour."""
DAY_NUMBER = re.compile(r"[3-6]\d{4}([.,]\d+)?", re.ASCII)
DAY_SHARE = re.compile(r"[01]|0[.,]\d+", re.ASCII)
# A bare length is in minutes or in seconds, and the usual ones show which.
LENGTHS = dict.fromkeys(("5", "10", "15", "30", "60"), "min") | dict.fromkeys(("900", "1800", "3600"), "s")
_OFFSET = re.compile(r":\d\d(\.\d+)? ?(Z|[-+][\d:]+)$|^\d{10}")


def holds_dates(column: Column, is_chosen: bool = False) -> bool:
    """Runs of digits count only under a header about time."""
    is_about_time = is_chosen or column.says(*TIME) or column.means("date_header")
    has_digits = is_about_time and (column.mostly(has_digit_date) or column.mostly(DAY_NUMBER.fullmatch))
    return column.has_dates or has_digits


def _holds_clocks(column: Column) -> bool:
    are_shares = column.says(*TIME) and not column.unit and column.mostly(DAY_SHARE.fullmatch)
    return column.mostly(is_clock) or (are_shares and any(len(cell) > 1 for cell in column.sample))


def _holds_lengths(column: Column) -> bool:
    if column.mostly(re.compile(r"pt\d+[hms]|\d+ ?min\w*", re.IGNORECASE).fullmatch):
        return True
    if not column.says("length", "likely_length", "length_title") or column.says(*FLOWS) or column.unit:
        return False
    # A bare `Interval` may also count the periods of a day, or be the time of day.
    are_usual = all(cell in LENGTHS for cell in column.sample) and key(column.header) != "interval"
    is_steady_clock = not column.varies and len(column.cells) > 1 and column.mostly(is_clock)
    is_so = column.means("length") or are_usual or is_steady_clock or column.mostly(read_duration)
    return is_so and bool(column.sample)


def _chosen(table: Table) -> list[Column]:
    return table.named(name for name in table.options.time_column if name not in table.options.ignore_column)


def time_columns(table: Table) -> list[Column]:
    """Returns every column that is about time, whether or not it will date the rows."""
    chosen = _chosen(table)
    headed = [each for each in table.columns if each.means(*COUNTS, "repeat_flag", "summer_flag", "zone")]
    tests = (chosen.__contains__, headed.__contains__, holds_dates, _holds_clocks, _holds_lengths)
    return [each for each in table.columns if any(test(each) for test in tests)]


def has_times_of_day(column: Column) -> bool:
    if column.mostly(DAY_NUMBER.fullmatch):
        return any(re.search(r"[.,]\d*[1-9]", cell) for cell in column.sample)
    return any(map(has_time_of_day, column.sample))


def _side(column: Column) -> str | None:
    return "start" if column.mostly(is_range) else side(column.header)


def _named(columns: Sequence[Column], *meanings: str) -> list[Column]:
    return [each for each in columns if each.means(*meanings) and each.sample][:1]


def _one(columns: list[Column]) -> list[Column]:
    """Of columns with one meaning, keeps the one that needs no zone."""
    if all(np.array_equal(each.cells, columns[0].cells) for each in columns):
        return columns[:1]
    exact = [each for each in columns if says_utc(each.header)]
    exact = exact or [each for each in columns if each.mostly(_OFFSET.search)]
    if len(exact) == 1:
        return exact
    names = labels(columns)
    choices = [choice(name, ignore_column=[other for other in names if other != name]) for name in names]
    raise ask("ambiguous_column", f"{listed(names)} all hold times", choices, "Which dates the rows?")


def _start_and_end(columns: list[Column]) -> tuple[list[Column], list[Column]]:
    """Returns the start or plain stamp, and the end, each in a list that may be empty."""
    starts, ends, plain = ([each for each in columns if _side(each) == at] for at in ("start", "end", None))
    # Of two plain times, one that is mostly the other's in the next row is its end.
    cells = [each.cells for each in plain]
    if len(columns) == len(plain) == 2 and 2 * (cells[0][1:] == cells[1][:-1]).sum() > len(cells[0]):
        return plain[:1], plain[1:]
    start, end = _one(starts or plain), _one(ends)
    if start and start[0].mostly(is_range):
        return start, start
    # A plain time may be the end again, perhaps on another clock.
    for first, last in zip(start if not starts else (), end, strict=False):
        if np.array_equal(first.cells, last.cells) or says_utc(last.header) != says_utc(first.header):
            return [], end
    return start, end


def _counts(columns: list[Column], chosen: list[Column]) -> dict[Role, list[Column]]:
    """A column that the user names as a time is the hour, if it can be and there is no other."""
    hour, period = _named(columns, "hour"), _named(columns, "period")
    for each in (each for each in columns if each in chosen and not each.means(*COUNTS)):
        is_hour = all(int(found[1]) <= 25 for found in map(COUNT.fullmatch, each.sample) if found)
        hour, period = ([each], period) if is_hour and not hour else (hour, [each])
    return {"hour": hour, "minute": _named(columns, "minute") if hour else [], "period": period}


def find_times(table: Table) -> Layout:
    """Returns the part of a layout that dates the rows, which is empty if nothing does."""
    chosen, every = _chosen(table), time_columns(table)
    length = list(filter(_holds_lengths, every))[:1]
    wanted = chosen or [each for each in every if not each.says("other_time")]
    wanted = [each for each in wanted if each not in length]
    dates = [each for each in wanted if holds_dates(each, bool(chosen))]
    clocks = [each for each in wanted if each not in dates and _holds_clocks(each)]
    counts = [each for each in wanted if each not in dates + clocks and each.mostly(COUNT.fullmatch)]
    # Beside times that vary, a date or time that is the same in every row is the report's, and not the row's.
    if any(each.varies for each in dates):
        is_one_day = [each for each in dates if each.varies and _side(each) != "end"] == []
        dates = dates if is_one_day else [each for each in dates if each.varies]
    elif any(each.varies for each in clocks + counts):
        dates = [each for each in dates if not has_times_of_day(each)] or dates
    timed = list(filter(has_times_of_day, dates))
    # A start or an end that has only midnights may go with one that has times of day.
    partners = [each for each in dates if _side(each) not in (None, *map(_side, timed))]
    partners = [each for each in partners if timed and each.groups.size == timed[0].groups.size]
    start, end = _start_and_end(timed + partners or dates)
    calendar = [each for part in ("year", "month", "day") for each in _named(counts, part)]
    if not start and not end and len(calendar) < 3:
        return {}
    found: dict[Role, list[Column]] = {"stamp": start or end or calendar, "end": end if start else []}
    if timed:
        if start and not found["end"]:
            found["end"] = _one([each for each in clocks if _side(each) == "end"])
    elif clocks:
        clock, end_clock = _start_and_end(clocks)
        found["stamp"] = found["stamp"] + (clock or end_clock)
        found["end"] = (found["end"] if start != end else []) + end_clock if clock and end_clock else []
    elif any((parts := _counts(counts, chosen)).values()):
        found |= parts | {"end": []}
    found["repeat_flag"] = _named(every, "repeat_flag", "summer_flag")
    found |= {"length": length, "zone": _named(every, "zone")}
    return {role: labels(columns) for role, columns in found.items() if columns}


def check_is_dated(table: Table) -> None:
    if not any(holds_dates(each, each in _chosen(table)) or each.means("year") for each in table.columns):
        raise no_times(table)


def no_times(table: Table) -> Refusal:
    cause = f"none of the columns {listed(labels(table.columns), 30)} holds dates such as 2024-03-01 13:45"
    likely = labels(each for each in table.columns if holds_dates(each, True))
    likely = [] if table.options.time_column else likely
    return ask("no_time_column", cause, pick("time_column", likely), "Which dates the rows?")


def beside_their_times(table: Table, values: Sequence[Column]) -> Table:
    """Where tables stand side by side, each with its own times, keeps the one that has the values."""
    dated = [each for each in table.columns if each.has_dates and not each.says("other_time")]
    numbers = [place for place, each in enumerate(table.columns) if each.is_numeric] if dated[1:] else []
    cuts = [table.columns.index(each) for each in dated[:1]]
    for column in dated[1:]:
        place, first = table.columns.index(column), dated[0]
        is_alike = has_times_of_day(column) == has_times_of_day(first) or column.header == first.header
        is_rival = is_alike and _side(column) == _side(first) and (column.cells != first.cells).any()
        if is_rival and any(cuts[-1] < each < place for each in numbers) and place < numbers[-1]:
            cuts.append(place)
    blocks = [table.columns[start:end] for start, end in pairwise([*cuts, len(table.columns)])]
    own = [block for block in blocks if any(each in block for each in values)] or blocks[:1]
    if len(own) > 1:
        cause = f"{listed(labels(values))} stand in tables side by side, each with its own times"
        raise ask("ambiguous_column", cause, [] if table.options.column else pick("column", labels(values)))
    others = [each for block in blocks if block not in own for each in block]
    if stray := next((each for each in _chosen(table) if each in others), None):
        reason = f"column {shown(values[0].label)} belongs to the times in {shown(own[0][0].label)}"
        raise Refusal("ambiguous_column", f"{reason}, and not to those in {shown(stray.label)}")
    return table.without(*others)

"""Finds the columns that date a table's rows, however the date and the time are spread over them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from twosettle.errors import Refusal
from twosettle.formats.account import warn
from twosettle.formats.faults import at_line, listed, shown
from twosettle.formats.options import ReadOptions
from twosettle.formats.stamps import is_date, is_digit_date, read_duration
from twosettle.formats.tables import headers
from twosettle.formats.tables.ends import USUAL_LENGTHS
from twosettle.formats.tables.headers import bare_key, says, says_utc
from twosettle.formats.tables.spelling import (
    CLOCK,
    from_day_numbers,
    has_day_numbers,
    has_day_shares,
    split_range,
)
from twosettle.formats.tables.table import Column, Table
from twosettle.formats.words import meaning

_MIDNIGHT = re.compile(r"[ T]0?0:00(:00(\.0+)?)?$")
_TIME_OF_DAY = re.compile(r":|\d{10}|\dT\d|^\d{8}[ _]| \d\d?[.h]\d\d$|\d ?[ap]m", re.IGNORECASE)
_LENGTH = re.compile(r"pt\d+[hms]|\d+ ?min\w*", re.IGNORECASE)
_CLOCK_LENGTH = re.compile(r"(0?0:(05|10|15|30)|0?1:00)(:00)?")
_DAY_FORMAT = re.compile(r"(dd?|mm?)[-./](?:dd?|mm?)[-./]yy", re.IGNORECASE)
_LIKELY_LENGTH, _DATE_HEADER = meaning("likely_length") | meaning("length_title"), meaning("date_header")


@dataclass
class TimeColumns:
    used: list[Column]
    """The table's own columns that are about time, and so hold no values."""
    stamp: Column
    """A date and time, or only the date if `hour` or `period` follows."""
    side: str | None
    """Whether the header calls the stamp a `start` or an `end`."""
    end: Column | None = None
    end_has_own_date: bool = True
    hour: Column | None = None
    minute: Column | None = None
    period: Column | None = None
    length: Column | None = None
    flag: Column | None = None
    side_source: str = "the header"
    usual_order: str | None = None
    """The order of day and month where no date shows it."""
    sources: list[Column] = field(default_factory=list)
    """Those of `used` that were read."""

    @property
    def unused(self) -> list[Column]:
        return [each for each in self.used if each not in self.sources]

    @property
    def parts(self) -> list[Column]:
        """The columns that between them fix a row's interval."""
        columns = (self.stamp, self.end, self.hour, self.minute, self.period, self.length, self.flag)
        return [column for column in columns if column]


def named(columns: Sequence[Column], keys: frozenset[str]) -> Column | None:
    return next((column for column in columns if bare_key(column.header) in keys and column.sample), None)


def _side(column: Column) -> str | None:
    return headers.side(column.header)


def _one(columns: list[Column]) -> Column | None:
    """Of columns with one meaning, the one that needs no zone."""
    if len(columns) > 1:
        exact = [each for each in columns if says_utc(each.header)]
        exact = exact or [each for each in columns if re.search(r":\d\d(Z|[-+][\d:]+)$", each.sample[0])]
        if len(exact) != 1 and any(each.cells != columns[0].cells for each in columns):
            names = listed(column.header for column in columns)
            raise Refusal("ambiguous_column", f"{names} all hold times: choose with --time-column")
        columns = exact or columns
    return columns[0] if columns else None


def _by_side(columns: list[Column]) -> tuple[Column | None, Column | None]:
    """The start or plain stamp, and the end."""
    starts, ends, plain = (
        [each for each in columns if _side(each) == side] for side in ("start", "end", None)
    )
    return _one(starts or plain), _one(ends)


def _with_times(stamps: list[Column]) -> list[Column]:
    """The stamps that are more than dates, and any start or end beside them that is all midnights."""
    timed = [each for each in stamps if any(map(_has_time, each.sample))]
    sides, counts = {None, *map(_side, timed)}, {len(each.distinct) for each in timed}
    return timed + [each for each in stamps if _side(each) not in sides and len(each.distinct) in counts]


def _joined(first: Column, second: Column, header: str) -> Column:
    days = {cell: _MIDNIGHT.sub("", cell) for cell in first.distinct}
    return first.rewritten(
        (f"{days[a]} {b}".strip() for a, b in zip(first.cells, second.cells, strict=True)), header
    )


def _calendar_date(columns: list[Column]) -> Column | None:
    parts = {headers.CALENDAR.get(bare_key(column.header)): column for column in columns}
    if not all(part in parts for part in ("year", "month", "day")):
        return None
    cells = zip(parts["year"].cells, parts["month"].cells, parts["day"].cells, strict=True)
    return parts["day"].rewritten(
        ("-".join(part.removesuffix(".0") for part in day) for day in cells), "date"
    )


def _day_numbers(
    columns: list[Column], chosen: list[Column], options: ReadOptions, may_assume: bool
) -> list[tuple[Column, Column]]:
    """Each column of day numbers, as it is and as times."""
    columns = chosen or [each for each in columns if says(each.header, headers.TIME)]
    if not (days := list(filter(has_day_numbers, columns))):
        return []
    if not options.day_numbers:
        reason = (
            f"column {shown(days[0].header)} holds a spreadsheet's day numbers, as {shown(days[0].sample[0])}"
        )
        if not may_assume:
            advice = "format the cells as dates, or give --day-numbers 1900, or 1904 for an old Mac's"
            raise at_line(days[0].lines[0], "not_a_time", f"{reason}: {advice}")
        warn(f"{reason}, which were counted from 1900: give --day-numbers 1904 for an old Mac's")
    days += filter(has_day_shares, columns)
    return [(each, from_day_numbers(each, options.day_numbers or "1900")) for each in days]


def _without_report_times(stamps: list[Column], clocks: list[Column]) -> list[Column]:
    """Beside a time that varies, one that is the same in every row is the report's, and not the row's."""
    timed = _with_times(stamps)
    if any(len(each.distinct) > 1 and _side(each) is None for each in timed):
        return [each for each in stamps if len(each.distinct) > 1 or not _side(each)]
    if len(stamps) > len(timed) and any(len(each.distinct) > 1 for each in clocks):
        return [each for each in stamps if len(each.distinct) > 1 or each not in timed]
    return stamps


def find_time_columns(table: Table, options: ReadOptions, are_bids: bool = False) -> TimeColumns | None:
    chosen = table.named(options.time_column)
    stamps: list[Column] = []
    clocks: list[Column] = []
    used, sources, length = list(chosen), [], _length_column(table)
    for column in table.without([length] if length else []).columns:
        wanted = column in chosen if chosen else not says(column.header, headers.OTHER_TIME)
        about_time = column in chosen or says(column.header, headers.TIME)
        about_time = about_time or headers.key(column.header) in _DATE_HEADER
        for part in split_range(column):
            if part.mostly(is_date) or (about_time and part.mostly(is_digit_date)):
                stamps += [part] * wanted
            elif part.mostly(CLOCK.fullmatch):
                clocks += [part] * wanted
            else:
                continue
            used.append(column)
            sources += [column] * wanted
    for column, spelt in () if stamps else _day_numbers(table.columns, chosen, options, not are_bids):
        (stamps if spelt.mostly(is_date) else clocks).append(spelt)
        used.append(column)
        sources.append(column)
    counts = [column for column in chosen or table.columns if column.is_numeric]
    found = _assembled(_without_report_times(stamps, clocks), clocks, counts)
    if found is None:
        return None
    found.length = length
    found.flag = named(table.columns, headers.REPEAT_FLAG | headers.SUMMER_FLAG)
    found.sources = [each for each in sources if each not in stamps or each in found.parts or clocks]
    found.sources += [each for each in found.parts if each in table.columns] or [found.stamp] * (not sources)
    written = _DAY_FORMAT.search(found.stamp.header)
    found.usual_order = (
        ("day-first" if written[1][0] in "dD" else "month-first") if written else table.usual.date_order
    )
    zone = named(table.columns, headers.ZONE)
    if zone and not re.search(r":\d\d ?(Z|[-+][\d:]+)$", found.stamp.sample[0]):
        found.stamp = _zoned(found.stamp, zone)
        found.end = found.end and _zoned(found.end, zone)
    parts = headers.COUNTS.union(headers.CALENDAR)
    used += [each for each in table.columns if bare_key(each.header) in parts]
    found.used = used + [each for each in (length, found.flag, zone, found.minute) if each]
    return found


def _zoned(stamp: Column, zone: Column) -> Column:
    return stamp.rewritten(f"{a} {b}".strip() for a, b in zip(stamp.cells, zone.cells, strict=True))


def _length_column(table: Table) -> Column | None:
    """By its header, or under any header by cells such as `PT15M` or `15 min`."""
    stated = (each for each in table.columns if each.mostly(read_duration) and len(each.sample) < 9)
    is_length = (each for each in stated if says(each.header, headers.TIME) or each.mostly(_LENGTH.fullmatch))
    likely = (each for each in table.columns if _holds_usual_lengths(each) or _is_clock_length(each, table))
    return named(table.columns, headers.LENGTH) or next(is_length, None) or next(likely, None)


def _is_clock_length(column: Column, table: Table) -> bool:
    """`00:15` in every row is a length, where another column gives the time of day."""
    if not (says(column.header, _LIKELY_LENGTH) and column.mostly(_CLOCK_LENGTH.fullmatch)):
        return False
    others = (each for each in table.without([column]).columns if len(each.distinct) > 1)
    return len(column.distinct) == 1 and any(any(map(_has_time, each.sample)) for each in others)


def _holds_usual_lengths(column: Column) -> bool:
    """As `Interval (min)` does. A bare `Interval` may count the periods of a day."""
    is_named = says(column.header, _LIKELY_LENGTH) and headers.key(column.header) not in headers.COUNTS
    is_named = is_named and not (column.unit or says(column.header, headers.ENERGY - {"interval"}))
    return is_named and bool(column.sample) and all(cell in USUAL_LENGTHS for cell in column.sample)


def _assembled(stamps: list[Column], clocks: list[Column], counts: list[Column]) -> TimeColumns | None:
    timed = _with_times(stamps)
    start, end = _by_side(timed or stamps)
    start = start or (None if end else _calendar_date(counts))
    if (first := start or end) is None:
        return None
    if timed:
        clock_end = _one([each for each in clocks if _side(each) == "end"]) if not end else None
        if clock_end:
            days = first.rewritten(re.split(r"[T ]+(?=\d\d?:)", cell)[0] for cell in first.cells)
            return TimeColumns([], first, "start", _joined(days, clock_end, first.header), False)
    elif clocks:
        clock_start, clock_end = _by_side(clocks)
        own_date = bool(start and end)
        start = clock_start and _joined(first, clock_start, f"{first.header} {clock_start.header}")
        end = clock_end and _joined(end or first, clock_end, f"{first.header} {clock_end.header}")
        side = _side(clock_start) or _side(first) if clock_start else "end"
        return TimeColumns([], start or end or first, side, end if start else None, own_date)
    else:
        hour = named(counts, headers.HOURS)
        period = named(counts, headers.PERIOD)
        if hour or period:
            minute = named(counts, frozenset({"minute", "min"}))
            return TimeColumns(
                [], first, _side(hour) if hour else None, hour=hour, minute=minute, period=period
            )
    if start and end and _side(start) is None and start.cells == end.cells:
        return TimeColumns([], end, "end")
    # AEMO stamps each interval with its end, under this name.
    side = "end" if timed and bare_key(first.header) == "settlementdate" else _side(first)
    return TimeColumns([], first, side, end if start else None)


def _has_time(cell: str) -> bool:
    """Whether it is more than a date. Midnight is not, as spreadsheets add it to dates."""
    return not _MIDNIGHT.search(cell) and bool(_TIME_OF_DAY.search(cell))

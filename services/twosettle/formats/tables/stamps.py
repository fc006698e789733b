"""Reads a table's columns of dates, times and counts as wall times, and finds the instants they may mean."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo

import numpy as np

from twosettle.formats.account import note, warn
from twosettle.formats.clock import ZONE_PAIR, ask_zone, earliest_and_latest, local_midnight, named_zone
from twosettle.formats.faults import shown
from twosettle.formats.numbers import read_numbers
from twosettle.formats.questions import ask, ask_whether, pick
from twosettle.formats.sheets.cells import Array, first_of, grouped
from twosettle.formats.tables.spacing import ask_length, ask_side
from twosettle.formats.tables.table import Column, Role, Table
from twosettle.formats.tables.time_columns import COUNT, DAY_NUMBER, DAY_SHARE
from twosettle.formats.times import DAY, HOUR, UNSTATED, Stamps, date_order, midnights, offset_in, read_stamps
from twosettle.formats.words import says_local, says_utc

_DAYS_BEFORE_1970 = {"1900": 25_569, "1904": 24_107}
_CLOCK_NAME = re.compile(r"\b([CEW]ES?T|BST|AE[SD]T|[ECMP][SD]T)\b")
_DATE_FORMAT = re.compile(r"(dd?|mm?)[-./](?:dd?|mm?)[-./]yy", re.IGNORECASE)


def counts_in(column: Column) -> Array:
    column.refuse(~column.shaped(COUNT.fullmatch), "not_a_time", "is not a whole number")
    return np.array(column.each(lambda cell: int(COUNT.sub(r"\1", cell))))


def _spreadsheet_stamps(column: Column, first_year: str | None) -> Stamps:
    """A spreadsheet counts days, and a time of day is a share of one."""
    has_days = column.mostly(DAY_NUMBER.fullmatch)
    if has_days and not first_year:
        cause = f"column {shown(column.label)} holds a spreadsheet's day numbers, as {shown(column.text(0))}"
        choices = pick("day_numbers", {"1900": "1900, as is usual", "1904": "1904, as on an old Mac"})
        raise ask("not_a_time", cause, choices, "From which year are they counted?", column.lines[0])
    is_number = column.shaped((DAY_NUMBER if has_days else DAY_SHARE).fullmatch)
    column.refuse(~is_number, "not_a_time", "is no day number like the others")
    digits, places = read_numbers(column, "," if any("," in cell for cell in column.sample) else ".")
    minutes = (digits.astype(object) * 1440 / 10**places).astype(float)
    # Four places hold a time to within five seconds. Fewer hold only those that they hit exactly.
    slack = max(1440 / 10**places if places >= 4 else 0, 0.01)
    column.refuse(abs(minutes - minutes.round()) > slack, "not_a_time", "is a day number of no whole minute")
    seconds, unstated = minutes.round().astype(np.int64) * 60, np.full(len(minutes), UNSTATED)
    if not has_days:
        return Stamps(unstated, seconds, unstated, [])
    return Stamps((seconds // DAY - _DAYS_BEFORE_1970[first_year or ""]) * DAY, seconds % DAY, unstated, [])


def order_of_dates(table: Table) -> str:
    usual = table.profile.options.date_order
    if written := _DATE_FORMAT.search(table.of("stamp")[0].header):
        usual = "day-first" if written[1][0] in "dD" else "month-first"
    columns = [each for each in table.of("stamp", "end") if each.has_dates]
    return table.options.date_order or date_order(columns, usual)


def stamps_in(table: Table, role: Role, order: str) -> Stamps:
    """Reads the `stamp` or the `end` of each row."""
    columns, parts = table.of(role), []
    if len(columns) > 2:
        days = midnights(*map(counts_in, columns[:3]))
        columns[2].refuse(days < 0, "not_a_time", "makes no date from 1970 to 2199")
        parts, columns = [Stamps(days, np.zeros_like(days), np.full_like(days, UNSTATED), [])], columns[3:]
    for column in columns:
        if column.mostly(DAY_NUMBER.fullmatch) or column.mostly(DAY_SHARE.fullmatch):
            parts.append(_spreadsheet_stamps(column, table.options.day_numbers))
        else:
            parts.append(read_stamps(column, order, half=int(role == "end")))
    stamps = parts[-1]._replace(days=parts[0].days)
    for column in table.of("zone"):
        for text, rows in zip(column.distinct, column.groups.rows(), strict=True):
            rows = rows[stamps.offsets[rows] == UNSTATED]
            offset = offset_in(re.sub(r"^(?=\d)", "+", re.sub("^(Z|UTC|GMT)$", "0", text)))
            if offset is not None and "/" not in text:
                stamps.offsets[rows] = offset
            elif text:
                stamps.zones.append((text, rows))
    return stamps


def zone_of(header: str, given: str | None) -> tzinfo | None:
    """Returns the zone that a header states, or else the one given."""
    if pair := ZONE_PAIR.search(header):
        return named_zone(pair[0])
    if not says_local(header) and (offset := offset_in(header)) is not None:
        return timezone(timedelta(seconds=offset))
    return UTC if says_utc(header) else named_zone(given) if given else None


def instants_of(stamps: Stamps, zone: tzinfo | None, is_end: bool, column: Column) -> Array:
    """Returns two rows: the earliest and latest instant of each stamp, or UNSTATED if the clocks skip it."""
    walls, is_local = stamps.walls, stamps.offsets == UNSTATED
    found = np.tile(walls - stamps.offsets, (2, 1))
    for name, rows in (each for each in stamps.zones if "/" in each[0]):
        found[:, rows], is_local[rows] = earliest_and_latest(walls[rows], named_zone(name), is_end), False
    if (row := first_of(is_local)) is None:
        note("zone", "as written in each time")
        return found
    if zone is None:
        raise ask_zone("missing_timezone", f"{shown(column.text(row))} has no UTC offset", column.lines[row])
    note("zone", f"{zone}, for times that name none")
    found[:, is_local] = earliest_and_latest(walls[is_local], zone, is_end)
    # An abbreviation such as CEST picks one of the zone's clocks, which must be the one that runs then.
    seasons = (datetime(2024, month, 15, tzinfo=zone) for month in (1, 7))
    offsets = {day.tzname(): int((day.utcoffset() or timedelta()).total_seconds()) for day in seasons}
    # A header's CET may be meant with summer time or without, so it can only cast doubt on the user's zone.
    said = _CLOCK_NAME.search(column.header)
    if said and said[0] not in offsets and not re.search(r"\d", str(zone)):
        warn(f"the header says {said[0]}, and the times were read in {zone}, as was asked")
    for name, rows in (each for each in stamps.zones if "/" not in each[0]):
        named = walls[rows] - offsets.get(name.upper(), UNSTATED)
        if (row := first_of((found[:, rows] != named).all(axis=0))) is not None:
            cause = f"{zone} is not on {shown(name)} at {shown(column.text(rows[row]))}"
            raise ask_zone("unknown_timezone", cause, column.lines[rows[row]])
        found[:, rows] = named
    return found


class Days:
    """The local day of each row: its wall time, its first instant and its length."""

    def __init__(self, walls: Array, zone: tzinfo) -> None:
        self.walls, self.zone, self.groups = walls, zone, grouped(walls)
        days = walls[self.groups.first_rows].tolist()
        edges = np.array([(local_midnight(day, zone), local_midnight(day + DAY, zone)) for day in days])
        self.starts, self.lengths = edges[self.groups.of_row, 0], np.diff(edges)[self.groups.of_row, 0]

    def _ends(self, counts: Array, seconds: int, column: Column, is_counted: Array) -> Stamps:
        """Counts periods from midnight in the rows that are so counted, and on the clock in the others."""
        is_outside = (counts < 1) | (counts * seconds > np.where(is_counted, self.lengths, DAY))
        fault = f"is outside its day in {self.zone}, with periods of {seconds / 60:g} minutes"
        column.refuse(is_outside, "not_a_time", fault)
        offsets = np.where(is_counted, self.walls - self.starts, UNSTATED)
        return Stamps(self.walls, counts * seconds, offsets, [])

    def by_period(self, column: Column, seconds: int | None) -> tuple[Stamps, str, int]:
        """Periods count from 1. Their length is the one that makes the last of them end its day."""
        periods = counts_in(column)
        whole = {self.lengths[rows[0]] / max(periods[rows].max(), 1) for rows in self.groups.rows()}
        if not seconds and len(whole := whole & {300, 600, 900, 1800, HOUR}) != 1:
            raise ask_length(f"periods up to {periods.max()} do not show their length", column.lines[0])
        seconds = seconds or int(whole.pop())
        return self._ends(periods, seconds, column, np.ones(len(periods), bool)), "end", seconds

    def by_hour(self, table: Table, side: str | None, seconds: int | None) -> tuple[Stamps, str, int]:
        """Returns the stamps, their side and their length. `side` may be `start`, `end` or `count`."""
        (column,), part = table.of("hour"), table.one("period")
        hours, is_headed = counts_in(column), side and not table.options.stamps
        closes_a_day = (hours * HOUR >= np.minimum(self.lengths, DAY)).any()
        if not side and (hours.max() >= 24 if hours.min() == 0 else not closes_a_day):
            raise ask_side(f"hour {hours[0]} in {shown(column.label)} may start or end then", column.lines[0])
        side = side or ("start" if hours.min() == 0 else "end")
        parts = counts_in(part) if part else np.ones_like(hours)
        seconds = (seconds or {4: 900, 12: 300}.get(parts.max())) if part else HOUR
        if not seconds or HOUR % seconds or parts.min() < 1 or parts.max() * seconds > HOUR:
            raise ask_length("the periods do not show which parts of an hour they are", column.lines[0])
        is_counted = np.full(len(hours), side == "count")
        # On the day of a clock change, hours that run 1 to 23 or 1 to 25 count from midnight.
        for rows in self.groups.rows() if side == "end" else ():
            seen, length = set(hours[rows].tolist()), self.lengths[rows[0]]
            if length > DAY and 25 in seen and is_headed:
                cause = "hour ending 25 may be the day's last hour or the repeated one"
                raise ask_whether("ambiguous_hour", cause, "Is it the last?", stamps="count")
            is_short = length < DAY and 24 not in seen and len(seen) == max(seen)
            is_counted[rows] = is_short or (length > DAY and 25 in seen)
        counts = (hours - (side != "start")) * (HOUR // seconds) + parts
        ends = self._ends(counts, seconds, column, is_counted)
        if side == "start":
            return ends._replace(seconds=ends.seconds - seconds), "start", seconds
        return ends, "end", seconds

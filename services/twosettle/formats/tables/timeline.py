"""Works out the start and end of each row of a table, as instants."""

import re
from collections.abc import Sequence
from datetime import timedelta, timezone

import numpy as np

from twosettle.errors import Refusal
from twosettle.formats.account import note
from twosettle.formats.clock import Candidates, ask_zone, by_row_order
from twosettle.formats.faults import listed, shown
from twosettle.formats.questions import ask, ask_whether, pick
from twosettle.formats.series import check_lengths
from twosettle.formats.sheets.cells import Array, first_of
from twosettle.formats.tables.spacing import ask_length, ask_side, nearest_step, on_the_clock, usual_step
from twosettle.formats.tables.stamps import Days, counts_in, instants_of, order_of_dates, stamps_in, zone_of
from twosettle.formats.tables.table import Column, Table, labels
from twosettle.formats.tables.time_columns import LENGTHS, has_times_of_day
from twosettle.formats.times import DAY, HOUR, UNSTATED, Stamps, read_duration
from twosettle.formats.words import means, says_local, side

Span = tuple[Array, Array]
"""The starts and the ends of one series' rows."""


def _stated_seconds(column: Column) -> Array:
    unit = next((each for each in ("sec", "min", "hour") if each in column.header.lower()), None)

    def read(cell: str) -> int:
        if clock := re.fullmatch(r"0?([01]):([0-5][0-9])(:00)?", cell):
            cell = f"{int(clock[1]) * 60 + int(clock[2])}min"
        if seconds := read_duration(cell) or read_duration(cell + (unit or LENGTHS.get(cell, ""))):
            return seconds
        cause = f"{shown(cell)} is no length such as 15 min"
        raise ask_whether("invalid_interval", cause, "Leave the column out?", ignore_column=column.label)

    return np.array(column.each(read))


def _stated_side(table: Table) -> str | None:
    """Returns `start`, `end` or `count`, if an option, a header or a title says it."""
    if table.of("end") or table.options.stamps:
        return "start" if table.of("end") else table.options.stamps
    columns = table.of("hour") or table.of("stamp")[::-1]
    if columns[0].means("stamped_end") and has_times_of_day(columns[0]):
        return "end"
    headed = next(filter(None, (side(each.header) for each in columns)), None)
    return headed or ("end" if table.titles.say_ends() else None)


class Timeline:
    """Reads the times of all rows at once. What rests on the order of rows is settled series by series."""

    def __init__(self, table: Table) -> None:
        self.table, self.options, self.column = table, table.options, table.of("stamp")[-1]
        self.order, self.side = order_of_dates(table), _stated_side(table)
        self.given_zone = table.titles.zone(self.options.timezone)
        self.zone = zone_of(" ".join(each.header for each in table.of("stamp", "hour")), self.given_zone)
        self.stamps = stamps_in(table, "stamp", self.order)
        self.column.refuse(self.stamps.days == UNSTATED, "not_a_time", "has no date")
        self.lengths = next(map(_stated_seconds, table.of("length")), None)
        self.seconds = 60 * (self.options.interval_minutes or 0)
        if table.of("hour", "period"):
            self._count()
        elif self.side == "count":
            raise ask_side("the rows have times, and no numbered hours to count", table.lines[0])
        seconds = self.stamps.seconds
        if self.side is None and (seconds == DAY).any():
            self.side = "end"
        # An end may be written as its interval's last second or minute, as 00:59.
        if self.side == "end" and ((seconds % 60 == 59).all() or (seconds % 300 == 240).all()):
            seconds += -seconds % 60 if seconds[0] % 60 else 60
        self.candidates = instants_of(self.stamps, self.zone, self.side == "end", self.column)
        sources = labels(table.of("stamp", "end", "hour", "minute", "period"))
        note("time", f"from {listed(sources)}, as {shown(table.of('stamp')[0].text(0))}")

    @property
    def states_lengths(self) -> bool:
        return bool(self.table.of("end", "length") or self.seconds)

    def _days(self) -> Days:
        offsets = set(self.stamps.offsets.tolist())
        if not self.zone and len(offsets) == 1 and UNSTATED not in offsets:
            self.zone = timezone(timedelta(seconds=offsets.pop()))
        if not self.zone:
            cause = f"{shown(self.column.text(0))} is a local day"
            raise ask_zone("missing_timezone", cause, self.table.lines[0])
        return Days(self.stamps.days, self.zone)

    def _count(self) -> None:
        self.column, minute = self.table.of("hour", "period")[0], self.table.one("minute")
        if minute and not side(self.column.header):
            seconds = counts_in(self.column) * HOUR + counts_in(minute) * 60
            minute.refuse((counts_in(minute) > 59) | (seconds > DAY), "not_a_time", "makes no time of day")
            self.stamps = self.stamps._replace(seconds=seconds)
            return
        given = self.seconds if self.lengths is None or np.ptp(self.lengths) else int(self.lengths[0])
        if self.table.of("hour"):
            self.stamps, self.side, self.seconds = self._days().by_hour(self.table, self.side, given)
        else:
            self.stamps, self.side, self.seconds = self._days().by_period(self.column, given)

    def _check_exist(self, instants: Array, rows: Array, column: Column) -> None:
        if (place := first_of(instants == UNSTATED)) is not None:
            cause = f"the clocks skip {shown(column.text(rows[place]))} in {self.zone}"
            raise ask_zone("skipped_hour", cause, column.lines[rows[place]])

    def instants(self, rows: Array) -> Array:
        """Returns the instants of one series' rows, telling apart the two passes of the autumn hour."""
        if self.side != "start":
            self._mend_closing_midnights(rows)
        earliest, latest = candidates = self.candidates[:, rows]
        self._check_exist(earliest, rows, self.column)
        instants, days = earliest.copy(), set((earliest[earliest != latest] // DAY).tolist())
        for day in sorted(days - {day + 1 for day in days}):
            near = np.flatnonzero(abs(earliest // DAY - day) <= 1)
            pairs = [tuple(dict.fromkeys(pair)) for pair in candidates[:, near].T.tolist()]
            found = self._by_flag(pairs, rows[near]) or by_row_order(pairs)
            if not found and not self.options.repeated_hour:
                row = rows[near][(earliest != latest)[near].argmax()]
                cause = f"{shown(self.column.text(row))} comes twice in autumn, and nothing shows which"
                question = "If the file has only one of the two hours, which is it? If not, add UTC offsets."
                choices = pick("repeated_hour", ["first", "second"])
                raise ask("ambiguous_hour", cause, choices, question, self.table.lines[row])
            instants[near] = found or (earliest if self.options.repeated_hour == "first" else latest)[near]
        return np.asarray(instants)

    def _by_flag(self, pairs: list[Candidates], rows: Array) -> list[int] | None:
        """A flag marks summer time or the repeat. Either way, the first pass has the earlier hours' mark."""
        if not (column := self.table.one("repeat_flag")):
            return None
        cells = map(column.text, rows)
        flags = [means(cell, "yes") if means(cell, "yes", "no") else cell or False for cell in cells]
        change = min(pair[0] for pair in pairs if len(pair) > 1)
        before = {flag for pair, flag in zip(pairs, flags, strict=True) if pair[-1] < change}
        if not before and set(flags) <= {True, False}:
            before = {column.means("summer_flag")}
        instants = [pair[0] if flag in before else pair[-1] for pair, flag in zip(pairs, flags, strict=True)]
        doubled = [instant for pair, instant in zip(pairs, instants, strict=True) if len(pair) > 1]
        return instants if len(before) == 1 and len(set(doubled)) == len(doubled) else None

    def _mend_closing_midnights(self, rows: Array) -> None:
        """Some files close a day with 00:00 under that day's date."""
        for ordered in (rows, rows[::-1]):
            days, seconds = self.stamps.days[ordered], self.stamps.seconds[ordered]
            is_late = (seconds[1:] == 0) & (seconds[:-1] >= DAY - HOUR) & (days[1:] == days[:-1])
            walls = days + seconds + DAY * np.append(False, is_late)
            if is_late[1:].any() and np.diff(walls).min() >= -HOUR:
                late = ordered[1:][is_late]
                if self.side is None:
                    raise self._may_be_ends(late[0], "closes its day")
                moved = Stamps(walls[1:][is_late], np.zeros_like(late), self.stamps.offsets[late], [])
                self.candidates[:, late] = instants_of(moved, self.zone, True, self.column)

    def _may_be_ends(self, row: int, sign: str) -> Refusal:
        cause = f"{shown(self.column.text(row))} {sign}, so the times look like ends, but no header says so"
        return ask_side(cause, self.table.lines[row])

    def check_are_starts(self, has_value: Array, length: int, is_ordinary: bool) -> None:
        """Plain times are starts if the first is midnight, or if the file is ordinary and shows no ends."""
        walls = self.stamps.walls
        first = int(np.where(has_value, walls, walls.max()).argmin())
        if length <= HOUR and self.stamps.seconds[first] == length:
            raise self._may_be_ends(first, "is the first time, just after midnight")
        if not is_ordinary and walls.min() % DAY and self.candidates[0, walls.argmin()] % DAY:
            raise ask_side("no header says whether the times are starts or ends", self.table.lines[first])

    def _end_candidates(self) -> Array:
        stamps, own = stamps_in(self.table, "end", self.order), self.stamps
        has_date = stamps.days != UNSTATED
        days = np.where(has_date, stamps.days, own.days)
        # An end at or after midnight may stand under the date of its start.
        back = own.walls - days - stamps.seconds
        is_next_day = ((back >= DAY - HOUR) & (back < DAY)) | (~has_date & (back > HOUR))
        # Dates alone name the last day if they are equal, or if other rows start on the day after.
        if not stamps.seconds.any() and not own.seconds.any() and not np.isin(days[back < 0], own.days).any():
            is_next_day |= (back == 0).any() or np.isin(days + DAY, own.days).any()
        header = " ".join(each.header for each in self.table.of("end"))
        zone = zone_of(header, self.given_zone) if says_local(header) else zone_of(header, None) or self.zone
        offsets = np.where(has_date | (stamps.offsets != UNSTATED), stamps.offsets, own.offsets)
        seconds = stamps.seconds + (stamps.seconds % 60 == 59)
        ends = Stamps(days + DAY * is_next_day, seconds, offsets, stamps.zones)
        return instants_of(ends, zone, True, self.table.of("end")[-1])

    def _on_the_clock(self, instants: Array, rows: Array, seconds: int) -> Array:
        return on_the_clock(instants, self.table.lines[rows], seconds, self.options.off_clock)

    def _stated_spans(self, instants: list[Array], groups: Sequence[Array]) -> list[Span]:
        candidates, spans = self._end_candidates(), []
        for starts, rows in zip(instants, groups, strict=True):
            earliest, latest = candidates[:, rows]
            self._check_exist(earliest, rows, self.table.of("end")[-1])
            ends = np.where((starts < earliest) & (earliest - starts <= HOUR), earliest, latest)
            # An interval may be written from its first second or minute, or to its last, as 00:01 or 00:59.
            is_short = (ends - starts) % 300 == 240
            starts = starts - np.where(is_short & (starts % 300 == 60), 60, starts % 300 == 1)
            ends = ends + 60 * (is_short & (ends % 300 == 240))
            seconds = nearest_step(np.median(ends - starts))
            spans.append((self._on_the_clock(starts, rows, seconds), self._on_the_clock(ends, rows, seconds)))
        return spans

    def spans(self, groups: Sequence[Array]) -> list[Span]:
        instants = [self.instants(rows) for rows in groups]
        if self.table.of("end"):
            spans = self._stated_spans(instants, groups)
        elif self.side is None and (self.stamps.seconds % 60 == 59).all():
            raise self._may_be_ends(0, "is the last second of a minute")
        else:
            note("stamps", f"each time is its interval's {self.side or 'start'}")
            for place, rows in enumerate(groups):
                seconds = self.seconds if self.lengths is None else int(self.lengths[rows].min())
                instants[place] = self._on_the_clock(instants[place], rows, seconds)
            pairs = zip(instants, self._lengths(instants, groups), strict=True)
            spans = [(at - length, at) if self.side == "end" else (at, at + length) for at, length in pairs]
        for (starts, ends), rows in zip(spans, groups, strict=True):
            check_lengths(starts, ends, self.table.lines[rows])
            note("length", f"{(ends[0] - starts[0]) / 60:g} minutes")
        return spans

    def _lengths(self, instants: list[Array], groups: Sequence[Array]) -> Sequence[Array | int]:
        lengths, days, lines = self.lengths, self.stamps.days, self.table.lines
        if lengths is None and self.seconds:
            return [self.seconds] * len(groups)
        are_days = self.side != "end" and not self.stamps.seconds.any() and np.isin(days + DAY, days).any()
        if lengths is None and are_days:
            lengths = self._days().lengths
        if lengths is not None:
            return [lengths[rows] for rows in groups]
        steps = [usual_step(times, lines[rows]) for times, rows in zip(instants, groups, strict=True)]
        known = set(filter(None, steps))
        if (titled := self.table.titles.seconds()) and len(known := known | {titled}) > 1:
            raise ask_length(f"a title says {titled / 60:g} minutes, and the rows do not", lines[0])
        for step, rows in zip(steps, groups, strict=True):
            if len(known) != 1 and (step is None or (len(rows) < 4 and step != min(known))):
                raise ask_length("this series has too few rows to show its spacing", lines[rows[0]])
        return [step or min(known) for step in steps]

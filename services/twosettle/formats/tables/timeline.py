"""The start and end of each row of a table, as instants."""

from collections.abc import Sequence
from datetime import timedelta, timezone, tzinfo
from itertools import pairwise
from typing import NamedTuple

from twosettle.errors import Refusal
from twosettle.formats.account import note
from twosettle.formats.clock import Choices, choices, local_midnight
from twosettle.formats.faults import at_line, shown
from twosettle.formats.numbers import MISSING
from twosettle.formats.options import ReadOptions
from twosettle.formats.series import check_length
from twosettle.formats.stamps import DAY, HOUR, Stamp, read_stamps
from twosettle.formats.tables.autumn import settled
from twosettle.formats.tables.clocks import on_other_clock, tell_side, tell_zone, zone_of
from twosettle.formats.tables.counted import counted_stamps
from twosettle.formats.tables.ends import end_after, on_its_day, stated_seconds
from twosettle.formats.tables.lengths import lengths_until_next
from twosettle.formats.tables.spacing import doubt, titled_step, usual_step
from twosettle.formats.tables.table import Column
from twosettle.formats.tables.time_columns import TimeColumns


class Spans(NamedTuple):
    starts: list[int]
    ends: list[int]


class Timeline:
    def __init__(self, columns: TimeColumns, options: ReadOptions, titled: int | None = None) -> None:
        """`titled` is the seconds that a title gives for a row."""
        self.titled = titled
        self.columns, self.options, self.lines = columns, options, columns.stamp.lines
        self.zone = zone_of(f"{columns.stamp.header} {columns.hour.header if columns.hour else ''}", options)
        if columns.end and on_other_clock(columns.end.header, self.zone, options):
            reason = "the start and the end are headed with different zones: choose one with --time-column"
            raise Refusal("ambiguous_column", reason)
        self.stamps, self.end_stamps = self._read_stamps()
        tell_zone(columns, self.stamps[0], options)
        self.side = "start" if columns.end else options.stamps or columns.side
        self.seconds = options.interval_minutes and options.interval_minutes * 60
        self._known: dict[bool, dict[Stamp, Choices]] = {False: {}, True: {}}
        if columns.hour or columns.period:
            dates = [stamp.wall for stamp in self.stamps]
            self.stamps, side, seconds = counted_stamps(columns, dates, self._day_zone(), options)
            self.side, self.seconds = side or options.stamps, seconds or self.seconds
        elif self.side == "count":
            raise Refusal("invalid_option", "--stamps count needs a column of dates and a column of hours")
        elif self.side is None and any(
            " 24:00" in cell or "T24:00" in cell for cell in columns.stamp.distinct
        ):
            self.side = "end"
        if not options.is_register:
            tell_side(columns, self.side, self.stamps, options)

    @property
    def open_side(self) -> str | None:
        """The side that is written, where the other is a neighbouring row's."""
        is_open = self.options.until_next and not self.lengths_are_stated and not self.options.is_register
        return (self.side or "start") if is_open else None

    def cannot_place(self, row: int) -> bool:
        """A row with no value may stand for a time that the clocks skip, or state no length."""
        if self.columns.length and self.columns.length.cells[row].casefold() in MISSING:
            return True
        try:
            return not choices(self.stamps[row], self.zone, self.side == "end")
        except Refusal:
            return False

    def _read_stamps(self) -> tuple[list[Stamp], list[Stamp]]:
        """Both columns are read together, so that they share one order of day and month."""
        stamp, end = self.columns.stamp, self.columns.end
        cells = dict.fromkeys(stamp.distinct + (end.distinct if end else []))

        def line_of(cell: str) -> int:
            return (end if end and cell not in stamp.distinct else stamp).line_of(cell)

        try:
            read = read_stamps(cells, self.options.date_order, line_of).__getitem__
        except Refusal as refusal:
            if refusal.code != "ambiguous_date" or not self.columns.usual_order:
                raise
            read = read_stamps(cells, self.columns.usual_order, line_of).__getitem__
        return list(map(read, stamp.cells)), list(map(read, end.cells)) if end else []

    def _day_zone(self) -> tzinfo:
        if self.zone:
            return self.zone
        offsets = {stamp.offset for stamp in self.stamps}
        if len(offsets) == 1 and (offset := offsets.pop()) is not None:
            return timezone(timedelta(seconds=offset))
        reason = (
            f"{shown(self.columns.stamp.cells[0])} is a local day: give --timezone, as Europe/Brussels or UTC"
        )
        raise at_line(self.lines[0], "missing_timezone", reason)

    def _choices(self, stamp: Stamp, row: int, is_end: bool, column: Column | None = None) -> Choices:
        known = self._known[is_end]
        if found := known.get(stamp):
            return found
        column = column or self.columns.stamp
        try:
            found = known[stamp] = choices(stamp, self.zone, is_end)
            if not found:
                reason = f"the clocks skip this time in {self.zone}: check --timezone, which may be as +01:00"
                raise Refusal("skipped_hour", reason)
        except Refusal as refusal:
            reason = f"{shown(column.cells[row])}: {refusal.reason}"
            raise at_line(self.lines[row], refusal.code, reason) from None
        return found

    def instants(self, rows: Sequence[int]) -> list[int]:
        """The instants of one series' stamps."""
        is_end = self.side == "end"
        stamps = [self.stamps[row] for row in rows]
        if self.side != "start":
            stamps = self._with_closing_midnights(stamps, rows)
        known = self._known[is_end].get
        options = [
            known(stamp) or self._choices(stamp, row, is_end) for stamp, row in zip(stamps, rows, strict=True)
        ]
        return settled(options, rows, self.columns.stamp, self.columns.flag, self.options.repeated_hour)

    def _with_closing_midnights(self, stamps: list[Stamp], rows: Sequence[int]) -> list[Stamp]:
        """Some files close a day with 00:00 under that day's date."""
        for step in (1, -1):
            walls = [stamp.wall for stamp in stamps[::step]]
            late = [
                index
                for index in range(2, len(walls))
                if not walls[index] % DAY and DAY - HOUR <= walls[index - 1] - walls[index] < DAY
            ]
            for index in late:
                walls[index] += DAY
            if late and all(earlier - later <= HOUR for earlier, later in pairwise(walls)):
                if self.side is None:
                    raise self._may_be_ends(rows[::step][late[0]], "closes its day")
                return [stamp._replace(wall=wall) for stamp, wall in zip(stamps, walls[::step], strict=True)]
        return stamps

    def _may_be_ends(self, row: int, sign: str) -> Refusal:
        reason = (
            f"{shown(self.columns.stamp.cells[row])} {sign}, so the times look like ends, "
            "but the header does not say so: give --stamps end or --stamps start"
        )
        return at_line(self.lines[row], "ambiguous_stamps", reason)

    @property
    def lengths_are_stated(self) -> bool:
        return bool(self.columns.end or self.columns.length or self.seconds)

    def spans(self, groups: Sequence[Sequence[int]]) -> list[Spans]:
        """The starts and ends of each series' rows."""
        instants = [self.instants(rows) for rows in groups]
        if self.options.is_register:
            # A total is of a moment: the end of its row, if that has one.
            if self.columns.end and self.options.stamps != "start":
                instants = [self._ends(starts, rows) for starts, rows in zip(instants, groups, strict=True)]
            return [Spans(times, [time + 1 for time in times]) for times in instants]
        if self.columns.end:
            return [
                Spans(starts, self._ends(starts, rows)) for starts, rows in zip(instants, groups, strict=True)
            ]
        spans = []
        # Most series have the same times, and so can share the objects that hold them.
        shared: dict[int, int] = {}
        for times, rows, lengths in zip(instants, groups, self._lengths(instants, groups), strict=True):
            if self.side is None:
                self._check_are_starts(rows, lengths[0])
            sign = -1 if self.side == "end" else 1
            others = [time + sign * length for time, length in zip(times, lengths, strict=True)]
            others = list(map(shared.setdefault, others, others)) if len(groups) > 1 else others
            longest = lengths.index(max(lengths))
            start, end = sorted((times[longest], others[longest]))
            check_length(start, end, self.lines[rows[longest]])
            spans.append(Spans(others, times) if self.side == "end" else Spans(times, others))
        return spans

    def _check_are_starts(self, rows: Sequence[int], length: int) -> None:
        walls = [self.stamps[row].wall for row in rows]
        if length <= HOUR and min(walls) % DAY == length and max(walls) % DAY == 0:
            raise self._may_be_ends(
                rows[walls.index(max(walls))], "is the last time and the first is just after midnight"
            )

    def _lengths(self, instants: list[list[int]], groups: Sequence[Sequence[int]]) -> list[list[int]]:
        series = list(zip(instants, groups, strict=True))
        if column := self.columns.length:
            cells = dict.fromkeys(column.cells[row] for rows in groups for row in rows)
            stated = column.meanings(lambda cell: stated_seconds(cell, column.header), cells)
            note("length", f"as column {shown(column.header)} says")
            return [[stated[column.cells[row]] for row in rows] for rows in groups]
        if self.seconds:
            note("length", f"{self.seconds / 60:g} minutes")
            return [[self.seconds] * len(rows) for rows in groups]
        if self.options.until_next:
            note("length", "each row reaches to the next, as --until-next says")
            return [
                lengths_until_next(times, self.side == "end", self.lines[rows[0]]) for times, rows in series
            ]
        if self.titled:
            return [
                [titled_step(times, self.titled, self.lines[rows[0]])] * len(rows) for times, rows in series
            ]
        if self._are_days():
            note("length", "a local day, as the rows have only dates")
            return [self._day_lengths(times, rows) for times, rows in series]
        steps = [usual_step(times, [self.lines[row] for row in rows]) for times, rows in series]
        known = {step for step in steps if step}
        for step, rows in zip(steps, groups, strict=True):
            if len(known) != 1 and (step is None or (len(rows) < 4 and step != min(known))):
                raise doubt(self.lines[rows[0]], "this series has too few rows to show its spacing")
        minutes = " or ".join(f"{step / 60:g}" for step in sorted(known))
        note("length", f"{minutes} minutes, by the rows' spacing")
        return [[step or min(known)] * len(rows) for step, rows in zip(steps, groups, strict=True)]

    def _are_days(self) -> bool:
        if self.side == "end" or any(stamp.wall % DAY for stamp in self.stamps):
            return False
        days = {stamp.wall for stamp in self.stamps}
        return any(day + DAY in days for day in days)

    def _day_lengths(self, starts: list[int], rows: Sequence[int]) -> list[int]:
        stamps = [self.stamps[row] for row in rows]
        midnights = {stamp.wall: start for stamp, start in zip(stamps, starts, strict=True)}

        def length(stamp: Stamp, start: int) -> int:
            zone = self.zone if self.zone and local_midnight(stamp.wall, self.zone) == start else None
            usual_end = local_midnight(stamp.wall + DAY, zone) if zone else start + DAY
            return midnights.get(stamp.wall + DAY, usual_end) - start

        return list(map(length, stamps, starts))

    def _ends(self, starts: list[int], rows: Sequence[int]) -> list[int]:
        ends = []
        for start, row in zip(starts, rows, strict=True):
            stamp = on_its_day(
                self.end_stamps[row], self.stamps[row], self.columns.end_has_own_date, self.zone
            )
            end = end_after(start, self._choices(stamp, row, True, self.columns.end), stamp, self.zone)
            check_length(start, end, self.lines[row])
            ends.append(end)
        return ends

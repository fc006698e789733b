"""A market's local calendar: the periods of each day, and when its auctions open and close.

>>> brussels = Calendar(timezone="Europe/Brussels", period_minutes=15)
>>> [len(brussels.periods(date(*day))) for day in [(2025, 10, 26), (2026, 3, 29), (2026, 3, 30)]]
[100, 92, 96]
"""

from datetime import UTC, date, datetime, time, timedelta
from itertools import pairwise
from typing import Annotated, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field, model_validator

from twosettle.core.model import Model
from twosettle.events.fields import Period
from twosettle.events.fields import Zone as Zone

DAY = timedelta(days=1)


def _fits_a_day(minutes: int) -> int:
    if 1440 % minutes or (60 % minutes and minutes % 60):
        raise ValueError("a period must divide an hour, or be whole hours that divide a day")
    return minutes


Minutes = Annotated[int, Field(strict=True, ge=1, le=1440), AfterValidator(_fits_a_day)]
Day = Annotated[date, Field(ge=date(1972, 1, 1), le=date(2198, 12, 31))]


class CalendarDay(Model):
    day: Day


class PeriodChange(CalendarDay):
    period_minutes: Minutes


class Calendar(Model):
    timezone: Zone
    period_minutes: Minutes = 60
    gate_time: time = Field(time(12), description="Local time.")
    gate_days_before: int = Field(1, strict=True, ge=0, le=30)
    open_days_before: int = Field(2, strict=True, ge=0, le=60, description="Opens at local midnight.")
    first_day: Day | None = Field(None, description="By default, the first day whose gate is still ahead.")
    last_day: Day | None = None
    changes: list[PeriodChange] = Field(default_factory=list, max_length=100)

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.gate_time.tzinfo:
            raise ValueError("gate_time is local time, with no offset")
        if (-self.open_days_before, time(0)) >= (-self.gate_days_before, self.gate_time):
            raise ValueError("open_days_before must open a day's auctions before their gate")
        return self

    def _moment(self, day: date, at: time = time(0)) -> datetime:
        """Converts a local time to UTC. A skipped time moves forward, and a repeated one means the first."""
        return datetime.combine(day, at, ZoneInfo(self.timezone)).astimezone(UTC)

    def minutes_on(self, day: date) -> int:
        """Gives the length of that day's periods."""
        changed = sorted((change.day, change.period_minutes) for change in self.changes if change.day <= day)
        return changed[-1][1] if changed else self.period_minutes

    def whole(self, day: date) -> Period:
        return Period(start=self._moment(day), end=self._moment(day + DAY))

    def periods(self, day: date) -> list[Period]:
        """Lists the periods of a local day."""
        minutes = self.minutes_on(day)
        first, last = self._moment(day), self._moment(day + DAY)
        if minutes > 60:
            # Blocks of several hours keep to the wall clock, so one of them takes the odd hour.
            starts = {self._moment(day, time(hour)) for hour in range(0, 24, minutes // 60)}
        else:
            step = timedelta(minutes=minutes)
            starts = {first + n * step for n in range(-((first - last) // step))}
        return [Period(start=start, end=end) for start, end in pairwise(sorted(starts | {last}))]

    def gate(self, day: date) -> datetime:
        return self._moment(day - self.gate_days_before * DAY, self.gate_time)

    def opens(self, day: date) -> datetime:
        return self._moment(day - self.open_days_before * DAY)

    def first_open_day(self, now: datetime) -> date:
        day = now.astimezone(ZoneInfo(self.timezone)).date()
        while self.gate(day) <= now:
            day += DAY
        return day

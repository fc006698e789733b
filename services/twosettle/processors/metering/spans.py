"""Stretches of time, from a start up to but not including an end."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from datetime import datetime
from operator import attrgetter
from typing import NamedTuple, Protocol

from twosettle.events.fields import instant_text

by_start, by_end = attrgetter("start"), attrgetter("end")


class Lasting(Protocol):
    @property
    def start(self) -> datetime: ...
    @property
    def end(self) -> datetime: ...


def seconds_between(start: datetime, end: datetime) -> int:
    return round((end - start).total_seconds())


class Span(NamedTuple):
    start: datetime
    end: datetime

    @property
    def seconds(self) -> int:
        return seconds_between(self.start, self.end)

    def __str__(self) -> str:
        return f"{instant_text(self.start)} to {instant_text(self.end)}"


def merged(spans: Iterable[tuple[datetime, datetime]]) -> list[Span]:
    """Sorts spans, and joins those that overlap or meet."""
    starts: list[datetime] = []
    ends: list[datetime] = []
    for start, end in sorted(spans):
        if not ends or start > ends[-1]:
            starts.append(start)
            ends.append(end)
        elif end > ends[-1]:
            ends[-1] = end
    return list(map(Span, starts, ends))


def overlapping(spans: Sequence[Lasting], start: datetime, end: datetime) -> slice:
    """Finds those that overlap an interval, among spans that are sorted and apart."""
    return slice(bisect_right(spans, start, key=by_end), bisect_left(spans, end, key=by_start))


def touches(spans: Sequence[Span], start: datetime, end: datetime) -> bool:
    """Says whether an interval overlaps any of these spans, which are sorted and apart."""
    index = bisect_right(spans, start, key=by_end)
    return index < len(spans) and spans[index].start < end


def covers(spans: Iterable[tuple[datetime, datetime]], start: datetime, end: datetime) -> bool:
    """Says whether the spans together leave no gap between `start` and `end`."""
    return any(each.start <= start and end <= each.end for each in merged(spans))

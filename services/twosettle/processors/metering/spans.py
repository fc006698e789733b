"""Stretches of time, from a start up to but not including an end."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from datetime import datetime
from operator import attrgetter
from typing import NamedTuple

from twosettle.events.fields import instant_text


class Span(NamedTuple):
    start: datetime
    end: datetime

    @property
    def seconds(self) -> int:
        return round((self.end - self.start).total_seconds())

    def __str__(self) -> str:
        return f"{instant_text(self.start)} to {instant_text(self.end)}"


def merged(spans: Iterable[Span]) -> list[Span]:
    joined: list[Span] = []
    for start, end in sorted(spans):
        if joined and start <= joined[-1].end:
            joined[-1] = Span(joined[-1].start, max(end, joined[-1].end))
        else:
            joined.append(Span(start, end))
    return joined


def touches(spans: Sequence[Span], start: datetime, end: datetime) -> bool:
    """Whether an interval overlaps any of these, which are sorted and apart."""
    index = bisect_right(spans, start, key=attrgetter("end"))
    return index < len(spans) and spans[index].start < end

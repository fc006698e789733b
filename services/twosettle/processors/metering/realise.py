"""Adds one series' readings up to one period. A gap or an overlap is reported, never guessed away."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime, timedelta
from fractions import Fraction
from itertools import groupby
from operator import attrgetter

from twosettle.core.money import micros_text
from twosettle.events.readings import Realisation
from twosettle.processors.metering.reading import Reading
from twosettle.processors.metering.spans import Span, merged, touches


def _current(readings: Sequence[Reading]) -> list[Reading]:
    """The accepted readings that none of a higher rank overlaps, in order of time."""
    accepted = [reading for reading in readings if reading.state == "accepted"]
    if len(accepted) < 2:
        return accepted
    current: list[Reading] = []
    covered: list[Span] = []
    rank = attrgetter("rank")
    for _, group in groupby(sorted(accepted, key=rank, reverse=True), rank):
        peers = list(group)
        current += [reading for reading in peers if not touches(covered, reading.start, reading.end)]
        covered = merged(covered + [reading.span for reading in peers])
    return sorted(current, key=attrgetter("start", "end"))


def _gap(start: datetime, end: datetime, readings: Sequence[Reading]) -> str:
    for reading in readings:
        if reading.state == "held" and reading.start < end and start < reading.end:
            return f"the reading {reading.id} is held for an operator to accept or reject"
    return f"no reading from {Span(start, end)}"


def _problem(
    period: Span, current: Sequence[Reading], readings: Sequence[Reading], divisible: bool
) -> str | None:
    reached, previous = period.start, None
    for reading in current:
        if previous and reading.start < previous.end:
            spans = f"{previous.span} and {reading.span}"
            return f"the readings from {spans} overlap: send the right ones with a higher version"
        if reading.start > reached:
            return _gap(reached, reading.start, readings)
        reached, previous = reading.end, reading
    for reading in current:
        if not divisible and (reading.start < period.start or reading.end > period.end):
            span = reading.span
            return (
                f"the reading from {span} reaches outside the period: send finer ones with a higher version"
            )
    return _gap(reached, period.end, readings) if reached < period.end else None


def realise(series: str, period: Span, readings: Sequence[Reading]) -> Realisation:
    """`readings` are all that overlap the period. Energy adds up; a price is the mean over time."""
    start, end = period
    is_price = series.startswith("price:")
    current = _current(readings)
    if problem := _problem(period, current, readings, divisible=is_price):
        withdrawn = all(reading.state == "struck" for reading in readings)
        return Realisation(series=series, start=start, end=end, problem=problem, withdrawn=withdrawn)
    if is_price:
        weighted = sum(
            each.value * Span(max(each.start, start), min(each.end, end)).seconds for each in current
        )
        value = round(Fraction(weighted, period.seconds))
    else:
        value = sum(reading.value for reading in current)
    return Realisation(
        series=series,
        start=start,
        end=end,
        value=micros_text(value),
        quality="estimated" if any(reading.quality == "estimated" for reading in current) else "actual",
        early=any(reading.early for reading in current),
        readings=[reading.id for reading in current],
    )


def by_period(
    periods: Sequence[Span], longest: timedelta, readings: Sequence[Reading]
) -> dict[Span, list[Reading]]:
    """`periods` are sorted, and none lasts over `longest`."""
    shared = defaultdict(list)
    for reading in readings:
        first = bisect_left(periods, (reading.start - longest,))
        for period in periods[first : bisect_left(periods, (reading.end,))]:
            if period.end > reading.start:
                shared[period].append(reading)
    return shared

"""Decides which of a series' readings count in one period, or why the period must wait."""

from collections.abc import Callable, Sequence
from datetime import datetime
from itertools import groupby
from operator import attrgetter
from typing import Any, NamedTuple

from twosettle.events.readings import is_meter_series
from twosettle.processors.metering.spans import Span, covers, merged, touches
from twosettle.processors.metering.strips import CHANNELS, Reading

MAX_READINGS_SEARCHED = 500
"""Bounds the search for partial corrections, which compares pairs. A period with more waits instead."""


def _current(accepted: Sequence[Reading], rank: Callable[[Reading], Any]) -> list[Reading]:
    """Picks the readings that none of a higher rank overlaps, in order of time."""
    if len(accepted) < 2:
        return list(accepted)
    current: list[Reading] = []
    covered: dict[str, list[Span]] = {channel: [] for channel in CHANNELS}
    higher: list[Reading] = []
    for _, group in groupby(sorted(accepted, key=rank, reverse=True), rank):
        peers = list(group)
        if higher:
            for channel, spans in covered.items():
                covered[channel] = merged(spans + [each.span for each in higher if channel in each.channels])
            current += [
                each
                for each in peers
                if not any(touches(covered[channel], each.start, each.end) for channel in each.channels)
            ]
        else:
            current += peers
        higher = peers
    return sorted(current, key=attrgetter("start", "end"))


def _reaches_outside(reading: Reading, period: Span) -> bool:
    """Says whether a meter reading reaches outside a period. A longer price serves each period in it."""
    return (reading.start < period.start or reading.end > period.end) and is_meter_series(reading.series)


def _without_partial_corrections(period: Span, accepted: Sequence[Reading]) -> list[Reading]:
    """Leaves out corrections that do not fit: one quarter of an hourly reading, or energy beyond the period.

    Each reading, from the highest rank down, is either covered in full by those kept so far, or takes the
    place of those that it overlaps.
    """
    kept: list[Reading] = []
    for reading in sorted(accepted, key=attrgetter("rank"), reverse=True):
        if _reaches_outside(reading, period):
            continue
        start, end = max(reading.start, period.start), min(reading.end, period.end)
        above = [each for each in kept if each.competes_with(reading) and each.rank > reading.rank]
        if not covers((each.span for each in above), start, end):
            kept = [each for each in kept if each not in above] + [reading]
    return sorted(kept, key=attrgetter("start", "end"))


def _gap(start: datetime, end: datetime, readings: Sequence[Reading]) -> str:
    for reading in readings:
        if reading.state == "held" and reading.start < end and start < reading.end:
            return f"the reading {reading.id} is held for an operator to accept or reject"
    return f"no reading from {Span(start, end)}"


def _coverage_problem(period: Span, current: Sequence[Reading], readings: Sequence[Reading]) -> str | None:
    """Says why `current` does not cover the period exactly once, if it does not."""
    reached, previous = period.start, None
    for reading in current:
        if previous and reading.start < previous.end:
            spans = f"{previous.span} and {reading.span}"
            return f"the readings from {spans} overlap: send the right ones with a higher version"
        if reading.start > reached:
            return _gap(reached, reading.start, readings)
        reached, previous = reading.end, reading
    for reading in current:
        if _reaches_outside(reading, period):
            span = reading.span
            return (
                f"the reading from {span} reaches outside the period: send finer ones with a higher version"
            )
    return _gap(reached, period.end, readings) if reached < period.end else None


def _has_both_channels(readings: Sequence[Reading]) -> bool:
    return {each.direction for each in readings if each.state != "struck"}.issuperset(CHANNELS)


def _problem(period: Span, current: Sequence[Reading], readings: Sequence[Reading]) -> str | None:
    if not any(each.direction for each in readings):
        return _coverage_problem(period, current, readings)
    if len({each.direction == "" for each in current}) > 1:
        return "only some of its readings state a direction: send the others again with theirs"
    if not _has_both_channels(readings):
        return _coverage_problem(period, current, readings)
    for channel in CHANNELS:
        counted, stored = (
            [each for each in some if channel in each.channels] for some in (current, readings)
        )
        if problem := _coverage_problem(period, counted, stored):
            return f"{channel}: {problem}"
    return None


class Counted(NamedTuple):
    """The readings that count in a period, or the `problem` that leaves it with none."""

    readings: Sequence[Reading]
    partly_replaced: bool = False
    problem: str | None = None


def counted_in(period: Span, readings: Sequence[Reading]) -> Counted:
    """Picks the readings that count, from all that overlap the period."""
    accepted = [reading for reading in readings if reading.state == "accepted"]
    # A period of an older store keeps the value on which it settled, until a new reading comes for it.
    is_old = all(reading.ranked_by_version for reading in accepted)
    current = _current(accepted, attrgetter("version_rank" if is_old else "rank"))
    if not (problem := _problem(period, current, readings)):
        return Counted(current)
    if not is_old and len(current) < len(accepted) <= MAX_READINGS_SEARCHED:
        current = _without_partial_corrections(period, accepted)
        if not _problem(period, current, readings):
            return Counted(current, partly_replaced=True)
    return Counted([], problem=problem)

"""The shape in which readings and prices are judged, stored and added up.

A *strip* is consecutive readings of one series that differ only in their time and their value. The rules are
written for single readings. `pieces` finds the stretches in which each interval meets the same strips in the
same way, so that a rule is applied to the first interval, and its answer holds for the rest.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from itertools import chain
from operator import attrgetter
from typing import NamedTuple

from twosettle.events.readings import Quality
from twosettle.processors.metering.spans import Span, by_start

CHANNELS = ("export", "import")
ID_BYTES = 10
SECOND = timedelta(seconds=1)
in_order = attrgetter("start", "end", "version", "quality", "early", "overrules", "direction")
"""Sorts a series' readings by time, and in one way however they are cut into strips."""


class Rank(NamedTuple):
    """The order of readings. Of two that overlap, the first field in which they differ decides."""

    sent_after_its_end: bool
    overrules: bool
    is_final: bool
    version: int
    is_substitute: bool
    states_direction: bool


class Strip(NamedTuple):
    """Readings of `seconds` each, from `start` to `end`. One that was held or struck always stands alone."""

    start: datetime
    end: datetime
    values: tuple[int, ...]
    """Wh for a meter, and millionths for a price."""
    ids: bytes
    """The id of each reading, one after the other."""
    series: str
    seconds: int
    version: int
    quality: Quality
    overrules: bool
    direction: str
    """As the sender stated it, or empty."""
    early: bool
    sender: str
    received_at: datetime
    state: str = "accepted"
    """accepted, held, rejected or struck."""
    held_for: str | None = None
    ranked_by_version: bool = False
    """Marks the readings of schemas up to 0008."""

    @property
    def shared(self) -> tuple[object, ...]:
        """The fields that all its readings have in common."""
        return self[4:]

    @property
    def value(self) -> int:
        """The value of a single reading."""
        (value,) = self.values
        return value

    @property
    def id(self) -> str:
        """The id of a single reading."""
        return self.ids.hex()

    @property
    def span(self) -> Span:
        return Span(self.start, self.end)

    @property
    def is_consistent(self) -> bool:
        """Says whether it has a value and an id for each interval, as only an edited row does not."""
        count = len(self.values)
        return self.span.seconds == count * self.seconds > 0 and len(self.ids) == count * ID_BYTES

    @property
    def rank(self) -> Rank:
        is_final, is_substitute = self.quality != "estimated", self.quality == "substitute"
        return Rank(
            not self.early, self.overrules, is_final, self.version, is_substitute, self.direction != ""
        )

    @property
    def version_rank(self) -> tuple[bool, bool, int, bool]:
        """The rank by which stores up to schema 0008 settled: the version came before the quality."""
        return not self.early, self.overrules, self.version, self.quality == "actual"

    @property
    def channels(self) -> tuple[str, ...]:
        """The flows that it measures. An export and an import reading never compete."""
        return (self.direction,) if self.direction in CHANNELS else CHANNELS

    def competes_with(self, other: "Strip") -> bool:
        """Says whether the two measure the same flow for some of the same time."""
        overlap = self.start < other.end and other.start < self.end
        return overlap and not set(self.channels).isdisjoint(other.channels)

    def place_of(self, moment: datetime) -> int:
        """Counts its intervals that have ended by a moment. The count may lie outside the strip."""
        return (moment - self.start) // (self.seconds * SECOND)

    def part(self, first: int, stop: int) -> "Strip":
        """Gives its readings from the place `first` up to but not including `stop`."""
        if first == 0 and stop >= len(self.values):
            return self
        values, length = self.values[first:stop], self.seconds * SECOND
        start, ids = self.start + first * length, self.ids[first * ID_BYTES : stop * ID_BYTES]
        return Strip(start, start + len(values) * length, values, ids, *self[4:])

    def during(self, start: datetime, end: datetime) -> "Strip":
        """Gives those of its readings that overlap an interval, which must overlap the strip."""
        if start <= self.start and self.end <= end:
            return self
        return self.part(max(self.place_of(start), 0), self.place_of(end - timedelta.resolution) + 1)

    def parts(self, readings: int) -> list["Strip"]:
        """Cuts it into strips of that many readings."""
        return [self.part(first, first + readings) for first in range(0, len(self.values), readings)]


Reading = Strip
"""A strip of one interval."""


def id_bytes(reading: str) -> bytes:
    """Gives an id as it is stored. A text that is no id gives nothing."""
    return bytes.fromhex(reading) if re.fullmatch(f"[0-9a-f]{{{2 * ID_BYTES}}}", reading) else b""


def power_w(wh: int, seconds: int) -> int:
    """Gives the size of a reading's mean power, rounded up."""
    return -(-abs(wh) * 3600 // seconds)


def readings_during(strips: Iterable[Strip], start: datetime, end: datetime) -> list[Reading]:
    """Lists the readings that overlap an interval in order of time, from strips that all overlap it."""
    return sorted([each for strip in strips for each in strip.during(start, end).parts(1)], key=in_order)


def joined(strips: Iterable[Strip]) -> Iterator[Strip]:
    """Joins the strips that follow each other and are alike in all else."""
    chains: dict[tuple[object, ...], list[list[Strip]]] = defaultdict(list)
    for strip in sorted(strips, key=by_start):
        alike = chains[strip.shared]
        if alike and alike[-1][-1].end == strip.start and strip.state == "accepted" and not strip.held_for:
            alike[-1].append(strip)
        else:
            alike.append([strip])
    for links in chain.from_iterable(chains.values()):
        values = tuple(chain.from_iterable(each.values for each in links))
        yield Strip(
            links[0].start, links[-1].end, values, b"".join(each.ids for each in links), *links[0][4:]
        )


def pieces(
    spans: Iterable[Span], seconds: int, strips: Iterable[Strip]
) -> Iterator[tuple[Span, list[Strip]]]:
    """Cuts intervals of `seconds` into stretches that meet the same strips, and yields each with those.

    `spans` are sorted and apart, and each is a whole number of intervals. Within a stretch, every interval
    overlaps its readings as the first does. Where that cannot be so, as under a longer reading, a stretch is
    one interval.
    """
    length = seconds * SECOND
    ahead = sorted(strips, key=by_start)[::-1]
    met: list[Strip] = []
    for start, last in spans:
        while start < last:
            end = start + length
            while ahead and ahead[-1].start < end:
                met.append(ahead.pop())
            met = [each for each in met if each.end > start]
            if end < last and all(each.start <= start and seconds % each.seconds == 0 for each in met):
                change = min([last, *(each.end for each in met), *(each.start for each in ahead[-1:])])
                end = max(end, change - (change - start) % length)
            yield Span(start, end), met.copy()
            start = end

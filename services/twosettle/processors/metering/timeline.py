"""Keeps one series' strips in memory while a batch is judged, so that those near a new one are found fast."""

from collections import defaultdict

from twosettle.processors.metering.spans import covers, overlapping
from twosettle.processors.metering.strips import Rank, Reading, Strip

_Grid = tuple[int, float, str]
"""A length, a phase and a direction. Two readings on one grid have the same interval, or do not overlap."""


def _grid(strip: Strip) -> _Grid:
    return strip.seconds, strip.start.timestamp() % strip.seconds, strip.direction


def _lay(layer: list[Strip], strip: Strip) -> None:
    """Adds a strip to others on its grid, which are sorted and apart. In each interval the highest stays."""
    if not layer or layer[-1].end <= strip.start:
        layer.append(strip)
        return
    under = overlapping(layer, strip.start, strip.end)
    laid, reached = [], strip.start
    for old in layer[under]:
        if old.rank >= strip.rank:
            if reached < old.start:
                laid.append(strip.during(reached, old.start))
            laid.append(old)
            reached = old.end
            continue
        if old.start < strip.start:
            laid.append(old.during(old.start, strip.start))
        if old.end > strip.end:
            laid += [strip.during(reached, strip.end), old.during(strip.end, old.end)]
            reached = strip.end
    if reached < strip.end:
        laid.append(strip.during(reached, strip.end))
    layer[under] = laid


class Timeline:
    def __init__(self) -> None:
        self._stored: dict[tuple[_Grid, Rank], list[Strip]] = defaultdict(list)
        """All of them, in any state."""
        self._highest: dict[_Grid, list[Strip]] = defaultdict(list)
        """For each interval, the accepted reading of the highest rank."""

    def add(self, strip: Strip) -> None:
        grid = _grid(strip)
        _lay(self._stored[grid, strip.rank], strip)
        if strip.state == "accepted":
            _lay(self._highest[grid], strip)

    def twins(self, strip: Strip) -> list[Strip]:
        """Finds the strips that have the very versions of some of its readings."""
        layer = self._stored[_grid(strip), strip.rank]
        return layer[overlapping(layer, strip.start, strip.end)]

    def rivals(self, strip: Strip) -> list[Strip]:
        """Finds the accepted strips with which it competes."""
        return [
            each
            for layer in self._highest.values()
            for each in layer[overlapping(layer, strip.start, strip.end)]
            if each.competes_with(strip)
        ]

    def is_outranked(self, reading: Reading) -> bool:
        """Says whether readings of a higher rank cover all of its interval."""
        higher = (each.span for each in self.rivals(reading) if each.rank > reading.rank)
        return covers(higher, reading.start, reading.end)

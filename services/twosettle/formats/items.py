"""Turns the series of a meter or price file into the strips of messages on `readings`."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any, Literal

import numpy as np

from twosettle.core.limits import MAX_PERIOD_DAYS
from twosettle.core.money import MICRO, divided_half_even, micros_text
from twosettle.events.fields import instant_text
from twosettle.events.packing import Packed, pack
from twosettle.formats.clock import moment
from twosettle.formats.numbers import ONE
from twosettle.formats.series import QUALITIES, Series
from twosettle.formats.sheets.cells import Array
from twosettle.formats.times import DAY, HOUR

Item = dict[str, Any]
VALUES_IN_STRETCH = 24_000
SHORTEST_STRIP = 24
"""However many meters there are, a stretch has this many values of each, since a strip has a fixed cost."""
_MOST_STARTS_PAST_FULL, _MOST_TIMES_FULL = 3_000, 20


def _time(seconds: int) -> str:
    return instant_text(moment(seconds))


def _millionths(amounts: Array) -> list[int]:
    """Rounds to whole Wh, or to millionths of a price, as metering would."""
    # Twelve places first, so that a spreadsheet's float noise decides no tie.
    rounded: list[int] = divided_half_even((amounts + 500) // 1000, ONE // MICRO // 1000).tolist()
    return rounded


def _unbroken(series: Series) -> Iterator[slice]:
    """Finds the rows that make one strip: they follow each other, and have one length and one quality."""
    lengths = series.ends - series.starts
    breaks = (
        (series.starts[1:] != series.ends[:-1]) | (np.diff(lengths) != 0) | (np.diff(series.qualities) != 0)
    )
    for first, stop in pairwise([0, *(np.flatnonzero(breaks) + 1).tolist(), len(series)]):
        most = min(MAX_PERIOD_DAYS * DAY // int(lengths[first]), VALUES_IN_STRETCH)
        yield from (slice(row, min(row + most, stop)) for row in range(first, stop, most))


def cut_by_time(
    starts: Array, size: int, may_end: Callable[[int], bool], latest_end: Callable[[int], int | None]
) -> Iterator[tuple[int, int]]:
    """Yields stretches of time in each of which about `size` of these starts lie, as seconds from 1970.

    A stretch is full at that size, or at the `latest_end` for its start. It then runs on to a start at which
    it `may_end`, if one is near.
    """
    starts, counts = np.unique(starts, return_counts=True)
    before, first = np.append(0, np.cumsum(counts)), 0
    while first < len(starts):
        full = int(before.searchsorted(before[first] + size))
        if (latest := latest_end(int(starts[first]))) is not None:
            full = max(min(full, int(starts.searchsorted(latest))), first + 1)
        furthest = before.searchsorted(before[first] + _MOST_TIMES_FULL * size)
        stops = range(full, min(full + _MOST_STARTS_PAST_FULL, furthest))
        stop = next((each for each in stops if each == len(starts) or may_end(int(starts[each]))), full)
        yield int(starts[first]), int(starts[:stop][-1]) + 1
        first = stop


class FileValues:
    """The readings or the prices of one file. Strips are made as they are needed, a stretch at a time."""

    def __init__(self, kind: Literal["reading", "price"], series: list[Series], shared: list[Item]) -> None:
        """`shared` has, for each series, the fields that all of its items have."""
        self.kind, self.series, self.shared = kind, series, shared
        self.field = f"{kind}_strips"
        """The list of a message that its strips go in."""

    def __len__(self) -> int:
        return sum(map(len, self.series))

    def singles(self) -> Iterator[Item]:
        """Yields each value as an item of its own, series by series, as a person would read them."""
        field, unit = ("value", {"unit": "MWh"}) if self.kind == "reading" else ("price", {})
        for series, shared in zip(self.series, self.shared, strict=True):
            for part in series.parts(1_000):
                columns = (part.starts, part.ends, _millionths(part.amounts), part.qualities)
                for start, end, value, quality in zip(*columns, strict=True):
                    times = {"start": _time(start), "end": _time(end)}
                    text = micros_text(value).rstrip("0").rstrip(".")
                    yield shared | unit | times | {field: text, "quality": QUALITIES[quality]}

    def _strips(self, start: int, end: int) -> Iterator[Item]:
        for series, shared in zip(self.series, self.shared, strict=True):
            first, stop = series.starts.searchsorted((start, end))
            if first == stop:
                continue
            part = series.take(slice(first, stop))
            values: list[Any] = _millionths(part.amounts)
            unit = {"unit": "Wh"}
            if self.kind == "price":
                values, unit = list(map(micros_text, values)), {}
            for rows in _unbroken(part):
                starts, ends = part.starts[rows], part.ends[rows]
                yield (
                    shared
                    | unit
                    | {
                        "start": _time(starts[0]),
                        "end": _time(ends[-1]),
                        "interval_seconds": int(ends[0] - starts[0]),
                        "quality": QUALITIES[part.qualities[rows.start]],
                        "values": values[rows],
                    }
                )

    def stretches(
        self,
        may_end: Callable[[int], bool] = lambda at: at % HOUR == 0,
        latest_end: Callable[[int], int | None] = lambda start: None,
    ) -> Iterator[list[Item]]:
        """Yields the strips of all the series for one stretch of time after another.

        So each period's meters arrive together, and it settles once. The arguments are `cut_by_time`'s.
        """
        starts = np.concatenate([each.starts for each in self.series])
        size = max(VALUES_IN_STRETCH, SHORTEST_STRIP * len(self.series))
        return (list(self._strips(*span)) for span in cut_by_time(starts, size, may_end, latest_end))

    def messages(self, ids: Iterator[str] | None = None) -> Iterator[Packed]:
        return (message for stretch in self.stretches() for message in pack(self.field, stretch, ids))

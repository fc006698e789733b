"""From the data's units to places on the plot, and round numbers to mark them.

>>> round_ticks(-3, 42)
[-10.0, 0.0, 10.0, 20.0, 30.0, 40.0, 50.0]
>>> [tick_text(each) for each in (0.25, 1500, -25_000, 3e9)]
['0.25', '1,500', '-25k', '3bn']
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from twosettle.views.charts.marks import Band, Bars, Chart, Mark, Rule

MOST_STEPS = 6
_SIZES = ((1e12, "tn"), (1e9, "bn"), (1e6, "M"))


class Axis(NamedTuple):
    """`start` lies at 0% and `end` at 100%."""

    start: float
    end: float
    ticks: list[tuple[float, str]]

    def percent(self, value: float) -> str:
        return f"{100 * (value - self.start) / (self.end - self.start):z.2f}"


def round_ticks(low: float, high: float) -> list[float]:
    """Evenly spaced, from at most `low` to at least `high`."""
    rough = (high - low) / MOST_STEPS
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * each for each in (1, 2, 2.5, 5, 10) if power * each >= rough * (1 - 1e-9))
    return [step * count for count in range(math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9) + 1)]


def tick_text(value: float, largest: float = 0) -> str:
    """Writes a tick's label. `largest` is the axis's greatest tick, so that all get the same suffix."""
    size = max(abs(value), largest)
    unit, suffix = next((each for each in _SIZES if size >= each[0]), (1e3, "k") if size >= 1e4 else (1, ""))
    return f"{value / unit:,.6g}{suffix}" if value else "0"


def _corners(mark: Mark) -> Iterator[tuple[float, float]]:
    if isinstance(mark, Rule):
        yield mark.x, 0.0
    elif isinstance(mark, Band):
        for left, right, low, high in mark.spans:
            yield from ((left, low), (right, high))
    elif isinstance(mark, Bars):
        for left, right, height in mark.bars:
            yield from ((left, 0.0), (right, height))
    else:
        yield from ((x, y) for x, y in mark.points if y is not None)


def _extent(values: list[float]) -> tuple[float, float]:
    low, high = min(values, default=0.0), max(values, default=0.0)
    has_width = high - low > 1e-9 * max(1.0, abs(low), abs(high))
    return (low, high) if has_width else (low, low + max(1.0, abs(low) / 10))


def _labelled(ticks: list[float]) -> list[tuple[float, str]]:
    return [(tick, tick_text(tick, max(map(abs, ticks)))) for tick in ticks]


def axes_of(chart: Chart) -> tuple[Axis, Axis]:
    corners = [corner for mark in chart.marks for corner in _corners(mark)]
    left, right = _extent(list(chart.x_range) if chart.x_range else [x for x, _ in corners])
    x_ticks = _labelled(round_ticks(left, right)) if chart.x_ticks is None else chart.x_ticks
    slack = (right - left) * 1e-9
    y_ticks = round_ticks(*_extent([0.0, *(y for _, y in corners)]))
    return (
        Axis(left, right, [tick for tick in x_ticks if left - slack <= tick[0] <= right + slack]),
        Axis(y_ticks[-1], y_ticks[0], _labelled(y_ticks)),
    )

"""What a chart shows, in the data's own units. A `colour` is a place in the palette, from 0 to 7."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

Point = tuple[float, float]


class Line(NamedTuple):
    """A y of None leaves a gap."""

    label: str
    points: Sequence[tuple[float, float | None]]
    colour: int = 0
    dashed: bool = False

    @classmethod
    def steps(
        cls, label: str, levels: Iterable[tuple[float, float, float]], colour: int = 0, dashed: bool = False
    ) -> "Line":
        """Makes a stepped line of (left, right, height) levels, with a gap where two do not meet."""
        points: list[tuple[float, float | None]] = []
        for left, right, height in levels:
            if points and points[-1][0] != left:
                points.append((left, None))
            points += [(left, height), (right, height)]
        return cls(label, points, colour, dashed)


class Dots(NamedTuple):
    label: str
    points: Sequence[Point]
    colour: int = 0


class Bars(NamedTuple):
    """Each bar is (left, right, height), and stands on zero."""

    label: str
    bars: Sequence[tuple[float, float, float]]
    colour: int = 0


class Band(NamedTuple):
    """Each span is (left, right, low, high)."""

    label: str
    spans: Sequence[tuple[float, float, float, float]]
    colour: int = 0


class Rule(NamedTuple):
    """An upright line at one x."""

    label: str
    x: float
    colour: int = 7


class Cell(NamedTuple):
    """A stretch of the strip under the plot. `tone` becomes a CSS class, and `title` a tooltip."""

    left: float
    right: float
    tone: str
    title: str
    link: str


Mark = Line | Dots | Bars | Band | Rule


class Chart(NamedTuple):
    """Marks are drawn in order. `title` is what a screen reader says. The y axis always holds zero."""

    title: str
    marks: Sequence[Mark]
    x_label: str = ""
    y_label: str = ""
    x_ticks: Sequence[tuple[float, str]] | None = None
    x_range: Point | None = None
    cells: Sequence[Cell] = ()

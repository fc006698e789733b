"""The distribution behind the `discrete`, `samples` and `quantiles` kinds, and the tails of the last."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from twosettle.mechanisms.arrays import Floats, floats
from twosettle.mechanisms.forecast.distribution import Distribution


class Piecewise(Distribution):
    """The CDF is the line through the points (`mwh`, `levels`); an upright piece is a point mass.

    Neither array falls, and the levels run from 0 to 1.
    """

    def __init__(self, mwh: Floats, levels: Floats) -> None:
        # Outputs that cannot happen are cut from both ends, so that `top` is the true greatest.
        first, last = levels.searchsorted(0.0, "right") - 1, levels.searchsorted(1.0)
        self.mwh = mwh[first : last + 1]
        self.levels = levels[first : last + 1]
        self.top = float(self.mwh[-1])
        widths = self.mwh[1:] - self.mwh[:-1]
        self._rises = self.levels[1:] - self.levels[:-1]
        self.shortfalls = np.concatenate(([0.0], (widths * (self.levels[:-1] + self._rises / 2)).cumsum()))
        self.knots = self.mwh[np.concatenate(([True], widths > 0))]
        self.mean = float((self._rises * (self.mwh[:-1] + widths / 2)).sum())

    @classmethod
    def from_masses(cls, mwh: ArrayLike, weights: ArrayLike) -> "Piecewise":
        outputs, places = np.unique(floats(mwh), return_inverse=True)
        running = np.bincount(places, floats(weights)).cumsum()
        # Rounded so that masses of 0.1 and 0.2 reach the level 0.3 exactly, as their author meant.
        levels = np.concatenate(([0.0], (running / running[-1]).round(15)))
        return cls(outputs.repeat(2), levels.repeat(2)[1:-1])

    def cdf(self, mwh: ArrayLike) -> Floats:
        return _along(self.mwh, self.levels, floats(mwh), self.mwh.searchsorted(floats(mwh), "right"))

    def cdf_below(self, mwh: ArrayLike) -> Floats:
        return _along(self.mwh, self.levels, floats(mwh), self.mwh.searchsorted(floats(mwh)))

    def quantile(self, probability: ArrayLike) -> Floats:
        level = floats(probability)
        return _along(self.levels, self.mwh, level, self.levels.searchsorted(level))

    def shortfall(self, mwh: ArrayLike) -> Floats:
        promise = np.maximum(floats(mwh), self.mwh[0])
        after = self.mwh.searchsorted(promise, "right")
        mean_level = (self.levels[after - 1] + _along(self.mwh, self.levels, promise, after)) / 2
        return floats(self.shortfalls[after - 1] + (promise - self.mwh[after - 1]) * mean_level)

    def moment(self, power: int) -> float:
        low, high = self.mwh[:-1], self.mwh[1:]
        # The mean of x ** power over [low, high], in a form that holds at low = high.
        means = sum(low**step * high ** (power - step) for step in range(power + 1)) / (power + 1)
        return float((self._rises * means).sum())


def _along(inputs: Floats, outputs: Floats, at: Floats, after: NDArray[np.intp]) -> Floats:
    """Interpolate on the piece that ends at point `after`: exact at its ends, flat beyond the line's."""
    start, end = np.maximum(after - 1, 0), np.minimum(after, len(inputs) - 1)
    left, right, low, high = inputs[start], inputs[end], outputs[start], outputs[end]
    share = (np.minimum(np.maximum(at, left), right) - left) / np.where(right > left, right - left, 1.0)
    return np.where(share < 1, np.minimum(low + share * (high - low), high), high)


def end_of_last_segment(mwh: list[float], levels: list[float]) -> float:
    """Return the output at which the last segment reaches level 1, or infinity if it never does.

    >>> end_of_last_segment([2, 5, 8], [0.25, 0.5, 0.75]), end_of_last_segment([5], [0.5])
    (11.0, inf)
    """
    if len(levels) < 2 or levels[-1] == levels[-2]:
        return math.inf
    return mwh[-1] + (mwh[-1] - mwh[-2]) * (1 - levels[-1]) / (levels[-1] - levels[-2])


def sloping_tails(mwh: list[float], levels: list[float], capacity_mwh: float | None) -> Piecewise:
    """Extend the outer segments. What they would put below 0 or above the capacity is a point mass there.

    >>> output = sloping_tails([1, 9], [0.25, 0.75], None)
    >>> float(output.cdf(0)), output.top
    (0.1875, 13.0)
    """
    points = list(zip(mwh, levels, strict=True))
    low, low_level = _carried_on(points, 0.0, 0.0)
    high, high_level = _carried_on(points[::-1], 1.0, capacity_mwh or math.inf)
    return Piecewise(floats([low, low, *mwh, high, high]), floats([0.0, low_level, *levels, high_level, 1.0]))


def _carried_on(points: list[tuple[float, float]], end_level: float, bound_mwh: float) -> tuple[float, float]:
    """Follow the outer segment at `points[0]` outward, to the end level or the bound if that comes first."""
    mwh, level = points[0]
    inner_mwh, inner_level = next(point for point in points if point[1] != level)
    reach = (mwh - inner_mwh) * (end_level - level) / (level - inner_level)
    room = bound_mwh - mwh
    if abs(reach) <= abs(room):
        return mwh + reach, end_level
    return bound_mwh, level + (end_level - level) * (room / reach)

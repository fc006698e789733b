"""What lies beyond the lowest and the highest of a forecast's quantiles."""

import math

from twosettle.mechanisms.forecast.distribution import floats
from twosettle.mechanisms.forecast.piecewise import Piecewise


def end_of_last_segment(mwh: list[float], levels: list[float]) -> float:
    """Return the output at which the last segment reaches level 1, or infinity if it never does.

    >>> end_of_last_segment([2, 5, 8], [0.25, 0.5, 0.75]), end_of_last_segment([5], [0.5])
    (11.0, inf)
    """
    if len(levels) < 2 or levels[-1] == levels[-2]:
        return math.inf
    return mwh[-1] + (mwh[-1] - mwh[-2]) * (1 - levels[-1]) / (levels[-1] - levels[-2])


def sloping_tails(mwh: list[float], levels: list[float], capacity_mwh: float | None) -> Piecewise:
    """The outer segments go on. What they would put below 0 or above the capacity is a point mass there.

    >>> output = sloping_tails([1, 9], [0.25, 0.75], None)
    >>> float(output.cdf(0)), output.top
    (0.1875, 13.0)
    """
    points = list(zip(mwh, levels, strict=True))
    low, low_level = _carried_on(points, 0.0, 0.0)
    high, high_level = _carried_on(points[::-1], 1.0, capacity_mwh or math.inf)
    return Piecewise(floats([low, low, *mwh, high, high]), floats([0.0, low_level, *levels, high_level, 1.0]))


def _carried_on(points: list[tuple[float, float]], end_level: float, bound_mwh: float) -> tuple[float, float]:
    """From the first point outward, to the end level or the bound, whichever comes first."""
    mwh, level = points[0]
    inner_mwh, inner_level = next(point for point in points if point[1] != level)
    reach = (mwh - inner_mwh) * (end_level - level) / (level - inner_level)
    room = bound_mwh - mwh
    if abs(reach) <= abs(room):
        return mwh + reach, end_level
    return bound_mwh, level + (end_level - level) * (room / reach)

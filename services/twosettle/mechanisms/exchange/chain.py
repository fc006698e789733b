"""Finds the exact award at one node, for an output whose CDF is made of straight pieces and jumps.

The levels are in merit order. With Y the net promise at and above a level, the expected cost of stage 2 is Σ
rise·S(Y). So a further MWh at a level costs P = Σ rise·F(Y), over the levels up to it, and a level is
accepted if its value is above P. Each total Y at the first level therefore fixes a path through all of them,
and the award is the path that ends at Y = 0.

All paths are followed at once, as one rising line of points (Y, P). Whenever the line has too many points,
its middle one is followed to the last level, and the half that cannot end at 0 is dropped.
"""

from typing import NamedTuple

import numpy as np

from twosettle.mechanisms.arrays import Floats
from twosettle.mechanisms.compiled import Kernel
from twosettle.mechanisms.forecast.piecewise import Piecewise

_MOST_POINTS = 24


class Chain(NamedTuple):
    """Lists the levels to solve. Y is measured from `origin`.

    The levels that were left out before each one add `offset` + `slope`·Y to P.
    """

    rise: Floats
    origin: Floats
    offset: Floats
    slope: Floats
    low: Floats
    high: Floats
    value: Floats


def _first_knot(knots: Floats, origin: float, at: float) -> int:
    low, high = 0, len(knots)
    while low < high:
        middle = (low + high) // 2
        if knots[middle] - origin < at:
            low = middle + 1
        else:
            high = middle
    return low


def _between(at: float, left: float, right: float, low: float, high: float) -> float:
    return high if at >= right else min(low + (at - left) / (right - left) * (high - low), high)


def _chance_below(knots: Floats, cdf: Floats, origin: float, at: float, knot: int) -> float:
    if knot == 0 or knot == len(knots):
        return 1.0 if knot else 0.0
    return _between(at, knots[knot - 1] - origin, knots[knot] - origin, cdf[knot - 1], cdf[knot])


def _ends_above_zero(chain: Chain, knots: Floats, cdf: Floats, first: int, y: float, p: float) -> bool:
    """Say whether the lowest path from this point ends above 0, by the very arithmetic of the line."""
    for level in range(first, len(chain.rise)):
        origin = chain.origin[level]
        chance = _chance_below(knots, cdf, origin, y, _first_knot(knots, origin, y))
        p = p + (chain.offset[level] + chain.slope[level] * y) + chain.rise[level] * chance
        y -= chain.high[level] if p <= chain.value[level] else chain.low[level]
    return y > 0


def _add_price(
    chain: Chain, knots: Floats, cdf: Floats, level: int, line: Floats, start: int, end: int, out: Floats
) -> int:
    """Write the line with this level's rise·F(Y) added to P. Each knot that it passes becomes a point."""
    origin, rise, count, before = chain.origin[level], chain.rise[level], 0, 0.0
    knot = _first_knot(knots, origin, line[start, 0])
    for point in range(start, end):
        y = line[point, 0]
        p = line[point, 1] + (chain.offset[level] + chain.slope[level] * y)
        while rise > 0 and knot < len(knots) and knots[knot] - origin < y:
            at = knots[knot] - origin
            out[count, 0] = at
            out[count, 1] = _between(at, line[point - 1, 0], y, before, p) + rise * cdf[knot]
            count += out[count, 0] > out[count - 1, 0] or out[count, 1] > out[count - 1, 1]
            knot += 1
        out[count, 0] = y
        out[count, 1] = p + rise * _chance_below(knots, cdf, origin, y, knot) if rise > 0 else p
        count, before = count + 1, p
    return count


def _solve(chain: Chain, knots: Floats, cdf: Floats) -> Floats:
    levels, room = len(chain.rise), _MOST_POINTS + len(knots) + 4
    line, priced, turn = np.empty((room, 2)), np.empty((room, 2)), np.empty(levels)
    line[:2, 1], start, end = 0.0, 0, 2
    line[0, 0], line[1, 0] = chain.low.sum() - 1e3, chain.high.sum() + 1e3
    for level in range(levels):
        count = _add_price(chain, knots, cdf, level, line, start, end, priced)
        low, high, value = chain.low[level], chain.high[level], chain.value[level]
        # `turn` is the Y below which the level is accepted. Paths through it take any part of the level.
        turn[level], start, end = (np.inf if priced[0, 1] <= value else -np.inf), 0, 0
        for point in range(count):
            y, p = priced[point, 0], priced[point, 1]
            if point and priced[point - 1, 1] <= value < p and low < high:
                turn[level] = _between(value, priced[point - 1, 1], p, priced[point - 1, 0], y)
                line[end, 0], line[end + 1, 0] = turn[level] - high, turn[level] - low
                line[end : end + 2, 1] = value
                end += 2
            line[end, 0], line[end, 1] = y - (high if p <= value else low), p
            end += 1
        while end - start > _MOST_POINTS:
            middle = (start + end) // 2
            if _ends_above_zero(chain, knots, cdf, level + 1, line[middle, 0], line[middle, 1]):
                end = middle + 1
            else:
                start = middle
    accepted, y = np.empty(levels), 0.0
    for level in range(levels - 1, -1, -1):
        accepted[level] = min(max(turn[level] - y, chain.low[level]), chain.high[level])
        y += accepted[level]
    return accepted


_SOLVE = Kernel(_solve, _first_knot, _between, _chance_below, _ends_above_zero, _add_price)


def solve(chain: Chain, distribution: Piecewise) -> Floats:
    """Return how much of each level is accepted, from its `low` to its `high`."""
    return _SOLVE.sized(200 * len(chain.rise) + 5 * len(distribution.mwh))(
        chain, distribution.mwh, distribution.levels
    )

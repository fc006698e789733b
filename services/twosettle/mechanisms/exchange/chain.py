"""The exact award at one node, for a law of output whose CDF is made of straight pieces and jumps.

Rungs are sorted by the cost at which they give way. With Y the net promise at and above a rung, the
expected cost of stage 2 is Σ rise·S(Y), so a further MWh at a rung costs P = Σ rise·F(Y) over the rungs up
to it. A rung is taken if its value is above P. Each total Y at the bottom so fixes a path up the ladder,
and the award is the path that ends at Y = 0.

All paths are followed at once, as one rising line of points (Y, P). Whenever the line has too many points,
its middle one is followed to the top, and the half that cannot end at 0 is dropped.
"""

from typing import NamedTuple

import numpy as np

from twosettle.mechanisms.compiled import Kernel
from twosettle.mechanisms.forecast.distribution import Floats
from twosettle.mechanisms.forecast.piecewise import Piecewise

_MOST_POINTS = 24


class Chain(NamedTuple):
    """Y is measured from `origin`. Rungs that were left out before each one add `offset` + `slope`·Y to P."""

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


def _chance_below(knots: Floats, levels: Floats, origin: float, at: float, knot: int) -> float:
    if knot == 0 or knot == len(knots):
        return 1.0 if knot else 0.0
    return _between(at, knots[knot - 1] - origin, knots[knot] - origin, levels[knot - 1], levels[knot])


def _ends_above_zero(chain: Chain, knots: Floats, levels: Floats, first: int, y: float, p: float) -> bool:
    """On the lowest of the paths that go on from this point. It repeats the line's arithmetic to the bit."""
    for rung in range(first, len(chain.rise)):
        origin = chain.origin[rung]
        chance = _chance_below(knots, levels, origin, y, _first_knot(knots, origin, y))
        p = p + (chain.offset[rung] + chain.slope[rung] * y) + chain.rise[rung] * chance
        y -= chain.high[rung] if p <= chain.value[rung] else chain.low[rung]
    return y > 0


def _add_price(
    chain: Chain, knots: Floats, levels: Floats, rung: int, line: Floats, start: int, end: int, out: Floats
) -> int:
    """Writes the line with this rung's rise·F(Y) added to P. Each knot that it passes becomes a point."""
    origin, rise, count, before = chain.origin[rung], chain.rise[rung], 0, 0.0
    knot = _first_knot(knots, origin, line[start, 0])
    for point in range(start, end):
        y = line[point, 0]
        p = line[point, 1] + (chain.offset[rung] + chain.slope[rung] * y)
        while rise > 0 and knot < len(knots) and knots[knot] - origin < y:
            at = knots[knot] - origin
            out[count, 0] = at
            out[count, 1] = _between(at, line[point - 1, 0], y, before, p) + rise * levels[knot]
            count += out[count, 0] > out[count - 1, 0] or out[count, 1] > out[count - 1, 1]
            knot += 1
        out[count, 0] = y
        out[count, 1] = p + rise * _chance_below(knots, levels, origin, y, knot) if rise > 0 else p
        count, before = count + 1, p
    return count


def _solve(chain: Chain, knots: Floats, levels: Floats) -> Floats:
    rungs, room = len(chain.rise), _MOST_POINTS + len(knots) + 4
    line, priced, turn = np.empty((room, 2)), np.empty((room, 2)), np.empty(rungs)
    line[:2, 1], start, end = 0.0, 0, 2
    line[0, 0], line[1, 0] = chain.low.sum() - 1e3, chain.high.sum() + 1e3
    for rung in range(rungs):
        count = _add_price(chain, knots, levels, rung, line, start, end, priced)
        low, high, value = chain.low[rung], chain.high[rung], chain.value[rung]
        # `turn` is the Y below which the rung is taken. Paths through it take any part of the rung.
        turn[rung], start, end = (np.inf if priced[0, 1] <= value else -np.inf), 0, 0
        for point in range(count):
            y, p = priced[point, 0], priced[point, 1]
            if point and priced[point - 1, 1] <= value < p and low < high:
                turn[rung] = _between(value, priced[point - 1, 1], p, priced[point - 1, 0], y)
                line[end, 0], line[end + 1, 0] = turn[rung] - high, turn[rung] - low
                line[end : end + 2, 1] = value
                end += 2
            line[end, 0], line[end, 1] = y - (high if p <= value else low), p
            end += 1
        while end - start > _MOST_POINTS:
            middle = (start + end) // 2
            if _ends_above_zero(chain, knots, levels, rung + 1, line[middle, 0], line[middle, 1]):
                end = middle + 1
            else:
                start = middle
    taken, y = np.empty(rungs), 0.0
    for rung in range(rungs - 1, -1, -1):
        taken[rung] = min(max(turn[rung] - y, chain.low[rung]), chain.high[rung])
        y += taken[rung]
    return taken


_SOLVE = Kernel(_solve, _first_knot, _between, _chance_below, _ends_above_zero, _add_price)


def solve(chain: Chain, law: Piecewise) -> Floats:
    """How much of each rung is taken, from its `low` to its `high`."""
    return _SOLVE.sized(200 * len(chain.rise) + 5 * len(law.mwh))(chain, law.mwh, law.levels)

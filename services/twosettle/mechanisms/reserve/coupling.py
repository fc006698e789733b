"""Finds how much of each product to buy, from each one's table, by branch and bound over boxes of quantities.

The later stage is convex, so each of its tangent planes lies under it. With a plane in its place the
products come apart, and a box's bound is a sum of minima over slices of the tables.
"""

from collections.abc import Callable, Sequence

import numpy as np

from twosettle.mechanisms.reserve.knapsack import Table, Units
from twosettle.mechanisms.reserve.later_stage import CoupledLaterStage
from twosettle.mechanisms.reserve.problem import UnsuitedBook, tie_margin

_MAX_CELLS_IN_ROUND = 20_000_000
# A round of fewer boxes costs the same, as NumPy's overhead is most of it.
_MIN_BOXES_IN_ROUND = 32


def cheapest_mix(
    tables: Sequence[Table],
    later: CoupledLaterStage,
    guess: Units,
    with_ties: bool,
    spend: Callable[[int], None],
) -> tuple[float, Units]:
    """Return the least cost, and one row or all rows of units by product that reach it.

    `guess` only saves time.
    """
    lasts = np.array([np.isfinite(table).sum() - 1 for table in tables])
    widths = [1 << int(last).bit_length() for last in lasts]
    padded = [np.full(width, np.inf) for width in widths]
    for cells, table, last in zip(padded, tables, lasts, strict=True):
        cells[: last + 1] = table[: last + 1]

    def total(mixes: Units, later_costs: Table) -> Table:
        return sum((cells[mixes[:, index]] for index, cells in enumerate(padded)), later_costs)

    best_mix = np.minimum(guess, lasts)
    best = float(total(best_mix, later.at(best_mix)[0])[0])
    lows = np.zeros((1, len(tables)), np.intp)
    while len(lows):
        lows = _halve(lows, widths, lasts)
        while len(lows) < _MIN_BOXES_IN_ROUND and max(widths) > 1:
            lows = _halve(lows, widths, lasts)
        if len(lows) * (later.corner_count + sum(widths)) > _MAX_CELLS_IN_ROUND:
            raise UnsuitedBook
        spend(200_000 + 4 * len(lows) * (later.corner_count + sum(widths)))
        highs = np.minimum(lows + widths - 1, lasts)
        # The plane at the middle is close where prices change gently; that at the top, beside a shortage.
        points = highs if max(widths) == 1 else np.concatenate([highs, (lows + highs) // 2])
        later_costs, slopes = later.at(points)
        totals = total(points, later_costs)
        if totals.min() < best:
            best, best_mix = float(totals.min()), points[[totals.argmin()]]
        if max(widths) == 1:
            return best, (points[totals <= best + tie_margin(best)] if with_ties else best_mix)
        bounds, lowest = _bounds(padded, widths, np.concatenate([lows, lows]), points, later_costs, slopes)
        bounds = bounds.reshape(2, -1).max(axis=0)
        # Corners are dear where a table rises steeply, so also try where the best boxes' bounds are met.
        hopeful = lowest[np.tile(bounds, 2).argsort(kind="stable")[:_MIN_BOXES_IN_ROUND]]
        totals = total(hopeful, later.at(hopeful)[0])
        if totals.min() < best:
            best, best_mix = float(totals.min()), hopeful[[totals.argmin()]]
        # Without ties to find, a box that can only equal the best is dropped, and flat ground costs nothing.
        lows = lows[bounds <= best + (4 if with_ties else -0.3) * tie_margin(best)]
    return best, best_mix


def _bounds(
    padded: list[Table], widths: list[int], lows: Units, points: Units, later_costs: Table, slopes: Table
) -> tuple[Table, Units]:
    """Return each box's least cost under the plane that touches at its point, and the mix that has it."""
    # Past the point the plane's terms cancel, so allow for their rounding.
    bounds, lowest = later_costs * (1 - 1e-14), lows.copy()
    for index, (cells, width) in enumerate(zip(padded, widths, strict=True)):
        fewer = (points[:, index] - lows[:, index])[:, None] - np.arange(width)
        slices = cells.reshape(-1, width)[lows[:, index] // width] + slopes[:, index, None] * fewer
        places = slices.argmin(axis=1)
        bounds += slices[np.arange(len(places)), places]
        lowest[:, index] += places
    return bounds, lowest


def _halve(lows: Units, widths: list[int], lasts: Units) -> Units:
    """Cut every box across its widest side, which changes `widths`, and give the new lower corners."""
    widest = widths.index(max(widths))
    if widths[widest] == 1:
        return lows
    widths[widest] //= 2
    uppers = lows.copy()
    uppers[:, widest] += widths[widest]
    return np.concatenate([lows, uppers[uppers[:, widest] <= lasts[widest]]])

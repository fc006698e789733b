"""How much of each product to buy, given each one's table: branch and bound over boxes of quantities.

The later stage is convex, so its tangent plane at a box's upper corner lies under it. With the plane
in its place the products come apart, and the box's bound is a sum of minima over slices of the tables.
"""

from collections.abc import Sequence

import numpy as np

from twosettle.mechanisms.reserve.knapsack import Table, Units
from twosettle.mechanisms.reserve.later_stage import CoupledLaterStage
from twosettle.mechanisms.reserve.problem import OutOfReach, tie_margin

_MAX_CELLS_IN_STEP = 30_000_000


def cheapest_mix(
    tables: Sequence[Table], later: CoupledLaterStage, guess: Units, with_ties: bool
) -> tuple[float, Units]:
    """The least cost, and rows of units by product that reach it: one, or all. `guess` only saves time."""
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
        if len(lows) * (later.corner_count + sum(widths)) > _MAX_CELLS_IN_STEP:
            raise OutOfReach
        highs = np.minimum(lows + widths - 1, lasts)
        later_costs, slopes = later.at(highs)
        totals = total(highs, later_costs)
        if totals.min() < best:
            best, best_mix = float(totals.min()), highs[[totals.argmin()]]
        if max(widths) == 1:
            return best, highs[totals <= best + tie_margin(best)] if with_ties else best_mix
        bounds = later_costs
        for index, (cells, width) in enumerate(zip(padded, widths, strict=True)):
            fewer = (highs[:, index] - lows[:, index])[:, None] - np.arange(width)
            slices = cells.reshape(-1, width)[lows[:, index] // width]
            bounds = bounds + (slices + slopes[:, index, None] * fewer).min(axis=1)
        # Without ties to find, a box that can only equal the best is dropped, and flat ground costs nothing.
        lows = lows[bounds <= best + (4 if with_ties else -0.1) * tie_margin(best)]
        widest = widths.index(max(widths))
        widths[widest] //= 2
        uppers = lows.copy()
        uppers[:, widest] += widths[widest]
        lows = np.concatenate([lows, uppers[uppers[:, widest] <= lasts[widest]]])
    return best, best_mix

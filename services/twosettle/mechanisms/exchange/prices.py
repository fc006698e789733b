"""Stage 1's prices at one node: the lowest expected price that supports the award.

Where a promise ends exactly at a possible output, stage 2 has a range of prices there. Only the one that
stage 1 counted on lets the auctioneer break even, so it is kept for that output.
"""

from typing import NamedTuple

import numpy as np

from twosettle.mechanisms.exchange.absences import NOISE_WH
from twosettle.mechanisms.exchange.ladder import Ladder, promised
from twosettle.mechanisms.forecast.distribution import Floats
from twosettle.mechanisms.forecast.piecewise import Piecewise


class Prices(NamedTuple):
    expected: float
    outputs_wh: Floats
    at_outputs: Floats


def lowest_prices(ladder: Ladder, law: Piecewise, taken: Floats) -> Prices:
    rise, total = ladder.rise, promised(taken)
    outputs = law.knots[law.cdf(law.knots) > law.cdf_below(law.knots)]
    nearest = np.append(outputs, np.inf)[outputs.searchsorted(total - 10 * NOISE_WH)]
    is_at_output = nearest <= total + 10 * NOISE_WH
    total = np.where(is_at_output, nearest, total)
    least, most = (rise * law.cdf_below(total)).cumsum(), (rise * law.cdf(total)).cumsum()
    # A rung with room left holds the price up to its value. Going up, the price rises as little as it may.
    floor = np.where(taken < ladder.bounds(ladder.size)[1] - NOISE_WH, ladder.value, -np.inf)
    lowest = least + np.maximum.accumulate((floor - least).clip(0))
    path = most + np.maximum.accumulate((lowest - most)[::-1])[::-1]
    beyond = np.diff(path - least, prepend=0.0)[is_at_output]
    met, place = np.unique(total[is_at_output], return_inverse=True)
    certain = price_at(rise, total, met)
    extra = np.bincount(place, beyond, len(met)) / (law.cdf(met) - law.cdf_below(met))
    return Prices(float(lowest[-1]) if len(lowest) else 0.0, met, certain + extra)


def price_at(rise: Floats, total: Floats, outputs: Floats) -> Floats:
    """The cost of the dearest rung that gives way at each output."""
    gives_way = rise > 0
    return np.append(0.0, rise[gives_way].cumsum())[(-total[gives_way]).searchsorted(-outputs)]

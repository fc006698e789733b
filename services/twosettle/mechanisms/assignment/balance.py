"""Minimises Σ Sᵢ(yᵢ) + E[(Z − Σy)+], with everybody and without each winner. Costs are in MWh at spot.

At a level p, each generator offers its quantile Qᵢ(p) and the buyer wants Q_Z(1 − p). The optimum is where
the two meet, and its cost is the area between them up to that level. Taking a generator out moves the
meeting point up, and adds the area between the two curves on the way. Each new point is found by
bisection on curves that were summed once, so all payments together take O(n log n).

>>> from twosettle.mechanisms.forecast.piecewise import Piecewise
>>> even = Piecewise(floats([0, 10]), floats([0, 1]))
>>> found = balance([even], even)
>>> round(found.cost, 9), found.awards.round(9).tolist(), found.savings.round(9).tolist()
(2.5, [5.0], [2.5])
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from twosettle.mechanisms.arrays import Floats, Indices, floats
from twosettle.mechanisms.assignment.fleet import Fleet
from twosettle.mechanisms.forecast.distribution import Distribution

_LEAST_LEVEL = 1e-60
_LEVEL_NOISE = 4e-15
_WIDEST_CHORD = 1 / 128


class Balance(NamedTuple):
    """Holds the optimum, in MWh at the spot price, and each generator's part in it."""

    cost: float
    level: float
    awards: Floats
    own_costs: Floats
    savings: Floats
    """The optimum without each generator, less the optimum."""


class _Market:
    """Compares the fleet's supply with the buyer's demand at each level."""

    def __init__(self, fleet: Fleet, demand: Distribution) -> None:
        self.fleet, self._demand = fleet, demand

    def wanted(self, levels: Floats) -> Floats:
        """Return two rows: the least MWh that the buyer wants at each level, and the area up to there."""
        mwh = np.minimum(self._demand.quantile(1 - levels), self.fleet.top_mwh)
        return floats([mwh, self._demand.mean - self._demand.delivery(mwh) + levels * mwh])

    def unmet(self, levels: Floats, curved: Floats | None = None) -> Floats:
        """Return two rows: demand less supply at each level, and the area between them up to there."""
        curved = self.fleet.curved_total(levels) if curved is None else curved
        return self.wanted(levels) - self.fleet.straight_total(levels) - curved

    def meeting_level(self) -> float:
        """Find the lowest level with no demand unmet. It can be tiny, so bisect on a float's bits."""
        low, high = floats([_LEAST_LEVEL, 1.0]).view(np.int64).tolist()
        while high - low > 1:
            middle = (low + high) // 2
            short = self.unmet(np.array([middle], np.int64).view(np.float64))[0, 0] > 0
            low, high = (middle, high) if short else (low, middle)
        return float(np.int64(high).view(np.float64))


def balance(outputs: Sequence[Distribution], demand: Distribution) -> Balance:
    market = _Market(Fleet(outputs), demand)
    level = market.meeting_level()
    awards = _awards(market, level)
    winners = np.flatnonzero(awards)
    gains = market.fleet.own(winners, np.full(len(winners), level))[1]
    cost = float(market.unmet(floats([level]))[1, 0])
    own_costs, savings = np.zeros((2, len(outputs)))
    own_costs[winners] = np.maximum(level * awards[winners] - gains, 0.0)
    savings[winners] = np.maximum(_costs_without(market, winners, level) - cost, 0.0)
    return Balance(max(cost, 0.0), level, awards, own_costs, savings)


def _awards(market: _Market, level: float) -> Floats:
    """Assign the least total that is optimal. Generators with a step at the level share it in proportion."""
    everybody = np.arange(market.fleet.size)
    # Steps that were written at one level, as 0.3 and 1 − 0.7, differ by float noise: take in both.
    noise = min(_LEVEL_NOISE, level * 1e-9)
    below, above = level - noise, min(level + noise, 1.0)
    least, most = (market.fleet.own(everybody, np.full(len(everybody), each))[0] for each in (below, above))
    if below < _LEAST_LEVEL:
        least = np.zeros(len(everybody))
    wanted, room = market.wanted(floats([above]))[0, 0], (most - least).sum()
    share = min(max(wanted - least.sum(), 0.0), room) / room if room > 0 else 0.0
    awards = most if share == 1 else least + share * (most - least)
    return np.where(awards > 1e-13 * wanted, awards, 0.0)


def _costs_without(market: _Market, winners: Indices, level: float) -> Floats:
    """Find the least cost without each winner, by one bisection for all of them from the real level up.

    All start from one bracket, so they share midpoints, and the costly sum of curved forecasts is taken
    at few levels. Once a chord fits that sum across a bracket, the chord is used.
    """
    fleet = market.fleet
    tolerance = 1e-12 + 1e-15 * fleet.top_mwh
    levels = floats([level, 1.0])[:, None].repeat(len(winners), axis=1)
    curved = floats([fleet.curved_total(side) for side in levels])
    unmet = floats(
        [market.unmet(levels[side], curved[side]) + fleet.own(winners, levels[side]) for side in (0, 1)]
    )
    fitted = np.zeros(len(winners), bool)
    while True:
        widths = levels[1] - levels[0]
        # The cost is concave in the level, so this bounds what the better end of the bracket can miss.
        missed = widths * np.minimum(unmet[0, 0], -unmet[1, 0])
        open_ = np.flatnonzero((missed > tolerance) & (widths > np.spacing(levels[1])))
        if not len(open_):
            return floats(unmet[:, 1].max(axis=0))
        middle, width = levels[:, open_].mean(axis=0), widths[open_]
        (low_mwh, low_area), (high_mwh, _) = curved[:, :, open_]
        between = floats([(low_mwh + high_mwh) / 2, low_area + width * (3 * low_mwh + high_mwh) / 8])
        rough = ~fitted[open_]
        exact = fleet.curved_total(middle[rough])
        misfit = np.abs(exact[0] - between[0, rough]) * width[rough] + np.abs(exact[1] - between[1, rough])
        fitted[open_[rough]] = (misfit < tolerance * 4) & (width[rough] < _WIDEST_CHORD)
        between[:, rough] = exact
        found = market.unmet(middle, between) + fleet.own(winners[open_], middle)
        side = (found[0] <= 0).astype(np.intp)
        levels[side, open_], curved[side, :, open_], unmet[side, :, open_] = middle, between.T, found.T

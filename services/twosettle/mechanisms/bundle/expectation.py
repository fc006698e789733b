"""Computes E[min(combine(X₁ … Xₙ), demand)] in MWh, for independent outputs.

>>> coin = Piecewise.from_masses([0, 4], [1, 1])
>>> expected_least([coin, coin], 3), CappedSum(6)([coin, coin])
(0.75, 3.5)
"""

import math
from collections.abc import Callable, Sequence
from functools import cache, lru_cache, partial, reduce
from typing import NamedTuple

import numpy as np

from twosettle.mechanisms.arrays import Floats, floats
from twosettle.mechanisms.forecast.distribution import Distribution
from twosettle.mechanisms.forecast.piecewise import Piecewise

LATTICE_CELLS = 2**14
MAX_EXACT_SUMS = 2**18

_HALVES = 0.5 ** np.arange(1, 45)
_GRADED = np.concatenate((_HALVES, np.linspace(0, 1, 33), 1 - _HALVES))
_gauss = cache(np.polynomial.legendre.leggauss)


def expected_least(outputs: Sequence[Distribution], demand_mwh: float) -> float:
    """Integrate Π P(Xᵢ > t) by Gauss's rule between the knots. That is exact where each CDF is straight."""
    reach = min(demand_mwh, *(output.top for output in outputs))
    curved = [output for output in outputs if not isinstance(output, Piecewise)]
    cuts = [floats([0.0, reach]), *(output.knots for output in outputs)]
    # A curved CDF may be steep at either end, so its pieces shrink towards both, in MWh and in level.
    cuts += [part for output in curved for part in (output.top * _GRADED, output.quantile(_GRADED))]
    edges = np.unique(np.minimum(np.concatenate(cuts), reach))
    nodes, weights = _gauss(8 if curved else len(outputs) // 2 + 1)
    halves = np.diff(edges)[:, None] / 2
    points = edges[:-1, None] + halves * (1 + nodes)
    survival = reduce(np.multiply, (1 - output.cdf(points) for output in outputs))
    return float((survival * halves * weights).sum())


class _Masses(NamedTuple):
    mwh: Floats
    probability: Floats


class CappedSum:
    """Computes E[min(Σ Xᵢ, demand)], as the demand less its expected shortfall.

    Sums of point masses are counted exactly. The rest is convolved on a lattice that keeps each mean.
    """

    def __init__(self, demand_mwh: float) -> None:
        self._demand = demand_mwh
        self._step = demand_mwh / LATTICE_CELLS
        self._spread = lru_cache(maxsize=256)(self._spread_output)

    def __call__(self, outputs: Sequence[Distribution]) -> float:
        if math.fsum(output.top for output in outputs) <= self._demand:
            return math.fsum(output.mean for output in outputs)
        if len(outputs) == 1:
            return float(outputs[0].delivery(self._demand))
        masses = [self._point_masses(output) for output in outputs]
        exact = self._exact_shortfall(masses)
        below = [float(output.cdf_below(self._demand)) for output in outputs]
        discrete = all(
            level - each.probability.sum() < 1e-14 for level, each in zip(below, masses, strict=True)
        )
        if exact is not None and discrete:
            return self._demand - exact
        shortfall = self._lattice_shortfall([self._spread(output) for output in outputs])
        if exact:
            shortfall += exact - self._lattice_shortfall([self._spread_masses(each) for each in masses])
        return self._demand - min(max(shortfall, 0.0), self._demand)

    def _point_masses(self, output: Distribution) -> _Masses:
        """Return the point masses below the demand, since no other can leave a shortfall."""
        probability = output.cdf(output.knots) - output.cdf_below(output.knots)
        keep = (probability > 0) & (output.knots < self._demand)
        return _Masses(output.knots[keep], probability[keep])

    def _exact_shortfall(self, masses: list[_Masses]) -> float | None:
        """Sum the shortfall over the cases with every output on a point mass. None if they are too many."""
        halves = [_Masses(floats([0.0]), floats([1.0]))] * 2
        for each in sorted(masses, key=lambda each: -len(each.mwh)):
            half, other = sorted(halves, key=lambda half: len(half.mwh))
            if len(half.mwh) * len(each.mwh) > MAX_EXACT_SUMS:
                return None
            sums = np.add.outer(half.mwh, each.mwh).round(12)
            short = sums < self._demand
            mwh, places = np.unique(sums[short], return_inverse=True)
            chances = np.bincount(places, np.outer(half.probability, each.probability)[short])
            halves = [_Masses(mwh, floats(chances)), other]
        first, second = halves
        room = self._demand - first.mwh
        count = second.mwh.searchsorted(room)
        chance = np.append(0.0, second.probability.cumsum())[count]
        energy = np.append(0.0, (second.probability * second.mwh).cumsum())[count]
        return float((first.probability * (room * chance - energy)).sum())

    def _spread_output(self, output: Distribution) -> Floats:
        mean_levels = np.diff(output.shortfall(np.arange(LATTICE_CELLS + 1) * self._step)) / self._step
        return np.diff(mean_levels, prepend=0.0)

    def _spread_masses(self, masses: _Masses) -> Floats:
        upper_share, cell = np.modf(masses.mwh / self._step)
        places = np.concatenate((cell, cell + 1)).astype(np.intp)
        shares = np.concatenate((1 - upper_share, upper_share)) * np.tile(masses.probability, 2)
        return floats(np.bincount(places, shares, LATTICE_CELLS)[:LATTICE_CELLS])

    def _lattice_shortfall(self, spreads: list[Floats]) -> float:
        total = reduce(convolve, spreads)
        return float((total * np.arange(LATTICE_CELLS, 0, -1)).sum()) * self._step


def convolve(first: Floats, second: Floats) -> Floats:
    """Convolve along the last axis, and keep as many cells as there were."""
    cells = first.shape[-1]
    return floats(np.fft.irfft(np.fft.rfft(first, 2 * cells) * np.fft.rfft(second, 2 * cells))[..., :cells])


def expected_energy(combine: str, demand_mwh: float | None) -> Callable[[Sequence[Distribution]], float]:
    """Return the function that gives a bundle's expected MWh from one output for each link."""
    demand = demand_mwh or math.inf
    return CappedSum(demand) if combine == "sum" else partial(expected_least, demand_mwh=demand)

"""Computes the total output under a one-factor Gaussian copula, for a correlation r below 1.

Plant i makes its quantile at Φ(√r·M + √(1 − r)·εᵢ). Given the common factor M the plants are independent, so
their total is a convolution. M is integrated out by the trapezoid rule, with nothing drawn at random.
"""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy import fft, special

from twosettle.mechanisms.arrays import Floats, floats
from twosettle.mechanisms.exchange.distributions import Outcomes, Pool, is_discrete
from twosettle.mechanisms.exchange.spectra import pooled_spectra
from twosettle.mechanisms.forecast.piecewise import Piecewise

MOST_COMBINATIONS = 20_000
GRID_STEPS = 4_096
_REACH = 6.5
_MOST_NODES = 601
_MOST_LISTED = 20_000_000


class _CommonFactor:
    """Holds the trapezoid rule for M. `error` is the share of an integrand's range by which it can miss."""

    def __init__(self, correlation: float, plants: int, most: int) -> None:
        self._correlation = correlation
        self.nodes, self.weights, self.error = np.zeros(1), np.ones(1), 0.0
        if correlation:
            # Off the real line by y, the integrand grows by exp(growth·y² / 2) at most.
            growth = 1 + plants * correlation / (1 - correlation)
            half = min(math.ceil(_REACH * math.sqrt(growth)), most // 2)
            self.nodes, step = np.linspace(-_REACH, _REACH, 2 * half + 1), _REACH / half
            self.weights = special.softmax(-(self.nodes**2) / 2)
            alias = math.exp(-2 * math.pi**2 / (step**2 * growth))
            # The integrand also never rises, which bounds the error where the nodes are too few for that.
            self.error = min(2 * alias / max(1 - alias**2, 1e-9) + 1e-9, float(self.weights.max()))

    def masses(self, levels: Floats) -> Floats:
        """Return, for each value of M, the chance of each point mass of a CDF that takes these levels."""
        scores = special.ndtri(levels.clip(0, 1)) - math.sqrt(self._correlation) * self.nodes[:, None]
        return floats(np.diff(special.ndtr(scores / math.sqrt(1 - self._correlation)), prepend=0.0))


def _listed(distributions: Sequence[Piecewise], factor: _CommonFactor) -> Pool:
    """Pool the plants by listing every combination of their outputs."""
    masses = [factor.masses(distribution.cdf(distribution.knots)) for distribution in distributions]
    joint = sum(
        weight * reduce(np.multiply.outer, (each[node] for each in masses))
        for node, weight in enumerate(factor.weights)
    )

    def total_of(plants: Sequence[Piecewise], chances: Floats) -> Piecewise:
        return Piecewise.from_masses(
            reduce(np.add.outer, (distribution.knots for distribution in plants)).ravel(), chances.ravel()
        )

    def without(plant: int) -> Piecewise:
        return total_of([*distributions[:plant], *distributions[plant + 1 :]], floats(joint).sum(axis=plant))

    return Pool(total_of(distributions, floats(joint)), without)


def _on_grid(distributions: Sequence[Piecewise], factor: _CommonFactor, step: float, is_exact: bool) -> Pool:
    """Pool the plants on a grid. Each output is shared between two grid points so as to keep its mean."""
    masses, counts = [], [math.ceil(distribution.top / step) for distribution in distributions]
    for distribution, count in zip(distributions, counts, strict=True):
        levels = np.diff(distribution.shortfall(np.arange(count + 1) * step)) / step
        masses.append(factor.masses(np.maximum.accumulate(np.append(levels, 1.0))))
    size = fft.next_fast_len(sum(counts) + 1, real=True)
    spectra = pooled_spectra(masses, factor.weights, size)

    def total_of(row: int, count: int) -> Piecewise:
        chances = fft.irfft(spectra[row], size)[: count + 1]
        chances[chances < 1e-14] = 0
        if is_exact:
            return Piecewise.from_masses(np.flatnonzero(chances) * step, chances[chances > 0])
        # Spread over the half step on each side, but for the chance of no output at all.
        edges = np.concatenate(([0.0, 0.0, step / 2], (np.arange(1, count + 1) + 0.5) * step))
        levels = chances.cumsum() / chances.cumsum()[-1]
        return Piecewise(edges, np.concatenate(([0.0, levels[0]], levels)))

    # Independent errors add up in squares.
    spread = (len(distributions) if factor.error else math.sqrt(len(distributions)) / 2) / 2 + 1 / 4
    total = total_of(len(distributions), sum(counts))
    error_wh = 0.0 if is_exact else spread * step
    return Pool(total, lambda plant: total_of(plant, sum(counts) - counts[plant]), error_wh)


def _capped(distribution: Piecewise, top: float) -> Piecewise:
    if distribution.top <= top:
        return distribution
    below = distribution.mwh < top
    return Piecewise(
        np.append(distribution.mwh[below], [top, top]),
        np.append(distribution.levels[below], [float(distribution.cdf_below(top)), 1.0]),
    )


def correlated(distributions: Sequence[Piecewise], correlation: float, wanted_wh: float) -> Pool:
    """Pool two plants or more. The result holds for promises up to `wanted_wh`."""
    top, combinations = (
        sum(distribution.top for distribution in distributions),
        math.prod(len(distribution.knots) for distribution in distributions),
    )
    factor = _CommonFactor(correlation, len(distributions), _MOST_NODES)
    knots, has_masses_only = (
        np.concatenate([distribution.knots for distribution in distributions]),
        all(map(is_discrete, distributions)),
    )
    unit = float(np.gcd.reduce(knots.astype(np.int64))) if (knots == knots.round()).all() else 0.0
    if has_masses_only and len(distributions) <= 32 and combinations <= MOST_COMBINATIONS:
        # A short list can afford the many weathers that a correlation near 1 needs.
        most = max(_MOST_NODES, _MOST_LISTED // (combinations + 500 * len(distributions)))
        factor = _CommonFactor(correlation, len(distributions), most)
        pool = _listed(distributions, factor)
    elif has_masses_only and top <= unit * 4 * GRID_STEPS:
        pool = _on_grid(distributions, factor, unit or 1.0, is_exact=True)
    else:
        # Output that nobody wants must not make the grid coarse.
        distributions = [_capped(distribution, 2 * wanted_wh or top) for distribution in distributions]
        top = sum(distribution.top for distribution in distributions)
        pool = _on_grid(distributions, factor, top / GRID_STEPS, is_exact=False)
    return pool._replace(error_wh=pool.error_wh + factor.error * top)


def spread_outcomes(distributions: Sequence[Piecewise], correlation: float, count: int) -> Outcomes:
    """Return evenly spread joint outputs for what-ifs, from a fixed sequence and with no error bound."""
    from scipy.stats import qmc

    scores = special.ndtri(qmc.Sobol(len(distributions) + 1, scramble=False).random(count) + 0.5 / count).T
    levels = special.ndtr(math.sqrt(correlation) * scores[0] + math.sqrt(1 - correlation) * scores[1:])
    wh = [distribution.quantile(each) for distribution, each in zip(distributions, levels, strict=True)]
    return Outcomes(floats(wh), np.full(count, 1 / count))

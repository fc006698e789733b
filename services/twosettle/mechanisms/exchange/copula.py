"""The total output under a one-factor Gaussian copula, for a correlation r below 1.

Plant i stands at the level Φ(√r·M + √(1 − r)·εᵢ). Given the weather M the plants are independent, so their
total is a convolution, and M is integrated out by the trapezoid rule. Nothing is drawn at random.
"""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy import fft, special

from twosettle.mechanisms.exchange.laws import Outcomes, Pool, is_discrete
from twosettle.mechanisms.forecast.distribution import Floats, floats
from twosettle.mechanisms.forecast.piecewise import Piecewise

MOST_COMBINATIONS = 20_000
GRID_STEPS = 4_096
_REACH = 6.5
_MOST_WEATHERS = 601
_MOST_LISTED = 20_000_000


class _Weather:
    """`error` is the share of an integrand's range by which the rule can miss."""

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
        """For each weather, the chance of each point mass of a law whose CDF takes these levels."""
        scores = special.ndtri(levels.clip(0, 1)) - math.sqrt(self._correlation) * self.nodes[:, None]
        return floats(np.diff(special.ndtr(scores / math.sqrt(1 - self._correlation)), prepend=0.0))


def _listed(laws: Sequence[Piecewise], weather: _Weather) -> Pool:
    """Every combination of the plants' outputs."""
    masses = [weather.masses(law.cdf(law.knots)) for law in laws]
    joint = sum(
        weight * reduce(np.multiply.outer, (each[node] for each in masses))
        for node, weight in enumerate(weather.weights)
    )

    def law_of(plants: Sequence[Piecewise], chances: Floats) -> Piecewise:
        return Piecewise.from_masses(
            reduce(np.add.outer, (law.knots for law in plants)).ravel(), chances.ravel()
        )

    def without(plant: int) -> Piecewise:
        return law_of([*laws[:plant], *laws[plant + 1 :]], floats(joint).sum(axis=plant))

    return Pool(law_of(laws, floats(joint)), without)


def _on_grid(laws: Sequence[Piecewise], weather: _Weather, step: float, is_exact: bool) -> Pool:
    """Each output is shared between its two nearest grid points, in a way that keeps its mean."""
    masses, counts = [], [math.ceil(law.top / step) for law in laws]
    for law, count in zip(laws, counts, strict=True):
        levels = np.diff(law.shortfall(np.arange(count + 1) * step)) / step
        masses.append(weather.masses(np.maximum.accumulate(np.append(levels, 1.0))))
    size = fft.next_fast_len(sum(counts) + 1, real=True)
    padded, spectra = np.zeros((len(laws), size)), np.zeros((len(laws) + 1, size // 2 + 1), complex)
    for node, weight in enumerate(weather.weights):
        for plant, each in enumerate(masses):
            padded[plant, : each.shape[1]] = each[node]
        own, one = fft.rfft(padded), np.ones_like(spectra[:1])
        before = np.concatenate([one, own.cumprod(axis=0)])
        after = np.concatenate([own[:0:-1].cumprod(axis=0)[::-1], one, one])
        spectra += weight * before * after

    def law_of(row: int, count: int) -> Piecewise:
        chances = fft.irfft(spectra[row], size)[: count + 1]
        chances[chances < 1e-14] = 0
        if is_exact:
            return Piecewise.from_masses(np.flatnonzero(chances) * step, chances[chances > 0])
        # Spread over the half step on each side, but for the chance of no output at all.
        edges = np.concatenate(([0.0, 0.0, step / 2], (np.arange(1, count + 1) + 0.5) * step))
        levels = chances.cumsum() / chances.cumsum()[-1]
        return Piecewise(edges, np.concatenate(([0.0, levels[0]], levels)))

    # Independent errors add up in squares.
    spread = (len(laws) if weather.error else math.sqrt(len(laws)) / 2) / 2 + 1 / 4
    total = law_of(len(laws), sum(counts))
    return Pool(
        total, lambda plant: law_of(plant, sum(counts) - counts[plant]), (not is_exact) * spread * step
    )


def _capped(law: Piecewise, top: float) -> Piecewise:
    if law.top <= top:
        return law
    below = law.mwh < top
    return Piecewise(
        np.append(law.mwh[below], [top, top]), np.append(law.levels[below], [float(law.cdf_below(top)), 1.0])
    )


def correlated(laws: Sequence[Piecewise], correlation: float, wanted_wh: float) -> Pool:
    """For two plants or more. The law holds for promises up to `wanted_wh`."""
    top, combinations = sum(law.top for law in laws), math.prod(len(law.knots) for law in laws)
    weather = _Weather(correlation, len(laws), _MOST_WEATHERS)
    knots, has_masses_only = np.concatenate([law.knots for law in laws]), all(map(is_discrete, laws))
    unit = float(np.gcd.reduce(knots.astype(np.int64))) if (knots == knots.round()).all() else 0.0
    if has_masses_only and len(laws) <= 32 and combinations <= MOST_COMBINATIONS:
        # A short list can afford the many weathers that a correlation near 1 needs.
        most = max(_MOST_WEATHERS, _MOST_LISTED // (combinations + 500 * len(laws)))
        weather = _Weather(correlation, len(laws), most)
        pool = _listed(laws, weather)
    elif has_masses_only and top <= unit * 4 * GRID_STEPS:
        pool = _on_grid(laws, weather, unit or 1.0, is_exact=True)
    else:
        # Output that nobody wants must not make the grid coarse.
        laws = [_capped(law, 2 * wanted_wh or top) for law in laws]
        top = sum(law.top for law in laws)
        pool = _on_grid(laws, weather, top / GRID_STEPS, is_exact=False)
    return pool._replace(error_wh=pool.error_wh + weather.error * top)


def spread_outcomes(laws: Sequence[Piecewise], correlation: float, count: int) -> Outcomes:
    """Evenly spread joint outputs, for what-ifs. They follow a fixed sequence, and carry no bound."""
    from scipy.stats import qmc

    scores = special.ndtri(qmc.Sobol(len(laws) + 1, scramble=False).random(count) + 0.5 / count).T
    levels = special.ndtr(math.sqrt(correlation) * scores[0] + math.sqrt(1 - correlation) * scores[1:])
    wh = [law.quantile(each) for law, each in zip(laws, levels, strict=True)]
    return Outcomes(floats(wh), np.full(count, 1 / count))

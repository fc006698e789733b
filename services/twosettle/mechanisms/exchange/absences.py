"""The award at one node, with everybody and without each participant.

Taking out a promise of δ moves no running total by more than δ. So only rungs near their margin, or near a
knot of the law, need be solved again; the others add a straight line to the price, which is summed once.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from twosettle.core.money import MICRO
from twosettle.mechanisms.exchange.chain import Chain, solve
from twosettle.mechanisms.exchange.ladder import Ints, Ladder, Shares, promised
from twosettle.mechanisms.exchange.laws import Pool
from twosettle.mechanisms.forecast.distribution import Floats
from twosettle.mechanisms.forecast.piecewise import Piecewise

NOISE_WH = 1e-4


class Absence(NamedTuple):
    rungs: Ints
    wh: Floats
    welfare_lost: float


def _absence(rungs: Ints, change: Floats, welfare_lost: float) -> Absence:
    has_moved = np.abs(change) > NOISE_WH
    return Absence(rungs[has_moved], change[has_moved], float(welfare_lost) / MICRO)


def best_award(ladder: Ladder, law: Piecewise) -> Floats:
    zeros, (low, high) = np.zeros(len(ladder.size)), ladder.bounds(ladder.size)
    taken = solve(Chain(ladder.rise, zeros, zeros, zeros, low, high, ladder.strict_value), law)
    return np.where(np.abs(taken - taken.round()) < NOISE_WH, taken.round(), taken)


class _Nearby:
    def __init__(self, ladder: Ladder, law: Piecewise, taken: Floats) -> None:
        self._ladder, self._law, self._taken = ladder, law, taken
        self._rise, self._value, self._promised = ladder.rise, ladder.strict_value, promised(taken)
        self._within = cache(self._find_within)

    def _find_within(self, band: float) -> tuple[Ints, Floats, Floats]:
        """The rungs that a move of `band` can reach, and the running sums of the others' straight lines."""
        law, rise, total = self._law, self._rise, self._promised
        least, most = law.cdf_below(total - band), law.cdf(total + band)
        slack = 1e-9 * np.abs(self._value)
        can_move = ((rise * least).cumsum() - slack <= self._value) & (
            self._value <= (rise * most).cumsum() + slack
        )
        bends = law.mwh.searchsorted(total - band) < law.mwh.searchsorted(total + band, "right")
        is_near = can_move | (bends & (rise > 0))
        lines = np.where(is_near, 0.0, [rise * (least + most) / 2, rise * (most - least) / (2 * band)])
        offsets, slopes = np.pad(lines.cumsum(axis=1), ((0, 0), (1, 0)))
        return np.flatnonzero(is_near), offsets, slopes

    def without(self, own: Ints, own_wh: Floats, band: float) -> Absence:
        near, offsets, slopes = self._within(band)
        rungs = np.union1d(near, own)
        size = self._ladder.size[rungs]
        np.subtract.at(size, rungs.searchsorted(own), own_wh)
        low, high = self._ladder.bounds(size, rungs)
        since, taken = np.concatenate(([0], rungs[:-1] + 1)), self._taken[rungs]
        lines = offsets[rungs] - offsets[since], slopes[rungs] - slopes[since]
        chain = Chain(
            self._rise[rungs], self._promised[rungs], *lines, low - taken, high - taken, self._value[rungs]
        )
        change = solve(chain, self._law)
        shift = promised(change)
        if np.abs(shift).max() > band:
            # Among equally good awards it picked one that is out of reach of the straight lines.
            return self.without(own, own_wh, 16 * band)
        shortfall = np.subtract(*self._law.shortfall([chain.origin + shift, chain.origin]))
        cost = chain.rise @ shortfall + shift @ (chain.offset + chain.slope * shift / 2)
        return _absence(rungs, change, cost - self._ladder.value[rungs] @ change)


def absences(
    ladder: Ladder, shares: Shares, pool: Pool, plants: list[int], taken: Floats
) -> dict[int, Absence]:
    """For the plants and the winners. Nobody else's absence changes anything."""

    def welfare(award: Floats, law: Piecewise) -> float:
        return float(ladder.value @ award - ladder.rise @ law.shortfall(promised(award)))

    found, with_all = {}, welfare(taken, pool.law)
    for plant, owner in enumerate(plants):
        award = best_award(ladder, law := pool.without(plant))
        found[owner] = _absence(np.arange(len(taken)), award - taken, with_all - welfare(award, law))
    nearby = _Nearby(ladder, pool.law, taken)
    own_wh = (shares.share * ladder.size[shares.rung]).round()
    won = np.bincount(shares.owner, shares.share * np.abs(taken[shares.rung]))
    starts = shares.owner.searchsorted(np.arange(len(won) + 1)).tolist()
    for owner in np.flatnonzero(won).tolist():
        rows = slice(starts[owner], starts[owner + 1])
        band = 2.0 ** math.ceil(math.log2(1.001 * won[owner] + 1))
        found[owner] = nearby.without(shares.rung[rows], own_wh[rows], band)
    return found

"""The award at one node, with everybody and without each participant.

Taking out a promise of δ moves no running total by more than δ. So only rungs near their margin, or near a
knot of the law, need be solved again; the others add a straight line to the price, which is summed once.
"""

import heapq
import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from twosettle.core.money import MICRO
from twosettle.mechanisms.exchange.chain import Chain, solve
from twosettle.mechanisms.exchange.ladder import BLOCK, Ints, Ladder, Shares, promised
from twosettle.mechanisms.exchange.laws import Pool
from twosettle.mechanisms.forecast.distribution import Floats, floats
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


class _Within(NamedTuple):
    """`near` are the rungs that a move can reach. The others' straight lines are in the running sums."""

    near: Ints
    is_idle: NDArray[np.bool_]
    rise: Floats
    offsets: Floats
    slopes: Floats


def _outbid(surplus: Floats, room: Floats, enough: float) -> NDArray[np.bool_]:
    """Whether the rungs before each one that have a greater surplus have more than `enough` room."""
    best: list[tuple[float, float]] = []
    found, total = [], 0.0
    for own in zip(surplus.tolist(), room.tolist(), strict=True):
        found.append(total > enough and own[0] < best[0][0])
        heapq.heappush(best, own)
        total += own[1]
        while total - best[0][1] > enough:
            total -= heapq.heappop(best)[1]
    return np.array(found, bool)


class _Nearby:
    def __init__(self, ladder: Ladder, law: Piecewise, taken: Floats) -> None:
        self._ladder, self._law, self._taken = ladder, law, taken
        self._rise, self._value, self._promised = ladder.rise, ladder.strict_value, promised(taken)
        self._within = cache(self._find_within)

    def _find_within(self, band: float, own_blocks: int) -> _Within:
        law, rise, total = self._law, self._rise, self._promised
        least, most = law.cdf_below(total - band), law.cdf(total + band)
        slack = 1e-9 * np.abs(self._value)
        can_move = ((rise * least).cumsum() - slack <= self._value) & (
            self._value <= (rise * most).cumsum() + slack
        )
        if own_blocks:
            # Without a buyer the others only gain, and `band` at most. So a full rung stays full, and of
            # rungs with more room than that, one keeps some and holds the price up to its value.
            room = np.minimum(self._ladder.bounds(self._ladder.size)[1] - self._taken, band)
            can_move &= room > 0
            open_rungs = np.flatnonzero(can_move)
            for rungs, chance in ((open_rungs, least), (open_rungs[::-1], most)):
                surplus = (self._value - (rise * chance).cumsum())[rungs]
                can_move[rungs] &= ~_outbid(surplus, room[rungs], (1 + own_blocks) * band)
        # A rung that stays empty has the running total of the next, which takes over its rise.
        is_idle = ~can_move & (self._taken == 0)
        kept = np.append(np.flatnonzero(~is_idle), len(rise))
        rise = floats(np.bincount(kept[kept.searchsorted(np.arange(len(rise)))], rise, len(rise) + 1)[:-1])
        bends = law.mwh.searchsorted(total - band) < law.mwh.searchsorted(total + band, "right")
        is_near = can_move | (bends & (rise > 0))
        lines = np.where(is_near, 0.0, [rise * (least + most) / 2, rise * (most - least) / (2 * band)])
        offsets, slopes = np.pad(lines.cumsum(axis=1), ((0, 0), (1, 0)))
        return _Within(np.flatnonzero(is_near), is_idle, rise, offsets, slopes)

    def without(self, own: Ints, own_wh: Floats, band: float) -> Absence:
        own_blocks = 1 << (len(own) - 1).bit_length() if self._ladder.kind[own[0]] == BLOCK else 0
        near, is_idle, rise, offsets, slopes = self._within(band, own_blocks)
        counts = ~is_idle[own]
        rungs = np.union1d(near, own[counts])
        size = self._ladder.size[rungs]
        np.subtract.at(size, rungs.searchsorted(own[counts]), own_wh[counts])
        low, high = self._ladder.bounds(size, rungs)
        since, taken = np.concatenate(([0], rungs[:-1] + 1)), self._taken[rungs]
        lines = offsets[rungs] - offsets[since], slopes[rungs] - slopes[since]
        chain = Chain(
            rise[rungs], self._promised[rungs], *lines, low - taken, high - taken, self._value[rungs]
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

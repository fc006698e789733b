"""Finds the award at one node, with everybody and without each participant.

Taking out a promise of δ moves no running total by more than δ. So only the levels near their margin, or near
a knot of the output's distribution, are solved again. The others add a straight line to the price, which is
summed once.
"""

import heapq
import math
from functools import cache
from typing import NamedTuple

import numpy as np

from twosettle.core.money import MICRO
from twosettle.mechanisms.arrays import Flags, Floats, Indices, floats
from twosettle.mechanisms.exchange.chain import Chain, solve
from twosettle.mechanisms.exchange.distributions import Pool
from twosettle.mechanisms.exchange.merit_order import BLOCK, MeritOrder, Shares, promised
from twosettle.mechanisms.forecast.piecewise import Piecewise

NOISE_WH = 1e-4


class Counterfactual(NamedTuple):
    """Holds the levels whose award changes without one participant, by how much, and the welfare lost."""

    levels: Indices
    wh: Floats
    welfare_lost: float


def _counterfactual(levels: Indices, change: Floats, welfare_lost: float) -> Counterfactual:
    has_moved = np.abs(change) > NOISE_WH
    return Counterfactual(levels[has_moved], change[has_moved], float(welfare_lost) / MICRO)


def best_award(merit: MeritOrder, distribution: Piecewise) -> Floats:
    """Return the Wh accepted of each level."""
    zeros, (low, high) = np.zeros(len(merit.size)), merit.bounds(merit.size)
    accepted = solve(Chain(merit.rise, zeros, zeros, zeros, low, high, merit.strict_value), distribution)
    return np.where(np.abs(accepted - accepted.round()) < NOISE_WH, accepted.round(), accepted)


class _Within(NamedTuple):
    """Holds the levels that a move can reach, in `near`, and the others' straight lines as running sums."""

    near: Indices
    is_idle: Flags
    rise: Floats
    offsets: Floats
    slopes: Floats


def _outbid(surplus: Floats, room: Floats, enough: float) -> Flags:
    """Say for each level whether the earlier ones with a greater surplus have more than `enough` room."""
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
    """Solves again without one bidder, near the real award."""

    def __init__(self, merit: MeritOrder, distribution: Piecewise, accepted: Floats) -> None:
        self._merit, self._distribution, self._accepted = merit, distribution, accepted
        self._rise, self._value, self._promised = merit.rise, merit.strict_value, promised(accepted)
        self._within = cache(self._find_within)

    def _find_within(self, band: float, own_blocks: int) -> _Within:
        distribution, rise, total = self._distribution, self._rise, self._promised
        least, most = distribution.cdf_below(total - band), distribution.cdf(total + band)
        slack = 1e-9 * np.abs(self._value)
        can_move = ((rise * least).cumsum() - slack <= self._value) & (
            self._value <= (rise * most).cumsum() + slack
        )
        if own_blocks:
            # Without a buyer the others only gain, and `band` at most. So a full level stays full, and of
            # levels with more room than that, one keeps some and holds the price up to its value.
            room = np.minimum(self._merit.bounds(self._merit.size)[1] - self._accepted, band)
            can_move &= room > 0
            open_levels = np.flatnonzero(can_move)
            for levels, chance in ((open_levels, least), (open_levels[::-1], most)):
                surplus = (self._value - (rise * chance).cumsum())[levels]
                can_move[levels] &= ~_outbid(surplus, room[levels], (1 + own_blocks) * band)
        # A level that stays empty has the running total of the next, which takes over its rise.
        is_idle = ~can_move & (self._accepted == 0)
        kept = np.append(np.flatnonzero(~is_idle), len(rise))
        rise = floats(np.bincount(kept[kept.searchsorted(np.arange(len(rise)))], rise, len(rise) + 1)[:-1])
        bends = distribution.mwh.searchsorted(total - band) < distribution.mwh.searchsorted(
            total + band, "right"
        )
        is_near = can_move | (bends & (rise > 0))
        lines = np.where(is_near, 0.0, [rise * (least + most) / 2, rise * (most - least) / (2 * band)])
        offsets, slopes = np.pad(lines.cumsum(axis=1), ((0, 0), (1, 0)))
        return _Within(np.flatnonzero(is_near), is_idle, rise, offsets, slopes)

    def without(self, own: Indices, own_wh: Floats, band: float) -> Counterfactual:
        own_blocks = 1 << (len(own) - 1).bit_length() if self._merit.kind[own[0]] == BLOCK else 0
        near, is_idle, rise, offsets, slopes = self._within(band, own_blocks)
        counts = ~is_idle[own]
        levels = np.union1d(near, own[counts])
        size = self._merit.size[levels]
        np.subtract.at(size, levels.searchsorted(own[counts]), own_wh[counts])
        low, high = self._merit.bounds(size, levels)
        since, accepted = np.concatenate(([0], levels[:-1] + 1)), self._accepted[levels]
        lines = offsets[levels] - offsets[since], slopes[levels] - slopes[since]
        chain = Chain(
            rise[levels], self._promised[levels], *lines, low - accepted, high - accepted, self._value[levels]
        )
        change = solve(chain, self._distribution)
        shift = promised(change)
        if np.abs(shift).max() > band:
            # Among equally good awards it picked one that is out of reach of the straight lines.
            return self.without(own, own_wh, 16 * band)
        shortfall = np.subtract(*self._distribution.shortfall([chain.origin + shift, chain.origin]))
        cost = chain.rise @ shortfall + shift @ (chain.offset + chain.slope * shift / 2)
        return _counterfactual(levels, change, cost - self._merit.value[levels] @ change)


def counterfactuals(
    merit: MeritOrder, shares: Shares, pool: Pool, plants: list[int], accepted: Floats
) -> dict[int, Counterfactual]:
    """Solve again without each plant and each winner. Taking out anyone else changes nothing."""

    def welfare(award: Floats, distribution: Piecewise) -> float:
        return float(merit.value @ award - merit.rise @ distribution.shortfall(promised(award)))

    found, with_all = {}, welfare(accepted, pool.distribution)
    for plant, owner in enumerate(plants):
        award = best_award(merit, distribution := pool.without(plant))
        found[owner] = _counterfactual(
            np.arange(len(accepted)), award - accepted, with_all - welfare(award, distribution)
        )
    nearby = _Nearby(merit, pool.distribution, accepted)
    own_wh = (shares.share * merit.size[shares.level]).round()
    won = np.bincount(shares.owner, shares.share * np.abs(accepted[shares.level]))
    starts = shares.owner.searchsorted(np.arange(len(won) + 1)).tolist()
    for owner in np.flatnonzero(won).tolist():
        rows = slice(starts[owner], starts[owner + 1])
        band = 2.0 ** math.ceil(math.log2(1.001 * won[owner] + 1))
        found[owner] = nearby.without(shares.level[rows], own_wh[rows], band)
    return found

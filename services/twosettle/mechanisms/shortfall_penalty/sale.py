"""Finds the award, and the welfare that each winner adds, for divisible energy or for lots.

With divisible energy, the winners are the rising upper hull of the origin and the points (penalty, value). An
edge of slope ρ promises F⁻¹(ρ) to the winners at its right end and beyond. It adds Δvalue·F⁻¹(ρ) −
Δpenalty·S(F⁻¹(ρ)) to the expected welfare.
"""

from collections.abc import Iterable, Sequence
from decimal import Decimal
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from twosettle.mechanisms.arrays import Floats, Integers, floats
from twosettle.mechanisms.forecast.distribution import Distribution
from twosettle.mechanisms.random_power import payments
from twosettle.mechanisms.random_power.counterfactuals import clear_queue
from twosettle.mechanisms.random_power.queue import Blocks, Lots, line_up
from twosettle.mechanisms.shortfall_penalty.terms import ShortfallPenaltyBid
from twosettle.mechanisms.work import Work


class Sale(NamedTuple):
    """Lists the winners in the order of service. Each is served up to `until_mwh` of the output."""

    winners: list[ShortfallPenaltyBid]
    until_mwh: Floats
    surplus: Floats
    """The expected welfare with each winner, less that without it."""
    profit_bound: float | None = None


_BELOW_ONE = 1 - 2**-53


class _PricePlane(NamedTuple):
    """Holds the bids as points in whole units of 1 / `scale`, so that float error puts none on the hull."""

    penalty: list[int]
    value: list[int]
    scale: int

    @classmethod
    def of(cls, bids: Sequence[ShortfallPenaltyBid]) -> "_PricePlane":
        prices = [0.0, *(bid.penalty for bid in bids), 0.0, *(bid.value for bid in bids)]
        micros = np.rint(floats(prices) * 10**6)
        if (micros / 10**6 == prices).all():
            places, whole = 6, micros.astype(np.int64).tolist()
        else:
            written = [Decimal(repr(price)) for price in prices]
            places = max(-int(price.as_tuple().exponent) for price in written)
            whole = [int(price.scaleb(places)) for price in written]
        return cls(whole[: len(bids) + 1], whole[len(bids) + 1 :], 10**places)

    def rising_hull(self, start: int, others: Iterable[int]) -> list[int]:
        penalty, value = self.penalty, self.value
        hull = [start]
        for point in others:
            if value[point] <= value[hull[-1]]:
                continue
            while len(hull) > 1:
                before, last = hull[-2:]
                rise, run = value[last] - value[before], penalty[last] - penalty[before]
                if rise * (penalty[point] - penalty[last]) > (value[point] - value[last]) * run:
                    break
                hull.pop()
            hull.append(point)
        return hull

    def edges(self, ends: Iterable[tuple[int, int]], output: Distribution) -> tuple[Floats, Floats, Floats]:
        """Return each edge's slope, promise and welfare."""
        steps = [(self.value[b] - self.value[a], self.penalty[b] - self.penalty[a]) for a, b in ends]
        slope = floats([min(rise / run, _BELOW_ONE) for rise, run in steps])
        promise = output.quantile(slope)
        rise, run = floats([whole / self.scale for step in steps for whole in step]).reshape(-1, 2).T
        return slope, promise, rise * promise - run * output.shortfall(promise)


def sell_divisible(bids: Sequence[ShortfallPenaltyBid], draw: Integers, output: Distribution) -> Sale:
    """Sell divisible energy to the vertices of the hull."""
    order = np.lexsort((draw, -floats([bid.value for bid in bids]), floats([bid.penalty for bid in bids])))
    bids = [bids[place] for place in order.tolist()]
    points = _PricePlane.of(bids)
    hull = points.rising_hull(0, range(1, len(bids) + 1))
    slope, promise, welfare = points.edges(pairwise(hull), output)

    # Without a vertex, only points between its neighbours can surface, so two passes do for all.
    absent: list[int] = []
    ends: list[tuple[int, int]] = []
    for place, (before, vertex, after) in enumerate(
        zip(hull, hull[1:], [*hull[2:], len(bids)], strict=False)
    ):
        patch = points.rising_hull(
            before, (point for point in range(before + 1, after + 1) if point != vertex)
        )
        absent += [place] * (len(patch) - 1)
        ends += pairwise(patch)
    without = np.bincount(np.array(absent, np.int64), points.edges(ends, output)[2], len(welfare))
    surplus = welfare + np.append(welfare[1:], 0.0) - without

    vertices = [bids[vertex - 1] for vertex in hull[1:]]
    # A point mass can leave a vertex with nothing.
    won = np.flatnonzero(promise > np.append(promise[1:], 0.0))[::-1]
    bound = _profit_bound(vertices, slope, promise, output) if vertices else 0.0
    return Sale([vertices[place] for place in won], promise[won], surplus[won], bound)


def _profit_bound(
    vertices: list[ShortfallPenaltyBid], slope: Floats, promise: Floats, output: Distribution
) -> float | None:
    """Return the floor that Theorem 8 puts under the seller's expected profit, if it applies.

    Its proof needs S(x) ≤ ρ·x / 2 at the last winner's award x, as holds where F is convex from F(0) = 0.
    """
    if output.shortfall(promise[-1]) > slope[-1] * promise[-1] / 2 * (1 + 1e-12):
        return None
    value = floats([0.0, *(bid.value for bid in vertices)])
    penalty = floats([0.0, *(bid.penalty for bid in vertices)])
    margins = (value[1:] - penalty[1:] * slope) * (promise - np.append(promise[1:], 0.0))
    chord = ((value[2:] - value[:-2]) / (penalty[2:] - penalty[:-2])).clip(slope[1:], slope[:-1])
    bends = penalty[:-2] * (slope[:-1] - chord) * (output.quantile(chord) - promise[1:])
    return float(margins.sum() + bends.sum() + penalty[-2] * slope[-1] * promise[-1] / 2)


def sell_lots(bids: Sequence[ShortfallPenaltyBid], draw: Integers, supply: Lots, work: Work | None) -> Sale:
    """Sell lots as `random-power-vcg` does, with each bid as one block whose loss is its penalty."""
    limit = supply.lots([bid.max_mwh or 0.0 for bid in bids])
    limited = np.array([bid.max_mwh is not None for bid in bids], bool)
    value, penalty = floats([bid.value for bid in bids]), floats([bid.penalty for bid in bids])
    # A lot that is sure to fail loses more than its value, so no bid can use more than the output spans.
    lots = np.where(limited, limit.clip(max=supply.span_lots()), supply.span_lots())
    queue = line_up(Blocks(np.arange(len(bids)), lots, value, penalty), draw, supply)
    clearing = clear_queue(queue, len(bids), supply, work)
    surplus = value * supply.mwh(clearing.won) + payments.day_ahead(clearing) + clearing.added_loss
    winners = queue.owner[clearing.award > 0]
    until_mwh = supply.mwh(clearing.won[winners].cumsum())
    return Sale([bids[winner] for winner in winners], until_mwh, surplus[winners])

"""The book as arrays, in the order in which metered energy is handed out.

With X[j] the lots awarded to blocks 0 to j, and S the expected shortfall in lots, the welfare is

    Σ value[j]·award[j] − Σ (loss[j] − loss[j + 1])·S(X[j])

so a further lot at X costs `failure[X]` = S(X + 1) − S(X) for each unit of loss that it passes.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from twosettle.core.money import MICRO
from twosettle.errors import Refusal
from twosettle.mechanisms.arrays import Floats, Integers
from twosettle.mechanisms.forecast.distribution import Distribution
from twosettle.mechanisms.selling.terms import MAX_LOTS_IN_FORECAST

TIE = 1e-11
"""Two prices within this share of each other are equal: float error alone must not decide a tie."""
SELLER_PRIORITY = 1
_ALMOST_SURE = 1 - 1e-15
_LOTS_AT_ONCE = 2**14


class Blocks(NamedTuple):
    """Lists the blocks of all bids. `owner` numbers the bidders from 0."""

    owner: Integers
    lots: Integers
    value: Floats
    loss: Floats


class Queue(NamedTuple):
    """Lists the blocks by falling loss. In a tie the lower `priority` wins; 0 stands for no award."""

    owner: Integers
    lots: Integers
    value: Floats
    loss: Floats
    priority: Integers
    failure: Floats
    """The share of each successive lot that is expected to fail. The last entry, 1, holds from there on."""
    tie: float


@dataclass(frozen=True)
class Lots:
    """Measures the generator's random output in lots."""

    output: Distribution
    lot_wh: int

    def mwh(self, lots: Integers) -> Floats:
        return lots * float(self.lot_wh) / MICRO

    def lots(self, mwh: list[float] | Floats) -> Integers:
        return np.array(np.rint(np.array(mwh) * MICRO) // self.lot_wh, np.int64)

    def span_lots(self) -> int:
        """Count the lots that have any chance of delivery, up to one more than the limit."""
        top = self.output.top if self.output.top < math.inf else float(self.output.quantile(_ALMOST_SURE))
        return min(math.ceil(round(top * MICRO / self.lot_wh, 9)), MAX_LOTS_IN_FORECAST + 1)

    def reach_lots(self, blocks: Blocks) -> int:
        """Count the lots with a chance of delivery that these blocks, or some of them, could win."""
        count = min(int(blocks.lots.sum()), self.span_lots())
        if count <= MAX_LOTS_IN_FORECAST:
            return count
        # A block stops where the chance of failure reaches its value over its loss.
        sure, wanting = blocks.value > blocks.loss, (blocks.value > 0) & (blocks.value <= blocks.loss)
        level = np.minimum(blocks.value[wanting] / blocks.loss[wanting], _ALMOST_SURE)
        reach = np.ceil(self.output.quantile(level) * MICRO / self.lot_wh) + 2
        wanted = min(np.minimum(reach, blocks.lots[wanting]).sum(), reach.max(initial=0))
        if (count := int(wanted + blocks.lots[sure].sum())) > MAX_LOTS_IN_FORECAST:
            reason = f"the award could span more than {MAX_LOTS_IN_FORECAST:,} lots of uncertain output"
            raise Refusal("too_many_lots", reason)
        return count

    def failure(self, count: int) -> Floats:
        """Return the share of each successive lot that is expected to fail, and then 1."""
        failure = np.ones(count + 1)
        for start in range(0, count, _LOTS_AT_ONCE):
            end = min(start + _LOTS_AT_ONCE, count)
            edges = self.mwh(np.arange(start, end + 1))
            share = np.diff(self.output.shortfall(edges)) * (MICRO / self.lot_wh)
            # The bounds take the float error out wherever the CDF is flat, which is where ties occur.
            failure[start:end] = share.clip(self.output.cdf(edges[:-1]), self.output.cdf_below(edges[1:]))
        return np.maximum.accumulate(failure)

    def expected_shortfalls_mwh(self, lots: Integers) -> Floats:
        """Return each block's expected shortfall, for awards of `lots` that are served in order."""
        running = self.output.shortfall(self.mwh(lots.cumsum()))
        return running - np.concatenate(([0.0], running))[:-1]

    def expected_loss(self, queue: Queue, award: Integers) -> float:
        won = np.flatnonzero(award)
        return float((queue.loss[won] * self.expected_shortfalls_mwh(award[won])).sum())

    def welfare(self, queue: Queue, award: Integers) -> float:
        return float((queue.value * self.mwh(award)).sum()) - self.expected_loss(queue, award)


def line_up(blocks: Blocks, draw: Integers, supply: Lots, reserve_price: float | None = None) -> Queue:
    """Sort the blocks into the order of service. `draw` is each bidder's place in the draw.

    The seller's own block has the next owner number. It wins a tie for a lot, and yields one for energy.
    """
    bidders = len(draw)
    draw = np.append(draw, bidders)
    if reserve_price:
        own = (bidders, supply.span_lots(), reserve_price, reserve_price)
        blocks = Blocks(*(np.append(column, entry) for column, entry in zip(blocks, own, strict=True)))
    order = np.argsort(-blocks.loss)
    loss = blocks.loss[order]
    # Sorting on three keys is many times slower, so only blocks of equal loss get it.
    if len(places := _beside_an_equal(loss)):
        tied = order[places]
        order[places] = tied[np.lexsort((-blocks.value[tied], draw[blocks.owner[tied]], -loss[places]))]
    owner, lots = blocks.owner[order], blocks.lots[order]
    # Buyers rank after the seller: by their place in the draw, and then by the block's in the queue.
    rank = draw[owner] * len(order) + np.arange(len(order))
    priority = np.where(owner < bidders, SELLER_PRIORITY + 1 + rank, SELLER_PRIORITY)
    failure = supply.failure(supply.reach_lots(blocks))
    return Queue(owner, lots, blocks.value[order], loss, priority, failure, TIE)


def _beside_an_equal(ordered: Floats) -> Integers:
    """Return the places of the sorted values that equal a neighbour."""
    equal = np.zeros(len(ordered) + 1, bool)
    equal[1:-1] = ordered[1:] == ordered[:-1]
    return np.flatnonzero(equal[1:] | equal[:-1])

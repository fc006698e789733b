"""Stage 1: the award with the greatest expected welfare."""

from dataclasses import dataclass

from twosettle.errors import Refusal
from twosettle.mechanisms.random_power.band import IMPROVE
from twosettle.mechanisms.random_power.guess import GUESS, NEAR_LOTS
from twosettle.mechanisms.random_power.queue import Integers, Queue

MAX_STEPS = 60_000_000_000


@dataclass
class Work:
    """Counts steps, not seconds, so that the same book is refused on every machine or on none."""

    steps: int = 0

    def spend(self, steps: int) -> int:
        self.steps += steps
        if self.steps > MAX_STEPS:
            reason = "this book has too many lots near the margin to clear in time: use a larger lot"
            raise Refusal("too_many_lots", reason, "auction.lot_mwh")
        return steps


def select(queue: Queue, work: Work) -> Integers:
    """Lots by block. The welfare is L♮-concave in the running totals, so a local best is the best."""
    count = len(queue.lots)
    award = GUESS.sized(work.spend(200 * count))(queue)
    band = min(NEAR_LOTS, int(queue.lots.sum()) + 1)
    while not IMPROVE.sized(work.spend(2 * band * count))(queue, award, band):
        band *= 2
    return award

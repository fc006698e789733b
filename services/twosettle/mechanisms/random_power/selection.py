"""Stage 1: the award with the greatest expected welfare."""

from twosettle.errors import Refusal
from twosettle.mechanisms.random_power.band import IMPROVE
from twosettle.mechanisms.random_power.guess import GUESS, NEAR_LOTS
from twosettle.mechanisms.random_power.queue import Integers, Queue
from twosettle.mechanisms.work import Work

MAX_STEPS = 60_000_000_000
_MAX_GUESS_STEPS = 10_000_000


def whole_work() -> Work:
    reason = "this book has too many lots near the margin to clear in time: use a larger lot"
    return Work(MAX_STEPS, Refusal("too_many_lots", reason, "auction.lot_mwh"))


def select(queue: Queue, work: Work) -> Integers:
    """Lots by block. The welfare is L♮-concave in the running totals, so a local best is the best."""
    count = len(queue.lots)
    award, finished = GUESS.sized(work.spend(200 * count))(queue, 300 * count)
    allowance = 300 * count
    # In stages, so that a long search is counted, and never runs uncompiled.
    while count and not finished and allowance < _MAX_GUESS_STEPS:
        allowance = min(8 * allowance, _MAX_GUESS_STEPS)
        award, finished = GUESS.sized(work.spend(4 * allowance))(queue, allowance)
    band = min(NEAR_LOTS, int(queue.lots.sum()) + 1)
    while not IMPROVE.sized(work.spend(2 * band * count))(queue, award, band):
        band *= 2
    return award

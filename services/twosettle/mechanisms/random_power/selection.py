"""Finds the award with the greatest expected welfare: a guess by bisection, and then an exact search near it.

Given the total award, one walk up from the lowest loss decides every block. A block is accepted if its value
is above the price of a lot, which grows on the way by the chance of failure. The right total is used up
exactly at the top. Where a large block is accepted in part, no total fits, and the bisection starts again
there. Only speed depends on how good the guess is.
"""

import numpy as np

from twosettle.errors import Refusal
from twosettle.mechanisms.arrays import Floats, Integers
from twosettle.mechanisms.compiled import Kernel
from twosettle.mechanisms.random_power.band import IMPROVE
from twosettle.mechanisms.random_power.queue import Queue
from twosettle.mechanisms.work import Work

NEAR_LOTS = 24
_MAX_HALVINGS = 56
_DRAW_SHADE = 1e-6


def _walk_one(queue: Queue, value: Floats, block: int, total: float, price: float) -> tuple[float, float]:
    """Pass one block on the walk, and return the lots that are left and the new price."""
    below = queue.loss[block + 1] if block + 1 < len(queue.loss) else 0.0
    last = len(queue.failure) - 1
    place = min(max(total - 0.5, 0.0), float(last))
    lot = int(place)
    failure = queue.failure[lot] + (place - lot) * (queue.failure[min(lot + 1, last)] - queue.failure[lot])
    price += (queue.loss[block] - below) * failure
    # The processor cannot predict an `if` here, which would make a large book take 60% longer.
    return total - queue.lots[block] * (value[block] > price), price


def _guess(queue: Queue, steps_left: int) -> tuple[Integers, bool]:
    """Return an award within a few lots of the best, and whether the steps were enough to finish."""
    count = len(queue.lots)
    path, value = np.zeros(count, np.int64), np.zeros(count)
    last_priority = queue.priority.max() if count else 1
    for block in range(count):
        # Shading by the draw lets the bisection tell apart any number of blocks that tie.
        share = _DRAW_SHADE * queue.priority[block] / last_priority
        value[block] = queue.value[block] * (1 - queue.tie - share)
    low, low_price, high, high_price = -1.0, 0.0, queue.lots.sum() + 1.0, 0.0
    level = count - 1
    while level >= 0:
        low_rest, high_rest = -np.inf, np.inf
        for _ in range(_MAX_HALVINGS):
            if high_rest - low_rest <= NEAR_LOTS:
                break
            middle, middle_price = (low + high) / 2, (low_price + high_price) / 2
            rest, price = middle, middle_price
            for block in range(level, -1, -1):
                rest, price = _walk_one(queue, value, block, rest, price)
            if rest < 0:
                low, low_price, low_rest = middle, middle_price, rest
            else:
                high, high_price, high_rest = middle, middle_price, rest
            steps_left -= level
        while level >= 0:
            path[level] = int(high)
            low, low_price = _walk_one(queue, value, level, low, low_price)
            high, high_price = _walk_one(queue, value, level, high, high_price)
            level -= 1
            if high - low > NEAR_LOTS and steps_left > 0:
                break
    award = np.zeros(count, np.int64)
    awarded = 0
    for block in range(count):
        if queue.value[block] * (1 - queue.tie) > queue.loss[block]:
            award[block] = queue.lots[block]
        else:
            wanted = min(path[block], len(queue.failure) - 1) - awarded
            award[block] = min(max(wanted, 0), queue.lots[block])
        awarded += award[block]
    return award, steps_left > 0


GUESS = Kernel(_guess, _walk_one)


MAX_STEPS = 60_000_000_000
_MAX_GUESS_STEPS = 10_000_000


def whole_work() -> Work:
    reason = "this book has too many lots near the margin to clear in time: use a larger lot"
    return Work(MAX_STEPS, Refusal("too_many_lots", reason, "auction.lot_mwh"))


def select(queue: Queue, work: Work) -> Integers:
    """Return the lots won by each block.

    Welfare is L♮-concave in the running totals, so the best award in a band is the best of all.
    """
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

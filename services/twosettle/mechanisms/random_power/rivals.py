"""Finds the blocks that could gain a lot when a winner of at most `band` lots is taken out.

The others then gain at most `band` lots and lose none, so no running total moves by more than `band`.
That rules out a block whose value is below the lowest price that it could meet, and one that is sure to
come after the unfilled blocks of more than `band` bidders.
"""

import numpy as np

from twosettle.mechanisms.arrays import Flags, Floats, Integers
from twosettle.mechanisms.compiled import Kernel
from twosettle.mechanisms.random_power.queue import SELLER_PRIORITY, Queue


def _drop_outranked(queue: Queue, blocks: Integers, gain: Floats, band: int, rival: Flags) -> None:
    """Rule out each block that the blocks of more than `band` other bidders beat.

    `best` holds the best block so far of each of the best bidders.
    """
    best = np.zeros(band + 1, np.int64)
    size = 0
    for block in blocks:
        if size > band:
            lead, margin = gain[best[band]] - gain[block], queue.tie * queue.value[block]
            if lead > margin or (lead >= -margin and queue.priority[best[band]] < queue.priority[block]):
                rival[block] = False
                continue
        place = 0
        while place < size and queue.owner[best[place]] != queue.owner[block]:
            place += 1
        if place < size and gain[best[place]] >= gain[block]:
            continue
        place = min(place, band)
        size = max(size, place + 1)
        while place > 0:
            ahead = best[place - 1]
            lead = gain[ahead] - gain[block]
            if lead > 0 or (lead == 0 and queue.priority[ahead] < queue.priority[block]):
                break
            best[place] = ahead
            place -= 1
        best[place] = block


def _find_rivals(queue: Queue, award: Integers, band: int) -> Flags:
    _, lots, value, loss, priority, failure, tie = queue
    rival = np.zeros(len(award), np.bool_)
    least_gain, most_gain = np.empty(len(award)), np.empty(len(award))
    total, below, low_price, high_price = award.sum(), 0.0, 0.0, 0.0
    # A running total rises only by lots that were freed behind it, and the seller frees none.
    reach = 0
    for block in range(len(award) - 1, -1, -1):
        low_price += (loss[block] - below) * failure[min(max(total - band, 0), len(failure) - 1)]
        high_price += (loss[block] - below) * failure[min(max(total + reach - 1, 0), len(failure) - 1)]
        if value[block] > low_price * (1 + tie / 2) and award[block] < lots[block]:
            rival[block] = True
            least_gain[block], most_gain[block] = value[block] - high_price, value[block] - low_price
        total, below = total - award[block], loss[block]
        if priority[block] != SELLER_PRIORITY:
            reach = min(reach + award[block], band)
    if rival.sum() > band + 1:
        _drop_outranked(queue, np.nonzero(rival)[0], least_gain, band, rival)
        _drop_outranked(queue, np.nonzero(rival)[0][::-1].copy(), most_gain, band, rival)
    return rival


FIND_RIVALS = Kernel(_find_rivals, _drop_outranked)

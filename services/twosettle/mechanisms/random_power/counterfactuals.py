"""Clears the auction again without each winner, and keeps each result as changes to the real award."""

from typing import NamedTuple

import numpy as np

from twosettle.core.money import MICRO
from twosettle.mechanisms.arrays import Flags, Floats, Integers
from twosettle.mechanisms.random_power.band import REPLACE
from twosettle.mechanisms.random_power.queue import Lots, Queue
from twosettle.mechanisms.random_power.rivals import FIND_RIVALS
from twosettle.mechanisms.random_power.selection import select, whole_work
from twosettle.mechanisms.work import Work

_MAX_TABLE_ENTRIES = 2**24
_STEPS_A_BLOCK_AFRESH = 1000


class Changes(NamedTuple):
    """Lists the counterfactual awards: without the bidder `absent`, `block` has `lots` more.

    One bidder's changes are adjacent, and in the order of the queue.
    """

    absent: Integers
    block: Integers
    lots: Integers


class Clearing(NamedTuple):
    """Holds the award and its counterfactuals."""

    queue: Queue
    supply: Lots
    award: Integers
    """Lots by block."""
    won: Integers
    """Lots by bidder."""
    changes: Changes
    added_loss: Floats
    """By bidder: the whole auction's expected loss without it, less that with it."""


def clear_queue(queue: Queue, bidders: int, supply: Lots, work: Work | None = None) -> Clearing:
    """Find the award, and then the award without each winner."""
    work = work or whole_work()
    award = select(queue, work)
    # The slot after the last bidder is the seller's, which is never taken out.
    won = np.bincount(queue.owner, award, bidders + 1).astype(np.int64)
    won[bidders] = 0
    added_loss = np.zeros(bidders + 1)
    parts = [np.zeros((3, 0), np.int64)]
    # Winners of a like size share one list of rivals and one table of prices.
    size_class = np.frexp(won)[1]
    for size in np.flatnonzero(np.bincount(size_class)[1:]) + 1:
        leavers = size_class == size
        parts += _without(queue, supply, award, won * leavers, added_loss, work)
    changes = Changes(*np.concatenate(parts, axis=1))
    return Clearing(queue, supply, award, won[:-1], changes, added_loss[:-1] * (supply.lot_wh / MICRO))


def _without(
    queue: Queue, supply: Lots, award: Integers, won: Integers, added_loss: Floats, work: Work
) -> list[Integers]:
    """Find the changes for each bidder that has lots in `won`, by the cheaper of two exact methods.

    One lets only the nearby rivals move, within a band. The other selects afresh for each bidder.
    """
    count, band, leavers = len(award), int(won.max()), np.flatnonzero(won)
    afresh_steps = len(leavers) * count * _STEPS_A_BLOCK_AFRESH
    if 2 * band * np.count_nonzero(award) < afresh_steps:
        rival = FIND_RIVALS.sized(work.spend(4 * count))(queue, award, band)
        leaving: Flags = (won > 0)[queue.owner] & (award > 0)
        rivals, blocks = int(np.count_nonzero(rival)), int(np.count_nonzero(leaving))
        steps = 2 * band * int(np.count_nonzero(award)) + (2 * band + 16) * (blocks + len(leavers) * rivals)
        if steps < afresh_steps and 2 * band * (rivals + blocks) <= _MAX_TABLE_ENTRIES:
            changes = np.empty((3, blocks + len(leavers) * min(band, rivals)), np.int64)
            replace = REPLACE.sized(work.spend(steps))
            return [changes[:, : replace(queue, award, leaving, rival, band, changes, added_loss)]]
        if steps < afresh_steps and len(leavers) > 1 and 4 * band * rivals <= _MAX_TABLE_ENTRIES:
            half = won * (np.arange(len(won)) < leavers[len(leavers) // 2])
            halves = (_without(queue, supply, award, part, added_loss, work) for part in (half, won - half))
            return [part for parts in halves for part in parts]
    work.spend(afresh_steps)
    real_loss = supply.expected_loss(queue, award)
    parts = []
    for leaver in leavers:
        other = select(queue._replace(lots=queue.lots * (queue.owner != leaver)), work)
        added_loss[leaver] = (supply.expected_loss(queue, other) - real_loss) * (MICRO / supply.lot_wh)
        moved = np.flatnonzero(other != award)
        parts.append(np.stack((np.full(len(moved), leaver), moved, (other - award)[moved])))
    return parts

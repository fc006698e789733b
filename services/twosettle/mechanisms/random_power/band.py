"""Finds the best award among those whose running total stays within a band around a known award.

It is a dynamic programme that climbs the queue from the lowest loss. `price[band + d]` is the cost, to all
the blocks passed so far, of one more lot ahead of them when the running total is already `d` lots off the
known award. The prices rise with `d`, so a block takes lots until the price reaches its value. That offset is
its target. `holder` has the priority of the block that loses its lot at each price, which settles ties. A
pass back down the queue then moves each block towards its target.
"""

import numpy as np

from twosettle.mechanisms.arrays import Flags, Floats, Integers
from twosettle.mechanisms.compiled import Kernel
from twosettle.mechanisms.random_power.queue import Queue


def _add_failures(price: Floats, weight: float, failure: Floats, first_lot: int) -> None:
    """Add `weight` times each lot's chance of failure to its price."""
    if first_lot >= 0 and first_lot + len(price) <= len(failure):
        # Slicing first lets the compiler use vector instructions.
        shares = failure[first_lot : first_lot + len(price)]
        for index in range(len(price)):
            price[index] += weight * shares[index]
    else:
        for index in range(len(price)):
            price[index] += weight * failure[min(max(first_lot + index, 0), len(failure) - 1)]


def _pass_block(
    price: Floats,
    holder: Integers,
    width: int,
    value: float,
    priority: int,
    tie: float,
    held: int,
    room: int,
) -> int:
    """Let a block give up to `held` lots or take up to `room` more, and return its target offset."""
    target, beyond = 0, width
    while target < beyond:
        middle = (target + beyond) // 2
        gain = value - price[middle]
        takes = gain > tie * abs(value)
        if not takes and gain >= -tie * abs(value) and holder[middle]:
            takes = priority < holder[middle]
        if takes:
            target = middle + 1
        else:
            beyond = middle
    if room:
        for index in range(target - room):
            price[index], holder[index] = price[index + room], holder[index + room]
    if held:
        for index in range(width - 1, target + held - 1, -1):
            price[index], holder[index] = price[index - held], holder[index - held]
    for index in range(max(target - room, 0), min(target + held, width)):
        price[index], holder[index] = value, priority
    return target


def _improve(queue: Queue, award: Integers, band: int) -> bool:
    """Change `award` to the best in the band. Return True if that is off the edge, and so the best of all."""
    _, lots, value, loss, priority, failure, tie = queue
    width = 2 * band
    price, holder = np.zeros(width), np.zeros(width, np.int64)
    targets = np.zeros(len(award), np.int64)
    first_lot, below = award.sum() - band, 0.0
    for block in range(len(award) - 1, -1, -1):
        held, weight = award[block], loss[block] - below
        lowest = price[0] + weight * failure[min(max(first_lot, 0), len(failure) - 1)]
        if held == 0 and value[block] * (1 + tie) < lowest:
            continue
        _add_failures(price, weight, failure, first_lot)
        room = lots[block] - held
        if room == 0 and value[block] * (1 - tie) > price[width - 1]:
            targets[block] = width
        else:
            targets[block] = _pass_block(price, holder, width, value[block], priority[block], tie, held, room)
        first_lot, below = first_lot - held, loss[block]
    index, inside = band, True
    for block in range(len(award)):
        change = min(max(targets[block] - index, -award[block]), lots[block] - award[block])
        award[block] += change
        index += change
        inside = inside and 0 < index < width
    return inside


def _prices_at(queue: Queue, award: Integers, stops: Integers, band: int) -> Floats:
    """Tabulate the price of a lot at each stop and offset, if no block changed. A last row holds zeros."""
    rows = np.zeros((len(stops) + 1, 2 * band))
    price = np.zeros(2 * band)
    first_lot, below, stop = award.sum() - band, 0.0, len(stops) - 1
    for block in range(len(award) - 1, stops[0] - 1, -1):
        if award[block] or block == stops[stop]:
            _add_failures(price, queue.loss[block] - below, queue.failure, first_lot)
            first_lot, below = first_lot - award[block], queue.loss[block]
        if block == stops[stop]:
            for index in range(2 * band):
                rows[stop, index] = price[index]
            stop -= 1
    return rows


def _replace(
    queue: Queue, award: Integers, leaving: Flags, rival: Flags, band: int, changes: Integers, losses: Floats
) -> int:
    """Take out the owner of each `leaving` block in turn, and let the `rival` blocks fill its place.

    Writes columns of (owner, block, change in lots) to `changes`, and returns their number. `losses` gets
    each owner's change in the whole auction's expected loss, in price times lots.
    """
    stops = np.nonzero(leaving | rival)[0]
    rows = _prices_at(queue, award, stops, band)
    owner, value, priority = queue.owner[stops], queue.value[stops], queue.priority[stops]
    held, room = award[stops], queue.lots[stops] - award[stops]
    rivals = np.nonzero(rival[stops])[0]
    # Each leaver's blocks, chained from its lowest loss upward.
    lowest, above = np.full(len(losses), -1), np.full(len(stops), -1)
    is_lowest, total = leaving[stops], held.copy()
    for stop in range(len(stops)):
        if is_lowest[stop]:
            above[stop], lowest[owner[stop]] = lowest[owner[stop]], stop
            if above[stop] >= 0:
                is_lowest[above[stop]] = False
                total[stop] += total[above[stop]]
    price, holder = np.zeros(2 * band), np.zeros(2 * band, np.int64)
    visited, targets = np.zeros(len(stops), np.int64), np.zeros(len(stops), np.int64)
    written = 0
    for first in np.nonzero(is_lowest)[0]:
        leaver, reach = owner[first], total[first]
        width, skip = 2 * reach, band - reach
        for index in range(width):
            price[index], holder[index] = 0.0, 0
        own, place, passed, visits, floor = first, len(rivals) - 1, len(stops), 0, 0
        while own >= 0 or place >= 0:
            stop = int(rivals[place]) if place >= 0 and rivals[place] > own else int(own)
            if place >= 0 and stop == rivals[place]:
                place -= 1
            if stop != own:
                cheapest = price[floor] + (rows[stop, skip + floor] - rows[passed, skip + floor])
                if owner[stop] == leaver or value[stop] * (1 + queue.tie) < cheapest:
                    continue
            for index in range(width):
                price[index] += rows[stop, skip + index] - rows[passed, skip + index]
            if stop == own:
                # The leaver gives up every lot, and the offsets below `floor` can no longer occur.
                for index in range(width - 1, -1, -1):
                    source = index - held[stop]
                    price[index] = price[source] if source >= 0 else -np.inf
                    holder[index] = holder[max(source, 0)]
                own, floor = above[stop], floor + held[stop]
            else:
                targets[visits] = _pass_block(
                    price,
                    holder,
                    width,
                    value[stop],
                    priority[stop],
                    queue.tie,
                    0,
                    room[stop],
                )
            visited[visits], passed, visits = stop, stop, visits + 1
        index, loss, freed = reach, 0.0, reach
        for visit in range(visits - 1, -1, -1):
            stop = visited[visit]
            if owner[stop] == leaver:
                change = -held[stop]
            else:
                change = min(max(targets[visit] - index, 0), room[stop], freed)
                freed -= change
            if change:
                for lot in range(min(index, index + change), max(index, index + change)):
                    loss += rows[stop, skip + lot] if change > 0 else -rows[stop, skip + lot]
                changes[0, written], changes[1, written], changes[2, written] = leaver, stops[stop], change
                index, written = index + change, written + 1
        losses[leaver] = loss
    return written


IMPROVE = Kernel(_improve, _add_failures, _pass_block)
REPLACE = Kernel(_replace, _add_failures, _pass_block, _prices_at)

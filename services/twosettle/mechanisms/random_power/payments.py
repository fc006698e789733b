"""Both payments: what a winner's presence costs the others, in value day-ahead and in loss in real time."""

import struct
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from twosettle.core.money import MICRO
from twosettle.mechanisms.forecast.distribution import Floats, floats
from twosettle.mechanisms.interface import Json
from twosettle.mechanisms.random_power.absences import Changes, Clearing
from twosettle.mechanisms.random_power.queue import Integers


class Plan(NamedTuple):
    """The blocks that win or would replace a winner, in queue order. `bidders` numbers any other owner."""

    bidders: int
    lot_wh: int
    owner: Integers
    lots: Integers
    loss: Floats
    changes: Changes


class Settled(NamedTuple):
    """The result of stage 2, by bidder."""

    real_time: Floats
    delivered_mwh: Floats


def day_ahead(clearing: Clearing) -> Floats:
    """By bidder: it pays the value of the lots that the others would have gained."""
    absent, block, lots = clearing.changes
    gained = clearing.queue.value[block] * (lots * (clearing.queue.owner[block] != absent))
    return 0.0 - np.bincount(absent, gained, len(clearing.won)) * clearing.supply.lot_wh / MICRO


def plan_of(clearing: Clearing) -> Plan:
    queue, changes = clearing.queue, clearing.changes
    kept = clearing.award > 0
    kept[changes.block] = True
    changes = changes._replace(block=(kept.cumsum() - 1)[changes.block])
    blocks = np.flatnonzero(kept)
    lots = clearing.award[blocks]
    return Plan(
        len(clearing.won), clearing.supply.lot_wh, queue.owner[blocks], lots, queue.loss[blocks], changes
    )


def stored_plan(clearing: Clearing, winners: list[str]) -> Json:
    """Winners are numbered by their place in the list. The next number stands for everyone else."""
    plan = plan_of(clearing)
    number = np.full(plan.bidders + 1, len(winners))
    number[np.flatnonzero(clearing.won)] = np.arange(len(winners))
    changes = plan.changes._replace(absent=number[plan.changes.absent])
    return {
        "lot_wh": plan.lot_wh,
        "winners": winners,
        "queue": {
            "owner": number[plan.owner].tolist(),
            "lots": plan.lots.tolist(),
            "loss": plan.loss.tolist(),
        },
        "changes": {name: column.tolist() for name, column in changes._asdict().items()},
    }


def read_plan(stored: Json) -> Plan:
    queue = stored["queue"]
    owner, lots = _array(queue["owner"], "q"), _array(queue["lots"], "q")
    changes = Changes(*(_array(stored["changes"][column], "q") for column in Changes._fields))
    return Plan(len(stored["winners"]), stored["lot_wh"], owner, lots, _array(queue["loss"], "d"), changes)


def _array(numbers: list[Any], code: str) -> NDArray[Any]:
    """In a third of the time of `np.array`."""
    return np.frombuffer(struct.pack(f"{len(numbers)}{code}", *numbers), code)


def greatest_real_time(plan: Plan) -> float:
    """A winner's absence moves no more than its own lots, and no more loss than either auction holds."""
    absent, block, lots = plan.changes
    most_won = np.bincount(plan.owner, plan.lots, plan.bidders + 1)[: plan.bidders].max(initial=0)
    most_added = np.bincount(absent, plan.loss[block] * lots.clip(min=0)).max(initial=0)
    in_lots = min(most_won * plan.loss.max(initial=0), (plan.loss * plan.lots).sum() + most_added)
    return float(in_lots) * plan.lot_wh / MICRO


def real_time(plan: Plan, output_mwh: float) -> Settled:
    """A winner receives the others' loss in the auction without it, less their loss in the real one.

    Energy is in watt-hours along the real queue. Between two changes a stretch of the queue only shifts, so
    its loss differs by what lies between the output and the output less the shift.
    """
    size = plan.lots.astype(np.float64) * plan.lot_wh
    end = size.cumsum()
    output = round(output_mwh * MICRO, 6)
    short = (end - output).clip(0.0, size)

    absent, block, lots = plan.changes
    change = lots * float(plan.lot_wh)
    is_first = np.ones(len(absent), bool)
    is_first[1:] = absent[1:] != absent[:-1]
    running = lots.cumsum()
    shift = (running - (running - lots)[is_first][is_first.cumsum() - 1]) * float(plan.lot_wh)
    start = end[block]
    stop = np.full(len(block), end[-1:].sum())
    np.copyto(stop[:-1], (start + np.minimum(change, 0.0))[1:], where=~is_first[1:])
    since, until = (output - shift).clip(start, stop), np.clip(output, start, stop)
    moved = np.flatnonzero(since != until)
    shifted = np.zeros(len(block))
    shifted[moved] = np.subtract(
        *_loss_up_to(np.stack((until[moved], since[moved])), plan.loss, end, short, size)
    )
    added = (start + shift - output).clip(0.0, np.maximum(change, 0.0))
    removed = (start - output).clip(0.0, np.maximum(-change, 0.0)) * (plan.owner[block] != absent)
    amounts = np.bincount(absent, shifted + plan.loss[block] * (added - removed), plan.bidders)

    delivered = np.bincount(plan.owner, size - short, plan.bidders + 1) / MICRO
    return Settled(amounts / MICRO, delivered[:-1])


def _loss_up_to(places: Floats, loss: Floats, end: Floats, short: Floats, size: Floats) -> Floats:
    """The loss on the queue from the output to each place. Summing outward keeps the figures small."""
    served = loss * (size - short)
    at_end = (loss * short).cumsum() - np.append(served[:0:-1].cumsum()[::-1], 0.0)
    block = end.searchsorted(places)
    return floats(at_end[block] - loss[block] * (end[block] - places))

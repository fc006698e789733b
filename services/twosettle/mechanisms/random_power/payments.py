"""Both payments of `random-power-vcg`. A winner pays what its presence costs the others.

    day-ahead = the others' Σ value × award with it − the same without it
    real time = the others' Σ loss × undelivered without it − the same with it, at the metered output

The farm makes 0 or 2 MWh. The mill wins both, and so pays the 2 × 30 that they are worth to the pumps.
The meter then reads 1.5. The pumps would have been 0.5 MWh short, so the mill receives 0.5 × 30.

>>> from twosettle.mechanisms.book import read_book
>>> from twosettle.mechanisms.random_power.mechanism import RANDOM_POWER_VCG, clear_book
>>> terms = {"generator": "farm", "lot_mwh": 1, "forecast": {"kind": "samples", "mwh": [0, 2, 2, 2]}}
>>> mill = {"participant": "mill", "blocks": [{"mwh": 2, "value": 50, "shortfall_cost": 10}]}
>>> pumps = {"participant": "pumps", "blocks": [{"mwh": 2, "value": 30, "shortfall_cost": 0}]}
>>> clearing = clear_book(read_book(RANDOM_POWER_VCG, "noon", terms, [mill, pumps]))
>>> day_ahead(clearing).tolist(), real_time(plan_of(clearing), output_mwh=1.5).real_time.tolist()
([-60.0, 0.0], [15.0, 0.0])
"""

from typing import NamedTuple

import numpy as np

from twosettle.core.money import MICRO
from twosettle.mechanisms.arrays import Floats, Integers, floats
from twosettle.mechanisms.interface import Json
from twosettle.mechanisms.random_power.counterfactuals import Changes, Clearing


class Plan(NamedTuple):
    """Lists the blocks that win or would replace a winner, in the order of service.

    The owner number `bidders` stands for everyone who has no number of its own.
    """

    bidders: int
    lot_wh: int
    owner: Integers
    lots: Integers
    loss: Floats
    changes: Changes


class RealTimePayments(NamedTuple):
    """Holds the result of stage 2, by bidder."""

    real_time: Floats
    delivered_mwh: Floats


def day_ahead(clearing: Clearing) -> Floats:
    """Charge each bidder the value of the lots that the others would have gained without it."""
    absent, block, lots = clearing.changes
    gained = clearing.queue.value[block] * (lots * (clearing.queue.owner[block] != absent))
    return 0.0 - np.bincount(absent, gained, len(clearing.won)) * clearing.supply.lot_wh / MICRO


def plan_of(clearing: Clearing) -> Plan:
    """Keep only the blocks that stage 2 needs."""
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
    """Write the plan as JSON. Winners are numbered by their place in the list."""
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
    owner, lots = np.array(queue["owner"], np.int64), np.array(queue["lots"], np.int64)
    changes = Changes(*(np.array(stored["changes"][column], np.int64) for column in Changes._fields))
    return Plan(len(stored["winners"]), stored["lot_wh"], owner, lots, floats(queue["loss"]), changes)


def greatest_real_time(plan: Plan) -> float:
    """Bound any real-time payment. A counterfactual moves no more than the winner's own lots."""
    absent, block, lots = plan.changes
    most_won = np.bincount(plan.owner, plan.lots, plan.bidders + 1)[: plan.bidders].max(initial=0)
    most_added = np.bincount(absent, plan.loss[block] * lots.clip(min=0)).max(initial=0)
    in_lots = min(most_won * plan.loss.max(initial=0), (plan.loss * plan.lots).sum() + most_added)
    return float(in_lots) * plan.lot_wh / MICRO


def real_time(plan: Plan, output_mwh: float) -> RealTimePayments:
    """Pay each winner the others' loss in the auction without it, less their loss in the real one.

    The counterfactual differs from the real queue in two ways. Some blocks gain lots, or lose them. And each
    stretch between two such blocks is shifted along the queue, so that the output ends elsewhere in it.
    """
    queue = _ServedQueue.at(plan, output_mwh)
    absent, block, lots = plan.changes
    change_wh, start_wh = lots * float(plan.lot_wh), queue.end_wh[block]
    is_first = np.diff(absent, prepend=-1) != 0
    # How far the queue behind each change has moved: the sum of that bidder's changes so far.
    running = lots.cumsum()
    shift_wh = (running - (running - lots)[is_first][is_first.cumsum() - 1]) * float(plan.lot_wh)
    # A stretch runs to the bidder's next change, or to the end of the queue.
    stop_wh = np.full(len(block), queue.end_wh[-1:].sum())
    np.copyto(stop_wh[:-1], (start_wh + np.minimum(change_wh, 0.0))[1:], where=~is_first[1:])

    shifted_loss = queue.loss_between(
        (queue.output_wh - shift_wh).clip(start_wh, stop_wh), np.clip(queue.output_wh, start_wh, stop_wh)
    )
    gained_short_wh = (start_wh + shift_wh - queue.output_wh).clip(0.0, np.maximum(change_wh, 0.0))
    lost_short_wh = (start_wh - queue.output_wh).clip(0.0, np.maximum(-change_wh, 0.0))
    lost_short_wh[plan.owner[block] == absent] = 0
    changed_loss = plan.loss[block] * (gained_short_wh - lost_short_wh)

    amounts = np.bincount(absent, shifted_loss + changed_loss, plan.bidders)
    delivered_wh = np.bincount(plan.owner, queue.size_wh - queue.short_wh, plan.bidders + 1)[:-1]
    return RealTimePayments(amounts / MICRO, delivered_wh / MICRO)


class _ServedQueue(NamedTuple):
    """Holds the real award at the metered output: where each block ends, and what it goes without."""

    output_wh: float
    loss: Floats
    size_wh: Floats
    end_wh: Floats
    short_wh: Floats

    @classmethod
    def at(cls, plan: Plan, output_mwh: float) -> "_ServedQueue":
        output_wh, size_wh = round(output_mwh * MICRO, 6), plan.lots.astype(np.float64) * plan.lot_wh
        end_wh = size_wh.cumsum()
        return cls(output_wh, plan.loss, size_wh, end_wh, (end_wh - output_wh).clip(0.0, size_wh))

    def loss_between(self, since_wh: Floats, until_wh: Floats) -> Floats:
        """Return Σ loss × Wh along the queue, between each pair of places."""
        # Summing outward from the output keeps the figures small, and so the float error.
        served = self.loss * (self.size_wh - self.short_wh)
        at_end = (self.loss * self.short_wh).cumsum() - np.append(served[:0:-1].cumsum()[::-1], 0.0)
        moved, total = np.flatnonzero(since_wh != until_wh), np.zeros(len(since_wh))
        places = np.stack((until_wh[moved], since_wh[moved]))
        block = self.end_wh.searchsorted(places)
        total[moved] = np.subtract(*(at_end[block] - self.loss[block] * (self.end_wh[block] - places)))
        return total

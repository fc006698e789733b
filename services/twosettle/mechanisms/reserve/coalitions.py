"""Many blocking sets from one pass over a lone product's winners: the worst for each amount kept."""

from collections.abc import Mapping

import numpy as np

from twosettle.mechanisms.reserve.knapsack import Stage, Table, Units
from twosettle.mechanisms.reserve.problem import Coalition
from twosettle.mechanisms.reserve.product import Product

_MAX_AT_ONCE = 8


def blocking_sets(product: Product, gains: Mapping[str, float], below: float) -> list[Coalition]:
    """Sets whose absence leaves a cost, with the others' gains, `below`. The winners' offers are whole."""
    table, layers = product.knapsack.empty(), []
    for owner, stages in product.winners.items():
        steps = product.steps(table, stages)
        layers.append((owner, stages, steps))
        table = steps[-1] + gains[owner]
        np.minimum(table, steps[0], out=table)
    totals = table + product.losers[::-1]
    # Where one more unit costs the same, the choice is the same too.
    found = np.flatnonzero((totals < below) & (table < np.append(table[1:], np.inf)))
    # Small sets say most about who must give way, so the excess counts for each unit replaced.
    excess = (below - totals[found]) / (len(table) - found)
    needed = found[(-excess).argsort(kind="stable")[:_MAX_AT_ONCE]]
    costs, absences = totals[needed], []
    for owner, stages, steps in reversed(layers) if len(needed) else ():
        stays = steps[-1][needed] + gains[owner] < steps[0][needed]
        absences.append(~stays)
        costs -= gains[owner] * stays
        needed = np.where(stays, _left(stages, steps, needed), needed)
    owners = np.array(list(product.winners)[::-1], object)
    return [
        Coalition(frozenset(owners[absent]), cost)
        for absent, cost in zip(np.array(absences).T, costs.tolist(), strict=True)
    ]


def _left(stages: list[Stage], steps: list[Table], needed: Units) -> Units:
    """What is still needed after one winner's cheapest part in each need."""
    for stage, before in zip(stages[::-1], steps[-2::-1], strict=True):
        rests = np.maximum(needed[:, None] - stage.sizes, 0)
        needed = np.maximum(needed - stage.sizes[(before[rests] + stage.costs).argmin(axis=1)], 0)
    return needed

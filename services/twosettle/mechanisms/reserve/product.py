"""One product's offers as a chain of knapsack tables, with and without its winners."""

from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from itertools import accumulate

import numpy as np

from twosettle.mechanisms.reserve.knapsack import Knapsack, Stage, Table, Units
from twosettle.mechanisms.reserve.problem import Coalition, Group, Take, tie_margin


class Product:
    """Builds one product's tables. `groups` are in the order of the draw, and `start` comes first."""

    def __init__(self, knapsack: Knapsack, groups: list[Group], start: Table | None) -> None:
        self.knapsack = knapsack
        self.stages = [knapsack.stage(group) for group in groups]
        self.start = knapsack.empty() if start is None else start
        self.losers = self.everyone = self.start
        self.winners: dict[str, list[Stage]] = {}

    def add(self, table: Table, stages: Sequence[Stage]) -> Table:
        return reduce(self.knapsack.extend, stages, table)

    def steps(self, table: Table, stages: Sequence[Stage]) -> list[Table]:
        return list(accumulate(stages, self.knapsack.extend, initial=table))

    def split_winners(self, winners: set[str]) -> None:
        """Split the winners from the losers, who are in every counterfactual and so share one table."""
        for stage in self.stages:
            if stage.owner in winners:
                self.winners.setdefault(stage.owner, []).append(stage)
            else:
                self.losers = self.knapsack.extend(self.losers, stage)

    def walk(
        self, stages: Sequence[Stage], steps: Sequence[Table], needed: int
    ) -> tuple[list[Take | None], int]:
        """Trace back the least take of each stage that keeps the cost. Also return the units still needed."""
        takes: list[Take | None] = [None] * len(stages)
        for index in reversed(range(len(stages))):
            cost = steps[index + 1].item(needed)
            budget = cost + tie_margin(cost)
            if steps[index].item(needed) > budget:
                takes[index], needed = self.knapsack.least_take(stages[index], steps[index], needed, budget)
        return takes, needed

    def leaving_out(self, table: Table, owners: list[str]) -> Iterator[tuple[str, Table]]:
        """Yield, for each owner, `table` with all the other owners. Halving shares most of the work."""
        if len(owners) == 1:
            yield owners[0], table
        elif owners:
            halves = owners[: len(owners) // 2], owners[len(owners) // 2 :]
            for inner, outer in (halves, halves[::-1]):
                stages = [stage for owner in outer for stage in self.winners[owner]]
                yield from self.leaving_out(self.add(table, stages), inner)

    def costs_without_each(self) -> dict[str, float]:
        """Return J(without i) for a lone product, from tables of the winners before i and after it."""
        earlier = list(self.winners.values())[:-1]
        prefixes = list(accumulate(earlier, self.add, initial=self.losers))
        suffix, costs = self.knapsack.empty(), {}
        for owner, stages in reversed(self.winners.items()):
            costs[owner] = float((prefixes.pop() + suffix[::-1]).min())
            suffix = self.add(suffix, stages)
        return costs


_MAX_AT_ONCE = 8


def blocking_sets(product: Product, gains: Mapping[str, float], below: float) -> list[Coalition]:
    """Find many blocking sets in one pass over a lone product: the worst for each amount that is kept.

    Without such a set the cost, plus the others' gains, is under `below`. The winners' offers are whole.
    """
    table, layers = product.knapsack.empty(), []
    for owner, stages in product.winners.items():
        steps = product.steps(table, stages)
        layers.append((owner, stages, steps))
        table = steps[-1] + gains[owner]
        np.minimum(table, steps[0], out=table)
    totals = table + product.losers[::-1]
    # Where one more unit costs the same, the choice is the same too.
    found = np.flatnonzero((totals < below) & (table < np.append(table[1:], np.inf)))
    # Small sets say most about whose gain must fall, so the excess counts for each unit replaced.
    excess = (below - totals[found]) / (len(table) - found)
    needed = found[(-excess).argsort(kind="stable")[:_MAX_AT_ONCE]]
    costs, left_out = totals[needed], []
    if not len(needed):
        return []
    for owner, stages, steps in reversed(layers):
        stays = steps[-1][needed] + gains[owner] < steps[0][needed]
        left_out.append(~stays)
        costs -= gains[owner] * stays
        needed = np.where(stays, _left(stages, steps, needed), needed)
    owners = np.array(list(product.winners)[::-1], object)
    return [
        Coalition(frozenset(owners[absent]), cost)
        for absent, cost in zip(np.array(left_out).T, costs.tolist(), strict=True)
    ]


def _left(stages: list[Stage], steps: list[Table], needed: Units) -> Units:
    """Return what is still needed after one winner's cheapest part in each need."""
    for stage, before in zip(stages[::-1], steps[-2::-1], strict=True):
        rests = np.maximum(needed[:, None] - stage.sizes, 0)
        needed = np.maximum(needed - stage.sizes[(before[rests] + stage.costs).argmin(axis=1)], 0)
    return needed

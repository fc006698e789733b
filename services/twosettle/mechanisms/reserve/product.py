"""One product's offers as a chain of knapsack tables, with and without its winners."""

from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import accumulate

from twosettle.mechanisms.reserve.knapsack import Knapsack, Stage, Table
from twosettle.mechanisms.reserve.problem import Group, Take, tie_margin


class Product:
    """`groups` come in the order of the draw. `start` is supply that is there before any of them."""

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

    def set_aside(self, winners: set[str]) -> None:
        """Losers are in every counterfactual, so they are folded into one table."""
        for stage in self.stages:
            if stage.owner in winners:
                self.winners.setdefault(stage.owner, []).append(stage)
            else:
                self.losers = self.knapsack.extend(self.losers, stage)

    def walk(
        self, stages: Sequence[Stage], steps: Sequence[Table], needed: int
    ) -> tuple[list[Take | None], int]:
        """From the last stage back, the least take that keeps the cost; and the units left at the start."""
        takes: list[Take | None] = [None] * len(stages)
        for index in reversed(range(len(stages))):
            cost = steps[index + 1].item(needed)
            budget = cost + tie_margin(cost)
            if steps[index].item(needed) > budget:
                takes[index], needed = self.knapsack.least_take(stages[index], steps[index], needed, budget)
        return takes, needed

    def leaving_out(self, table: Table, owners: list[str]) -> Iterator[tuple[str, Table]]:
        """For each owner, `table` with all the other owners. Halving shares most of the work."""
        if len(owners) == 1:
            yield owners[0], table
        elif owners:
            halves = owners[: len(owners) // 2], owners[len(owners) // 2 :]
            for inner, outer in (halves, halves[::-1]):
                stages = [stage for owner in outer for stage in self.winners[owner]]
                yield from self.leaving_out(self.add(table, stages), inner)

    def costs_without_each(self) -> dict[str, float]:
        """For a lone product: the winners before the absent one give some units, and those after the rest."""
        earlier = list(self.winners.values())[:-1]
        prefixes = list(accumulate(earlier, self.add, initial=self.losers))
        suffix, costs = self.knapsack.empty(), {}
        for owner, stages in reversed(self.winners.items()):
            costs[owner] = float((prefixes.pop() + suffix[::-1]).min())
            suffix = self.add(suffix, stages)
        return costs

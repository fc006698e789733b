"""Solves one product in sizes too fine for a table, by listing the purchases that no other beats.

A few odd sizes among round ones at most double the list each, where they would make a table a thousand
times longer. Sizes are in watts.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, reduce
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from twosettle.core.money import MICRO
from twosettle.mechanisms.reserve.knapsack import Table
from twosettle.mechanisms.reserve.later_stage import one_product_curve
from twosettle.mechanisms.reserve.problem import (
    Allocation,
    Coalition,
    Group,
    Problem,
    Take,
    UnsuitedBook,
    tie_margin,
)

MAX_STORED_POINTS = 20_000_000
SMALL_TABLE_CELLS = 5_000_000
_CELLS_WORTH_A_POINT = 8
_STEPS_A_POINT = 25


class _Purchases(NamedTuple):
    """Lists purchases, with both watts and cost rising."""

    watts: NDArray[np.int64]
    cost: Table


def _watts(mw: float) -> int:
    return round(mw * MICRO)


class Frontier:
    def __init__(self, problem: Problem) -> None:
        offers = [offer for group in problem.groups for offer in group.offers]
        if len(problem.products) > 1 or not offers or any(offer.divisible for offer in offers):
            raise UnsuitedBook
        self._problem, self._top = problem, _watts(max(problem.needs_mw))
        units = self._top // math.gcd(*(_watts(offer.mw) for offer in offers))
        if units * len(problem.groups) <= SMALL_TABLE_CELLS:
            raise UnsuitedBook
        self._most_points = min(units / _CELLS_WORTH_A_POINT, MAX_STORED_POINTS // len(problem.groups))
        self._later = one_product_curve(problem)
        self._nothing = _Purchases(np.zeros(1, np.int64), np.zeros(1))
        self._winners: dict[str, list[Group]] = {}

    def _best_of(self, parts: Sequence[_Purchases]) -> _Purchases:
        """Merge lists of purchases, and drop each that another beats in both watts and cost."""
        watts, cost = (np.concatenate(column) for column in zip(*parts, strict=True))
        self._problem.spend(_STEPS_A_POINT * len(watts))
        order = watts.argsort(kind="stable")
        watts, cost = watts[order], cost[order]
        kept = cost < np.append(np.minimum.accumulate(cost[::-1])[-2::-1], np.inf)
        watts, cost = watts[kept], cost[kept]
        kept = np.append(True, watts[1:] > watts[:-1])
        if np.count_nonzero(kept) > self._most_points:
            raise UnsuitedBook
        return _Purchases(watts[kept], cost[kept])

    def _extend(self, points: _Purchases, group: Group) -> _Purchases:
        best = points
        # A few offers at a time, so that memory stays in proportion to the list.
        for start in range(0, len(group.offers), 16):
            moved = [
                _Purchases(np.minimum(points.watts + _watts(offer.mw), self._top), points.cost + offer.cost)
                for offer in group.offers[start : start + 16]
            ]
            best = self._best_of([best, *moved])
        return best

    def _cost(self, points: _Purchases, open_watts: int) -> float:
        """Return the least cost of `open_watts`, from one of the purchases and the later stage."""
        self._problem.spend(5 * len(points.watts))
        return float((points.cost + np.interp(open_watts - points.watts, *self._later)).min())

    def _walk(
        self, groups: Sequence[Group], steps: Sequence[_Purchases], needed: int
    ) -> tuple[list[Take], int]:
        """Trace back the least take of each group that keeps the cost. Also return the watts still needed."""
        takes = []
        for index in reversed(range(len(groups))):
            cost = self._cost(steps[index + 1], needed)
            budget = cost + tie_margin(cost)
            if self._cost(steps[index], needed) <= budget:
                continue
            owner, offers = groups[index]
            totals = [self._cost(steps[index], needed - _watts(each.mw)) + each.cost for each in offers]
            offer = offers[int(np.argmax(np.array(totals) <= max(budget, min(totals))))]
            takes.append(Take(owner, offer, offer.mw))
            needed = max(0, needed - _watts(offer.mw))
        return takes, needed

    def award(self) -> Allocation:
        groups = self._problem.groups
        steps = list(accumulate(groups, self._extend, initial=self._nothing))
        takes, _ = self._walk(groups, steps, self._top)
        self._winners = {take.owner: [] for take in takes}
        for group in groups:
            self._winners.get(group.owner, []).append(group)
        return Allocation(self._cost(steps[-1], self._top), takes)

    @cached_property
    def _losers(self) -> _Purchases:
        groups = [group for group in self._problem.groups if group.owner not in self._winners]
        return reduce(self._extend, groups, self._nothing)

    def costs_without_each(self, winners: Sequence[str]) -> dict[str, float]:
        return dict(self._leaving_out(self._losers, winners))

    def _leaving_out(self, points: _Purchases, owners: Sequence[str]) -> Iterator[tuple[str, float]]:
        """Yield the least cost without each owner. Halving the owners shares most of the work."""
        if len(owners) == 1:
            yield owners[0], self._cost(points, self._top)
        elif owners:
            halves = owners[: len(owners) // 2], owners[len(owners) // 2 :]
            for inner, outer in (halves, halves[::-1]):
                groups = [group for owner in outer for group in self._winners[owner]]
                yield from self._leaving_out(reduce(self._extend, groups, points), inner)

    def blocking(self, gains: Mapping[str, float], below: float) -> Coalition | None:
        points, layers = self._losers, []
        for owner, groups in self._winners.items():
            steps = list(accumulate(groups, self._extend, initial=points))
            layers.append((owner, steps))
            points = self._best_of([points, _Purchases(steps[-1].watts, steps[-1].cost + gains[owner])])
        cost, needed, left_out = self._cost(points, self._top), self._top, set(gains)
        if cost >= below:
            return None
        for owner, steps in reversed(layers):
            if self._cost(steps[-1], needed) + gains[owner] < self._cost(steps[0], needed):
                left_out.remove(owner)
                cost -= gains[owner]
                needed = self._walk(self._winners[owner], steps, needed)[1]
        return Coalition(frozenset(left_out), cost)

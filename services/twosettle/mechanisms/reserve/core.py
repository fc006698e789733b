"""Core-selecting gains: the greatest total that no coalition blocks, split as near to VCG as can be.

That is the point of the core nearest to VCG plus a large sum for everyone. Coalitions are added as they are
found to block. Winners that could stand in for each other give up the same amount of their VCG gains, so
they share one unknown, and one coalition then stands for many. One that would be left with a loss gets
an unknown of its own.
"""

import math
from collections.abc import Callable, Hashable, Mapping

import numpy as np

from twosettle.errors import Refusal
from twosettle.mechanisms.reserve.knapsack import Table
from twosettle.mechanisms.reserve.problem import Coalition, Problem
from twosettle.mechanisms.reserve.projection import Projection

MAX_STEPS = 3_000_000_000
MAX_TIMES_VCG = 8
"""The search may take the greater of those steps, and this many times what the award and VCG took."""
_MAX_SHRINKINGS = 20
# In units of the largest VCG gain.
_FIRST_PUSH = 10.0
_MARGIN = 1e-13

Blocking = Callable[[Mapping[str, float]], list[Coalition]]


class Core:
    """`kinds` is equal for winners that could stand in for each other."""

    def __init__(
        self, problem: Problem, cost: float, vcg_gains: Mapping[str, float], kinds: Mapping[str, Hashable]
    ) -> None:
        self._problem, self._cost, self._owners = problem, cost, sorted(vcg_gains)
        self._scale = max(vcg_gains.values())
        self._vcg = np.array([vcg_gains[owner] for owner in self._owners]) / self._scale
        numbers = {kind: number for number, kind in enumerate(dict.fromkeys(map(kinds.get, self._owners)))}
        self._kind = np.array([numbers[kinds[owner]] for owner in self._owners])
        self._push = _FIRST_PUSH
        self._members, self._limits = np.zeros((0, len(self._owners))), np.zeros(0)
        self._known: dict[frozenset[str], float] = {}
        self._start()

    def gains(self, first: Coalition, blocking: Blocking) -> tuple[dict[str, float], bool]:
        """Gains in the core, and whether they are its best, which too much work may leave unknown."""
        last_step = self._problem.work.steps + max(MAX_STEPS, MAX_TIMES_VCG * self._problem.work.steps)
        coalitions = [first]
        while True:
            if coalitions:
                self._add(coalitions)
            elif self._is_greatest():
                return self._named(self._nearest()), True
            else:
                self._push *= 30
                self._start()
            gains = self._named(self._nearest())
            if self._problem.work.steps > last_step:
                return self._shrunk(gains, blocking), False
            coalitions = blocking(gains)

    def _named(self, gains: Table) -> dict[str, float]:
        return dict(zip(self._owners, (gains.clip(0, self._vcg) * self._scale).tolist(), strict=True))

    def _add(self, coalitions: list[Coalition]) -> None:
        members = np.array([[owner in each.members for owner in self._owners] for each in coalitions], float)
        limits = np.array([max(0.0, each.cost_without - self._cost) / self._scale for each in coalitions])
        if limits[0] >= self._known.get(coalitions[0].members, np.inf):
            raise Refusal("not_solved", "the core payments did not settle")
        self._known[coalitions[0].members] = limits[0]
        self._members, self._limits = np.vstack([self._members, members]), np.append(self._limits, limits)

    def _start(self) -> None:
        """An unknown is the change from VCG times the root of its winners' number, which keeps distances."""
        self._kind = np.unique(self._kind, return_inverse=True)[1]
        self._roots = np.sqrt(np.bincount(self._kind))
        self._spread = np.eye(len(self._roots))[self._kind] / self._roots
        self._most = np.zeros(len(self._roots))
        np.maximum.at(self._most, self._kind, self._vcg)
        self._rows = np.vstack([np.diag(1 / self._roots), -np.diag(1 / self._roots)])
        margin = _MARGIN * max(1.0, self._push / 10)
        self._projection = Projection(self._push * self._roots, margin, self._problem.spend)

    def _bounds(self) -> Table:
        return np.concatenate(
            [np.zeros(len(self._most)), self._most, self._limits - self._members @ self._vcg]
        )

    def _nearest(self) -> Table:
        while True:
            known = len(self._rows) - 2 * len(self._roots)
            self._rows = np.vstack([self._rows, self._members[known:] @ self._spread])
            try:
                change = self._spread @ self._projection.meet(self._rows, self._bounds())
            except Refusal as refusal:
                if refusal.code != "not_solved" or len(self._roots) == len(self._owners):
                    raise
                change = -2 * np.ones(len(self._owners))
            gains: Table = self._vcg + change
            losing = (gains < -1e-12) & (self._roots[self._kind] > 1)
            if not losing.any():
                return gains
            self._kind[losing] = len(self._roots) + np.arange(np.count_nonzero(losing))
            self._start()

    def _is_greatest(self) -> bool:
        """Whether the sum was large enough. If the multipliers do not show it, a linear programme does."""
        if self._projection.holds_against(self._roots):
            return True
        from scipy.optimize import Bounds, LinearConstraint

        from twosettle.mechanisms.reserve.highs import minimise

        # At this size the solver's absolute tolerance is far below a payment's rounding.
        size = 1e6
        rows = LinearConstraint(self._rows, ub=size * self._bounds())
        least, _ = minimise(self._problem, -self._roots, rows, Bounds(-np.inf, np.inf))
        return bool((self._nearest() - self._vcg).sum() >= -least / size - 1e-10)

    def _shrunk(self, gains: dict[str, float], blocking: Blocking) -> dict[str, float]:
        """Scaled down until nobody blocks: at first each blocking set alone, and then everyone."""
        for turn in range(2 * _MAX_SHRINKINGS):
            if not (coalitions := blocking(gains)):
                return gains
            for members, cost_without in coalitions:
                limit, total = max(0.0, cost_without - self._cost), math.fsum(gains[each] for each in members)
                if total > limit:
                    cut = members if turn < _MAX_SHRINKINGS else gains
                    gains |= {owner: gains[owner] * (limit / total) for owner in cut}
        # With no gains at all, nobody can block.
        return dict.fromkeys(gains, 0.0)

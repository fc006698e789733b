"""Finds the core-selecting gains: the greatest total that no coalition blocks, split nearest to VCG.

That is the projection onto the core of the VCG gains plus a large sum for everyone, the *push*. Coalitions
are added as they are found to block. Winners that could stand in for each other give up the same amount of
their VCG gains, so they share one unknown, and one coalition then stands for many. A winner that would be
left with a loss gets an unknown of its own.
"""

from collections.abc import Callable, Hashable, Mapping

import numpy as np

from twosettle.errors import Refusal
from twosettle.mechanisms.reserve.knapsack import Table
from twosettle.mechanisms.reserve.problem import Coalition, Problem
from twosettle.mechanisms.solver.projection import Projection

# In units of the largest VCG gain.
_FIRST_PUSH = 10.0
_TOLERANCE = 1e-13

Blocking = Callable[[Mapping[str, float]], list[Coalition]]


def _unsettled() -> Refusal:
    return Refusal("not_solved", "rounding keeps the search from settling")


class Core:
    """Searches for the gains. `kinds` is equal for winners that could stand in for each other."""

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

    def gains(self, first: Coalition, blocking: Blocking) -> dict[str, float]:
        """Add blocking coalitions, starting with `first`, until the best gains have none."""
        coalitions = [first]
        while True:
            if coalitions:
                self._add(coalitions)
            elif self._is_greatest():
                return self._named(self._nearest())
            else:
                self._push *= 30
                self._start()
            coalitions = blocking(self._named(self._nearest()))

    def _named(self, gains: Table) -> dict[str, float]:
        return dict(zip(self._owners, (gains.clip(0, self._vcg) * self._scale).tolist(), strict=True))

    def _add(self, coalitions: list[Coalition]) -> None:
        members = np.array([[owner in each.members for owner in self._owners] for each in coalitions], float)
        limits = np.array([max(0.0, each.cost_without - self._cost) / self._scale for each in coalitions])
        if limits[0] >= self._known.get(coalitions[0].members, np.inf):
            raise _unsettled()
        self._known[coalitions[0].members] = limits[0]
        self._members, self._limits = np.vstack([self._members, members]), np.append(self._limits, limits)

    def _start(self) -> None:
        """Start the projection afresh.

        An unknown is the change from VCG times the root of its number of winners, which keeps distances.
        """
        self._kind = np.unique(self._kind, return_inverse=True)[1]
        self._roots = np.sqrt(np.bincount(self._kind))
        self._spread = np.eye(len(self._roots))[self._kind] / self._roots
        self._most = np.zeros(len(self._roots))
        np.maximum.at(self._most, self._kind, self._vcg)
        self._rows = np.vstack([np.diag(1 / self._roots), -np.diag(1 / self._roots)])
        self._tolerance = _TOLERANCE * max(1.0, self._push / 10)
        self._projection = Projection(self._push * self._roots, self._tolerance, self._problem.spend)

    def _bounds(self) -> Table:
        return np.concatenate(
            [np.zeros(len(self._most)), self._most, self._limits - self._members @ self._vcg]
        )

    def _nearest(self) -> Table:
        """Return the gains nearest to the target that no known coalition blocks."""
        while True:
            known = len(self._rows) - 2 * len(self._roots)
            self._rows = np.vstack([self._rows, self._members[known:] @ self._spread])
            bounds, is_shared = self._bounds(), self._roots[self._kind] > 1
            point = self._projection.meet(self._rows, bounds)
            gains: Table = self._vcg + self._spread @ point
            if (self._rows @ point - bounds).max() > 1000 * self._tolerance:
                # No point meets the rows while winners share unknowns, so each gets its own.
                if not (apart := is_shared).any():
                    raise _unsettled()
            elif not (apart := (gains < -1e-12) & is_shared).any():
                return gains
            self._kind[apart] = len(self._roots) + np.arange(np.count_nonzero(apart))
            self._start()

    def _is_greatest(self) -> bool:
        """Say whether the push was large enough: by the multipliers if they show it, or else by solving."""
        if self._projection.holds_against(self._roots):
            return True
        from twosettle.mechanisms.solver.programme import LinearProgramme  # Most books never need HiGHS.

        # At this size the solver's absolute tolerance is far below a payment's rounding.
        size, programme = 1e6, LinearProgramme()
        programme.add_columns(-self._roots, -np.inf, np.inf)
        programme.add_rows(self._rows, -np.inf, size * self._bounds())
        if not programme.solve():
            raise _unsettled()
        self._problem.spend(programme.work)
        return bool((self._nearest() - self._vcg).sum() >= self._roots @ programme.values / size - 1e-10)

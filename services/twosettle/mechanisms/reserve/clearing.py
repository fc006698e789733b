"""The award, and what each winner gains over its cost under each pricing.

pay-as-bid: nothing. vcg: J(without i) − J. core: as much of that as leaves no set K of winners
with more than J(without K) − J.
"""

from collections.abc import Mapping
from functools import cached_property

from twosettle.mechanisms.reserve.problem import (
    Coalition,
    OutOfReach,
    Problem,
    ReserveBook,
    Solver,
    Take,
    tie_margin,
)
from twosettle.mechanisms.reserve.tables import Tables
from twosettle.mechanisms.reserve.terms import Pricing


class Clearing:
    """One book, solved. `cost` is J, and `takes` lists each winner's accepted offers."""

    def __init__(self, book: ReserveBook) -> None:
        self.problem = Problem(book)
        try:
            self._solve(Tables(self.problem))
        except OutOfReach:
            self._solve(self._programme)

    @cached_property
    def _programme(self) -> Solver:
        # SciPy takes half a second to load, and most books never need it.
        from twosettle.mechanisms.reserve.programme import Programme

        return Programme(self.problem)

    def _solve(self, solver: Solver) -> None:
        self._solver = solver
        self.cost, takes = solver.award()
        self.takes: dict[str, list[Take]] = {}
        for take in sorted(takes, key=lambda take: (take.owner, take.offer.product)):
            self.takes.setdefault(take.owner, []).append(take)
        self.costs_without = solver.costs_without_each()
        extra = {owner: self.costs_without[owner] - self.cost for owner in self.takes}
        self.vcg_gains = {
            owner: gain if gain > tie_margin(self.cost) else 0.0 for owner, gain in extra.items()
        }

    def _blocking(self, gains: Mapping[str, float]) -> Coalition | None:
        """Lemma 1: only sets of winners matter. One alone cannot block, as it gains at most its VCG gain."""
        if sum(gain > 0 for gain in gains.values()) < 2:
            return None
        below = self.cost + sum(gains.values()) - 40 * tie_margin(self.cost + sum(self.vcg_gains.values()))
        try:
            return self._solver.blocking(gains, below)
        except OutOfReach:
            self._solver = self._programme
            return self._solver.blocking(gains, below)

    @cached_property
    def _blocks_vcg(self) -> Coalition | None:
        return self._blocking(self.vcg_gains)

    def blocking_set(self) -> list[str]:
        """Winners whose VCG gains add up to more than they save together. Empty if VCG is in the core."""
        members = self._blocks_vcg.members if self._blocks_vcg else ()
        return sorted(owner for owner in members if self.vcg_gains[owner])

    def gains(self, pricing: Pricing) -> dict[str, float]:
        if pricing == "pay-as-bid":
            return dict.fromkeys(self.takes, 0.0)
        if pricing == "vcg" or self._blocks_vcg is None:
            return self.vcg_gains
        from twosettle.mechanisms.reserve.core import core_gains

        return core_gains(self.problem, self.cost, self.vcg_gains, self._blocks_vcg, self._blocking)

    def offered_cost(self, owner: str) -> float:
        return sum(take.cost for take in self.takes.get(owner, ()))

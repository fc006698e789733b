"""The award of reserve, and its day-ahead payments: the cost of a winner's offers, plus a gain.

    pay-as-bid   0
    vcg          J(without i) − J, where J is the least expected cost
    core         the most that leaves no set K of winners with more than J(without K) − J, nearest to vcg

Two small plants together save 200 against a large one. VCG gives each of them all of that.

>>> from twosettle.mechanisms.reserve.bids import Offer, ReserveBid
>>> from twosettle.mechanisms.reserve.terms import ReserveTerms
>>> terms = ReserveTerms(pricing="core", shortage_price=500, requirements=[{"products": ["up"], "mw": 20}])
>>> bids = [
...     ReserveBid(participant=name, offers=[Offer(product="up", mw=mw, cost=cost)])
...     for name, mw, cost in (("east", 10, 400), ("large", 20, 1000), ("west", 10, 400))
... ]
>>> clearing = Clearing(ReserveBook("week-1", terms, bids))
>>> [round(clearing.gains(pricing)["east"], 6) for pricing in ("pay-as-bid", "vcg", "core")]
[0.0, 200.0, 100.0]
"""

from collections import Counter
from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import TypeVar

from twosettle.errors import Refusal
from twosettle.mechanisms.reserve.frontier import Frontier
from twosettle.mechanisms.reserve.problem import (
    Coalition,
    Problem,
    ReserveBook,
    Solver,
    Take,
    UnsuitedBook,
    tie_margin,
    whole_work,
)
from twosettle.mechanisms.reserve.product import blocking_sets
from twosettle.mechanisms.reserve.tables import Tables
from twosettle.mechanisms.reserve.terms import Pricing
from twosettle.mechanisms.work import UNFINISHED, OutOfWork, Work

MAX_VERDICT_STEPS = 500_000_000
"""What pay-as-bid spends on saying whether VCG is in the core, which changes none of its payments."""

Answer = TypeVar("Answer")


class Clearing:
    """Solves one book. `cost` is J, and `takes` lists each winner's accepted offers."""

    def __init__(self, book: ReserveBook, work: Work | None = None, started: float | None = None) -> None:
        self.problem = Problem(book, work or whole_work(), started)
        for exact_solver in (Frontier, Tables):
            with suppress(UnsuitedBook):
                self._award(exact_solver(self.problem))
                return
        self._award(self._programme)

    @cached_property
    def _programme(self) -> Solver:
        # SciPy takes half a second to load, and most books never need it.
        from twosettle.mechanisms.reserve.mixed_integer import MixedIntegerSolver

        return MixedIntegerSolver(self.problem)

    def _award(self, solver: Solver) -> None:
        self._solver = solver
        self.cost, takes = solver.award()
        self.takes: dict[str, list[Take]] = {}
        for take in sorted(takes, key=lambda take: (take.owner, take.offer.product)):
            self.takes.setdefault(take.owner, []).append(take)

    def _ask(self, question: Callable[[Solver], Answer]) -> Answer:
        """Put a question to the solver, or to the mixed-integer one if it is beyond that solver."""
        try:
            return question(self._solver)
        except UnsuitedBook:
            self._solver = self._programme
            return question(self._solver)

    @cached_property
    def costs_without(self) -> dict[str, float]:
        return self._ask(lambda solver: solver.costs_without_each(list(self.takes)))

    @cached_property
    def vcg_gains(self) -> dict[str, float]:
        extra = {owner: self.costs_without[owner] - self.cost for owner in self.takes}
        return {owner: gain if gain > tie_margin(self.cost) else 0.0 for owner, gain in extra.items()}

    def _blocking(self, gains: Mapping[str, float], many: bool = False) -> list[Coalition]:
        """Find sets of winners that gain more than they save together, the worst first.

        By Lemma 1 only winners matter. One alone cannot block, as it gains at most its VCG gain.
        """
        if sum(gain > 0 for gain in gains.values()) < 2:
            return []
        margin = 40 * tie_margin(abs(self.cost) + sum(self.vcg_gains.values()))
        below = self.cost + sum(gains.values()) - margin
        if many and isinstance(self._solver, Tables) and (product := self._solver.lone_product()):
            return blocking_sets(product, gains, below)
        found = self._ask(lambda solver: solver.blocking(gains, below))
        return [found] if found else []

    @cached_property
    def _blocks_vcg(self) -> Coalition | None:
        return next(iter(self._blocking(self.vcg_gains)), None)

    def blocking_set(self) -> list[str]:
        """Name winners whose VCG gains add up to more than they save together, if there are any."""
        members = self._blocks_vcg.members if self._blocks_vcg else ()
        return sorted(owner for owner in members if self.vcg_gains[owner])

    def if_cheap(self, question: Callable[[], Answer]) -> Answer | None:
        """Answer a question on which no payment depends, or return None if that is too much work."""
        work = self.problem.work
        self.problem.work = replace(work, limit=MAX_VERDICT_STEPS, steps=0)
        try:
            return question()
        except Refusal as refusal:
            if refusal.code == "time_limit":
                raise
            return None
        finally:
            self.problem.work = work

    @cached_property
    def core_gains(self) -> dict[str, float]:
        """The best gains in the core. Unless they are proven, nothing is paid."""
        if self._blocks_vcg is None:
            return self.vcg_gains
        from twosettle.mechanisms.reserve.core import Core  # It loads SciPy.

        try:
            core = Core(self.problem, self.cost, self.vcg_gains, self._kinds())
            return core.gains(self._blocks_vcg, partial(self._blocking, many=True))
        except Refusal as refusal:
            has_more_work = isinstance(refusal, OutOfWork) and self.problem.work.limit < whole_work().limit
            if has_more_work or refusal.code == "time_limit":
                raise
            cause = "within the limit on work" if isinstance(refusal, OutOfWork) else f"({refusal.reason})"
            reason = f"the core payments were not proven {cause}: rerun the auction with another pricing"
            raise Refusal(UNFINISHED, reason, "auction.pricing") from None

    def _kinds(self) -> dict[str, Hashable]:
        """Group the winners that each have one whole offer of the same thing, at the same VCG payment."""
        offers = Counter(group.owner for group in self.problem.groups for _ in group.offers)
        return {
            owner: (offer.product, offer.mw, round(offer.cost + self.vcg_gains[owner], 8))
            if offers[owner] == 1 and not offer.divisible
            else owner
            for owner, ((_, offer, _), *_) in self.takes.items()
        }

    def gains(self, pricing: Pricing) -> dict[str, float]:
        if pricing == "pay-as-bid":
            return dict.fromkeys(self.takes, 0.0)
        return self.vcg_gains if pricing == "vcg" else self.core_gains

    def offered_cost(self, owner: str) -> float:
        return sum(take.cost for take in self.takes.get(owner, ()))

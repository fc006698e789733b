"""The exact solver that most books get: a knapsack for each product, and no linear programme."""

from collections.abc import Mapping, Sequence

import numpy as np

from twosettle.mechanisms.reserve.coupling import cheapest_mix
from twosettle.mechanisms.reserve.knapsack import Knapsack, Table, Units, scale_of
from twosettle.mechanisms.reserve.later_stage import CoupledLaterStage, one_product_table
from twosettle.mechanisms.reserve.problem import (
    Allocation,
    Coalition,
    Group,
    Problem,
    Take,
    UnsuitedBook,
)
from twosettle.mechanisms.reserve.product import Product

MAX_STORED_CELLS = 30_000_000
MAX_CELLS_IN_PASS = 1_000_000_000
_MAX_BRANCHES = 200


class Tables:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        groups: dict[str, list[Group]] = {name: [] for name in problem.products}
        single = len(groups) == 1
        for group in problem.groups:
            if not single and len({offer.product for offer in group.offers}) > 1:
                raise UnsuitedBook
            groups[group.offers[0].product].append(group)
        scales = [scale_of(problem, name, groups[name]) for name in groups]
        stored = sum(scale.top * (len(groups[name]) + 3) for name, scale in zip(groups, scales, strict=True))
        if (
            stored > MAX_STORED_CELLS
            or max(scale.top for scale in scales) * sum(len(group.offers) for group in problem.groups)
            > MAX_CELLS_IN_PASS
        ):
            raise UnsuitedBook
        self._later = None if single else CoupledLaterStage(problem, scales)
        start = one_product_table(problem, scales[0]) if single else None
        self._products = {
            name: Product(
                Knapsack(scale.top, float(scale.unit_mw), scale.units, problem.spend), groups[name], start
            )
            for name, scale in zip(groups, scales, strict=True)
        }
        self._mix = np.array([[scale.top for scale in scales]], np.intp)
        self._takes: list[Take] = []

    def _cheapest(self, tables: Sequence[Table], with_ties: bool = False) -> tuple[float, Units]:
        self._problem.seconds_left()
        if self._later is None:
            return float(tables[0][-1]), self._mix
        return cheapest_mix(tables, self._later, self._mix, with_ties, self._problem.spend)

    def award(self) -> Allocation:
        products = self._products.values()
        steps = [product.steps(product.start, product.stages) for product in products]
        cost, mixes = self._cheapest([each[-1] for each in steps], with_ties=True)
        walks = [
            {needed: product.walk(product.stages, own, needed)[0] for needed in set(column.tolist())}
            for product, own, column in zip(products, steps, mixes.T, strict=True)
        ]
        mixes = self._drawn(mixes, walks)
        self._mix = mixes[:1]
        self._takes = [
            take for walk, needed in zip(walks, mixes[0], strict=True) for take in walk[needed] if take
        ]
        for product, own in zip(products, steps, strict=True):
            product.everyone = own[-1]
            product.split_winners({take.owner for take in self._takes})
        return Allocation(cost, self._takes)

    def _drawn(self, mixes: Units, walks: Sequence[Mapping[int, list[Take | None]]]) -> Units:
        """Keep the equally cheap mixes that give least to each group in turn, from the highest draw."""
        left = {name: len(product.stages) for name, product in self._products.items()}
        for group in reversed(self._problem.groups):
            if len(mixes) == 1:
                break
            name = group.offers[0].product
            index, left[name] = self._problem.products.index(name), left[name] - 1
            needs, rows = np.unique(mixes[:, index], return_inverse=True)
            mw = np.array([take.mw if (take := walks[index][each][left[name]]) else 0.0 for each in needs])
            mixes = mixes[mw[rows] == mw.min()]
        return mixes

    def costs_without_each(self, winners: Sequence[str]) -> dict[str, float]:
        products = list(self._products.values())
        if self._later is None:
            return products[0].costs_without_each()
        without = [dict(product.leaving_out(product.losers, list(product.winners))) for product in products]
        costs = {}
        for owner in winners:
            tables = [
                own.get(owner, product.everyone) for own, product in zip(without, products, strict=True)
            ]
            costs[owner] = self._cheapest(tables)[0]
        return costs

    def lone_product(self) -> Product | None:
        """Return the product, if there is only one and its winners' offers are all whole."""
        product, *others = self._products.values()
        return (
            None
            if others or any(s.divisibles for each in product.winners.values() for s in each)
            else product
        )

    def blocking(self, gains: Mapping[str, float], below: float) -> Coalition | None:
        """Find a blocking set, by charging each winner its gain for taking part.

        The tables cannot charge a winner once across several products. So its gain is split over those that
        it won, which gives a bound. If the answer uses it without paying all of that, branch on having it or
        not.
        """
        shares: dict[str, dict[str, float]] = {owner: {} for owner in gains}
        for owner, offer, mw in self._takes:
            shares[owner][offer.product] = shares[owner].get(offer.product, 0.0) + mw
        split = {
            owner: {name: gains[owner] * (mw / sum(own.values())) for name, mw in own.items()}
            for owner, own in shares.items()
        }
        branches: list[tuple[dict[str, dict[str, float]], float]] = [(split, 0.0)]
        for _ in range(_MAX_BRANCHES):
            if not branches:
                return None
            charges, prepaid = branches.pop()
            charged_cost, paid = self._charged(charges, below - prepaid)
            if charged_cost + prepaid >= below:
                continue
            cost = charged_cost - sum(paid.values())
            unpaid = {owner: gains[owner] - paid[owner] for owner in paid if charges[owner]}
            if cost + sum(gains[owner] for owner in paid) < below or not any(unpaid.values()):
                return Coalition(frozenset(gains.keys() - paid.keys()), cost)
            owner = max(unpaid, key=unpaid.__getitem__)
            branches.append(({**charges, owner: {}}, prepaid + gains[owner]))
            branches.append(({**charges, owner: dict.fromkeys(self._products, np.inf)}, prepaid))
        raise UnsuitedBook

    def _charged(
        self, charges: Mapping[str, Mapping[str, float]], below: float
    ) -> tuple[float, dict[str, float]]:
        """Return the least cost when a winner is charged in each product, and what each one paid."""
        layers: dict[str, list[tuple[str, list[Table]]]] = {name: [] for name in self._products}
        tables = []
        for name, product in self._products.items():
            table = product.losers
            for owner, stages in product.winners.items():
                steps = product.steps(table, stages)
                layers[name].append((owner, steps))
                table = np.minimum(table, steps[-1] + charges[owner].get(name, 0.0))
            tables.append(table)
        cost, mixes = self._cheapest(tables)
        paid: dict[str, float] = {}
        if cost < below:
            for (name, product), needed in zip(self._products.items(), mixes[0].tolist(), strict=True):
                for owner, steps in reversed(layers[name]):
                    charge = charges[owner].get(name, 0.0)
                    if steps[-1][needed] + charge < steps[0][needed]:
                        paid[owner] = paid.get(owner, 0.0) + charge
                        needed = product.walk(product.winners[owner], steps, needed)[1]
        return cost, paid

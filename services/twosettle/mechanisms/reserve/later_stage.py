"""Computes the expected cost of covering what the auction leaves open, from later supply and shortage."""

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import accumulate, combinations, pairwise, product

import numpy as np

from twosettle.core.money import MICRO, exact
from twosettle.mechanisms.reserve.knapsack import Scale, Table, Units
from twosettle.mechanisms.reserve.problem import Problem, UnsuitedBook
from twosettle.mechanisms.reserve.terms import Scenario

_MAX_CORNERS = 50_000
_MAX_BASES = 500


def _steps(problem: Problem, scenario: Scenario) -> list[tuple[float, Fraction]]:
    """List a scenario's prices and MW, from the cheapest.

    Shortage is supply too: the top MW lack one requirement, and lower ones each further requirement.
    """
    levels = [*sorted(map(exact, problem.needs_mw), reverse=True), exact(0)]
    shortage = [
        (count * problem.shortage_price, upper - lower)
        for count, (upper, lower) in enumerate(pairwise(levels), 1)
    ]
    return sorted([*shortage, *((supply.price, exact(supply.mw)) for supply in scenario.supply)])


def _costs_at(problem: Problem, open_units: Table, unit_mw: Fraction) -> Table:
    table = np.zeros(len(open_units))
    for scenario in problem.scenarios:
        ends, costs, covered_mw = [0.0], [0.0], exact(0)
        for price, mw in _steps(problem, scenario):
            covered_mw += mw
            ends.append(float(covered_mw / unit_mw))
            costs.append(costs[-1] + price * float(mw))
        table += scenario.probability * np.interp(open_units, ends, costs)
    return table


def one_product_table(problem: Problem, scale: Scale) -> Table:
    """Tabulate the later stage as a supplier: cell x is its cost when the auction buys `top` − x units."""
    spare_units = float(scale.top - exact(max(problem.needs_mw)) / scale.unit_mw)
    return _costs_at(problem, np.arange(scale.top + 1, dtype=np.float64) - spare_units, scale.unit_mw)


def one_product_curve(problem: Problem) -> tuple[Table, Table]:
    """Return the watts left open at which the later stage's cost bends, and the cost at each."""
    ends = (accumulate(mw for _, mw in _steps(problem, scenario)) for scenario in problem.scenarios)
    watts = np.unique([0.0, *(float(mw * MICRO) for each in ends for mw in each)])
    return watts, _costs_at(problem, watts, Fraction(1, MICRO))


class CoupledLaterStage:
    """Solves each scenario's linear programme for any purchase, through the corners of its dual.

    With π a price on each requirement, between 0 and the shortage price, a scenario costs the greatest
    π·(MW still open) − Σ supply mw·(π of the requirements that it counts toward − its price)+.
    The corners do not depend on what the auction buys, so they are listed once.
    """

    def __init__(self, problem: Problem, scales: Sequence[Scale]) -> None:
        self._problem = problem
        self._counts = np.array(
            [[name in counted for counted in problem.counted] for name in problem.products]
        )
        # In whole multiples of one small unit, what is still open has no float residue.
        needs = [exact(mw) for mw in problem.needs_mw]
        multiple = math.lcm(*(mw.denominator for mw in (*needs, *(scale.unit_mw for scale in scales))))
        if max(exact(1), *needs) * multiple > 2**52:
            raise UnsuitedBook
        self._multiple = float(multiple)
        self._needs = np.array([float(mw * multiple) for mw in needs])
        self._covers = self._counts * np.array([[float(scale.unit_mw * multiple)] for scale in scales])
        self.corner_count = 0
        self._scenarios = [(each.probability, *self._corners(each)) for each in problem.scenarios]

    def _corners(self, scenario: Scenario) -> tuple[Table, Table]:
        size, shortage_price = len(self._needs), self._problem.shortage_price
        directions = [self._counts[self._problem.products.index(each.product)] for each in scenario.supply]
        bends = {tuple(row): {0.0, shortage_price} for row in np.eye(size, dtype=bool)}
        for direction, supply in zip(directions, scenario.supply, strict=True):
            bends.setdefault(tuple(direction), set()).add(supply.price)
        if math.comb(len(bends), size) > _MAX_BASES:
            raise UnsuitedBook
        found = []
        for basis in combinations(sorted(bends), size):
            matrix = np.array(basis, float)
            if abs(np.linalg.det(matrix)) < 0.5:
                continue
            self.corner_count += math.prod(len(bends[row]) for row in basis)
            if self.corner_count > _MAX_CORNERS:
                raise UnsuitedBook
            levels = np.array(list(product(*(bends[row] for row in basis))))
            found.append(levels @ np.linalg.inv(matrix).T)
        prices = np.concatenate(found)
        slack = 1e-12 * shortage_price
        prices = prices[((prices >= -slack) & (prices <= shortage_price + slack)).all(axis=1)]
        prices = np.unique(prices.clip(0, shortage_price), axis=0)
        rents = np.zeros(len(prices))
        for direction, supply in zip(directions, scenario.supply, strict=True):
            rents += supply.mw * np.maximum(prices @ direction - supply.price, 0)
        return prices, rents

    def at(self, bought: Units) -> tuple[Table, Table]:
        """Return, for each row of units by product, the cost and the least that each unit fewer would add."""
        open_mw = (self._needs - bought @ self._covers) / self._multiple
        costs, prices = np.zeros(len(bought)), np.zeros(open_mw.shape)
        for probability, corners, rents in self._scenarios:
            values = open_mw @ corners.T
            values -= rents
            best = values.argmax(axis=1)
            costs += probability * values[np.arange(len(best)), best]
            prices += probability * corners[best]
        return costs, prices @ self._covers.T / self._multiple

"""The general solver: the auction as one mixed-integer programme, for books that the tables cannot take."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from twosettle.errors import Refusal
from twosettle.mechanisms.reserve.bids import Offer
from twosettle.mechanisms.reserve.knapsack import Table
from twosettle.mechanisms.reserve.problem import Allocation, Coalition, Problem, Take, tie_margin
from twosettle.mechanisms.solver.programme import LinearProgramme

MAX_OFFERS = 10_000
Row = dict[int, float]


class _Constraints(NamedTuple):
    matrix: csr_array
    lower: Sequence[float]
    upper: Sequence[float]


class MixedIntegerSolver:
    def __init__(self, problem: Problem) -> None:
        if (count := sum(len(group.offers) for group in problem.groups)) > MAX_OFFERS:
            reason = f"a book of this kind may have {MAX_OFFERS:,} offers, and this has {count:,}"
            raise Refusal("book_too_large", reason, "bids")
        self._problem = problem
        self._columns: list[tuple[float, float, bool]] = []
        self._rows: list[tuple[Row, float, float]] = []
        self._present: dict[str, int] = {}
        self._offers: list[tuple[str, Offer, int, int | None]] = []
        self._group_mw: list[Row] = []
        self._add_later_stage(self._add_offers())
        self._costs, self._highest, integers = np.array(self._columns, float).T
        self._integers = np.flatnonzero(integers)

    def _column(self, cost: float, highest: float, integer: bool = False) -> int:
        self._columns.append((cost, highest, integer))
        return len(self._columns) - 1

    def _add_offers(self) -> dict[str, Row]:
        """Add the offers, and return the MW bought by product. An owner sells only if its column is 1."""
        bought: dict[str, Row] = {name: {} for name in self._problem.products}
        useful_mw = {name: self._problem.useful_mw(name) for name in bought}
        for owner, offers in self._problem.groups:
            if owner not in self._present:
                self._present[owner] = self._column(0, 1, integer=True)
            at_most_one, group_mw = {self._present[owner]: -1.0}, {}
            for offer in offers:
                chosen = self._column(0 if offer.divisible else offer.cost, 1, integer=True)
                at_most_one[chosen] = 1.0
                part = None
                if offer.divisible:
                    least_mw = offer.min_mw or 0.0
                    most_mw = min(offer.mw, max(least_mw, useful_mw[offer.product]))
                    part = self._column(offer.cost / offer.mw, most_mw)
                    self._rows.append(({part: 1, chosen: -least_mw}, 0, np.inf))
                    self._rows.append(({part: 1, chosen: -most_mw}, -np.inf, 0))
                    bought[offer.product][part] = group_mw[part] = 1.0
                else:
                    bought[offer.product][chosen] = min(offer.mw, useful_mw[offer.product])
                    group_mw[chosen] = offer.mw
                self._offers.append((owner, offer, chosen, part))
            self._rows.append((at_most_one, -np.inf, 0))
            self._group_mw.append(group_mw)
        return bought

    def _add_later_stage(self, bought: Mapping[str, Row]) -> None:
        problem = self._problem
        totals = {name: self._column(0, np.inf) for name in bought}
        self._rows += [({**bought[name], total: -1}, 0, 0) for name, total in totals.items()]
        for scenario in problem.scenarios:
            columns = [
                (supply.product, self._column(scenario.probability * supply.price, supply.mw))
                for supply in scenario.supply
            ]
            for need_mw, counted in zip(problem.needs_mw, problem.counted, strict=True):
                shortage = self._column(scenario.probability * problem.shortage_price, need_mw)
                covering = [column for name, column in (*totals.items(), *columns) if name in counted]
                self._rows.append((dict.fromkeys([*covering, shortage], 1.0), need_mw, np.inf))

    def _constraints(self, further: list[tuple[Row, float, float]]) -> _Constraints:
        rows, lowest, highest = zip(*self._rows, *further, strict=True)
        values = np.array([value for row in rows for value in row.values()], float)
        columns = np.array([column for row in rows for column in row], np.int32)
        starts = np.cumsum([0, *map(len, rows)], dtype=np.int32)
        matrix = csr_array((values, columns, starts), shape=(len(rows), len(self._columns)))
        return _Constraints(matrix, lowest, highest)

    def _solve(self, rows: _Constraints, extra: Row, absent: str | None = None) -> tuple[float, Table]:
        """Solve with `extra` costs, and return the optimum's cost without them, and its values."""
        costs, highest = self._costs.copy(), self._highest.copy()
        costs[list(extra)] += list(extra.values())
        if absent is not None:
            highest[self._present[absent]] = 0
        programme = LinearProgramme()
        programme.add_columns(costs, 0, highest)
        programme.add_rows(*rows)
        claimed = programme.solve_integers(self._integers, self._problem.spend)
        # Solved again with each choice exactly 0 or 1, so that the solver's tolerance reaches no payment.
        if not programme.solve() or costs @ programme.values - claimed > 1e-5 + 1e-8 * abs(claimed):
            reason = "no optimum could be proven: the prices and sizes divisible too many orders of magnitude"
            raise Refusal("not_solved", reason, "bids")
        return float(self._costs @ programme.values), programme.values

    def _takes(self, values: Table) -> list[Take]:
        takes = []
        for owner, offer, chosen, part in self._offers:
            mw = offer.mw if part is None else round(float(values[part]), 9)
            if values[chosen] > 0.5 and mw > 0:
                takes.append(Take(owner, offer, offer.mw if mw > offer.mw - 1e-9 else mw))
        return takes

    def award(self) -> Allocation:
        """Solve, and then settle ties: each group in turn is made a little dearer for each MW.

        If the cost then stays the same, the group has given up a tie.
        """
        cost, values = self._solve(self._constraints([]), {})
        settled: list[tuple[Row, float, float]] = []
        firm = self._in_every_optimum(cost, values)
        for group_mw in reversed(self._group_mw):
            if _sum(group_mw, values) > 1e-9 and firm.isdisjoint(group_mw):
                values = self._nudged(self._constraints(settled), group_mw, cost, values)
            settled.append((group_mw, -np.inf, max(0.0, _sum(group_mw, values))))
        return Allocation(cost, self._takes(values))

    def _nudged(self, rows: _Constraints, columns_mw: Row, cost: float, values: Table) -> Table:
        for share in (1e-4, 1e-6, 1e-8):
            nudge = share * max(abs(cost), 100.0) / max(*self._problem.needs_mw, _sum(columns_mw, values))
            other_cost, other = self._solve(rows, {at: nudge * mw for at, mw in columns_mw.items()})
            if other_cost <= cost + 10 * tie_margin(cost):
                return other
        return values

    def _in_every_optimum(self, cost: float, values: Table) -> set[int]:
        """Find columns that no tie could lower, by one solve for the whole offers and one for full parts."""
        firm: set[int] = set()
        whole = {chosen: 1.0 for _, _, chosen, part in self._offers if part is None and values[chosen] > 0.5}
        if whole:
            fewer = self._constraints([(whole, -np.inf, len(whole) - 1)])
            if self._solve(fewer, {})[0] > cost + 10 * tie_margin(cost):
                firm |= whole.keys()
        parts = (part for *_, part in self._offers if part is not None)
        if full := {part: 1.0 for part in parts if 0 < self._highest[part] <= values[part] + 1e-9}:
            other = self._nudged(self._constraints([]), full, cost, values)
            if other is not values and _sum(full, other) > _sum(full, values) - 1e-9:
                firm |= full.keys()
        return firm

    def costs_without_each(self, winners: Sequence[str]) -> dict[str, float]:
        rows = self._constraints([])
        return {owner: self._solve(rows, {}, absent=owner)[0] for owner in winners}

    def blocking(self, gains: Mapping[str, float], below: float) -> Coalition | None:
        charges = {self._present[owner]: gain for owner, gain in gains.items()}
        cost, values = self._solve(self._constraints([]), charges)
        left_out = gains.keys() - {take.owner for take in self._takes(values)}
        if cost + sum(gain for owner, gain in gains.items() if owner not in left_out) >= below:
            return None
        return Coalition(frozenset(left_out), cost)


def _sum(row: Row, values: Table) -> float:
    return float(sum(weight * values[column] for column, weight in row.items()))

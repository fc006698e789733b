"""The one wrapper of HiGHS: a linear programme that minimises, and may have whole-number columns.

It grows by rows and columns, and each solve goes on from the last basis.

>>> programme = LinearProgramme()
>>> plants = programme.add_columns(cost=[20, 50], lower=0, upper=8)
>>> _ = programme.add_rows(np.array([[1.0, 1.0]]), lower=10, upper=10)
>>> programme.solve(), programme.values.tolist(), programme.duals.tolist()
(True, [8.0, 2.0], [50.0])
"""

from collections.abc import Callable
from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from twosettle.errors import Refusal
from twosettle.mechanisms.arrays import Floats, Indices
from twosettle.mechanisms.solver.nearest import nearest_move
from twosettle.mechanisms.work import Work

Matrix = sparse.csr_array | sparse.csc_array | sparse.coo_array
INDIFFERENT = 1e-8
"""A gain for each MWh below this is no gain."""
_STATUS = highspy.HighsModelStatus
_LINEAR: dict[str, bool | float | str] = {
    "output_flag": False,
    "solver": "simplex",
    "presolve": "off",
    "small_matrix_value": 1e-12,
    "primal_feasibility_tolerance": 1e-8,
    "dual_feasibility_tolerance": 1e-9,
}
_INTEGER: dict[str, bool | float | str] = {
    "output_flag": False,
    "parallel": "off",
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 0.0,
    # By default HiGHS takes a millionth of an offer for none of it, which can hide a small shortage.
    "mip_feasibility_tolerance": 1e-9,
    # These heuristics run without reporting back, so their work could not be counted.
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
# HiGHS reports back at each round of cuts and at each node. The first rounds are the longest.
_STEPS_PER_ENTRY_AND_REPORT, _REPORTS_AT_ROOT = 700, 30


class Unbounded(ArithmeticError):
    """The cost can fall without end."""


def _highs(options: dict[str, bool | float | str]) -> Any:
    highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    for name, value in options.items():
        highs.setOptionValue(name, value)
    return highs


def _not_solved(highs: Any) -> Refusal:
    status = highs.modelStatusToString(highs.getModelStatus())
    return Refusal("not_solved", f"the figures lie too far apart for the solver: {status}", "bids")


class LinearProgramme:
    """Holds the columns' costs and bounds, the rows' bounds, and the last solution as arrays."""

    def __init__(self) -> None:
        self._highs = _highs(_LINEAR)
        self.budget: Work | None = None
        """If it is set, each solve is spent from it, and is cut short at its limit."""
        self.cost, self.lower, self.upper, self.values, self.reduced_costs = np.zeros((5, 0))
        self.row_lower, self.row_upper, self.activity, self.duals = np.zeros((4, 0))
        self.work = 0
        """Grows with the iterations and the size of the programme, and is the same on every machine."""

    def add_columns(
        self, cost: ArrayLike, lower: ArrayLike, upper: ArrayLike, entries: Matrix | None = None
    ) -> Indices:
        """Add columns and return their numbers. `entries` has a row for each row so far."""
        costs, lows, highs = (np.array(each, float) for each in np.broadcast_arrays(cost, lower, upper))
        count, first = len(costs), len(self.cost)
        matrix = sparse.csc_array((len(self.row_lower), count) if entries is None else entries)
        self._highs.addCols(
            count, costs, lows, highs, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        )
        self.cost, self.values = np.append(self.cost, costs), np.append(self.values, np.zeros(count))
        self.lower, self.upper = np.append(self.lower, lows), np.append(self.upper, highs)
        return np.arange(first, first + count)

    def add_rows(self, entries: Matrix | Floats, lower: ArrayLike, upper: ArrayLike) -> Indices:
        """Add the rows lower ≤ entries × columns ≤ upper, and return their numbers."""
        matrix = sparse.csr_array(entries)
        count, first = matrix.shape[0], len(self.row_lower)
        lows, highs = (np.array(np.broadcast_to(each, count), float) for each in (lower, upper))
        self._highs.addRows(count, lows, highs, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
        self.row_lower, self.row_upper = np.append(self.row_lower, lows), np.append(self.row_upper, highs)
        self.activity = np.append(self.activity, np.asarray(matrix @ self.values))
        self.duals = np.append(self.duals, np.zeros(count))
        return np.arange(first, first + count)

    def set_bounds(self, columns: Indices, lower: ArrayLike, upper: ArrayLike) -> None:
        self.lower[columns], self.upper[columns] = lower, upper
        self._highs.changeColsBounds(len(columns), columns, self.lower[columns], self.upper[columns])

    def set_costs(self, columns: Indices, cost: ArrayLike) -> None:
        """Give these columns this cost, and all the others none."""
        self.cost = np.zeros(len(self.cost))
        self.cost[columns] = cost
        self._highs.changeColsCost(len(self.cost), np.arange(len(self.cost)), self.cost)

    def solve(self) -> bool:
        """Solve, and say whether anything is feasible. A dual is the change in cost as a bound rises."""
        if not len(self.cost):
            return bool((self.row_lower <= 1e-8).all() and (self.row_upper >= -1e-8).all())
        for _ in range(2):
            self._run()
            status = self._highs.getModelStatus()
            if status == _STATUS.kOptimal:
                found = self._highs.getSolution()
                self.values = np.clip(found.col_value, self.lower, self.upper)
                self.reduced_costs = np.array(found.col_dual)
                self.activity, self.duals = np.array(found.row_value), np.array(found.row_dual)
                return True
            if status == _STATUS.kInfeasible:
                return False
            if status == _STATUS.kUnbounded:
                raise Unbounded
            error = _not_solved(self._highs)
            self._highs.clearSolver()
        raise error

    def _run(self) -> None:
        per_iteration = 5_000 + self._highs.getNumNz()
        if self.budget:
            most = min(self.budget.steps_left / per_iteration + 1, 2**31 - 1)
            self._highs.setOptionValue("simplex_iteration_limit", int(most))
        self._highs.run()
        work = (20 + max(int(self._highs.getInfoValue("simplex_iteration_count")[1]), 0)) * per_iteration
        self.work += work
        if self.budget:
            self.budget.spend(work)

    def solve_integers(self, integers: Indices, spend: Callable[[int], object]) -> float:
        """Prove the optimum with whole numbers in these columns, fix them there, and return its cost.

        `spend` is told the steps of work as they are done. It ends the search by raising a `Refusal`.
        """
        highs, stopped = _highs(_INTEGER), list[Refusal]()
        highs.passModel(self._highs.getLp())
        highs.changeColsIntegrality(len(integers), integers, np.ones(len(integers), np.uint8))
        steps = _STEPS_PER_ENTRY_AND_REPORT * (100 + highs.getNumNz())
        spend(_REPORTS_AT_ROOT * steps)

        def report(event: Any) -> None:
            try:
                spend(steps)
            except Refusal as refusal:
                stopped.append(refusal)
                event.interrupt()

        highs.cbMipInterrupt.subscribe(report)
        highs.run()
        if stopped:
            raise stopped[0]
        if highs.getModelStatus() != _STATUS.kOptimal:
            raise _not_solved(highs)
        chosen = np.array(highs.getSolution().col_value)[integers].round()
        self.set_bounds(integers, chosen, chosen)
        return float(highs.getObjectiveValue())

    def keep_optimal(self) -> None:
        """Allow only what is as good as the last solution, so that a further aim can choose among ties."""
        columns = np.flatnonzero(np.abs(self.reduced_costs) > INDIFFERENT)
        self.set_bounds(columns, self.values[columns], self.values[columns])
        for row in np.flatnonzero((np.abs(self.duals) > INDIFFERENT) & (self.row_lower < self.row_upper)):
            bound = self.row_lower[row] if self.duals[row] > 0 else self.row_upper[row]
            self.row_lower[row] = self.row_upper[row] = bound
            self._highs.changeRowBounds(int(row), bound, bound)

    def move_nearest(self, columns: Indices, target: Floats | float, weight: Floats | float) -> bool:
        """Move to the solution with the least Σ weight × (value − target)², and fix these columns.

        Other columns move as they must. Return False if the search stopped short of the nearest.
        """
        free, is_nearest = np.flatnonzero(self.lower < self.upper), True
        if np.isin(columns, free).any():
            goal, weights = np.zeros((2, len(self.cost)))
            goal[columns], weights[columns] = target - self.values[columns], weight
            entries = self._entries(free)
            while True:
                move, is_nearest = nearest_move(
                    goal[free],
                    weights[free],
                    sparse.vstack([entries, sparse.eye_array(len(free))], format="csr"),
                    np.append(self.row_lower - self.activity, (self.lower - self.values)[free]),
                    np.append(self.row_upper - self.activity, (self.upper - self.values)[free]),
                )
                moved = self.values.copy()
                moved[free] += move
                if not self._add_broken_rows(moved):
                    break
                entries = self._entries(free)
            self.values, self.activity = (
                np.clip(moved, self.lower, self.upper),
                self.activity + entries @ move,
            )
        self.set_bounds(columns, self.values[columns], self.values[columns])
        return is_nearest

    def _entries(self, columns: Indices) -> sparse.csc_array:
        shape = (len(self.row_lower), len(columns))
        if not self._highs.getCols(len(columns), columns)[-1]:
            return sparse.csc_array(shape)
        _, starts, rows, values = self._highs.getColsEntries(len(columns), columns)
        return sparse.csc_array((values, rows, np.append(starts, len(values))), shape=shape)

    def _add_broken_rows(self, values: Floats) -> bool:
        """Add the left-out rows that `values` breaks, and say if there were any. It is for subclasses."""
        return False

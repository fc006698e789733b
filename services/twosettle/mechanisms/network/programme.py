"""A linear programme that grows by rows and columns, and goes on from its last basis. It minimises."""

from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from twosettle.errors import Refusal
from twosettle.mechanisms.network.grid import Floats, Indices
from twosettle.mechanisms.network.nearest import nearest_move

Matrix = sparse.csr_array | sparse.csc_array | sparse.coo_array
INDIFFERENT = 1e-8
"""A gain for each MWh below this is no gain."""
_STATUS = highspy.HighsModelStatus
_OPTIONS: dict[str, bool | float | str] = {
    "output_flag": False,
    "solver": "simplex",
    "presolve": "off",
    "small_matrix_value": 1e-12,
    "primal_feasibility_tolerance": 1e-8,
    "dual_feasibility_tolerance": 1e-9,
}


class Unbounded(Exception):
    """The cost can fall without end."""


class Programme:
    def __init__(self) -> None:
        self._highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)
        self.cost, self.lower, self.upper, self.values, self.reduced_costs = np.zeros((5, 0))
        self.row_lower, self.row_upper, self.activity, self.duals = np.zeros((4, 0))
        self.work = 0
        """Grows with the steps taken and the size of the programme, and is the same on every machine."""

    def add_columns(
        self, cost: ArrayLike, lower: ArrayLike, upper: ArrayLike, entries: Matrix | None = None
    ) -> Indices:
        """`entries` has a row for each row so far, and a column for each new column."""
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
        """lower ≤ entries × columns ≤ upper. `entries` has a column for each column so far."""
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
        """These columns cost this much, and all others nothing."""
        self.cost = np.zeros(len(self.cost))
        self.cost[columns] = cost
        self._highs.changeColsCost(len(self.cost), np.arange(len(self.cost)), self.cost)

    def solve(self) -> bool:
        """False if nothing is feasible. A row's dual is the change in cost as its bound rises."""
        if not len(self.cost):
            return bool((self.row_lower <= 1e-8).all() and (self.row_upper >= -1e-8).all())
        for _ in range(2):
            self._highs.run()
            steps = self._highs.getInfoValue("simplex_iteration_count")[1]
            self.work += (20 + max(int(steps), 0)) * (5_000 + self._highs.getNumNz())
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
            self._highs.clearSolver()
        reason = f"the figures lie too far apart for the solver: {self._highs.modelStatusToString(status)}"
        raise Refusal("not_solved", reason, "bids")

    def keep_optimal(self) -> None:
        """Allow only what is as good as the last solution, so that a further aim can choose among ties."""
        columns = np.flatnonzero(np.abs(self.reduced_costs) > INDIFFERENT)
        self.set_bounds(columns, self.values[columns], self.values[columns])
        for row in np.flatnonzero((np.abs(self.duals) > INDIFFERENT) & (self.row_lower < self.row_upper)):
            bound = self.row_lower[row] if self.duals[row] > 0 else self.row_upper[row]
            self.row_lower[row] = self.row_upper[row] = bound
            self._highs.changeRowBounds(int(row), bound, bound)

    def move_nearest(self, columns: Indices, target: Floats | float, weight: Floats | float) -> bool:
        """From the last solution to the feasible one with the least Σ weight × (value − target)².

        Other columns move as they must. The given ones then stay where they are. False if it stopped short.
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
        """Where rows are left out until they matter: add those that `values` breaks, and say if any."""
        return False

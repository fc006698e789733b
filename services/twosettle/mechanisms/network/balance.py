"""A programme whose columns put energy into a grid, in several snapshots: periods, or outcomes.

Each island balances in each snapshot. Few lines bind, so a line gets its row only once it overflows.

>>> from twosettle.mechanisms.network import Network
>>> grid = Grid(Network.parse({"lines": [{"from": "a", "to": "b", "reactance": 0.1, "limit_mw": 4}]}))
>>> programme = GridProgramme(grid, fixed=np.array([[0.0, -10.0]]))
>>> plants = programme.add_injections([20, 50], 0, 100, programme.at([0, 1], 1))
>>> programme.solve(), programme.values[plants].round(6), programme.prices().round(6)
(True, array([4., 6.]), array([[20., 50.]]))
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from twosettle.mechanisms.arrays import Floats, Indices
from twosettle.mechanisms.network.grid import Grid
from twosettle.mechanisms.solver.programme import LinearProgramme, Matrix

_OVERFLOW_MWH = 1e-8
_LINES_AT_ONCE = 40


class GridProgramme(LinearProgramme):
    """Balances injections on a grid. Energy is in MWh, and a *place* is snapshot × nodes + node.

    `fixed` is what is injected anyway, by snapshot and node. Snapshot k has the limits of period k, or of
    `periods[k]` if that is given.
    """

    def __init__(
        self,
        grid: Grid,
        snapshots: int = 1,
        hours: float = 1.0,
        fixed: Floats | None = None,
        periods: Indices | None = None,
    ) -> None:
        super().__init__()
        self.grid, self.snapshots, self.hours = grid, snapshots, hours
        self.fixed = np.zeros((snapshots, len(grid.nodes))) if fixed is None else fixed
        own = (np.arange(snapshots) if periods is None else periods) % len(grid.forward_mw)
        self.most_flow, self.least_flow = grid.forward_mw[own] * hours, -grid.backward_mw[own] * hours
        self.grids = [grid.in_period(period) for period in own.tolist()]
        """By snapshot: the grid with the lines that are in service."""
        self._snapshots_of: dict[Grid, list[int]] = {}
        for snapshot, its_grid in enumerate(self.grids):
            self._snapshots_of.setdefault(its_grid, []).append(snapshot)
        self._fixed_flows = self._on_own_grid(
            lambda its_grid, rows: its_grid.flows(rows) + its_grid.circulation_mw() * hours, self.fixed
        )
        self._line_rows = np.full(self.most_flow.shape, -1)
        self._injections = sparse.csc_array((self.fixed.size, 0))
        each = np.arange(snapshots)[:, None]
        firsts = np.cumsum([0, *(its_grid.islands for its_grid in self.grids[:-1])])
        self._island_row = (firsts[:, None] + [its_grid.island for its_grid in self.grids]).ravel()
        demand = -np.bincount(self._island_row, self.fixed.ravel())
        self.add_rows(sparse.csr_array((len(demand), 0)), demand, demand)
        first = each * len(grid.nodes)
        carried = self.at(first + grid.target[grid.links], 1) - self.at(first + grid.source[grid.links], 1)
        bounds = (flow[:, grid.links].ravel() for flow in (self.least_flow, self.most_flow))
        self.links = self.add_injections(np.zeros(carried.shape[1]), next(bounds), next(bounds), carried)

    def _on_own_grid(self, compute: Callable[[Grid, Floats], Floats], rows: Floats) -> Floats:
        """Compute each snapshot's row on that snapshot's grid, at once for all that share a grid."""
        if len(self._snapshots_of) == 1:
            return compute(self.grids[0], rows)
        parts = [compute(grid, rows[snapshots]) for grid, snapshots in self._snapshots_of.items()]
        return np.concatenate(parts)[np.concatenate(list(self._snapshots_of.values())).argsort()]

    def at(self, places: ArrayLike, amounts: ArrayLike) -> sparse.csc_array:
        """Return the injections of columns that each put one amount into one place."""
        rows = np.asarray(places, np.intp).ravel()
        data = np.array(np.broadcast_to(amounts, len(rows)), float)
        return sparse.csc_array((data, rows, np.arange(len(rows) + 1)), shape=(self.fixed.size, len(rows)))

    def add_injections(
        self, cost: ArrayLike, lower: ArrayLike, upper: ArrayLike, injections: Matrix
    ) -> Indices:
        """Add columns that put energy in or take it out. `injections` has a row for each place."""
        new = sparse.csc_array(injections)
        cells = new.tocoo()
        snapshots, lines = np.nonzero(self._line_rows >= 0)
        shares = self._shares(snapshots, lines, new).tocoo()
        rows = np.append(self._island_row[cells.row], self._line_rows[snapshots, lines][shares.row])
        entries = sparse.csc_array(
            (np.append(cells.data, shares.data), (rows, np.append(cells.col, shares.col))),
            shape=(len(self.row_lower), new.shape[1]),
        )
        entries.eliminate_zeros()
        self._injections = sparse.hstack([self._all_injections(), new], format="csc")
        return self.add_columns(np.broadcast_to(cost, new.shape[1]), lower, upper, entries)

    def solve(self) -> bool:
        while super().solve():
            if not self._add_broken_rows(self.values):
                return True
        return False

    def prices(self) -> Floats:
        """Return what a further MWh of demand would cost, by snapshot and node."""
        energy: Floats = self.duals[self._island_row].reshape(self.fixed.shape)
        return energy - self._on_own_grid(Grid.spread, self.line_values())

    def line_values(self) -> Floats:
        """Return the gain from a further MWh of flow from `from` to `to`, by snapshot and line."""
        return np.where(self._line_rows >= 0, -self.duals[self._line_rows], 0.0)

    def flows(self, values: Floats | None = None) -> Floats:
        """Return the MWh on each line by snapshot, in the grid's order of lines."""
        values = self.values if values is None else values
        flows = self._fixed_flows.copy()
        if len(self.grid.links) < len(self.grid.source):
            flows += self._on_own_grid(
                Grid.flows, (self._all_injections() @ values).reshape(self.fixed.shape)
            )
        flows[:, self.grid.links] = values[self.links].reshape(self.snapshots, -1)
        return flows

    def shorten_links(self) -> None:
        """Choose the link flows that are least in squares, so that no energy goes round in a ring."""
        others = np.setdiff1d(np.arange(len(self.cost)), self.links)
        self.set_bounds(others, self.values[others], self.values[others])
        self.move_nearest(self.links, 0.0, 1.0)

    def watch(self, snapshots: Indices, lines: Indices) -> None:
        """Give these lines their rows. `snapshots` is sorted, and pairs off with `lines`."""
        fixed = self._fixed_flows[snapshots, lines]
        self._line_rows[snapshots, lines] = self.add_rows(
            self._shares(snapshots, lines, self._all_injections()),
            self.least_flow[snapshots, lines] - fixed,
            self.most_flow[snapshots, lines] - fixed,
        )

    def _add_broken_rows(self, values: Floats) -> bool:
        if len(self.grid.links) == len(self.grid.source):
            return False
        flows = self.flows(values)
        self.work += 20 * flows.size
        over = np.maximum(flows - self.most_flow, self.least_flow - flows)
        over[:, self.grid.links] = 0
        over[self._line_rows >= 0] = 0
        snapshots, lines = np.nonzero(over > _OVERFLOW_MWH)
        if not len(lines):
            return False
        order = np.lexsort((-over[snapshots, lines], snapshots))
        worst = order[np.arange(len(order)) - np.searchsorted(snapshots, snapshots) < _LINES_AT_ONCE]
        self.watch(snapshots[worst], lines[worst])
        return True

    def _all_injections(self) -> sparse.csc_array:
        """Return every column's injections. Those that were added with none get empty ones."""
        if missing := len(self.cost) - self._injections.shape[1]:
            empty = sparse.csc_array((self.fixed.size, missing))
            self._injections = sparse.hstack([self._injections, empty], format="csc")
        return self._injections

    def _shares(self, snapshots: Indices, lines: Indices, injections: sparse.csc_array) -> sparse.csr_array:
        """Return a row for each line in its snapshot: the flow that a unit of each column causes."""
        size, by_place = len(self.grid.nodes), injections.tocsr()
        blocks = [sparse.csr_array((0, injections.shape[1]))]
        for snapshot in np.unique(snapshots):
            own = by_place[snapshot * size : (snapshot + 1) * size]
            used = np.unique(own.indices)
            factors = self.grids[snapshot].shift_factors(lines[snapshots == snapshot])
            block = sparse.csr_array(factors @ own[:, used])
            shape = (block.shape[0], injections.shape[1])
            blocks.append(sparse.csr_array((block.data, used[block.indices], block.indptr), shape=shape))
        return sparse.vstack(blocks, format="csr")

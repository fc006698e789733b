"""The day's welfare programme, with no prices in it, and with every choice that is still open made divisible.

A *choice* is a block, on or off, or a period of a battery, which then only charges or only discharges.
"""

from operator import attrgetter

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from twosettle.mechanisms.arrays import Floats, Indices
from twosettle.mechanisms.day.orders import Orders
from twosettle.mechanisms.network.dispatch import DUST_MWH, Dispatch

Choices = NDArray[np.int8]
"""One for each block, and then for each battery and period."""
OPEN, ON, OFF = 0, 1, -1
DISCHARGING, CHARGING = ON, OFF
_FIGURES = attrgetter(
    *("charge_mw", "discharge_mw", "capacity_mwh", "start_mwh", "last_mwh"),
    *("spread", "charge_efficiency", "discharge_efficiency"),
)


class Welfare(Dispatch):
    """Maximises the day's welfare over its steps, blocks and batteries."""

    def __init__(self, orders: Orders, guess: Floats | None = None) -> None:
        terms, blocks = orders.terms, orders.blocks
        super().__init__(orders.grid, orders.steps, terms.periods, terms.hours, guess)
        self.orders = orders
        self.block_columns = self.add_injections(blocks.cost, 0, 1, blocks.injections)
        columns = self.block_columns
        self._constrain([(1, columns[blocks.followers]), (-1, columns[blocks.leaders])], -np.inf, 0)
        groups = sparse.hstack(
            [sparse.csr_array((blocks.groups.shape[0], len(self.cost) - len(blocks))), blocks.groups]
        )
        self.add_rows(sparse.csr_array(groups), -np.inf, 1)
        self._add_batteries()
        self.most_charged, self.most_discharged = self.upper[self.charges], self.upper[self.discharges]

    def _add_batteries(self) -> None:
        """Add the batteries' columns and rows. Each array has an item for each battery and period."""
        orders, periods = self.orders, self.snapshots
        figures = [_FIGURES(battery) for _, battery in orders.batteries]
        table = np.repeat(np.reshape(figures, (-1, 8)), periods, axis=0).T
        charge_mw, discharge_mw, capacity, start, end, self.spread, self.stored, self.given = table
        period = np.tile(np.arange(periods), len(figures))
        owners = np.repeat(np.array([owner for owner, _ in orders.batteries], np.intp), periods)
        self.battery_places = period * len(self.grid.nodes) + orders.nodes[owners]
        self.capacity, self.last_period = capacity, period == periods - 1
        most_in = np.minimum(charge_mw * self.hours, capacity / self.stored)
        most_out = np.minimum(discharge_mw * self.hours, capacity * self.given)
        self.charges = self.add_injections(0 * start, 0, most_in, self.at(self.battery_places, -1))
        self.discharges = self.add_injections(self.spread, 0, most_out, self.at(self.battery_places, 1))
        first, last = period == 0, self.last_period
        self.levels_before = self.add_columns(0 * start, first * start, np.where(first, start, capacity))
        self.levels_after = np.roll(self.levels_before, -1)
        self.levels_after[last] = self.add_columns(0 * end[last], end[last], end[last])
        put, taken = (self.stored, self.charges), (-1 / self.given, self.discharges)
        self._constrain([(1, self.levels_before), put, taken, (-1, self.levels_after)], 0, 0)
        # A battery that keeps to one direction in a period meets these, which leave less energy to burn.
        self._constrain([(1, self.levels_before), put], -np.inf, capacity)
        self._constrain([(1, self.levels_before), taken], 0, np.inf)
        both = np.maximum(most_in, most_out) + DUST_MWH
        self._constrain(
            [(most_out / both, self.charges), (most_in / both, self.discharges)],
            -np.inf,
            most_in * most_out / both,
        )

    def _constrain(
        self, terms: list[tuple[Floats | int, Indices]], lower: Floats | float, upper: Floats | float
    ) -> None:
        """Add a row for each item of the arrays: lower ≤ Σ factor × column ≤ upper."""
        count = len(terms[0][1])
        factors = np.concatenate([np.broadcast_to(factor, count) for factor, _ in terms]).astype(float)
        cells = np.tile(np.arange(count), len(terms)), np.concatenate([columns for _, columns in terms])
        rows = sparse.csr_array((factors, cells), shape=(count, len(self.cost)))
        rows.eliminate_zeros()
        self.add_rows(rows, lower, upper)

    def all_open(self) -> Choices:
        return np.zeros(len(self.block_columns) + len(self.charges), np.int8)

    def solve_with(self, choices: Choices, ratios: Floats | None = None) -> float | None:
        """Return the greatest welfare under these choices and ratios, or None if they cannot hold."""
        blocks = self.orders.blocks
        states, modes = choices[: len(blocks)], choices[len(blocks) :]
        least, most = blocks.min_ratio * (states == ON), (states != OFF).astype(float)
        if ratios is not None:
            least = most = ratios
        elif not blocks.can_hold(least, most):
            return None
        self.set_bounds(self.block_columns, least, most)
        self.set_bounds(self.charges, 0, self.most_charged * (modes != DISCHARGING))
        self.set_bounds(self.discharges, 0, self.most_discharged * (modes != CHARGING))
        return self.parked_welfare - float(np.sum(self.cost * self.values)) if self.solve() else None

    def ratios(self) -> Floats:
        """Return each block's ratio, with the solver's noise taken off 0, the least ratio and 1."""
        blocks, ratios = self.orders.blocks, self.values[self.block_columns]
        noise = np.minimum(1e-7, DUST_MWH / np.maximum(blocks.mwh, DUST_MWH) + 1e-13)
        for round_figure in (blocks.min_ratio, 0.0, 1.0):
            ratios = np.where(np.abs(ratios - round_figure) <= noise, round_figure, ratios)
        return ratios

    def burnt_mwh(self) -> Floats:
        """Return what is both charged and discharged at a loss of energy, by battery and period."""
        both = np.minimum(self.values[self.charges], self.values[self.discharges])
        return np.where((both > DUST_MWH) & (self.stored * self.given < 1), both, 0.0)

    def sold_by_batteries(self) -> Floats:
        net = self.values[self.discharges] - self.values[self.charges]
        return np.where(np.abs(net) < DUST_MWH, 0.0, net)

    def share_ties(self) -> None:
        """Take out whatever a battery does that adds nothing, and then share the steps' ties."""
        self.keep_optimal()
        moving = np.append(self.charges, self.discharges)
        if len(moving):
            self.set_bounds(moving, self.lower[moving], self.values[moving])
            self.set_costs(moving, 1.0)
            self.must_solve()
            kept = np.append(moving, self.levels_before)
            self.set_bounds(kept, self.values[kept], self.values[kept])
            self.reduced_costs[:], self.duals[:] = 0, 0
        super().share_ties()

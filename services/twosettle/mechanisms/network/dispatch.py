"""Finds the greatest welfare of divisible steps on a grid, and shares ties as they are with no network.

Most steps lie far from any price. Those are *parked*, accepted or rejected at a guessed price, and get a
column only when a solution's prices speak against the guess. A column is the change from the parked amount.
"""

from typing import NamedTuple

import numpy as np

from twosettle.core.money import MICRO
from twosettle.errors import Refusal
from twosettle.mechanisms.arrays import Floats, Indices
from twosettle.mechanisms.network.balance import GridProgramme
from twosettle.mechanisms.network.grid import Grid
from twosettle.mechanisms.solver.programme import INDIFFERENT

DUST_MWH = 1e-7
"""Less than this is the solver's noise, since quantities are whole Wh."""
_FIRST_COLUMNS = 40


class Steps(NamedTuple):
    """Lists divisible orders. `sign` is 1 for a sale and −1 for a purchase."""

    place: Indices
    sign: Floats
    price: Floats
    mwh: Floats

    def merged(self) -> tuple["Steps", Indices]:
        """Merge the steps of each place, side and price. Also return where each step has gone."""
        order = np.lexsort((self.price, self.sign, self.place))
        place, sign, price, mwh = self.place[order], self.sign[order], self.price[order], self.mwh[order]
        first = np.ones(len(order), bool)
        first[1:] = (place[1:] != place[:-1]) | (sign[1:] != sign[:-1]) | (price[1:] != price[:-1])
        group = np.empty(len(order), np.intp)
        group[order] = np.cumsum(first) - 1
        total = np.bincount(group[order], np.rint(mwh * MICRO)) / MICRO
        return Steps(place[first].astype(np.intp), sign[first], price[first] + 0.0, total), group


class Dispatch(GridProgramme):
    """Dispatches the steps. `guess` is a price for each place, by default the price with no network."""

    def __init__(
        self,
        grid: Grid,
        steps: Steps,
        snapshots: int = 1,
        hours: float = 1.0,
        guess: Floats | None = None,
        periods: Indices | None = None,
    ) -> None:
        size = len(grid.nodes)
        self.steps, snapshot = steps, steps.place // size
        guessed = _merit_prices(steps, snapshot, snapshots)[snapshot] if guess is None else guess[steps.place]
        self._parked = np.where(steps.sign * (guessed - steps.price) > 0, steps.mwh, 0.0)
        fixed = np.bincount(steps.place, steps.sign * self._parked, snapshots * size).astype(float)
        super().__init__(grid, snapshots, hours, fixed.reshape(snapshots, size), periods)
        self.parked_welfare = -float(np.sum(steps.sign * steps.price * self._parked))
        order = np.lexsort((np.abs(guessed - steps.price), snapshot))
        self._rank = np.empty(len(order), np.intp)
        self._rank[order] = np.arange(len(order)) - np.searchsorted(snapshot, snapshot)
        self._column = np.full(len(order), -1)
        self._reach = max(_FIRST_COLUMNS, size // 20)
        self._tied = False
        self._unpark(np.flatnonzero(self._rank < self._reach))

    def solve(self) -> bool:
        while not self._tied:
            parked = np.flatnonzero(self._column < 0)
            self.work += 5 * len(parked)
            if not super().solve():
                if not len(parked):
                    return False
                self._reach *= 2
                self._unpark(parked[self._rank[parked] < self._reach])
                continue
            gain = self.steps.sign[parked] * (
                self.prices().ravel()[self.steps.place[parked]] - self.steps.price[parked]
            )
            wrong = parked[np.where(self._parked[parked] > 0, gain, -gain) <= INDIFFERENT]
            if not len(wrong):
                return True
            nearest = np.argsort(self._rank[wrong], kind="stable")[: self._reach * self.snapshots]
            self._unpark(np.sort(wrong[nearest]))
        return super().solve()

    def must_solve(self) -> None:
        """Solve, where trading nothing is feasible unless phase shifters overload a line."""
        if not self.solve():
            if not self._overflows_with_no_trade():
                raise Refusal("not_solved", "the figures lie too far apart for the solver", "bids")
            reason = "no trade keeps the flows that the phase shifters drive within the lines' limits"
            raise Refusal("network_infeasible", reason, "auction.network")

    def _overflows_with_no_trade(self) -> bool:
        idle = np.array([grid.circulation_mw() for grid in self.grids]) * self.hours
        return bool(((idle > self.most_flow) | (idle < self.least_flow)).any())

    def keep_optimal(self) -> None:
        self._tied = True
        super().keep_optimal()

    def share_ties(self) -> None:
        """Choose the best solution with the greatest volume, shared pro rata as far as the lines allow."""
        self.keep_optimal()
        live = np.flatnonzero(self._column >= 0)
        live = live[(self.lower < self.upper)[self._column[live]]]
        columns = self._column[live]
        if len(live):
            self.set_costs(columns, -1.0)
            self.must_solve()
            self.keep_optimal()
            self.move_nearest(columns, -self._parked[live], 1 / self.steps.mwh[live])
        self.shorten_links()

    def accepted(self) -> Floats:
        """Return the MWh accepted of each step."""
        live = self._column >= 0
        mwh = self._parked.copy()
        mwh[live] += self.values[self._column[live]]
        dust = DUST_MWH + 1e-15 * self.steps.mwh
        return np.where(mwh < DUST_MWH, 0.0, np.where(mwh > self.steps.mwh - dust, self.steps.mwh, mwh))

    def _unpark(self, chosen: Indices) -> None:
        steps, parked = self.steps, self._parked[chosen]
        self._column[chosen] = self.add_injections(
            steps.sign[chosen] * steps.price[chosen],
            -parked,
            steps.mwh[chosen] - parked,
            self.at(steps.place[chosen], steps.sign[chosen]),
        )


def _merit_prices(steps: Steps, snapshot: Indices, snapshots: int) -> Floats:
    """Return each snapshot's clearing price with no network."""
    prices = np.zeros(snapshots)
    for each in np.unique(snapshot):
        own = slice(*np.searchsorted(snapshot, [each, each + 1]))
        order = np.argsort(steps.price[own], kind="stable")
        # As the price passes a step, an offer comes in or a bid drops out.
        demand = steps.mwh[own][steps.sign[own] < 0].sum()
        crossing = np.searchsorted(np.cumsum(steps.mwh[own][order]), demand)
        prices[each] = steps.price[own][order[min(crossing, len(order) - 1)]]
    return prices

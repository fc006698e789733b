"""Finds whether a solution of the welfare programme has valid prices, and chooses among them.

It is a small linear programme. Its unknowns are the price moves that keep the steps and lines optimal, the
worth of the energy in each battery, and each accepted block's loss for each MWh, counted with its
descendants. The prices are valid when every such loss is 0.
"""

import numpy as np
from scipy import sparse

from twosettle.mechanisms.arrays import Flags, Floats
from twosettle.mechanisms.day.welfare import CHARGING, DISCHARGING, OPEN, Choices, Welfare
from twosettle.mechanisms.network.dispatch import DUST_MWH
from twosettle.mechanisms.network.prices import Solution, solution, tidy, valid_moves
from twosettle.mechanisms.solver.programme import LinearProgramme

_LOSS = 1e-8
"""A loss for each MWh below this is rounding."""


class Pricing:
    """Prices one solution. `bounded` keeps to the floor and cap; `duals` are its prices and line values."""

    def __init__(
        self, welfare: Welfare, choices: Choices, bounded: bool, duals: tuple[Floats, Floats]
    ) -> None:
        self._welfare, self._blocks, terms = welfare, welfare.orders.blocks, welfare.orders.terms
        self._range = terms.price_range if bounded else (-np.inf, np.inf)
        self.ratios, self.sold_by_batteries = welfare.ratios(), welfare.sold_by_batteries()
        self._found = found = solution(welfare, *duals)
        self._base = found.prices.ravel()
        everywhere = np.ones(len(welfare.grid.nodes), bool)
        turned = [
            valid_moves(welfare, found, each).at_right_angles(everywhere) for each in range(terms.periods)
        ]
        self._moves = [moves for moves, _ in turned]
        self._effect = _diagonal([moves.prices for moves in self._moves])
        self._seen = np.concatenate([np.arange(moves.prices.shape[1]) < rank for moves, rank in turned])
        self._programme = programme = LinearProgramme()
        self._columns = programme.add_columns(np.zeros(len(self._seen)), -np.inf, np.inf)
        programme.add_rows(
            _diagonal([moves.rows for moves in self._moves]),
            np.concatenate([moves.lower for moves in self._moves]),
            np.concatenate([moves.upper for moves in self._moves]),
        )
        floor, cap = self._range
        movable = np.diff(self._effect.indptr) > 0
        programme.add_rows(self._effect[movable], floor - self._base[movable], cap - self._base[movable])
        self._add_blocks()
        self._add_batteries(choices[len(self._blocks) :])
        pinned = self._base[~movable]
        self.in_range = (
            bool(((floor - _LOSS <= pinned) & (pinned <= cap + _LOSS)).all()) and programme.solve()
        )
        self.losses = np.zeros(len(self._blocks))
        """What each block's family loses for each MWh, at the prices at which the losses are least."""
        self.blame = np.zeros(len(self._blocks))
        """Weights on the families, whose weighted gain is below 0 at all prices that the steps allow."""
        if self.in_range:
            self.losses[self._accepted] = programme.values[self._loss_columns]
            self.blame[self._accepted] = programme.duals[self._family_rows] / self._family_mwh
        self.valid = self.in_range and self.losses.max(initial=0) <= _LOSS
        welfare.work += programme.work + 1_500_000 * terms.periods // 24 + 100 * self._base.size

    def _add_blocks(self) -> None:
        """Add a row for each accepted family: its gain for each MWh, plus its loss, is not negative."""
        blocks, programme = self._blocks, self._programme
        self._accepted = np.flatnonzero((self.ratios > 0) & (blocks.family @ (self.ratios * blocks.mwh) > 0))
        shares = sparse.csr_array(blocks.family[self._accepted] * self.ratios)
        self._family_mwh = shares @ blocks.mwh
        shares = sparse.csr_array(shares / self._family_mwh[:, None])
        self._loss_columns = programme.add_columns(np.ones(len(self._accepted)), 0, np.inf)
        rows = sparse.hstack(
            [shares @ blocks.injections.T @ self._effect, sparse.eye_array(len(self._accepted))]
        )
        self._family_rows = programme.add_rows(
            sparse.csr_array(rows), -(shares @ blocks.gains(self._base)), np.inf
        )

    def _add_batteries(self, modes: Choices) -> None:
        """Add the rows that make each battery's schedule its best at the prices, given its directions."""
        welfare, programme, sold = self._welfare, self._programme, self.sold_by_batteries
        if not len(sold):
            return
        level = welfare.values[welfare.levels_after]
        empty, full = level <= DUST_MWH, level >= welfare.capacity - DUST_MWH
        # Stored energy has one worth until the battery is empty or full.
        ends = empty | full | welfare.last_period
        stretch = np.cumsum(ends) - ends
        first = programme.add_columns(np.zeros(stretch[-1] + 1), -np.inf, np.inf)[0]
        count, width = len(sold), len(programme.cost)
        worth = sparse.csr_array((np.ones(count), (np.arange(count), first + stretch)), shape=(count, width))
        turns = np.flatnonzero((empty | full) & ~welfare.last_period)
        rise = sparse.csr_array(worth[turns + 1] - worth[turns])
        programme.add_rows(rise, np.where(empty[turns], -np.inf, 0), np.where(full[turns], np.inf, 0))
        base = self._base[welfare.battery_places]
        moves = self._effect[welfare.battery_places]
        moves = sparse.csr_array((moves.data, moves.indices, moves.indptr), shape=(count, width))
        # Where burning energy would pay, an idle battery cannot be content with both directions.
        burning = (base / welfare.stored < (base - welfare.spread) * welfare.given - _LOSS) & (modes == OPEN)
        modes = np.where(burning, np.where(full, DISCHARGING, CHARGING), modes)
        modes = np.where(sold > 0, DISCHARGING, np.where(sold < 0, CHARGING, modes))
        for sign, most, factor, cost, own in (
            (-1, welfare.most_charged, welfare.stored, 0, modes != DISCHARGING),
            (1, welfare.most_discharged, 1 / welfare.given, welfare.spread, modes != CHARGING),
        ):
            gain = sparse.csr_array(sign * (moves - worth * factor[:, None]))
            mwh, least = np.maximum(sign * sold, 0), cost - sign * base
            lower = np.where(mwh > 0, least - _LOSS / 10, -np.inf)
            upper = np.where(mwh < most - DUST_MWH, least + _LOSS / 10, np.inf)
            programme.add_rows(gain[own], lower[own], upper[own])

    def family_gains(self) -> Floats:
        """Return each block's gain with its descendants, at the prices that the programme now holds."""
        prices = self._base + self._effect @ self._programme.values[self._columns]
        return np.asarray(self._blocks.family @ (self.ratios * self._blocks.gains(prices)))

    def wanted(self) -> tuple[Flags, Flags]:
        """Return the periods in which the blamed families need a price to rise, and those to fall."""
        blocks = self._blocks
        pull = (blocks.injections @ (self.ratios * (blocks.family.T @ self.blame))).reshape(
            self._found.prices.shape
        )
        return (pull > 0).any(axis=1), (pull < 0).any(axis=1)

    def centred(self) -> tuple[Solution, bool]:
        """Choose the valid prices nearest the middle of what the steps allow, and say if it reached them."""
        programme, found = self._programme, self._found
        floor, cap = self._welfare.orders.terms.price_range
        middle = (np.clip(found.least, floor, cap) + np.clip(found.most, floor, cap)).ravel() / 2
        programme.set_bounds(
            self._loss_columns, programme.values[self._loss_columns], programme.values[self._loss_columns]
        )
        is_centred = programme.move_nearest(
            self._columns[self._seen], (self._effect.T @ (middle - self._base))[self._seen], 1.0
        )
        move = programme.values[self._columns]
        prices = np.clip(self._base + self._effect @ move, *self._range).reshape(found.prices.shape)
        values, first = found.line_values.copy(), 0
        for period, moves in enumerate(self._moves):
            values[period, moves.lines] += moves.line_values @ move[first : first + moves.prices.shape[1]]
            first += moves.prices.shape[1]
        return found._replace(prices=tidy(prices, found.least, found.most), line_values=values), is_centred


def _diagonal(blocks: list[Floats]) -> sparse.csr_array:
    rows, columns = np.cumsum([(0, 0), *(block.shape for block in blocks)], axis=0).T
    cells = [np.nonzero(block) for block in blocks]
    return sparse.csr_array(
        (
            np.concatenate([block[each] for block, each in zip(blocks, cells, strict=True)]),
            (
                np.concatenate([each[0] + first for each, first in zip(cells, rows, strict=False)]),
                np.concatenate([each[1] + first for each, first in zip(cells, columns, strict=False)]),
            ),
        ),
        shape=(rows[-1], columns[-1]),
    )

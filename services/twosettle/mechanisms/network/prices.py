"""Describes all the prices that are valid for a dispatch, and finds the lowest of them.

A solver returns whichever valid prices it met first. The others differ from those by *moves*: of an island's
price, or of a full line's value. A step that is accepted in part, or a link with room, rules most moves out.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from twosettle.mechanisms.arrays import Flags, Floats, Indices
from twosettle.mechanisms.network.dispatch import DUST_MWH, Dispatch
from twosettle.mechanisms.solver.programme import LinearProgramme, Unbounded

_NOISE = 1e-9


class Solution(NamedTuple):
    """Holds a dispatch and its prices, by snapshot and node or line.

    `least` and `most` are the prices that each node's own steps allow.
    """

    accepted: Floats
    flows: Floats
    forward_full: Flags
    backward_full: Flags
    prices: Floats
    line_values: Floats
    least: Floats
    most: Floats


def solution(dispatch: Dispatch, prices: Floats, line_values: Floats) -> Solution:
    """Return the present dispatch, with the duals of any solve that was as good."""
    steps, accepted, flows = dispatch.steps, dispatch.accepted(), dispatch.flows()
    taken, left, selling = accepted > 0, accepted < steps.mwh, steps.sign > 0
    least, most = np.full(prices.size, -np.inf), np.full(prices.size, np.inf)
    below, above = np.where(selling, taken, left), np.where(selling, left, taken)
    np.maximum.at(least, steps.place[below], steps.price[below])
    np.minimum.at(most, steps.place[above], steps.price[above])
    room = DUST_MWH + 1e-11 * np.abs(flows)
    forward = (flows >= dispatch.most_flow - room) | (line_values > _NOISE)
    backward = (flows <= dispatch.least_flow + room) | (line_values < -_NOISE)
    ranges = least.reshape(prices.shape), most.reshape(prices.shape)
    return Solution(accepted, flows, forward, backward, prices, line_values, *ranges)


class Moves(NamedTuple):
    """Describes a snapshot's valid prices: the solution's + `prices` × m, for m within `rows`' bounds."""

    prices: Floats
    lines: Indices
    line_values: Floats
    rows: Floats
    lower: Floats
    upper: Floats

    def at_right_angles(self, counted: Flags) -> tuple["Moves", int]:
        """Make the first moves orthonormal at the counted nodes, and say how many those are.

        The other moves leave those nodes alone.
        """
        width = self.prices.shape[1]
        padded = np.vstack([self.prices[counted], np.zeros((width, width))])
        if np.array_equal(square := padded.T @ padded, np.diag(np.diag(square))) and np.diag(square).all():
            turn, rank = np.diag(1 / np.sqrt(np.diag(square))), width
        else:
            _, sizes, turned = np.linalg.svd(padded, full_matrices=False)
            rank = int((sizes > _NOISE).sum())
            turn = turned.T / np.where(sizes > _NOISE, sizes, 1)
        prices, values, rows = (_clean(each @ turn) for each in (self.prices, self.line_values, self.rows))
        return self._replace(prices=prices, line_values=values, rows=rows), rank


def valid_moves(dispatch: Dispatch, found: Solution, snapshot: int) -> Moves:
    """Find the ways in which one snapshot's prices can move and stay valid."""
    grid = dispatch.grids[snapshot]
    prices, least, most = found.prices[snapshot], found.least[snapshot], found.most[snapshot]
    forward, backward = found.forward_full[snapshot], found.backward_full[snapshot]
    lines = np.flatnonzero((forward | backward) & (grid.susceptance != 0))
    effect = np.hstack([np.eye(grid.islands)[grid.island], -grid.shift_factors(lines).T])
    own = np.eye(len(lines), effect.shape[1], grid.islands)
    # A line's value, like the rise in price along a link, has the sign of the way in which it is full.
    both = np.append(lines, grid.links)
    ends = grid.target[grid.links], grid.source[grid.links]
    across = np.vstack([own, effect[ends[0]] - effect[ends[1]]])
    values = np.append(found.line_values[snapshot, lines], prices[ends[0]] - prices[ends[1]])
    pinned, full = least >= most, (forward | backward)[both]
    free = _null_space(np.vstack([effect[pinned], across[~full]]))
    effect = _clean(effect @ free)
    rows = np.vstack([effect, _clean(across @ free)])
    lower = np.append(least - prices, np.where(backward[both], -np.inf, -values))
    upper = np.append(most - prices, np.where(forward[both], np.inf, -values))
    kept = rows.any(axis=1) & (np.isfinite(lower) | np.isfinite(upper))
    return Moves(
        effect, lines, own @ free, rows[kept], np.minimum(lower[kept], 0), np.maximum(upper[kept], 0)
    )


def lowest_prices(dispatch: Dispatch, found: Solution) -> Solution:
    """Choose the valid prices with the least sum, and then the least squares.

    They are the lowest at every node, if any set is. A price is NaN where nothing trades within reach of the
    node, or where no bid holds it up.
    """
    grid, steps = dispatch.grid, dispatch.steps
    part = grid.parts((dispatch.most_flow[0] > 0) | (dispatch.least_flow[0] < 0))
    trading = steps.place[found.accepted > 0]
    priced = np.isin(part, part[trading])
    prices, values = found.prices[0].copy(), found.line_values[0].copy()
    moves = valid_moves(dispatch, found, 0)
    if moves.prices[priced].any():
        if grid.shift_mw.any() or not (dispatch.most_flow.all() and dispatch.least_flow.all()):
            priced &= ~_bottomless(moves, priced & np.isinf(found.least[0]))
        moves, rank = moves.at_right_angles(priced)
        programme, columns = _programme(moves)
        programme.set_costs(columns, _clean(moves.prices[priced].sum(axis=0)))
        programme.solve()
        programme.keep_optimal()
        programme.move_nearest(columns[:rank], -prices[priced] @ moves.prices[priced, :rank], 1.0)
        prices += moves.prices @ programme.values
        values[moves.lines] += moves.line_values @ programme.values
    # A trade that a phase shifter forces may have no lowest price, but still needs a valid one.
    priced[trading] = True
    prices = np.where(priced, tidy(prices, found.least[0], found.most[0]), np.nan)
    return found._replace(prices=prices[None], line_values=values[None])


def tidy(prices: Floats, least: Floats, most: Floats) -> Floats:
    """Round off the solver's noise, so that a price that a bid sets is exactly that bid's."""
    rounded: Floats = np.where(np.abs(prices) < 1e6, prices.round(9), prices.round(5))
    return np.minimum(np.maximum(rounded, least), most) + 0.0


def _programme(moves: Moves) -> tuple[LinearProgramme, Indices]:
    programme = LinearProgramme()
    columns = programme.add_columns(np.zeros(moves.prices.shape[1]), -np.inf, np.inf)
    programme.add_rows(moves.rows, moves.lower, moves.upper)
    return programme, columns


def _bottomless(moves: Moves, doubtful: Flags) -> Flags:
    """Find the nodes whose price could fall without end, as behind a closed line."""
    programme, columns = _programme(moves)
    directions, which = np.unique(moves.prices[doubtful].round(9), axis=0, return_inverse=True)
    falls = np.zeros(len(directions), bool)
    for index in np.flatnonzero(directions.any(axis=1)):
        programme.set_costs(columns, moves.prices[doubtful][np.argmax(which == index)])
        try:
            programme.solve()
        except Unbounded:
            falls[index] = True
    bottomless = np.zeros(len(doubtful), bool)
    bottomless[doubtful] = falls[which]
    return bottomless


def _null_space(equations: Floats) -> Floats:
    """Return a basis with a 1 for each free unknown. Unlike an orthonormal one, it keeps zones apart."""
    width = equations.shape[1]
    if not equations.any():
        return np.eye(width)
    triangle, order = linalg.qr(equations, mode="r", pivoting=True, check_finite=False)
    rank = int((np.abs(np.diag(triangle)) > _NOISE).sum())
    basis = np.zeros((width, width - rank))
    basis[order[rank:]] = np.eye(width - rank)
    if 0 < rank < width:
        solved = linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank, rank:], check_finite=False)
        basis[order[:rank]] = -solved
    return np.where(np.abs(basis - basis.round()) < 1e-13, basis.round(), basis)


def _clean(matrix: Floats) -> Floats:
    return np.where(np.abs(matrix) < 1e-10, 0.0, matrix)

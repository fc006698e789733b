"""Finds the feasible move that is nearest to a goal, which is how ties are shared and prices are centred.

The problem is cut into its connected parts, and each part is a projection.

>>> both_add_to_nothing = sparse.csr_array([[1.0, 1.0]])
>>> move, is_nearest = nearest_move(np.array([3.0, 1.0]), np.ones(2), both_add_to_nothing, *np.zeros((2, 1)))
>>> move.round(9), is_nearest
(array([ 1., -1.]), True)
"""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from twosettle.errors import Refusal
from twosettle.mechanisms.arrays import Flags, Floats
from twosettle.mechanisms.solver.projection import Projection
from twosettle.mechanisms.work import OutOfWork, Work

_SLACK = 3e-9
_DEPENDENT = 1e-10
_MAX_STEPS = 10_000_000_000
"""Past this, a connected part stays at a point that is feasible, but not the nearest."""


def nearest_move(
    goal: Floats, weight: Floats, rows: sparse.csr_array, lower: Floats, upper: Floats
) -> tuple[Floats, bool]:
    """Minimise Σ weight × (move − goal)² subject to lower ≤ rows × move ≤ upper.

    Return the move, and whether it is the minimum. A move of zero must be feasible, so bounds that miss
    zero by rounding are widened.
    """
    rows, lower, upper, free = _simplified(rows, np.minimum(lower, 0), np.maximum(upper, 0))
    goal = goal * free
    count = len(goal)
    entries = rows.tocoo()
    size = count + rows.shape[0]
    graph = sparse.coo_array((np.ones(entries.nnz), (entries.col, count + entries.row)), shape=(size, size))
    part = connected_components(graph, directed=False)[1]
    move, is_nearest = np.zeros(count), True
    for each in np.unique(part[:count][(weight > 0) & (goal != 0)]):
        own, held = np.flatnonzero(part[:count] == each), np.flatnonzero(part[count:] == each)
        move[own], arrived = _connected(goal[own], weight[own], rows[held][:, own], lower[held], upper[held])
        is_nearest &= arrived
    return move, is_nearest


def _simplified(
    rows: sparse.csr_array, lower: Floats, upper: Floats
) -> tuple[sparse.csr_array, Floats, Floats, Flags]:
    """Merge the rows that bound a single unknown into one, and drop each unknown that they fix."""
    least, most = np.full(rows.shape[1], -np.inf), np.full(rows.shape[1], np.inf)
    while True:
        free = most - least > _SLACK
        rows = sparse.csr_array(rows * free)
        rows.eliminate_zeros()
        lengths = np.diff(rows.indptr)
        alone, kept = np.flatnonzero(lengths == 1), lengths > 1
        column, factor = rows.indices[rows.indptr[alone]], rows.data[rows.indptr[alone]]
        ends = np.sort([lower[alone] / factor, upper[alone] / factor], axis=0)
        np.maximum.at(least, column, ends[0])
        np.minimum.at(most, column, ends[1])
        rows, lower, upper = rows[kept], lower[kept], upper[kept]
        if (free == (most - least > _SLACK)).all():
            rows = sparse.vstack([rows, sparse.eye_array(len(free), format="csr")[free]], format="csr")
            return rows, np.append(lower, least[free]), np.append(upper, most[free]), free


def _connected(
    goal: Floats, weight: Floats, rows: sparse.csr_array, lower: Floats, upper: Floats
) -> tuple[Floats, bool]:
    # An unknown with no weight is held lightly to where it last was, until it comes to rest.
    unweighted = weight == 0
    scale = 1 / np.sqrt(np.where(unweighted, 1e-3 / (1 / weight[~unweighted]).sum(), weight))
    scaled = sparse.csr_array(rows * scale)
    lengths = np.sqrt((scaled**2).sum(axis=1))
    unit = sparse.csr_array(scaled / lengths[:, None])
    equal = upper - lower <= _SLACK
    sides = sparse.vstack([unit[~equal], -unit[~equal]], format="csr")
    bounds = np.append((upper / lengths)[~equal], -(lower / lengths)[~equal])
    move, is_nearest = np.zeros(len(goal)), True
    work = Work(_MAX_STEPS, Refusal("not_solved", "the projection reached its limit on work"))
    try:
        work.spend(3 * len(goal) * int(equal.sum()) * min(len(goal), int(equal.sum())))
        fixed = linalg.orth(np.asarray(unit[equal].toarray(), float).T, _DEPENDENT)
        if fixed.shape[1] == len(goal):
            return move, True
        for _ in range(100):
            last, target = move, np.where(unweighted, move, goal) / scale
            tolerance = 1e-13 * float(np.linalg.norm(target))
            move = scale * Projection(target, tolerance, work.spend, fixed).meet(sides, bounds)
            if not unweighted.any() or np.abs(move - last).max() <= 1e-11 * (1 + np.abs(move).max()):
                break
    except OutOfWork:
        is_nearest = False
    reached = rows @ move
    missed = np.maximum(lower - reached, reached - upper).max(initial=0)
    # Feasibility comes first: a tie that is shared unevenly harms less than a broken limit.
    if missed <= 1e-7 + 1e-11 * np.abs(move).max():
        return move, is_nearest
    return np.zeros(len(goal)), False

"""The nearest point of a polyhedron, which is how ties are shared and prices are centred.

It is Lawson and Hanson's least-distance programme, on SciPy's non-negative least squares. That ends on an
exact active set, where an iterative solver would leave an error in the millionths that payments keep.

>>> both_add_to_nothing = sparse.csr_array([[1.0, 1.0]])
>>> move, is_nearest = nearest_move(np.array([3.0, 1.0]), np.ones(2), both_add_to_nothing, *np.zeros((2, 1)))
>>> move.round(9), is_nearest
(array([ 1., -1.]), True)
"""

import numpy as np
from scipy import linalg, sparse
from scipy.optimize import nnls
from scipy.sparse.csgraph import connected_components

from twosettle.mechanisms.network.grid import Flags, Floats

_SLACK = 3e-9
_DEPENDENT = 1e-10
_ROWS_AT_ONCE = 300
# Multiplications for one connected part. Past this it stays at a point that is feasible, but not the nearest.
_MOST_WORK = 3e10


def nearest_move(
    goal: Floats, weight: Floats, rows: sparse.csr_array, lower: Floats, upper: Floats
) -> tuple[Floats, bool]:
    """The move with the least Σ weight × (move − goal)², with lower ≤ rows × move ≤ upper, and if it is that.

    No move at all must be feasible: bounds that miss it by rounding are widened.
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
    """One row for all that bound a single unknown, and none for an unknown that they fix."""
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
    # What has no weight is held lightly to where it last was, until it has come to rest.
    loose = weight == 0
    scale = 1 / np.sqrt(np.where(loose, 1e-3 / (1 / weight[~loose]).sum(), weight))
    scaled = sparse.csr_array(rows * scale)
    lengths = np.sqrt((scaled**2).sum(axis=1))
    unit = sparse.csr_array(scaled / lengths[:, None])
    equal = upper - lower <= _SLACK
    work = [10 * len(goal) * int(equal.sum()) * min(len(goal), int(equal.sum()))]
    if work[0] > _MOST_WORK:
        return np.zeros(len(goal)), False
    held = (
        linalg.orth(np.asarray(unit[equal].toarray(), float).T, _DEPENDENT)
        if equal.any()
        else np.zeros((len(goal), 0))
    )
    if held.shape[1] == len(goal):
        return np.zeros(len(goal)), True
    sides = sparse.vstack([unit[~equal], -unit[~equal]], format="csr")
    least = np.append((lower / lengths)[~equal], -(upper / lengths)[~equal])
    watched = np.zeros(len(least), bool)
    move = np.zeros(len(goal))
    for _ in range(100):
        last = move
        found = _project(np.where(loose, last, goal) / scale, held, sides, least, watched, work)
        move = last if found is None else scale * found
        if not loose.any() or np.abs(move - last).max() <= 1e-11 * (1 + np.abs(move).max()):
            break
    reached = rows @ move
    missed = np.maximum(lower - reached, reached - upper).max(initial=0)
    # Feasibility comes first: a tie that is shared unevenly harms less than a broken limit.
    if missed <= 1e-7 + 1e-11 * np.abs(move).max():
        return move, found is not None
    return np.zeros(len(goal)), False


def _project(
    point: Floats, held: Floats, sides: sparse.csr_array, least: Floats, watched: Flags, work: list[int]
) -> Floats | None:
    """Onto sides × x ≥ least, at right angles to `held`. A side is `watched` once it has been crossed."""
    point = point - held @ (held.T @ point)
    size = float(np.linalg.norm(point))
    if not size:
        return point
    found = point
    while True:
        if watched.any():
            count = int(watched.sum())
            work.append(len(point) * count * min(len(point), count))
            if sum(work) > _MOST_WORK:
                return None
            normals = sides[watched].toarray()
            normals -= (normals @ held) @ held.T
            lengths = np.linalg.norm(normals, axis=1)
            if (movable := lengths > _DEPENDENT).any():
                normals = normals[movable] / lengths[movable, None]
                # The widening keeps two opposed sides from shutting each other out by rounding.
                needed = ((least[watched][movable] / size) - 1e-14) / lengths[
                    movable
                ] - normals @ point / size
                system = np.vstack([normals.T, needed])
                aim = np.append(np.zeros(len(point)), 1.0)
                residual = system @ nnls(system, aim, maxiter=50 * len(needed) + 100)[0] - aim
                found = point - size * residual[:-1] / min(residual[-1], -1e-9)
        short = np.where(watched, 0, least - sides @ found)
        crossed = np.flatnonzero(short > 1e-13 * size)
        if not len(crossed):
            return found
        watched[crossed[np.argsort(-short[crossed], kind="stable")[:_ROWS_AT_ONCE]]] = True

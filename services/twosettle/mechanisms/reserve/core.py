"""Core-selecting gains: the greatest total that no coalition blocks, split as near to VCG as can be."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import qr_delete, qr_insert, solve_triangular
from scipy.optimize import Bounds, LinearConstraint

from twosettle.mechanisms.reserve.highs import minimise, unproven
from twosettle.mechanisms.reserve.knapsack import Table
from twosettle.mechanisms.reserve.problem import Coalition, Problem

# Gains are scaled to this size, at which the solver's absolute tolerance is far below a payment's rounding.
_SIZE = 1e6


def core_gains(
    problem: Problem,
    cost: float,
    vcg_gains: Mapping[str, float],
    first: Coalition,
    blocking: Callable[[Mapping[str, float]], Coalition | None],
) -> dict[str, float]:
    """Constraint generation: limit the coalitions found so far, and ask for one that still blocks."""
    owners = sorted(vcg_gains)
    scale = max(vcg_gains.values()) / _SIZE
    vcg = np.array([vcg_gains[owner] for owner in owners]) / scale
    limits: dict[frozenset[str], float] = {}
    coalition: Coalition | None = first
    gains = dict(vcg_gains)
    while coalition is not None:
        limit = max(0.0, coalition.cost_without - cost) / scale
        if limit >= limits.get(coalition.members, np.inf):
            raise unproven("the core payments did not settle")
        limits[coalition.members] = limit
        members = np.array([[owner in each for owner in owners] for each in limits], float)
        split = _nearest_greatest(problem, vcg, members, np.array(list(limits.values())))
        gains = dict(zip(owners, (split * scale).tolist(), strict=True))
        coalition = blocking(gains)
    return gains


def _nearest_greatest(problem: Problem, vcg: Table, members: Table, limits: Table) -> Table:
    size = len(vcg)
    _, greatest = minimise(problem, -np.ones(size), LinearConstraint(members, ub=limits), Bounds(0, vcg))
    rows = np.vstack([members, np.eye(size), -np.eye(size), -np.ones((1, size))])
    bounds = np.concatenate([limits, vcg, np.zeros(size), [-greatest.sum()]])
    # Widened by the solver's tolerance where need be, so that the set is sure to hold a point.
    return project(problem, vcg, rows, np.maximum(bounds, rows @ greatest)).clip(0, vcg)


def project(problem: Problem, target: Table, rows: Table, bounds: Table) -> Table:
    """The point nearest `target` with rows·x ≤ bounds, by the dual active-set method of Goldfarb and Idnani.

    SciPy has no quadratic solver that ends on the exact face, and here the set has no interior.
    """
    point = target.copy()
    # The QR factors of the rows that hold with equality, and each one's multiplier.
    basis: NDArray[Any] = np.eye(len(target))
    upper: NDArray[Any] = np.zeros((len(target), 0))
    weights = np.zeros(0)
    margin = 1e-13 * _SIZE
    while (excess := rows @ point - bounds).max() > margin:
        row, bound, weight = rows[excess.argmax()], bounds[excess.argmax()], 0.0
        while True:
            problem.seconds_left()
            held, turned = len(weights), row @ basis
            shares = solve_triangular(upper[:held], turned[:held], check_finite=False)
            free = basis[:, held:] @ turned[held:]
            to_meet = (row @ point - bound) / (free @ free) if free @ free > 1e-16 else np.inf
            to_leave = np.divide(weights, shares, out=np.full(held, np.inf), where=shares > 1e-10)
            step = min(to_meet, to_leave.min(initial=np.inf))
            if step == np.inf:
                # The row follows from those held, so its excess is only their rounding.
                if excess.max() > 1000 * margin:
                    raise unproven("the core payments did not settle")
                return point
            point -= step * free if to_meet < np.inf else 0
            weights, weight = weights - step * shares, weight + step
            if step == to_meet:
                basis, upper = qr_insert(basis, upper, row, held, "col", check_finite=False)
                weights = np.append(weights, weight)
                break
            leaving = int(to_leave.argmin())
            basis, upper = qr_delete(basis, upper, leaving, which="col", check_finite=False)
            weights = np.delete(weights, leaving)
    return point

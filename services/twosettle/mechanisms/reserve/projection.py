"""The point of a polyhedron nearest a target, by the dual active-set method of Goldfarb and Idnani.

It goes on from where it was when rows are added, and it ends on the exact face, which matters because the
core often has no interior.

>>> nearest = Projection(np.array([1.0, 1.0]), margin=1e-12, spend=lambda steps: None)
>>> nearest.meet(np.array([[1.0, 1.0]]), np.array([1.0])).round(9).tolist()
[0.5, 0.5]
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from twosettle.errors import Refusal
from twosettle.mechanisms.reserve.knapsack import Table


class Projection:
    def __init__(self, target: Table, margin: float, spend: Callable[[int], object]) -> None:
        self._point, self._margin, self._spend = target.copy(), margin, spend
        # The QR factors of the rows that hold with equality, and each one's multiplier.
        self._basis: NDArray[Any] = np.eye(len(target), order="F")
        self._upper: NDArray[Any] = np.zeros((len(target), 0))
        self._weights = np.zeros(0)

    def meet(self, rows: Table, bounds: Table) -> Table:
        """The nearest point with rows·x ≤ bounds. They must include all that were given before."""
        while (excess := rows @ self._point - bounds).max() > self._margin:
            self._spend(rows.size)
            if not self._take_in(rows[excess.argmax()], bounds[excess.argmax()]):
                # The row follows from those held, so its excess is only their rounding.
                if excess.max() > 1000 * self._margin:
                    raise Refusal("not_solved", "the core payments did not settle")
                break
        return self._point.copy()

    def _take_in(self, row: Table, bound: float) -> bool:
        from scipy.linalg import qr_delete, qr_insert, solve_triangular

        weight = 0.0
        while True:
            self._spend(100_000 + 3 * self._basis.size)
            basis, upper, weights = self._basis, self._upper, self._weights
            held, turned = len(weights), row @ basis
            shares = solve_triangular(upper[:held], turned[:held], check_finite=False)
            free = basis[:, held:] @ turned[held:]
            to_meet = (row @ self._point - bound) / (free @ free) if free @ free > 1e-16 else np.inf
            to_leave = np.divide(weights, shares, out=np.full(held, np.inf), where=shares > 1e-10)
            step = min(to_meet, to_leave.min(initial=np.inf))
            if step == np.inf:
                return False
            self._point -= step * free if to_meet < np.inf else 0
            weights, weight = weights - step * shares, weight + step
            if step == to_meet:
                self._basis, self._upper = qr_insert(
                    basis, upper, row.copy(), held, "col", overwrite_qru=True, check_finite=False
                )
                self._weights = np.append(weights, weight)
                return True
            leaving = int(to_leave.argmin())
            self._basis, self._upper = qr_delete(
                basis, upper, leaving, which="col", overwrite_qr=True, check_finite=False
            )
            self._weights = np.delete(weights, leaving)

    def holds_against(self, direction: Table) -> bool:
        """Whether the point would stay if the target went on for ever that way."""
        held, turned = len(self._weights), direction @ self._basis
        shares = np.linalg.solve(self._upper[:held], turned[:held])
        return bool(np.abs(turned[held:]).max(initial=0) < 1e-9 and shares.min(initial=0) > -1e-9)

"""Projects a point onto a polyhedron, by the dual active-set method of Goldfarb and Idnani.

It ends exactly on a face, where an iterative solver would leave an error in the millionths that payments
keep. When rows are added, it goes on from where it was.

>>> projection = Projection(np.array([1.0, 1.0]), tolerance=1e-12, spend=lambda steps: None)
>>> projection.meet(np.array([[1.0, 1.0]]), np.array([1.0])).round(9).tolist()
[0.5, 0.5]
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg, sparse

from twosettle.mechanisms.arrays import Floats

_DEPENDENT = 1e-9
"""A row depends on the active ones if less than this share of it is at right angles to them."""


class Projection:
    """Finds the point nearest to `target`. `spend` is told the steps of work before they are done.

    The point keeps at right angles to the columns of `fixed`, which are orthonormal.
    """

    def __init__(
        self, target: Floats, tolerance: float, spend: Callable[[int], object], fixed: Floats | None = None
    ) -> None:
        self._fixed = np.zeros((len(target), 0)) if fixed is None else fixed
        self._point = target - self._fixed @ (target @ self._fixed)
        self._tolerance, self._spend = tolerance, spend
        # The thin QR factors of the active rows, which hold with equality, and each row's multiplier.
        self._basis: Any = np.zeros((len(target), 0))
        self._upper: Any = np.zeros((0, 0))
        self._multipliers = np.zeros(0)

    def meet(self, rows: Floats | sparse.csr_array, bounds: Floats) -> Floats:
        """Return the nearest point with rows × point ≤ bounds. They include all that were given before.

        A row that contradicts the active ones stays broken. That happens by rounding, so check by how much.
        """
        passed_over: list[int] = []
        while len(bounds):
            self._spend(rows.size)
            excess = rows @ self._point - bounds
            excess[passed_over] = 0
            if excess[worst := int(excess.argmax())] <= self._tolerance:
                break
            row = rows[worst] if isinstance(rows, np.ndarray) else rows[worst : worst + 1].toarray()[0]
            if not self._activate(row, float(excess[worst])):
                passed_over.append(worst)
        return self._point.copy()

    def _split(self, row: Floats) -> tuple[Floats, Floats]:
        """Return a row's coordinates in the basis, and its part at right angles to the basis and `fixed`."""
        along, rest = np.zeros(len(self._multipliers)), row
        # The second pass takes out what rounding left of the first.
        for _ in range(2):
            more = rest @ self._basis
            along, rest = along + more, rest - self._basis @ more - self._fixed @ (rest @ self._fixed)
        return along, rest

    def _activate(self, row: Floats, excess: float) -> bool:
        """Move until the row holds, releasing each active row whose multiplier falls to 0 on the way."""
        multiplier = 0.0
        while True:
            self._spend(100_000 + 3 * (self._basis.size + self._fixed.size))
            count, (along, rest) = len(self._multipliers), self._split(row)
            shares = linalg.solve_triangular(self._upper, along, check_finite=False)
            length = float(np.linalg.norm(rest))
            is_independent = length > _DEPENDENT * np.linalg.norm(row)
            to_meet = excess / length**2 if is_independent else np.inf
            to_release = np.divide(
                self._multipliers, shares, out=np.full(count, np.inf), where=shares > 1e-10
            )
            step = min(to_meet, to_release.min(initial=np.inf))
            if step == np.inf:
                return False
            if is_independent:
                self._point -= step * rest
                excess -= step * length**2
            self._multipliers, multiplier = self._multipliers - step * shares, multiplier + step
            if step == to_meet:
                self._append(along, rest / length, length, multiplier)
                return True
            self._release(int(to_release.argmin()))

    def _append(self, along: Floats, direction: Floats, length: float, multiplier: float) -> None:
        count = len(self._multipliers)
        basis, upper = np.empty((len(direction), count + 1), order="F"), np.zeros((count + 1,) * 2, order="F")
        basis[:, :count], basis[:, count] = self._basis, direction
        upper[:count, :count], upper[:count, count], upper[count, count] = self._upper, along, length
        self._basis, self._upper, self._multipliers = basis, upper, np.append(self._multipliers, multiplier)

    def _release(self, place: int) -> None:
        basis, upper = linalg.qr_delete(
            self._basis, self._upper, place, which="col", overwrite_qr=True, check_finite=False
        )
        self._multipliers = np.delete(self._multipliers, place)
        count = len(self._multipliers)
        self._basis, self._upper = basis[:, :count], upper[:count]

    def holds_against(self, direction: Floats) -> bool:
        """Say whether the point would stay where it is if the target moved without end in this direction."""
        along, rest = self._split(direction)
        shares = linalg.solve_triangular(self._upper, along, check_finite=False)
        return bool(np.abs(rest).max() < 1e-9 and shares.min(initial=0) > -1e-9)

"""HiGHS at zero gap, kept off standard output. It gives a proven optimum or a `Refusal`."""

import ctypes
import os
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from scipy.optimize import Bounds, LinearConstraint, milp

from twosettle.errors import Refusal
from twosettle.mechanisms.reserve.knapsack import Table
from twosettle.mechanisms.reserve.problem import Problem

# By default HiGHS takes a millionth of an offer for none of it, which can hide a small shortage.
_EXACT = {"mip_rel_gap": 0.0, "mip_abs_gap": 0.0, "mip_feasibility_tolerance": 1e-9}
_TIME_LIMIT_STATUS = 1


class _Quiet:
    """Some HiGHS builds print a debug line that no option turns off, so it is sent to standard error.

    Descriptors belong to the whole process: the first solve to start moves it, and the last moves it back.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._solves = 0
        self._undo = ExitStack()

    @contextmanager
    def during(self) -> Iterator[None]:
        with self._lock:
            self._solves += 1
            if self._solves == 1:
                self._begin()
        try:
            yield
        finally:
            with self._lock:
                self._solves -= 1
                if not self._solves:
                    self._undo.close()

    def _begin(self) -> None:
        self._undo.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", "Unrecognized options")
        # A daemon may have no standard output or error at all.
        with suppress(OSError):
            kept = os.dup(1)
            self._undo.callback(os.close, kept)
            os.dup2(2, 1)
            self._undo.callback(os.dup2, kept, 1)
            self._undo.callback(ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush, None)


quiet = _Quiet().during


def minimise(
    problem: Problem, costs: Table, rows: LinearConstraint, bounds: Bounds, integers: Any = None
) -> tuple[float, Table]:
    options: Any = {**_EXACT, "time_limit": problem.seconds_left()}
    with quiet():
        result = milp(costs, constraints=rows, bounds=bounds, integrality=integers, options=options)
    if result.status == _TIME_LIMIT_STATUS:
        raise problem.out_of_time()
    if result.status or result.x is None or result.fun is None:
        raise unproven(result.message)
    return float(result.fun), result.x


def unproven(cause: str) -> Refusal:
    return Refusal("not_solved", f"no optimum could be proven, so nothing is awarded: {cause}", "bids")

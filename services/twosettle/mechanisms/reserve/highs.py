"""HiGHS at zero gap. It gives a proven optimum or a `Refusal`."""

from typing import Any

from scipy.optimize import Bounds, LinearConstraint, milp

from twosettle.errors import Refusal
from twosettle.mechanisms.reserve.knapsack import Table
from twosettle.mechanisms.reserve.problem import Problem
from twosettle.mechanisms.reserve.quiet import quiet

# By default HiGHS takes a millionth of an offer for none of it, which can hide a small shortage.
_EXACT = {"mip_rel_gap": 0.0, "mip_abs_gap": 0.0, "mip_feasibility_tolerance": 1e-9}
_TIME_LIMIT_STATUS = 1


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

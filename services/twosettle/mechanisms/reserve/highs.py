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
_STEPS_A_NODE, _STEPS_A_COLUMN, _NODES_AT_ROOT = 600_000, 500, 20


def minimise(
    problem: Problem, costs: Table, rows: LinearConstraint, bounds: Bounds, integers: Any = None
) -> tuple[float, Table]:
    node_steps = _STEPS_A_NODE + _STEPS_A_COLUMN * len(costs)
    problem.spend(node_steps * (_NODES_AT_ROOT if integers is not None else _NODES_AT_ROOT // 10))
    # One node more than is left, so that a solve that is cut short passes the limit below.
    nodes = min(int(problem.work.limit - problem.work.steps) // node_steps + 1, 2**31 - 1)
    options: Any = {**_EXACT, "time_limit": problem.seconds_left(), "node_limit": nodes}
    with quiet():
        result = milp(costs, constraints=rows, bounds=bounds, integrality=integers, options=options)
    cut_short = result.status not in (0, _TIME_LIMIT_STATUS) and "limit" in result.message
    problem.spend(node_steps * (nodes if cut_short else int(result.mip_node_count or 0)))
    if result.status == _TIME_LIMIT_STATUS:
        raise problem.out_of_time()
    if result.status or result.x is None or result.fun is None:
        raise unproven(result.message)
    return float(result.fun), result.x


def unproven(cause: str) -> Refusal:
    return Refusal("not_solved", f"no optimum could be proven: {cause}", "bids")

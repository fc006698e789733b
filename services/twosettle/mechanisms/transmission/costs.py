"""A carrier's polynomial cost: what it is expected to be, and how far it stays within bounds."""

import math
from itertools import pairwise

import numpy as np
from numpy.polynomial import polynomial

from twosettle.core.limits import MAX_MWH
from twosettle.mechanisms.arrays import Floats, floats
from twosettle.mechanisms.forecast import Distribution


def expected_cost(cost: list[float], output: Distribution) -> float:
    return math.fsum(coefficient * output.moment(power) for power, coefficient in enumerate(cost))


def reach_mwh(cost: list[float], cap: float | None) -> float:
    """The greatest capacity over which a cost stays between 0 and the cap.

    >>> reach_mwh([0, 5, -0.125], None), reach_mwh([10, 2], 50)
    (40.0, 20.0)
    """
    return min(_turns_negative(cost), math.inf if cap is None else passes_cap_mwh(cost, cap))


def passes_cap_mwh(cost: list[float], cap: float) -> float:
    return _turns_negative([cap - cost[0], *(-coefficient for coefficient in cost[1:])])


def greatest_costs(cost: list[float], capacities_mwh: Floats) -> Floats:
    """Return, for each capacity, the greatest cost at any output up to it.

    >>> greatest_costs([0, 4, -1], np.array([1.0, 3.0])).tolist()
    [3.0, 4.0]
    """
    turns = polynomial.polyroots(polynomial.polytrim(polynomial.polyder(cost), 1e-100)).real
    outputs = np.minimum(np.append(turns.clip(0), [0, np.inf])[:, None], capacities_mwh)
    return floats(polynomial.polyval(outputs, cost).max(axis=0))


def _turns_negative(coefficients: list[float]) -> float:
    if min(coefficients, default=0) >= 0:
        return math.inf
    # Terms too small to matter at any output would overflow the search for roots.
    roots = polynomial.polyroots(polynomial.polytrim(coefficients, 1e-100))
    edges = [0.0, *sorted(float(root.real) for root in roots if 0 < root.real < MAX_MWH), MAX_MWH]
    negative = (
        low for low, high in pairwise(edges) if polynomial.polyval((low + high) / 2, coefficients) < 0
    )
    return next(negative, math.inf)

"""The largest unit of MW in which a product's offers are all whole numbers."""

import math
from fractions import Fraction
from typing import NamedTuple

from twosettle.core.money import exact
from twosettle.mechanisms.reserve.problem import Group, OutOfReach, Problem

MAX_UNITS = 2_000_000


class Grid(NamedTuple):
    unit_mw: Fraction
    top: int
    """The units that cover all that the product is useful for."""
    units: dict[float, int]


def lay_grid(problem: Problem, product: str, groups: list[Group]) -> Grid:
    figures = {offer.mw for group in groups for offer in group.offers}
    minima = {
        offer.min_mw
        for group in groups
        for offer in group.offers
        if offer.min_mw is not None and offer.divisible
    }
    if minima:
        # With one product, the best part of a divisible offer ends where the later stage's cost bends.
        # With several it can lie between such points.
        if len(problem.products) > 1:
            raise OutOfReach
        figures |= {*minima, *problem.needs_mw}
        figures |= {supply.mw for scenario in problem.scenarios for supply in scenario.supply}
    written = {mw: int(mw) if mw.is_integer() else exact(mw) for mw in figures}
    scale = math.lcm(*(each.denominator for each in written.values()))
    scaled = {mw: int(each * scale) for mw, each in written.items()}
    common = math.gcd(*scaled.values()) or 1
    unit_mw = Fraction(common, scale)
    top = math.ceil(exact(problem.useful_mw(product)) / unit_mw)
    if top > MAX_UNITS or scale > 10**30:
        raise OutOfReach
    return Grid(unit_mw, top, {mw: each // common for mw, each in scaled.items()})

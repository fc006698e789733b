"""The multiple-choice knapsack of one product. `table[x]` is the least cost of at least x units."""

import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from twosettle.core.money import exact
from twosettle.mechanisms.reserve.bids import Offer
from twosettle.mechanisms.reserve.problem import Group, Problem, Take, UnsuitedBook

MAX_UNITS = 2_000_000


class Scale(NamedTuple):
    """Holds the largest unit of MW in which all of a product's offers are whole numbers."""

    unit_mw: Fraction
    top: int
    """The units that cover all that the product is useful for."""
    units: dict[float, int]


def scale_of(problem: Problem, product: str, groups: list[Group]) -> Scale:
    """Find a product's unit, or raise `UnsuitedBook` if a table in it would be too long or not exact."""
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
            raise UnsuitedBook
        figures |= {*minima, *problem.needs_mw}
        figures |= {supply.mw for scenario in problem.scenarios for supply in scenario.supply}
    written = {mw: int(mw) if mw.is_integer() else exact(mw) for mw in figures}
    multiple = math.lcm(*(each.denominator for each in written.values()))
    scaled = {mw: int(each * multiple) for mw, each in written.items()}
    common = math.gcd(*scaled.values()) or 1
    unit_mw = Fraction(common, multiple)
    top = math.ceil(exact(problem.useful_mw(product)) / unit_mw)
    if top > MAX_UNITS or multiple > 10**30:
        raise UnsuitedBook
    return Scale(unit_mw, top, {mw: each // common for mw, each in scaled.items()})


Table = NDArray[np.float64]
Units = NDArray[np.intp]
# Past this many cells, shifted copies of a table no longer fit the processor's cache together.
_GATHER_CELLS = 100_000
_STEPS_A_PASS = 1_000


class Divisible(NamedTuple):
    """Holds an offer of which any number of units from `least` to `most` may be taken."""

    offer: Offer
    least: int
    most: int
    unit_cost: float


class Stage(NamedTuple):
    """Holds a group in units. `sizes` and `costs` start with taking nothing, and go on with `whole`."""

    owner: str
    whole: list[tuple[Offer, float]]
    sizes: Units
    costs: Table
    divisibles: list[Divisible]


class Knapsack:
    """Builds tables of `top` + 1 cells. `units` gives each MW figure of the offers in units of `unit_mw`."""

    def __init__(
        self, top: int, unit_mw: float, units: Mapping[float, int], spend: Callable[[int], None]
    ) -> None:
        self.top, self._spend = top, spend
        self._unit_mw = unit_mw
        self._units = units
        self._sizes = {mw: min(top, count) for mw, count in units.items()}
        # A table goes in the upper half, so that row k of the view is that table moved up by k units.
        self._padded = np.zeros(2 * top + 1)
        self._moved = sliding_window_view(self._padded, top + 1)[::-1]

    def empty(self) -> Table:
        table = np.full(self.top + 1, np.inf)
        table[0] = 0.0
        return table

    def stage(self, group: Group) -> Stage:
        whole, costs, divisibles = [], [0.0], []
        for offer in group.offers:
            if offer.min_mw is None or not offer.divisible:
                whole.append((offer, offer.mw))
                costs.append(offer.cost)
            elif (least := self._sizes[offer.min_mw]) < self.top:
                divisibles.append(
                    Divisible(offer, least, self._sizes[offer.mw], offer.cost / self._units[offer.mw])
                )
            else:
                whole.append((offer, offer.min_mw))
                costs.append(offer.cost * offer.min_mw / offer.mw)
        sizes = np.array([0, *[self._sizes[mw] for _, mw in whole]], np.intp)
        return Stage(group.owner, whole, sizes, np.array(costs), divisibles)

    def _lay(self, table: Table) -> None:
        # A need below nothing costs what nothing does: less than 0, once an offer pays to be taken.
        if self._padded[0] != table[0]:
            self._padded[: self.top] = table[0]
        self._padded[self.top :] = table

    def extend(self, table: Table, stage: Stage) -> Table:
        """Return the table with one more group to choose from."""
        passes = len(stage.sizes) + sum(
            2 * (divisible.most - divisible.least).bit_length() + 2 for divisible in stage.divisibles
        )
        self._spend(passes * (self.top + _STEPS_A_PASS))
        self._lay(table)
        if len(stage.sizes) == 2:
            best: Table = self._moved[stage.sizes[1]] + stage.costs[1]
            np.minimum(best, table, out=best)
        elif len(stage.sizes) * self.top <= _GATHER_CELLS:
            rows = self._moved[stage.sizes]
            rows += stage.costs[:, None]
            best = np.minimum.reduce(rows)
        else:
            best = table.copy()
            for size, cost in zip(stage.sizes[1:], stage.costs[1:], strict=True):
                np.minimum(best, self._moved[size] + cost, out=best)
        for divisible in stage.divisibles:
            np.minimum(best, self._divide(table, divisible), out=best)
        return best

    def _divide(self, table: Table, divisible: Divisible) -> Table:
        """Extend a table by a divisible offer, in pieces of 1, 2, 4... units, which add up to every size."""
        self._lay(table)
        best: Table = self._moved[divisible.least] + divisible.least * divisible.unit_cost
        reach = 0
        while piece := min(reach + 1, divisible.most - divisible.least - reach):
            self._lay(best)
            np.minimum(best, self._moved[piece] + piece * divisible.unit_cost, out=best)
            reach += piece
        return best

    def least_take(self, stage: Stage, before: Table, needed: int, budget: float) -> tuple[Take, int]:
        """Return the smallest take that meets `needed` within `budget`, and the units left for `before`."""
        found = []
        rests = np.maximum(needed - stage.sizes[1:], 0)
        for index in np.flatnonzero(before[rests] + stage.costs[1:] <= budget):
            found.append((Take(stage.owner, *stage.whole[index]), int(rests[index])))
        for offer, least, most, unit_cost in stage.divisibles:
            sizes = np.arange(least, most + 1)
            fitting = sizes[before[np.maximum(needed - sizes, 0)] + sizes * unit_cost <= budget]
            if len(fitting):
                size = int(fitting[0])
                mw = offer.mw if size == self._units[offer.mw] else float(f"{size * self._unit_mw:.15g}")
                found.append((Take(stage.owner, offer, mw), max(0, needed - size)))
        return min(found, key=lambda each: each[0].mw)

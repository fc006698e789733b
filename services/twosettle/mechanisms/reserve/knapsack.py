"""The multiple-choice knapsack of one product. `table[x]` is the least cost of at least x units."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from twosettle.mechanisms.reserve.bids import Offer
from twosettle.mechanisms.reserve.problem import Group, Take

Table = NDArray[np.float64]
Units = NDArray[np.intp]
# Past this many cells, shifted copies of a table no longer fit the processor's cache together.
_GATHER_CELLS = 100_000
_STEPS_A_PASS = 1_000


class Span(NamedTuple):
    """A divisible offer: any number of units from `least` to `most`."""

    offer: Offer
    least: int
    most: int
    unit_cost: float


class Stage(NamedTuple):
    """A group in units. `sizes` and `costs` start with taking nothing, and go on with `whole`."""

    owner: str
    whole: list[tuple[Offer, float]]
    sizes: Units
    costs: Table
    spans: list[Span]


class Knapsack:
    """Tables of `top` + 1 cells. `units` gives each MW figure of the offers in units of `unit_mw`."""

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
        whole, costs, spans = [], [0.0], []
        for offer in group.offers:
            if offer.min_mw is None or not offer.divisible:
                whole.append((offer, offer.mw))
                costs.append(offer.cost)
            elif (least := self._sizes[offer.min_mw]) < self.top:
                spans.append(Span(offer, least, self._sizes[offer.mw], offer.cost / self._units[offer.mw]))
            else:
                whole.append((offer, offer.min_mw))
                costs.append(offer.cost * offer.min_mw / offer.mw)
        sizes = np.array([0, *[self._sizes[mw] for _, mw in whole]], np.intp)
        return Stage(group.owner, whole, sizes, np.array(costs), spans)

    def _lay(self, table: Table) -> None:
        # A need below nothing costs what nothing does: less than 0, once an offer pays to be taken.
        if self._padded[0] != table[0]:
            self._padded[: self.top] = table[0]
        self._padded[self.top :] = table

    def extend(self, table: Table, stage: Stage) -> Table:
        """The table with one more group to choose from."""
        passes = len(stage.sizes) + sum(2 * (span.most - span.least).bit_length() + 2 for span in stage.spans)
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
        for span in stage.spans:
            np.minimum(best, self._divide(table, span), out=best)
        return best

    def _divide(self, table: Table, span: Span) -> Table:
        """Pieces of 1, 2, 4... units add up to every size, so a span takes only a logarithm of passes."""
        self._lay(table)
        best: Table = self._moved[span.least] + span.least * span.unit_cost
        reach = 0
        while piece := min(reach + 1, span.most - span.least - reach):
            self._lay(best)
            np.minimum(best, self._moved[piece] + piece * span.unit_cost, out=best)
            reach += piece
        return best

    def least_take(self, stage: Stage, before: Table, needed: int, budget: float) -> tuple[Take, int]:
        """The smallest take that, with `before` for the rest, meets `needed` in `budget`; and that rest."""
        found = []
        rests = np.maximum(needed - stage.sizes[1:], 0)
        for index in np.flatnonzero(before[rests] + stage.costs[1:] <= budget):
            found.append((Take(stage.owner, *stage.whole[index]), int(rests[index])))
        for offer, least, most, unit_cost in stage.spans:
            sizes = np.arange(least, most + 1)
            fitting = sizes[before[np.maximum(needed - sizes, 0)] + sizes * unit_cost <= budget]
            if len(fitting):
                size = int(fitting[0])
                mw = offer.mw if size == self._units[offer.mw] else float(f"{size * self._unit_mw:.15g}")
                found.append((Take(stage.owner, offer, mw), max(0, needed - size)))
        return min(found, key=lambda each: each[0].mw)

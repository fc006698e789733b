"""Finds the generator and carrier with the greatest E[price·X − cost(X)], and the best without each."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from twosettle.core.limits import MAX_MWH
from twosettle.mechanisms.arrays import Floats, floats
from twosettle.mechanisms.buying.bids import NEGLIGIBLE, TIE
from twosettle.mechanisms.forecast import Distribution
from twosettle.mechanisms.interface import Book
from twosettle.mechanisms.transmission.terms import TransmissionBid, TransmissionTerms


def expected_cost(cost: list[float], output: Distribution) -> float:
    """Return the expected value of a carrier's polynomial cost."""
    return math.fsum(coefficient * output.moment(power) for power, coefficient in enumerate(cost))


def reach_mwh(cost: list[float], cap: float | None) -> float:
    """Return the greatest capacity over which a cost stays between 0 and the cap.

    >>> reach_mwh([0, 5, -0.125], None), reach_mwh([10, 2], 50)
    (40.0, 20.0)
    """
    return min(_turns_negative(cost), math.inf if cap is None else passes_cap_mwh(cost, cap))


def passes_cap_mwh(cost: list[float], cap: float) -> float:
    """Return the least output at which a cost passes the cap, or infinity."""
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


TransmissionBook = Book[TransmissionTerms, TransmissionBid]


class Pair(NamedTuple):
    generator: str
    carrier: str
    capacity_mwh: float
    cost: list[float]
    revenue: float
    """price·E[X]."""
    surplus: float
    without_generator: float
    without_carrier: float


class _Surpluses:
    """Computes the surplus of each pair, a carrier at a time, so that memory does not grow with the pairs."""

    def __init__(self, terms: TransmissionTerms, generators: list[TransmissionBid], powers: int) -> None:
        outputs = [bid.output() for bid in generators]
        self._terms = terms
        self._places = {bid.participant: place for place, bid in enumerate(generators)}
        self._moments = floats([[output.moment(power) for output in outputs] for power in range(powers)])
        self.capacities = floats([bid.capacity_mwh or 0.0 for bid in generators])
        self.revenues = terms.price * floats([output.mean for output in outputs])

    def row(self, carrier: TransmissionBid) -> Floats:
        """Return a carrier's surplus with each generator: 0 if it cannot serve it, or would make a loss."""
        assert carrier.cost is not None
        terms, served = self._terms, np.full(len(self._places), carrier.serves is None)
        served[[self._places[name] for name in carrier.serves or () if name in self._places]] = True
        served &= self.capacities <= reach_mwh(carrier.cost, terms.cost_cap) * (1 + TIE)
        if terms.cost_cap is None and terms.cost_cap_ratio is not None:
            caps = terms.cost_cap_ratio * terms.price * self.capacities
            served &= greatest_costs(carrier.cost, self.capacities) <= caps
        costs = (floats(carrier.cost)[:, None] * self._moments[: len(carrier.cost)]).sum(axis=0)
        surplus = self.revenues - costs
        return np.where(served & (surplus > np.maximum(NEGLIGIBLE, TIE * self.revenues)), surplus, 0.0)


def best_pair(book: TransmissionBook) -> Pair | None:
    """Find the best pair. Of equal pairs, the generator's draw decides, and then the carrier's."""
    drawn = sorted(book.bids, key=lambda bid: book.draw(bid.participant))
    generators = [bid for bid in drawn if bid.cost is None]
    carriers = [bid for bid in drawn if bid.cost is not None]
    if not generators or not carriers:
        return None
    surpluses = _Surpluses(book.terms, generators, max(len(bid.cost or ()) for bid in carriers))
    by_generator, by_carrier = np.zeros(len(generators)), np.zeros(len(carriers))
    for place, bid in enumerate(carriers):
        row = surpluses.row(bid)
        by_generator, by_carrier[place] = np.maximum(by_generator, row), row.max()
    floor = by_carrier.max() * (1 - TIE)
    if floor == 0:
        return None
    generator = int(np.argmax(by_generator >= floor))
    rows = ((int(place), surpluses.row(carriers[place])) for place in np.flatnonzero(by_carrier >= floor))
    carrier, surplus = next((place, float(row[generator])) for place, row in rows if row[generator] >= floor)
    return Pair(
        generators[generator].participant,
        carriers[carrier].participant,
        float(surpluses.capacities[generator]),
        list(carriers[carrier].cost or ()),
        float(surpluses.revenues[generator]),
        surplus,
        min(float(np.delete(by_generator, generator).max(initial=0.0)), surplus),
        min(float(np.delete(by_carrier, carrier).max(initial=0.0)), surplus),
    )

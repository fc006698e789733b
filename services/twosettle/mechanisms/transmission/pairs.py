"""Finds the generator and carrier with the greatest E[price·X − cost(X)], and the best without each."""

from typing import NamedTuple

import numpy as np

from twosettle.mechanisms.buying.bids import NEGLIGIBLE, TIE
from twosettle.mechanisms.forecast.distribution import Floats, floats
from twosettle.mechanisms.interface import Book
from twosettle.mechanisms.transmission.bids import TransmissionBid
from twosettle.mechanisms.transmission.costs import greatest_costs, reach_mwh
from twosettle.mechanisms.transmission.terms import TransmissionTerms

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
    """One carrier's row at a time, so that memory does not grow with the number of pairs."""

    def __init__(self, terms: TransmissionTerms, generators: list[TransmissionBid], powers: int) -> None:
        outputs = [bid.output() for bid in generators]
        self._terms = terms
        self._places = {bid.participant: place for place, bid in enumerate(generators)}
        self._moments = floats([[output.moment(power) for output in outputs] for power in range(powers)])
        self.capacities = floats([bid.capacity_mwh or 0.0 for bid in generators])
        self.revenues = terms.price * floats([output.mean for output in outputs])

    def row(self, carrier: TransmissionBid) -> Floats:
        """The surplus with each generator: 0 where the carrier cannot serve it, or it would be a loss."""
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
    """Of equal pairs, the generator's draw decides, and then the carrier's."""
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

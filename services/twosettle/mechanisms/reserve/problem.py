"""A book as the solvers see it, and what they give back."""

import math
import time
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

from twosettle.errors import Refusal
from twosettle.mechanisms.interface import Book
from twosettle.mechanisms.reserve.bids import Offer, ReserveBid
from twosettle.mechanisms.reserve.terms import ReserveTerms
from twosettle.mechanisms.work import Work

MAX_OFFERS = 100_000
MAX_STEPS = 300_000_000_000
ReserveBook = Book[ReserveTerms, ReserveBid]


class Group(NamedTuple):
    """Lists the offers of one participant of which at most one is taken."""

    owner: str
    offers: list[Offer]


class Take(NamedTuple):
    """Holds an accepted offer, or the accepted part of one."""

    owner: str
    offer: Offer
    mw: float

    @property
    def cost(self) -> float:
        return self.offer.cost if self.mw == self.offer.mw else self.offer.cost * self.mw / self.offer.mw


class Allocation(NamedTuple):
    """Holds an award. `cost` is J: the accepted offers, and the expected cost of the later stage."""

    cost: float
    takes: list[Take]


class Coalition(NamedTuple):
    """Names winners that the auction could do without, and a cost at which it could."""

    members: frozenset[str]
    cost_without: float


class UnsuitedBook(Exception):
    """Says that a solver would be too slow or not exact on this book, so that the next is tried."""


class Solver(Protocol):
    def award(self) -> Allocation:
        """Return the cheapest allocation. Among equals, each group from the highest draw gets least."""

    def costs_without_each(self, winners: Sequence[str]) -> dict[str, float]:
        """Return J(without i) for each winner of the award."""

    def blocking(self, gains: Mapping[str, float], below: float) -> Coalition | None:
        """Find the winners left out of an allocation whose cost, plus the others' gains, is under `below`."""


def tie_margin(cost: float) -> float:
    """Return how far two costs may differ by float rounding alone, as 0.1 + 0.2 does from 0.3."""
    return 1e-9 + 5e-14 * abs(cost)


def whole_work() -> Work:
    reason = f"the auction was not solved exactly within {MAX_STEPS:,} steps: set a coarser lot_mw"
    return Work(MAX_STEPS, Refusal("book_too_large", reason, "auction.lot_mw"))


class Problem:
    """Holds a book for the solvers. A time limit runs from `started`, a reading of `time.monotonic`."""

    def __init__(self, book: ReserveBook, work: Work, started: float | None = None) -> None:
        terms, self.work = book.terms, work
        self.offer_count = sum(len(bid.offers) for bid in book.bids)
        if self.offer_count > MAX_OFFERS:
            reason = f"the book has {self.offer_count:,} offers, and the limit is {MAX_OFFERS:,}"
            raise Refusal("book_too_large", reason, "bids")
        self.products = terms.products()
        self.counted = [requirement.products for requirement in terms.requirements]
        self.needs_mw = [requirement.needed_mw() for requirement in terms.requirements]
        self.shortage_price = terms.shortage_price
        self.scenarios = terms.likely_scenarios()
        drawn = sorted(book.bids, key=lambda bid: book.draw(bid.participant))
        self._offered = [Group(bid.participant, offers) for bid in drawn for offers in bid.groups()]
        # An offer dearer than the shortage that it could prevent is never taken, so its size must not matter.
        savings = {name: sum(name in each for each in self.counted) * 1.001 for name in self.products}
        self.groups = []
        for owner, offers in self._offered:
            if useful := [o for o in offers if o.cost <= savings[o.product] * self.shortage_price * o.mw]:
                self.groups.append(Group(owner, useful))
        self._limit_seconds = terms.time_limit_seconds or math.inf
        # The clock can only void an auction, and only if its terms ask for that. It never changes an answer.
        self._deadline = (started or time.monotonic()) + self._limit_seconds

    def spend(self, steps: int) -> None:
        self.seconds_left()
        self.work.spend(steps)

    def useful_mw(self, product: str) -> float:
        """Return the MW of a product beyond which it meets no further need."""
        return max(mw for mw, counted in zip(self.needs_mw, self.counted, strict=True) if product in counted)

    def seconds_left(self) -> float:
        left = self._deadline - time.monotonic()
        if left <= 0:
            raise self.out_of_time()
        return left

    def out_of_time(self) -> Refusal:
        reason = f"the auction was not solved exactly within {self._limit_seconds:g} seconds"
        return Refusal("time_limit", reason, "auction.time_limit_seconds")

    def pivotal(self, winners: set[str]) -> list[str]:
        """Name the winners without whom the other offers and some scenario's supply miss a requirement."""
        found = set()
        for need_mw, counted in zip(self.needs_mw, self.counted, strict=True):
            most_mw: dict[str, float] = {}
            for owner, offers in self._offered:
                largest = next((offer.mw for offer in reversed(offers) if offer.product in counted), 0.0)
                most_mw[owner] = most_mw.get(owner, 0.0) + largest
            later_mw = min(
                math.fsum(supply.mw for supply in scenario.supply if supply.product in counted)
                for scenario in self.scenarios
            )
            spare_mw = math.fsum(most_mw.values()) + later_mw - need_mw
            if need_mw:
                found |= {owner for owner in winners if most_mw[owner] > max(0.0, spare_mw) + 1e-7}
        return sorted(found)

"""Finds the best bundle by branch and bound, valuing in full only those that no bound rules out.

Bounds come from a coarse lattice, on which an output is its chance of passing each cell. There are two:
one rounds every output up, and one keeps its mean and allows for the spread that this adds. A link not yet
chosen is stood in for by an output that delivers, on any promise, as much as the best of its offers.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from twosettle.errors import Refusal
from twosettle.mechanisms.arrays import Floats, floats
from twosettle.mechanisms.bundle.expectation import convolve
from twosettle.mechanisms.bundle.terms import BundleBid, BundleTerms
from twosettle.mechanisms.buying.bids import TIE
from twosettle.mechanisms.forecast.distribution import Distribution
from twosettle.mechanisms.interface import Book

MAX_PARTIAL_BUNDLES = 50_000
MAX_VALUED_BUNDLES = 2_000
_CELLS = 1024

Choice = tuple[int, ...]
"""An offer's place on each link."""


class BundleSearch:
    """Searches the offers in `links`, each list in draw order. No MWh beyond `reach_mwh` counts."""

    def __init__(
        self,
        links: list[list[Distribution]],
        adds: bool,
        reach_mwh: float,
        value: Callable[[Sequence[Distribution]], float],
    ) -> None:
        self._links, self._adds, self._reach, self._value = links, adds, reach_mwh, value
        self._step = reach_mwh / _CELLS
        self._tables = [floats([self._survival(output) for output in link]) for link in links]
        self._slack = floats([sum(max(map(self._spread_error, link)) for link in links), 0.0])
        self._alone = [floats([output.delivery(reach_mwh) for output in link]) for link in links]
        self._neutral = np.full((2, _CELLS), 0.0 if adds else 1.0)
        self._values: dict[Choice, float] = {}
        self._visits = 0

    def winners(self) -> tuple[float, Choice]:
        """Return the best bundle and its MWh. Of equals it is the first in the draw, link by link."""
        best, found = self._best([np.arange(len(link)) for link in self._links])
        self._floor = best * (1 - TIE)
        equals = (each for each in self._descend((), self._neutral, True) if self._valued(each) > self._floor)
        choice = next(equals, found)
        return self._valued(choice), choice

    def best_without(self, link: int, place: int) -> float:
        """Return the MWh of the best bundle that lacks one offer."""
        allowed = [np.arange(len(offers)) for offers in self._links]
        allowed[link] = np.delete(allowed[link], place)
        return self._best(allowed)[0] if len(allowed[link]) else 0.0

    def _best(self, allowed: list[np.ndarray]) -> tuple[float, Choice]:
        self._allow(allowed)
        best, found = 0.0, tuple(int(places[0]) for places in allowed)
        self._floor = 0.0
        for choice in self._descend((), self._neutral, False):
            if (value := self._valued(choice)) > best:
                best, found, self._floor = value, choice, value * (1 + TIE / 10)
        return best, found

    def _allow(self, allowed: list[np.ndarray]) -> None:
        self._allowed = allowed
        self._offers = [table[places] for table, places in zip(self._tables, allowed, strict=True)]
        self._best_alone = [alone[places].max() for alone, places in zip(self._alone, allowed, strict=True)]
        self._later = [self._neutral]
        for offers in self._offers[:0:-1]:
            # Sorting makes the envelope's slopes a survival curve again, and can only raise it.
            slopes = np.diff(offers.cumsum(axis=-1).max(axis=0), prepend=0.0)
            self._later.insert(0, self._join(np.sort(slopes)[:, ::-1], self._later[0]))

    def _descend(self, chosen: Choice, joined: Floats, by_draw: bool) -> Iterator[Choice]:
        """Yield the whole bundles that extend `chosen` and whose bound is above the floor, which may rise."""
        self._visits += 1
        if self._visits > MAX_PARTIAL_BUNDLES:
            raise _too_close(f"{MAX_PARTIAL_BUNDLES:,} part bundles")
        link = len(chosen)
        bounds = np.minimum(self._lattice_bounds(link, joined), self._ceilings(chosen))
        for index in np.arange(len(bounds)) if by_draw else np.argsort(-bounds, kind="stable"):
            if bounds[index] > self._floor:
                choice = (*chosen, int(self._allowed[link][index]))
                if len(choice) == len(self._links):
                    yield choice
                else:
                    yield from self._descend(choice, self._join(joined, self._offers[link][index]), by_draw)

    def _lattice_bounds(self, link: int, joined: Floats) -> Floats:
        others = self._join(joined, self._later[link])
        base, weights = (others.sum(axis=-1), 1 - others[:, ::-1]) if self._adds else (0.0, others)
        cells = base + np.einsum("obc,bc->ob", self._offers[link], weights)
        return floats((cells * self._step + self._slack).min(axis=-1))

    def _ceilings(self, chosen: Choice) -> Floats:
        """Bound each offer by what the links deliver alone.

        That is exact where one link is the bottleneck or the demand is never reached, so it cuts ties there.
        """
        link = len(chosen)
        others = [self._alone[earlier][place] for earlier, place in enumerate(chosen)]
        others += self._best_alone[link + 1 :]
        own = self._alone[link][self._allowed[link]]
        if self._adds:
            return floats(np.minimum(own + sum(others), self._reach))
        return floats(np.minimum(own, min(others, default=self._reach)))

    def _join(self, first: Floats, second: Floats) -> Floats:
        return first + convolve(-np.diff(first, prepend=1.0), second) if self._adds else first * second

    def _survival(self, output: Distribution) -> list[Floats]:
        edges = np.arange(_CELLS + 1) * self._step
        return [np.diff(output.delivery(edges)) / self._step, 1 - output.cdf(edges[:-1])]

    def _spread_error(self, output: Distribution) -> float:
        edges = np.arange(_CELLS + 1) * self._step
        return float((output.cdf_below(edges[1:]) - output.cdf(edges[:-1])).max()) * self._step / 4

    def _valued(self, choice: Choice) -> float:
        if choice not in self._values:
            if len(self._values) >= MAX_VALUED_BUNDLES:
                raise _too_close(f"{MAX_VALUED_BUNDLES:,} whole bundles")
            self._values[choice] = self._value(
                [self._links[link][place] for link, place in enumerate(choice)]
            )
        return self._values[choice]


def _too_close(limit: str) -> Refusal:
    reason = f"more than {limit} are too close to rule out: use fewer links or bids"
    return Refusal("bundle_too_large", reason, "bids")


class Offer(NamedTuple):
    """Groups the bids on one link that no bundle can tell apart, in the order of the draw."""

    output: Distribution
    bids: list[BundleBid]


def offers_by_link(book: Book[BundleTerms, BundleBid]) -> tuple[list[list[Offer]], float]:
    """Return each link's offers, and the most MWh that any bundle can give the buyer."""
    links: dict[str, list[tuple[BundleBid, Distribution]]] = {link: [] for link in book.terms.links}
    for bid in sorted(book.bids, key=lambda bid: book.draw(bid.participant)):
        links[bid.link].append((bid, bid.output()))
    if not all(links.values()):
        return [], 0.0
    tops = [max(output.top for _, output in link) for link in links.values()]
    reach = min(sum(tops) if book.terms.combine == "sum" else min(tops), book.terms.demand_mwh or math.inf)
    offers = []
    for link in links.values():
        alike: dict[object, Offer] = {}
        for bid, output in link:
            likeness = (
                "ample" if output.quantile(0) >= reach else (bid.forecast.model_dump_json(), output.top)
            )
            alike.setdefault(likeness, Offer(output, [])).bids.append(bid)
        offers.append(list(alike.values()))
    return offers, reach


def strongest_first(book: Book[BundleTerms, BundleBid]) -> list[str]:
    """Rank the bidders by expected output, taking the links in turn so that none crowds out another."""
    ranked = sorted(book.bids, key=lambda bid: (-bid.output().mean, book.draw(bid.participant)))
    places = {link: count() for link in book.terms.links}
    return [bid.participant for bid in sorted(ranked, key=lambda bid: next(places[bid.link]))]

"""The choices on each link of a bundle."""

import math
from itertools import count
from typing import NamedTuple

from twosettle.mechanisms.bundle.bids import BundleBid
from twosettle.mechanisms.bundle.terms import BundleTerms
from twosettle.mechanisms.forecast import Distribution
from twosettle.mechanisms.interface import Book


class Offer(NamedTuple):
    """Bids on one link that no bundle can tell apart, in the order of the draw."""

    output: Distribution
    bids: list[BundleBid]


def offers_by_link(book: Book[BundleTerms, BundleBid]) -> tuple[list[list[Offer]], float]:
    """Each link's offers, and the most MWh that any bundle can give the buyer."""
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
    """Each link's greatest expected output, then each one's second, and so on: no link crowds out another."""
    ranked = sorted(book.bids, key=lambda bid: (-bid.output().mean, book.draw(bid.participant)))
    places = {link: count() for link in book.terms.links}
    return [bid.participant for bid in sorted(ranked, key=lambda bid: next(places[bid.link]))]

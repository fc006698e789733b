"""The two bundle auctions as the platform sees them."""

import math
from collections.abc import Callable
from typing import NamedTuple

from twosettle.errors import Refusal
from twosettle.mechanisms.bundle.bids import MAX_FORECAST_POINTS, BundleBid
from twosettle.mechanisms.bundle.expectation import expected_energy
from twosettle.mechanisms.bundle.search import Search
from twosettle.mechanisms.bundle.terms import MAX_BIDS, BundleTerms, PenaltyBundleTerms
from twosettle.mechanisms.buying.bids import NEGLIGIBLE
from twosettle.mechanisms.buying.mechanism import Selection, WorthMechanism
from twosettle.mechanisms.buying.payments import Payment, penalty_form
from twosettle.mechanisms.forecast import Distribution, read_forecast
from twosettle.mechanisms.forecast.piecewise import Piecewise
from twosettle.mechanisms.interface import Book, Guide, Json

_Book = Book[BundleTerms, BundleBid]


class _Offer(NamedTuple):
    """Bids on one link that no bundle can tell apart, in the order of the draw."""

    output: Distribution
    bids: list[BundleBid]


def _offers(book: _Book) -> tuple[list[list[_Offer]], float]:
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
        alike: dict[object, _Offer] = {}
        for bid, output in link:
            likeness = (
                "ample" if output.quantile(0) >= reach else (bid.forecast.model_dump_json(), output.top)
            )
            alike.setdefault(likeness, _Offer(output, [])).bids.append(bid)
        offers.append(list(alike.values()))
    return offers, reach


class _Winners:
    """The winning bundle's worth, with one winner's output put in place of its forecast."""

    def __init__(self, valuation: Json) -> None:
        self._price = valuation["price"]
        self._energy = expected_energy(valuation["combine"], valuation["demand_mwh"])
        self._outputs = {
            winner: read_forecast(forecast).distribution(capacity_mwh)
            for winner, capacity_mwh, forecast in valuation["forecasts"]
        }

    def worth(self, winner: str, output: Distribution) -> float:
        return float(self._price * self._energy(list((self._outputs | {winner: output}).values())))

    def pinned(self, winner: str, mwh: float) -> float:
        return self.worth(winner, Piecewise.from_masses([mwh], [1.0]))


class Bundle(WorthMechanism[BundleTerms, BundleBid]):
    bid_model = BundleBid

    def __init__(self, name: str, terms_model: type[BundleTerms], guide: Guide) -> None:
        self.name, self.terms_model, self.guide = name, terms_model, guide

    def check_bid(self, terms: BundleTerms, bid: BundleBid) -> None:
        if bid.link not in terms.links:
            raise Refusal("unknown_link", f"{bid.link!r} is not one of {', '.join(terms.links)}", "link")
        if len(getattr(bid.forecast, "mwh", ())) > MAX_FORECAST_POINTS:
            reason = f"a forecast in a bundle has at most {MAX_FORECAST_POINTS:,} points"
            raise Refusal("bundle_too_large", reason, "forecast.mwh")
        super().check_bid(terms, bid)

    def select(self, book: _Book) -> Selection:
        if len(book.bids) > MAX_BIDS:
            raise Refusal("bundle_too_large", f"a bundle auction takes at most {MAX_BIDS:,} bids", "bids")
        terms = book.terms
        objective, rivals = self._search(book)
        valuation = terms.model_dump(include={"price", "combine", "demand_mwh"}) | {
            "forecasts": [
                [bid.participant, bid.capacity_mwh, bid.forecast.model_dump(exclude_none=True)]
                for bid, _ in rivals
            ]
        }
        winners, payments = _Winners(valuation), {}
        for bid, rival in rivals:
            full = winners.pinned(bid.participant, bid.capacity_mwh)
            penalised = isinstance(terms, PenaltyBundleTerms) and penalty_form(rival, full, terms.penalty_cap)
            payments[bid.participant] = penalised or Payment(rival, full)
        paid = math.fsum(payment.net(objective) for payment in payments.values())
        report = {"expected_payments": paid, "deficit": max(paid - objective, 0.0)}
        return Selection(objective, payments, valuation, report)

    def _search(self, book: _Book) -> tuple[float, list[tuple[BundleBid, float]]]:
        """The best bundle's worth, and each winner with the best worth without it."""
        terms = book.terms
        links, reach_mwh = _offers(book)
        if terms.price * reach_mwh <= NEGLIGIBLE:
            return 0.0, []
        outputs = [[offer.output for offer in link] for link in links]
        energy = expected_energy(terms.combine, terms.demand_mwh)
        search = Search(outputs, terms.combine == "sum", reach_mwh, energy)
        best_mwh, choice = search.winners()
        if terms.price * best_mwh <= NEGLIGIBLE:
            return 0.0, []
        rivals = []
        for link, place in enumerate(choice):
            winner, *twins = links[link][place].bids
            rival_mwh = best_mwh if twins else min(search.best_without(link, place), best_mwh)
            rivals.append((winner, terms.price * rival_mwh))
        return terms.price * best_mwh, rivals

    def metered_worth(self, valuation: Json) -> Callable[[str, float], float]:
        return _Winners(valuation).pinned

    def expected_worth(self, valuation: Json, participant: str, output: Distribution) -> float:
        return _Winners(valuation).worth(participant, output)

    def describe(self, book: _Book, selection: Selection, bid: BundleBid) -> str:
        if not selection.payments:
            empty = set(book.terms.links) - {each.link for each in book.bids}
            cause = f"nobody bid on {', '.join(sorted(empty))}" if empty else "no bundle is worth anything"
            return f"Nothing was awarded, because {cause}."
        opening = f"The best bundle has an expected worth of {selection.objective:,.2f}"
        if payment := selection.payments.get(bid.participant):
            return (
                f"{opening}, and takes your capacity of {bid.capacity_mwh:g} MWh on {bid.link}. The best "
                f"without you is worth {payment.rival:,.2f}. The worth of your output is the bundle's, "
                "averaged over the other winners' forecasts."
            )
        return f"{opening}. Every bundle with you on {bid.link} is worth less, or is equal and lost the draw."

    def worst_payment(self, terms: BundleTerms, bid: BundleBid) -> float | None:
        """By making nothing, a winner takes from a bundle no more than its output is worth alone."""
        factor = terms.penalty_cap if isinstance(terms, PenaltyBundleTerms) else 1.0
        alone = terms.price * float(bid.output().delivery(terms.demand_mwh or math.inf))
        return None if factor is None else factor * alone


_BIDS = "Generators: a link and a forecast"
_RISK = "Yes: the payments can add up to more than the bundle is worth, and the deficit is reported"

BUNDLE_VCG = Bundle(
    "bundle-vcg",
    BundleTerms,
    Guide(
        _BIDS,
        "A true forecast is a dominant strategy; no expected loss; the best expected bundle wins",
        "The buyer goes without; each winner is paid less for its own shortfall, never for another's",
        _RISK,
    ),
)
BUNDLE_PENALTY = Bundle(
    "bundle-penalty",
    PenaltyBundleTerms,
    Guide(
        _BIDS,
        "No expected loss; a false forecast can gain only by changing who wins the other links",
        "Each winner is paid for its capacity, and pays a penalty on its own shortfall",
        _RISK,
    ),
)

"""The two bundle auctions as the platform sees them."""

import math
from collections.abc import Callable

from twosettle.errors import Refusal
from twosettle.mechanisms.bundle.expectation import expected_energy
from twosettle.mechanisms.bundle.search import BundleSearch, offers_by_link, strongest_first
from twosettle.mechanisms.bundle.terms import (
    MAX_BIDS,
    MAX_FORECAST_POINTS,
    BundleBid,
    BundleTerms,
    PenaltyBundleTerms,
)
from twosettle.mechanisms.buying.bids import NEGLIGIBLE
from twosettle.mechanisms.buying.mechanism import Selection, WorthMechanism
from twosettle.mechanisms.buying.payments import Payment, penalty_form
from twosettle.mechanisms.forecast import Distribution, read_forecast
from twosettle.mechanisms.forecast.kinds import QuantilesForecast, point_count
from twosettle.mechanisms.forecast.piecewise import Piecewise
from twosettle.mechanisms.interface import BidFault, Book, Guide, Json, Size

_Book = Book[BundleTerms, BundleBid]


def _as_cleared(forecast: QuantilesForecast, capacity_mwh: float, version: int) -> QuantilesForecast:
    """Give a stored forecast the upper tail with which its award was made.

    Before version 3 it ran to the capacity by default, and in version 1 even if the quantiles were all 0.
    """
    if version >= 3 or forecast.tail or forecast.probability[-1] == 1:
        return forecast
    if version == 2:
        return forecast.model_copy(update={"tail": "capacity"})
    mwh = [*forecast.mwh, forecast.capacity_mwh or capacity_mwh]
    return forecast.model_copy(update={"mwh": mwh, "probability": [*forecast.probability, 1.0]})


class _Winners:
    """Values the winning bundle, with one winner's output in place of its forecast."""

    def __init__(self, valuation: Json) -> None:
        self._price = valuation["price"]
        self._energy = expected_energy(valuation["combine"], valuation["demand_mwh"])
        self._outputs = {}
        for winner, capacity_mwh, written in valuation["forecasts"]:
            forecast = read_forecast(written)
            if isinstance(forecast, QuantilesForecast):
                forecast = _as_cleared(forecast, capacity_mwh, valuation.get("version", 1))
            self._outputs[winner] = forecast.distribution(capacity_mwh)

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

    def size(self, terms: BundleTerms, bid: BundleBid) -> Size:
        amount = terms.price * min(bid.capacity_mwh, terms.demand_mwh or math.inf)
        # A large output hides the differences between the others, which the search then cannot rule out.
        return Size(bid.capacity_mwh, amount, point_count(bid.forecast), bid.capacity_mwh)

    def select(self, book: _Book) -> Selection:
        if len(book.bids) > MAX_BIDS:
            reason = f"a bundle auction keeps {MAX_BIDS:,} bids: on each link, those that expect most output"
            raise BidFault("bundle_too_large", reason, "bids", strongest_first(book)[MAX_BIDS:])
        terms = book.terms
        objective, rivals = self._search(book)
        valuation = terms.model_dump(include={"price", "combine", "demand_mwh"}) | {
            "version": self.version,
            "forecasts": [
                [bid.participant, bid.capacity_mwh, bid.forecast.model_dump(exclude_none=True)]
                for bid, _ in rivals
            ],
        }
        winners, payments = _Winners(valuation), {}
        for bid, rival in rivals:
            full = winners.pinned(bid.participant, bid.capacity_mwh)
            payments[bid.participant] = (
                penalty_form(rival, full, terms.penalty_cap, winners.pinned(bid.participant, 0.0))
                if isinstance(terms, PenaltyBundleTerms)
                else Payment(rival, full)
            )
        paid = math.fsum(payment.net(objective) for payment in payments.values())
        report = {"expected_payments": paid, "deficit": max(paid - objective, 0.0)}
        return Selection(objective, payments, valuation, report)

    def _search(self, book: _Book) -> tuple[float, list[tuple[BundleBid, float]]]:
        """Return the best bundle's worth, and each winner with the best worth without it."""
        terms = book.terms
        links, reach_mwh = offers_by_link(book)
        if terms.price * reach_mwh <= NEGLIGIBLE:
            return 0.0, []
        outputs = [[offer.output for offer in link] for link in links]
        energy = expected_energy(terms.combine, terms.demand_mwh)
        search = BundleSearch(outputs, terms.combine == "sum", reach_mwh, energy)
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
        if payment := selection.payments.get(bid.participant):
            return (
                f"The best bundle takes your capacity of {bid.capacity_mwh:g} MWh on {bid.link}. The best "
                f"without you is worth {payment.rival:,.2f}. The worth of your output is the bundle's, "
                "averaged over the other winners' forecasts."
            )
        return f"Every bundle with you on {bid.link} is worth less than the best, or lost the draw to it."

    def worst_payment(self, terms: BundleTerms, bid: BundleBid) -> float | None:
        """Bound the loss by the bid's own worth: by making nothing it takes no more from a bundle."""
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

"""Both payments of the two assignments, in which generators take on firm quantities.

    day-ahead = own expected cost + (least cost without the bid − least cost with it)
    real time = −spot price × (award − metered)+

The buyer needs 2 MWh. Without the hill farm it would pay the coast 30 for each, so that is the price.

>>> from twosettle.mechanisms.book import read_book
>>> terms = {"spot_price": 100, "demand": {"kind": "samples", "mwh": [2]}}
>>> bids = [{"participant": name, "ask": ask, "max_mwh": 5} for name, ask in (("hill", 20), ("coast", 30))]
>>> outcome = ASSIGNMENT_ASK.clear(read_book(ASSIGNMENT_ASK, "noon", terms, bids))
>>> round(outcome.awards["hill"].day_ahead, 6), ASSIGNMENT_ASK.settle(outcome.plan, Actuals({"hill": 1.5}))
(60.0, {'hill': Delivery(real_time=-50.0, delivered=1.5)})
"""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

from twosettle.core.limits import MAX_MWH, MAX_PRICE
from twosettle.errors import Refusal
from twosettle.mechanisms.arrays import floats
from twosettle.mechanisms.assignment.balance import Balance, balance
from twosettle.mechanisms.assignment.terms import AskBid, AssignmentTerms
from twosettle.mechanisms.buying.bids import GeneratorBid, bid_of, other_forecasts
from twosettle.mechanisms.forecast import Distribution
from twosettle.mechanisms.forecast.kinds import point_count
from twosettle.mechanisms.forecast.piecewise import Piecewise
from twosettle.mechanisms.interface import (
    Actuals,
    Award,
    BidT,
    Book,
    Delivery,
    Explanation,
    Guide,
    Json,
    Line,
    Mechanism,
    Needs,
    Outcome,
    Size,
)


class Assignment(Mechanism[AssignmentTerms, BidT]):
    """Assigns firm quantities at the least expected cost.

    The plan is `{"spot_price": ..., "awards": {participant: mwh}}`, for winners only.
    """

    terms_model = AssignmentTerms
    version = 3
    price_kinds = ()
    takes_calls = False
    settles_apart = True
    own_cost_label: str

    @abstractmethod
    def supply(self, terms: AssignmentTerms, bid: BidT) -> Distribution:
        """Return the output whose expected shortfall, at the spot price, is the cost that the bid states."""

    def needs_meter(self, terms: AssignmentTerms, bid: BidT) -> bool:
        return True

    def registered_fields(self, bid: Mapping[str, Any]) -> tuple[str, ...]:
        return ("capacity_mwh",)

    def worst_payment(self, terms: AssignmentTerms, bid: BidT) -> float | None:
        """Bound the loss: with no output it buys its whole award at spot, less the cost that it was paid."""
        return terms.spot_price * self.supply(terms, bid).mean

    def _balance(self, book: Book[AssignmentTerms, BidT]) -> Balance:
        # Where spot energy is free, no award saves anything.
        useful = book.bids if book.terms.spot_price > 0 else ()
        return balance([self.supply(book.terms, bid) for bid in useful], book.terms.demand.distribution())

    def clear(self, book: Book[AssignmentTerms, BidT]) -> Outcome:
        found, spot_price = self._balance(book), book.terms.spot_price
        payments = spot_price * (found.own_costs + found.savings)
        awards = {bid.participant: Award(0.0, 0.0) for bid in book.bids}
        awards.update(zip(list(awards), map(Award, found.awards.tolist(), payments.tolist()), strict=False))
        assigned = {participant: award.quantity for participant, award in awards.items() if award.quantity}
        return Outcome(spot_price * found.cost, awards, {"spot_price": spot_price, "awards": assigned})

    def needs(self, plan: Json, called: Mapping[str, float] | None) -> Needs:
        return Needs(meters=tuple(sorted(plan["awards"])))

    def greatest_real_time(self, plan: Json) -> float:
        return float(plan["spot_price"] * max(plan["awards"].values(), default=0.0))

    def settle(self, plan: Json, actuals: Actuals) -> dict[str, Delivery]:
        deliveries = {}
        for participant, award_mwh in plan["awards"].items():
            mwh = min(actuals.meter[participant], award_mwh)
            deliveries[participant] = Delivery(plan["spot_price"] * (mwh - award_mwh), mwh)
        return deliveries

    def explain(
        self, book: Book[AssignmentTerms, BidT], participant: str, actuals: Actuals | None
    ) -> Explanation:
        place = book.bids.index(bid_of(book, participant))
        found, spot_price = self._balance(book), book.terms.spot_price
        if not spot_price or not (award_mwh := float(found.awards[place])):
            reason = "No MWh of yours costs less than the last MWh is worth to the buyer."
            return Explanation(reason, [], None if actuals is None else [])
        saving = spot_price * float(found.savings[place])
        day_ahead = [
            Line(self.own_cost_label, spot_price * float(found.own_costs[place])),
            Line("The least expected cost without you, less that with you", saving),
        ]
        award = f"You are assigned {award_mwh:g} MWh, none of which costs more than it is worth to the buyer."
        if actuals is None:
            return Explanation(award, day_ahead, None)
        missing_mwh = max(award_mwh - actuals.meter[participant], 0.0)
        label = f"Your shortfall of {missing_mwh:g} MWh, bought at {spot_price:g}"
        return Explanation(award, day_ahead, [Line(label, 0.0 - spot_price * missing_mwh)])

    def expected_payoff(self, book: Book[AssignmentTerms, BidT], truth: BidT) -> float:
        award = self.clear(book).awards[truth.participant]
        shortfall_mwh = float(self.supply(book.terms, truth).shortfall(float(award.quantity)))
        return float(award.day_ahead) - book.terms.spot_price * shortfall_mwh


_SHORTFALL = "The generator buys what is missing at the spot price"
_RISK = "Not in expectation, against buying all of its demand at spot; demand may fall short of the awards"


class AssignmentVcg(Assignment[GeneratorBid]):
    name = "assignment-vcg"
    bid_model = GeneratorBid
    own_cost_label = "The expected cost of your shortfall"
    guide = Guide(
        "Generators: a forecast",
        "A true forecast is a dominant strategy; no expected loss; the least expected cost",
        _SHORTFALL,
        _RISK,
    )

    def supply(self, terms: AssignmentTerms, bid: GeneratorBid) -> Distribution:
        return bid.output()

    def size(self, terms: AssignmentTerms, bid: GeneratorBid) -> Size:
        return terms.size_of(bid.capacity_mwh, point_count(bid.forecast))

    def check_bid(self, terms: AssignmentTerms, bid: GeneratorBid) -> None:
        bid.output()

    def alternatives(self, terms: AssignmentTerms, bid: GeneratorBid) -> list[tuple[str, GeneratorBid]]:
        return other_forecasts(bid, bid.output(), bid.capacity_mwh)


class AssignmentAsk(Assignment[AskBid]):
    name = "assignment-ask"
    bid_model = AskBid
    own_cost_label = "Your award at your ask"
    guide = Guide(
        "Generators: an ask and a greatest quantity",
        "An efficient Nash equilibrium exists; no bid is dominant; a winner is paid at least its ask",
        _SHORTFALL,
        _RISK,
    )

    def supply(self, terms: AssignmentTerms, bid: AskBid) -> Distribution:
        """Model an ask as a plant that makes `max_mwh`, or nothing with a chance of ask / spot."""
        failure = bid.ask / terms.spot_price if bid.ask < terms.spot_price else 1.0
        return Piecewise(floats([0, 0, bid.max_mwh, bid.max_mwh]), floats([0, failure, failure, 1]))

    def size(self, terms: AssignmentTerms, bid: AskBid) -> Size:
        return terms.size_of(bid.max_mwh, 1)

    def check_bid(self, terms: AssignmentTerms, bid: AskBid) -> None:
        if bid.capacity_mwh is not None and round(bid.max_mwh, 6) > round(bid.capacity_mwh, 6):
            reason = f"{bid.max_mwh:.12g} MWh is above the capacity of {bid.capacity_mwh:.12g} MWh"
            raise Refusal("above_capacity", reason, "max_mwh")

    def alternatives(self, terms: AssignmentTerms, bid: AskBid) -> list[tuple[str, AskBid]]:
        changes = {
            "ask 20% less": {"ask": bid.ask * 0.8},
            "ask 20% more": {"ask": min(bid.ask * 1.2, MAX_PRICE)},
            "offer 20% less": {"max_mwh": bid.max_mwh * 0.8},
            "offer 20% more": {"max_mwh": min(bid.max_mwh * 1.2, bid.capacity_mwh or MAX_MWH)},
        }
        others = ((label, bid.model_copy(update=change)) for label, change in changes.items())
        return [(label, other) for label, other in others if other != bid]


ASSIGNMENT_VCG = AssignmentVcg()
ASSIGNMENT_ASK = AssignmentAsk()

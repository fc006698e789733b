"""Both stages of an auction that assigns firm quantities, with any shortfall bought at the spot price."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, Self

from pydantic import model_validator

from twosettle.core.model import NonNegativePrice
from twosettle.errors import Refusal
from twosettle.mechanisms.assignment.balance import Balance, balance
from twosettle.mechanisms.buying.generator import bid_of
from twosettle.mechanisms.forecast import Distribution, Forecast
from twosettle.mechanisms.forecast.kinds import fault
from twosettle.mechanisms.interface import (
    Actuals,
    Award,
    BidT,
    Book,
    Delivery,
    Explanation,
    Json,
    Line,
    Mechanism,
    Needs,
    Outcome,
    Terms,
)


class AssignmentTerms(Terms):
    spot_price: NonNegativePrice
    demand: Forecast

    @model_validator(mode="after")
    def _check_demand(self) -> Self:
        try:
            self.demand.distribution()
        except Refusal as refusal:
            fault(refusal.reason, "demand", refusal.field)
        return self


class Assignment(Mechanism[AssignmentTerms, BidT]):
    """The plan is `{"spot_price": ..., "awards": {participant: mwh}}`, for winners only."""

    terms_model = AssignmentTerms
    own_cost_label: str

    @abstractmethod
    def supply(self, terms: AssignmentTerms, bid: BidT) -> Distribution:
        """The output whose expected shortfall, at the spot price, is the cost that the bid states."""

    def registered_fields(self, bid: Mapping[str, Any]) -> tuple[str, ...]:
        return ("capacity_mwh",)

    def worst_payment(self, terms: AssignmentTerms, bid: BidT) -> float | None:
        """With no output it buys its whole award at spot, and it was paid at least its stated cost."""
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
        margin = f"The last MWh is worth {spot_price * found.level:,.2f} to the buyer"
        if not spot_price or not (award_mwh := float(found.awards[place])):
            return Explanation(
                f"{margin}, and no MWh of yours costs less.", [], None if actuals is None else []
            )
        day_ahead = [
            Line(self.own_cost_label, spot_price * float(found.own_costs[place])),
            Line(
                "The least expected cost without you", spot_price * (found.cost + float(found.savings[place]))
            ),
            Line("The least expected cost with you", 0.0 - spot_price * found.cost),
        ]
        award = f"{margin}. You are assigned {award_mwh:g} MWh, none of which costs you more than that."
        if actuals is None:
            return Explanation(award, day_ahead, None)
        missing_mwh = max(award_mwh - actuals.meter[participant], 0.0)
        label = f"Your shortfall of {missing_mwh:g} MWh, bought at {spot_price:g}"
        return Explanation(award, day_ahead, [Line(label, 0.0 - spot_price * missing_mwh)])

    def expected_payoff(self, book: Book[AssignmentTerms, BidT], truth: BidT) -> float:
        award = self.clear(book).awards[truth.participant]
        shortfall_mwh = float(self.supply(book.terms, truth).shortfall(float(award.quantity)))
        return float(award.day_ahead) - book.terms.spot_price * shortfall_mwh

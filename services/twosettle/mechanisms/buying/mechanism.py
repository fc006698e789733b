"""Both stages of an auction that buys each winner's whole output and pays for its worth."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

from twosettle.mechanisms.buying.bids import NO_AWARD, GeneratorBid, bid_of, other_forecasts
from twosettle.mechanisms.buying.payments import Payment
from twosettle.mechanisms.forecast import Distribution
from twosettle.mechanisms.interface import (
    Actuals,
    Award,
    Book,
    Delivery,
    Explanation,
    Json,
    Mechanism,
    Needs,
    Outcome,
    TermsT,
)

GeneratorBidT = TypeVar("GeneratorBidT", bound=GeneratorBid)


class Selection(NamedTuple):
    """Holds the winners' payments, and what the second stage needs to value their output."""

    objective: float
    payments: dict[str, Payment]
    """Winners only."""
    valuation: Json
    """What `metered_worth` needs."""
    report: Json


class WorthMechanism(Mechanism[TermsT, GeneratorBidT]):
    """Buys each winner's whole output, and pays it in one of the two forms of `payments`.

    The plan is `{"winners": {participant: [capacity_mwh, rival, full, factor]}, "valuation": ...}`.
    """

    version = 3
    price_kinds = ()
    takes_calls = False
    settles_apart = True
    pays_for_delivery = True

    @abstractmethod
    def select(self, book: Book[TermsT, GeneratorBidT]) -> Selection: ...

    @abstractmethod
    def metered_worth(self, valuation: Json) -> Callable[[str, float], float]:
        """Return the function that gives `got` from a winner and its metered MWh."""

    @abstractmethod
    def expected_worth(self, valuation: Json, participant: str, output: Distribution) -> float:
        """Return E[`got`], if the participant's output is distributed as `output`."""

    @abstractmethod
    def describe(self, book: Book[TermsT, GeneratorBidT], selection: Selection, bid: GeneratorBidT) -> str:
        """Say why this bid won or lost."""

    def needs_meter(self, terms: TermsT, bid: GeneratorBidT) -> bool:
        return True

    def registered_fields(self, bid: Mapping[str, Any]) -> tuple[str, ...]:
        return ("capacity_mwh",)

    def operator_notes(self, terms: TermsT) -> list[str]:
        if getattr(terms, "penalty_cap", 1) is not None:
            return []
        return [
            "With no `penalty_cap`, a winner with a close rival can pay many times the worth of a shortfall."
        ]

    def check_bid(self, terms: TermsT, bid: GeneratorBidT) -> None:
        bid.output()

    def clear(self, book: Book[TermsT, GeneratorBidT]) -> Outcome:
        selection = self.select(book)
        awards, winners, details = {}, {}, {}
        for bid in book.bids:
            payment = selection.payments.get(bid.participant)
            awards[bid.participant] = Award(bid.capacity_mwh, payment.day_ahead) if payment else NO_AWARD
            if payment:
                winners[bid.participant] = [bid.capacity_mwh, *payment]
                if payment.factor is not None:
                    details[bid.participant] = {"penalty_factor": payment.factor}
        plan = {"winners": winners, "valuation": selection.valuation}
        return Outcome(selection.objective, awards, plan, selection.report, details)

    def needs(self, plan: Json, called: Mapping[str, float] | None) -> Needs:
        return Needs(meters=tuple(sorted(plan["winners"])))

    def greatest_real_time(self, plan: Json) -> float:
        """Return the greatest `full`. The penalty form keeps within the limit by itself."""
        return float(max((abs(full) for _, _, full, _ in plan["winners"].values()), default=0.0))

    def settle(self, plan: Json, actuals: Actuals) -> dict[str, Delivery]:
        worth = self.metered_worth(plan["valuation"])
        deliveries = {}
        for participant, (capacity_mwh, *payment) in plan["winners"].items():
            mwh = min(actuals.meter[participant], capacity_mwh)
            deliveries[participant] = Delivery(Payment(*payment).real_time(worth(participant, mwh)), mwh)
        return deliveries

    def explain(
        self, book: Book[TermsT, GeneratorBidT], participant: str, actuals: Actuals | None
    ) -> Explanation:
        bid, selection = bid_of(book, participant), self.select(book)
        award = self.describe(book, selection, bid)
        payment = selection.payments.get(participant)
        if payment is None:
            return Explanation(award, [], None if actuals is None else [])
        if actuals is None:
            return Explanation(award, payment.day_ahead_lines(), None)
        mwh = min(actuals.meter[participant], bid.capacity_mwh)
        got = self.metered_worth(selection.valuation)(participant, mwh)
        return Explanation(award, payment.day_ahead_lines(), payment.real_time_lines(got))

    def alternatives(self, terms: TermsT, bid: GeneratorBidT) -> list[tuple[str, GeneratorBidT]]:
        return other_forecasts(bid, bid.output(), bid.capacity_mwh)

    def expected_payoff(self, book: Book[TermsT, GeneratorBidT], truth: GeneratorBidT) -> float:
        selection = self.select(book)
        payment = selection.payments.get(truth.participant)
        if payment is None:
            return 0.0
        return payment.net(self.expected_worth(selection.valuation, truth.participant, truth.output()))

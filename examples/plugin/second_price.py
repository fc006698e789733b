"""A mechanism from another package: one firm block goes to the lowest ask, at the second lowest.

The winner pays a penalty on what it does not deliver.
"""

from pydantic import Field

from twosettle.mechanisms.interface import (
    Actuals,
    Award,
    Bid,
    Book,
    Delivery,
    Json,
    Mechanism,
    Outcome,
    Terms,
)


class BlockTerms(Terms):
    mwh: float = Field(gt=0, le=1e6)
    price_cap: float = Field(ge=0, le=1e5)
    penalty: float = Field(ge=0, le=1e5)


class Ask(Bid):
    price: float = Field(ge=0, description="The least that you take for each MWh.")


class SecondPrice(Mechanism[BlockTerms, Ask]):
    name = "second-price"
    terms_model = BlockTerms
    bid_model = Ask

    def clear(self, book: Book[BlockTerms, Ask]) -> Outcome:
        terms, awards = book.terms, {bid.participant: Award(0, 0) for bid in book.bids}
        asks = [bid for bid in book.bids if bid.price < terms.price_cap]
        if not asks:
            return Outcome(0, awards, {})
        winner, *losers = sorted(asks, key=lambda bid: (bid.price, book.draw(bid.participant)))
        price = losers[0].price if losers else terms.price_cap
        awards[winner.participant] = Award(terms.mwh, price * terms.mwh)
        plan = {"meters": [winner.participant], "mwh": terms.mwh, "penalty": terms.penalty}
        return Outcome(winner.price * terms.mwh, awards, plan, {"price": price})

    def settle(self, plan: Json, actuals: Actuals) -> dict[str, Delivery]:
        delivered = {name: min(actuals.meter[name], plan["mwh"]) for name in plan.get("meters", ())}
        return {name: Delivery(plan["penalty"] * (mwh - plan["mwh"]), mwh) for name, mwh in delivered.items()}

    def worst_payment(self, terms: BlockTerms, bid: Ask) -> float:
        """Optional: without it, a participant with a credit limit could not bid."""
        return max(terms.penalty - bid.price, 0) * terms.mwh

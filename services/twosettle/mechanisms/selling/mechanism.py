"""What the two auctions that sell one generator's random output have in common."""

import math
from collections.abc import Mapping

import numpy as np

from twosettle.core.limits import MAX_AMOUNT
from twosettle.mechanisms.arrays import Integers
from twosettle.mechanisms.interface import Actuals, BidT, Book, Json, LiveAward, Mechanism, Needs
from twosettle.mechanisms.selling.terms import SellingTermsT, output_of

WARM_UP_TERMS = {"generator": "farm", "lot_mwh": 1, "forecast": {"kind": "samples", "mwh": [1, 10, 20, 20]}}


class SellingMechanism(Mechanism[SellingTermsT, BidT]):
    """Sells one generator's output, and settles on that generator's meter."""

    version = 3
    price_kinds = ()
    takes_calls = False
    gives_instructions = True
    delivers_energy = True

    def generator(self, terms: SellingTermsT) -> str:
        return terms.generator

    def sold_wh(self, plan: Json, delivered_wh: Mapping[str, int]) -> dict[str, int]:
        bought = {name: -wh for name, wh in delivered_wh.items()}
        return bought | {plan["generator"]: sum(delivered_wh.values())}

    def sides(self, plan: Json, day_ahead: Mapping[str, str]) -> dict[str, str]:
        return dict.fromkeys(day_ahead, "buy")

    def needs(self, plan: Json, called: Mapping[str, float] | None) -> Needs:
        generator = plan["generator"]
        return Needs((generator,), bid_mwh={generator: plan["top_mwh"]} if "top_mwh" in plan else {})

    def live_award(self, plan: Json, terms: SellingTermsT | None) -> LiveAward:
        def dues(outputs: Mapping[str, float]) -> dict[str, float]:
            deliveries = self.settle(plan, Actuals(outputs))
            return {name: float(each.delivered or 0.0) for name, each in deliveries.items()}

        generator = plan["generator"]
        # With no median in its plan, an older award promises nothing until the first sample.
        return LiveAward({generator: plan.get("median_mwh", 0.0)}, dues({generator: MAX_AMOUNT}), dues)


def seller_plan(book: Book[SellingTermsT, BidT]) -> Json:
    """Name the generator in a plan, with its median and the most that it is likely to make."""
    output = output_of(book)
    top_mwh = output.top if math.isfinite(output.top) else float(output.quantile(0.999))
    return {"generator": book.terms.generator, "top_mwh": top_mwh, "median_mwh": float(output.quantile(0.5))}


def mwh_text(mwh: float) -> str:
    return f"{mwh:,.6f}".rstrip("0").rstrip(".") + " MWh"


def draw_places(book: Book[SellingTermsT, BidT]) -> Integers:
    """Return each bid's place in the draw, from 0. The lower place wins a tie."""
    draws = np.frombuffer(b"".join(book.draws()), "S32")
    places = np.empty(len(draws), np.int64)
    places[draws.argsort()] = np.arange(len(draws))
    return places

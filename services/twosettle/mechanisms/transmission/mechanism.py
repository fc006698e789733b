"""Both payments of `transmission-vcg`.

X is the metered output, and s(−k) the best expected surplus without k.

    generator   day-ahead −s(−generator)               real time price·X − cost(X)
    carrier     day-ahead price·E[X] − s(−carrier)     real time nothing

>>> from twosettle.mechanisms.book import read_book
>>> farm = {"participant": "farm", "capacity_mwh": 4, "forecast": {"kind": "samples", "mwh": [0, 4]}}
>>> carriers = [{"participant": "cable", "cost": [0, 10]}, {"participant": "line", "cost": [0, 15]}]
>>> outcome = TRANSMISSION_VCG.clear(read_book(TRANSMISSION_VCG, "noon", {"price": 50}, [farm, *carriers]))
>>> outcome.awards["cable"].day_ahead, TRANSMISSION_VCG.settle(outcome.plan, Actuals({"farm": 3}))["farm"]
(30.0, Delivery(real_time=120.0, delivered=3))
"""

from collections.abc import Mapping
from typing import Any, ClassVar

from numpy.polynomial.polynomial import polyval

from twosettle.core.limits import MAX_AMOUNT, MAX_PRICE
from twosettle.mechanisms.buying.bids import NO_AWARD, bid_of, other_forecasts
from twosettle.mechanisms.forecast.kinds import point_count
from twosettle.mechanisms.interface import (
    Actuals,
    Award,
    BidFault,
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
from twosettle.mechanisms.transmission.pairs import (
    Pair,
    TransmissionBook,
    best_pair,
    expected_cost,
    passes_cap_mwh,
)
from twosettle.mechanisms.transmission.terms import TransmissionBid, TransmissionTerms

_VAST_MWH = 1e5


def _real_time_lines(price: float, cost: list[float], mwh: float) -> list[Line]:
    return [
        Line(f"Your {mwh:g} MWh at {price:g}", price * mwh),
        Line("The cost of carrying it", 0.0 - float(polyval(mwh, cost))),
    ]


def _check_payable(pair: Pair) -> None:
    """Set a bid aside if carrying could cost more than can be paid.

    The carrier is at fault if a real plant could have that output, and the generator otherwise.
    """
    if (mwh := passes_cap_mwh(pair.cost, MAX_AMOUNT)) <= pair.capacity_mwh:
        reason = f"carrying {mwh:,.6g} MWh, within the generator's capacity, would cost {MAX_AMOUNT:,}"
        culprit = pair.carrier if mwh < _VAST_MWH else pair.generator
        raise BidFault("amount_too_large", reason, participants=[culprit])


class Transmission(Mechanism[TransmissionTerms, TransmissionBid]):
    """Buys one generator's output, with a carrier for it.

    The plan is `{"generator", "capacity_mwh", "price", "cost"}`, or empty if no pair won.
    """

    name = "transmission-vcg"
    version = 3
    running_terms: ClassVar[Json] = {"cost_cap_ratio": 10}
    price_kinds = ()
    takes_calls = False
    terms_model = TransmissionTerms
    bid_model = TransmissionBid
    pays_for_delivery = True
    guide = Guide(
        "Generators: a forecast. Carriers: a cost curve",
        "A true forecast is a dominant strategy; a true cost is best only if the forecasts are true",
        "The buyer goes without; the generator is paid for what it makes, less the cost of carrying it",
        "Yes: with little competition, both winners are paid the whole surplus",
    )

    def needs_meter(self, terms: TransmissionTerms, bid: TransmissionBid) -> bool:
        return bid.cost is None

    def registered_fields(self, bid: Mapping[str, Any]) -> tuple[str, ...]:
        return ("capacity_mwh",) if bid.get("cost") is None else ()

    def check_bid(self, terms: TransmissionTerms, bid: TransmissionBid) -> None:
        if bid.cost is None:
            bid.output()

    def size(self, terms: TransmissionTerms, bid: TransmissionBid) -> Size:
        if bid.cost is not None:
            return Size(0.0, max(map(abs, bid.cost)), len(bid.cost))
        capacity_mwh = bid.capacity_mwh or 0.0
        return Size(capacity_mwh, terms.price * capacity_mwh, point_count(bid.forecast))

    def worst_payment(self, terms: TransmissionTerms, bid: TransmissionBid) -> float | None:
        """Bound a generator's loss by the cap on carrying. A carrier is paid at least its expected cost."""
        if bid.cost is not None:
            return 0.0
        cap = terms.cost_cap
        if cap is None and terms.cost_cap_ratio is not None:
            cap = terms.cost_cap_ratio * terms.price * (bid.capacity_mwh or 0.0)
        return None if cap is None else terms.price * bid.output().mean + cap

    def clear(self, book: TransmissionBook) -> Outcome:
        awards = {bid.participant: NO_AWARD for bid in book.bids}
        if (pair := best_pair(book)) is None:
            return Outcome(0.0, awards, {})
        _check_payable(pair)
        awards[pair.generator] = Award(pair.capacity_mwh, 0.0 - pair.without_generator)
        awards[pair.carrier] = Award(pair.capacity_mwh, pair.revenue - pair.without_carrier)
        plan = {
            "generator": pair.generator,
            "capacity_mwh": pair.capacity_mwh,
            "price": book.terms.price,
            "cost": pair.cost,
        }
        deficit = max(pair.surplus - pair.without_generator - pair.without_carrier, 0.0)
        return Outcome(pair.surplus, awards, plan, {"deficit": deficit})

    def needs(self, plan: Json, called: Mapping[str, float] | None) -> Needs:
        return Needs(meters=(plan["generator"],) if plan else ())

    def settle(self, plan: Json, actuals: Actuals) -> dict[str, Delivery]:
        if not plan:
            return {}
        mwh = min(actuals.meter[plan["generator"]], plan["capacity_mwh"])
        amount = sum(line.amount for line in _real_time_lines(plan["price"], plan["cost"], mwh))
        return {plan["generator"]: Delivery(amount, mwh)}

    def explain(self, book: TransmissionBook, participant: str, actuals: Actuals | None) -> Explanation:
        bid, pair = bid_of(book, participant), best_pair(book)
        real_time: list[Line] | None = None if actuals is None else []
        if pair is None:
            return Explanation("No generator and carrier have an expected surplus together.", [], real_time)
        if participant not in (pair.generator, pair.carrier):
            reason = "Every pair with you has less expected surplus than the best, or lost the draw to it."
            return Explanation(reason, [], real_time)
        rival = pair.without_generator if bid.cost is None else pair.without_carrier
        day_ahead = [Line("The expected surplus of the best pair without you", 0.0 - rival)]
        if bid.cost is not None:
            day_ahead.insert(0, Line("The expected worth of the output that you carry", pair.revenue))
        elif actuals is not None:
            mwh = min(actuals.meter[participant], pair.capacity_mwh)
            real_time = _real_time_lines(book.terms.price, pair.cost, mwh)
        role = "generator" if bid.cost is None else "carrier"
        award = f"You are the {role} of the best pair, for up to {pair.capacity_mwh:g} MWh."
        return Explanation(award, day_ahead, real_time)

    def alternatives(
        self, terms: TransmissionTerms, bid: TransmissionBid
    ) -> list[tuple[str, TransmissionBid]]:
        if bid.cost is None:
            return other_forecasts(bid, bid.output(), bid.capacity_mwh or 0.0)
        scales = {"ask half the cost": 0.5, "ask 20% less": 0.8, "ask 20% more": 1.2, "ask twice the cost": 2}
        return [
            (label, bid.model_copy(update={"cost": [scale * coefficient for coefficient in bid.cost]}))
            for label, scale in scales.items()
            if scale * max(map(abs, bid.cost)) <= MAX_PRICE
        ]

    def expected_payoff(self, book: TransmissionBook, truth: TransmissionBid) -> float:
        """Return the expected gain. A carrier takes the generator's forecast to be true."""
        pair = best_pair(book)
        if pair is None or truth.participant not in (pair.generator, pair.carrier):
            return 0.0
        if truth.cost is None:
            output = truth.output()
            return book.terms.price * output.mean - expected_cost(pair.cost, output) - pair.without_generator
        carried = bid_of(book, pair.generator).output()
        return pair.revenue - pair.without_carrier - expected_cost(truth.cost, carried)


TRANSMISSION_VCG = Transmission()

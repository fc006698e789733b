"""Both payments of `uniform-price`, and their explanation.

day-ahead = ±price × award, and real time = ±real-time price × (metered − award), with + for a seller.

>>> from twosettle.mechanisms.book import read_book
>>> market = UniformPrice()
>>> farm = {"participant": "farm", "side": "sell", "blocks": [{"mwh": 8, "price": 20}]}
>>> town = {"participant": "town", "side": "buy", "blocks": [{"mwh": 5, "price": 90}]}
>>> outcome = market.clear(read_book(market, "noon", {}, [farm, town]))
>>> outcome.awards["farm"]
Award(quantity=Fraction(5, 1), day_ahead=Fraction(100, 1))
>>> market.settle(outcome.plan, Actuals({"farm": 4, "town": 5}, real_time_price=70))["farm"].real_time
Fraction(-70, 1)
"""

from collections.abc import Mapping
from fractions import Fraction
from itertools import accumulate

from twosettle.core.money import exact
from twosettle.errors import Refusal
from twosettle.mechanisms.interface import (
    Actuals,
    Award,
    Book,
    Delivery,
    Explanation,
    Guide,
    Json,
    Line,
    Mechanism,
    Needs,
    Outcome,
)
from twosettle.mechanisms.uniform_price.bids import UniformBid
from twosettle.mechanisms.uniform_price.crossing import cross
from twosettle.mechanisms.uniform_price.terms import UniformTerms

UniformBook = Book[UniformTerms, UniformBid]


class UniformPrice(Mechanism[UniformTerms, UniformBid]):
    name = "uniform-price"
    guide = Guide(
        bids="Buyers and sellers: blocks of energy, each with a price",
        guarantee="Efficient on the bids as made; a large bidder can gain by moving the price",
        shortfall="Whoever deviates from its award settles the difference at the real-time price",
        auctioneer_risk="None day-ahead; in real time, the net deviation at the real-time price",
    )
    terms_model = UniformTerms
    bid_model = UniformBid

    def check_bid(self, terms: UniformTerms, bid: UniformBid) -> None:
        lowest, highest = terms.price_range
        for index, block in enumerate(bid.blocks):
            if not lowest <= block.price <= highest:
                reason = f"this market takes prices from {lowest:.15g} to {highest:.15g}"
                raise Refusal("price_out_of_range", reason, f"blocks[{index}].price")

    def worst_payment(self, terms: UniformTerms, bid: UniformBid) -> float | None:
        """Holds while the real-time price keeps to the floor and cap, and the meter to the bid's total."""
        if terms.price_floor is None or terms.price_cap is None:
            return None
        blocks = bid.merit_order()
        totals = list(accumulate(block.mwh for block in blocks))
        # The cost is linear in each unknown, so it is greatest at a corner.
        corners = [(0.0, 0.0), *zip(totals, (block.price for block in blocks), strict=True)]
        return max(
            0.0 - bid.sign * (price * award + real_time_price * (metered - award))
            for award, price in corners
            for real_time_price in terms.price_range
            for metered in (0.0, totals[-1])
        )

    def clear(self, book: UniformBook) -> Outcome:
        crossing = cross(book.bids)
        price = exact(crossing.price or 0)
        rates = {"sell": price, "buy": -price}
        awards = {}
        plan: Json = {"sell": {}, "buy": {}}
        for bid, mwh in zip(book.bids, crossing.awards_mwh, strict=True):
            awards[bid.participant] = Award(mwh, mwh * rates[bid.side] if mwh else mwh)
            plan[bid.side][bid.participant] = str(mwh)
        report = {"price": crossing.price, "volume_mwh": float(crossing.volume_mwh)}
        return Outcome(crossing.welfare, awards, plan, report)

    def needs(self, plan: Json, called: Mapping[str, float] | None) -> Needs:
        bidders = tuple(sorted([*plan["sell"], *plan["buy"]]))
        return Needs(bidders, real_time_price=bool(bidders))

    def settle(self, plan: Json, actuals: Actuals) -> dict[str, Delivery]:
        deliveries = {}
        for side, sign in (("sell", 1), ("buy", -1)):
            rate = sign * _real_time_price(actuals) if plan[side] else 0
            for participant, award in plan[side].items():
                metered = _metered(actuals, participant)
                deliveries[participant] = Delivery(rate * (metered - Fraction(award)), metered)
        return deliveries

    def explain(self, book: UniformBook, participant: str, actuals: Actuals | None) -> Explanation:
        bid, award, price = _position(book, participant)
        others = cross([other for other in book.bids if other is not bid])
        without = "nothing would trade" if others.price is None else f"the price would be {others.price:.15g}"
        verb = "sold" if bid.side == "sell" else "bought"
        day_ahead = []
        if price is None:
            story = "Nothing traded: no buyer's price reached a seller's."
        else:
            better = [block for block in bid.blocks if bid.sign * block.price < bid.sign * price]
            whole = sum(exact(block.mwh) for block in better)
            parts = {
                "in blocks accepted whole": whole,
                "as a share of the blocks at that price": award - whole,
            }
            day_ahead = [
                Line(f"{float(mwh):.12g} MWh {verb} at {price:.15g}, {how}", bid.sign * mwh * exact(price))
                for how, mwh in parts.items()
                if mwh
            ]
            story = (
                f"The curves cross at {price:.15g}, where this bid {verb} {float(award):.12g} MWh. "
                f"Without it {without}."
            )
        if actuals is None:
            return Explanation(story, day_ahead, None)
        metered, rate = _metered(actuals, participant), bid.sign * _real_time_price(actuals)
        at = f"at the real-time price of {actuals.real_time_price:.15g}"
        real_time = [
            Line(f"{float(metered):.12g} MWh metered, {at}", rate * metered),
            Line(f"Less {float(award):.12g} MWh {verb} day-ahead, {at}", -rate * award),
        ]
        return Explanation(story, day_ahead, real_time)

    def alternatives(self, terms: UniformTerms, bid: UniformBid) -> list[tuple[str, UniformBid]]:
        lowest, highest = terms.price_range

        def changed(price_shift: float, share: float) -> UniformBid:
            blocks = [
                {
                    "mwh": block.mwh * share or block.mwh,
                    "price": min(highest, max(lowest, block.price + price_shift * abs(block.price))),
                }
                for block in bid.blocks
            ]
            return UniformBid.parse({**bid.model_dump(), "blocks": blocks})

        choices = [
            ("Prices 20% lower", changed(-0.2, 1)),
            ("Prices 20% higher", changed(0.2, 1)),
            ("Three quarters of the energy", changed(0, 0.75)),
            ("Half the energy", changed(0, 0.5)),
        ]
        return [(label, other) for label, other in choices if other != bid]

    def expected_payoff(self, book: UniformBook, truth: UniformBid) -> float:
        """The award is delivered as far as `truth` reaches; any more is closed at the day-ahead price."""
        bid, left, price = _position(book, truth.participant)
        if price is None or bid.side != truth.side:
            return 0.0
        payoff = Fraction(0)
        for block in truth.merit_order():
            mwh = min(left, exact(block.mwh))
            payoff += truth.sign * mwh * (exact(price) - exact(block.price))
            left -= mwh
        return float(payoff)


def _position(book: UniformBook, participant: str) -> tuple[UniformBid, Fraction, float | None]:
    crossing = cross(book.bids)
    for bid, award in zip(book.bids, crossing.awards_mwh, strict=True):
        if bid.participant == participant:
            return bid, award, crossing.price
    raise Refusal("unknown_participant", f"{participant!r} has no bid in this auction", "participant")


def _real_time_price(actuals: Actuals) -> Fraction:
    if actuals.real_time_price is None:
        raise Refusal("missing_field", "deviations cannot be settled without it", "real_time_price")
    return exact(actuals.real_time_price)


def _metered(actuals: Actuals, participant: str) -> Fraction:
    if participant not in actuals.meter:
        raise Refusal("missing_reading", f"there is no reading for {participant!r}", "meter")
    return exact(actuals.meter[participant])

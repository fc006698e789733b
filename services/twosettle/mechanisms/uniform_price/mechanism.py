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

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import accumulate
from typing import Any

from twosettle.core.money import exact
from twosettle.mechanisms.interface import (
    Actuals,
    Award,
    Book,
    Delivery,
    Explanation,
    Guide,
    Json,
    Mechanism,
    Needs,
    Outcome,
    Size,
    StoredResult,
    Summary,
)
from twosettle.mechanisms.network import RUNNING_NETWORK_TERMS
from twosettle.mechanisms.network.summary import one_period
from twosettle.mechanisms.uniform_price import explanation
from twosettle.mechanisms.uniform_price.bids import UniformBid
from twosettle.mechanisms.uniform_price.crossing import Trades, at_one_price
from twosettle.mechanisms.uniform_price.deviations import SCARCITY_PRICE, metered, real_time_price
from twosettle.mechanisms.uniform_price.terms import UniformTerms

UniformBook = Book[UniformTerms, UniformBid]


class UniformPrice(Mechanism[UniformTerms, UniformBid]):
    name = "uniform-price"
    version = 3
    running_terms = RUNNING_NETWORK_TERMS
    settles_apart = True
    takes_calls = False
    guide = Guide(
        bids="Buyers and sellers: blocks of energy, each with a price",
        guarantee="Efficient on the bids as made; a large bidder can gain by moving the price",
        shortfall="Whoever deviates from its award settles the difference at the real-time price",
        auctioneer_risk="None day-ahead; in real time, the net deviation at the real-time price",
    )
    terms_model = UniformTerms
    bid_model = UniformBid

    def registered_fields(self, bid: Mapping[str, Any]) -> tuple[str, ...]:
        return ("node",)

    def check_bid(self, terms: UniformTerms, bid: UniformBid) -> None:
        terms.node_number(bid.node)
        for index, block in enumerate(bid.blocks):
            terms.check_price(block.price, f"blocks[{index}].price")

    def needs_meter(self, terms: UniformTerms, bid: UniformBid) -> bool:
        return True

    def size(self, terms: UniformTerms, bid: UniformBid) -> Size:
        amount = sum(block.mwh * abs(block.price) for block in bid.blocks)
        return Size(sum(block.mwh for block in bid.blocks), amount, len(bid.blocks))

    def worst_payment(self, terms: UniformTerms, bid: UniformBid) -> float | None:
        """Bound the loss, for a real-time price within the floor and cap and a meter within the bid."""
        if terms.price_floor is None or terms.price_cap is None:
            return None
        blocks = bid.merit_order()
        totals = list(accumulate(block.mwh for block in blocks))
        # The cost is linear in each unknown, so it is greatest at a corner.
        corners = [(0.0, 0.0), *zip(totals, (block.price for block in blocks), strict=True)]
        return max(
            0.0 - bid.sign * (price * award + later * (mwh - award))
            for award, price in corners
            for later in terms.price_range
            for mwh in (0.0, totals[-1])
        )

    def clear(self, book: UniformBook) -> Outcome:
        trades = _trade(book.terms, book.bids)
        rate = exact(trades.report["price"] or 0)
        rates = {"sell": rate, "buy": -rate}
        awards = {}
        plan: Json = {"sell": {}, "buy": {}}
        for bid, mwh, price in zip(book.bids, trades.awards_mwh, trades.prices, strict=True):
            paid = bid.sign * (price or 0.0) if trades.price_parts else rates[bid.side]
            awards[bid.participant] = Award(mwh, mwh * paid if mwh else mwh)
            plan[bid.side][bid.participant] = str(mwh or 0)
        plan["bid_mwh"] = {bid.participant: math.fsum(block.mwh for block in bid.blocks) for bid in book.bids}
        if book.terms.network:
            plan["nodes"] = {bid.participant: bid.node for bid in book.bids}
        return Outcome(trades.welfare, awards, plan, trades.report)

    def greatest_real_time(self, plan: Json) -> float:
        parts = (award.partition("/") for side in ("sell", "buy") for award in plan[side].values())
        return SCARCITY_PRICE * max((float(top) / float(under or 1) for top, _, under in parts), default=0.0)

    def needs(self, plan: Json, called: Mapping[str, float] | None) -> Needs:
        awards = dict(sorted((plan["sell"] | plan["buy"]).items()))
        return Needs(
            tuple(awards),
            real_time_price=bool(awards),
            optional=tuple(name for name, award in awards.items() if award == "0"),
            nodes=tuple(sorted(set(plan.get("nodes", {}).values()))),
            sides=dict.fromkeys(plan["buy"], "buy"),
            bid_mwh=plan.get("bid_mwh", {}),
            node_of=plan.get("nodes", {}),
        )

    def settle(self, plan: Json, actuals: Actuals) -> dict[str, Delivery]:
        deliveries, nodes = {}, plan.get("nodes", {})
        for side, sign in (("sell", 1), ("buy", -1)):
            for participant, award in plan[side].items():
                if award != "0" or participant in actuals.meter:
                    price = real_time_price(actuals, nodes.get(participant))
                    mwh = metered(actuals, participant)
                    deliveries[participant] = Delivery(sign * price * (mwh - Fraction(award)), mwh)
        return deliveries

    def summarise(self, result: StoredResult, plan: Json | None) -> Summary:
        return replace(super().summarise(result, plan), periods=one_period(result.report))

    def explain(self, book: UniformBook, participant: str, actuals: Actuals | None) -> Explanation:
        trades = _trade(book.terms, book.bids)
        bid, award, price = _position(book, trades, participant)
        story, lines = explanation.story(bid, award, price, trades), []
        if price is not None and trades.price_parts:
            parts = list(trades.price_parts(book.terms.node_number(bid.node)))
            story += explanation.congestion(parts, trades.report["binding"])
            lines = explanation.lines_by_cause(bid, award, price, parts)
        elif price is not None:
            lines = explanation.day_ahead_lines(bid, award, price)
        later = None if actuals is None else explanation.real_time_lines(bid, award, actuals)
        return Explanation(story, lines, later)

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
        """Deliver the award as far as `truth` reaches, and close the rest at the day-ahead price."""
        bid, left, price = _position(book, _trade(book.terms, book.bids), truth.participant)
        if price is None or bid.side != truth.side:
            return 0.0
        payoff = Fraction(0)
        for block in truth.merit_order():
            mwh = min(left, exact(block.mwh))
            payoff += truth.sign * mwh * (exact(price) - exact(block.price))
            left -= mwh
        return float(payoff)


def _trade(terms: UniformTerms, bids: Sequence[UniformBid]) -> Trades:
    if terms.network is None:
        return at_one_price(bids)
    # Imported here, so that a case with no network does not wait for the solver to load.
    from twosettle.mechanisms.uniform_price.nodal import at_nodal_prices

    return at_nodal_prices(terms, bids)


def _position(
    book: UniformBook, trades: Trades, participant: str
) -> tuple[UniformBid, Fraction, float | None]:
    """Return one participant's bid, its award and its price."""
    place = book.place_of(participant)
    return book.bids[place], exact(trades.awards_mwh[place]), trades.prices[place]


UNIFORM_PRICE = UniformPrice()

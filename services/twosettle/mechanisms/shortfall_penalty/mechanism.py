"""Both payments of `shortfall-penalty`.

    day-ahead = (welfare with the bid − welfare without it) − value × award
    real time = penalty × undelivered, where the highest penalty is served first

The farm makes 0 or 2 MWh, the second three times as often. The mill wins both MWh, adds 70 to the expected
welfare, and so pays 2 × 50 − 70.

>>> from twosettle.mechanisms.book import read_book
>>> terms = {"generator": "farm", "forecast": {"kind": "samples", "mwh": [0, 2, 2, 2]}}
>>> mill = {"participant": "mill", "value": 50, "penalty": 60}
>>> outcome = SHORTFALL_PENALTY.clear(read_book(SHORTFALL_PENALTY, "noon", terms, [mill]))
>>> outcome.awards["mill"], SHORTFALL_PENALTY.settle(outcome.plan, Actuals({"farm": 1.5}))["mill"]
(Award(quantity=2.0, day_ahead=-30.0), Delivery(real_time=30.0, delivered=1.5))
"""

import math
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from twosettle.core.limits import MAX_AMOUNT
from twosettle.mechanisms.arrays import floats
from twosettle.mechanisms.book import valid_variants
from twosettle.mechanisms.interface import (
    Actuals,
    Award,
    BidFault,
    Book,
    Delivery,
    Explanation,
    Guide,
    Json,
    Line,
    Outcome,
    Served,
    Size,
)
from twosettle.mechanisms.random_power.queue import Lots
from twosettle.mechanisms.random_power.selection import whole_work
from twosettle.mechanisms.selling.mechanism import (
    WARM_UP_TERMS,
    SellingMechanism,
    draw_places,
    mwh_text,
    seller_plan,
)
from twosettle.mechanisms.selling.terms import output_of
from twosettle.mechanisms.shortfall_penalty.sale import Sale, sell_divisible, sell_lots
from twosettle.mechanisms.shortfall_penalty.terms import (
    ShortfallPenaltyBid,
    ShortfallPenaltyTerms,
    check_prices_and_limit,
)
from twosettle.mechanisms.work import Work, solve_promptly

ShortfallPenaltyBook = Book[ShortfallPenaltyTerms, ShortfallPenaltyBid]


class _Winner(NamedTuple):
    bid: ShortfallPenaltyBid
    mwh: float
    expected_short_mwh: float
    surplus: float

    @property
    def worth(self) -> float:
        return self.bid.value * self.mwh

    @property
    def day_ahead(self) -> float:
        """Myerson's payment: the award's value, less the welfare that the bid adds."""
        return self.surplus - self.worth


def _sold(book: ShortfallPenaltyBook, work: Work | None = None) -> tuple[Sale, dict[str, _Winner]]:
    bids, draw, output, lot_wh = book.bids, draw_places(book), output_of(book), book.terms.lot_wh
    sale = sell_lots(bids, draw, Lots(output, lot_wh), work) if lot_wh else sell_divisible(bids, draw, output)
    mwh = np.diff(sale.until_mwh, prepend=0.0)
    short_mwh = np.diff(output.shortfall(sale.until_mwh), prepend=0.0)
    surplus = sale.surplus.clip(0.0, mwh * [bid.value for bid in sale.winners])
    winners = map(_Winner, sale.winners, mwh.tolist(), short_mwh.tolist(), surplus.tolist())
    return sale, {winner.bid.participant: winner for winner in winners}


def _plan(book: ShortfallPenaltyBook, sale: Sale) -> Json:
    return {
        **seller_plan(book),
        "winners": [bid.participant for bid in sale.winners],
        "until_mwh": sale.until_mwh.tolist(),
        "penalty": [bid.penalty for bid in sale.winners],
    }


class ShortfallPenalty(SellingMechanism[ShortfallPenaltyTerms, ShortfallPenaltyBid]):
    name = "shortfall-penalty"
    guide = Guide(
        bids="Buyers bid one value a MWh. Each has a registered penalty for energy not delivered.",
        guarantee=(
            "The true value is the best bid; no loss if the penalty covers the cost. "
            "Efficient only on a true forecast, and the seller can gain by lying."
        ),
        shortfall="The seller, which pays each buyer's penalty. The lowest penalty goes short first.",
        auctioneer_risk="The seller can lose money in a period of low output, but not in expectation.",
    )
    terms_model = ShortfallPenaltyTerms
    bid_model = ShortfallPenaltyBid
    warm_up_case: ClassVar[Json] = {
        "auction": WARM_UP_TERMS,
        "bids": [
            {"participant": f"buyer-{n}", "value": 30 + n, "penalty": 50 + 3 * n, "max_mwh": 1}
            for n in range(30)
        ],
    }

    def registered_fields(self, bid: Mapping[str, Any]) -> tuple[str, ...]:
        return ("penalty",)

    def check_bid(self, terms: ShortfallPenaltyTerms, bid: ShortfallPenaltyBid) -> None:
        check_prices_and_limit(terms, bid)

    def size(self, terms: ShortfallPenaltyTerms, bid: ShortfallPenaltyBid) -> Size:
        """Measure a bid. One with no limit counts no MWh, since only the seller's output bounds it."""
        mwh, value = bid.max_mwh or 0.0, max(bid.value, 0.0)
        amount = value * mwh if value * mwh < terms.max_bid_amount else value * min(mwh, terms.most_mwh())
        return Size(mwh, amount, 1, value / bid.penalty if value else 0.0)

    def worst_payment(self, terms: ShortfallPenaltyTerms, bid: ShortfallPenaltyBid) -> float | None:
        """Return the value of the greatest award. The forecast sets no bound, since it can be replaced."""
        if bid.value <= 0:
            return 0.0
        most_mwh = terms.capacity_mwh or math.inf
        if terms.capacity_mwh and terms.lot_mwh:
            most_mwh = math.ceil(round(most_mwh / terms.lot_mwh, 9)) * terms.lot_mwh
        most_mwh = min(most_mwh, bid.max_mwh or math.inf)
        return bid.value * most_mwh if most_mwh < math.inf else None

    def clear(self, book: ShortfallPenaltyBook) -> Outcome:
        sale, winners = solve_promptly(self, book, _sold, book.terms.max_bid_steps, whole_work())
        if vast := [
            name for name, each in winners.items() if max(each.bid.penalty, 1) * each.mwh >= MAX_AMOUNT
        ]:
            reason = f"its award, or the penalty on all of it, would reach {MAX_AMOUNT:,}"
            raise BidFault("amount_too_large", reason, participants=vast)
        awards = dict.fromkeys((bid.participant for bid in book.bids), Award(0.0, 0.0))
        awards |= {name: Award(winner.mwh, winner.day_ahead) for name, winner in winners.items()}
        penalties = math.fsum(winner.bid.penalty * winner.expected_short_mwh for winner in winners.values())
        profit = -math.fsum(winner.day_ahead for winner in winners.values()) - penalties
        report = {
            "expected_profit": round(profit, 6) + 0.0,
            "profit_bound": None if sale.profit_bound is None else round(sale.profit_bound, 6) + 0.0,
        }
        details = {
            name: {"discount_percent": round(100 * winner.surplus / winner.worth, 6) if winner.worth else 0.0}
            for name, winner in winners.items()
        }
        welfare = math.fsum(winner.worth for winner in winners.values()) - penalties
        return Outcome(welfare, awards, _plan(book, sale), report, details)

    def settle(self, plan: Json, actuals: Actuals) -> dict[str, Delivery]:
        until_mwh = floats(plan["until_mwh"])
        mwh = np.diff(until_mwh, prepend=0.0)
        short_mwh = (until_mwh - actuals.meter[plan["generator"]]).clip(0.0, mwh)
        deliveries = map(Delivery, (short_mwh * plan["penalty"]).tolist(), (mwh - short_mwh).tolist())
        return dict(zip(plan["winners"], deliveries, strict=True))

    def explain(self, book: ShortfallPenaltyBook, participant: str, actuals: Actuals | None) -> Explanation:
        book.place_of(participant)
        sale, winners = _sold(book)
        if participant not in winners:
            reason = (
                "No award: net of the expected penalty, no energy is worth more with this bid than without."
            )
            return Explanation(reason, [], None if actuals is None else [])
        winner = winners[participant]
        award = (
            f"Awarded {mwh_text(winner.mwh)}: as much as adds to expected welfare. On the forecast, "
            f"{1 - winner.expected_short_mwh / winner.mwh:.1%} of the award is delivered."
        )
        day_ahead = [
            Line(f"{mwh_text(winner.mwh)} at the value bid, {winner.bid.value:,.12g}", -winner.worth),
            Line("Discount: the expected welfare that would be lost without this bid", winner.surplus),
        ]
        if actuals is None:
            return Explanation(award, day_ahead, None)
        delivery = self.settle(_plan(book, sale), actuals)[participant]
        short = mwh_text(winner.mwh - float(delivery.delivered or 0.0))
        label = f"{short} not delivered, at the penalty of {winner.bid.penalty:,.12g}"
        return Explanation(award, day_ahead, [Line(label, delivery.real_time)])

    def alternatives(
        self, terms: ShortfallPenaltyTerms, bid: ShortfallPenaltyBid
    ) -> list[tuple[str, ShortfallPenaltyBid]]:
        drafts = {
            f"Value {abs(percent)}% {'higher' if percent > 0 else 'lower'}": {
                "value": round(bid.value * (1 + percent / 100), 6)
            }
            for percent in (-20, -5, 5, 20)
        }
        return valid_variants(self, terms, bid, drafts)

    def expected_payoff(self, book: ShortfallPenaltyBook, truth: ShortfallPenaltyBid) -> float:
        """Value the award up to the true limit, less the true penalty on what is missing."""
        book.place_of(truth.participant)
        sale, winners = _sold(book)
        if truth.participant not in winners:
            return 0.0
        winner = winners[truth.participant]
        ahead_mwh = float(sale.until_mwh[sale.winners.index(winner.bid)]) - winner.mwh
        useful_mwh = min(winner.mwh, truth.max_mwh or math.inf)
        short_mwh = float(np.diff(output_of(book).shortfall([ahead_mwh, ahead_mwh + useful_mwh]))[0])
        paid = winner.day_ahead + winner.bid.penalty * winner.expected_short_mwh
        return paid + truth.value * useful_mwh - truth.penalty * short_mwh

    def service_order(self, book: ShortfallPenaltyBook) -> list[Served]:
        return [
            Served(name, winner.mwh, min(max(1 - winner.expected_short_mwh / winner.mwh, 0.0), 1.0))
            for name, winner in _sold(book)[1].items()
        ]


SHORTFALL_PENALTY = ShortfallPenalty()

"""`random-power-vcg` as the platform sees it."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from twosettle.mechanisms.book import valid_variants
from twosettle.mechanisms.interface import (
    Actuals,
    Award,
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
from twosettle.mechanisms.random_power import payments
from twosettle.mechanisms.random_power.bids import RandomPowerBid, RandomPowerTerms, check_blocks, size_of
from twosettle.mechanisms.random_power.columns import Columns
from twosettle.mechanisms.random_power.counterfactuals import Clearing, clear_queue
from twosettle.mechanisms.random_power.queue import Lots, line_up
from twosettle.mechanisms.random_power.selection import whole_work
from twosettle.mechanisms.selling.mechanism import (
    WARM_UP_TERMS,
    SellingMechanism,
    draw_places,
    mwh_text,
    seller_plan,
)
from twosettle.mechanisms.selling.terms import output_of
from twosettle.mechanisms.work import Work, solve_promptly

RandomPowerBook = Book[RandomPowerTerms, RandomPowerBid]
_NO_AWARD = Award(0.0, 0.0)
_ALTERNATIVES = (
    ("Values 20% lower", 0.8, 1.0),
    ("Values 20% higher", 1.2, 1.0),
    ("Half the loss on a shortfall", 1.0, 0.5),
    ("Twice the loss on a shortfall", 1.0, 2.0),
    ("Values and losses 20% lower", 0.8, 0.8),
)


def clear_book(book: RandomPowerBook, work: Work | None = None) -> Clearing:
    """Find the award, and the counterfactual award without each winner."""
    supply = Lots(output_of(book), book.terms.lot_wh)
    queue = line_up(Columns.of(book.bids).blocks(supply), draw_places(book), supply, book.terms.reserve_price)
    return clear_queue(queue, len(book.bids), supply, work)


class RandomPowerVcg(SellingMechanism[RandomPowerTerms, RandomPowerBid]):
    name = "random-power-vcg"
    guide = Guide(
        bids="Buyers bid blocks of lots, each with a value and a cost of shortfall.",
        guarantee=(
            "If the seller's forecast is true: efficient, and the truth is a buyer's best bid "
            "and expects no loss. The seller can gain by lying."
        ),
        shortfall="The buyers who lose least by it go short first.",
        auctioneer_risk="The seller can lose money in a single period, but not in expectation.",
    )
    terms_model = RandomPowerTerms
    bid_model = RandomPowerBid
    warm_up_case: ClassVar[Json] = {
        "auction": WARM_UP_TERMS,
        "bids": [
            {
                "participant": f"buyer-{n}",
                "blocks": [{"mwh": 1, "value": 30 + n, "shortfall_cost": 20 + 2 * n}],
            }
            for n in range(30)
        ],
    }

    def operator_notes(self, terms: RandomPowerTerms) -> list[str]:
        if terms.price_cap is not None:
            return []
        return [
            "With no `price_cap`, a rival's bid can make a buyer pay far more than its own values, and a "
            "buyer with a credit limit cannot bid."
        ]

    def check_bid(self, terms: RandomPowerTerms, bid: RandomPowerBid) -> None:
        check_blocks(terms, bid)

    def read_bids(self, terms: RandomPowerTerms, data: Sequence[Any]) -> Columns | None:
        return Columns.read(terms, data)

    def size(self, terms: RandomPowerTerms, bid: RandomPowerBid) -> Size:
        return size_of(terms, bid)

    def greatest_real_time(self, plan: Json) -> float:
        return payments.greatest_real_time(payments.read_plan(plan))

    def worst_payment(self, terms: RandomPowerTerms, bid: RandomPowerBid) -> float | None:
        """Return the cap times the MWh bid.

        Without this bidder the others get at most its MWh more, each worth at most the cap. A lot that they
        would win and not receive nets nothing, since its value is no more than its loss.
        """
        if terms.price_cap is None:
            return None
        return terms.price_cap * sum([block.mwh for block in bid.blocks if block.value > 0])

    def clear(self, book: RandomPowerBook) -> Outcome:
        everyone = book.participants
        clearing = solve_promptly(self, book, clear_book, book.terms.max_bid_steps, whole_work())
        winners = np.flatnonzero(clearing.won)
        names = [everyone[winner] for winner in winners.tolist()]
        quantities = clearing.supply.mwh(clearing.won[winners]).tolist()
        awards = dict.fromkeys(everyone, _NO_AWARD)
        awards.update(
            zip(names, map(Award, quantities, payments.day_ahead(clearing)[winners].tolist()), strict=True)
        )
        stored = seller_plan(book) | payments.stored_plan(clearing, names)
        return Outcome(clearing.supply.welfare(clearing.queue, clearing.award), awards, stored)

    def settle(self, plan: Json, actuals: Actuals) -> dict[str, Delivery]:
        settled = payments.real_time(payments.read_plan(plan), actuals.meter[plan["generator"]])
        deliveries = map(Delivery, settled.real_time.tolist(), settled.delivered_mwh.tolist())
        return dict(zip(plan["winners"], deliveries, strict=True))

    def explain(self, book: RandomPowerBook, participant: str, actuals: Actuals | None) -> Explanation:
        bids, clearing = book.bids, clear_book(book)
        me = book.place_of(participant)
        queue, supply = clearing.queue, clearing.supply
        if not clearing.won[me]:
            reason = "No award: on each of its lots, the value is no more than the expected loss that it adds"
            return Explanation(
                f"{reason} or the value that it displaces.", [], None if actuals is None else []
            )
        absent, block, lots = clearing.changes
        gainer = np.where(absent == me, queue.owner[block], me)
        day_ahead = []
        for label, rows in (
            ("other buyers would have won", (gainer != me) & (gainer < len(bids))),
            ("the seller would have kept at its reserve price", gainer == len(bids)),
        ):
            if rows.any():
                mwh = supply.mwh(lots[rows])
                value = float((mwh * queue.value[block[rows]]).sum())
                day_ahead.append(Line(f"Value of the {mwh_text(mwh.sum())} more that {label}", -value))
        day_ahead = day_ahead or [Line("Nobody would have won more without this bid", 0.0)]
        won_mwh = float(supply.mwh(clearing.won)[me])
        short_mwh = supply.expected_shortfalls_mwh(clearing.award)[queue.owner == me].sum()
        bid_mwh = sum(each.mwh for each in bids[me].blocks)
        award = (
            f"Awarded {mwh_text(won_mwh)} of the {mwh_text(bid_mwh)} bid: the lots that add to expected "
            f"welfare. On the forecast, {1 - short_mwh / won_mwh:.1%} of the award is delivered."
        )
        if actuals is None:
            return Explanation(award, day_ahead, None)
        output_mwh = actuals.meter[book.terms.generator]
        settled = payments.real_time(payments.plan_of(clearing), output_mwh)
        label = f"The others' loss at an output of {mwh_text(output_mwh)} without this bid, less with it"
        return Explanation(award, day_ahead, [Line(label, float(settled.real_time[me]))])

    def alternatives(self, terms: RandomPowerTerms, bid: RandomPowerBid) -> list[tuple[str, RandomPowerBid]]:
        drafts = {}
        for label, value_factor, loss_factor in _ALTERNATIVES:
            blocks = []
            for block in bid.blocks:
                value = round(block.value * value_factor, 6)
                cost = round((block.value + block.shortfall_cost) * loss_factor - value, 6)
                blocks.append({"mwh": block.mwh, "value": value, "shortfall_cost": cost})
            drafts[label] = {"blocks": blocks}
        return valid_variants(self, terms, bid, drafts)

    def expected_payoff(self, book: RandomPowerBook, truth: RandomPowerBid) -> float:
        """Value the award at the true blocks, matched by place in the list. Further lots count for 0."""
        bids, clearing = book.bids, clear_book(book)
        me = book.place_of(truth.participant)
        queue, supply = clearing.queue, clearing.supply
        own = np.flatnonzero(queue.owner == me)
        bid, real = (Columns.of([each]).blocks(supply) for each in (bids[me], truth))
        ahead = clearing.award.cumsum() - clearing.award
        bid_loss = float((queue.loss * supply.expected_shortfalls_mwh(clearing.award))[own].sum())
        payoff = float(payments.day_ahead(clearing)[me] + clearing.added_loss[me]) + bid_loss
        for block, place in zip(own, np.lexsort((-bid.value, -bid.loss)), strict=True):
            if place < len(real.lots):
                lots = np.array([ahead[block], min(clearing.award[block], real.lots[place])])
                short_mwh = supply.expected_shortfalls_mwh(lots)[1]
                payoff += float(real.value[place] * supply.mwh(lots)[1] - real.loss[place] * short_mwh)
        return payoff

    def service_order(self, book: RandomPowerBook) -> list[Served]:
        """List each awarded block. What the seller keeps is listed under the seller's name."""
        clearing = clear_book(book)
        names = [*book.participants, book.terms.generator]
        won = np.flatnonzero(clearing.award)
        mwh = clearing.supply.mwh(clearing.award[won])
        reliability = (1 - clearing.supply.expected_shortfalls_mwh(clearing.award[won]) / mwh).clip(0, 1)
        owners = (names[owner] for owner in clearing.queue.owner[won])
        return list(map(Served, owners, mwh.tolist(), reliability.tolist()))


RANDOM_POWER_VCG = RandomPowerVcg()

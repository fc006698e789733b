"""Both payments of `uniform-price-day`.

day-ahead = Σ price × schedule, and in each period real time = real-time price × (metered − schedule),
with sales and output positive.

>>> from twosettle.mechanisms.book import read_book
>>> steps = [{"period": period, "side": "buy", "mwh": 9, "price": 80} for period in (1, 2)]
>>> run = {"id": "run", "side": "sell", "price": 30, "mwh": {"1": 5, "2": 5}}
>>> bids = [{"participant": "town", "steps": steps}, {"participant": "plant", "block_orders": [run]}]
>>> terms = {"periods": 2, "price_floor": 0, "price_cap": 100}
>>> outcome = UNIFORM_PRICE_DAY.clear(read_book(UNIFORM_PRICE_DAY, "monday", terms, bids))
>>> outcome.report["prices"], outcome.awards["plant"]
([80.0, 80.0], Award(quantity=10.0, day_ahead=800.0))
>>> late = Actuals({"plant": 4, "town": 5}, real_time_price=90, period=2)
>>> int(UNIFORM_PRICE_DAY.settle(outcome.plan, late)["plant"].real_time)
-90
"""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

from twosettle.core.money import exact, to_micros
from twosettle.mechanisms.day.bids import DayBid
from twosettle.mechanisms.day.terms import DayTerms
from twosettle.mechanisms.interface import (
    Actuals,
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
    StoredResult,
    Summary,
)
from twosettle.mechanisms.network import RUNNING_NETWORK_TERMS
from twosettle.mechanisms.network.summary import each_period
from twosettle.mechanisms.uniform_price.deviations import SCARCITY_PRICE, metered, real_time_price

DayBook = Book[DayTerms, DayBid]


class UniformPriceDay(Mechanism[DayTerms, DayBid]):
    """Clears a whole day. The solver is imported on use, so that intake and settlement do not load it."""

    name = "uniform-price-day"
    version = 2
    running_terms = RUNNING_NETWORK_TERMS
    settles_apart = True
    takes_calls = False
    guide = Guide(
        bids="Buyers and sellers, for a whole day: steps, blocks that span periods, and batteries",
        guarantee="The most welfare at which no accepted block loses; one that would gain may be rejected",
        shortfall="Whoever deviates from its schedule settles the difference at the period's real-time price",
        auctioneer_risk="None day-ahead; in real time, the net deviation at the real-time prices",
    )
    terms_model = DayTerms
    bid_model = DayBid

    def registered_fields(self, bid: Mapping[str, Any]) -> tuple[str, ...]:
        return ("node",)

    def check_bid(self, terms: DayTerms, bid: DayBid) -> None:
        bid.check(terms)

    def needs_meter(self, terms: DayTerms, bid: DayBid) -> bool:
        return True

    def size(self, terms: DayTerms, bid: DayBid) -> Size:
        orders = [(step.mwh, step.price) for step in bid.steps]
        orders += [(mwh, block.price) for block in bid.block_orders for mwh in block.mwh.values()]
        work = len(bid.block_orders) + len(bid.steps) / 1_000
        if battery := bid.storage:
            most = max(battery.charge_mw, battery.discharge_mw) * terms.hours
            orders += [(most, max(-terms.price_floor, terms.price_cap))] * terms.periods
            # Only a battery that must trade can leave a day with no answer, so it is an early suspect.
            work += terms.periods + (1e6 if battery.last_mwh != battery.start_mwh else 0)
        total = sum(mwh for mwh, _ in orders)
        # Vast quantities are what the solver fails on.
        work += total / 100
        return Size(total, sum(mwh * abs(p) for mwh, p in orders), len(orders), work)

    def worst_payment(self, terms: DayTerms, bid: DayBid) -> float:
        """Bound the loss, for real-time prices within the floor and cap and meters within the orders."""
        floor, cap = terms.price_range
        orders = [(step.side, step.mwh, step.price) for step in bid.steps]
        orders += [(block.side, sum(block.mwh.values()), block.price) for block in bid.block_orders]
        if battery := bid.storage:
            hours = terms.periods * terms.hours
            orders += [("buy", battery.charge_mw * hours, cap), ("sell", battery.discharge_mw * hours, floor)]
        # An order is rejected, or accepted at its own price or better; and its meter is then full or empty.
        return sum(
            mwh
            * (max(0, -floor, cap - price, -price) if side == "sell" else max(0, cap, price - floor, price))
            for side, mwh, price in orders
        )

    def clear(self, book: DayBook) -> Outcome:
        from twosettle.mechanisms.day.outcome import outcome_of
        from twosettle.mechanisms.day.schedule import clear_day

        return outcome_of(book, clear_day(book))

    def greatest_real_time(self, plan: Json) -> float:
        return SCARCITY_PRICE * max(
            (sum(map(abs, own["schedule"])) for own in plan["bids"].values()), default=0.0
        )

    def needs(self, plan: Json, called: Mapping[str, float] | None) -> Needs:
        bids = dict(sorted(plan["bids"].items()))
        return Needs(
            tuple(bids),
            real_time_price=bool(bids),
            optional=tuple(name for name, own in bids.items() if not any(own["schedule"])),
            nodes=tuple(sorted({own["node"] for own in bids.values()} - {None})),
            periods=plan["periods"],
            signed=True,
            sides={name: own["side"] for name, own in bids.items()},
            bid_mwh=plan.get("bid_mwh", {}),
            node_of={name: own["node"] for name, own in bids.items() if own["node"]},
        )

    def settle(self, plan: Json, actuals: Actuals) -> dict[str, Delivery]:
        deliveries = {}
        for name, own in plan["bids"].items():
            if name in actuals.meter or any(own["schedule"]):
                mwh = _put_in(own["side"], metered(actuals, name))
                deviation = mwh - exact(own["schedule"][actuals.period - 1])
                deliveries[name] = Delivery(real_time_price(actuals, own["node"]) * deviation, abs(mwh))
        return deliveries

    def summarise(self, result: StoredResult, plan: Json | None) -> Summary:
        schedules = {name: own["schedule"] for name, own in result.details.items()}
        sold = math.fsum(mwh for schedule in schedules.values() for mwh in schedule if mwh > 0)
        periods = each_period(result.report)
        return Summary(to_micros(sold), is_two_sided=True, periods=periods, schedules=schedules)

    def explain(self, book: DayBook, participant: str, actuals: Actuals | None) -> Explanation:
        return self.explain_periods(book, participant, [] if actuals is None else [actuals])

    def explain_periods(self, book: DayBook, participant: str, periods: Sequence[Actuals]) -> Explanation:
        from twosettle.mechanisms.day.explanation import day_ahead_lines, story
        from twosettle.mechanisms.day.schedule import day_as_cleared

        owner = book.place_of(participant)
        bid, day = book.bids[owner], day_as_cleared(book, owner)
        lines, side = [], bid.side
        for actuals in periods:
            if participant in actuals.meter:
                mwh, price = _put_in(side, metered(actuals, participant)), real_time_price(actuals, bid.node)
                scheduled = float(day.schedules[owner, actuals.period - 1])
                label = (
                    f"Period {actuals.period}: {float(mwh):.12g} MWh metered less {scheduled:.12g} "
                    f"scheduled, at the real-time price of {float(price):.15g}"
                )
                lines.append(Line(label, price * (mwh - exact(scheduled))))
        return Explanation(story(day, owner), day_ahead_lines(day, owner), lines if periods else None)


def _put_in(side: str | None, reading: Fraction) -> Fraction:
    """Return the energy put in. A buyer's meter may show what it took with either sign."""
    if side == "buy":
        return -abs(reading)
    return max(reading, Fraction(0)) if side == "sell" else reading


UNIFORM_PRICE_DAY = UniformPriceDay()

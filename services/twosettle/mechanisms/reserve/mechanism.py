"""`reserve` as the platform sees it."""

import math
import time
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from twosettle.core.money import exact
from twosettle.mechanisms.interface import (
    Actuals,
    Award,
    Delivery,
    Explanation,
    Guide,
    Json,
    Mechanism,
    Needs,
    Outcome,
    Size,
)
from twosettle.mechanisms.reserve import advice
from twosettle.mechanisms.reserve.bids import ReserveBid, check_offers, size_of
from twosettle.mechanisms.reserve.calls import checked_calls, real_time_lines
from twosettle.mechanisms.reserve.clearing import Clearing
from twosettle.mechanisms.reserve.problem import ReserveBook, Take, whole_work
from twosettle.mechanisms.reserve.terms import ReserveTerms
from twosettle.mechanisms.work import STEPS_PER_SECOND, Work, solve_promptly


class Reserve(Mechanism[ReserveTerms, ReserveBid]):
    name = "reserve"
    guide = Guide(
        bids="Suppliers: offers of MW of a reserve product, each with its whole cost",
        guarantee="Least expected cost; `vcg` is truthful, and `core` pays no set of winners above its worth",
        shortfall="A supplier pays the penalty price on energy that was called and not delivered",
        auctioneer_risk="Pays for all reserve; a pivotal supplier can be paid up to the shortage price",
    )
    terms_model = ReserveTerms
    bid_model = ReserveBid
    version = 3
    settles_apart = True
    pays_for_delivery = True
    unit = "MW"
    sells_energy = False
    price_kinds = ()

    def needs_meter(self, terms: ReserveTerms, bid: ReserveBid) -> bool:
        return True

    def operator_notes(self, terms: ReserveTerms) -> list[str]:
        if terms.pricing == "pay-as-bid":
            return []
        most = terms.shortage_price * sum(requirement.needed_mw() for requirement in terms.requirements)
        return [
            f"Under `{terms.pricing}` a supplier with no rival is paid the shortage price for what it "
            f"covers: up to {most:,.15g} in one auction."
        ]

    def check_bid(self, terms: ReserveTerms, bid: ReserveBid) -> None:
        check_offers(terms, bid)

    def worst_payment(self, terms: ReserveTerms, bid: ReserveBid) -> float | None:
        """Bound the loss: it is paid only its cost, called in full, and charged the worse price."""
        rate = max(terms.penalty_price, -terms.energy_price)
        if rate and terms.call_hours is None:
            return None
        per_mw = rate * (terms.call_hours or 0.0)
        return sum(max(0.0, *(per_mw * offer.mw - offer.cost for offer in group)) for group in bid.groups())

    def size(self, terms: ReserveTerms, bid: ReserveBid) -> Size:
        return size_of(terms, bid)

    def clear(self, book: ReserveBook) -> Outcome:
        solve = partial(self._solve, started=time.monotonic())
        bid_steps = book.terms.max_bid_steps
        if seconds := book.terms.time_limit_seconds:
            # A heavy bid must be set aside by its count of steps, well before it could run the clock out.
            bid_steps = min(bid_steps, math.ceil(seconds * STEPS_PER_SECOND / 8))
        return solve_promptly(self, book, solve, bid_steps, whole_work())

    def _solve(self, book: ReserveBook, work: Work, started: float) -> Outcome:
        clearing, pricing = Clearing(book, work, started), book.terms.pricing
        plan = _plan(book.terms, clearing)
        awards = dict.fromkeys((bid.participant for bid in book.bids), Award(0.0, 0.0))
        for owner, gain in clearing.gains(pricing).items():
            awards[owner] = Award(plan["awards_mw"][owner], clearing.offered_cost(owner) + gain)
        blocking_set = (
            clearing.if_cheap(clearing.blocking_set) if pricing == "pay-as-bid" else clearing.blocking_set()
        )
        report = {
            "vcg_in_core": None if blocking_set is None else not blocking_set,
            "blocking_set": blocking_set or [],
            "pivotal_suppliers": clearing.problem.pivotal(set(clearing.takes)),
            "required_mw": clearing.problem.needs_mw,
        }
        if pricing == "core":
            report["core_finished"] = True
        details = {
            owner: {"accepted": [_accepted(take) for take in takes]}
            for owner, takes in clearing.takes.items()
        }
        return Outcome(clearing.cost, awards, plan, report, details)

    def needs(self, plan: Json, called: Mapping[str, float] | None) -> Needs:
        return Needs(tuple(checked_calls(plan, called)), calls=bool(plan["awards_mw"]))

    def settle(self, plan: Json, actuals: Actuals) -> dict[str, Delivery]:
        return {
            participant: Delivery(sum(line.amount for line in lines), delivered)
            for participant, (delivered, lines) in real_time_lines(plan, actuals).items()
        }

    def explain(self, book: ReserveBook, participant: str, actuals: Actuals | None) -> Explanation:
        book.place_of(participant)
        clearing = Clearing(book)
        real_time = None
        if actuals is not None:
            own = replace(actuals, called={participant: (actuals.called or {}).get(participant, 0.0)})
            settled = real_time_lines(_plan(book.terms, clearing), own)
            real_time = settled[participant][1] if participant in settled else []
        day_ahead = advice.day_ahead_lines(clearing, participant, book.terms.pricing)
        return Explanation(advice.award_story(clearing, participant), day_ahead, real_time)

    def alternatives(self, terms: ReserveTerms, bid: ReserveBid) -> list[tuple[str, ReserveBid]]:
        return advice.other_bids(terms, bid)

    def expected_payoff(self, book: ReserveBook, truth: ReserveBid) -> float:
        """Return the gain from holding reserve alone, since the terms do not say how likely a call is."""
        clearing = Clearing(book)
        owner = truth.participant
        if owner not in clearing.takes:
            return 0.0
        payment = clearing.offered_cost(owner) + clearing.gains(book.terms.pricing)[owner]
        return payment - advice.true_cost(truth, clearing.takes[owner], book.terms.shortage_price)


def _plan(terms: ReserveTerms, clearing: Clearing) -> Json:
    awards_mw = {
        owner: takes[0].mw if len(takes) == 1 else float(sum(exact(take.mw) for take in takes))
        for owner, takes in clearing.takes.items()
    }
    return {
        "awards_mw": awards_mw,
        "energy_price": terms.energy_price,
        "penalty_price": terms.penalty_price,
        "max_call_hours": terms.call_hours,
    }


def _accepted(take: Take) -> Json:
    return {"product": take.offer.product, "mw": take.mw, "cost": round(take.cost, 6)}


RESERVE = Reserve()

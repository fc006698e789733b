"""`random-power-exchange` as the platform sees it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from twosettle.core.limits import MAX_AMOUNT
from twosettle.core.money import MICRO
from twosettle.mechanisms.book import valid_variants
from twosettle.mechanisms.exchange import advice, payments
from twosettle.mechanisms.exchange.advice import ExchangeBook
from twosettle.mechanisms.exchange.bids import ExchangeBid, check_bid, payment_limit
from twosettle.mechanisms.exchange.merit_order import FIRM, offers_of
from twosettle.mechanisms.exchange.payments import Clearing
from twosettle.mechanisms.exchange.terms import ExchangeTerms, whole_work
from twosettle.mechanisms.forecast.kinds import point_count
from twosettle.mechanisms.interface import (
    Actuals,
    Award,
    BidFault,
    Delivery,
    Explanation,
    Guide,
    Json,
    LiveAward,
    Mechanism,
    Needs,
    Outcome,
    Size,
    StoredResult,
    Summary,
)
from twosettle.mechanisms.network import RUNNING_NETWORK_TERMS
from twosettle.mechanisms.network.summary import one_period
from twosettle.mechanisms.work import Work, solve_promptly


def _rounded(figure: float) -> float:
    return round(float(figure), 6) + 0.0


def _report(terms: ExchangeTerms, clearing: Clearing) -> Json:
    found, bought = clearing.found, (-clearing.schedule).clip(0)
    price = bought @ clearing.price / bought.sum() if terms.network and bought.any() else found.prices.mean()
    report: Json = {
        "volume_mwh": _rounded(sum(clearing.award[[bid.kind == "buyer" for bid in clearing.bids]])),
        "expected_price": _rounded(price),
        "deficit": _rounded(clearing.deficit()),
        "error_bound": _rounded(found.error_wh / MICRO * clearing.merit.price.max(initial=0.0)),
    }
    if terms.network:
        report["prices"] = dict(zip(terms.network.node_index, map(_rounded, found.prices), strict=True))
    return report | found.report


def _too_large(book: ExchangeBook, awards_mwh: list[float]) -> BidFault:
    """Blame the bid with the greatest price or MWh, where one's price times another's energy is too much."""

    def rank(bid: ExchangeBid, award: float) -> tuple[float, bytes, str]:
        levels = [price for kind, price, _, _ in offers_of(bid) if kind < FIRM]
        return max([bid.mwh if bid.backup else award, *levels]), book.draw(bid.participant), bid.participant

    reason = f"with this bid an award or a payment could reach {MAX_AMOUNT:,}"
    return BidFault("amount_too_large", reason, participants=[max(map(rank, book.bids, awards_mwh))[-1]])


class RandomPowerExchange(Mechanism[ExchangeTerms, ExchangeBid]):
    name = "random-power-exchange"
    guide = Guide(
        bids="Plants bid forecasts, and buyers blocks. Others offer firm supply or backup.",
        guarantee="Efficient. Under `vcg`, a true forecast and true values are best in expectation.",
        shortfall="Backup is called, and buyers go short, in the order of least cost.",
        auctioneer_risk="A deficit under `vcg`. Under `marginal` it breaks even in expectation.",
    )
    terms_model = ExchangeTerms
    bid_model = ExchangeBid
    version = 2
    required_terms = ("pricing", "price_cap")
    running_terms: ClassVar[Json] = {"supply_meters": "delivered", **RUNNING_NETWORK_TERMS}
    price_kinds = ()
    takes_calls = False
    gives_instructions = True
    delivers_energy = True
    warm_up_case: ClassVar[Json] = {
        "auction": {"pricing": "vcg", "correlation": 0.5},
        "bids": [
            {
                "participant": "roof",
                "capacity_mwh": 1,
                "forecast": {"kind": "quantiles", "probability": [0.5], "mwh": [0.5], "tail": "capacity"},
            },
            {"participant": "farm", "capacity_mwh": 4, "forecast": {"kind": "samples", "mwh": [0, 4]}},
            {"participant": "mill", "blocks": [{"mwh": 3, "value": 60, "shortfall_cost": 20}]},
        ],
    }

    def registered_fields(self, bid: Mapping[str, Any]) -> tuple[str, ...]:
        supplies = any(bid.get(field) is not None for field in ("forecast", "firm", "backup"))
        return ("capacity_mwh", "node") if supplies else ("node",)

    def operator_notes(self, terms: ExchangeTerms) -> list[str]:
        notes = []
        if terms.ensemble and terms.members is None:
            notes.append(
                "With no `members`, a plant is set aside if most plants send another number of them."
            )
        if terms.pricing != "vcg" or terms.price_cap is None:
            return notes
        note = (
            "Under `vcg` the auctioneer pays out more than it takes in. In one auction that is at most "
            f"{2 * terms.price_cap:,.15g}, twice the price cap, for each MWh that is bid or offered."
        )
        if not terms.network:
            note += (
                f" On true forecasts it averages at most {terms.price_cap:,.15g} for each MWh of capacity "
                "that plants, firm supply and backup offer."
            )
        return [*notes, f"{note} Fees must cover it. Under `marginal` the auctioneer breaks even on average."]

    def check_bid(self, terms: ExchangeTerms, bid: ExchangeBid) -> None:
        check_bid(terms, bid)

    def needs_meter(self, terms: ExchangeTerms, bid: ExchangeBid) -> bool:
        return bid.kind != "buyer"

    def size(self, terms: ExchangeTerms, bid: ExchangeBid) -> Size:
        offers = offers_of(bid)
        amount = sum(mwh * max(abs(value), price if kind < FIRM else 0) for kind, price, value, mwh in offers)
        count = len(bid.blocks or bid.firm or bid.backup or ())
        return Size(bid.mwh, amount, point_count(bid.forecast) if bid.forecast else count, work=max(count, 1))

    def worst_payment(self, terms: ExchangeTerms, bid: ExchangeBid) -> float | None:
        """Return the payment limit. At one node a seller can lose only its missing energy, which is half."""
        limit = payment_limit(terms, bid)
        return limit if limit is None or terms.network or bid.kind == "buyer" else limit / 2

    def clear(self, book: ExchangeBook) -> Outcome:
        def solve(book: ExchangeBook, work: Work) -> Clearing:
            return Clearing(book.terms, book.bids, book.terms.pricing, work)

        clearing = solve_promptly(self, book, solve, book.terms.max_bid_steps, whole_work())
        plan = clearing.plan()
        if payments.greatest_real_time(plan) >= MAX_AMOUNT:
            raise _too_large(book, clearing.award.tolist())
        names = [bid.participant for bid in book.bids]
        awards = map(Award, clearing.award.tolist(), clearing.day_ahead().tolist())
        details = {
            bid.participant: {"kind": bid.kind, "expected_mwh": _rounded(abs(mwh))}
            for bid, mwh in zip(book.bids, clearing.schedule.tolist(), strict=True)
        }
        report = _report(book.terms, clearing)
        return Outcome(clearing.objective, dict(zip(names, awards, strict=True)), plan, report, details)

    def greatest_real_time(self, plan: Json) -> float:
        return payments.greatest_real_time(plan)

    def needs(self, plan: Json, called: Mapping[str, float] | None) -> Needs:
        return Needs(tuple(plan["meters"]), optional=payments.optional_meters(plan), terms=plan["on_network"])

    def settle(self, plan: Json, actuals: Actuals) -> dict[str, Delivery]:
        settled = payments.settle(plan, actuals)
        deliveries = map(Delivery, settled.real_time.tolist(), np.abs(settled.actual_mwh).tolist())
        return dict(zip(plan["names"], deliveries, strict=True))

    def sold_wh(self, plan: Json, delivered_wh: Mapping[str, int]) -> dict[str, int]:
        """Have the plants sell what the buyers got from no other supply. Spill falls on them by output."""
        kinds = dict(zip(plan["names"], plan["kinds"], strict=True))
        outputs = {name: delivered_wh.get(name, 0) for name, kind in kinds.items() if kind == "plant"}
        sold = {
            name: -delivered_wh.get(name, 0) if kind == "buyer" else delivered_wh.get(name, 0)
            for name, kind in kinds.items()
            if kind != "plant"
        }
        output_left = sum(outputs.values())
        used_left = min(max(0, -sum(sold.values())), output_left)
        for name, output in outputs.items():
            sold[name] = used_left * output // output_left if output else 0
            used_left, output_left = used_left - sold[name], output_left - output
        return sold

    def sides(self, plan: Json, day_ahead: Mapping[str, str]) -> dict[str, str]:
        return {
            name: "buy" for name, kind in zip(plan["names"], plan["kinds"], strict=True) if kind == "buyer"
        }

    def scheduled_mwh(self, plan: Json) -> dict[str, float]:
        return dict(zip(plan["names"], map(abs, plan["schedule"]), strict=True))

    def live_award(self, plan: Json, terms: ExchangeTerms | None) -> LiveAward:
        return payments.live_award(plan, terms)

    def summarise(self, result: StoredResult, plan: Json | None) -> Summary:
        price, periods = result.report.get("expected_price"), one_period(result.report)
        return replace(super().summarise(result, plan), expected_price=price, periods=periods)

    def explain(self, book: ExchangeBook, participant: str, actuals: Actuals | None) -> Explanation:
        return advice.explain(book, participant, actuals)

    def alternatives(self, terms: ExchangeTerms, bid: ExchangeBid) -> list[tuple[str, ExchangeBid]]:
        return valid_variants(self, terms, bid, advice.drafts(terms, bid))

    def expected_payoff(self, book: ExchangeBook, truth: ExchangeBid) -> float:
        return advice.expected_payoff(book, truth)


RANDOM_POWER_EXCHANGE = RandomPowerExchange()

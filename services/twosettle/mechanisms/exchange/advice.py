"""What a bidder in the exchange is told: why it was paid that, and what other bids would have brought."""

from dataclasses import replace

import numpy as np

from twosettle.core.money import MICRO
from twosettle.mechanisms.arrays import Floats
from twosettle.mechanisms.buying.bids import other_forecasts
from twosettle.mechanisms.exchange import pooled
from twosettle.mechanisms.exchange.bids import ExchangeBid, members_of
from twosettle.mechanisms.exchange.merit_order import BLOCK, FIRM, STANDBY, offers_of
from twosettle.mechanisms.exchange.payments import Clearing, settle
from twosettle.mechanisms.exchange.plants import Plants
from twosettle.mechanisms.exchange.terms import ExchangeTerms
from twosettle.mechanisms.interface import Actuals, Book, Explanation, Json, Line
from twosettle.mechanisms.selling.mechanism import mwh_text

ExchangeBook = Book[ExchangeTerms, ExchangeBid]
WHAT_IF_OUTCOMES = 256
_HELD = "Held to twice the price cap for each MWh of the bid"
_FACTORS = {"20% lower": 0.8, "20% higher": 1.2}


def _story(bid: ExchangeBid, award: float, schedule: float) -> str:
    of_all = f"{mwh_text(award)} of the {mwh_text(bid.mwh)} bid"
    if bid.kind == "plant":
        return f"All of its output joins the pool. By its forecast, that is {mwh_text(award)} on average."
    if bid.kind == "backup":
        return f"It is called when that costs less than a buyer's loss. On the forecasts, that is {of_all}."
    if bid.kind == "firm":
        return (
            f"Committed {of_all}: the part whose price is below what a certain MWh is expected to be worth."
        )
    if not award:
        return (
            "No award: no block's value is above the expected loss that it adds, or the value it displaces."
        )
    return (
        f"Awarded {of_all}: the part that adds to expected welfare. "
        f"On the forecasts, {-schedule / award:.1%} of the award is delivered."
    )


def _day_ahead(clearing: Clearing, me: int) -> list[Line]:
    if clearing.pricing == "vcg":
        parts = {
            "The value of other buyers' awards with this bid, less without it": BLOCK,
            "The cost of other firm supply without this bid, less with it": FIRM,
        }
        lines = [
            Line(label, clearing.others_gain(clearing.merit.kind == kind)[me])
            for label, kind in parts.items()
        ]
        return [line for line in lines if abs(float(line.amount)) > 1e-9] or [
            Line("No other award depends on it", 0.0)
        ]
    mwh, price, report = clearing.schedule[me], clearing.price[me], clearing.found.report
    label = f"An expected {'supply' if mwh >= 0 else 'delivery'} of {mwh_text(abs(mwh))}"
    if not report.get("binding"):
        return [Line(f"{label}, at the expected price of {price:,.2f}", price * mwh)]
    bought = (-clearing.schedule).clip(0)
    energy = float(bought @ clearing.price / bought.sum()) if bought.any() else price
    dearest = sorted(report["binding"], key=lambda line: -line["shadow_price"])
    names = ", ".join(line["line"] for line in dearest[:8])
    return [
        Line(f"{label}, at the expected price of energy, {energy:,.2f}", energy * mwh),
        Line(f"Congestion on {names}: {price - energy:,.2f} a MWh at this node", (price - energy) * mwh),
    ]


def _real_time(plan: Json, participant: str, actuals: Actuals) -> list[Line]:
    if participant not in plan["names"]:
        return []
    me, settled = plan["names"].index(participant), settle(plan, actuals)
    paid, mwh = settled.unlimited[me], settled.actual_mwh[me]
    if plan["pricing"] == "vcg":
        lines = [Line("The others' shortfall and backup at the meters without this bid, less with it", paid)]
    else:
        schedule, price = mwh_text(abs(plan["schedule"][me])), settled.price[me]
        lines = [Line(f"{mwh_text(abs(mwh))} in place of {schedule}, at a price of {price:,.2f}", paid)]
    if held := settled.real_time[me] - paid:
        lines.append(Line(_HELD, held))
    return lines


def explain(book: ExchangeBook, participant: str, actuals: Actuals | None) -> Explanation:
    me, clearing = book.place_of(participant), Clearing(book.terms, book.bids, book.terms.pricing)
    story = _story(book.bids[me], clearing.award[me], clearing.schedule[me])
    day_ahead = _day_ahead(clearing, me)
    if held := clearing.day_ahead()[me] - clearing.unlimited_day_ahead()[me]:
        day_ahead.append(Line(_HELD, held))
    later = _real_time(clearing.plan(), participant, replace(actuals, terms=book.terms)) if actuals else None
    return Explanation(story, day_ahead, later)


def drafts(terms: ExchangeTerms, bid: ExchangeBid) -> dict[str, Json]:
    """Return the fields of other bids that the bidder might have made, by label."""
    if bid.forecast and bid.capacity_mwh and not terms.ensemble:
        others = other_forecasts(bid, bid.output(), bid.capacity_mwh)
        return {label.capitalize(): {"forecast": other.forecast} for label, other in others}
    found: dict[str, Json] = {}
    for label, factor in _FACTORS.items():
        if bid.forecast and bid.capacity_mwh:
            mwh = [min(factor * each, bid.capacity_mwh) for each in members_of(bid)]
            found[f"Forecast {label}"] = {"forecast": {"kind": "samples", "mwh": mwh}}
        elif bid.blocks:
            for what, by_value, by_loss in (("Values", factor, 1), ("Losses on a shortfall", 1, factor)):
                figures = [(each.mwh, each.value * by_value, each.loss * by_loss) for each in bid.blocks]
                blocks = [{"mwh": m, "value": v, "shortfall_cost": loss - v} for m, v, loss in figures]
                found[f"{what} {label}"] = {"blocks": blocks}
        else:
            offers = [
                {"mwh": each.mwh, "price": each.price * factor} for each in bid.firm or bid.backup or ()
            ]
            found[f"Prices {label}"] = {bid.kind: offers}
    return found


def _over_outcomes(terms: ExchangeTerms, clearing: Clearing, real: Plants, me: int) -> tuple[Floats, float]:
    """Return each level's expected recourse, and the expected real-time payment under `marginal`."""
    # Every supplier is expected to make what it is asked for.
    plan, name = clearing.plan() | {"supply_meters": "available"}, clearing.bids[me].participant
    plants = [clearing.bids[owner].participant for owner in real.owners]
    outcomes = real.outcomes(terms.outcomes if terms.network else WHAT_IF_OUTCOMES)
    lost, paid = np.zeros(len(clearing.found.accepted)), 0.0
    for chance, wh in zip(outcomes.probability, outcomes.wh.T, strict=True):
        settled = settle(plan, Actuals(dict(zip(plants, wh / MICRO, strict=True)), terms=terms))
        lost[clearing.found.accepted != 0] += chance * settled.recourse
        paid += chance * settled.real_time[plan["names"].index(name)] if name in plan["names"] else 0.0
    return lost, paid


def expected_payoff(book: ExchangeBook, truth: ExchangeBid) -> float:
    """Value the award at the true offers, matched by their places in the list. Further ones count for 0."""
    terms, bids, me = book.terms, list(book.bids), book.place_of(truth.participant)
    if truth.kind != bids[me].kind:
        return 0.0
    clearing = Clearing(terms, bids, "marginal")
    merit, shares, accepted = clearing.merit, clearing.shares, clearing.found.accepted
    real = Plants(terms, [*bids[:me], truth if truth.forecast else bids[me], *bids[me + 1 :]])
    if terms.pricing == "vcg" and not terms.network:
        lost, later = pooled.recourse(merit, accepted, real.pool().distribution.shortfall), 0.0
    else:
        lost, later = _over_outcomes(terms, clearing, real, me)
    if terms.pricing == "vcg":
        gains = (merit.value * accepted - merit.price * lost) / MICRO
        without = Clearing(terms, bids[:me] + bids[me + 1 :], "marginal").objective
        payoff = gains.sum() - shares.totals(gains, len(bids))[me] - without
    else:
        payoff = clearing.day_ahead()[me] + later
    rows = [row for row in np.flatnonzero(shares.owner == me) if merit.kind[shares.level[row]] != STANDBY]
    for row, (kind, price, value, mwh) in zip(rows, offers_of(truth), strict=False):
        won, short = (each[shares.level[row]] * shares.share[row] / MICRO for each in (accepted, lost))
        # What was won beyond the true block is the first to be missed.
        spare = max(0.0, won - mwh) if kind == BLOCK else 0.0
        payoff += value * (won - spare) - (price * max(0.0, short - spare) if kind <= BLOCK else 0.0)
    return float(payoff)

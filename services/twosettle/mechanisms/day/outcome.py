"""Turns a cleared day into awards, a plan and a report, once the checker has passed it."""

import math

import numpy as np

from twosettle.errors import Refusal
from twosettle.mechanisms.day.bids import DayBid
from twosettle.mechanisms.day.checker import Answer, BidSchedule, broken_rules
from twosettle.mechanisms.day.schedule import Day
from twosettle.mechanisms.day.terms import DayTerms
from twosettle.mechanisms.interface import Award, BidFault, Book, Json, Outcome
from twosettle.mechanisms.network.report import binding_lines, flows_mw

_NOISE = 1e-8
"""For each MWh, in a price."""


def outcome_of(book: Book[DayTerms, DayBid], day: Day) -> Outcome:
    terms, grid, blocks = book.terms, day.orders.grid, day.orders.blocks
    prices = dict(zip(grid.nodes if terms.network else [None], day.found.prices.T.tolist(), strict=True))
    flows = flows_mw(grid, day.found.flows, terms.hours).T.tolist()
    schedules, ratios, batteries = day.schedules.tolist(), day.ratios_by_bid(), day.batteries.tolist()
    positions = [BidSchedule(*each) for each in zip(schedules, ratios, batteries, strict=True)]
    if rule := next(broken_rules(terms, book.bids, Answer(prices, flows, positions)), None):
        raise Refusal("not_solved", f"the solver's answer breaks a rule: {rule}", "bids")
    _check_forced_trades(book, day)

    paid = day.day_ahead()
    names = [bid.participant for bid in book.bids]
    awards = dict(
        zip(names, map(Award, np.abs(day.schedules).sum(axis=1).tolist(), paid.tolist()), strict=True)
    )
    details: dict[str, Json] = {
        name: {"ratios": {key: round(ratio, 9) for key, ratio in own.items()}, "schedule": shown}
        for name, own, shown in zip(names, ratios, (day.schedules.round(6) + 0.0).tolist(), strict=True)
    }
    passed_over = (day.ratios == 0) & (blocks.gains(day.found.prices) > 1e-6 * (1 + blocks.mwh))
    for (owner, block), gains in zip(blocks.listed, passed_over, strict=True):
        listed = details[names[owner]].setdefault("paradoxically_rejected", [])
        if gains:
            listed.append(block.id)
    if terms.network is None:
        report: Json = {"prices": prices[None], "gap": day.gap}
    else:
        binding, rent = binding_lines(grid, day.found, terms.hours), -math.fsum(paid)
        report = {
            "prices": prices,
            "gap": day.gap,
            "flows": flows,
            "binding": [{"period": period} | line for period, own in enumerate(binding, 1) for line in own],
            "congestion_rent": round(rent if grid.shift_mw.any() else max(rent, 0.0), 6) + 0.0,
        }
    if not day.is_centred:
        report["prices_centred"] = False
    plan = {
        "periods": terms.periods,
        "bids": {
            bid.participant: {"node": bid.node, "side": bid.side, "schedule": schedule, "day_ahead": amount}
            for bid, schedule, amount in zip(book.bids, schedules, paid.tolist(), strict=True)
        },
        "selection": day.selection,
        "bid_mwh": {bid.participant: bid.peak_mwh(terms.hours) for bid in book.bids},
    }
    return Outcome(day.welfare, awards, plan, report, details)


def _check_forced_trades(book: Book[DayTerms, DayBid], day: Day) -> None:
    """Set aside a battery that must trade, if it loses by prices beyond the floor or the cap.

    Such a battery names no price, so those are its limits. One goes at a time, since the prices may then
    suit the others.
    """
    (floor, cap), excess = book.terms.price_range, {}
    for owner, battery in reversed(day.orders.batteries):
        sold, prices = day.batteries[owner], day.found.prices[:, day.orders.nodes[owner]]
        beyond = float(sold @ (prices.clip(floor, cap) - prices))
        if battery.last_mwh != battery.start_mwh and beyond > _NOISE * np.abs(sold).sum():
            excess[book.bids[owner].participant] = beyond
    if excess:
        reason = "the battery could reach this level only at prices beyond the floor or the cap"
        raise BidFault(
            "storage_unreachable", reason, "storage.end_mwh", [max(excess, key=excess.__getitem__)]
        )

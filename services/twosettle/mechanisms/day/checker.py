"""Tests a day's answer against the rules before it is published.

It shares no code with the solver: it reads the bids as they were sent, and the answer as it will be shown.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from twosettle.mechanisms.day.bids import DayBid, Storage
from twosettle.mechanisms.day.terms import DayTerms
from twosettle.mechanisms.network.lines import GridLine

_MWH, _PRICE, _RATIO = 2e-5, 2e-6, 1e-7


class BidSchedule(NamedTuple):
    """Holds one bid's result. `schedule` is its MWh by period, sales positive, and `battery` a part of it."""

    schedule: Sequence[float]
    ratios: Mapping[str, float]
    battery: Sequence[float]


class Answer(NamedTuple):
    """Holds a day's result. `prices` is by node, or under None with no network; `flows_mw` by line."""

    prices: Mapping[str | None, Sequence[float]]
    flows_mw: Sequence[Sequence[float]]
    positions: Sequence[BidSchedule]


def broken_rules(terms: DayTerms, bids: Sequence[DayBid], answer: Answer) -> Iterator[str]:
    """Yield each rule that the answer breaks."""
    surplus: dict[str | None, list[float]] = {node: [0.0] * terms.periods for node in answer.prices}
    traded = 0.0
    for bid, position in zip(bids, answer.positions, strict=True):
        prices = answer.prices[bid.node]
        yield from _orders(bid, position, prices)
        if bid.block_orders:
            yield from _blocks(bid, position.ratios, prices)
        if bid.storage:
            yield from _battery(bid.storage, position.battery, terms.hours)
        surplus[bid.node] = [a + b for a, b in zip(surplus[bid.node], position.schedule, strict=True)]
        traded += sum(map(abs, position.schedule))
    lines = terms.network.lines if terms.network else []
    slack = dict.fromkeys(surplus, _MWH + 1e-12 * traded)
    for line, flows in zip(lines, answer.flows_mw, strict=True):
        leaving, arriving = surplus[line.source], surplus[line.target]
        # Flows are shown in whole watts.
        slack[line.source] += 1e-6 * terms.hours
        slack[line.target] += 1e-6 * terms.hours
        forward = _each_period(line.limit_mw, terms.periods)
        back = (
            forward if line.reverse_limit_mw is None else _each_period(line.reverse_limit_mw, terms.periods)
        )
        for period, flow in enumerate(flows):
            leaving[period] -= flow * terms.hours
            arriving[period] += flow * terms.hours
            room = _MWH / min(terms.hours, 1)
            if not -back[period] - room <= flow <= forward[period] + room:
                yield f"a line is over its limit in period {period + 1}"
            if line.reactance is None:
                rise = answer.prices[line.target][period] - answer.prices[line.source][period]
                if (rise > _PRICE and flow < forward[period] - room) or (
                    rise < -_PRICE and flow > room - back[period]
                ):
                    yield f"prices differ across a link that is not full in period {period + 1}"
    for out, periods in _periods_by_outages(terms, lines).items():
        in_service = [index for index in range(len(lines)) if index not in out]
        flows_mw = [[answer.flows_mw[index][period] for period in periods] for index in in_service]
        yield from _angles([lines[index] for index in in_service], flows_mw)
    if any(max(map(abs, left)) > slack[node] for node, left in surplus.items()):
        yield "what is sold and what is bought do not balance"
    if not any(line.reactance for line in lines) and not any(bid.storage for bid in bids):
        every = [price for prices in answer.prices.values() for price in prices]
        if min(every) < terms.price_floor or max(every) > terms.price_cap:
            yield "a price is outside the floor and the cap"


def _periods_by_outages(terms: DayTerms, lines: Sequence[GridLine]) -> dict[frozenset[int], list[int]]:
    """Group the periods by the lines that are out of service in them."""
    outages: list[set[int]] = [set() for _ in range(terms.periods)]
    if terms.closed_lines == "out_of_service":
        for index, line in enumerate(lines):
            limits = (_each_period(each, terms.periods) for each in (line.limit_mw, line.backward_limit_mw))
            for period, both in enumerate(zip(*limits, strict=True)):
                if both == (0, 0):
                    outages[period].add(index)
    grouped = defaultdict(list)
    for period, out in enumerate(outages):
        grouped[frozenset(out)].append(period)
    return grouped


def _angles(lines: Sequence[GridLine], flows_mw: Sequence[Sequence[float]]) -> Iterator[str]:
    """Check that the flows follow the reactances: every path to a node must give it the same angle."""
    leaving = defaultdict(list)
    for line, flows in zip(lines, flows_mw, strict=True):
        if line.reactance is not None:
            drop = (np.array(flows) - line.shift_mw) * line.reactance
            noise = abs(line.reactance) * _MWH + 1e-7 * np.abs(drop)
            leaving[line.source].append((line.target, drop, noise))
            leaving[line.target].append((line.source, -drop, noise))
    angles: dict[str, tuple[Any, Any]] = {}
    for first in leaving:
        reached = [] if first in angles else [first]
        angles.setdefault(first, (0.0, 0.0))
        for node in reached:
            angle, doubt = angles[node]
            for other, drop, noise in leaving[node]:
                if other not in angles:
                    angles[other] = angle - drop, doubt + noise
                    reached.append(other)
                elif (np.abs(angle - drop - angles[other][0]) > doubt + noise + angles[other][1]).any():
                    yield "the flows round a loop do not follow the reactances"
                    return


def _each_period(limit: float | list[float] | None, periods: int) -> list[float]:
    return limit if isinstance(limit, list) else [float("inf") if limit is None else limit] * periods


def _orders(bid: DayBid, position: BidSchedule, prices: Sequence[float]) -> Iterator[str]:
    """Check that the schedule holds every step that gains at its price, and none that loses."""
    least, most = list(position.battery), list(position.battery)
    for block in bid.block_orders:
        for key, mwh in block.mwh.items():
            sold = position.ratios[block.id] * round(mwh * 1e6) / (1e6 if block.side == "sell" else -1e6)
            least[int(key) - 1] += sold
            most[int(key) - 1] += sold
    for step in bid.steps:
        above, mwh = prices[step.period - 1] - step.price, round(step.mwh * 1e6) / 1e6
        if step.side == "sell":
            least[step.period - 1] += mwh if above > _PRICE else 0
            most[step.period - 1] += mwh if above >= -_PRICE else 0
        else:
            least[step.period - 1] -= mwh if above <= _PRICE else 0
            most[step.period - 1] -= mwh if above < -_PRICE else 0
    for period, (low, mwh, high) in enumerate(zip(least, position.schedule, most, strict=True), 1):
        if not low - _MWH <= mwh <= high + _MWH:
            yield f"a step is accepted at a loss, or rejected at a gain, in period {period}"


def _blocks(bid: DayBid, ratios: Mapping[str, float], prices: Sequence[float]) -> Iterator[str]:
    """Check the ratios, and that no accepted block loses money together with its descendants."""
    parents = {block.id: block.parent for block in bid.block_orders}
    gains: dict[str, float] = defaultdict(float)
    groups: dict[str, float] = defaultdict(float)
    for block in bid.block_orders:
        ratio = ratios[block.id]
        if ratio and not block.min_ratio - _RATIO <= ratio <= 1:
            yield "a block is accepted below its least ratio"
        if block.parent is not None and ratio > ratios[block.parent] + _RATIO:
            yield "a child is accepted further than its parent"
        if block.group is not None:
            groups[block.group] += ratio
        sign = 1 if block.side == "sell" else -1
        gain = sum(
            ratio * round(mwh * 1e6) / 1e6 * (sign * (prices[int(period) - 1] - block.price) + _PRICE)
            for period, mwh in block.mwh.items()
        )
        ancestor: str | None = block.id
        while ancestor is not None:
            gains[ancestor] += gain
            ancestor = parents[ancestor]
    if any(total > 1 + _RATIO for total in groups.values()):
        yield "a group's ratios add up to more than 1"
    if any(gain < 0 and ratios[name] for name, gain in gains.items()):
        yield "a block is accepted at a loss"


def _battery(battery: Storage, sold: Sequence[float], hours: float) -> Iterator[str]:
    """Check a battery's power and level. Charging and discharging at once would miss the end level."""
    level = battery.start_mwh
    slack = _MWH * len(sold) / battery.discharge_efficiency
    for mwh in sold:
        level -= mwh / battery.discharge_efficiency if mwh > 0 else mwh * battery.charge_efficiency
        if not -battery.charge_mw * hours - _MWH <= mwh <= battery.discharge_mw * hours + _MWH:
            yield "a battery is run beyond its power"
        if not -slack <= level <= battery.capacity_mwh + slack:
            yield "a battery is run beyond empty or full"
    if abs(level - (battery.start_mwh if battery.end_mwh is None else battery.end_mwh)) > slack:
        yield "a battery misses its end level"

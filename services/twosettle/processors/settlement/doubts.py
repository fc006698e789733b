"""Finds readings that look wrong beside their owner's bid, before any money moves on them.

Metering knows no bids, so it cannot judge these as they arrive. It is told, and holds them for the operator.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from sqlalchemy import select

from twosettle.core.money import MICRO, micros_text
from twosettle.events.readings import Doubt, Realisation
from twosettle.mechanisms.stages import Actuals, Delivery, Needs
from twosettle.processors.settlement import tables
from twosettle.processors.settlement.inputs import Inputs, traded_wh
from twosettle.processors.settlement.payments import Plan
from twosettle.registry.meters import meter_limits, standby_mw
from twosettle.registry.participants import find_participants
from twosettle.registry.terms import HOUR
from twosettle.runtime.transaction import Transaction

PLAUSIBLE_MULTIPLE_OF_BID = 10
STANDBY_SHARE_OF_BID = 0.05
UNCOVERED_SHARE_OF_LIMIT = 0.01
"""In each hour, a reading may cost this much of the credit limit beyond the credit that its bid reserved."""
IN_DOUBT = "metering, to hold a reading that is in doubt"


class _Metered(NamedTuple):
    """One participant in one period. `side` is None where it both buys and sells."""

    participant: str
    side: str | None
    meters: Sequence[Realisation]
    traded_mwh: float
    bid_mwh: float | None
    hours: float


class _Bound(NamedTuple):
    """The size that a participant's readings have passed, and why that matters."""

    mwh: float
    reason: str
    stops_bids: bool = False


def record_bid_sizes(tx: Transaction, plans: Iterable[Plan]) -> None:
    """Notes how large each participant bids. A wind farm's one small bid says little of what it can make."""
    largest_w: dict[str, float] = {}
    for plan in plans:
        hours = (plan.auction.end - plan.auction.start) / HOUR / plan.needs.periods
        for name, mwh in plan.needs.bid_mwh.items():
            largest_w[name] = max(largest_w.get(name, 1.0), mwh * MICRO / hours)
    rows = [{"participant": name, "log2_w": int(math.log2(each))} for name, each in sorted(largest_w.items())]
    tx.upsert(tables.bid_sizes, rows, keep_first=True)


def _wrong_sign(metered: _Metered, standby_mwh: float) -> _Bound | None:
    """Doubts a seller that seems to draw, or a buyer that seems to feed in, unless its meters can tell."""
    buys = metered.side == "buy"
    tolerated_mwh = 0.0 if buys else standby_mwh
    if metered.traded_mwh >= -tolerated_mwh:
        return None
    role, opposite = ("buys", "export") if buys else ("sells", "import")
    if all(each.direction == opposite for each in metered.meters):
        return _Bound(tolerated_mwh, f"{metered.participant} {role}, and only its {opposite} is metered")
    undirected_wh = sum(traded_wh(each, buys) for each in metered.meters if each.direction is None)
    if undirected_wh / MICRO >= -tolerated_mwh:
        return None
    reason = f"{micros_text(undirected_wh)} MWh, where {metered.participant} {role}"
    return _Bound(tolerated_mwh, f"{reason}: if the meter counts both ways, give it a direction")


def _far_beyond_bids(metered: _Metered, largest_bid_mwh: float, has_limit: bool) -> _Bound | None:
    most_mwh = max(PLAUSIBLE_MULTIPLE_OF_BID * largest_bid_mwh, standby_mw(None) * metered.hours)
    if abs(metered.traded_mwh) <= most_mwh:
        return None
    reason = f"{metered.traded_mwh:g} MWh, where {metered.participant} bid {metered.bid_mwh:g}"
    return _Bound(most_mwh, f"{reason} and has no registered capacity", has_limit)


def _beyond_credit(
    metered: _Metered,
    bid_mwh: float,
    limit: int,
    price: float,
    price_range: tuple[float | None, float | None],
) -> _Bound | None:
    """Doubts energy that costs more than the bid reserved, which is its volume at the worst price."""
    floor, cap = price_range
    if floor is None or cap is None:
        return None
    draws = metered.side == "buy" or metered.traded_mwh < 0
    rate, worst_rate = (price, cap) if draws else (-price, -floor)
    # A price beyond the range is no fault of the reading.
    if (rate := min(rate, worst_rate)) <= 0:
        return None
    most_mwh = (bid_mwh * worst_rate + UNCOVERED_SHARE_OF_LIMIT * limit / MICRO * metered.hours) / rate
    if abs(metered.traded_mwh) <= most_mwh:
        return None
    reason = (
        f"{metered.traded_mwh:g} MWh would cost {metered.participant} {abs(metered.traded_mwh) * rate:,.2f}, "
        f"where its bid of {bid_mwh:g} MWh reserved {bid_mwh * worst_rate:,.2f} of its credit limit of "
        f"{limit / MICRO:,.2f}"
    )
    return _Bound(most_mwh, reason, stops_bids=True)


def _suspects(needs: Needs, inputs: Inputs, hours: float, paid: Mapping[str, Delivery]) -> Iterator[_Metered]:
    """Picks those whose energy is negative or beyond their bid. The rest need no look at the registry."""
    for participant, (meters, energy_wh) in inputs.read.items():
        side, mwh = needs.sides.get(participant, "sell"), energy_wh / MICRO
        if needs.signed and side == "buy" and not any(each.direction for each in meters):
            # A mechanism with signed meters takes a buyer's with either sign.
            mwh = abs(mwh)
        bid_mwh = needs.bid_mwh.get(participant)
        # Energy that has been paid for is not doubted again because a price or a limit has changed.
        is_paid = participant in paid and float(paid[participant].delivered or 0) == abs(mwh)
        if (mwh < 0 and side) or (bid_mwh is not None and abs(mwh) > bid_mwh and not is_paid):
            yield _Metered(participant, side, meters, mwh, bid_mwh, hours)


class Doubts:
    """Judges one batch's periods. It asks the registry once for each meter and participant that it needs."""

    def __init__(self, tx: Transaction) -> None:
        self._tx = tx
        self._capacity_mw: dict[str, float | None] = {}
        self._credit_limit: dict[str, int | None] = {}
        self._largest_bid_mw: dict[str, float] = {}
        self.found: list[Doubt] = []

    def _load(self, suspects: Sequence[_Metered], inputs: Inputs) -> None:
        meters = {meter for each in suspects for meter in inputs.meters[each.participant]}
        for meter, limits in meter_limits(self._tx, meters - self._capacity_mw.keys()).items():
            self._capacity_mw[meter] = limits.capacity_mw
        names = {each.participant for each in suspects} - self._credit_limit.keys()
        for name, registration in find_participants(self._tx, names).items():
            self._credit_limit[name] = registration.credit_limit
        query = select(tables.bid_sizes).order_by(tables.bid_sizes.c.log2_w)
        for name, log2_w in self._tx.rows_in(query, tables.bid_sizes.c.participant, names):
            self._largest_bid_mw[name] = 2**log2_w / MICRO

    def _bound_passed(
        self, plan: Plan, metered: _Metered, meters: Sequence[str], actuals: Actuals
    ) -> _Bound | None:
        capacities = [self._capacity_mw.get(meter) for meter in meters]
        capacity_mw = None if None in capacities else max(filter(None, capacities))
        largest_bid_mwh = max(
            metered.bid_mwh or 0, self._largest_bid_mw.get(metered.participant, 0) * metered.hours
        )
        if metered.traded_mwh < 0 and metered.side:
            standby_mwh = standby_mw(capacity_mw) * metered.hours
            if capacity_mw is None:
                standby_mwh = max(standby_mwh, STANDBY_SHARE_OF_BID * largest_bid_mwh)
            return _wrong_sign(metered, standby_mwh)
        if metered.bid_mwh is None:
            return None
        limit = self._credit_limit.get(metered.participant)
        if capacity_mw is None and (bound := _far_beyond_bids(metered, largest_bid_mwh, limit is not None)):
            return bound
        price = actuals.price_at(plan.needs.node_of.get(metered.participant))
        if limit is None or price is None:
            return None
        allowance = UNCOVERED_SHARE_OF_LIMIT * limit / MICRO * metered.hours
        # Most readings cost less than this, and then the auction's terms need not be read.
        if abs(metered.traded_mwh * price) <= allowance:
            return None
        return _beyond_credit(metered, metered.bid_mwh, limit, price, plan.price_range)

    def check(self, plan: Plan, inputs: Inputs, hours: float, paid: Mapping[str, Delivery]) -> bool:
        """Adds one period's doubts to `found`, and says whether it has any. `paid` is what it last paid."""
        if inputs.actuals is None or not (suspects := list(_suspects(plan.needs, inputs, hours, paid))):
            return False
        self._load(suspects, inputs)
        before = len(self.found)
        for metered in suspects:
            if bound := self._bound_passed(plan, metered, inputs.meters[metered.participant], inputs.actuals):
                # If the sum passes the bound, some reading passes its share. An accepted one is trusted.
                above_w = int(bound.mwh * MICRO / hours / len(metered.meters))
                self.found += [
                    Doubt(
                        series=each.series,
                        start=each.start,
                        end=each.end,
                        readings=each.readings,
                        above_w=above_w,
                        reason=bound.reason,
                        stops_bids_of=metered.participant if bound.stops_bids else None,
                    )
                    for each in metered.meters
                    if each.unreviewed_peak_w > above_w
                ]
        return len(self.found) > before

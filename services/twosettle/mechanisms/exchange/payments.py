"""Both payments, under either pricing.

`vcg` pays i what its presence is worth to the others: in value day-ahead, and in stage 2's cost in real time.
`marginal` pays the expected price × the schedule, and then stage 2's price × (actual − schedule).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from twosettle.core.money import MICRO
from twosettle.mechanisms.exchange import pooled
from twosettle.mechanisms.exchange.bids import ExchangeBid, payment_limit
from twosettle.mechanisms.exchange.ladder import BACKUP, BLOCK, FIRM, Changes, Ints, Ladder, Shares, line_up
from twosettle.mechanisms.exchange.laws import in_wh
from twosettle.mechanisms.exchange.plants import Plants
from twosettle.mechanisms.exchange.stages import SecondStage
from twosettle.mechanisms.exchange.supply import Position, limit_backup, missing_firm
from twosettle.mechanisms.exchange.terms import ExchangeTerms, whole_work
from twosettle.mechanisms.forecast.distribution import Floats, floats
from twosettle.mechanisms.interface import Actuals, Json
from twosettle.mechanisms.work import Work

_SPILLERS = ("plant", "firm")
_METER_RESOLUTION_WH = 1


def _injected_mwh(ladder: Ladder, shares: Shares, taken: Floats, given_way: Floats, owners: int) -> Floats:
    """What each participant puts in through its offers. A buyer's is negative."""
    promise = np.where((ladder.kind == BLOCK) | (ladder.kind == FIRM), taken, 0.0)
    return shares.totals(given_way - promise, owners) / MICRO


class Clearing:
    """Stage 1 of one book. The arrays go by bid."""

    def __init__(
        self, terms: ExchangeTerms, bids: Sequence[ExchangeBid], pricing: str, work: Work | None = None
    ) -> None:
        self.pricing, self.bids, self.plants = pricing, bids, Plants(terms, bids)
        self.nodes = np.array([terms.node_number(bid.node) for bid in bids], np.intp)
        self.ladder, self.shares = ladder, shares = line_up(bids, self.nodes.tolist())
        if terms.network:
            from twosettle.mechanisms.exchange import nodal  # Only a network waits for the solver to load.

            found = nodal.first_stage(
                terms, ladder, shares, self.plants, self.nodes, pricing == "vcg", work or whole_work()
            )
        else:
            found = pooled.first_stage(ladder, shares, self.plants, pricing == "vcg")
        self.found, self._terms = found, terms
        self.objective = ladder.welfare(found.taken, found.given_way)
        self.schedule = _injected_mwh(ladder, shares, found.taken, found.given_way, len(bids))
        self.schedule[self.plants.owners] = self.plants.mean_mwh
        wanted = shares.totals(found.taken * (ladder.kind == BLOCK), len(bids)) / MICRO
        self.award = np.where(wanted > 0, wanted, self.schedule)
        spills = np.array([bid.kind in _SPILLERS for bid in bids], bool)
        self.price = np.where(spills, found.spiller_prices[self.nodes], found.prices[self.nodes])

    def others_gain(self, rungs: Floats | float = 1.0) -> Floats:
        """What the others' awards are worth with each bid, less without it, on the chosen rungs."""
        value, (absent, rung, wh) = self.ladder.value * rungs, self.found.changes
        own = self.shares.totals(value * self.found.taken, len(self.bids))
        return floats(-own - np.bincount(absent, value[rung] * wh, len(self.bids))) / MICRO

    def unlimited_day_ahead(self) -> Floats:
        return self.others_gain() if self.pricing == "vcg" else self.price * self.schedule

    def _limits(self) -> Floats | None:
        """Return the most that each bid pays or receives in all, where a payment could pass that."""
        if self._terms.network is None or self._terms.price_cap is None:
            return None
        return floats([payment_limit(self._terms, bid) or 0.0 for bid in self.bids])

    def day_ahead(self) -> Floats:
        paid, limits = self.unlimited_day_ahead(), self._limits()
        return paid if limits is None else paid.clip(-limits, limits)

    def _metered(self, owners: Ints) -> list[str]:
        """Name those whose meters stage 2 reads. Firm supply with no commitment has delivered nothing."""
        is_delivered = self._terms.supply_meters == "delivered"
        return [
            bid.participant
            for bid, award in ((self.bids[owner], self.award[owner]) for owner in owners)
            if bid.kind != "buyer" and not (bid.kind == "firm" and is_delivered and not award)
        ]

    def deficit(self) -> float:
        """What the auctioneer expects to pay in all. Under `vcg`, each bid keeps the welfare that it adds."""
        if self.pricing == "vcg":
            return (
                sum(self.objective - each for each in self.found.objective_without.values()) - self.objective
            )
        return 0.0 - float(self.found.report.get("congestion_rent", 0.0))

    def plan(self) -> Json:
        """It leaves out the losers, and the rungs that no absence reaches."""
        found, shares = self.found, self.shares
        is_used = found.taken != 0
        is_used[found.changes.rung] = True
        is_listed = (found.taken != 0) | (is_used & (self.ladder.kind == FIRM))
        rows = is_listed[shares.rung] & (shares.share > 0)
        owners = np.union1d(shares.owner[rows], np.array(self.plants.owners, np.intp))
        rung = is_used.cumsum() - 1
        kept = Shares(owners.searchsorted(shares.owner[rows]), rung[shares.rung[rows]], shares.share[rows])
        changes = Changes(
            owners.searchsorted(found.changes.absent), rung[found.changes.rung], found.changes.wh
        )
        plan = {
            "pricing": self.pricing,
            "on_network": self._terms.network is not None,
            "supply_meters": self._terms.supply_meters,
            "meters": self._metered(owners),
            "names": [self.bids[owner].participant for owner in owners],
            "kinds": [self.bids[owner].kind for owner in owners],
            "nodes": self.nodes[owners].tolist(),
            "schedule": self.schedule[owners].tolist(),
            "ladder": [column[is_used].tolist() for column in (*self.ladder[:3], found.taken)],
            "shares": [column.tolist() for column in kept],
            "changes": [column.tolist() for column in changes],
            "notes": found.notes,
        }
        if (limits := self._limits()) is not None:
            plan["real_time_range"] = ([-limits, limits] - self.day_ahead())[:, owners].tolist()
        return plan


class Settled(NamedTuple):
    """By the plan's `names`, but for `given_way`, which goes by its rungs."""

    real_time: Floats
    unlimited: Floats
    """The real-time payment before it is held to the bid's limit."""
    actual_mwh: Floats
    price: Floats
    given_way: Floats


def _ints(values: Sequence[int]) -> Ints:
    return np.array(values, np.intp)


def _rows(owners: list[int], rungs: list[int], figures: list[float]) -> tuple[Ints, Ints, Floats]:
    return _ints(owners), _ints(rungs), floats(figures)


def optional_meters(plan: Json) -> tuple[str, ...]:
    """Name the suppliers whose meters a case file may leave out. A running market waits for them all."""
    if plan.get("supply_meters") != "available":
        return ()
    kinds = dict(zip(plan["names"], plan["kinds"], strict=True))
    return tuple(name for name in plan["meters"] if kinds[name] != "plant")


class _RealTime:
    """Stage 2 of one plan at one set of meters. The arrays go by the plan's `names`."""

    def __init__(self, plan: Json, actuals: Actuals) -> None:
        self._plan, self._terms = plan, actuals.terms
        if plan["on_network"] and "supply_meters" not in plan:
            # An award of version 1 was made with its closed lines still in the grid.
            self._terms = self._terms.model_copy(update={"closed_lines": "hold_angles"})
        kind, level, node, taken = plan["ladder"]
        self.nodes, self.kinds = _ints(plan["nodes"]), np.array(plan["kinds"], str)
        self.ladder = Ladder(_ints(kind), floats(level), _ints(node), np.zeros(len(taken)), np.abs(taken))
        self._awarded = Position(
            floats(taken), Shares(*_rows(*plan["shares"])), Changes(*_rows(*plan["changes"]))
        )
        is_plant = self.kinds == "plant"
        optional = set(optional_meters(plan)) - actuals.meter.keys()
        read = {name: actuals.meter[name] for name in plan["meters"] if name not in optional}
        metered_wh = in_wh(floats([read.get(name, 0.0) for name in plan["names"]]))
        self.output_wh = metered_wh * is_plant
        # Supply whose meter is not read counts as made.
        is_read = np.array([name in read for name in plan["names"]], bool)
        self.supply_wh = np.where(is_read & ~is_plant, metered_wh, np.inf)
        is_delivered = plan.get("supply_meters") == "delivered"
        self._missing = missing_firm(self.ladder, self._awarded, self.supply_wh, is_delivered)
        limit_wh = self._failed_backup() if is_delivered else self.supply_wh
        self.position = limit_backup(self.ladder, self._awarded, limit_wh)

    def _failed_backup(self) -> Floats:
        """Return the meter of each backup that misses its call. One's failure can make a call on another."""
        limit_wh, is_backup = np.full(len(self.nodes), np.inf), self.ladder.kind == BACKUP
        while is_backup.any():
            position = limit_backup(self.ladder, self._awarded, limit_wh)
            called = self.dispatch(position, with_absences=False).given_way * is_backup
            failed = position.shares.totals(called, len(limit_wh)) > self.supply_wh + _METER_RESOLUTION_WH
            if np.isfinite(limit_wh[failed]).all():
                break
            limit_wh[failed] = self.supply_wh[failed]
        return limit_wh

    def dispatch(self, position: Position, with_absences: bool) -> SecondStage:
        given = self.ladder, position.taken, position.changes if with_absences else None
        if not self._plan["on_network"]:
            return pooled.second_stage(*given, self.output_wh, self._missing, self._plan["notes"])
        from twosettle.mechanisms.exchange import nodal

        return nodal.second_stage(self._terms, *given, self.output_wh, self._missing, self.nodes)


def settle(plan: Json, actuals: Actuals) -> Settled:
    stage, is_vcg = _RealTime(plan, actuals), plan["pricing"] == "vcg"
    ladder, (taken, shares, _), count = stage.ladder, stage.position, len(plan["names"])
    found = stage.dispatch(stage.position, with_absences=is_vcg)
    costs = ladder.level * found.given_way / MICRO
    others_cost = costs.sum() - shares.totals(costs, count)
    injected = _injected_mwh(ladder, shares, taken, found.given_way, count)
    actual = stage.output_wh / MICRO + np.minimum(injected, stage.supply_wh / MICRO)
    price = found.prices[stage.nodes]
    price = np.where(np.isin(stage.kinds, _SPILLERS), price.clip(0), price)
    paid = found.cost_without - others_cost if is_vcg else price * (actual - floats(plan["schedule"]))
    limited = paid.clip(*plan["real_time_range"]) if "real_time_range" in plan else paid
    return Settled(limited, paid, actual, price, found.given_way)


def greatest_real_time(plan: Json) -> float:
    """No stage 2 costs more than every promise at the highest level."""
    kind, level, _, taken = map(floats, plan["ladder"])
    promised_wh = taken[kind == BLOCK].sum() + np.abs(plan["changes"][2]).max(initial=0.0)
    mwh = promised_wh / MICRO + np.abs(plan["schedule"]).max(initial=0.0)
    return float(level[kind < FIRM].max(initial=0.0) * mwh)

"""Both payments of the exchange, under either pricing.

    vcg        day-ahead = the others' value less their firm cost with i − the same without i
               real time = the others' stage-2 cost without i − the same with i
    marginal   day-ahead = expected price × schedule
               real time = stage 2's price × (actual − schedule)

A farm makes 0 or 4 MWh, and a mill wants 3. Under `vcg` the farm gets the mill's value of 3 × 60, and then
makes 1 MWh and pays the mill's loss of 2 × 80.

>>> wind = {"capacity_mwh": 4, "forecast": {"kind": "samples", "mwh": [0, 4]}}
>>> wanted = {"blocks": [{"mwh": 3, "value": 60, "shortfall_cost": 20}]}
>>> bids = [ExchangeBid(participant="farm", **wind), ExchangeBid(participant="mill", **wanted)]
>>> for pricing in ("vcg", "marginal"):
...     clearing = Clearing(ExchangeTerms(), bids, pricing)
...     print(clearing.day_ahead(), settle(clearing.plan(), Actuals({"farm": 1})).real_time)
[180.   0.] [-160.    0.]
[ 80. -60.] [-80.  40.]
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from twosettle.core.money import MICRO
from twosettle.mechanisms.arrays import Floats, Indices, floats
from twosettle.mechanisms.exchange import pooled
from twosettle.mechanisms.exchange.bids import ExchangeBid, payment_limit
from twosettle.mechanisms.exchange.distributions import in_wh
from twosettle.mechanisms.exchange.merit_order import (
    BACKUP,
    BLOCK,
    FIRM,
    LevelChanges,
    MeritOrder,
    SecondStage,
    Shares,
    line_up,
)
from twosettle.mechanisms.exchange.plants import Plants
from twosettle.mechanisms.exchange.supply import Commitments, limit_backup, missing_firm
from twosettle.mechanisms.exchange.terms import ExchangeTerms, whole_work
from twosettle.mechanisms.interface import Actuals, Json, LiveAward
from twosettle.mechanisms.work import Work

_SPILLERS = ("plant", "firm")
_METER_RESOLUTION_WH = 1


def _injected_mwh(
    merit: MeritOrder, shares: Shares, accepted: Floats, recourse: Floats, owners: int
) -> Floats:
    """Return what each participant puts in through its offers. A buyer's figure is negative."""
    promise = np.where((merit.kind == BLOCK) | (merit.kind == FIRM), accepted, 0.0)
    return shares.totals(recourse - promise, owners) / MICRO


class Clearing:
    """Runs stage 1 of one book. Its arrays have an item for each bid."""

    def __init__(
        self, terms: ExchangeTerms, bids: Sequence[ExchangeBid], pricing: str, work: Work | None = None
    ) -> None:
        self.pricing, self.bids, self.plants = pricing, bids, Plants(terms, bids)
        self.nodes = np.array([terms.node_number(bid.node) for bid in bids], np.intp)
        self.merit, self.shares = merit, shares = line_up(bids, self.nodes.tolist())
        if terms.network:
            from twosettle.mechanisms.exchange import nodal  # Only a network waits for the solver to load.

            found = nodal.first_stage(
                terms, merit, shares, self.plants, self.nodes, pricing == "vcg", work or whole_work()
            )
        else:
            found = pooled.first_stage(merit, shares, self.plants, pricing == "vcg")
        self.found, self._terms = found, terms
        self.objective = merit.welfare(found.accepted, found.recourse)
        self.schedule = _injected_mwh(merit, shares, found.accepted, found.recourse, len(bids))
        self.schedule[self.plants.owners] = self.plants.mean_mwh
        wanted = shares.totals(found.accepted * (merit.kind == BLOCK), len(bids)) / MICRO
        self.award = np.where(wanted > 0, wanted, self.schedule)
        spills = np.array([bid.kind in _SPILLERS for bid in bids], bool)
        self.price = np.where(spills, found.spiller_prices[self.nodes], found.prices[self.nodes])

    def others_gain(self, levels: Floats | float = 1.0) -> Floats:
        """Return the worth of the others' awards with each bid, less without it, on the chosen levels."""
        value, (absent, level, wh) = self.merit.value * levels, self.found.changes
        own = self.shares.totals(value * self.found.accepted, len(self.bids))
        return floats(-own - np.bincount(absent, value[level] * wh, len(self.bids))) / MICRO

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

    def _metered(self, owners: Indices) -> list[str]:
        """Name those whose meters stage 2 reads. Firm supply with no commitment has delivered nothing."""
        is_delivered = self._terms.supply_meters == "delivered"
        return [
            bid.participant
            for bid, award in ((self.bids[owner], self.award[owner]) for owner in owners)
            if bid.kind != "buyer" and not (bid.kind == "firm" and is_delivered and not award)
        ]

    def deficit(self) -> float:
        """Return what the auctioneer expects to pay in all. Under `vcg` each bid keeps what it adds."""
        if self.pricing == "vcg":
            return (
                sum(self.objective - each for each in self.found.objective_without.values()) - self.objective
            )
        return 0.0 - float(self.found.report.get("congestion_rent", 0.0))

    def plan(self) -> Json:
        """Return what stage 2 needs: the levels that are accepted in any counterfactual, and their owners."""
        found, shares = self.found, self.shares
        is_used = found.accepted != 0
        is_used[found.changes.level] = True
        is_listed = (found.accepted != 0) | (is_used & (self.merit.kind == FIRM))
        rows = is_listed[shares.level] & (shares.share > 0)
        owners = np.union1d(shares.owner[rows], np.array(self.plants.owners, np.intp))
        level = is_used.cumsum() - 1
        kept = Shares(owners.searchsorted(shares.owner[rows]), level[shares.level[rows]], shares.share[rows])
        changes = LevelChanges(
            owners.searchsorted(found.changes.absent), level[found.changes.level], found.changes.wh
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
            "ladder": [column[is_used].tolist() for column in (*self.merit[:3], found.accepted)],
            "shares": [column.tolist() for column in kept],
            "changes": [column.tolist() for column in changes],
            "notes": found.notes,
            "median_mwh": self.plants.median_mwh,
        }
        if (limits := self._limits()) is not None:
            plan["real_time_range"] = ([-limits, limits] - self.day_ahead())[:, owners].tolist()
        return plan


class RealTimePayments(NamedTuple):
    """Holds stage 2's results by the plan's `names`, and `recourse` by its levels."""

    real_time: Floats
    unlimited: Floats
    """The real-time payment before it is held to the bid's limit."""
    actual_mwh: Floats
    price: Floats
    recourse: Floats
    cost: float
    """All of stage 2's cost: the buyers' losses and the backup called."""


def _ints(values: Sequence[int]) -> Indices:
    return np.array(values, np.intp)


def _rows(owners: list[int], levels: list[int], figures: list[float]) -> tuple[Indices, Indices, Floats]:
    return _ints(owners), _ints(levels), floats(figures)


def optional_meters(plan: Json) -> tuple[str, ...]:
    """Name the suppliers whose meters a case file may leave out. A running market waits for them all."""
    if plan.get("supply_meters") != "available":
        return ()
    kinds = dict(zip(plan["names"], plan["kinds"], strict=True))
    return tuple(name for name in plan["meters"] if kinds[name] != "plant")


class _RealTime:
    """Applies the meters to a plan. Its arrays go by the plan's `names`."""

    def __init__(self, plan: Json, actuals: Actuals) -> None:
        self._plan, self._terms = plan, actuals.terms
        if plan["on_network"] and "supply_meters" not in plan:
            # An award of version 1 was made with its closed lines still in the grid.
            self._terms = self._terms.model_copy(update={"closed_lines": "hold_angles"})
        kind, price, node, accepted = plan["ladder"]
        self.nodes, self.kinds = _ints(plan["nodes"]), np.array(plan["kinds"], str)
        self.merit = MeritOrder(
            _ints(kind), floats(price), _ints(node), np.zeros(len(accepted)), np.abs(accepted)
        )
        self._awarded = Commitments(
            floats(accepted), Shares(*_rows(*plan["shares"])), LevelChanges(*_rows(*plan["changes"]))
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
        self._missing = missing_firm(self.merit, self._awarded, self.supply_wh, is_delivered)
        limit_wh = self._failed_backup() if is_delivered else self.supply_wh
        self.position = limit_backup(self.merit, self._awarded, limit_wh)

    def _failed_backup(self) -> Floats:
        """Return the meter of each backup that misses its call. One's failure can make a call on another."""
        limit_wh, is_backup = np.full(len(self.nodes), np.inf), self.merit.kind == BACKUP
        while is_backup.any():
            position = limit_backup(self.merit, self._awarded, limit_wh)
            called = self.dispatch(position, with_counterfactuals=False).recourse * is_backup
            failed = position.shares.totals(called, len(limit_wh)) > self.supply_wh + _METER_RESOLUTION_WH
            if np.isfinite(limit_wh[failed]).all():
                break
            limit_wh[failed] = self.supply_wh[failed]
        return limit_wh

    def dispatch(self, position: Commitments, with_counterfactuals: bool) -> SecondStage:
        given = self.merit, position.accepted, position.changes if with_counterfactuals else None
        if not self._plan["on_network"]:
            return pooled.second_stage(*given, self.output_wh, self._missing, self._plan["notes"])
        from twosettle.mechanisms.exchange import nodal

        return nodal.second_stage(self._terms, *given, self.output_wh, self._missing, self.nodes)

    def actual_mwh(self, found: SecondStage) -> Floats:
        """Return what each participant puts in, which is negative for a buyer."""
        accepted, shares, _ = self.position
        injected = _injected_mwh(self.merit, shares, accepted, found.recourse, len(self.nodes))
        return floats(self.output_wh / MICRO + np.minimum(injected, self.supply_wh / MICRO))


def settle(plan: Json, actuals: Actuals) -> RealTimePayments:
    """Run stage 2, and work out the real-time payments."""
    stage, is_vcg = _RealTime(plan, actuals), plan["pricing"] == "vcg"
    merit, shares, count = stage.merit, stage.position.shares, len(plan["names"])
    found = stage.dispatch(stage.position, with_counterfactuals=is_vcg)
    costs = merit.price * found.recourse / MICRO
    others_cost = costs.sum() - shares.totals(costs, count)
    actual = stage.actual_mwh(found)
    price = found.prices[stage.nodes]
    price = np.where(np.isin(stage.kinds, _SPILLERS), price.clip(0), price)
    paid = found.cost_without - others_cost if is_vcg else price * (actual - floats(plan["schedule"]))
    limited = paid.clip(*plan["real_time_range"]) if "real_time_range" in plan else paid
    return RealTimePayments(limited, paid, actual, price, found.recourse, float(costs.sum()))


def live_award(plan: Json, terms: ExchangeTerms | None) -> LiveAward:
    """Instruct the buyers and backup. Only the plants are metered, so other supply counts as made."""
    names, kinds = plan["names"], dict(zip(plan["names"], plan["kinds"], strict=True))
    # A plan from before medians were stored has only each plant's mean.
    means = {name: mwh for name, mwh in zip(names, plan["schedule"], strict=True) if kinds[name] == "plant"}
    plan = plan | {"meters": list(means), "changes": [[], [], []]}

    def dues(outputs: Mapping[str, float]) -> dict[str, float]:
        stage = _RealTime(plan, Actuals(outputs, terms=terms))
        found = stage.dispatch(stage.position, with_counterfactuals=False)
        return dict(zip(names, np.abs(stage.actual_mwh(found)).tolist(), strict=True))

    # Backup's award is only the call that is expected, so its bound is its whole offer.
    kind, _, _, accepted = map(floats, plan["ladder"])
    most = Shares(*_rows(*plan["shares"])).totals(accepted * (kind <= BLOCK), len(names)) / MICRO
    most_mwh = {name: mwh for name, mwh in zip(names, most.tolist(), strict=True) if round(mwh, 6) > 0}
    backup = frozenset(name for name in most_mwh if kinds[name] == "backup")
    return LiveAward(plan.get("median_mwh", means), most_mwh, dues, backup)


def greatest_real_time(plan: Json) -> float:
    """Bound any real-time payment by the cost of breaking every promise at the highest price."""
    kind, price, _, accepted = map(floats, plan["ladder"])
    promised_wh = accepted[kind == BLOCK].sum() + np.abs(plan["changes"][2]).max(initial=0.0)
    mwh = promised_wh / MICRO + np.abs(plan["schedule"]).max(initial=0.0)
    return float(price[kind < FIRM].max(initial=0.0) * mwh)

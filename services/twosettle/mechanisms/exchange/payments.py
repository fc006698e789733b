"""Both payments, under either pricing.

`vcg` pays i what its presence is worth to the others: in value day-ahead, and in stage 2's cost in real time.
`marginal` pays the expected price × the schedule, and then stage 2's price × (actual − schedule).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from twosettle.core.money import MICRO
from twosettle.mechanisms.exchange import pooled
from twosettle.mechanisms.exchange.bids import ExchangeBid
from twosettle.mechanisms.exchange.ladder import BLOCK, FIRM, Changes, Ints, Ladder, Shares, line_up
from twosettle.mechanisms.exchange.laws import in_wh
from twosettle.mechanisms.exchange.plants import Plants
from twosettle.mechanisms.exchange.terms import ExchangeTerms
from twosettle.mechanisms.forecast.distribution import Floats, floats
from twosettle.mechanisms.interface import Actuals, Json

_SPILLERS = ("plant", "firm")


def _injected_mwh(ladder: Ladder, shares: Shares, taken: Floats, given_way: Floats, owners: int) -> Floats:
    """What each participant puts in through its offers. A buyer's is negative."""
    promise = np.where((ladder.kind == BLOCK) | (ladder.kind == FIRM), taken, 0.0)
    return shares.totals(given_way - promise, owners) / MICRO


class Clearing:
    """Stage 1 of one book. The arrays go by bid."""

    def __init__(self, terms: ExchangeTerms, bids: Sequence[ExchangeBid], pricing: str) -> None:
        self.pricing, self.bids, self.plants = pricing, bids, Plants(terms, bids)
        self.nodes = np.array([terms.node_number(bid.node) for bid in bids], np.intp)
        self.ladder, self.shares = ladder, shares = line_up(bids, self.nodes.tolist())
        if terms.network:
            from twosettle.mechanisms.exchange import nodal  # Only a network waits for the solver to load.

            found = nodal.first_stage(terms, ladder, shares, self.plants, self.nodes, pricing == "vcg")
        else:
            found = pooled.first_stage(ladder, shares, self.plants, pricing == "vcg")
        self.found, self._on_network = found, terms.network is not None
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

    def day_ahead(self) -> Floats:
        return self.others_gain() if self.pricing == "vcg" else self.price * self.schedule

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
        rows = (found.taken[shares.rung] != 0) & (shares.share > 0)
        owners = np.union1d(shares.owner[rows], np.array(self.plants.owners, np.intp))
        rung = is_used.cumsum() - 1
        kept = Shares(owners.searchsorted(shares.owner[rows]), rung[shares.rung[rows]], shares.share[rows])
        changes = Changes(
            owners.searchsorted(found.changes.absent), rung[found.changes.rung], found.changes.wh
        )
        return {
            "pricing": self.pricing,
            "on_network": self._on_network,
            "meters": [self.bids[owner].participant for owner in self.plants.owners],
            "names": [self.bids[owner].participant for owner in owners],
            "kinds": [self.bids[owner].kind for owner in owners],
            "nodes": self.nodes[owners].tolist(),
            "schedule": self.schedule[owners].tolist(),
            "ladder": [column[is_used].tolist() for column in (*self.ladder[:3], found.taken)],
            "shares": [column.tolist() for column in kept],
            "changes": [column.tolist() for column in changes],
            "notes": found.notes,
        }


class Settled(NamedTuple):
    """By the plan's `names`, but for `given_way`, which goes by its rungs."""

    real_time: Floats
    actual_mwh: Floats
    price: Floats
    others_cost: Floats
    given_way: Floats


def _ints(values: Sequence[int]) -> Ints:
    return np.array(values, np.intp)


def _rows(owners: list[int], rungs: list[int], figures: list[float]) -> tuple[Ints, Ints, Floats]:
    return _ints(owners), _ints(rungs), floats(figures)


def settle(plan: Json, actuals: Actuals) -> Settled:
    kind, level, node, taken = plan["ladder"]
    taken, nodes, count = floats(taken), _ints(plan["nodes"]), len(plan["names"])
    ladder = Ladder(_ints(kind), floats(level), _ints(node), np.zeros(len(taken)), np.abs(taken))
    shares, changes = Shares(*_rows(*plan["shares"])), Changes(*_rows(*plan["changes"]))
    metered = {name: actuals.meter[name] for name in plan["meters"]}
    output_wh, is_vcg = (
        in_wh(floats([metered.get(name, 0.0) for name in plan["names"]])),
        plan["pricing"] == "vcg",
    )
    if plan["on_network"]:
        from twosettle.mechanisms.exchange import nodal

        found = nodal.second_stage(
            actuals.terms, ladder, taken, changes if is_vcg else None, output_wh, nodes
        )
    else:
        found = pooled.second_stage(ladder, taken, changes, output_wh, plan["notes"])
    costs = ladder.level * found.given_way / MICRO
    others_cost = costs.sum() - shares.totals(costs, count)
    actual = output_wh / MICRO + _injected_mwh(ladder, shares, taken, found.given_way, count)
    price = np.where(np.isin(plan["kinds"], _SPILLERS), found.prices[nodes].clip(0), found.prices[nodes])
    paid = found.cost_without - others_cost if is_vcg else price * (actual - floats(plan["schedule"]))
    return Settled(paid, actual, price, others_cost, found.given_way)


def greatest_real_time(plan: Json) -> float:
    """No stage 2 costs more than every promise at the highest level."""
    kind, level, _, taken = map(floats, plan["ladder"])
    promised_wh = taken[kind == BLOCK].sum() + np.abs(plan["changes"][2]).max(initial=0.0)
    mwh = promised_wh / MICRO + np.abs(plan["schedule"]).max(initial=0.0)
    return float(level[kind < FIRM].max(initial=0.0) * mwh)

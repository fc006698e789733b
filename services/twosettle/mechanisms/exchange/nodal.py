"""Solves both stages on a network, as one linear programme over the outcomes, with lines that bind in each.

Stage 2 is the same programme, with the meters as its one outcome and the award held fixed.
"""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from twosettle.core.money import MICRO
from twosettle.errors import Refusal
from twosettle.mechanisms.arrays import Floats, Indices
from twosettle.mechanisms.exchange.merit_order import (
    BACKUP,
    BLOCK,
    FIRM,
    STANDBY,
    FirstStage,
    LevelChanges,
    MeritOrder,
    SecondStage,
    Shares,
)
from twosettle.mechanisms.exchange.plants import Plants
from twosettle.mechanisms.exchange.terms import ExchangeTerms
from twosettle.mechanisms.interface import Json
from twosettle.mechanisms.network.balance import GridProgramme
from twosettle.mechanisms.network.grid import Grid
from twosettle.mechanisms.network.report import flows_mw, line_headings, shadow_prices
from twosettle.mechanisms.work import Work

MOST_COLUMNS = 500_000
_TIE_BREAK = 1e-8
"""Just above what the solver can tell apart. It settles ties as they are settled with no network."""
_EXTRA_MWH = 2e-7


class _Programme(GridProgramme):
    """States the problem in MWh. Costs are multiplied by the number of outcomes, to stay near the bids'."""

    def __init__(self, terms: ExchangeTerms, merit: MeritOrder, probability: Floats) -> None:
        count, grid = len(probability), Grid.of(terms)
        if count * (len(merit.size) + len(grid.nodes)) > MOST_COLUMNS:
            reason = f"{count:,} outcomes of these offers and nodes are more than {MOST_COLUMNS:,} in all"
            raise Refusal("book_too_large", reason, "bids" if len(merit.size) else "auction.network")
        super().__init__(grid, count, terms.hours)
        if not self.solve():
            reason = "with no trade at all, its phase shifts overload a line"
            raise Refusal("not_solved", reason, "auction.network")
        self.merit, self.weights = merit, probability * count
        self._is_block, self._sign = merit.kind == BLOCK, np.where(merit.kind >= FIRM, -1.0, 1.0)
        # A block's award bears its whole loss, and each delivery takes that back.
        loss = np.where(self._is_block, merit.price + 2 * _TIE_BREAK, 0.0)
        ahead = loss - self._sign * merit.value + 2 * _TIE_BREAK
        later = np.where(merit.kind == BACKUP, merit.price + _TIE_BREAK, -loss)
        self._awards = self.add_columns(ahead * count, 0.0, 0.0)
        firsts = np.arange(count)[:, None] * len(grid.nodes)
        injected = np.tile(np.where(self._is_block, -1.0, merit.kind != STANDBY), count)
        places = self.at(firsts + merit.node, injected)
        self._made = self.add_injections(np.outer(self.weights, later).ravel(), 0.0, np.inf, places)
        self._wind = self.add_injections(0.0, 0.0, 0.0, self.at(np.arange(self.fixed.size), 1.0))
        rows = np.arange(len(self._made))
        cells = np.tile(rows, 2), np.append(self._made, np.tile(self._awards, count))
        within = sparse.csr_array(
            (np.repeat([1.0, -1.0], len(rows)), cells), shape=(len(rows), len(self.cost))
        )
        self.add_rows(within, -np.inf, 0.0)

    def run(self, low: Floats, high: Floats, wind_wh: Floats) -> tuple[Floats, Floats]:
        """Solve within these bounds. Return each level's award and its expected recourse, in Wh."""
        ends = np.sort([low * self._sign, high * self._sign], axis=0).clip(0) / MICRO
        self.set_bounds(self._awards, *ends)
        self.set_bounds(self._wind, 0.0, wind_wh.ravel() / MICRO)
        if not self.solve():
            raise Refusal("not_solved", "the figures lie too far apart for the solver", "bids")
        awards = self.values[self._awards] * MICRO
        made = self.weights @ self.values[self._made].reshape(self.snapshots, -1) * MICRO / self.snapshots
        lost = np.where(self._is_block, awards - made, np.where(self.merit.kind == BACKUP, made, 0.0))
        return awards * self._sign, lost.clip(0)

    def lowest_prices(self) -> Floats:
        """Return the valid prices that value a little more energy at each node least, times their chances."""
        self.set_bounds(self._wind, 0.0, self.upper[self._wind] + _EXTRA_MWH)
        self.solve()
        return self.prices() / self.snapshots


def _by_node(programme: _Programme, nodes: Indices, wh: Floats) -> Floats:
    wind = np.zeros(programme.fixed.shape)
    np.add.at(wind.T, nodes, wh)
    return wind


def _lines(programme: _Programme) -> Json:
    """Report the expected flows, the lines that bind and the congestion rent."""
    grid, flows, chances = programme.grid, programme.flows(), programme.weights / programme.snapshots
    is_full = ((flows >= programme.most_flow - 1e-7) | (flows <= programme.least_flow + 1e-7)) & (flows != 0)
    prices = programme.prices()
    values, mean = shadow_prices(grid, prices, programme.line_values()), chances @ flows
    full = np.flatnonzero(is_full.any(axis=0))
    binding = [
        heading
        | {
            "flow_mw": round(float(mean[line]) / programme.hours, 6),
            "shadow_price": round(float(values[:, line].mean()), 6),
            "probability": round(float(chances @ is_full[:, line]), 6),
        }
        for line, heading in zip(full, line_headings(grid, full), strict=True)
    ]
    rent = float(((prices[:, grid.target] - prices[:, grid.source]) * flows).sum()) / programme.snapshots
    listed = flows_mw(grid, mean[None], programme.hours)[0].tolist()
    return {"flows": listed, "binding": binding, "congestion_rent": round(rent, 6) + 0.0}


def first_stage(
    terms: ExchangeTerms,
    merit: MeritOrder,
    shares: Shares,
    plants: Plants,
    nodes: Indices,
    with_counterfactuals: bool,
    work: Work,
) -> FirstStage:
    outcomes = plants.outcomes(terms.outcomes)
    programme = _Programme(terms, merit, outcomes.probability)
    programme.budget = work
    wind = _by_node(programme, nodes[plants.owners], outcomes.wh)
    accepted, lost = programme.run(*merit.bounds(merit.size), wind)
    dispatch = programme.values
    prices = programme.lowest_prices()
    programme.values = dispatch
    report, found, objectives = _lines(programme), {}, {}
    won = shares.totals(np.abs(accepted), len(nodes))
    left_out = sorted({*plants.owners, *np.flatnonzero(won > 0.5).tolist()}) if with_counterfactuals else []
    own_wind = dict(zip(plants.owners, outcomes.wh, strict=True))
    for owner in left_out:
        own = shares.owner == owner
        size = merit.size * (1 - np.bincount(shares.level[own], shares.share[own], len(accepted))).clip(0)
        left = wind.copy()
        left[:, nodes[owner]] -= own_wind.get(owner, 0.0)
        award, short = programme.run(*merit.bounds(size), left.clip(0))
        change, objectives[owner] = award - accepted, merit.welfare(award, short)
        found[owner] = (moved := np.flatnonzero(np.abs(change) > 1e-3)), change[moved]
    expected = prices.sum(axis=0), prices.clip(0).sum(axis=0)
    return FirstStage(
        accepted, lost, LevelChanges.joined(found), objectives, *expected, outcomes.error_wh, {}, report
    )


def second_stage(
    terms: ExchangeTerms,
    merit: MeritOrder,
    accepted: Floats,
    changes: LevelChanges | None,
    output_wh: Floats,
    missing_firm: Mapping[int, Floats],
    nodes: Indices,
) -> SecondStage:
    programme = _Programme(terms, merit, np.ones(1))
    wind = _by_node(programme, nodes, output_wh[:, None])

    def run(award: Floats, wind_wh: Floats, absent: int) -> Floats:
        made = award.copy()
        for node, missing in missing_firm.items():
            firm = (merit.kind == FIRM) & (merit.node == node)
            made[firm] *= max(0.0, 1 - missing[absent] / max(-award[firm].sum(), 1e-9))
        return programme.run(made, made, wind_wh)[1]

    lost, prices = run(accepted, wind, -1), programme.lowest_prices()[0]
    costs = np.zeros(len(nodes))
    if changes is not None:
        for owner, node in enumerate(nodes):
            own, left = changes.absent == owner, wind.copy()
            award = accepted + np.bincount(changes.level[own], changes.wh[own], len(accepted))
            left[0, node] -= output_wh[owner]
            costs[owner] = merit.price @ run(award, left.clip(0), owner) / MICRO
    return SecondStage(lost, prices, costs)

"""Solves both stages with no network, where only the total output matters and stage 2 is a merit order."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from twosettle.core.money import MICRO
from twosettle.mechanisms.arrays import Floats, floats
from twosettle.mechanisms.exchange.counterfactuals import NOISE_WH, best_award, counterfactuals
from twosettle.mechanisms.exchange.merit_order import (
    BLOCK,
    FIRM,
    FirstStage,
    LevelChanges,
    MeritOrder,
    SecondStage,
    Shares,
    promised,
)
from twosettle.mechanisms.exchange.plants import Plants
from twosettle.mechanisms.forecast.piecewise import Piecewise
from twosettle.mechanisms.interface import Json


class Prices(NamedTuple):
    expected: float
    outputs_wh: Floats
    at_outputs: Floats


def lowest_prices(merit: MeritOrder, distribution: Piecewise, accepted: Floats) -> Prices:
    """Find the lowest expected price that supports the award.

    Where a promise ends exactly at a possible output, stage 2 has a range of prices there. Only the one that
    stage 1 counted on lets the auctioneer break even, so it is kept for that output.
    """
    rise, total = merit.rise, promised(accepted)
    outputs = distribution.knots[
        distribution.cdf(distribution.knots) > distribution.cdf_below(distribution.knots)
    ]
    nearest = np.append(outputs, np.inf)[outputs.searchsorted(total - 10 * NOISE_WH)]
    is_at_output = nearest <= total + 10 * NOISE_WH
    total = np.where(is_at_output, nearest, total)
    least, most = (rise * distribution.cdf_below(total)).cumsum(), (rise * distribution.cdf(total)).cumsum()
    # A level with room left holds the price up to its value. Going up, the price rises as little as it may.
    floor = np.where(accepted < merit.bounds(merit.size)[1] - NOISE_WH, merit.value, -np.inf)
    lowest = least + np.maximum.accumulate((floor - least).clip(0))
    path = most + np.maximum.accumulate((lowest - most)[::-1])[::-1]
    beyond = np.diff(path - least, prepend=0.0)[is_at_output]
    met, place = np.unique(total[is_at_output], return_inverse=True)
    certain = price_at(rise, total, met)
    extra = np.bincount(place, beyond, len(met)) / (distribution.cdf(met) - distribution.cdf_below(met))
    return Prices(float(lowest[-1]) if len(lowest) else 0.0, met, certain + extra)


def price_at(rise: Floats, total: Floats, outputs: Floats) -> Floats:
    """Return the price of the dearest level that has recourse at each output."""
    gives_way = rise > 0
    return np.append(0.0, rise[gives_way].cumsum())[(-total[gives_way]).searchsorted(-outputs)]


_SAME_OUTPUT_WH = 0.01


def recourse(merit: MeritOrder, accepted: Floats, shortfall: Callable[[Floats], Floats]) -> Floats:
    """Return each level's recourse. At one price backup is called first, and then blocks go short alike."""
    is_first = (np.diff(merit.price, prepend=-1.0) > 0) | (np.diff(merit.kind, prepend=-1) != 0)
    group = is_first.cumsum() - 1
    total = np.bincount(group, accepted).astype(float)
    above = promised(total)
    lost = shortfall(above) - shortfall(np.append(above[1:], 0.0))
    share = np.divide(lost, total, out=np.zeros(len(total)), where=total > 0).clip(0, 1)
    return np.where(merit.kind <= BLOCK, accepted * share[group], 0.0)


def first_stage(merit: MeritOrder, shares: Shares, plants: Plants, with_counterfactuals: bool) -> FirstStage:
    pool = plants.pool()
    accepted = best_award(merit, pool.distribution)
    found = counterfactuals(merit, shares, pool, plants.owners, accepted) if with_counterfactuals else {}
    changes = LevelChanges.joined({owner: (each.levels, each.wh) for owner, each in found.items()})
    prices = lowest_prices(merit, pool.distribution, accepted)
    notes = (
        {}
        if with_counterfactuals
        else {"outputs": prices.outputs_wh.tolist(), "prices": prices.at_outputs.tolist()}
    )
    expected = floats([prices.expected])
    lost = recourse(merit, accepted, pool.distribution.shortfall)
    objective = merit.welfare(accepted, lost)
    objectives = {owner: objective - each.welfare_lost for owner, each in found.items()}
    return FirstStage(accepted, lost, changes, objectives, expected, expected, pool.error_wh, notes, {})


def _costs_without(merit: MeritOrder, accepted: Floats, changes: LevelChanges, output_wh: Floats) -> Floats:
    """Return stage 2's cost without each participant, Σ rise·(Y − output)+.

    Between two levels that change, Y is shifted by one amount, so running sums give the cost.
    """
    levels, owners = int((merit.kind < FIRM).sum()), np.arange(len(output_wh))
    total, rise = promised(accepted)[:levels], merit.rise[:levels]
    widths, areas = np.append(0.0, rise.cumsum()), np.append(0.0, (rise * total).cumsum())
    # Everyone gets a last row, for the levels above its highest change.
    order = np.argsort(np.append(changes.absent, owners), kind="stable")
    absent, wh = np.append(changes.absent, owners)[order], np.append(changes.wh, np.zeros(len(owners)))[order]
    end = np.minimum(np.append(changes.level + 1, np.full(len(owners), levels))[order], levels)
    start = np.where(np.diff(absent, prepend=-1) > 0, 0, np.roll(end, 1))
    shift = promised(wh)
    covered = output_wh[absent] - (shift - shift[absent.searchsorted(absent, "right") - 1])
    end = (-total).searchsorted(-covered).clip(start, end)
    costs = areas[end] - areas[start] - covered * (widths[end] - widths[start])
    return floats(np.bincount(absent, costs, len(owners)) / MICRO)


def second_stage(
    merit: MeritOrder,
    accepted: Floats,
    changes: LevelChanges | None,
    output_wh: Floats,
    missing_firm: Mapping[int, Floats],
    notes: Json,
) -> SecondStage:
    """Solve stage 2. `output_wh` is by participant, and missing firm supply counts as less output."""
    missing = missing_firm.get(0, np.zeros(len(output_wh) + 1))
    output = output_wh.sum() - missing[-1]
    price = price_at(merit.rise, promised(accepted), floats([output + _SAME_OUTPUT_WH]))
    if (is_met := np.abs(floats(notes.get("outputs", ())) - output) <= _SAME_OUTPUT_WH).any():
        price = np.maximum(price, floats(notes["prices"])[is_met][:1])
    lost = recourse(merit, accepted, lambda promise: (promise - output).clip(0))
    if changes is None:
        return SecondStage(lost, price, np.zeros(len(output_wh)))
    others_wh = output_wh.sum() - output_wh - missing[:-1]
    return SecondStage(lost, price, _costs_without(merit, accepted, changes, others_wh))

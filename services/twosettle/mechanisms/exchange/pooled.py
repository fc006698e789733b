"""Both stages with no network, where only the total output matters and stage 2 is a merit order."""

from collections.abc import Callable, Mapping

import numpy as np

from twosettle.core.money import MICRO
from twosettle.mechanisms.exchange.absences import absences, best_award
from twosettle.mechanisms.exchange.ladder import BLOCK, FIRM, Changes, Ladder, Shares, promised
from twosettle.mechanisms.exchange.plants import Plants
from twosettle.mechanisms.exchange.prices import lowest_prices, price_at
from twosettle.mechanisms.exchange.stages import FirstStage, SecondStage
from twosettle.mechanisms.forecast.distribution import Floats, floats
from twosettle.mechanisms.interface import Json

_SAME_OUTPUT_WH = 0.01


def given_way(ladder: Ladder, taken: Floats, shortfall: Callable[[Floats], Floats]) -> Floats:
    """At one level backup is called first, and then the blocks go short in proportion."""
    is_first = (np.diff(ladder.level, prepend=-1.0) > 0) | (np.diff(ladder.kind, prepend=-1) != 0)
    group = is_first.cumsum() - 1
    total = np.bincount(group, taken).astype(float)
    above = promised(total)
    lost = shortfall(above) - shortfall(np.append(above[1:], 0.0))
    share = np.divide(lost, total, out=np.zeros(len(total)), where=total > 0).clip(0, 1)
    return np.where(ladder.kind <= BLOCK, taken * share[group], 0.0)


def first_stage(ladder: Ladder, shares: Shares, plants: Plants, with_absences: bool) -> FirstStage:
    pool = plants.pool()
    taken = best_award(ladder, pool.law)
    found = absences(ladder, shares, pool, plants.owners, taken) if with_absences else {}
    changes = Changes.joined({owner: (each.rungs, each.wh) for owner, each in found.items()})
    prices = lowest_prices(ladder, pool.law, taken)
    notes = (
        {} if with_absences else {"outputs": prices.outputs_wh.tolist(), "prices": prices.at_outputs.tolist()}
    )
    expected = floats([prices.expected])
    lost = given_way(ladder, taken, pool.law.shortfall)
    objective = ladder.welfare(taken, lost)
    objectives = {owner: objective - each.welfare_lost for owner, each in found.items()}
    return FirstStage(taken, lost, changes, objectives, expected, expected, pool.error_wh, notes, {})


def _costs_without(ladder: Ladder, taken: Floats, changes: Changes, output_wh: Floats) -> Floats:
    """Σ rise·(Y − output)+, where Y is shifted by one amount between any two rungs that change."""
    rungs, owners = int((ladder.kind < FIRM).sum()), np.arange(len(output_wh))
    total, rise = promised(taken)[:rungs], ladder.rise[:rungs]
    widths, areas = np.append(0.0, rise.cumsum()), np.append(0.0, (rise * total).cumsum())
    # Everyone gets a last row, for the rungs above its highest change.
    order = np.argsort(np.append(changes.absent, owners), kind="stable")
    absent, wh = np.append(changes.absent, owners)[order], np.append(changes.wh, np.zeros(len(owners)))[order]
    end = np.minimum(np.append(changes.rung + 1, np.full(len(owners), rungs))[order], rungs)
    start = np.where(np.diff(absent, prepend=-1) > 0, 0, np.roll(end, 1))
    shift = promised(wh)
    covered = output_wh[absent] - (shift - shift[absent.searchsorted(absent, "right") - 1])
    end = (-total).searchsorted(-covered).clip(start, end)
    costs = areas[end] - areas[start] - covered * (widths[end] - widths[start])
    return floats(np.bincount(absent, costs, len(owners)) / MICRO)


def second_stage(
    ladder: Ladder,
    taken: Floats,
    changes: Changes | None,
    output_wh: Floats,
    missing_firm: Mapping[int, Floats],
    notes: Json,
) -> SecondStage:
    """`output_wh` is by participant. Firm supply that is missing counts as that much less output."""
    missing = missing_firm.get(0, np.zeros(len(output_wh) + 1))
    output = output_wh.sum() - missing[-1]
    price = price_at(ladder.rise, promised(taken), floats([output + _SAME_OUTPUT_WH]))
    if (is_met := np.abs(floats(notes.get("outputs", ())) - output) <= _SAME_OUTPUT_WH).any():
        price = np.maximum(price, floats(notes["prices"])[is_met][:1])
    lost = given_way(ladder, taken, lambda promise: (promise - output).clip(0))
    if changes is None:
        return SecondStage(lost, price, np.zeros(len(output_wh)))
    others_wh = output_wh.sum() - output_wh - missing[:-1]
    return SecondStage(lost, price, _costs_without(ladder, taken, changes, others_wh))

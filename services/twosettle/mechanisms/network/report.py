"""What a result says of the network, and why a node's price is what it is."""

from typing import NamedTuple

import numpy as np

from twosettle.mechanisms.arrays import Floats, Indices
from twosettle.mechanisms.interface import Json
from twosettle.mechanisms.network.grid import Grid
from twosettle.mechanisms.network.prices import Solution

_LINES_NAMED = 8


def flows_mw(grid: Grid, flows: Floats, hours: float) -> Floats:
    """Convert MWh in the grid's order of lines to MW in the order in which the lines were written."""
    written = np.empty_like(flows)
    written[:, grid.written] = (flows / hours).round(6) + 0.0
    return written


def shadow_prices(grid: Grid, prices: Floats, line_values: Floats) -> Floats:
    """Return the gain from room for a further MWh, by snapshot and line. A link's is the price across it."""
    values = line_values.copy()
    values[:, grid.links] = prices[:, grid.target[grid.links]] - prices[:, grid.source[grid.links]]
    return np.abs(values)


def line_headings(grid: Grid, lines: Indices) -> list[Json]:
    names = grid.network.line_names() if grid.network else []
    return [
        {
            "line": names[grid.written[line]],
            "from": grid.nodes[grid.source[line]],
            "to": grid.nodes[grid.target[line]],
        }
        for line in lines
    ]


def binding_lines(grid: Grid, found: Solution, hours: float) -> list[list[Json]]:
    """List the lines that are at a limit, for each snapshot."""
    values = shadow_prices(grid, found.prices, found.line_values).round(6)
    flows = (found.flows / hours).round(6) + 0.0
    # A closed line is always at its limit, which is news only when that costs something.
    binding = (found.forward_full | found.backward_full) & ((flows != 0) | (values > 0))
    listed: list[list[Json]] = [[] for _ in flows]
    snapshots, lines = np.nonzero(binding)
    for snapshot, line, heading in zip(snapshots, lines, line_headings(grid, lines), strict=True):
        flow, value = flows[snapshot, line], np.nan_to_num(values[snapshot, line])
        listed[snapshot].append(heading | {"flow_mw": float(flow), "shadow_price": float(value)})
    return listed


class PricePart(NamedTuple):
    cause: str
    price: float


def price_parts(grid: Grid, found: Solution, snapshot: int, bought: Floats, node: int) -> list[PricePart]:
    """Split a node's price into energy and each line's congestion. `bought` is the MWh by node.

    Energy is the mean price of all that was bought, so that the split needs no reference node.
    """
    grid = grid.in_period(snapshot)
    assert grid.network is not None
    prices, values = found.prices[snapshot], found.line_values[snapshot]
    buying = np.flatnonzero(bought > 0) if bought.any() else np.array([node])
    weights = bought[buying] / bought.sum() if bought.any() else np.ones(1)
    energy = float(weights @ prices[buying])
    names = np.array(grid.network.line_names(), object)[grid.written]
    lines = np.flatnonzero((np.abs(values) > 1e-9) & (grid.island[grid.source] == grid.island[node]))
    factors = grid.shift_factors(lines)
    near = np.where(grid.island[buying] == grid.island[node], weights, 0.0)
    reference = factors[:, buying] @ (near / near.sum()) if near.any() else factors[:, node]
    effects = values[lines] * (reference - factors[:, node])
    order = [each for each in np.argsort(-np.abs(effects), kind="stable") if abs(effects[each]) > 1e-9]
    parts = [PricePart("energy", energy)]
    parts += [PricePart(f"congestion on {names[lines[k]]}", float(effects[k])) for k in order[:_LINES_NAMED]]
    if rest := order[_LINES_NAMED:]:
        parts.append(PricePart(f"congestion on {len(rest)} further lines", float(effects[rest].sum())))
    if abs(left := float(prices[node]) - sum(part.price for part in parts)) > 1e-7:
        rise = prices[grid.target[grid.links]] - prices[grid.source[grid.links]]
        full = ", ".join(sorted(names[grid.links[np.abs(rise) > 1e-9]])[:_LINES_NAMED])
        parts.append(PricePart(f"congestion on {full}" if full else "being cut off from other buyers", left))
    return parts

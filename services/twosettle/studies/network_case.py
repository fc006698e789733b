"""A grid's own loads and generators, as the bids of a `uniform-price` case.

A load is a purchase at `load_price`, and output that must run is a sale at minus that price. Each is then
served unless the grid cannot, and the cost of the hour is `constant` − the case's objective.
"""

import math
from bisect import bisect_left
from itertools import pairwise
from typing import NamedTuple

from twosettle.errors import Refusal
from twosettle.formats.grids.grid_file import GridFile, Unit
from twosettle.mechanisms.interface import Json

LOAD_PRICE = 100_000.0


class GridCase(NamedTuple):
    case: Json
    constant: float
    error: float
    """The most by which the steps can overstate the cost of the polynomials."""
    notes: list[str]
    load_price: float

    def unserved_mwh(self, awards: dict[str, float]) -> float:
        """Adds up the load, and the output that must run, that these awards leave out."""
        short = 0.0
        for bid in self.case["bids"]:
            fixed = sum(block["mwh"] for block in bid["blocks"] if abs(block["price"]) == self.load_price)
            short += max(0.0, fixed - awards[bid["participant"]])
        return round(short, 6)


def grid_case(grid: GridFile, steps: int = 20, load_price: float = LOAD_PRICE) -> GridCase:
    """Makes a case file of a grid's own plants and loads. `steps` equal steps stand for a curved cost."""
    if grid.units is None:
        raise Refusal("missing_field", "this file has no generators with costs, so it makes no case")
    bids, fixed, errors, concave = [], [], [], []

    def add(name: str, node: str, blocks: list[tuple[float, float]], selling: bool) -> None:
        kept = [{"mwh": round(mw, 6), "price": price + 0.0} for mw, price in blocks if round(mw, 6) > 0]
        if kept:
            bids.append(
                {"participant": name, "node": node, "side": "sell" if selling else "buy", "blocks": kept}
            )

    for node, mw in grid.loads_mw.items():
        price = math.copysign(load_price, mw)
        add(f"load-{node.removeprefix('bus-')}", node, [(abs(mw), price)], selling=mw < 0)
        fixed.append(round(abs(mw), 6) * load_price)
    for unit in grid.units:
        # The output nearest to zero is a must. The unit sells what lies above it, and buys what lies below.
        rest = min(max(0.0, unit.least_mw), unit.most_mw)
        cuts = sorted({rest, *_corners(unit, steps)})
        pieces = [(low, high, _slope(unit, low, high)) for low, high in pairwise(cuts)]
        if any(abs(price) >= load_price for _, _, price in pieces):
            reason = f"{unit.name} has a price beyond {load_price:g}: raise --load-price"
            raise Refusal("price_out_of_range", reason)
        above = [(high - low, price) for low, high, price in pieces if low >= rest]
        below = [(high - low, price) for low, high, price in pieces if low < rest]
        add(unit.name, unit.node, [(rest, -load_price), *above], selling=True)
        add(f"{unit.name}-intake", unit.node, [(-rest, load_price), *below], selling=False)
        fixed.append(round(abs(rest), 6) * load_price + _cost(unit, rest))
        errors.append(max((_chord_error(unit, low, high) for low, high, _ in pieces), default=0.0))
        if any(later[2] < earlier[2] - 1e-3 for earlier, later in pairwise(pieces)):
            concave.append(unit.name)
    notes = [f"{len(concave)} unit(s), such as {name}, have a falling marginal cost" for name in concave[:1]]
    notes = [f"{note}: their cheaper steps are taken first, which understates the cost" for note in notes]
    network = grid.network.model_dump(exclude_defaults=True)
    case = {"auction": {"mechanism": "uniform-price", "network": network}, "bids": bids}
    return GridCase(case, math.fsum(fixed), math.fsum(errors), notes, load_price)


def _corners(unit: Unit, steps: int) -> list[float]:
    least, most = unit.least_mw, unit.most_mw
    count = steps if any(unit.polynomial[2:]) else 1
    inner = [mw for mw, _ in unit.points] + [least + (most - least) * k / count for k in range(1, count)]
    # Corners are whole Wh, as the blocks will be, so that the blocks add up to the unit's range.
    return [least, most, *(round(mw, 6) for mw in inner if least + 1e-6 < mw < most - 1e-6)]


def _cost(unit: Unit, mw: float) -> float:
    if not unit.points:
        return sum(factor * mw**power for power, factor in enumerate(unit.polynomial))
    (start, cost), slope = _segment(unit, mw)
    return cost + slope * (mw - start)


def _segment(unit: Unit, mw: float) -> tuple[tuple[float, float], float]:
    """Returns the first point and the slope of the segment that holds `mw`. The outer ones never end."""
    index = min(max(bisect_left(unit.points, (mw,)), 1), len(unit.points) - 1)
    left, right = unit.points[index - 1 : index + 1]
    return left, (right[1] - left[1]) / (right[0] - left[0])


def _slope(unit: Unit, low: float, high: float) -> float:
    if unit.points:
        return round(_segment(unit, (low + high) / 2)[1], 9)
    if not any(unit.polynomial[2:]):
        return sum(unit.polynomial[1:2])
    return round((_cost(unit, high) - _cost(unit, low)) / (high - low), 9)


def _chord_error(unit: Unit, low: float, high: float) -> float:
    """Bounds a chord's error by width² / 8 × the greatest second derivative."""
    far = max(abs(low), abs(high))
    terms = enumerate(unit.polynomial[2:], 2)
    return (high - low) ** 2 / 8 * sum(abs(factor) * k * (k - 1) * far ** (k - 2) for k, factor in terms)

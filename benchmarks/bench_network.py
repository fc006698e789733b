"""`uniform-price` on PGLib's grids, beside the DC optimal power flow of PyPSA and of pandapower.

Ours is timed from checked bids to awards and prices, the factorisation included. Times are CPU seconds.
"""

import math
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Result, peak_megabytes
from benchmarks.peers import VERSIONS, cpu_timed, peer_answer, public_data
from twosettle.cases import read_case
from twosettle.formats.grids import Convention, GridFile, GridOptions, read_grid
from twosettle.mechanisms.interface import Json, Outcome
from twosettle.studies.network_case import LOAD_PRICE, grid_case


def pegase(folder: Path, buses: int) -> GridFile:
    path = next(folder.glob(f"pglib_opf_case{buses}_pegase.m*"))
    return read_grid(path, GridOptions(Convention.PGLIB))


def clear(data: Json, repeats: int) -> tuple[float, Outcome]:
    case = read_case(data)
    return cpu_timed(lambda: case.mechanism.clear(case.book), repeats)


def as_columns(grid: GridFile) -> Json:
    number, lines, units = grid.network.node_index, grid.network.lines, grid.units or []
    return {
        "loads": [grid.loads_mw[node] for node in number],
        "lines": {
            "from": [number[line.source] for line in lines],
            "to": [number[line.target] for line in lines],
            "x": [line.reactance for line in lines],
            "limit": [line.limit_mw for line in lines],
        },
        "units": {
            "bus": [number[unit.node] for unit in units],
            "least": [unit.least_mw for unit in units],
            "most": [unit.most_mw for unit in units],
            "price": [unit.polynomial[1] for unit in units],
        },
    }


def beside_peers(grid: GridFile) -> Iterator[Result]:
    made = grid_case(grid)
    seconds, outcome = clear(made.case, 5)
    cost = made.constant - float(outcome.objective)
    for peer, target in (("pypsa", 100), ("pandapower", 20)):
        theirs = peer_answer(peer, "network_peers.py", peer, as_columns(grid))
        assert math.isclose(theirs["cost"], cost, rel_tol=1e-6), f"the costs differ: {theirs['cost']}, {cost}"
        yield Result(
            f"uniform-price on {len(grid.network.node_index):,} buses",
            f"{peer} {VERSIONS[peer]}",
            f"{seconds:.3f} s against {theirs['seconds']:.2f} s; both cost {cost:,.0f}",
            theirs["seconds"] / seconds,
            "times faster",
            at_least=target,
        )


def as_day(case: Json, periods: int) -> Json:
    """A synthetic day, in which the grid's loads fall to 85% and come back."""
    shape = [1 - 0.075 * (1 - math.cos(2 * math.pi * period / 24)) for period in range(periods)]
    bids = []
    for bid in case["bids"]:
        shares = shape if bid["participant"].startswith("load") else [1.0] * periods
        steps = [
            {"period": period, "side": bid["side"], "mwh": share * block["mwh"], "price": block["price"]}
            for period, share in enumerate(shares, 1)
            for block in bid["blocks"]
        ]
        bids.append({"participant": bid["participant"], "node": bid["node"], "steps": steps})
    terms = {"periods": periods, "price_floor": -LOAD_PRICE, "price_cap": LOAD_PRICE}
    return {"auction": case["auction"] | {"mechanism": "uniform-price-day", **terms}, "bids": bids}


def run() -> Iterator[Result]:
    if (folder := public_data("pglib")) is None:
        return
    for buses in (1_354, 2_869):
        yield from beside_peers(pegase(folder, buses))
    case = grid_case(pegase(folder, 9_241)).case
    hour, day = (clear(as_day(case, periods), 2)[0] for periods in (1, 24))
    work = "uniform-price-day on 9,241 buses for 24 hours"
    yield Result(work, "its first hour", f"{day:.2f} s against {hour:.2f} s", day / hour, "times", at_most=10)
    yield Result(work, "none", "with the book as read", peak_megabytes(), "MB", at_most=1_000)

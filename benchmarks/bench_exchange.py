"""`random-power-exchange` from checked bids to the award and both `vcg` payments of everyone."""

import time
from collections.abc import Iterator
from random import Random
from typing import Any

from scipy import optimize

from benchmarks.harness import Result, timed
from tests.mechanisms.exchange.slow_method import Programme, outcomes_of
from twosettle.cases import Case, read_case

MEMBERS = 50
PEER_SOLVES = 5


def synthetic_case(plants: int, buyers: int) -> dict[str, Any]:
    """Buyers have two blocks each, and together want one and a half times the capacity."""
    chance = Random(1)
    weather, capacity = [chance.random() for _ in range(MEMBERS)], 1_000 / plants

    def plant() -> dict[str, Any]:
        mwh = [round(capacity * (0.7 * each + 0.3 * chance.random()), 4) for each in weather]
        return {"capacity_mwh": capacity, "forecast": {"kind": "samples", "mwh": mwh}}

    def block(value: tuple[int, int], cost: tuple[int, int]) -> dict[str, float]:
        mwh = round(chance.uniform(0.1, 1.9) * 750 / buyers, 4)
        return {
            "mwh": mwh,
            "value": round(chance.uniform(*value), 4),
            "shortfall_cost": round(chance.uniform(*cost), 4),
        }

    bids = [{"participant": f"plant-{n}"} | plant() for n in range(plants)]
    meter = {bid["participant"]: round(0.4 * capacity, 4) for bid in bids}
    bids += [
        {"participant": f"buyer-{n}", "blocks": [block((50, 120), (20, 200)), block((15, 60), (0, 20))]}
        for n in range(buyers)
    ]
    return {"auction": {"mechanism": "random-power-exchange", "ensemble": True}, "bids": bids, "meter": meter}


def both_stages(case: Case) -> float:
    outcome = case.mechanism.clear(case.book)
    case.mechanism.settle(outcome.plan, case.actuals)
    return float(outcome.objective)


def seconds(plants: int, buyers: int) -> float:
    """A small book is run many times over, since a short timing alone can fall in a lull of the machine."""
    case, count = read_case(synthetic_case(plants, buyers)), 5_000 // buyers
    return timed(lambda: [both_stages(case) for _ in range(count)], repeats=5)[0] / count


def run() -> Iterator[Result]:
    data = synthetic_case(20, 200)
    objective, ours, peer = both_stages(read_case(data)), seconds(20, 200), []
    for absent in [
        None,
        *(bid["participant"] for bid in data["bids"][:: len(data["bids"]) // (PEER_SOLVES - 1)]),
    ]:
        arguments = Programme(data, outcomes_of(data), absent).arguments()
        started = time.perf_counter()
        found = optimize.linprog(**arguments)
        peer.append(time.perf_counter() - started)
        assert absent or abs(found.fun + objective) < 1e-7 * objective
    theirs = min(peer) * len(data["bids"])
    yield Result(
        "20 plants, 200 buyers and 50 members",
        f"HiGHS once for each participant, taken as 220 times the quickest of {len(peer)} solves",
        f"{ours:.4f} s against {theirs:.1f} s",
        theirs / ours,
        "times faster",
        at_least=100,
    )
    for small, large in (
        ((20, 50), (20, 500)),
        ((20, 500), (20, 5_000)),
        ((10, 200), (100, 200)),
        ((10, 5_000), (100, 5_000)),
    ):
        before, after = seconds(*small), seconds(*large)
        work, peer_work = (f"{plants} plants and {buyers:,} buyers" for plants, buyers in (large, small))
        yield Result(
            work,
            peer_work,
            f"{after:.3f} s against {before:.3f} s",
            after / before,
            "times the time",
            at_most=15,
        )

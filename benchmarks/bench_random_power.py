"""`random-power-vcg` on synthetic books. Every timing covers the award and both payments of every winner.

"From arrays" starts at unsorted blocks and a forecast. "From a book" starts at checked bids, which are
columns, and ends at the mechanism's answers by name, so it adds the draws and the Python objects.
Kernels are compiled first.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment

from benchmarks.bench_start import caching_bytecode
from benchmarks.harness import Result, peak_megabytes, timed
from twosettle.cases import Case, read_case
from twosettle.core.money import MICRO
from twosettle.mechanisms.arrays import Floats
from twosettle.mechanisms.compiled import Kernel
from twosettle.mechanisms.forecast import read_forecast
from twosettle.mechanisms.interface import Json, Outcome
from twosettle.mechanisms.random_power import payments
from twosettle.mechanisms.random_power.counterfactuals import clear_queue
from twosettle.mechanisms.random_power.queue import Blocks, Lots, line_up

PEER = "one scipy.optimize.linear_sum_assignment solve, which gives no payments"


def synthetic_blocks(count: int, most_lots: int = 1, blocks_a_bidder: int = 1) -> Blocks:
    rng = np.random.default_rng(count)
    value = rng.uniform(10, 100, count).round(6)
    loss = (value + rng.uniform(0, 150, count)).round(6)
    return Blocks(np.arange(count) // blocks_a_bidder, rng.integers(1, most_lots + 1, count), value, loss)


def forecast_for(capacity_mwh: float) -> Json:
    mwh = [share * capacity_mwh for share in (0.0, 0.15, 0.45, 0.8, 1.0)]
    return {"kind": "quantiles", "probability": [0, 0.1, 0.5, 0.9, 1], "mwh": mwh}


def supply_for(blocks: Blocks) -> Lots:
    return Lots(read_forecast(forecast_for(float(blocks.lots.sum()))).distribution(), MICRO)


def from_arrays(blocks: Blocks) -> tuple[float, Floats, Floats]:
    """The expected welfare and both payments, at an output at which some winners go short."""
    bidders, supply = int(blocks.owner[-1]) + 1, supply_for(blocks)
    clearing = clear_queue(line_up(blocks, np.arange(bidders), supply), bidders, supply)
    settled = payments.real_time(payments.plan_of(clearing), 0.3 * supply.output.top)
    return supply.welfare(clearing.queue, clearing.award), payments.day_ahead(clearing), settled.real_time


def case_data(blocks: Blocks, lot_mwh: float = 1.0, capacity_mwh: float | None = None) -> Json:
    capacity_mwh = capacity_mwh or float(blocks.lots.sum())
    bids: dict[int, Json] = {}
    for owner, lots, value, loss in zip(*(column.tolist() for column in blocks), strict=True):
        block = {"mwh": round(lots * lot_mwh, 6), "value": value, "shortfall_cost": round(loss - value, 6)}
        bids.setdefault(owner, {"participant": f"buyer-{owner}", "blocks": []})["blocks"].append(block)
    terms = {"generator": "farm", "lot_mwh": lot_mwh, "forecast": forecast_for(capacity_mwh)}
    auction = {"mechanism": "random-power-vcg", **terms}
    return {"auction": auction, "bids": list(bids.values()), "meter": {"farm": 0.3 * capacity_mwh}}


def from_book(case: Case) -> Outcome:
    outcome = case.mechanism.clear(case.book)
    case.mechanism.settle(outcome.plan, case.actuals)
    return outcome


def gains(blocks: Blocks) -> Floats:
    """What each single-lot bid adds at each place in the queue, or nothing if it is better left out."""
    failure = np.diff(supply_for(blocks).output.shortfall(np.arange(len(blocks.lots) + 1)))
    return np.maximum(blocks.value[:, None] - np.outer(blocks.loss, failure), 0.0)


def assign(gain: Floats) -> float:
    return float(gain[linear_sum_assignment(gain, maximize=True)].sum())


def check_agreement(ours: float, theirs: float) -> None:
    if abs(ours - theirs) > 1e-5 + 1e-9 * abs(theirs):
        raise AssertionError(f"the answers differ: {ours} against the peer's {theirs}")


def beside_assignment() -> Iterator[Result]:
    blocks = synthetic_blocks(1000)
    gain, case = gains(blocks), read_case(case_data(blocks))
    peer_seconds, best = timed(partial(assign, gain))
    array_seconds, (welfare, day_ahead, _) = timed(partial(from_arrays, blocks), 30)
    book_seconds, outcome = timed(partial(from_book, case), 30)
    check_agreement(welfare, best)
    check_agreement(float(outcome.objective), best)
    # The peer, solved again without a winner, shows what the others gain: that winner's day-ahead payment.
    won = np.array([outcome.awards[f"buyer-{owner}"].quantity > 0 for owner in blocks.owner])
    for winner in np.flatnonzero(won)[:3]:
        others = gain * (blocks.owner != winner)[:, None]
        chosen = others[linear_sum_assignment(others, maximize=True)] > 0
        gained = blocks.value[chosen].sum() - blocks.value[won].sum() + blocks.value[winner]
        check_agreement(-day_ahead[winner], gained)
    for start, seconds, target in (("arrays", array_seconds, 100), ("a book", book_seconds, 80)):
        detail = f"{seconds * 1e3:.2f} ms against {peer_seconds * 1e3:.0f} ms"
        work = f"1,000 single-lot bids, from {start}"
        yield Result(work, PEER, detail, peer_seconds / seconds, "times faster", at_least=target)


def growth(work: str, small: Blocks, large: Blocks, at_most: float) -> Result:
    seconds = [timed(partial(from_arrays, blocks), 5)[0] for blocks in (small, large)]
    detail = f"{seconds[0]:.3f} s, then {seconds[1]:.3f} s"
    return Result(
        f"{work}, from arrays", "itself", detail, seconds[1] / seconds[0], "times the time", None, at_most
    )


def whole_process() -> Result:
    blocks = synthetic_blocks(100_000)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "case.json")
        path.write_text(json.dumps(case_data(blocks)))
        command = [sys.executable, "-m", "twosettle", "clear", str(path), "--json"]
        seconds, printed = timed(partial(subprocess.check_output, command, env=caching_bytecode()), 3)
    check_agreement(json.loads(printed)["objective"], from_arrays(blocks)[0])
    peer_blocks = synthetic_blocks(2500)
    peer_seconds, best = timed(partial(assign, gains(peer_blocks)), 1)
    check_agreement(from_arrays(peer_blocks)[0], best)
    work, detail = (
        "`twosettle clear --json` on 100,000 bids, whole process",
        f"{seconds:.2f} s against {peer_seconds:.2f} s",
    )
    return Result(
        work, f"{PEER}, of 2,500 bids", detail, seconds / peer_seconds, "times the time", at_most=0.15
    )


def market_sized(bidders: int, most_lots: int, lot_mwh: float) -> Result:
    data = case_data(synthetic_blocks(3 * bidders, most_lots, 3), lot_mwh, 200.0)
    seconds, _ = timed(lambda: from_book(read_case(data)), 30)
    work = f"{bidders:,} buyers of three blocks, 200 MWh in lots of {lot_mwh:g}, from parsed JSON"
    return Result(work, "none", "checking the bids, clearing and settling", seconds * 1e3, "ms")


def run() -> Iterator[Result]:
    Kernel.plain_steps_left = 0
    from_arrays(synthetic_blocks(1000))
    yield from beside_assignment()
    yield growth(
        "100,000 then 1,000,000 single-lot bids", synthetic_blocks(10**5), synthetic_blocks(10**6), 15
    )
    yield Result("1,000,000 single-lot bids", "none", "peak memory", peak_megabytes(), "MB", at_most=2000)
    small, large = (synthetic_blocks(count, 20, 5) for count in (10_000, 100_000))
    yield growth("10,000 then 100,000 blocks of 1 to 20 lots, five to a bidder", small, large, 20)
    yield whole_process()
    yield from (market_sized(*size) for size in ((50, 5, 1.0), (50, 50, 0.1), (1000, 3, 0.1)))

"""`shortfall-penalty` on synthetic books: from checked bids to both payments of every winner."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.bench_random_power import check_agreement, forecast_for, from_book
from benchmarks.harness import Result, timed
from twosettle.cases import Case, read_case
from twosettle.mechanisms.compiled import Kernel


def synthetic_case(count: int, in_lots: bool) -> Case:
    """Half of the divisible bids lie on the hull and half just under it, where an absence uncovers them."""
    rng = np.random.default_rng(count)
    penalty = np.linspace(10, 200, count).round(4)
    value = 0.9 * penalty - penalty**2 / 450
    value -= rng.uniform(0, 0.9, count) * value if in_lots else np.arange(count) % 2 * 100 / count**2
    bids = [
        {"participant": f"buyer-{number}", "value": value[number].item(), "penalty": penalty[number].item()}
        | ({"max_mwh": int(rng.integers(1, 21))} if in_lots else {})
        for number in range(count)
    ]
    terms = {"generator": "farm", "forecast": forecast_for(10.0 * count)} | (
        {"lot_mwh": 1} if in_lots else {}
    )
    auction = {"mechanism": "shortfall-penalty", **terms}
    return read_case({"auction": auction, "bids": bids, "meter": {"farm": 3.0 * count}})


def check_a_payment(case: Case) -> None:
    """Clear again without the largest winner, which is the payment's definition."""
    outcome = from_book(case)
    bid = max(case.book.bids, key=lambda bid: float(outcome.awards[bid.participant].quantity))
    without = case.mechanism.clear(replace(case.book, bids=[each for each in case.book.bids if each != bid]))
    mwh, day_ahead = outcome.awards[bid.participant]
    check_agreement(float(-day_ahead), bid.value * mwh - (outcome.objective - without.objective))


def run() -> Iterator[Result]:
    Kernel.plain_steps_left = 0
    for in_lots, kind in ((False, "divisible"), (True, "with limits of 1 to 20 lots")):
        small, large = synthetic_case(1000, in_lots), synthetic_case(10_000, in_lots)
        check_a_payment(small)
        check_a_payment(large)
        first, second = (timed(partial(from_book, case), 7)[0] for case in (small, large))
        work, detail = f"1,000 then 10,000 bids, {kind}", f"{first * 1e3:.1f} ms, then {second * 1e3:.1f} ms"
        yield Result(work, "itself", detail, second / first, "times the time", at_most=20)

"""How the buying auctions scale from 1,000 to 10,000 synthetic bids, with every payment of both stages."""

import math
from collections.abc import Iterator
from functools import partial
from random import Random

from benchmarks.harness import Result, timed
from twosettle.cases import Case, read_case
from twosettle.mechanisms.interface import Book, Json, Outcome

SMALL, LARGE = 1_000, 10_000
MECHANISMS = ("contract-vcg", "contract-penalty", "assignment-vcg", "assignment-ask")


def forecast(rng: Random, capacity_mwh: float) -> Json:
    """Any of the five kinds, with points and levels of its own."""
    a, b = rng.uniform(1.2, 6), rng.uniform(1.2, 6)
    mwh = sorted(capacity_mwh * rng.betavariate(a, b) for _ in range(20))
    weights = [rng.random() for _ in mwh]
    kinds: list[Json] = [
        {"kind": "samples", "mwh": mwh},
        {"kind": "discrete", "mwh": mwh, "probability": [weight / sum(weights) for weight in weights]},
        {"kind": "quantiles", "mwh": mwh, "probability": sorted(weights)},
        {"kind": "weibull", "shape": rng.uniform(1.5, 3), "scale_mwh": capacity_mwh * rng.uniform(0.2, 0.9)},
        {"kind": "beta", "a": a, "b": b, "capacity_mwh": capacity_mwh},
    ]
    return rng.choice(kinds)


def synthetic_case(mechanism: str, size: int) -> Case:
    rng = Random(size)
    capacities = {f"farm-{number}": rng.lognormvariate(2.5, 1.2) for number in range(size)}
    bids: list[Json] = [
        {"participant": name, "ask": rng.uniform(0, 80), "max_mwh": mwh}
        if mechanism == "assignment-ask"
        else {"participant": name, "capacity_mwh": mwh, "forecast": forecast(rng, mwh)}
        for name, mwh in capacities.items()
    ]
    terms: Json = {"price": 60, "demand_mwh": 40, "winners": size // 2}
    if mechanism.startswith("assignment"):
        demand = {"kind": "beta", "a": 20, "b": 20, "capacity_mwh": sum(capacities.values())}
        terms = {"spot_price": 100, "demand": demand}
    meter = {name: mwh * rng.random() for name, mwh in capacities.items()}
    return read_case({"auction": {"mechanism": mechanism, **terms}, "bids": bids, "meter": meter})


def both_stages(case: Case) -> Outcome:
    outcome = case.mechanism.clear(case.book)
    case.mechanism.settle(outcome.plan, case.actuals)
    return outcome


def check_payment(case: Case, outcome: Outcome) -> None:
    """The largest winner's expected gain must match a whole second clearing without it."""
    book, mechanism = case.book, case.mechanism
    largest = max(book.bids, key=lambda bid: outcome.awards[bid.participant].quantity)
    without = mechanism.clear(
        Book(book.auction, book.terms, [bid for bid in book.bids if bid is not largest])
    )
    factor = outcome.details.get(largest.participant, {}).get("penalty_factor", 1.0)
    added = factor * abs(outcome.objective - without.objective)
    if not math.isclose(mechanism.expected_payoff(book, largest), added, rel_tol=1e-9, abs_tol=1e-5):
        raise AssertionError(f"{mechanism.name}: a payment differs from clearing again")


def run() -> Iterator[Result]:
    for mechanism in MECHANISMS:
        seconds = []
        for size in (SMALL, LARGE):
            case = synthetic_case(mechanism, size)
            elapsed, outcome = timed(partial(both_stages, case))
            seconds.append(elapsed)
            check_payment(case, outcome)
        winners = sum(award.quantity > 0 for award in outcome.awards.values())
        yield Result(
            f"{mechanism}, {LARGE:,} bids, all payments",
            f"itself on {SMALL:,} bids",
            f"{seconds[1]:.3f} s with {winners:,} winners, against {seconds[0]:.3f} s",
            seconds[1] / seconds[0],
            "times the time",
            at_most=20,
        )

import random

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

from examples import dakhil_gupta_study
from tests.mechanisms.selling.markets import (
    Run,
    any_forecast,
    buyer,
    case,
    coarse_forecast,
    discrete,
    offer,
    shortfall_penalty_case,
)
from tests.mechanisms.selling.slow_methods import OneLotAtATime
from twosettle.cases import read_case

WIND = {"kind": "weibull", "shape": 2, "scale_mwh": 1.509}


def best_welfare(bids, forecast):
    """A linear programme over each award, and each buyer's shortfall at each output."""
    if not bids:
        return 0.0
    count, outputs = len(bids), len(forecast["mwh"])
    penalties = np.outer(forecast["probability"], [bid["penalty"] for bid in bids]).ravel()
    cost = np.concatenate(([-bid["value"] for bid in bids], penalties))
    delivered = np.hstack((np.tile(np.eye(count), (outputs, 1)), -np.eye(count * outputs)))
    totals = delivered.reshape(outputs, count, -1).sum(axis=1)
    limits = np.concatenate((forecast["mwh"], np.zeros(count * outputs)))
    return -linprog(cost, np.vstack((totals, -delivered)), limits).fun


def assert_myerson(run, bids, welfare_without):
    for bid in bids:
        mwh, day_ahead = run.awards[bid["participant"]]
        added = run.outcome.objective - welfare_without(bid) if mwh else 0
        assert -day_ahead == approx(bid["value"] * mwh - added, abs=1e-6)


@pytest.mark.parametrize("coarse", [True, False])
def test_divisible_awards_and_payments_match_a_linear_programme(coarse):
    rng = random.Random(1)
    for _ in range(50):
        forecast = coarse_forecast(rng, 40)
        data = shortfall_penalty_case(rng, forecast, rng.randint(1, 8), coarse)
        run, bids = Run(data), data["bids"]
        assert run.outcome.objective == approx(best_welfare(bids, forecast), abs=1e-6)
        assert_myerson(
            run, bids, lambda bid, bids=bids, f=forecast: best_welfare([b for b in bids if b != bid], f)
        )
        worth = sum(bid["value"] * run.awards[bid["participant"]].quantity for bid in bids)
        penalties = sum(
            chance * real_time
            for output, chance in zip(forecast["mwh"], forecast["probability"], strict=True)
            for real_time, _ in run.settle(output).values()
        )
        paid = -sum(award.day_ahead for award in run.awards.values())
        assert worth - penalties == approx(run.outcome.objective, abs=1e-9)
        assert paid - penalties == approx(run.outcome.report["expected_profit"], abs=1e-6)
        assert Run(data | {"bids": bids[::-1]}).outcome == run.outcome


def test_bids_with_limits_match_adding_one_lot_at_a_time(either_path):
    rng = random.Random(2)
    for _ in range(40):
        forecast = coarse_forecast(rng, 9)
        data = shortfall_penalty_case(rng, forecast, rng.randint(1, 6), rng.random() < 0.5, lot_mwh=0.5)
        blocks = [
            buyer(bid["participant"], (bid.get("max_mwh", 9), bid["value"], bid["penalty"] - bid["value"]))
            for bid in data["bids"]
        ]
        slow = OneLotAtATime(read_case(case("random-power-vcg", forecast, blocks, lot_mwh=0.5)).book)
        run, (award, welfare) = Run(data), slow.best()
        assert run.outcome.objective == approx(welfare, abs=1e-9)
        assert [run.awards[block.owner].quantity for block in slow.blocks] == [lots / 2 for lots in award]
        assert_myerson(run, data["bids"], lambda bid, slow=slow: slow.best(bid["participant"])[1])


def test_a_payment_is_myersons_integral_of_the_award():
    rivals = [offer("low", 10, 12), offer("hidden", 12.4, 23), offer("high", 13.9, 36)]

    def award(value):
        return Run(case("shortfall-penalty", WIND, [offer("me", value, 24), *rivals])).awards["me"]

    values = np.linspace(12, 13, 201)
    quantities = [award(value).quantity for value in values.tolist()]
    assert quantities[0] == 0
    assert -award(13).day_ahead == approx(13 * quantities[-1] - np.trapezoid(quantities, values), abs=1e-4)


@pytest.mark.parametrize("terms", [{}, {"lot_mwh": 0.5}])
def test_no_false_value_gains_and_no_payment_passes_its_bound(terms, compiled):
    rng = random.Random(3)
    for _ in range(30):
        data = shortfall_penalty_case(rng, any_forecast(rng, 9.8), 5, capacity_mwh=9.8, **terms)
        run = Run(data)
        for bid in run.book.bids:
            mwh, day_ahead = run.awards[bid.participant]
            assert (
                0 <= -day_ahead <= bid.value * mwh <= run.mechanism.worst_payment(run.book.terms, bid) + 1e-9
            )
        truth, *others = data["bids"]
        honest = truth["value"] * run.awards["b0"].quantity + run.awards["b0"].day_ahead
        for _ in range(4):
            lie = truth | {"value": rng.uniform(0, truth["penalty"])}
            mwh, day_ahead = Run(data | {"bids": [lie, *others]}).awards["b0"]
            assert truth["value"] * mwh + day_ahead <= honest + 1e-9


def test_the_expected_profit_is_at_least_theorem_eights_bound():
    rng, bounded = random.Random(4), 0
    for _ in range(200):
        report = Run(shortfall_penalty_case(rng, any_forecast(rng, 30), rng.randint(1, 12))).outcome.report
        assert report["expected_profit"] >= (report["profit_bound"] or 0) - 1e-6
        bounded += bool(report["profit_bound"])
    assert bounded > 50


def test_the_bound_is_the_papers_formula():
    value, penalty = [0, 10, 13, 13.9], [0, 12, 24, 36]
    run = Run(case("shortfall-penalty", WIND, [offer(f"b{i}", value[i], penalty[i]) for i in (1, 2, 3)]))

    def promise(a, b):
        return 1.509 * np.sqrt(-np.log(1 - (value[b] - value[a]) / (penalty[b] - penalty[a])))

    bound = (value[2] * penalty[3] - (value[3] + value[2]) / 2 * penalty[2]) / 12 * promise(2, 3)
    for i in (1, 2):
        alpha = (value[i + 1] + value[i - 1]) / 2
        bound += (value[i] - penalty[i] * (value[i] - value[i - 1]) / 12) * run.awards[f"b{i}"].quantity
        bound += penalty[i - 1] * (value[i] - alpha) / 12 * (promise(i - 1, i + 1) - promise(i, i + 1))
    assert run.outcome.report["profit_bound"] == approx(bound, abs=1e-6)


def test_there_is_no_bound_where_the_cdf_is_far_from_convex():
    forecast = {"kind": "beta", "a": 0.5, "b": 3, "capacity_mwh": 10}
    assert (
        Run(case("shortfall-penalty", forecast, [offer("a", 5, 10)])).outcome.report["profit_bound"] is None
    )


def test_a_discount_is_the_share_of_the_awards_value_that_is_not_paid():
    run = Run(case("shortfall-penalty", discrete([10], [1]), [offer("a", 50, 60), offer("b", 40, 60)]))
    assert run.awards == {"a": (10, -400), "b": (0, 0)}
    assert run.outcome.details == {"a": {"discount_percent": 20}}


def test_a_bid_on_the_line_between_two_others_wins_nothing():
    bids = [offer("a", 0.1, 0.2), offer("between", 0.2, 0.5), offer("c", 0.3, 0.8)]
    assert Run(case("shortfall-penalty", WIND, bids)).awards["between"] == (0, 0)


def test_energy_that_adds_exactly_nothing_is_not_awarded():
    forecast = discrete([1, 2, 9], [0.1, 0.2, 0.7])
    assert Run(case("shortfall-penalty", forecast, [offer("a", 2.1, 7)])).awards["a"].quantity == 2


def test_the_highest_penalty_is_served_first():
    bids = [offer("firm", 40, 100), offer("flexible", 30, 40)]
    run = Run(case("shortfall-penalty", discrete([4, 10], [0.25, 0.75]), bids))
    assert run.settle(3) == {"firm": (100, 3), "flexible": (240, 0)}
    assert run.settle(7) == {"firm": (0, 4), "flexible": (120, 3)}


def test_without_a_capacity_or_a_limit_a_payment_has_no_bound():
    run = Run(case("shortfall-penalty", WIND, [offer("a", 5, 10), offer("b", 5, 10, max_mwh=2)], lot_mwh=1))
    assert [run.mechanism.worst_payment(run.book.terms, bid) for bid in run.book.bids] == [None, 10]
    assert run.mechanism.registered_fields({}) == ("penalty",)


def test_the_study_draws_six_panels_with_the_profit_above_its_bound():
    *buyers, seller = dakhil_gupta_study.draw().axes
    assert [len(axes.lines) for axes in buyers] == [5] * 5
    profit, bound = (line.get_ydata() for line in seller.lines)
    assert np.nanmin(profit - bound) > 0

"""Laws that are not point masses, against closed forms and fine slices."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

from tests.mechanisms.exchange.markets import answered
from twosettle.errors import Refusal
from twosettle.mechanisms.forecast import read_forecast

FORECASTS = [
    {"kind": "quantiles", "probability": [0.1, 0.5, 0.9], "mwh": [1, 4, 8]},
    {"kind": "weibull", "shape": 1.7, "scale_mwh": 5},
    {"kind": "beta", "a": 0.7, "b": 2, "capacity_mwh": 10},
    {"kind": "samples", "mwh": [(n * 0.618034) % 10 for n in range(3_000)]},
]
LAWS = [read_forecast(each).distribution(10) for each in FORECASTS]


def case_of(forecasts, **terms):
    bids = [
        {"participant": f"p{n}", "capacity_mwh": 10, "forecast": each} for n, each in enumerate(forecasts)
    ]
    buyer = {"participant": "mill", "blocks": [{"mwh": 500, "value": 60, "shortfall_cost": 40}]}
    return {"auction": {"mechanism": "random-power-exchange", **terms}, "bids": [*bids, buyer]}


def test_in_step_one_block_gets_the_sum_of_the_quantiles_at_value_over_loss():
    found = answered(case_of(FORECASTS))
    promises = [float(law.quantile(0.6)) for law in LAWS]
    welfare = sum(60 * x - 100 * float(law.shortfall(x)) for x, law in zip(promises, LAWS, strict=True))
    assert found["participants"]["mill"]["award"] == pytest.approx(sum(promises), abs=0.01)
    assert abs(found["objective"] - welfare) <= found["error_bound"] < 2
    exact = answered(case_of(FORECASTS[:1] * 2))
    assert (exact["participants"]["mill"]["award"], exact["error_bound"]) == (10.0, 0.0)


@pytest.mark.parametrize("correlation", [0, 0.3, 0.9, 0.999])
def test_a_copula_stays_within_its_stated_bound(correlation):
    first, second = LAWS[1:3]
    levels = (np.arange(600) + 0.5) / 600
    scores = stats.norm.ppf(levels)
    other = correlation * scores[:, None] + math.sqrt(1 - correlation**2) * scores
    totals = (first.quantile(levels)[:, None] + second.quantile(stats.norm.cdf(other))).ravel()
    best = optimize.minimize_scalar(lambda x: 100 * (x - totals).clip(0).mean() - 60 * x, bounds=(0, 20))
    found = answered(case_of(FORECASTS[1:3], correlation=correlation))
    assert abs(found["objective"] + best.fun) <= min(0.1, found["error_bound"] + 0.01)
    assert found["participants"]["mill"]["award"] == pytest.approx(best.x, abs=0.03)


def test_many_plants_with_whole_outputs_are_convolved_exactly():
    coin = {"kind": "discrete", "mwh": [0, 1], "probability": [0.5, 0.5]}
    found, law = answered(case_of([coin] * 40, correlation=0)), stats.binom(40, 0.5)
    promise = law.ppf(0.6)
    welfare = 60 * promise - 100 * law.expect(lambda total: np.maximum(promise - total, 0))
    assert (found["participants"]["mill"]["award"], found["error_bound"]) == (promise, 0)
    assert found["objective"] == pytest.approx(welfare, abs=1e-6)


def test_on_a_network_slices_stand_for_a_smooth_law_within_the_bound():
    case = case_of(FORECASTS[:3], network={"lines": [{"from": "a", "to": "b"}]})
    found = answered(case, bids=[bid | {"node": "ab"[n % 2]} for n, bid in enumerate(case["bids"])])
    assert abs(found["objective"] - answered(case_of(FORECASTS[:3]))["objective"]) <= found["error_bound"]


@pytest.mark.parametrize(
    ("terms", "sizes", "field"),
    [
        ({"ensemble": True}, [3, 2, 3], "bids[1].forecast.mwh"),
        ({"ensemble": True, "members": 2}, [3, 2, 3], "bids[0].forecast.mwh"),
        ({"ensemble": True, "correlation": 1}, [3], "auction.correlation"),
        ({"correlation": 1.01}, [3], "auction.correlation"),
        ({"correlation": 0.5, "network": {"lines": [{"from": "a", "to": "b"}]}}, [], "auction.correlation"),
        ({"price_cap": 99}, [3], "bids[1].blocks[0].shortfall_cost"),
    ],
)
def test_what_does_not_fit_is_named(terms, sizes, field):
    with pytest.raises(Refusal) as raised:
        answered(case_of([{"kind": "samples", "mwh": [1] * size} for size in sizes], **terms))
    assert raised.value.field == field


@pytest.mark.parametrize(
    "hostile",
    [
        {"capacity_mwh": 1e9, "forecast": {"kind": "samples", "mwh": [1e9]}},
        {"backup": [{"mwh": 1e9, "price": 0}]},
        {"backup": [{"mwh": 1e-6, "price": 1e9}]},
    ],
)
def test_a_figure_that_is_harmless_alone_does_not_put_the_blame_on_an_honest_bid(hostile):
    farm = {"participant": "farm", "capacity_mwh": 4000, "forecast": {"kind": "samples", "mwh": [1500, 3000]}}
    town = {"participant": "town", "blocks": [{"mwh": 2000, "value": 100, "shortfall_cost": 3000}]}
    with pytest.raises(Refusal) as raised:
        answered(case_of([]), bids=[farm, town, {"participant": "hostile"} | hostile])
    assert (raised.value.code, raised.value.field) == ("amount_too_large", "bids[2]")


@pytest.mark.parametrize("wanted", [500, 1e6])
def test_a_generous_capacity_changes_nothing(wanted):
    case = case_of(FORECASTS[:2], correlation=0)
    case["bids"][2]["blocks"][0]["mwh"] = wanted
    objectives = []
    for capacity in (50, 1e6):
        case["bids"][1]["capacity_mwh"] = capacity
        objectives.append(answered(case)["objective"])
    assert objectives[1] == pytest.approx(objectives[0], abs=1e-3)


def test_a_remote_chance_of_a_vast_output_leaves_the_others_their_trade():
    case = case_of(FORECASTS[:1], correlation=0)
    vast = {"kind": "discrete", "mwh": [0, 1e8], "probability": [1 - 1e-9, 1e-9]}
    found = answered(case, bids=[*case["bids"], {"participant": "x", "capacity_mwh": 1e8, "forecast": vast}])
    assert found["objective"] == pytest.approx(150, abs=0.5)


@pytest.mark.parametrize("correlation", [0.9999, 0.999999])
def test_point_masses_at_a_correlation_near_1_are_as_good_as_in_step(correlation):
    first = {"kind": "discrete", "mwh": [1, 4, 9], "probability": [0.3, 0.4, 0.3]}
    second = {"kind": "discrete", "mwh": [0, 3], "probability": [0.45, 0.55]}
    found = answered(case_of([first, second], correlation=correlation))
    assert found["objective"] == pytest.approx(60 * 7 - 100 * (0.3 * 6 + 0.15 * 3), abs=1e-5)

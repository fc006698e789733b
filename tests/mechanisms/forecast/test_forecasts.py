import math
import subprocess
import sys
from random import Random

import numpy as np
import pytest

from tests.mechanisms.buying.support import KINDS, Slow, close, random_forecast, samples
from twosettle.core.model import Model
from twosettle.errors import Refusal
from twosettle.mechanisms.forecast import Forecast, read_forecast


class Holder(Model):
    forecast: Forecast


@pytest.mark.parametrize("kind", KINDS)
def test_closed_forms_agree_with_quadrature(kind):
    rng = Random(kind)
    for _ in range(25):
        forecast = random_forecast(rng, 20, [kind])
        capacity = rng.choice([20, None]) if kind == "weibull" else 20
        fast, slow = read_forecast(forecast).distribution(capacity), Slow(forecast, capacity)
        points = [-1, 0, 20, 25, rng.uniform(0, 20), *forecast.get("mwh", ())]
        assert fast.cdf(points) == close([slow.expect(lambda w, x=x: w <= x, [x]) for x in points], 1e-8)
        assert fast.cdf_below(points) == close([slow.expect(lambda w, x=x: w < x, [x]) for x in points], 1e-8)
        assert fast.shortfall(points) == close([slow.shortfall(x) for x in points], 1e-8)
        assert fast.delivery(points) == close([x - slow.shortfall(x) for x in points], 1e-8)
        assert fast.delivery(math.inf) == fast.mean == close(slow.expect(lambda w: w), 1e-8)
        for power in range(4):
            assert fast.moment(power) == close(slow.expect(lambda w, power=power: w**power))


@pytest.mark.parametrize("kind", KINDS)
def test_a_quantile_is_the_least_output_that_reaches_its_level(kind):
    rng, levels = Random(kind), np.arange(1, 41) / 40
    for _ in range(25):
        output = read_forecast(random_forecast(rng, 20, [kind])).distribution(20)
        mwh = output.quantile(levels)
        assert (output.cdf(mwh) >= levels - 1e-12).all()
        assert (output.cdf(mwh[:-1] - 1e-6) < levels[:-1]).all()
        assert mwh[-1] == output.top and output.cdf_below(output.quantile(0)) == 0


def test_masses_in_tenths_reach_their_level_exactly():
    output = read_forecast(
        {"kind": "discrete", "mwh": [1, 2, 3], "probability": [0.7, 0.1, 0.2]}
    ).distribution()
    assert output.quantile(0.8) == 2


def test_splitting_a_scenario_changes_nothing():
    whole = read_forecast({"kind": "discrete", "mwh": [1, 5], "probability": [0.5, 0.5]}).distribution()
    split = read_forecast(samples(5, 1, 5, 1)).distribution()
    assert split.shortfall(np.arange(7)).tolist() == whole.shortfall(np.arange(7)).tolist()


def test_an_output_with_no_chance_is_not_the_top():
    assert read_forecast({"kind": "discrete", "mwh": [1, 9], "probability": [1, 0]}).distribution().top == 1


def test_a_weibull_tail_is_a_point_mass_at_the_capacity():
    forecast = read_forecast({"kind": "weibull", "shape": 1, "scale_mwh": 2})
    capped = forecast.distribution(2)
    assert forecast.distribution().top == math.inf
    assert capped.cdf(2) - capped.cdf_below(2) == close(math.exp(-1), 1e-15)


@pytest.mark.parametrize(
    "forecast",
    [
        *({"kind": "weibull", "shape": k, "scale_mwh": s} for k in (0.1, 1000) for s in (1e-300, 1e9)),
        *(
            {"kind": "beta", "a": a, "b": b, "capacity_mwh": 9}
            for a in (0.01, 3, 1e6)
            for b in (0.01, 3, 1e6)
        ),
        {"kind": "quantiles", "mwh": [0, 5e-324, 1e9], "probability": [5e-324, 0.5, 0.5]},
    ],
)
@pytest.mark.filterwarnings("error")
def test_extreme_forecasts_give_finite_answers(forecast):
    output = read_forecast(forecast).distribution(1e9)
    mwh = output.quantile([0, 1e-300, 1e-60, 1e-9, 0.5, 1])
    assert np.isfinite([*mwh, *output.shortfall(mwh), *output.cdf(mwh), output.moment(8)]).all()
    assert (np.diff(mwh) >= 0).all() and 0 <= output.mean <= output.top


@pytest.mark.parametrize(
    ("forecast", "field"),
    [
        (7, ""),
        ({"mwh": [1]}, ".kind"),
        ({"kind": ["samples"]}, ".kind"),
        (samples(), ".mwh"),
        (samples(*[1] * 10_001), ".mwh"),
        (samples(1, -1) | {"capacity_mwh": 4}, ".mwh[1]"),
        (samples(True), ".mwh[0]"),
        (samples(math.nan), ".mwh[0]"),
        (samples(5) | {"capacity_mwh": 4}, ".mwh"),
        (samples(5) | {"shape": 4}, ".shape"),
        ({"kind": "discrete", "mwh": [1, 2], "probability": [0.5, 0.4]}, ".probability"),
        ({"kind": "discrete", "mwh": [1, 2], "probability": [1]}, ".probability"),
        ({"kind": "quantiles", "mwh": [2, 1], "probability": [0.1, 0.9], "capacity_mwh": 4}, ".mwh[1]"),
        ({"kind": "quantiles", "mwh": [1, 2], "probability": [0.9, 0.1]}, ".probability[1]"),
        ({"kind": "weibull", "shape": 0, "scale_mwh": 1}, ".shape"),
        ({"kind": "beta", "a": 1, "b": 1}, ".capacity_mwh"),
    ],
)
def test_a_fault_names_its_field(forecast, field):
    with pytest.raises(Refusal) as inside:
        Holder.parse({"forecast": forecast}, "auction")
    with pytest.raises(Refusal) as alone:
        read_forecast(forecast)
    assert (inside.value.field, alone.value.field) == (f"auction.forecast{field}", field.removeprefix("."))


def test_the_capacity_is_checked_when_it_becomes_known():
    forecast = read_forecast({"kind": "quantiles", "mwh": [3], "probability": [0.5]})
    assert forecast.distribution(5).top == 5
    for capacity, code in ((None, "missing_field"), (2, "above_capacity")):
        with pytest.raises(Refusal) as caught:
            forecast.distribution(capacity)
        assert caught.value.code == code


def test_straight_forecasts_do_not_load_scipy():
    script = """
import sys
from twosettle.mechanisms import assignment, bundle, supply_contract, transmission
from twosettle.mechanisms.forecast import read_forecast
read_forecast({"kind": "samples", "mwh": [1]}).distribution()
sys.exit("scipy" in sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0

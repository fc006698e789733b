import pytest

from twosettle import Refusal, clear
from twosettle.mechanisms.forecast import read_forecast

LEVELS = [0.1, 0.5, 0.9]


def quantiles(*mwh, **more):
    return read_forecast({"kind": "quantiles", "probability": LEVELS, "mwh": list(mwh), **more})


@pytest.mark.parametrize("mwh", [(0, 0, 0), (-0.05, -0.01, 0)])
def test_quantiles_that_are_all_zero_mean_no_output(mwh):
    assert quantiles(*mwh).distribution(100).top == 0


@pytest.mark.parametrize(
    ("mwh", "capacity", "more", "outputs"),
    [
        ((0, 0.001, 0.001), 25, {}, [0, 0, 0.001, 0.001]),
        ((20, 60, 68), 100, {}, [0, 10, 69, 70]),
        ((20, 60, 68), None, {}, [0, 10, 69, 70]),
        ((2, 42, 98), 100, {}, [0, 1, 99, 100]),
        ((20, 60, 68), 100, {"tail": "capacity"}, [0, 10, 84, 100]),
        ((50,), 100, {"probability": [0.5]}, [0, 5, 95, 100]),
    ],
)
def test_by_default_the_upper_tail_keeps_the_last_slope_and_the_lower_runs_to_zero(
    mwh, capacity, more, outputs
):
    assert quantiles(*mwh, **more).distribution(capacity).quantile([0, 0.05, 0.95, 1]) == pytest.approx(
        outputs
    )


def test_a_plant_sells_nothing_on_the_crumbs_of_a_forecast_after_sunset():
    dusk = {"kind": "quantiles", "probability": LEVELS, "mwh": [0, 0.001, 0.001], "capacity_mwh": 25}
    terms = {"mechanism": "shortfall-penalty", "generator": "solar", "forecast": dusk}
    found = clear({"auction": terms, "bids": [{"participant": "mill", "value": 95, "penalty": 100}]})
    assert found["participants"]["mill"]["award"] == 0.001


@pytest.mark.parametrize(
    ("mwh", "capacity", "outputs"),
    [
        ((20, 60, 68), 100, [10, 15, 69, 70]),
        ((20, 60, 68), None, [10, 15, 69, 70]),
        ((2, 42, 98), 100, [0, 0, 100, 100]),
        ((0, 0, 4), 100, [0, 0, 4.5, 5]),
    ],
)
def test_a_sloping_tail_carries_the_outer_segments_on_as_far_as_the_bounds(mwh, capacity, outputs):
    output = quantiles(*mwh, tail="slope").distribution(capacity)
    assert output.quantile([0, 0.05, 0.95, 1]) == pytest.approx(outputs)
    assert output.quantile(LEVELS) == pytest.approx(mwh)


@pytest.mark.parametrize(
    ("within", "beyond", "field"),
    [
        ((41.9, 40, 60), (42.1, 40, 60), "mwh[1]"),
        ((-1, 40, 60), (-1.1, 40, 60), "mwh[0]"),
        ((1, 40, 101), (1, 40, 101.1), "mwh"),
    ],
)
def test_an_error_is_mended_up_to_its_tolerance_and_refused_beyond(within, beyond, field):
    assert len(quantiles(*within).mended(100)) == 1
    right = sorted(min(max(mwh, 0), 100) for mwh in within)
    assert quantiles(*within).distribution(100).quantile(LEVELS) == pytest.approx(right)
    with pytest.raises(Refusal, match="is mended") as caught:
        quantiles(*beyond).distribution(100)
    assert caught.value.field == field


def test_probabilities_are_scaled_within_a_hundredth():
    thirds = {"kind": "discrete", "mwh": [0, 3, 6]}
    assert read_forecast(thirds | {"probability": [0.33] * 3}).distribution().mean == pytest.approx(3)
    with pytest.raises(Refusal, match=r"add up to 0\.96"):
        read_forecast(thirds | {"probability": [0.32] * 3})


def test_a_bids_mended_forecast_is_noted_by_its_place():
    bids = [
        {"participant": name, "capacity_mwh": 10, "forecast": {"kind": "samples", "mwh": [mwh]}}
        for name, mwh in (("b", 10.05), ("a", 4))
    ]
    with pytest.warns(UserWarning, match=r"bids\[0\]\.forecast\.mwh: outputs up to 10\.05"):
        assert clear({"auction": {"mechanism": "contract-vcg", "price": 1}, "bids": bids})["objective"] == 10

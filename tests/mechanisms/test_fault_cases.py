"""Books in which one bid once voided, stalled or rigged the auction, each with its right result."""

import json

import pytest

from tests.conftest import ROOT
from twosettle import Refusal, mechanisms
from twosettle.cases import answer, load_case
from twosettle.mechanisms.setting_aside import clear_sealed
from twosettle.mechanisms.work import DEFAULT_BID_STEPS, Work

CASES = ROOT / "tests" / "cases" / "faults"


def answered(name):
    return answer(load_case(CASES / f"{name}.json"))


def live(name, **more):
    case = json.loads((CASES / f"{name}.json").read_text())
    terms = case["auction"] | more
    return clear_sealed(mechanisms.find(terms.pop("mechanism")), "case", terms, case["bids"])


@pytest.mark.parametrize(
    ("name", "field", "value"),
    [
        ("uniform-dust-sets-price", "price", 20),
        ("uniform-float-sum-sets-price", "price", 10),
        ("random-power-worthless-bid-voids", "objective", 8028.600435),
        ("reserve-one-bid-book-too-large", "objective", 20683.43),
        ("reserve-kw-sizes-pay-as-bid-slow", "objective", 12772.49),
        ("night-quantiles-sell-50mwh", "objective", 0),
    ],
)
def test_a_book_clears_rightly(name, field, value):
    assert answered(name)[field] == value


@pytest.mark.parametrize(
    ("name", "place"),
    [
        ("uniform-one-bid-overflow", 2),
        ("random-power-award-overflow", 1),
        ("transmission-carrier-overflow", 2),
    ],
)
def test_an_overflow_is_named_in_a_file_and_set_aside_in_a_market(name, place):
    with pytest.raises(Refusal) as caught:
        answered(name)
    assert caught.value.field.startswith(f"bids[{place}]")
    cleared = live(name)
    assert list(cleared.set_aside) == ["z"]
    assert any(award.quantity for award in cleared.outcome.awards.values())


def test_a_near_tie_is_paid_in_the_vcg_form():
    winner = answered("contract-penalty-rival-overflow")["participants"]["x"]
    assert winner == {"award": 1000, "delivered": 500, "day_ahead": -49999.9995, "real_time": 25000}


# The bound is lowered only so that the test is quick: the default sets the same bid aside.
@pytest.mark.parametrize("name", ["random-power-one-bid-slow", "reserve-one-bid-time-limit"])
def test_a_bid_that_stalls_the_rest_is_set_aside(name):
    cleared = live(name, max_bid_steps=500_000_000)
    assert {name: each.code for name, each in cleared.set_aside.items()} == {"z": "bid_too_large"}
    assert "max_bid_steps" in cleared.set_aside["z"].reason
    if name.startswith("reserve"):
        assert cleared.outcome.objective == pytest.approx(1472.11)


@pytest.mark.parametrize(
    ("name", "code", "objective"),
    [
        ("day-network-one-bid-voids", "not_solved", 250_698.888978),
        ("reserve-core-one-bid-slow", "bid_too_large", 10_553),
    ],
)
def test_the_odd_bid_is_set_aside_within_the_bound_on_steps(name, code, objective, monkeypatch):
    steps, spend = [], Work.spend
    monkeypatch.setattr(Work, "spend", lambda work, count: steps.append(count) or spend(work, count))
    cleared = live(name)
    assert {name: each.code for name, each in cleared.set_aside.items()} == {"odd": code}
    assert cleared.outcome.objective == pytest.approx(objective)
    assert sum(steps) < 1.1 * DEFAULT_BID_STEPS


def test_core_payments_for_285_winners_are_finished_in_few_steps(monkeypatch):
    monkeypatch.setattr("twosettle.mechanisms.reserve.problem.MAX_STEPS", 500_000_000)
    found = answered("reserve-core-285-winners")
    assert (found["objective"], found["core_finished"]) == (73949.71, True)
    assert sum(row["day_ahead"] for row in found["participants"].values()) == pytest.approx(
        81944.10, abs=1e-3
    )


@pytest.mark.parametrize(
    ("name", "note", "objective"),
    [
        ("crossing", "mwh: quantiles that crossed were sorted", 202.209849),
        ("negative", "mwh: outputs down to -0.002 were clipped to 0", 48),
        ("float-above-capacity", "mwh: outputs up to 10.000000000000002 were clipped", 250),
        ("thirds", "probability: they add up to 0.999", 90),
    ],
)
def test_a_forecast_is_mended_with_a_note(name, note, objective):
    case = load_case(CASES / f"forecast-{name}.json")
    assert [each.startswith(f"auction.forecast.{note}") for each in case.mended()] == [True]
    assert answer(case)["objective"] == objective

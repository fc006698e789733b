"""A case's readings and prices by period and node, and settling while a meter is missing."""

import json
from dataclasses import replace

import pytest

from examples.plugin.second_price import SecondPrice
from tests.conftest import ROOT
from twosettle import Refusal, mechanisms
from twosettle.cases import answer, load_case, read_case
from twosettle.mechanisms.interface import Delivery, Needs

CASE = json.loads((ROOT / "examples" / "plugin" / "case.json").read_text())


class TwoPeriods(SecondPrice):
    def needs(self, plan, called):
        return Needs(("hydro", "gas"), real_time_price=True, optional=("gas",), nodes=("north",), periods=2)

    def settle(self, plan, actuals):
        return {"hydro": Delivery(actuals.meter["hydro"] * actuals.price_at("north") + actuals.period)}


def real_time(meter, price):
    case = read_case(CASE | {"meter": {"hydro": meter}, "real_time_price": price}, TwoPeriods())
    return answer(case)["participants"]["hydro"]["real_time"]


@pytest.mark.parametrize(
    ("price", "paid"),
    [(10, 73), ([10, 100], 433), ({"north": [10, 100], "south": 7}, 433), ({"north": 1}, 10)],
)
def test_each_period_settles_on_its_own_reading_and_price(price, paid):
    assert real_time([3, 4], price) == paid


@pytest.mark.parametrize(
    ("meter", "price", "field"),
    [
        (7, 10, "meter.hydro"),
        ([3, "x"], 10, "meter.hydro[1]"),
        ([3, 4], [1, 2, 3], "real_time_price"),
        ([3, 4], {"south": 7}, "real_time_price.north"),
        ([3, 4], {}, "real_time_price"),
    ],
)
def test_a_series_that_does_not_fit_is_refused_by_field(meter, price, field):
    with pytest.raises(Refusal) as caught:
        real_time(meter, price)
    assert caught.value.field == field


@pytest.mark.parametrize("name", ["bundle-vcg", "bundle-penalty", "assignment-vcg", "reserve"])
def test_a_missing_meter_holds_up_only_its_owners_payment(name):
    case = load_case(ROOT / "examples" / "cases" / f"{name}.json")
    plan = case.mechanism.clear(case.book).plan
    whole = case.mechanism.settle(plan, case.actuals)
    _, *others = whole
    meter = {each: case.actuals.meter[each] for each in others}
    assert others
    assert case.mechanism.settle_part(plan, replace(case.actuals, meter=meter)) == {
        k: whole[k] for k in others
    }


@pytest.mark.parametrize("name", mechanisms.NAMES)
def test_a_mechanism_spans_periods_just_if_its_terms_count_them(name):
    assert mechanisms.spans_periods(name) == mechanisms.find(name).spans_periods

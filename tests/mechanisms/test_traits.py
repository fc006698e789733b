import pytest

from examples.plugin.second_price import SecondPrice
from tests.conftest import ROOT
from twosettle import mechanisms
from twosettle.cases import load_case


def test_a_plug_in_that_declares_no_trait_sells_mwh_for_one_period():
    plug_in = SecondPrice()
    assert (plug_in.unit, plug_in.sells_energy, plug_in.spans_periods) == ("MWh", True, False)
    assert (plug_in.required_terms, plug_in.warm_up_case) == ((), None)


def test_only_reserve_is_capacity_held_on_top_of_energy():
    found = [mechanisms.find(name) for name in mechanisms.NAMES]
    assert [(each.name, each.unit) for each in found if not each.sells_energy] == [("reserve", "MW")]


@pytest.mark.parametrize(
    ("name", "fields"),
    [
        ("random-power-vcg", set()),
        ("shortfall-penalty", {"penalty"}),
        ("random-power-exchange", {"capacity_mwh", "node"}),
        ("transmission-vcg", {"capacity_mwh"}),
    ],
)
def test_the_registered_fields_cover_every_kind_of_bid(name, fields):
    assert mechanisms.find(name).all_registered_fields == fields


@pytest.mark.parametrize("name", mechanisms.NAMES)
def test_a_mechanism_declares_the_prices_and_calls_that_its_example_waits_for(name):
    case = load_case(ROOT / "examples" / "cases" / f"{name}.json")
    needs = case.mechanism.needs(case.mechanism.clear(case.book).plan, None)
    assert case.mechanism.price_kinds == (("real_time",) if needs.real_time_price else ())
    assert case.mechanism.takes_calls == needs.calls

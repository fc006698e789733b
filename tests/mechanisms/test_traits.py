import json
from types import SimpleNamespace

import pytest

from examples.plugin.second_price import SecondPrice
from tests.conftest import ROOT
from twosettle import mechanisms
from twosettle.cases import load_case, read_case
from twosettle.core.money import rounded_text


def test_a_plug_in_that_declares_no_trait_sells_mwh_for_one_period():
    plug_in = SecondPrice()
    assert (plug_in.unit, plug_in.sells_energy, plug_in.spans_periods) == ("MWh", True, False)
    assert (plug_in.required_terms, plug_in.warm_up_case) == ((), None)


def test_only_reserve_is_capacity_held_on_top_of_energy():
    found = [mechanisms.find(name) for name in mechanisms.AUCTIONS]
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


@pytest.mark.parametrize("name", mechanisms.AUCTIONS)
def test_a_mechanism_declares_the_prices_and_calls_that_its_example_waits_for(name):
    case = load_case(ROOT / "examples" / "cases" / f"{name}.json")
    needs = case.mechanism.needs(case.mechanism.clear(case.book).plan, None)
    assert case.mechanism.price_kinds == (("real_time",) if needs.real_time_price else ())
    assert case.mechanism.takes_calls == needs.calls


def summary(name):
    case = json.loads((ROOT / "examples" / name).read_text())
    mechanism = SecondPrice() if "plugin" in name else None
    read = read_case(case, mechanism)
    outcome = read.mechanism.clear(read.book)
    awards = {name: rounded_text(award.quantity) for name, award in outcome.awards.items()}
    stored = SimpleNamespace(awards=awards, report=outcome.report, details=outcome.details)
    return read.mechanism.summarise(stored, outcome.plan), outcome


@pytest.mark.parametrize(
    ("name", "mwh", "is_two_sided"),
    [("cases/random-power-vcg.json", 5, False), ("cases/random-power-exchange.json", 11, True)],
)
def test_a_summary_counts_each_mwh_once(name, mwh, is_two_sided):
    found, _ = summary(name)
    assert (found.volume_micros, found.is_two_sided, list(found.periods)) == (mwh * 10**6, is_two_sided, [])


@pytest.mark.parametrize("name", ["plugin/case.json", "cases/transmission-vcg.json"])
def test_by_default_the_volume_is_what_the_metered_bidders_won(name):
    found, outcome = summary(name)
    assert found.volume_micros == 10**6 * max(award.quantity for award in outcome.awards.values()) > 0


def test_a_summary_has_a_networks_prices_and_binding_lines_and_a_days_schedules():
    (hour,) = summary("cases/uniform-price-network.json")[0].periods
    assert sorted(hour.node_prices.values()) == [0, 50, 100]
    assert (len(hour.binding), len(hour.flows_mw)) == (1, 3)
    day, outcome = summary("cases/uniform-price-day.json")
    assert [period.price for period in day.periods] == outcome.report["prices"]
    assert 2 * day.volume_micros == pytest.approx(
        10**6 * sum(each.quantity for each in outcome.awards.values())
    )
    assert day.schedules.keys() == outcome.awards.keys()

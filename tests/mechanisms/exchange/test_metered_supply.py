"""Firm supply and backup are metered, and bear their own failure."""

from random import Random

import pytest

from tests.mechanisms.exchange.markets import JOINS, answered, random_case
from tests.mechanisms.exchange.slow_method import slow_answer
from tests.mechanisms.exchange.test_against_programme import assert_agrees
from twosettle import Refusal
from twosettle.cases import read_case
from twosettle.mechanisms.exchange import RANDOM_POWER_EXCHANGE as EXCHANGE

TOWN = {"participant": "town", "blocks": [{"mwh": 1000, "value": 100, "shortfall_cost": 20}]}


def suppliers(case):
    return {bid["participant"]: bid for bid in case["bids"] if "firm" in bid or "backup" in bid}


def with_failures(case, seed):
    chance = Random(seed)
    meters = {name: chance.choice([0, round(chance.uniform(0, 4), 6), 20]) for name in suppliers(case)}
    return case | {"meter": case["meter"] | meters}


def delivered(case):
    return case | {"auction": case["auction"] | {"supply_meters": "delivered"}}


def net(row):
    return row["day_ahead"] + row["real_time"]


@pytest.mark.parametrize("network", [False, True])
@pytest.mark.parametrize("pricing", ["vcg", "marginal"])
def test_payments_are_those_of_a_programme_that_has_only_the_metered_supply(pricing, network):
    for seed in range(12 if network else 40):
        case = with_failures(random_case(seed, pricing, JOINS[seed % 2], plants=3, network=network), seed)
        assert_agrees(answered(case), slow_answer(case), within=3e-5)


@pytest.mark.parametrize("supply_meters", ["available", "delivered"])
@pytest.mark.parametrize("pricing", ["vcg", "marginal"])
@pytest.mark.parametrize("kind", ["firm", "backup"])
def test_a_supplier_that_makes_nothing_pays_for_the_buyers_loss(kind, pricing, supply_meters):
    terms = {"mechanism": EXCHANGE.name, "pricing": pricing, "supply_meters": supply_meters}
    ghost = {"participant": "ghost", kind: [{"mwh": 1000, "price": 0}]}
    found = answered({"auction": terms, "bids": [TOWN, ghost], "meter": {"ghost": 0}})["participants"]
    assert (found["ghost"]["delivered"], found["town"]["delivered"]) == (0, 0)
    assert found["ghost"]["real_time"] == -120_000
    assert net(found["ghost"]) <= -20_000


def test_equal_firm_offers_each_answer_for_their_own_share():
    firms = [{"participant": name, "firm": [{"mwh": 800, "price": 30}]} for name in ("sound", "broken")]
    case = {"auction": {"mechanism": EXCHANGE.name}, "bids": [TOWN, *firms], "meter": {"broken": 100}}
    found = answered(case)["participants"]
    # Each commits 500, so the town is 400 short. Alone, one would commit 800.
    assert [found[name]["delivered"] for name in ("sound", "broken", "town")] == [500, 100, 600]
    assert found["broken"]["real_time"] == -400 * 120
    assert found["sound"]["real_time"] == (700 - 400) * 120
    assert answered(delivered(case), meter={"broken": 100, "sound": 500})["participants"]["sound"] == (
        found["sound"] | {"real_time": 0}
    )


@pytest.mark.parametrize("network", [False, True])
def test_suppliers_that_deliver_just_what_is_asked_change_no_payment(network):
    for seed in range(10 if network else 30):
        case = random_case(seed, "vcg", JOINS[seed % 2], plants=2, network=network)
        unmetered = answered(case)
        asked = {name: unmetered["participants"][name]["delivered"] for name in suppliers(case)}
        found = answered(delivered(case), meter=case["meter"] | asked)["participants"]
        for name, row in unmetered["participants"].items():
            assert found[name]["real_time"] == pytest.approx(row["real_time"], abs=1e-3)


def test_delivered_meters_give_the_dispatch_of_available_ones():
    for seed in range(40):
        case = with_failures(random_case(seed, "vcg", JOINS[seed % 3], network=seed % 3 < 2 < seed % 4), seed)
        found, expected = (answered(each)["participants"] for each in (delivered(case), case))
        for name, row in expected.items():
            assert found[name]["delivered"] == pytest.approx(row["delivered"], abs=3e-6)


@pytest.mark.parametrize("network", [False, True])
@pytest.mark.parametrize("pricing", ["vcg", "marginal"])
def test_whatever_fails_every_payment_keeps_to_its_stated_bound(pricing, network):
    for seed in range(10 if network else 60):
        case = random_case(seed, pricing, JOINS[seed % 2] | {"price_cap": 200}, network=network)
        case = with_failures(delivered(case) if seed % 3 else case, seed)
        book, found = read_case(case).book, answered(case)["participants"]
        for bid in book.bids:
            worst = EXCHANGE.worst_payment(book.terms, bid)
            assert -worst - 1e-3 <= net(found[bid.participant]) <= 2 * 200 * bid.mwh + 1e-3


def test_on_a_network_a_payment_is_held_to_twice_the_cap_for_each_mwh():
    # Nine tenths of what b takes from a flows on a-b, and a tenth of what c takes: so 1 MWh displaces 9.
    reactances = {"ab": 1, "bc": 8, "ac": 1}
    lines = [{"from": a, "to": b, "reactance": x} for (a, b), x in reactances.items()]
    lines[0]["limit_mw"] = 1
    terms = {"mechanism": EXCHANGE.name, "price_cap": 100, "network": {"lines": lines}}
    bids = [
        {"participant": "coal", "node": "a", "firm": [{"mwh": 100, "price": 0}]},
        {"participant": "city", "node": "c", "blocks": [{"mwh": 100, "value": 100, "shortfall_cost": 0}]},
        {"participant": "hut", "node": "b", "firm": [{"mwh": 1, "price": 0}]},
    ]
    case = {"auction": terms, "bids": bids, "meter": {}}
    uncapped = answered(case, auction=terms | {"price_cap": None})["participants"]["hut"]
    assert (net(uncapped), net(answered(case)["participants"]["hut"])) == (900, 200)
    read = read_case(case | {"meter": {"hut": 0}})
    told = EXCHANGE.explain(read.book, "hut", read.actuals)
    paid = [sum(line.amount for line in lines) for lines in (told.day_ahead, told.real_time)]
    assert paid == pytest.approx([200, -400])


def test_offers_above_the_capacity_are_refused():
    bid = {"participant": "ghost", "capacity_mwh": 1, "firm": [{"mwh": 0.6, "price": 0}] * 2}
    with pytest.raises(Refusal, match=r"bids\[0\].firm: it offers 1.2 MWh in all, above the capacity of 1"):
        read_case({"auction": {"mechanism": EXCHANGE.name}, "bids": [bid]})

"""Networks and the exchange through the pipeline."""

import pytest

import twosettle
from tests.processors.settlement.support import assert_sound, explanation, send_price
from twosettle.views.lines import UNEXPLAINED

NETWORK = {"lines": [{"from": "north", "to": "south", "reactance": 0.1, "limit_mw": 3}]}


@pytest.fixture
def auction(desk):
    """The line lets the cheap farm sell only 3 of the town's 5 MWh."""
    bids = {
        "farm": ("north", "sell", 9, 10),
        "gas": ("south", "sell", 9, 60),
        "town": ("south", "buy", 5, 99),
    }
    desk.market("spot", "uniform-price", terms={"network": NETWORK})
    auction = desk.open(market="spot")
    for name, (node, side, mwh, price) in bids.items():
        desk.join(name, meter=True, node=node)
        item = desk.bid(name, auction, {"side": side, "blocks": [{"mwh": mwh, "price": price}]})
        assert item["status"] == "accepted", item
    desk.close(auction)
    for name, mwh in {"farm": 4, "gas": 2, "town": 6}.items():
        desk.read(mwh, meter=name)
    return auction


def real_time(desk, auction):
    return {name: float(each["real_time"]) for name, each in desk.auction(auction)["participants"].items()}


def test_each_deviation_settles_at_its_nodes_price(desk, auction):
    send_price(desk, 5, node="north")
    assert desk.auction(auction)["waiting_for"] == ["real-time price at south: none sent"]
    send_price(desk, 80, node="south")
    assert real_time(desk, auction) == {"farm": 5, "gas": 0, "town": -80}
    send_price(desk, 7, node="north", version=2)
    (correction,) = explanation(desk, auction, "farm")["corrections"]
    assert correction["cause"] == "Revised: price spot at north went from 5.000000 to 7.000000."
    assert len(desk.as_("farm").get("/prices", market="spot", node="north")["readings"]) == 2
    assert_sound(desk)


def test_a_price_with_no_node_serves_those_that_have_none_of_their_own(desk, auction):
    send_price(desk, 50)
    assert real_time(desk, auction) == {"farm": 50, "gas": 0, "town": -50}
    send_price(desk, 5, node="north")
    assert real_time(desk, auction) == {"farm": 5, "gas": 0, "town": -50}
    assert explanation(desk, auction, "town")["notes"] == []
    assert_sound(desk)


def test_striking_a_nodes_only_price_lets_the_one_for_all_serve_again(desk, auction):
    send_price(desk, 50)
    send_price(desk, 5, node="north")
    (wrong,) = desk.remote.get("/prices", market="spot", node="north")["readings"]
    desk.remote.post(f"/readings/{wrong['id']}/strike", {"reason": "For another market"})
    assert real_time(desk, auction) == {"farm": 50, "gas": 0, "town": -50}
    assert_sound(desk)


@pytest.mark.parametrize("on_network", [False, True])
@pytest.mark.parametrize("pricing", ["vcg", "marginal"])
def test_the_exchange_waits_for_every_plant_and_then_pays_as_its_case_file(desk, pricing, on_network):
    plants = {f"plant-{n}": {"forecast": {"kind": "samples", "mwh": [n, 2, 4 - n]}} for n in range(4)}
    others = {
        "mill": {"blocks": [{"mwh": 9, "value": 70, "shortfall_cost": 30}]},
        "diesel": {"backup": [{"mwh": 3, "price": 55}]},
    }
    nodes = dict.fromkeys([*plants, *others], "south") | {"plant-0": "north", "plant-1": "north"}
    terms = {"pricing": pricing, "ensemble": True, "price_cap": 500}
    terms |= {"network": NETWORK} if on_network else {}
    desk.market("pool", "random-power-exchange", terms=terms)
    auction = desk.open(market="pool")
    for name, bid in (plants | others).items():
        desk.join(name, meter=name != "mill", capacity_mw=4, node=nodes[name])
        assert (item := desk.bid(name, auction, bid))["status"] == "accepted", item
    desk.close(auction)
    meter = dict(zip(plants, (2.5, 1.5, 0.25, 1), strict=True)) | {"diesel": 3}
    for name, mwh in meter.items():
        assert f"meter {name}: no reading" in desk.auction(auction)["waiting_for"]
        desk.read(mwh, meter=name)
    bids = [
        {"participant": name, **bid}
        | ({"capacity_mwh": 4} if name in plants else {})
        | ({"node": nodes[name]} if on_network else {})
        for name, bid in (plants | others).items()
    ]
    case = {
        "auction": {"mechanism": "random-power-exchange", "id": auction} | terms,
        "bids": bids,
        "meter": meter,
    }
    due = {name: each["real_time"] for name, each in twosettle.clear(case)["participants"].items()}
    assert any(due.values()) and real_time(desk, auction) == pytest.approx(due, abs=1e-6)
    for name in nodes:
        found = explanation(desk, auction, name)
        assert UNEXPLAINED not in [line["label"] for line in found["real_time"]["lines"]]
    seen = desk.as_("plant-0").get(f"/auctions/{auction}")["realisations"]
    assert [each["series"] for each in seen] == ["meter:plant-0"]
    assert desk.remote.get("/markets/pool/forecast-record", participant="plant-0")["bias_mwh"] == -0.5
    assert_sound(desk)


def test_a_missing_price_holds_up_only_the_payments_at_its_node(desk, auction):
    send_price(desk, 5, node="north")
    paid = {name: each["real_time"] for name, each in desk.auction(auction)["participants"].items()}
    assert paid == {"farm": "5.000000", "gas": None, "town": None}
    assert explanation(desk, auction, "farm")["real_time"]["total"] == "5.000000"
    assert_sound(desk)


def test_no_price_is_needed_where_there_is_only_a_loser_with_no_meter(desk):
    desk.market("spot", "uniform-price", terms={"network": NETWORK})
    auction = desk.open(market="spot")
    bids = {"dear": ("north", "sell", 500), "gas": ("south", "sell", 60), "town": ("south", "buy", 99)}
    for name, (node, side, price) in bids.items():
        desk.join(name, meter=name != "dear", node=node)
        desk.bid(name, auction, {"side": side, "blocks": [{"mwh": 5, "price": price}]})
    desk.close(auction)
    desk.read(5, meter="gas")
    desk.read(6, meter="town")
    send_price(desk, 80, node="south")
    assert (desk.auction(auction)["state"], real_time(desk, auction)["town"]) == ("settled", -80)
    assert explanation(desk, auction, "dear")["real_time"]["total"] == "0.000000"
    assert_sound(desk)

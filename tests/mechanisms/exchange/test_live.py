import pytest

from tests.support.cases import check_case, play_case
from tests.support.market import block
from twosettle import Refusal
from twosettle.mechanisms.exchange import RANDOM_POWER_EXCHANGE as EXCHANGE


@pytest.mark.parametrize(
    "name", ["exchange-vcg-correlation-0", "exchange-marginal-ensemble", "exchange-vcg-network"]
)
def test_a_known_case_settles_in_a_running_market_and_passes_the_audit(desk, name):
    auction = play_case(desk, f"two-sided/{name}")
    check_case(desk, f"two-sided/{name}", auction)
    assert desk.remote.get("/audit")["findings"] == []
    told = desk.remote.get(f"/auctions/{auction}/explanations/farm-0", what_if=True)
    assert told["what_if"]


def pool(desk, **terms):
    desk.market("pool", "random-power-exchange", terms={"pricing": "vcg", "price_cap": 200} | terms)


@pytest.mark.parametrize("kind", ["firm", "backup"])
def test_supply_keeps_to_its_registered_capacity_and_is_paid_by_its_meter(desk, kind):
    pool(desk), desk.join("town"), desk.join("ghost", meter=True, capacity_mw=1), desk.join("unknown")
    auction = desk.open(market="pool")
    desk.bid("town", auction, block(100, 20, mwh=1000))
    assert desk.bid("unknown", auction, {kind: [{"mwh": 1, "price": 0}]})["code"] == "not_registered"
    assert desk.bid("ghost", auction, {kind: [{"mwh": 1000, "price": 0}]})["code"] == "above_capacity"
    assert desk.bid("ghost", auction, {kind: [{"mwh": 1, "price": 0}]})["status"] == "accepted"
    desk.close(auction)
    assert desk.auction(auction)["waiting_for"] == ["meter ghost: no reading"]
    desk.read(0, meter="ghost")
    assert desk.balances()["ghost"] == 100 - 120
    assert desk.remote.get("/audit")["findings"] == []


def test_supply_with_no_meter_never_counts_as_made(desk):
    pool(desk), desk.join("town"), desk.join("ghost", capacity_mw=1)
    auction = desk.open(market="pool")
    desk.bid("town", auction, block(100, 20)), desk.bid("ghost", auction, {"firm": [{"mwh": 1, "price": 0}]})
    desk.close(auction)
    assert desk.auction(auction)["waiting_for"] == ["participant ghost: no meter is registered"]


def test_a_running_exchange_states_its_pricing_and_its_cap(desk):
    with pytest.raises(Refusal, match=r"terms\.pricing: .* must state pricing and price_cap"):
        desk.market("pool", "random-power-exchange")
    with pytest.raises(Refusal, match=r'terms\.supply_meters: in a running market it is "delivered"'):
        pool(desk, supply_meters="available")
    pool(desk)
    with pytest.raises(Refusal, match="must state price_cap"):
        desk.open(market="pool", terms={"price_cap": None})


def test_the_operator_is_told_what_vcg_can_cost():
    def notes(**terms):
        return EXCHANGE.operator_notes(EXCHANGE.terms_model.parse({"price_cap": 200} | terms))

    (note,) = notes(pricing="vcg")
    assert "at most 400, twice the price cap, for each MWh" in note and "averages at most 200" in note
    assert notes(pricing="marginal") == []


def test_a_participant_with_a_credit_limit_can_bid_on_a_network(desk):
    pool(desk, network={"lines": [{"from": "a", "to": "b", "reactance": 1}]})
    desk.join("town", node="a", credit_limit="400")
    auction = desk.open(market="pool")
    assert desk.bid("town", auction, block(100))["status"] == "accepted"
    assert desk.bid("town", auction, block(100, mwh=1.1), revision=2)["code"] == "credit_limit"

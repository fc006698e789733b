from decimal import Decimal

import pytest
from sqlalchemy import text

from tests.billing.support import by_account, issue, lines, settle, spot_market, trade
from tests.support.cases import play_case
from tests.support.market import FORECAST, NOON


def fees(desk, auction):
    shares = desk.auction(auction)["participants"]
    return {name: Decimal(share["fee"]) for name, share in shares.items() if Decimal(share["fee"])}


def test_the_fee_follows_the_meter_through_a_revision_a_rerun_and_a_cancellation(desk, clock):
    spot_market(desk, fee_per_metered_mwh="0.5", fee_fixed="1")
    auction = trade(desk, NOON, 80)
    assert fees(desk, auction) == {"plant": -1, "mill": -1}
    clock.advance(days=30)
    settle(desk, NOON, 100, plant=8)
    assert fees(desk, auction) == {"plant": -5, "mill": -1} and desk.remote.get("/audit")["findings"] == []
    settle(desk, NOON, 100, mill=9), settle(desk, NOON, 100, version=2, plant=7)
    assert fees(desk, auction) == {"plant": -4.5, "mill": -5.5}
    explained = desk.as_("plant").get(f"/auctions/{auction}/explanations/plant")["fee"]
    assert explained["lines"][-1] == {
        "label": "The market's fee on 7 MWh metered, at 0.5",
        "amount": "-3.500000",
    }
    assert desk.remote.get("/ledger/surplus")[0]["fees"] == "10.000000"

    plant = by_account(issue(desk, "2030-01"))["plant"]
    charged = [(line["mwh"], line["price"]) for line in lines(desk, plant) if line["kind"] == "fee"]
    assert charged[1:] == [("-8.000000", "0.500000"), ("1.000000", "0.500000")]
    line = plant["invoices"][1]["lines"][1]
    assert (line["description"], line["mwh"], line["amount"]) == (
        "Fees on metered energy: spot",
        "-7.000000",
        "-3.50",
    )

    desk.remote.post(f"/auctions/{auction}/cancellation", {"reason": "A slip"})
    assert "fees:spot" not in desk.balances() and desk.remote.get("/audit")["findings"] == []
    desk.remote.post(f"/auctions/{auction}/reruns", {"reason": "It was right"})
    assert desk.balances()["fees:spot"] == 10 and desk.remote.get("/audit")["findings"] == []


def test_a_generator_pays_on_all_its_output_and_buyers_with_no_meter_pay_nothing(desk, clock, command):
    desk.wind_market()
    desk.market(terms={"generator": "farm", "lot_mwh": 1, "forecast": FORECAST})
    command("market", "set", "wind", "--fee-per-metered-mwh", "2")
    auction = desk.cleared_example()
    desk.read(3)
    assert [(each["debit"], each["amount"]) for each in desk.entries(part="metered_fee")] == [
        ("farm", "6.000000")
    ]
    assert desk.as_("farm").get(f"/auctions/{auction}/explanations/farm")["fee"]["total"] == "-6.000000"
    assert desk.remote.get("/audit")["findings"] == []


@pytest.fixture
def charging(desk, monkeypatch):
    market = desk.market
    monkeypatch.setattr(
        desk, "market", lambda *named, **rest: market(*named, fee_per_metered_mwh="1", **rest)
    )


def test_a_day_is_charged_on_each_of_its_periods_and_the_audit_finds_a_wrong_fee(desk, charging):
    auction = play_case(desk, "day-two-periods")
    delivered = {
        name: -Decimal(each["delivered"] or 0) for name, each in desk.auction(auction)["participants"].items()
    }
    assert fees(desk, auction) == {name: mwh for name, mwh in delivered.items() if mwh} != {}
    assert desk.remote.get("/audit")["findings"] == []
    with desk.platform.store.engine.begin() as connection:
        connection.execute(text("UPDATE registry_auctions SET fee_per_metered_mwh = '2'"))
    assert any(
        ", metered_fee: the ledger has" in each["finding"] for each in desk.remote.get("/audit")["findings"]
    )

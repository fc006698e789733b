"""Files of bids, forecasts, readings and prices by HTTP."""

from datetime import timedelta

import pytest

from tests.support.market import NOON
from twosettle.errors import Refusal

QUARTER = timedelta(minutes=15)


def upload(remote, kind, content, **query):
    return remote.post(f"/uploads/{kind}", content.encode(), **query)


@pytest.fixture
def mill(desk):
    desk.market("spot", "uniform-price")
    desk.join("mill")
    return desk.as_("mill")


def standing(remote, auction):
    return [(each["revision"], each["bid"]["blocks"]) for each in remote.get(f"/auctions/{auction}/bids")]


def test_an_upload_amends_the_standing_bid_and_the_same_file_again_changes_nothing(desk, mill):
    auction = desk.open(market="spot")
    counts = [
        upload(mill, "bids", f"side,kwh,price\nbuy,{kwh},40\n", market="spot")["counts"]
        for kwh in (1500, 1500, 2000)
    ]
    assert counts == [{"accepted": 1}, {"unchanged": 1}, {"accepted": 1}]
    assert standing(mill, auction) == [(1, [{"mwh": 1.5, "price": 40}]), (2, [{"mwh": 2, "price": 40}])]
    stale = upload(mill, "bids", "side,mwh,price\nbuy,3,40\n", market="spot", revision=1)
    assert stale["counts"] == {"refused": 1}


def test_a_power_is_bid_for_the_length_of_its_auction(desk, mill):
    short, long = desk.open(NOON, QUARTER, "spot"), desk.open(NOON + QUARTER, 4 * QUARTER, "spot")
    with pytest.raises(Refusal, match="--auction"):
        upload(mill, "bids", "side,MW,price\nbuy,10,40\n", market="spot")
    rows = "start,side,MW,price\n2030-01-10T12:00Z,buy,10,40\n2030-01-10T12:15Z,buy,10,40\n"
    assert upload(mill, "bids", rows, market="spot")["counts"] == {"accepted": 2}
    assert [standing(mill, each)[0][1][0]["mwh"] for each in (short, long)] == [2.5, 10]


def test_a_preview_of_bids_sends_nothing(desk, mill):
    auction = desk.open(market="spot")
    answer = upload(mill, "bids", "side,kwh,price\nsell,500,40\n", market="spot", preview=True)
    bid = {"side": "sell", "blocks": [{"mwh": 0.5, "price": 40}]}
    assert answer["items"] == [{"auction": auction, "bid": bid, "revision": 1}]
    assert "per MWh" in answer["warnings"][0]
    assert standing(mill, auction) == []


def test_a_forecast_is_read_by_its_headers_and_amended(desk):
    desk.wind_market(forecast=None, capacity_mwh=4)
    auction = desk.open()
    for median, status in ((2, "accepted"), (2, "unchanged"), (2.5, "accepted")):
        table = f"start,end,P10 (MW),P50 (MW),P90 (MW)\n2030-01-10T12:00Z,2030-01-10T13:00Z,1,{median},3\n"
        assert upload(desk.as_("farm"), "forecasts", table, market="wind")["counts"] == {status: 1}
    assert desk.auction(auction)["terms"]["forecast"]["mwh"] == [1, 2.5, 3]


def test_a_preview_of_readings_draws_them_and_stores_none(desk):
    desk.join("farm", meter=True)
    table = "start,farm (MW)\n2030-01-10T12:00Z,4\n2030-01-10T12:15Z,8\n"
    answer = upload(desk.remote, "readings", table, preview=True)
    assert answer["counts"] == {"read": 2}
    assert [(each["name"], [point["value"] for point in each["points"]]) for each in answer["curves"]] == [
        ("farm", [1, 2])
    ]
    assert desk.remote.get("/readings", meter="farm")["readings"] == []

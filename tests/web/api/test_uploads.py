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
    assert "column 'price' is per MWh" in [each["text"] for each in answer["understood"]]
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
    assert answer["counts"] == {"read": 2, "accepted": 2}
    assert [(each["name"], [point["value"] for point in each["points"]]) for each in answer["curves"]] == [
        ("farm", [1, 2])
    ]
    assert desk.remote.get("/readings", meter="farm")["readings"] == []


def test_a_stored_profile_serves_its_holder_and_an_operators_serves_all(desk, mill):
    desk.open(market="spot")
    desk.join("other")
    mill.call("PUT", "/profiles/small", {"options": {"unit": "kWh"}})
    desk.remote.call("PUT", "/profiles/large", {"options": {"unit": "GWh"}})

    def mwh(remote, profile):
        answer = upload(
            remote, "bids", "side,volume,price\nbuy,2,40\n", market="spot", profile=profile, preview=True
        )
        return answer["items"][0]["bid"]["blocks"][0]["mwh"]

    assert (mwh(mill, "small"), mwh(desk.as_("other"), "large")) == (0.002, 2000)
    with pytest.raises(Refusal, match="'small' is none of"):
        mwh(desk.as_("other"), "small")
    with pytest.raises(Refusal, match="no profile large"):
        mill.call("DELETE", "/profiles/large")
    mill.call("DELETE", "/profiles/small")
    assert [each["name"] for each in mill.get("/profiles") if each["source"] != "built-in"] == ["large"]


def test_stored_answers_about_a_header_serve_only_their_holder(desk, mill):
    desk.open(market="spot")
    desk.join("other")
    table, query = "side,volume,price\nbuy,2,40\n", {"market": "spot", "preview": True}
    with pytest.raises(Refusal) as asked:
        upload(mill, "bids", table, **query)
    for remote, unit in ((mill, "kWh"), (desk.remote, "GWh")):
        profile = {"options": {"unit": unit}, "signature": asked.value.question["signature"]}
        remote.call("PUT", f"/profiles/in-{unit}", profile)
    assert upload(mill, "bids", table, **query)["items"][0]["bid"]["blocks"][0]["mwh"] == 0.002
    with pytest.raises(Refusal, match="--unit"):
        upload(desk.as_("other"), "bids", table, **query)


def test_an_upload_takes_the_register_option_and_says_how_it_read(desk):
    table = "time,farm (kWh)\n2030-01-10T12:00Z,90000\n2030-01-10T12:15Z,90002\n2030-01-10T12:30Z,90005\n"
    with pytest.raises(Refusal, match="--register"):
        upload(desk.remote, "readings", table, preview=True)
    answer = upload(desk.remote, "readings", table, preview=True, register=True)
    assert [float(item["value"]) for item in answer["items"]] == [0.002, 0.003]
    assert {"column", "unit", "zone", "quality", "register"} <= {
        each["topic"] for each in answer["understood"]
    }


@pytest.mark.parametrize(
    "table",
    [
        "period,side,MW,price\n3,buy,4,90\n",
        "date,period,side,MW,price\n2030-01-10,3,buy,4,90\n",
        "start,side,MW,price\n2030-01-10T01:00Z,buy,4,90\n",
    ],
)
def test_a_row_of_a_whole_day_goes_to_its_period(desk, table):
    desk.market("day", "uniform-price-day", terms={"hours": 0.5, "price_floor": -500, "price_cap": 4000})
    desk.join("mill")
    auction = desk.open(NOON.replace(hour=0), 96 * QUARTER, "day")
    assert upload(desk.as_("mill"), "bids", table, market="day", timezone="UTC")["counts"] == {"accepted": 1}
    (stored,) = desk.as_("mill").get(f"/auctions/{auction}/bids")
    assert stored["bid"]["steps"] == [{"period": 3, "side": "buy", "mwh": 2, "price": 90}]


def test_the_exchange_takes_a_table_of_each_kind(desk):
    desk.market("pool", "random-power-exchange", terms={"pricing": "vcg", "price_cap": 500})
    desk.open(market="pool")
    tables = {"farm": "P10 (MW),P90 (MW)\n1,8\n", "coal": "kind,MW,price\nfirm,5,40\n"}
    for name, table in tables.items():
        desk.join(name, meter=True, capacity_mw=10)
        assert upload(desk.as_(name), "bids", table, market="pool")["counts"] == {"accepted": 1}


def test_in_a_market_with_a_network_each_column_of_prices_is_a_nodes(desk):
    desk.market(
        "grid", "uniform-price", terms={"network": {"lines": [{"from": "a", "to": "b", "limit_mw": 1}]}}
    )
    table = "start,minutes,a,b\n2030-01-10T12:00Z,60,10,30\n"
    assert upload(desk.remote, "prices", table, market="grid")["counts"] == {"accepted": 2}
    items = upload(desk.remote, "prices", table, market="grid", preview=True)["items"]
    assert [(item["node"], float(item["price"])) for item in items] == [("a", 10), ("b", 30)]

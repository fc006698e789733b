"""Each way to send a file holds it to the market's currency."""

import json

import pytest

from tests.support.market import NOON, PAST_NOON
from tests.support.serving import client_for
from twosettle.web.app import create_app

PRICES = "start,end,PriceDKK,PriceEUR\n2030-01-10T12:00Z,2030-01-10T13:00Z,300,40\n"


@pytest.fixture
def feed(desk, tmp_path):
    for name in ("spot", "other"):
        desk.market(name, "uniform-price")
    desk.keys["feed"] = desk.remote.post("/keys", {"holder": "feed", "role": "feed", "markets": ["spot"]})
    (tmp_path / "feed.key").write_text(json.dumps(desk.keys["feed"]))
    return desk.as_("feed")


def test_a_feed_sees_only_its_own_markets(feed):
    assert [market["id"] for market in feed.get("/markets")] == ["spot"]


def test_an_upload_of_prices(feed, desk):
    def upload(column):
        query, token = {"market": "spot", "column": column}, desk.keys["feed"]["token"]
        headers = {"Authorization": f"Bearer {token}"}
        with client_for(create_app(desk.platform)) as http:
            return http.post("/v1/uploads/prices", params=query, content=PRICES, headers=headers).json()

    assert upload("PriceDKK")["code"] == "conflicting_currency"
    assert upload("PriceEUR")["counts"] == {"accepted": 1}


def test_price_push(feed, sh, tmp_path):
    (tmp_path / "prices.csv").write_text(PRICES)
    line = "price push prices.csv --market spot --data-dir market --key-file feed.key --column"
    assert "the market is in EUR" in sh.attempt(f"{line} PriceDKK")[0]
    assert sh.json(f"{line} PriceEUR")[0]["counts"] == {"accepted": 1}


def test_bid_push(feed, desk, sh, tmp_path):
    desk.join("mill")
    desk.open(NOON, market="spot")
    (tmp_path / "mill.key").write_text(json.dumps(desk.keys["mill"]))
    for currency in ("DKK", "EUR"):
        (tmp_path / f"{currency}.csv").write_text(f"side,mwh,price ({currency}/MWh)\nbuy,1,40\n")
    line = "bid push --market spot --data-dir market --key-file mill.key"
    assert "the market is in EUR" in sh.attempt(f"{line} DKK.csv")[0]
    assert sh.json(f"{line} EUR.csv")[0]["counts"] == {"accepted": 1}


def test_bid_push_amends_with_no_revision_and_a_preview_sends_nothing(feed, desk, sh, tmp_path):
    desk.join("mill")
    auction = desk.open(NOON, market="spot")
    (tmp_path / "mill.key").write_text(json.dumps(desk.keys["mill"]))
    line = "bid push bids.csv --market spot --data-dir market --key-file mill.key"
    for price in (40, 50):
        (tmp_path / "bids.csv").write_text(f"side,MW,price\nbuy,1,{price}\n")
        assert sh.json(f"{line} --preview")[0]["bid"]["blocks"] == [{"mwh": 1, "price": price}]
        assert sh.json(line)[0]["counts"] == {"accepted": 1}
    assert [each["revision"] for each in desk.as_("mill").get(f"/auctions/{auction}/bids")] == [1, 2]


def test_a_preview_of_readings_says_what_would_be_refused_and_whose_balance_would_move(desk, sh, tmp_path):
    desk.wind_market(), desk.cleared_example(PAST_NOON)
    rows = [f"2021-01-10T12:00Z,2021-01-10T13:00Z,{meter},1" for meter in ("farm", "fram")]
    (tmp_path / "day.csv").write_text("\n".join(["start,end,meter,MWh", *rows]))
    before = desk.balances()
    sh("meter push day.csv --data-dir market --preview")
    said = sh.errors
    assert "Readings, if sent: 1 accepted, 1 refused." in said and "fram" in said
    assert "The balance of a would change by -0.500000 EUR." in said
    assert desk.balances() == before and desk.remote.get("/readings", meter="farm")["readings"] == []


def test_price_read_and_a_saved_profile(feed, sh, tmp_path, monkeypatch):
    monkeypatch.setenv("TWOSETTLE_PROFILES", str(tmp_path / "profiles"))
    (tmp_path / "prices.csv").write_text(PRICES)
    sh("profile save euro --column PriceEUR --no-register")
    wanted = {"start": "2030-01-10T12:00:00Z", "end": "2030-01-10T13:00:00Z", "price": 40}
    assert sh.json("price read prices.csv --profile euro") == [
        wanted | {"quality": "actual", "kind": "real_time"}
    ]
    assert "1 prices, from 40 to 40" in sh("price read prices.csv --profile euro")
    assert sh.json("profile list")[0]["options"] == {"column": ["PriceEUR"], "register": False}
    sh("profile push euro --data-dir market --key-file feed.key")
    (tmp_path / "profiles/euro.toml").unlink()
    answer = feed.post("/uploads/prices", PRICES.encode(), market="spot", profile="euro")
    assert answer["counts"] == {"accepted": 1}

"""One meter's energy is sold once, unless a market says otherwise."""

import gzip
import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from tests.processors.settlement.support import edit_store
from tests.support.market import FORECAST, HOUR, NOON, embedded_desk
from tests.support.repairs import refusal_of, repair, set_aside_receipt
from twosettle import mechanisms
from twosettle.errors import Refusal
from twosettle.processors.wiring import STORE_FILE

WIND = {"generator": "farm", "lot_mwh": 1, "forecast": FORECAST}
BUYING = {
    "mechanism": "assignment-ask",
    "terms": {"spot_price": 10, "demand": {"kind": "samples", "mwh": [6]}},
}
CALENDAR = {"timezone": "UTC", "period_minutes": 720}


def ask(price=0):
    return {"ask": price, "max_mwh": 6}


@pytest.fixture
def wind(desk):
    desk.wind_market()
    desk.remote.call("PATCH", "/participants/farm", {"capacity_mw": 10})
    return desk


@pytest.fixture
def pair(desk):
    """Two markets that buy, with an auction each for the same hour."""
    desk.join("plant", meter=True, capacity_mw=10)
    desk.join("rival", meter=True, capacity_mw=10)
    for name in ("one", "two"):
        desk.market(name, **BUYING)
    return desk.open(market="one"), desk.open(market="two")


def test_an_auction_of_output_that_another_market_sells_does_not_open(wind):
    first = wind.open()
    wind.market("again", terms=WIND)
    refusal = refusal_of(wind.open, NOON + HOUR / 2, market="again")
    assert (refusal.code, "the market wind" in refusal.reason) == ("meter_in_use", True)
    wind.open(NOON + HOUR, market="again")
    repair(wind, first, "cancellation")
    wind.open(market="again")
    assert refusal_of(repair, wind, first, "reruns").code == "meter_in_use"


@pytest.mark.parametrize("sharing", ["wind", "again"])
def test_either_market_may_allow_it_and_registering_again_keeps_that(wind, sharing):
    wind.market("again", terms=WIND)
    wind.market(sharing, terms=WIND, shared_meters=True)
    wind.market(sharing, terms=WIND)
    assert wind.open() != wind.open(market="again")


def test_meters_that_count_in_one_market_each_do_not_overlap(wind):
    wind.market("again", terms=WIND)
    for meter, market in {"farm": "wind", "other": "again"}.items():
        wind.remote.post("/meters", {"id": meter, "participant": "farm", "market": market})
    assert wind.open() != wind.open(market="again")


def test_a_generator_cannot_also_offer_its_output_by_a_bid_in_either_order(wind):
    wind.market("buying", **BUYING)
    wind.open()
    assert wind.bid("farm", wind.open(market="buying"), ask())["code"] == "meter_in_use"
    assert wind.bid("farm", wind.open(NOON + HOUR, market="buying"), ask())["status"] == "accepted"
    assert "the market buying" in refusal_of(wind.open, NOON + HOUR).reason


def test_one_message_cannot_sell_twice_and_a_withdrawal_frees_the_meter(desk, pair):
    receipt = desk.send("plant", bids=[{"auction": each, "bid": ask()} for each in pair])
    assert [item.get("code") for item in receipt["items"]] == [None, "meter_in_use"]
    moved = [{"auction": pair[0], "revision": 2, "withdraw": True}, {"auction": pair[1], "bid": ask()}]
    assert desk.send("plant", bids=moved)["counts"] == {"accepted": 2}
    assert desk.bid("plant", pair[0], ask(), revision=3)["code"] == "meter_in_use"


def test_a_bid_that_lost_frees_its_meter_and_one_that_won_does_not(desk, pair):
    desk.bid("plant", pair[0], ask(9))
    desk.bid("rival", pair[0], ask(1))
    desk.close(pair[0])
    assert [desk.bid(name, pair[1], ask()).get("code") for name in ("plant", "rival")] == [
        None,
        "meter_in_use",
    ]


def test_standing_bids_cannot_sell_twice(desk, pair):
    desk.send("plant", standing_bids=[{"market": name, "bid": ask()} for name in ("one", "two")])
    desk.close(*pair)
    assert set_aside_receipt(desk, "plant", pair[1])["code"] == "meter_in_use"
    assert list(desk.auction(pair[0])["participants"]) == ["plant"]


def test_reserve_may_be_offered_on_top_of_energy(wind):
    case = json.loads((Path(__file__).parents[2] / "cases" / "sessa-example-1-two-plants.json").read_text())
    wind.market("reserve", case["auction"].pop("mechanism"), terms=case["auction"])
    wind.open()
    offer = case["bids"][0] | {"participant": "farm"}
    assert wind.bid("farm", wind.open(market="reserve"), offer)["status"] == "accepted"


def test_a_bid_that_needs_a_meter_is_warned_if_it_has_none(desk, pair):
    desk.join("unmetered", capacity_mw=10)
    assert "meter" in desk.bid("unmetered", pair[0], ask())["notes"][0]
    assert "notes" not in desk.bid("plant", pair[0], ask())


def test_a_calendar_that_would_sell_twice_is_refused(wind):
    wind.market(terms=WIND, calendar=CALENDAR)
    assert "the market wind" in refusal_of(wind.market, "again", terms=WIND, calendar=CALENDAR).reason
    assert [each["id"] for each in wind.remote.get("/markets")] == ["wind"]


def test_a_calendar_passes_over_a_taken_period_warns_and_opens_it_once_it_is_free(wind, clock):
    def opened():
        wind.platform.transport.tick()
        return len(wind.remote.get("/auctions", market="wind", start=NOON + 36 * HOUR)["auctions"])

    wind.market("again", terms=WIND)
    rival = wind.open(NOON + 48 * HOUR, market="again")
    wind.market(terms=WIND, calendar=CALENDAR)
    clock.advance(days=1)
    assert opened() == 1
    assert "the market again" in wind.remote.get("/waiting")["warnings"][0]["warning"]
    repair(wind, rival, "cancellation")
    assert (opened(), wind.remote.get("/waiting")["warnings"]) == (2, [])


def test_markets_that_overlapped_before_the_rule_go_on_sharing(tmp_path):
    kept = Path(__file__).parents[2] / "stores" / "0002.sqlite.gz"
    (tmp_path / STORE_FILE).write_bytes(gzip.decompress(kept.read_bytes()))
    with closing(sqlite3.connect(tmp_path / STORE_FILE)) as store, store:
        for name, shift in {"twin": 0, "later": 10**13}.items():
            store.execute(
                "INSERT INTO registry_markets SELECT ?, mechanism, currency, auctioneer, terms, NULL, NULL"
                " FROM registry_markets WHERE id = 'wind'",
                [name],
            )
            store.execute(
                "INSERT INTO registry_auctions SELECT ?1 || id, ?1, mechanism, currency, auctioneer,"
                " start + ?2,"
                " \"end\" + ?2, NULL, terms, NULL, NULL FROM registry_auctions WHERE market = 'wind'",
                [name, shift],
            )
    with embedded_desk(tmp_path) as desk:
        assert [each["id"] for each in desk.remote.get("/markets") if each["shared_meters"]] == [
            "twin",
            "wind",
        ]


def test_a_meter_is_refused_where_two_open_auctions_would_both_settle_it(desk):
    desk.join("farm")
    for name in ("wind", "again"):
        desk.market(name, terms=WIND)
        desk.open(market=name)
    with pytest.raises(Refusal, match="settled twice"):
        desk.remote.post("/meters", {"id": "late", "participant": "farm"})


def test_a_plug_in_named_like_reserve_cannot_sell_a_meter_twice(desk, pair, monkeypatch):
    find = mechanisms.find
    monkeypatch.setattr(mechanisms, "find", lambda name: find(name.removeprefix("reserve-")))
    edit_store(desk, "UPDATE registry_markets SET mechanism = 'reserve-assignment-ask' WHERE id = 'two'")
    desk.bid("plant", pair[0], ask())
    assert desk.bid("plant", pair[1], ask())["code"] == "meter_in_use"

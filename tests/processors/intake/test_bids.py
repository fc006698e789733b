from datetime import timedelta
from decimal import Decimal

import pytest

from tests.support.market import EXAMPLE_BIDS, FORECAST, HOUR, NOON, block
from tests.support.records import append_unread, pass_time, signed
from twosettle.errors import Refusal
from twosettle.processors.wiring import find_processor
from twosettle.runtime.processor import Record
from twosettle.runtime.step import Stepper

GATE = NOON - 24 * HOUR


@pytest.fixture
def auction(desk):
    desk.wind_market()
    return desk.open(gate=GATE)


def book(desk, auction):
    return {
        b["participant"]: b["bid"]["blocks"]
        for b in desk.remote.get(f"/auctions/{auction}/bids")
        if b["standing"]
    }


def test_both_payments_of_the_papers_example_reach_the_ledger(desk):
    desk.wind_market()
    desk.cleared_example()
    desk.read(1)
    assert [(e["part"], e["debit"], e["credit"], e["amount"]) for e in desk.entries()] == [
        ("day_ahead", "a", "farm", "0.406250"),
        ("day_ahead", "b", "farm", "0.406250"),
        ("real_time", "a", "farm", "0.500000"),
        ("real_time", "farm", "b", "0.500000"),
    ]
    assert desk.balances() == {"a": Decimal("-0.90625"), "b": Decimal("0.09375"), "farm": Decimal("0.8125")}


def test_the_highest_revision_stands_in_any_order(desk, auction):
    assert desk.bid("a", auction, block(30), revision=3)["status"] == "accepted"
    assert desk.bid("a", auction, block(20), revision=2)["code"] == "stale_revision"
    assert desk.bid("a", auction, block(31), revision=3)["code"] == "revision_conflict"
    assert desk.bid("a", auction, block(30), revision=3)["status"] == "unchanged"
    desk.bid("b", auction, block(5))
    assert (
        desk.send("b", bids=[{"auction": auction, "revision": 2, "withdraw": True}])["status"] == "accepted"
    )
    desk.close(auction)
    assert book(desk, auction) == {"a": block(30)["blocks"]}
    assert list(desk.auction(auction)["participants"]) == ["a"]


def test_one_bad_bid_does_not_spoil_the_rest_of_a_day(desk, auction):
    later = desk.open(NOON + HOUR)
    bids = [
        {"auction": auction, "bid": block(3, mwh=0.5)},
        {"auction": later, "bid": block(3)},
        {"auction": "nowhere", "bid": block(3)},
        {"auction": auction, "bid": block(3) | {"all_or_nothing": True}},
        {"auction": auction, "bid": block(3) | {"participant": "b"}},
        {"auction": auction},
    ]
    receipt = desk.send("a", bids=bids)
    assert (receipt["status"], receipt["counts"]) == ("partly_accepted", {"refused": 5, "accepted": 1})
    assert [item.get("field") for item in receipt["items"]] == [
        "bid.blocks[0].mwh",
        None,
        "auction",
        "bid.all_or_nothing",
        "bid.participant",
        None,
    ]


def test_two_senders_may_use_the_same_id_and_a_zero_bid_is_refused(desk, auction):
    receipts = [
        desk.as_(name).post("/bids", {"id": "1", "bids": [{"auction": auction, "bid": block(3, mwh=mwh)}]})
        for name, mwh in (("a", 1), ("b", 1), ("c", 0))
    ]
    assert [receipt["status"] for receipt in receipts] == ["accepted", "accepted", "refused"]
    assert receipts[2]["items"][0]["field"] == "bid.blocks[0].mwh"


def test_the_same_id_gets_the_first_answer_again_and_another_body_a_conflict(desk, clock, auction):
    message = {"id": "m", "bids": [{"auction": auction, "bid": block(3)}]}
    first = desk.as_("a").post("/bids", message)
    clock.advance(minutes=1)
    assert desk.as_("a").post("/bids", message) == first
    with pytest.raises(Refusal, match="another body"):
        desk.as_("a").post(
            "/bids", {"id": "m", "bids": [{"auction": auction, "revision": 2, "bid": block(9)}]}
        )
    desk.close(auction)
    assert book(desk, auction) == {"a": block(3)["blocks"]}


def test_a_replayed_record_does_not_undo_a_withdrawal(desk, auction):
    record = signed(desk.keys["a"], {"id": "m", "bids": [{"auction": auction, "bid": block(3)}]})
    desk.platform.transport.publish(record)
    desk.send("a", bids=[{"auction": auction, "revision": 2, "withdraw": True}])
    desk.platform.transport.publish(record)
    desk.close(auction)
    assert book(desk, auction) == {}


def test_the_brokers_time_decides_however_far_intake_lags(desk, clock, auction):
    for name, moment in (("a", GATE - timedelta(microseconds=1)), ("b", GATE)):
        clock.now = moment
        append_unread(
            desk, signed(desk.keys[name], {"id": "m", "bids": [{"auction": auction, "bid": block(3)}]})
        )
    pass_time(desk, clock, hours=5)
    assert list(book(desk, auction)) == ["a"]
    assert desk.as_("b").get("/receipts/bids/m")["items"][0]["code"] == "gate_closed"


def test_a_bid_after_the_operator_closes_the_gate_is_refused(desk, auction):
    desk.close(auction)
    assert desk.bid("a", auction, block(3))["code"] == "gate_closed"


def test_bidders_read_the_generators_latest_forecast_before_the_gate(desk):
    desk.wind_market(forecast=None)
    auction = desk.open()
    certain = {"kind": "samples", "mwh": [5]}
    desk.send("farm", forecasts=[{"auction": auction, "forecast": certain}])
    desk.send("farm", forecasts=[{"auction": auction, "revision": 2, "forecast": FORECAST}])
    refused = desk.send("a", forecasts=[{"auction": auction, "revision": 3, "forecast": certain}])
    assert refused["items"][0]["code"] == "forbidden"
    assert desk.as_("a").get(f"/auctions/{auction}")["terms"]["forecast"] == FORECAST


def test_a_forecast_is_held_to_the_registered_capacity(desk):
    desk.wind_market(forecast=None)
    desk.remote.post("/participants", {"id": "farm", "capacity_mw": 8})
    auction = desk.open(length=HOUR / 4)
    quantiles = {"kind": "quantiles", "probability": [0.5], "mwh": [1]}
    forecasts = [FORECAST, quantiles | {"capacity_mwh": 9}, quantiles]
    receipt = desk.send("farm", forecasts=[{"auction": auction, "forecast": each} for each in forecasts])
    assert [item["status"] for item in receipt["items"]] == ["refused", "refused", "accepted"]
    assert desk.auction(auction)["terms"]["forecast"]["capacity_mwh"] == 2


def test_an_auction_with_no_forecast_is_void_with_a_reason(desk):
    desk.wind_market(forecast=None)
    detail = desk.auction(desk.cleared_example())
    assert detail["state"] == "void"
    assert "forecast" in detail["void_reason"]
    assert desk.entries() == []


def test_a_penalty_comes_from_registration_and_cannot_be_bid(desk):
    desk.join("farm")
    desk.join("a", penalty=100)
    desk.join("b")
    desk.market(mechanism="shortfall-penalty", terms={"generator": "farm", "forecast": FORECAST})
    auction = desk.open()
    assert desk.bid("a", auction, {"value": 50, "penalty": 60})["code"] == "not_as_registered"
    assert desk.bid("b", auction, {"value": 50})["code"] == "not_registered"
    desk.bid("a", auction, {"value": 50})
    assert desk.as_("a").get(f"/auctions/{auction}/bids")[0]["bid"]["penalty"] == 100


def test_a_worth_curve_stays_hidden_until_the_gate(desk):
    from twosettle.mechanisms.supply_contract import worth_hash

    worth, salt = {"mwh": [0, 2, 3], "amount": [0, 100, 110]}, "a-long-and-random-salt"
    desk.join("a", meter=True, capacity_mw=3)
    desk.market(mechanism="contract-vcg", terms={"worth_hash": worth_hash(worth, salt)})
    auction, forgotten = desk.open(), desk.open(NOON + HOUR)
    path = f"/auctions/{auction}/hidden-terms"
    with pytest.raises(Refusal, match="winners"):
        desk.remote.call("PUT", path, {"worth": worth, "salt": salt, "winners": 2})
    desk.remote.call("PUT", path, {"worth": worth, "salt": salt})
    assert desk.bid("a", auction, {"forecast": FORECAST})["status"] == "accepted"
    assert salt not in str([desk.auction(auction), desk.remote.get("/actions")])
    desk.close(auction, forgotten)
    desk.read(2, meter="a")
    assert desk.as_("a").get(f"/auctions/{auction}")["terms"]["worth"] == worth
    assert desk.balances()["a"] == 100
    assert desk.auction(forgotten)["void_code"] == "worth_not_revealed"


def test_a_book_that_travels_in_parts_gives_the_same_payments(desk, monkeypatch):
    monkeypatch.setattr("twosettle.runtime.parts.WHOLE_BYTES", 200)
    monkeypatch.setattr("twosettle.runtime.parts.PART_CHARACTERS", 90)
    desk.wind_market(EXAMPLE_BIDS)
    desk.cleared_example()
    desk.read(1)
    assert desk.balances()["a"] == Decimal("-0.90625")


def test_a_bid_in_time_counts_though_its_late_retry_is_read_first(desk, clock, auction):
    record = signed(desk.keys["a"], {"id": "m", "bids": [{"auction": auction, "bid": block(3)}]})
    intake = Stepper(find_processor("intake"), desk.platform.store, desk.platform.transport)
    for partition, late_by in ((1, 1), (0, -1), (1, 1)):
        moment = GATE + timedelta(seconds=late_by)
        intake.run([Record("bids", partition, 0, moment, record.value, record.headers)])
    desk.close(auction)
    assert list(book(desk, auction)) == ["a"]
    assert desk.as_("a").get("/receipts/bids/m")["status"] == "accepted"


def test_a_capacity_comes_from_registration(desk):
    desk.join("a", capacity_mw=12)
    desk.market(mechanism="contract-penalty", terms={"price": 40})
    auction = desk.open(length=HOUR / 4)
    assert desk.bid("a", auction, {"forecast": FORECAST, "capacity_mwh": 12})["code"] == "not_as_registered"
    desk.bid("a", auction, {"forecast": FORECAST})
    desk.close(auction)
    assert desk.auction(auction)["participants"]["a"]["award"] == "3.000000"


def test_a_stepped_reserve_market_refuses_falling_marginal_costs_at_intake(desk):
    desk.join("a")
    terms = {
        "pricing": "vcg",
        "shortage_price": 99,
        "requirements": [{"products": ["up"], "mw": 9}],
        "step_mw": 5,
    }
    desk.market(mechanism="reserve", terms=terms)
    auction = desk.open()
    bids = [
        {"offers": [{"product": "up", "mw": 5, "cost": 10}, {"product": "up", "mw": 10, "cost": c}]}
        for c in (15, 25)
    ]
    assert [desk.bid("a", auction, bid).get("code") for bid in bids] == ["falling_marginal_cost", None]


@pytest.mark.parametrize(
    "gate", ["2199-12-31T23:59:59-05:00", "1971-01-01T00:00+01:00", "0001-01-01T00:00+01:00"]
)
def test_a_time_outside_the_years_in_utc_is_refused(desk, auction, gate):
    with pytest.raises(Refusal, match="gate: the year"):
        desk.open(NOON + HOUR, gate=gate)

"""Changing an open auction, and being warned of what would make it void."""

from sqlalchemy import func, update

from tests.support.market import FORECAST, HOUR, NOON, block
from tests.support.repairs import assert_records_agree, exposure, refusal_of, repair, set_aside_receipt
from tests.support.serving import client_for
from twosettle.registry.tables import auctions
from twosettle.web.app import create_app

GATE = NOON - 24 * HOUR


def tick(desk):
    desk.platform.transport.tick()
    desk.platform.transport.drain()


def test_a_moved_gate_takes_later_bids_and_bidders_see_why(desk, clock):
    desk.wind_market()
    auction = desk.open(gate=GATE)
    assert repair(desk, auction, "amendments", dry_run=True, gate=GATE + 5 * HOUR)["amendments"] == 1
    for _ in range(2):
        assert repair(desk, auction, "amendments", gate=GATE + HOUR)["amendments"] == 1
    (seen,) = desk.as_("a").get(f"/auctions/{auction}")["amendments"]
    assert (seen["gate"], seen["reason"]) == ("2030-01-09T13:00:00Z", "a slip")
    clock.now = GATE + HOUR / 2
    tick(desk)
    assert desk.bid("a", auction, block(3))["status"] == "accepted"
    assert refusal_of(repair, desk, auction, "amendments", gate=GATE).field == "gate"
    clock.now = GATE + HOUR
    assert "has closed" in refusal_of(repair, desk, auction, "amendments", gate=NOON).reason
    tick(desk)
    assert list(desk.auction(auction)["participants"]) == ["a"]


def test_a_bid_that_breaks_amended_terms_is_set_aside_and_the_rest_clear(desk):
    desk.wind_market()
    auction = desk.open()
    for name, value in {"a": 30, "b": 20, "c": 2}.items():
        desk.bid(name, auction, block(value))
    assert refusal_of(repair, desk, auction, "amendments", terms={"cap": 10}).field == "terms.cap"
    assert repair(desk, auction, "amendments", terms={"price_cap": 10})["unfit_bids"] == 2
    desk.bid("b", auction, block(9), revision=2)
    desk.close(auction)
    detail = desk.auction(auction)
    assert (list(detail["participants"]), list(detail["set_aside"])) == (["b", "c"], ["a"])
    assert set_aside_receipt(desk, "a", auction)["code"] == "above_price_cap"
    assert [each["participant"] for each in desk.remote.get("/waiting")["set_aside"]] == ["a"]
    assert_records_agree(desk)


def test_a_higher_cap_cannot_take_a_bid_past_its_credit_limit(desk):
    desk.wind_market(price_cap=10)
    auction = desk.open()
    for name, limit in {"a": 50, "b": 5_000}.items():
        desk.remote.call("PATCH", f"/participants/{name}", {"credit_limit": limit})
        assert desk.bid(name, auction, block(3))["status"] == "accepted"
    before = exposure(desk, "b")
    repair(desk, auction, "amendments", terms={"price_cap": 1_000})
    desk.close(auction)
    assert list(desk.auction(auction)["participants"]) == ["b"]
    assert set_aside_receipt(desk, "a", auction)["code"] == "credit_limit"
    assert exposure(desk, "b") > 50 > before
    assert_records_agree(desk)


def test_another_generator_takes_the_other_side_and_the_old_forecast_stops_counting(desk):
    desk.wind_market(forecast=None)
    desk.join("mill", meter=True)
    auction = desk.open()
    desk.send("farm", forecasts=[{"auction": auction, "forecast": FORECAST}])
    repair(desk, auction, "amendments", terms={"generator": "mill"})
    detail = desk.auction(auction)
    assert (detail["auctioneer"], "forecast" in detail["terms"]) == ("mill", False)


def test_a_missing_forecast_is_warned_of_until_it_comes(desk):
    desk.wind_market(forecast=None)
    far, near = desk.open(gate=GATE), desk.open(NOON + HOUR, gate=GATE - 5.5 * HOUR)
    warnings = desk.remote.get("/waiting")["warnings"]
    assert [each["auction"] for each in warnings] == [near, far]
    assert warnings[0]["warning"] == "it will be void: no forecast has come from farm"
    token = desk.remote.post("/keys", {"holder": "scraper", "role": "auditor"})["token"]
    with client_for(create_app(desk.platform)) as http:
        metrics = http.get("/metrics", headers={"Authorization": f"Bearer {token}"}).text
    assert 'twosettle_gate_warnings{within="1h"} 1.0' in metrics
    assert 'twosettle_gate_warnings{within="any"} 2.0' in metrics
    desk.send("farm", forecasts=[{"auction": near, "forecast": FORECAST}])
    repair(desk, far, "amendments", terms={"forecast": FORECAST})
    assert desk.remote.get("/waiting")["warnings"] == []


def test_a_dry_run_tells_the_operator_nothing_of_the_secret_bids(desk):
    desk.wind_market()
    auction = desk.open()
    desk.bid("a", auction, block(30))
    answers = [repair(desk, auction, "amendments", True, terms={"price_cap": cap}) for cap in (29, 31)]
    assert answers[0] == answers[1]


def test_terms_that_no_longer_pass_stop_no_other_gate_and_can_be_repaired(desk):
    desk.wind_market()
    broken, mended, sound = (desk.open(NOON + n * HOUR) for n in range(3))
    desk.send("b", standing_bids=[{"market": "wind", "bid": block(2)}])
    for auction in (broken, mended, sound):
        desk.bid("a", auction, block(3))
    with desk.platform.store.write() as tx:
        spoilt = func.replace(auctions.c.terms, '"lot_mwh": 1', '"lot_mwh": -1')
        tx.write(update(auctions).where(auctions.c.id != sound).values(terms=spoilt))
    assert [each["auction"] for each in desk.remote.get("/waiting")["warnings"]] == [broken, mended]
    repair(desk, mended, "amendments", terms={"lot_mwh": 1})
    desk.close(broken, mended, sound)
    assert [desk.auction(each)["state"] for each in (broken, mended, sound)] == ["void", "waiting", "waiting"]
    repair(desk, broken, "reruns", terms={"lot_mwh": 1})
    assert list(desk.auction(broken)["participants"]) == ["a"]
    assert_records_agree(desk)

"""Changing, suspending and pausing what is registered."""

import pytest
from sqlalchemy import update

from tests.support.market import EXAMPLE_BIDS, FORECAST, HOUR, NOON, block
from tests.support.repairs import assert_records_agree, refusal_of, set_aside_receipt
from twosettle.registry.tables import markets

WIND = {"generator": "farm", "lot_mwh": 1, "forecast": FORECAST}
CALENDAR = {"timezone": "UTC", "period_minutes": 720}


def suspend(desk, name):
    return desk.remote.post(f"/participants/{name}/suspension", {"reason": "unpaid bills"})


def test_set_changes_only_what_is_given_and_add_drops_nothing(desk):
    desk.remote.post("/participants", {"id": "a", "name": "Mill", "capacity_mw": 4, "credit_limit": 1000.5})
    changed = desk.remote.call("PATCH", "/participants/a", {"name": "Old Mill", "capacity_mw": None})
    assert (changed["name"], changed["capacity_mw"], changed["credit_limit"]) == (
        "Old Mill",
        None,
        "1000.500000",
    )
    assert desk.remote.post("/participants", changed) == changed
    refusal = refusal_of(desk.remote.post, "/participants", {"id": "a", "name": "Mill"})
    assert (refusal.code, "would lose its credit_limit:" in str(refusal)) == ("conflict", True)
    assert desk.remote.get("/participants") == [changed]
    meter = desk.remote.post("/meters", {"id": "m", "participant": "a", "until": "2030-01-01T00:00Z"})
    assert "would lose its until:" in str(refusal_of(desk.remote.post, "/meters", meter | {"until": None}))
    assert refusal_of(desk.remote.call, "PATCH", "/participants/nobody", {"name": "x"}).code == "not_found"


@pytest.mark.parametrize("limit", [True, -1, 1e-7, 1e12, "1e3", [1]])
def test_a_credit_limit_that_is_no_amount_is_refused(desk, limit):
    assert refusal_of(desk.join, "a", credit_limit=limit).field == "credit_limit"


def test_a_markets_terms_and_calendar_are_changed_field_by_field(desk):
    desk.wind_market(calendar=CALENDAR, price_cap=10)
    order = {"terms": {"lot_mwh": 0.5, "price_cap": None}, "calendar": {"gate_time": "11:00"}}
    changed = desk.remote.call("PATCH", "/markets/wind", order)
    assert changed["terms"] == WIND | {"lot_mwh": 0.5}
    assert (changed["calendar"]["gate_time"], changed["calendar"]["period_minutes"]) == ("11:00:00", 720)
    assert "warnings" not in desk.remote.post("/markets", changed)
    bare = {
        "id": "wind",
        "mechanism": "random-power-vcg",
        "currency": "EUR",
        "terms": WIND | {"forecast": None},
    }
    del bare["terms"]["forecast"]
    refusal = refusal_of(desk.remote.post, "/markets", bare)
    assert "would lose its terms.forecast, calendar, forecaster:" in str(refusal)


def test_registering_a_market_again_sets_no_detail_back_to_its_default(desk):
    desk.join("farm")
    bare = {"id": "wind", "mechanism": "random-power-vcg", "currency": "EUR", "terms": WIND}
    bare["calendar"] = {"timezone": "UTC"}
    full = bare | {"refuse_early_readings": True, "calendar": {"timezone": "UTC", "gate_time": "11:00"}}
    desk.remote.post("/markets", full)
    refusal = refusal_of(desk.remote.post, "/markets", bare)
    assert "would lose its calendar.gate_time, refuse_early_readings:" in str(refusal)
    assert not desk.remote.post("/markets", full | {"refuse_early_readings": False})["refuse_early_readings"]


def test_an_older_market_can_be_registered_again_with_its_first_forecaster(desk):
    desk.join("farm")
    market = {"id": "wind", "mechanism": "random-power-vcg", "currency": "EUR", "terms": WIND}
    desk.remote.post("/markets", market)
    with desk.platform.store.write() as tx:
        tx.write(update(markets).values(seller_forecasts=True))
    assert desk.remote.post("/markets", market)["seller_forecasts"]
    assert "seller_forecasts" not in desk.remote.post("/markets", market | {"forecaster": "met"})


def test_a_currency_outside_iso_4217_is_taken_with_a_warning(desk):
    desk.join("farm")
    market = {"id": "wind", "mechanism": "random-power-vcg", "currency": "ERU", "terms": WIND}
    assert "ISO 4217" in desk.remote.post("/markets", market)["warnings"][0]


def test_a_suspended_participants_open_bids_stop_counting_and_its_wins_still_settle(desk):
    desk.wind_market()
    won, soon, later = desk.cleared_example(), desk.open(NOON + HOUR), desk.open(NOON + 2 * HOUR)
    for auction in (soon, later):
        for name in "ab":
            desk.bid(name, auction, EXAMPLE_BIDS[name])
    assert suspend(desk, "a")["suspended"] and suspend(desk, "a")["suspended"]
    assert desk.remote.post("/participants", {"id": "a"})["suspended"]
    refused = desk.bid("a", later, block(9), revision=2)
    assert (refused["code"], "unpaid bills" in refused["reason"]) == ("suspended", True)
    desk.close(soon)
    assert list(desk.auction(soon)["participants"]) == ["b"]
    assert set_aside_receipt(desk, "a", soon)["code"] == "suspended"
    desk.read(1)
    assert desk.auction(won)["participants"]["a"]["delivered"] == "1.000000"

    assert not desk.remote.post("/participants/a/resumption", {})["suspended"]
    desk.close(later)
    assert list(desk.auction(later)["participants"]) == ["a", "b"]
    assert_records_agree(desk)


def test_a_gate_is_judged_by_who_was_suspended_then_however_late_the_book_is_sealed(desk, clock):
    desk.wind_market()
    auction = desk.open(gate=clock.now + HOUR)
    desk.send("c", standing_bids=[{"market": "wind", "bid": block(3)}])
    for name in "ab":
        desk.bid(name, auction, block(3))
    for name in "ac":
        suspend(desk, name)
    clock.advance(hours=2)
    desk.remote.post("/participants/a/resumption", {})
    suspend(desk, "b")
    desk.close(auction)
    detail = desk.auction(auction)
    assert (list(detail["participants"]), list(detail["set_aside"])) == (["b"], ["a", "c"])


@pytest.mark.parametrize(("state", "code"), [("paused", "market_paused"), ("retired", None)])
def test_only_an_active_market_opens_auctions_and_it_resumes_without_the_days_missed(
    desk, clock, state, code
):
    def starts():
        desk.platform.transport.tick()
        return sorted({each["start"][:10] for each in desk.remote.get("/auctions")["auctions"]})

    desk.wind_market(calendar=CALENDAR)
    answer = desk.remote.post("/markets/wind/state", {"state": state, "reason": "works"})
    assert "4 open auctions" in answer["warnings"][0]
    desk.market(terms=WIND, calendar=CALENDAR)
    assert desk.bid("a", "wind-20300110T1200Z", block(3)).get("code") == code
    withdrawal = {"auction": "wind-20300110T1200Z", "revision": 2, "withdraw": True}
    assert desk.send("a", bids=[withdrawal])["status"] == "accepted"
    assert state in refusal_of(desk.open, NOON + 999 * HOUR).reason
    clock.advance(days=5)
    assert starts() == ["2030-01-10", "2030-01-11"]
    desk.remote.post("/markets/wind/state", {"state": "active"})
    assert starts()[2:] == ["2030-01-15", "2030-01-16"]


def test_the_credit_view_shows_the_room_that_intake_allows(desk):
    desk.join("a", meter=True, capacity_mw=100, credit_limit=100)
    desk.join("b")
    desk.market(
        mechanism="assignment-ask", terms={"spot_price": 10, "demand": {"kind": "samples", "mwh": [6]}}
    )
    desk.remote.post("/ledger/cash", {"id": "1", "participant": "a", "currency": "EUR", "amount": "-10"})
    desk.bid("a", desk.open(), {"ask": 0, "max_mwh": 6})
    (own,) = desk.as_("a").get("/credit")
    assert [float(own[name]) for name in ("limit", "debt", "exposure", "headroom")] == [100, 10, 60, 30]
    assert [each["headroom"] for each in desk.remote.get("/credit")] == ["30.000000", None]
    assert refusal_of(desk.as_("b").get, "/credit", participant="a").code == "forbidden"
    later = desk.open(NOON + HOUR)
    assert [desk.bid("a", later, {"ask": 0, "max_mwh": x})["status"] for x in (3.01, 3)] == [
        "refused",
        "accepted",
    ]


def test_registering_a_meter_again_keeps_its_direction(desk):
    desk.join("mill")
    desk.remote.post("/meters", {"id": "m", "participant": "mill", "direction": "import"})
    assert desk.remote.post("/meters", {"id": "m", "participant": "mill"})["direction"] == "import"
    assert desk.remote.call("PATCH", "/meters/m", {"direction": None})["direction"] is None

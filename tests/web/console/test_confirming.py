"""Confirm does exactly what Check showed, once, or asks again. Two people, two tabs, a double click."""

import json
import re
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest

from tests.support.market import HOUR, NOON, block
from tests.web.console.test_tasks import WHY, task

DAY = "/bids/wind/2030-01-10"
BID = {"bid.blocks.0.mwh": "1", "bid.blocks.0.value": "40", "bid.blocks.0.shortfall_cost": "0"}


def asked_again(visitor, confirmation):
    page = visitor.submit(confirmation, {"step": "confirm"}, status=409)
    assert "something changed after you checked" in page.text
    return page


def test_a_change_leaves_alone_what_another_changed_meanwhile(site):
    desk, operator = site.desk, site.as_("olga")
    desk.join("mill", credit_limit="5000")
    form = operator.open(task("change-participant", participant="mill"))
    desk.remote.call("PATCH", "/participants/mill", {"capacity_mw": 7})
    confirmation = operator.submit(form, {"name": "Old Mill"})
    desk.remote.call("PATCH", "/participants/mill", {"credit_limit": "100"})
    operator.confirm(confirmation)
    (found,) = desk.remote.get("/participants")
    assert (found["name"], found["credit_limit"], found["capacity_mw"]) == ("Old Mill", "100.000000", 7)


def test_fees_and_gates_are_not_undone_either(busy):
    desk, operator, auction = busy.desk, busy.as_("olga"), busy.auctions[3]
    market = operator.check(task("change-market", market="wind"), {"terms.price_cap": "90"})
    amendment = operator.check(task("amend-auction", auction=auction), {"terms.price_cap": "90"} | WHY)
    desk.remote.call("PATCH", "/markets/wind", {"fee_per_mwh": "0.5"})
    desk.remote.post(f"/auctions/{auction}/amendments", {"gate": NOON + 9 * HOUR} | WHY)
    operator.confirm(market), operator.confirm(amendment)
    assert desk.remote.get("/markets")[0]["fee_per_mwh"] == "0.5"
    assert desk.auction(auction)["gate"] == "2030-01-10T21:00:00Z"
    assert "Fee per MWh 0.5" in operator.open("/markets/wind").text
    refused = operator.check(task("amend-auction", auction=auction), {"gate": ""} | WHY, status=422)
    assert "not taken away" in refused.text


def test_a_change_to_the_same_detail_is_shown_before_it_is_overwritten(site):
    desk, operator = site.desk, site.as_("olga")
    desk.join("mill", credit_limit="5000")
    confirmation = operator.check(
        task("change-participant", participant="mill"), {"credit_limit": "6,000.00"}
    )
    desk.remote.call("PATCH", "/participants/mill", {"credit_limit": "100"})
    second = asked_again(operator, confirmation)
    assert desk.remote.get("/participants")[0]["credit_limit"] == "100.000000"
    assert "Credit limit 100.000000 6000.000000" in second.text
    operator.confirm(second)
    assert desk.remote.get("/participants")[0]["credit_limit"] == "6000.000000"


def test_a_checked_rerun_does_not_revive_what_was_cancelled_meanwhile(busy):
    desk, operator, auction = busy.desk, busy.as_("olga"), busy.auctions[0]
    confirmation = operator.check(task("rerun-auction", auction=auction), WHY)
    assert "Nobody’s" in confirmation.text
    desk.remote.post(f"/auctions/{auction}/cancellation", WHY)
    assert "Revive it" in asked_again(operator, confirmation).text
    assert desk.auction(auction)["state"] == "void"


def test_a_double_click_registers_once_and_both_answers_hold_the_keys(site):
    rows = "participant\n" + "".join(f"plant-{number}\n" for number in range(30))
    operator = site.as_("olga")
    confirmation = operator.check("/registrations", file=("plants.csv", rows.encode()))
    with ThreadPoolExecutor(2) as pool:
        pages = list(pool.map(operator.confirm, [confirmation] * 2))
    assert all("Save 30 keys" in each.text for each in pages)
    assert len({each.values("a", "href", download="keys.zip")[0] for each in pages}) == 1
    assert sum(each["role"] == "participant" for each in site.desk.remote.get("/keys")) == 30


def test_reloading_a_new_keys_page_shows_the_same_key(site):
    site.desk.join("mill")
    operator = site.as_("olga")
    confirmation = operator.check(task("issue-key", holder="mill"))
    first, second = (
        json.loads(re.search(r"\{.*\}", operator.confirm(confirmation).text)[0]) for _ in range(2)
    )
    assert first == second and len(site.desk.as_("mill").get("/keys")) == 2


def test_a_spreadsheet_shows_the_limit_that_it_raises(site):
    site.desk.join("mill", credit_limit="300")
    file = ("limits.csv", b"participant,credit_limit\nnew,5\nmill,900000\n")
    text = site.as_("olga").check("/registrations", file=file).text
    assert "Change 1 participant" in text and "participant mill Credit limit 300.000000 900000.000000" in text


@pytest.fixture
def bidding(site):
    """Noon's gate is an hour before that of 13:00."""
    site.desk.wind_market()
    site.auctions = [site.desk.open(NOON + n * HOUR, gate=NOON - (5 - n) * HOUR) for n in range(3)]
    return site


def bids_of_a(site):
    return {
        each["auction"]: each["bid"] and each["bid"]["blocks"][0]["value"]
        for each in site.desk.as_("a").get("/revisions", start=NOON - 48 * HOUR)
    }


@pytest.mark.parametrize("verb", ["enter", "withdraw"])
def test_a_period_whose_gate_has_just_closed_does_not_stand_for_the_next(bidding, clock, verb):
    trader, path = bidding.as_("a"), f"{DAY}/{verb}?period={bidding.auctions[0]}"
    for auction in bidding.auctions:
        bidding.desk.bid("a", auction, block(7))
    confirmation, before = trader.check(path, BID), bids_of_a(bidding)
    clock.now = NOON - 5 * HOUR + timedelta(seconds=1)
    trader = bidding.as_("a")
    assert "has closed" in trader.open(path, 409).text
    confirmation.fields["csrf"] = trader.open("/meters").fields["csrf"]
    form = trader.submit(confirmation, {"step": "confirm"}, status=422)
    assert "takes no more bids" in form.text and form.fields["first"] == ""
    assert bids_of_a(bidding) == before


def test_a_check_in_one_tab_does_not_overwrite_a_newer_bid_from_another(bidding):
    trader, path = bidding.as_("a"), f"{DAY}/enter?period={bidding.auctions[0]}"
    older = trader.check(path, BID)
    trader.do(path, BID | {"bid.blocks.0.value": "55"})
    assert "value 55" in asked_again(trader, older).text
    assert bids_of_a(bidding)[bidding.auctions[0]] == 55


def test_a_bid_that_is_confirmed_twice_is_sent_once(bidding):
    trader = bidding.as_("a")
    confirmation = trader.check(f"{DAY}/enter?period={bidding.auctions[0]}", BID)
    assert trader.confirm(confirmation).path == trader.confirm(confirmation).path
    assert len(bidding.desk.as_("a").get(f"/auctions/{bidding.auctions[0]}/bids")) == 1


def test_a_file_with_no_times_goes_only_to_the_day_whose_page_it_came_from(bidding):
    trader, earlier = bidding.as_("a"), bidding.desk.open(NOON - 24 * HOUR)
    (path,) = [each for each in trader.open(DAY).values("a", "href") if "/upload/bids" in each]
    trader.do(path, file=("bids.csv", b"mwh,value,shortfall_cost\n1,40,0\n"))
    assert bids_of_a(bidding) == {earlier: None} | dict.fromkeys(bidding.auctions, 40)


def test_a_change_far_down_a_bid_is_shown(bidding):
    blocks = [{"mwh": 1, "value": 90 - row, "shortfall_cost": 0} for row in range(9)]
    bidding.desk.bid("a", bidding.auctions[0], {"blocks": blocks})
    path = f"{DAY}/enter?period={bidding.auctions[0]}"
    text = bidding.as_("a").check(path, {"bid.blocks.8.value": "12"}).text
    assert "Block 9 1 MWh · value 82" in text and "Block 9 1 MWh · value 12" in text


def test_a_standing_bid_that_is_renamed_ends_under_its_old_name(bidding):
    trader = bidding.as_("a")
    trader.do("/standing-bids/wind", BID)
    trader.do("/standing-bids/wind?name=default", {"name": "always"})
    assert [each["name"] for each in bidding.desk.as_("a").get("/standing-bids") if each["bid"]] == ["always"]


def test_people_may_type_names_amounts_and_references_as_they_write_them(site):
    desk, operator = site.desk, site.as_("olga")
    desk.remote.post("/participants", {"id": "mill", "name": "Old Mill"})
    cash = {"id": "INV 2026/11", "participant": "old mill", "currency": "eur", "amount": "1,000.00"}
    assert "1,000.00 EUR received from mill" in operator.do(task("record-cash"), cash).text
    assert desk.balances()["mill"] == 1000 and desk.entries()[0]["cash"] == "INV 2026/11"
    for path, fields, advice in [
        (task("record-cash"), cash | {"amount": "1,500"}, "write 1500 or 1.500"),
        (task("record-cash"), cash | {"currency": "euro"}, "such as EUR"),
        (task("add-participant"), {"id": "New Mill"}, "such as old-mill"),
    ]:
        text = operator.check(path, fields, status=422).text
        assert advice in text and "^[" not in text


def test_times_are_typed_and_shown_in_the_markets_own_zone(site):
    site.desk.wind_market(calendar={"timezone": "Europe/Brussels", "first_day": "2031-01-01"})
    operator, path = site.as_("olga"), task("open-auction", market="wind")
    summer = {"auctions.0.start": "2030-06-01T12:00", "auctions.0.end": "2030-06-01T13:00"}
    assert "Start (Europe/Brussels)" in operator.open(path).text
    assert "from 2030-06-01 12:00 CEST" in operator.do(path, summer).text
    assert site.desk.auction("wind-20300601T1000Z")["state"] == "open"
    twice = {"auctions.0.start": "2030-10-27T02:00", "auctions.0.end": "2030-10-27T03:00"}
    form = operator.check(path, twice, status=422)
    assert "its offset" in form.text and form.values("input", "type", name="auctions.0.start") == ["text"]
    operator.confirm(operator.submit(form, {"auctions.0.start": "2030-10-27T02:00+01:00"}))
    assert site.desk.auction("wind-20301027T0100Z")["state"] == "open"


def test_a_profile_is_brought_up_to_date_from_itself(busy):
    operator, file = busy.as_("olga"), "start,end,value\n2030-01-10 {}:00,2030-01-10 {}:00,1\n"
    mine = {"meter": "x", "save_as_profile": "mine"}
    busy.desk.remote.post("/meters", {"id": "x", "participant": "a"})
    operator.do(
        "/upload/readings", mine | {"timezone": "UTC", "unit": "MWh"}, ("a.csv", file.format(10, 11).encode())
    )
    operator.do(
        "/upload/readings", mine | {"profile": "mine", "unit": "kWh"}, ("b.csv", file.format(11, 12).encode())
    )
    (saved,) = [each["options"] for each in busy.desk.remote.get("/profiles") if each["name"] == "mine"]
    assert (saved["timezone"], saved["unit"]) == ("UTC", "kWh")


def test_what_a_file_leaves_open_is_asked_and_the_answer_reads_it(busy):
    operator = busy.as_("olga")
    busy.desk.remote.post("/meters", {"id": "x", "participant": "a"})
    file = ("a.csv", b"start,end,value\n2030-01-10T10:00Z,2030-01-10T11:00Z,1500\n")
    asked = operator.check("/upload/readings", {"meter": "x"}, file, 422)
    assert "unit" in asked.text and "--" not in asked.text
    operator.confirm(operator.submit(asked, {"answer": '{"unit": "kWh"}', "save_as_profile": "mine"}))
    assert busy.desk.remote.get("/readings", meter="x")["readings"][0]["value"] == "1.500000"
    again = operator.check("/upload/readings", {"meter": "x", "version": "2"}, file)
    assert "ine, which knows this header" in again.text
    (saved,) = [each for each in busy.desk.remote.get("/profiles") if each["name"] == "mine"]
    assert saved["options"] == {"unit": "kWh"}


def test_a_withdrawn_period_is_handed_back_to_the_standing_bid(bidding):
    trader, noon = bidding.as_("a"), bidding.auctions[0]
    trader.do("/standing-bids/wind", BID), trader.do(f"{DAY}/withdraw?period={noon}")
    (path,) = [each for each in trader.open(DAY).values("a", "href") if "use-standing" in each]
    trader.do(path)
    assert trader.open(DAY).text.count("Your standing bid") == 3
    bidding.desk.close(noon)
    assert "a" in bidding.desk.auction(noon)["participants"]

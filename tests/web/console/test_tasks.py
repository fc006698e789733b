"""An operator's registration, repairs and billing, by the console's forms alone."""

import json
import re
from decimal import Decimal

from tests.support.market import HOUR, NOON, block
from tests.web.console.support import HOSTILE_METER
from twosettle import mechanisms
from twosettle.web.console.rendering import link

WHY = {"reason": "A mistake"}


def task(name, /, **query):
    return link(f"/tasks/{name}", **query)


def state(desk):
    return desk.balances(), desk.remote.get("/actions")


def repaired(site, path, fields):
    """Checks that the confirmation changes nothing, and shows the very change that then comes."""
    desk, operator = site.desk, site.as_("olga")
    before = state(desk)
    confirmation = operator.check(path, fields)
    assert state(desk) == before
    result = operator.confirm(confirmation)
    after = desk.balances()
    moved = [after.get(name, 0) - before[0].get(name, 0) for name in sorted(after | before[0])]
    assert list(map(Decimal, confirmation.values("data", "value")[1::3])) == list(filter(None, moved))
    assert desk.remote.get("/actions")[-1]["actor"] == "olga"
    return result


def test_a_market_is_set_up_from_nothing(site):
    desk, operator = site.desk, site.as_("olga")
    operator.do(task("add-participant"), {"id": "farm", "capacity_mw": "3", "credit_limit": "100.5"})
    operator.do(task("add-meter", participant="farm"), {"id": "f1"})
    terms = {"terms.generator": "farm", "terms.lot_mwh": "0.5"}
    path = task("add-market", mechanism="random-power-vcg")
    confirmation = operator.check(path, {"id": "wind", "currency": "ERU"} | terms)
    assert "ISO 4217" in confirmation.text and desk.remote.get("/markets") == []
    operator.confirm(operator.submit(operator.submit(confirmation, {"step": "edit"}), {"currency": "EUR"}))
    times = {"auctions.0.start": "2030-01-10T12:00", "auctions.0.end": "2030-01-10T13:00"}
    operator.do(task("open-auction", market="wind"), times)
    assert desk.auction("wind-20300110T1200Z")["terms"] == {"generator": "farm", "lot_mwh": 0.5}
    key = json.loads(re.search(r"\{.*\}", operator.do(task("issue-key", holder="farm")).text)[0])
    assert desk.remote.acting_as(key["token"]).get("/participants")[0]["credit_limit"] == "100.500000"
    for name, fields in (("participant", {"id": "farm"}), ("meter", {"id": "f1", "participant": "farm"})):
        assert "change it instead" in operator.check(task(f"add-{name}"), fields, status=409).text


def test_every_mechanism_has_a_form_for_its_market(site):
    operator = site.as_("olga")
    for name in mechanisms.names():
        assert any(
            field.startswith("terms.") for field in operator.open(task("add-market", mechanism=name)).fields
        )


def test_a_change_sends_only_what_was_touched_and_shows_it_first(site):
    desk, operator = site.desk, site.as_("olga")
    desk.wind_market(price_cap=90, calendar={"timezone": "Europe/Brussels", "first_day": "2031-01-01"})
    desk.remote.post("/participants", {"id": "a", "name": "Alpha", "credit_limit": "7", "capacity_mw": 2})
    confirmation = operator.check(
        task("change-participant", participant="a"), {"name": "Beta", "capacity_mw": ""}
    )
    assert "Name Alpha Beta" in confirmation.text and "Credit limit" not in confirmation.text
    operator.confirm(confirmation)
    assert desk.remote.get("/actions")[-1]["detail"].keys() <= {"participant", "name"}
    (found,) = desk.as_("a").get("/participants")
    assert (found["name"], found["capacity_mw"], found["credit_limit"]) == ("Beta", None, "7.000000")

    (before,) = desk.remote.get("/markets")
    operator.do(task("change-market", market="wind"), {"terms.price_cap": "", "calendar.gate_time": "09:30"})
    del before["terms"]["price_cap"]
    assert desk.remote.get("/markets") == [
        before | {"calendar": before["calendar"] | {"gate_time": "09:30:00"}}
    ]

    operator.do(task("change-meter", meter="farm"), {"capacity_mw": "4"})
    operator.do(task("change-customer", participant="a"), {"address": "1 Mill Lane\r\nGhent"})
    operator.do(task("change-issuer"), {"tax_percent": "21"})
    assert desk.remote.get("/meters")[0]["capacity_mw"] == 4
    assert desk.remote.get("/billing/customers/a")["address"] == ["1 Mill Lane", "Ghent"]
    assert desk.remote.get("/billing/issuer")["tax_percent"] == "21"


def test_an_amendment_is_shown_to_bidders_and_the_bid_that_it_breaks_is_set_aside(busy):
    auction, operator = busy.auctions[3], busy.as_("olga")
    fields = {"terms.price_cap": "5", "gate": "2030-01-11T09:00", "reason": "Prices ran away"}
    confirmation = operator.check(task("amend-auction", auction=auction), fields)
    assert "Price cap none 5" in confirmation.text
    assert "1 bid no longer fits the terms" in operator.confirm(confirmation).text
    text = busy.as_("a").open(f"/auctions/{auction}").text
    assert "Prices ran away" in text and "moved to 2030-01-11 09:00 UTC" in text and "Price cap: 5" in text
    assert "amended" in busy.as_("a").open("/bids/wind/2030-01-10").text
    busy.desk.close(auction)
    assert "Your bid was set aside" in busy.as_("b").open(f"/auctions/{auction}").text
    assert "set aside" not in busy.as_("a").open(f"/auctions/{auction}").text
    assert f"set aside b in {auction}" in operator.open("/waiting").text


def test_an_auction_that_will_be_void_is_warned_of_and_then_rescued(site):
    desk, operator = site.desk, site.as_("olga")
    desk.wind_market(forecast=None)
    auction = desk.open()
    desk.open(NOON + HOUR)
    for path in ("/", "/waiting", f"/auctions/{auction}"):
        assert "It will be void: no forecast has come" in operator.open(path).text
    desk.bid("a", auction, block(3)), desk.bid("b", auction, block(2)), desk.close(auction)
    forecast = {"terms.forecast.kind": "samples", "terms.forecast.samples.mwh": "1"}
    repaired(site, task("rerun-auction", auction=auction), forecast | WHY)
    assert desk.balances()["a"] == -2 and "rerun A mistake" in site.as_("a").open(f"/auctions/{auction}").text


def test_a_cancelled_auction_shows_its_reason_and_its_reversals(busy):
    operator, path = busy.as_("olga"), f"/auctions/{busy.auctions[0]}"
    assert "Who is served first" in operator.open(path).text and "1 settled" in operator.open("/").text
    refused = operator.check(task("cancel-auction", auction=busy.auctions[0]), status=422)
    assert refused.values("input", "name", **{"aria-invalid": "true"}) == ["reason"]
    repaired(busy, task("cancel-auction", auction=busy.auctions[0]), WHY)
    assert "cancelled A mistake" in busy.as_("a").open(path).text and "1 void" in operator.open("/").text
    last = busy.desk.entries(order="newest")[0]["sequence"]
    assert "Reverses entry" in operator.open(f"/ledger/entries/{last}").text


def test_a_reading_is_struck_and_a_meter_given_to_its_owner(busy):
    desk = busy.desk
    strikes = busy.as_("olga").open(link("/readings", meter=HOSTILE_METER)).values("a", "href")
    repaired(busy, [each for each in strikes if "strike" in each][1], WHY)
    assert desk.auction(busy.auctions[0])["realisations"][0]["value"] == "1.000000"
    owner = {"participant": "c", "since": "2030-01-10T00:00"}
    repaired(busy, task("reassign-meter", meter=HOSTILE_METER), owner | WHY)
    assert desk.auction(busy.auctions[0])["state"] == "waiting"


def test_adjustments_and_cash_are_posted_attached_and_reversed(busy):
    desk, operator = busy.desk, busy.as_("olga")
    order = {"id": "gift", "debit": "operator:goodwill", "credit": "a", "amount": "12.5", "currency": "EUR"}
    repaired(busy, task("adjust"), order | WHY)
    entry = operator.open(f"/ledger/entries/{desk.entries(order='newest')[0]['sequence']}")
    repaired(busy, next(each for each in entry.values("a", "href") if "reverse" in each), WHY)
    assert "operator:goodwill" not in desk.balances()

    links = operator.open("/statements?participant=a").values("a", "href")
    repaired(busy, next(each for each in links if "record-cash" in each), {"id": "wire", "statement": ""})
    assert Decimal(desk.remote.get("/statements/a-EUR-0001")["outstanding"]) != 0
    operator.do(task("attach-cash", id="wire"), {"statement": "a-EUR-0001"} | WHY)
    assert Decimal(desk.remote.get("/statements/a-EUR-0001")["outstanding"]) == 0


def test_statements_are_previewed_issued_and_then_fall_overdue(site, clock):
    desk = site.desk
    desk.wind_market(), desk.cleared_example(), desk.read(2)
    clock.advance(days=30)
    confirmation = site.as_("olga").check(task("issue-statements"), {"month": "2030-01"})
    assert "This will: Issue 3 statements" in confirmation.text
    assert desk.remote.get("/statements")["statements"] == []
    site.as_("olga").do(task("issue-statements"), {"month": "2030-01"})
    clock.advance(days=50)
    text, total = site.as_("a").open("/statements").text, desk.remote.get("/statements/a-EUR-0001")["total"]
    assert f"– – {total} – – {total} EUR" in text and "a-EUR-0001 overdue" in text


def test_a_participant_is_suspended_and_a_market_paused(busy):
    desk, operator, auction = busy.desk, busy.as_("olga"), busy.auctions[3]
    operator.do(task("suspend-participant", participant="a"), WHY)
    assert (
        "suspended you" in busy.as_("a").open("/bids").text
        and "suspended" in operator.open("/participants").text
    )
    operator.do(task("resume-participant", participant="a"))
    assert desk.bid("a", auction, block(3))["status"] == "accepted"
    confirmation = operator.check(task("set-market-state", market="wind", state="paused"))
    assert (
        "still clear at their gates" in confirmation.text
        and desk.remote.get("/markets")[0]["state"] == "active"
    )
    operator.confirm(confirmation)
    assert desk.bid("c", auction, block(3))["status"] == "refused"


def test_a_bad_spreadsheet_names_its_line_and_registers_nobody(site):
    rows = b"participant,capacity_mw\nmill,2\nforge,much\n"
    assert "ine 3" in site.as_("olga").check("/registrations", file=("new.csv", rows), status=422).text
    assert site.desk.remote.get("/participants") == []


def test_a_participant_sees_who_issued_its_keys_and_rotates_only_its_own(busy):
    desk, trader, old = busy.desk, busy.as_("a"), busy.desk.keys["a"]
    busy.as_("olga").do(task("issue-key", holder="a"))
    page = trader.open("/keys")
    assert "by olga" in page.text and "no use recorded" in page.text and desk.keys["b"]["id"] not in page.text
    (spy,) = [each for each in page.values("a", "href") if "revoke" in each and old["id"] not in each]
    trader.confirm(trader.open(spy))
    assert "revoked" in trader.open("/keys").text
    trader.check(task("rotate-key", key_id=desk.keys["b"]["id"]), status=403)
    confirmation = trader.check(task("rotate-key", key_id=old["id"]), {"overlap_seconds": "0"})
    assert "tst_" not in confirmation.html
    desk.keys["a"] = json.loads(re.search(r"\{.*\}", trader.confirm(confirmation).text)[0])
    trader.open("/keys", 303), busy.as_("a").open("/keys")

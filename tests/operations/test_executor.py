"""A preview is the operation rolled back, a confirmation does that once or nothing, and answers say so."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from decimal import Decimal

import pytest
from sqlalchemy import inspect, text

from tests.support.market import HOUR, NOON, Desk, block
from tests.support.servers import postgres  # noqa: F401
from tests.support.serving import client_for
from twosettle.errors import Refusal
from twosettle.operations import keys
from twosettle.operations.catalogue import SUBJECTS, endpoints
from twosettle.operations.executor.running import perform
from twosettle.operations.local import in_process, local_operator
from twosettle.processors.wiring import open_platform
from twosettle.registry.keys import Grant
from twosettle.settings import Settings
from twosettle.web.app import create_app

SETTLED, HELD, OPEN = (f"wind-20300110T{hour}00Z" for hour in (12, 13, 14))
WHY = {"reason": "A mistake"}
CASH = {"id": "INV 2030/1", "participant": "a", "currency": "eur", "amount": "1,000.00"}
GIFT = {"id": "gift", "debit": "operator:goodwill", "credit": "b", "amount": "2,5", "currency": "EUR"}
HOPEFUL = {"terms": {"forecast": {"kind": "samples", "mwh": [3]}}}


@pytest.fixture(params=["sqlite", pytest.param("postgresql", marks=pytest.mark.e2e)])
def market(request, clock):
    """Noon is settled, 13:00 has a held reading, and 14:00 is open."""
    if request.param == "sqlite":
        yield played(request.getfixturevalue("desk"), clock)
        return
    url = request.getfixturevalue("postgres").new_database()
    with (
        closing(open_platform(Settings(database_url=url), clock)) as platform,
        in_process(platform) as remote,
    ):
        yield played(Desk(remote, platform), clock)


@pytest.fixture
def desk_with_a_day(desk, clock):
    return played(desk, clock)


def played(desk, clock):
    desk.wind_market()
    desk.remote.call("PATCH", "/participants/farm", {"capacity_mw": 3})
    desk.remote.call("PATCH", "/markets/wind", {"fee_per_mwh": "0.5"})
    desk.cleared_example(), desk.cleared_example(NOON + HOUR), desk.open(NOON + 2 * HOUR)
    clock.now = NOON + 2 * HOUR
    desk.read(1), desk.read(2500, NOON + HOUR)
    return desk


def everything_stored(desk):
    with desk.platform.store.read() as tx:
        names = inspect(tx.connection).get_table_names()
        return {name: sorted(map(repr, tx.rows(text(f"SELECT * FROM {name}")))) for name in names}


def changes_in_turn(desk):
    """Each is a method, a path and a body. Each changes something, given those before it."""
    (held,) = desk.remote.get("/waiting")["held_readings"]
    yield "POST", "/participants", {"id": "mill", "credit_limit": "300"}
    yield "PATCH", "/participants/mill", {"name": "Old Mill"}
    yield "POST", "/participants/mill/suspension", WHY
    yield "POST", "/participants/mill/resumption", {}
    yield "POST", "/meters", {"id": "mill/1", "participant": "mill"}
    yield "PATCH", "/meters/mill/1", {"capacity_mw": 2}
    yield "PATCH", "/markets/wind", {"fee_fixed": "1"}
    yield "POST", f"/auctions/{OPEN}/amendments", {"terms": {"price_cap": 90}} | WHY
    yield "POST", "/gates", {"auctions": [OPEN]}
    yield "POST", f"/readings/{held['id']}/decision", {"accept": True}
    yield "POST", f"/auctions/{SETTLED}/reruns", HOPEFUL | WHY
    reading = desk.remote.get("/readings", meter="farm")["readings"][0]["id"]
    yield "POST", f"/readings/{reading}/strike", WHY
    yield "POST", "/reassignments", {"meter": "farm", "participant": "mill", "since": NOON} | WHY
    yield "POST", "/ledger/cash", CASH
    yield "POST", "/ledger/adjustments", GIFT | WHY
    yield "PATCH", "/billing/issuer", {"tax_percent": "21 %"}
    yield "POST", "/statements", {"month": "2030-01", "early": True}
    yield "POST", "/ledger/attachments", {"id": CASH["id"], "statement": "a-EUR-0001"} | WHY
    yield "POST", "/ledger/reversals", {"id": CASH["id"]} | WHY
    yield "POST", "/statements/a-EUR-0001/credit-note", WHY
    yield "POST", f"/auctions/{SETTLED}/cancellation", WHY
    yield "POST", "/markets/wind/state", {"state": "retired"}
    yield "DELETE", f"/keys/{desk.keys['a']['id']}", None
    yield "PUT", "/profiles/mine", {"options": {"unit": "kWh"}}
    yield "POST", "/uploads/participants", b"participant,credit_limit\nmill,900000\n"


def test_a_preview_leaves_no_trace_and_foretells_the_ledger_and_a_repeat_says_that_it_is_one(market):
    desk, moved_money = market, 0
    for method, path, body in changes_in_turn(desk):
        before, balances = everything_stored(desk), desk.balances()
        preview = desk.remote.order(method, path, body, dry_run=True)
        assert everything_stored(desk) == before, path
        assert preview["changed"] and preview["steps"] and preview["dry_run"], path

        done = desk.remote.order(method, path, body, expect=preview["digest"])
        assert (done["steps"], done["changes"]) == (preview["steps"], preview["changes"]), path
        assert desk.remote.get("/actions", limit=10_000)[-1]["steps"] == done["steps"]
        after = desk.balances()
        moves = {name: after.get(name, 0) - balances.get(name, 0) for name in after | balances}
        assert {each["account"]: Decimal(each["change"]) for each in preview["changes"]} == {
            name: move for name, move in moves.items() if move
        }, path
        moved_money += bool(preview["changes"])

        logged = len(desk.remote.get("/actions", limit=10_000))
        again = desk.remote.order(method, path, body)
        assert not again["changed"] and again["passed_over"] and not again["changes"], path
        assert (len(desk.remote.get("/actions", limit=10_000)), desk.balances()) == (logged, after)
    assert moved_money >= 8


def test_a_rerun_that_was_checked_does_not_revive_an_auction_cancelled_since(desk_with_a_day):
    desk, path = desk_with_a_day, f"/auctions/{SETTLED}/reruns"
    checked = desk.remote.order("POST", path, WHY, dry_run=True)
    assert checked["changes"] == []
    desk.remote.post(f"/auctions/{SETTLED}/cancellation", WHY)
    with pytest.raises(Refusal, match="changed since this was checked"):
        desk.remote.post(path, WHY, expect=checked["digest"])
    assert desk.auction(SETTLED)["state"] == "void"


def test_other_postings_do_not_stop_a_confirmation(desk_with_a_day):
    desk = desk_with_a_day
    checked = desk.remote.order("POST", "/ledger/cash", CASH, dry_run=True)
    desk.remote.post("/ledger/cash", CASH | {"id": "another"})
    assert desk.remote.post("/ledger/cash", CASH, expect=checked["digest"])["changed"]


def test_copies_of_one_request_issue_one_key_and_all_show_it_though_the_store_does_not(market):
    grant = Grant(holder="audit", role="auditor")

    def issue(_):
        return perform(market.platform, local_operator(), keys.issue_key, grant, request_id="click")

    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(issue, range(4)))
    (token,) = {each.answer.token for each in results}
    assert sorted(each.outcome.repeated for each in results) == [False, True, True, True]
    assert len(market.remote.acting_as(token).get("/keys")) == len(market.keys) + 2
    assert token not in repr(everything_stored(market))


def test_over_http_a_header_says_whether_anything_changed_and_a_key_makes_a_request_count_once(desk):
    desk.join("a")
    token = desk.remote.post("/keys", {"holder": "olga", "role": "operator"})["token"]
    with client_for(create_app(desk.platform)) as http:

        def post(path, body, **headers):
            return http.post(f"/v1{path}", json=body, headers={"Authorization": f"Bearer {token}"} | headers)

        assert [post("/ledger/cash", CASH).headers["twosettle-changed"] for _ in range(2)] == [
            "true",
            "false",
        ]
        once, grant = {"Idempotency-Key": "1"}, {"holder": "a", "role": "participant"}
        assert post("/keys", grant, **once).json() == post("/keys", grant, **once).json()
        assert post("/ledger/cash", CASH | {"id": "2"}, **once).json()["code"] == "id_conflict"
        assert post("/ledger/cash?dryrun=true", CASH | {"id": "3"}).json()["field"] == "dryrun"
    assert desk.balances()["a"] == 1000


def test_a_preview_of_a_key_shows_no_token(desk):
    assert desk.remote.post("/keys", {"holder": "x", "role": "auditor"}, dry_run=True)["token"] == ""


def test_revoking_the_last_operators_key_is_warned_of(desk):
    first, second = (desk.remote.post("/keys", {"holder": name, "role": "operator"}) for name in "xy")
    assert desk.remote.order("DELETE", f"/keys/{first['id']}")["warnings"] == []
    assert (
        "last operator" in desk.remote.order("DELETE", f"/keys/{second['id']}", dry_run=True)["warnings"][0]
    )


def test_a_gate_after_delivery_is_warned_of_and_a_void_auction_does_not_open(desk_with_a_day):
    desk, start = desk_with_a_day, NOON + 9 * HOUR
    order = {"market": "wind", "auctions": [{"start": start, "end": start + HOUR, "gate": start + 2 * HOUR}]}
    opened = desk.remote.post("/auctions", order)
    assert "after delivery starts" in opened["warnings"][0]
    desk.remote.post(f"/auctions/{opened['auctions'][0]}/cancellation", WHY)
    with pytest.raises(Refusal, match="nothing is open"):
        desk.remote.post("/auctions", order)


def test_an_amended_forecast_that_a_sent_one_would_override_is_refused(desk):
    desk.wind_market()
    desk.keys["sky"] = desk.remote.post("/keys", {"holder": "sky", "role": "forecaster"})
    desk.remote.call("PATCH", "/markets/wind", {"forecaster": "sky"})
    auction = desk.open()
    desk.send("sky", forecasts=[{"auction": auction, "forecast": {"kind": "samples", "mwh": [1]}}])
    with pytest.raises(Refusal, match="takes the place of this term"):
        desk.remote.post(f"/auctions/{auction}/amendments", HOPEFUL | WHY)


def test_several_auctions_are_all_amended_or_none(desk_with_a_day):
    desk, cap = desk_with_a_day, {"terms": {"price_cap": 90}} | WHY
    with pytest.raises(Refusal, match="has closed"):
        desk.remote.post("/amendments", {"auctions": [OPEN, SETTLED]} | cap)
    assert desk.auction(OPEN)["amendments"] == []


def test_a_bid_file_sent_again_makes_no_new_revision_though_registration_adds_to_its_bids(desk):
    desk.join("farm", meter=True), desk.join("a", penalty=70)
    forecast = {"kind": "samples", "mwh": [1, 2]}
    desk.market("wind", "shortfall-penalty", terms={"generator": "farm", "forecast": forecast})
    auction = desk.open()
    file = b'{"value": 40}'
    counts = [
        desk.as_("a").post("/uploads/bids", file, market="wind", filename="b.json")["counts"]
        for _ in range(2)
    ]
    assert counts == [{"accepted": 1}, {"unchanged": 1}]
    assert [each["revision"] for each in desk.as_("a").get(f"/auctions/{auction}/bids")] == [1]


def rows(*lines):
    return (
        "meter,start,end,MWh\n" + "".join(f"{m},{at:%FT%RZ},{at + HOUR:%FT%RZ},{v}\n" for m, at, v in lines)
    ).encode()


def test_an_uploads_preview_runs_the_real_checks_and_says_whose_balance_would_move(market):
    desk = market
    unknown = [("nobody", NOON - hours * HOUR, 1) for hours in range(300)]
    file = rows(("farm", NOON, 3), ("farm", NOON - HOUR, 1), *unknown)
    before, balances = everything_stored(desk), desk.balances()
    same_version = desk.remote.order("POST", "/uploads/readings", file, preview=True)
    assert [(each["status"], each["count"]) for each in same_version["answer"]["causes"]] == [
        ("refused", 300),
        ("refused", 1),
    ]
    assert same_version["changes"] == [] and "version 2" in same_version["answer"]["causes"][1]["reason"]

    checked = desk.remote.order("POST", "/uploads/readings", file, preview=True, version=2)
    assert everything_stored(desk) == before
    assert (checked["answer"]["counts"]["accepted"], checked["answer"]["replaced"]) == (2, 1)
    desk.remote.post("/uploads/readings", file, version=2, expect=checked["digest"])
    assert checked["changes"] and checked["auctions"] == [SETTLED]
    for each in checked["changes"]:
        assert desk.balances().get(each["account"], 0) - balances[each["account"]] == Decimal(each["change"])

    desk.keys["scada"] = desk.remote.post("/keys", {"holder": "scada", "role": "feed", "meters": ["farm"]})
    for_a_feed = desk.as_("scada").order(
        "POST", "/uploads/readings", rows(("farm", NOON, 0)), preview=True, version=3
    )
    assert for_a_feed["changed"] and (for_a_feed["changes"], for_a_feed["auctions"]) == ([], [])


def test_a_preview_of_bids_knows_the_credit_limit_and_hands_out_no_signed_receipt(desk_with_a_day):
    desk = desk_with_a_day
    desk.remote.call("PATCH", "/markets/wind", {"terms": {"price_cap": 100}})
    auctions = [desk.open(NOON + hours * HOUR) for hours in (3, 4)]
    desk.join("mill", credit_limit="150")
    bids = {"bids": [{"auction": each, "bid": block(100)} for each in auctions]}
    checked = desk.as_("mill").order("PUT", "/bids", bids, dry_run=True)
    assert [each["code"] for each in checked["answer"]["replacements"]] == [None, "credit_limit"]
    assert "signature" not in str(checked) and desk.as_("mill").get(f"/auctions/{auctions[0]}/bids") == []


def test_a_command_finds_every_route_by_its_first_word():
    for route, endpoint in endpoints():
        assert (route, endpoint) in endpoints(route.path.split("/")[1]), SUBJECTS


def test_a_rerun_that_would_charge_a_suspended_bidder_is_refused_unless_overridden(desk_with_a_day):
    desk, path = desk_with_a_day, f"/auctions/{SETTLED}/reruns"
    desk.remote.post("/participants/a/suspension", WHY)
    with pytest.raises(Refusal, match="has suspended a: "):
        desk.remote.post(path, HOPEFUL | WHY)
    assert desk.remote.post(path, HOPEFUL | WHY | {"override_limits": True})["run"] == 2


def test_days_are_opened_by_the_markets_calendar(desk):
    desk.wind_market(
        calendar={"timezone": "Europe/Brussels", "period_minutes": 15, "first_day": "2031-01-01"}
    )
    opened = desk.remote.order(
        "POST", "/markets/wind/days", {"first_day": "2030-03-30", "last_day": "2030-03-31"}
    )
    assert opened["steps"] == [
        "open 188 auctions in wind, from 2030-03-30 00:00 CET to 2030-04-01 00:00 CEST"
    ]


def test_a_calendar_says_what_it_opens_and_which_past_days_it_leaves_out(desk):
    desk.wind_market()
    calendar = {"calendar": {"timezone": "UTC", "first_day": "2029-12-09"}}
    checked = desk.remote.order("PATCH", "/markets/wind", calendar, dry_run=True)
    assert checked["steps"][1].startswith("open 48 auctions") and "2029-12-09" in checked["warnings"][0]

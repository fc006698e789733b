"""The limits on work, in a running market."""

import json

from tests.conftest import ROOT
from tests.mechanisms.reserve.test_against_enumeration import alike
from tests.support.market import HOUR, NOON
from tests.support.repairs import assert_records_agree, set_aside_receipt
from twosettle.mechanisms.reserve import core, problem


def fault_case(name):
    case = json.loads((ROOT / "tests" / "cases" / "faults" / f"{name}.json").read_text())
    return case["auction"], {bid.pop("participant"): bid for bid in case["bids"]}


def test_a_standing_bid_that_was_too_much_work_is_not_made_again_until_it_is_revised(desk):
    terms, bids = fault_case("reserve-core-one-bid-slow")
    desk.market("up", terms.pop("mechanism"), terms=terms | {"max_bid_steps": 200_000_000})
    for name in ("h0", "h1", "odd"):
        desk.join(name)
        desk.send(name, standing_bids=[{"market": "up", "bid": bids[name]}])
    first, second, third = (desk.open(NOON + n * HOUR, market="up") for n in range(3))
    desk.close(first), desk.close(second)
    assert "max_bid_steps" in set_aside_receipt(desk, "odd", first)["reason"]
    assert f"too much work to clear in {first}" in set_aside_receipt(desk, "odd", second)["reason"]
    assert desk.auction(second)["participants"].keys() == {"h0", "h1"}
    desk.send("odd", standing_bids=[{"market": "up", "revision": 2, "bid": bids["h2"]}])
    desk.close(third)
    assert "odd" in desk.auction(third)["participants"]
    assert_records_agree(desk)


def test_a_day_on_a_grid_clears_without_the_bid_that_the_solver_fails_on(desk):
    terms, bids = fault_case("day-network-one-bid-voids")
    desk.market("day", terms.pop("mechanism"), terms=terms)
    auction = desk.open(length=24 * HOUR, market="day")
    for name, bid in bids.items():
        desk.join(name, node=bid.pop("node"))
        assert desk.bid(name, auction, bid)["status"] == "accepted"
    desk.close(auction)
    found = desk.auction(auction)
    assert (found["state"], list(found["set_aside"])) == ("waiting", ["odd"])
    assert_records_agree(desk)


def test_core_payments_that_do_not_finish_post_nothing_and_wait_for_a_rerun(desk, monkeypatch):
    monkeypatch.setattr(core.Core, "gains", lambda search, *_: search._problem.spend(problem.MAX_STEPS))
    terms, bids = alike(0)
    # With two large plants, a set of winners blocks whichever bid is taken out.
    bids.append(bids[-1] | {"participant": "twin"})
    desk.market("up", "reserve", terms=terms)
    auction = desk.open(market="up")
    for bid in bids:
        desk.join(name := bid.pop("participant"))
        desk.bid(name, auction, bid)
    desk.close(auction)
    assert desk.entries() == []
    (waiting,) = desk.remote.get("/waiting")["auctions"]
    assert (waiting["auction"], waiting["state"]) == (auction, "void")
    assert "the core payments were not proven" in waiting["waiting_for"][0]
    desk.remote.post(f"/auctions/{auction}/reruns", {"terms": {"pricing": "vcg"}, "reason": "No core"})
    assert desk.entries()
    assert [each["state"] for each in desk.remote.get("/waiting")["auctions"]] == ["waiting"]

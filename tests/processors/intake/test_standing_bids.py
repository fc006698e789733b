import tracemalloc
from uuid import uuid4

import pytest
from pydantic_core import to_json

from tests.support.market import HOUR, NOON, block
from tests.support.repairs import (
    assert_proof_holds,
    assert_records_agree,
    exposure,
    refusal_of,
    set_aside_receipt,
)
from twosettle.core.signing import signed_headers
from twosettle.events.bids import GateClosed
from twosettle.processors.intake import revisions
from twosettle.processors.intake.handler import check, handle
from twosettle.registry.auctions import close_gates
from twosettle.runtime.processor import Incoming, Record


def stand(desk, sender, bid, **rest):
    action = {"withdraw": True} if bid is None else {"bid": bid}
    return desk.send(sender, standing_bids=[{"market": "wind"} | action | rest])["items"][0]


def values(desk, auctions, name="a"):
    """What the participant's bid in each sealed book is worth, or None with no bid."""
    found = [
        [
            b["bid"]["blocks"][0]["value"]
            for b in desk.as_(name).get(f"/auctions/{each}/bids")
            if b["standing"]
        ]
        for each in auctions
    ]
    return [each[0] if each else None for each in found]


@pytest.fixture
def hours(desk):
    desk.wind_market(price_cap=10)
    return [desk.open(NOON + n * HOUR) for n in range(4)]


def test_a_standing_bid_is_made_until_it_is_withdrawn_unless_the_period_has_its_own(desk, hours):
    assert stand(desk, "a", block(3))["status"] == "accepted"
    assert stand(desk, "a", block(3))["status"] == "unchanged"
    assert stand(desk, "a", block(4))["code"] == "revision_conflict"
    desk.bid("a", hours[1], block(5))
    desk.send("a", bids=[{"auction": hours[2], "withdraw": True}])
    listed = [(each["revision"], each["standing_bid"]) for each in desk.as_("a").get("/revisions")]
    assert listed == [(0, "default"), (1, None), (1, None), (0, "default")]
    desk.close(*hours[:3])
    stand(desk, "a", None, revision=2)
    desk.close(hours[3])
    assert values(desk, hours) == [3, 5, None, None]
    assert desk.auction(hours[0])["participants"]["a"]["award"] == "1.000000"
    assert [each["bid"] for each in desk.as_("a").get("/standing-bids")] == [None]
    assert desk.as_("b").get("/standing-bids") == []
    desk.read(1)
    assert_records_agree(desk)


def test_hours_and_weekdays_are_local_and_the_narrowest_bid_is_made(desk, hours):
    # NOON is 13:00 on a Thursday in Brussels, and 01:00 on Friday in Auckland.
    stand(desk, "a", block(1))
    stand(desk, "a", block(2), name="peak", hours=[13, 15], timezone="Europe/Brussels")
    stand(desk, "a", block(3), name="weekend", weekdays=["sat", "sun"])
    stand(desk, "b", block(4), weekdays=["fri"], hours=[2], timezone="Pacific/Auckland")
    desk.close(*hours)
    assert (values(desk, hours), values(desk, hours, "b")) == ([2, 1, 2, 1], [None, 4, None, None])


def test_credit_is_checked_for_each_auction_with_the_earliest_first(desk, hours):
    desk.bid("b", hours[0], block(3))
    each = exposure(desk, "b")
    desk.remote.call("PATCH", "/participants/a", {"credit_limit": 2.5 * each})
    stand(desk, "a", block(3))
    assert exposure(desk, "a") == 0
    desk.close(*reversed(hours))
    assert values(desk, hours) == [3, 3, None, None]
    assert set_aside_receipt(desk, "a", hours[2])["code"] == "credit_limit"
    assert_records_agree(desk)


def test_a_slip_is_refused_at_once_and_an_auctions_own_terms_at_its_gate(desk, hours):
    assert stand(desk, "a", block(11))["code"] == "above_price_cap"
    assert stand(desk, "a", block(3), market="nowhere")["code"] == "unknown_market"
    assert stand(desk, "a", block(3), hours=[24])["field"] == "hours[0]"
    assert stand(desk, "farm", block(3))["code"] == "own_auction"
    stand(desk, "a", block(3))
    desk.close(strict := desk.open(NOON + 9 * HOUR, terms={"price_cap": 2}))
    assert set_aside_receipt(desk, "a", strict)["code"] == "above_price_cap"


def test_the_revision_that_stood_at_the_gate_counts_however_late_the_book_is_sealed(desk, clock):
    desk.wind_market()
    auction = desk.open(gate=clock.now + HOUR)
    stand(desk, "a", block(3))
    clock.advance(hours=2)
    stand(desk, "a", block(4), revision=2)
    stand(desk, "a", None, revision=3)
    stand(desk, "b", block(5))
    desk.platform.transport.tick()
    desk.platform.transport.drain()
    assert (values(desk, [auction]), values(desk, [auction], "b")) == ([3], [None])


@pytest.mark.parametrize("in_one_batch", [True, False])
def test_a_standing_bid_behind_the_marker_in_its_partition_is_too_late(desk, hours, clock, in_one_batch):
    def sent(name, partition):
        value = to_json({"id": uuid4().hex, "standing_bids": [{"market": "wind", "bid": block(3)}]})
        headers = signed_headers(name, desk.keys[name]["secret"], value)
        return Incoming(Record("bids", partition, 0, clock.now, value, headers), None)

    def marker(partition):
        event = GateClosed(auctions=hours[:1], partition=partition, partitions=2)
        return Incoming(Record("bids", partition, 0, clock.now, b"", {}), event)

    records = [marker(0), sent("a", 0), sent("b", 1), marker(1)]
    with desk.platform.store.write() as tx:
        close_gates(tx, hours[:1], 2)
        for batch in [records] if in_one_batch else [[each] for each in records]:
            handle(tx, check(tx, batch))
    desk.close(hours[1])
    assert (values(desk, hours[:2]), values(desk, hours[:2], "b")) == ([None, 3], [3, 3])


def test_past_the_limit_on_revisions_a_bid_can_only_be_withdrawn(desk, hours, monkeypatch):
    monkeypatch.setattr(revisions, "MAX_REVISIONS", 3)
    many = [{"auction": hours[0], "revision": 10 * n, "bid": block(n)} for n in range(1, 5)]
    assert [item.get("code") for item in desk.send("a", bids=many)["items"]] == [
        *[None] * 3,
        "too_many_revisions",
    ]
    assert desk.bid("a", hours[0], block(1), revision=50)["code"] == "too_many_revisions"
    withdrawals = [{"auction": hours[0], "revision": n, "withdraw": True} for n in (60, 61)]
    assert [item["status"] for item in desk.send("a", bids=withdrawals)["items"]] == ["accepted", "refused"]


def test_earlier_revisions_are_never_loaded_again(desk, hours):
    def peak_bytes(auction, revision):
        tracemalloc.start()
        desk.bid("a", auction, block(3), revision)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    desk.remote.call("PATCH", "/participants/a", {"credit_limit": 10**6})
    desk.bid("a", hours[0], block(3))
    before = peak_bytes(hours[0], 2)
    desk.send("a", bids=[{"auction": hours[1], "revision": n, "bid": block(3)} for n in range(1, 5_000)])
    assert peak_bytes(hours[1], 5_000) < before + 300_000


def test_one_left_out_at_the_gate_is_told_why_in_place_of_an_explanation_or_a_proof(desk):
    desk.wind_market()
    auction = desk.open()
    stand(desk, "a", block(3))
    desk.remote.post("/participants/a/suspension", {"reason": "Unpaid"})
    desk.close(auction)
    told = desk.as_("a").get(f"/auctions/{auction}/explanations/a")["reason"]
    assert "set aside at the gate" in told and "Unpaid" in told
    assert "Unpaid" in refusal_of(desk.as_("a").get, f"/auctions/{auction}/proof").reason


def test_a_period_can_be_handed_back_to_the_standing_bid(desk, hours):
    stand(desk, "a", block(3))
    desk.bid("a", hours[0], block(5))
    desk.send("a", bids=[{"auction": hours[1], "withdraw": True}])
    back = [{"auction": each, "revision": 2, "use_standing": True} for each in hours[:3]]
    assert desk.send("a", bids=back)["counts"] == {"accepted": 3}
    again = desk.send("a", bids=[back[0], {"auction": hours[1], "revision": 2, "withdraw": True}])
    assert [each.get("code", each["status"]) for each in again["items"]] == ["unchanged", "revision_conflict"]
    assert desk.send("b", bids=back)["counts"] == {"accepted": 3}
    desk.bid("a", hours[2], block(6), revision=3)
    listed = [(each["revision"], each["standing_bid"]) for each in desk.as_("a").get("/revisions")]
    assert listed == [(2, "default"), (2, "default"), (3, None), (0, "default")]
    desk.close(*hours)
    assert (values(desk, hours), values(desk, hours, "b")) == ([3, 3, 6, 3], [None] * 4)
    assert [each["revision"] for each in desk.as_("a").get(f"/auctions/{hours[0]}/bids")] == [1, 2, 0]
    desk.read(1)
    assert_records_agree(desk)
    assert_proof_holds(desk, hours[0], "a")


@pytest.mark.parametrize(
    ("limit", "note"), [("5", "it would be set aside"), ("100", "only 10 of a day's 24"), ("1000", None)]
)
def test_a_standing_bid_that_cannot_be_afforded_gets_a_note(desk, limit, note):
    desk.wind_market("", calendar={"timezone": "UTC"}, price_cap=10)
    desk.join("a", credit_limit=limit)
    receipt = stand(desk, "a", block(3))
    assert receipt["status"] == "accepted"
    assert note in receipt["notes"][0] if note else "notes" not in receipt


def test_a_standing_bid_with_no_worst_case_gets_a_note_under_a_credit_limit(desk):
    desk.wind_market("")
    desk.join("a", credit_limit="1000")
    assert "no bound" in stand(desk, "a", block(3))["notes"][0]

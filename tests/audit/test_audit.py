"""The audit and the explanations, after bids set aside, reruns and changes of the rules."""

import pytest

from tests.processors.settlement.support import assert_sound, edit_store, explanation, spot, trade
from tests.support.records import packed_wh
from twosettle import mechanisms
from twosettle.errors import Refusal


@pytest.fixture
def auction(desk):
    spot(desk)
    auction = trade(desk)
    desk.read(7, meter="a")
    desk.read(5, meter="b")
    return auction


def findings(desk):
    return " | ".join(each["finding"] for each in desk.remote.get("/audit")["findings"])


def test_a_bidder_that_was_set_aside_is_told_why_and_the_audit_repeats_it(desk, auction):
    desk.remote.post(
        f"/auctions/{auction}/reruns", {"terms": {"price_floor": 5}, "reason": "The floor was missing"}
    )
    found = explanation(desk, auction, "idle")
    assert "set aside (price_out_of_range)" in found["reason"] and "blocks[0].price" in found["reason"]
    found = explanation(desk, auction, "a")
    assert (found["real_time"]["total"], "run 2" in found["notes"][0]) == ("200.000000", True)
    assert_sound(desk)
    edit_store(desk, "UPDATE clearing_awards SET set_aside = replace(set_aside, 'idle', 'dear')")
    assert "of dear was set aside, and working it again keeps it" in findings(desk)
    assert "of idle was kept, and working it again sets it aside" in findings(desk)


def test_a_cancelled_auction_is_explained_and_passes(desk, auction):
    desk.remote.post(f"/auctions/{auction}/cancellation", {"reason": "Opened by mistake"})
    assert "cancelled" in explanation(desk, auction, "a")["reason"]
    desk.read(9, meter="a", version=2)
    assert (desk.balances(), desk.remote.get("/waiting")["auctions"]) == ({}, [])
    assert_sound(desk)


def refuse(*_):
    raise Refusal("invalid_field", "a rule of today", "auction")


def test_an_older_mechanisms_award_still_settles_explains_and_passes(desk, auction, monkeypatch):
    kind = type(mechanisms.find("uniform-price"))
    monkeypatch.setattr(kind, "clear", refuse)
    monkeypatch.setattr(kind, "explain", refuse)
    assert "no longer clears" in findings(desk)
    monkeypatch.setattr(kind, "version", kind.version + 1)
    desk.read(8, meter="a", version=2)
    assert (findings(desk), desk.remote.get("/audit")["taken_as_stored"]) == ("", 1)
    found = explanation(desk, auction, "a")
    assert [found[part]["lines"][0]["amount"] for part in ("day_ahead", "real_time")] == [
        "100.000000",
        "300.000000",
    ]
    edit_store(desk, f"UPDATE metering_strips SET packed_values = {packed_wh(1)} WHERE version = 2")
    assert "a, real_time: the ledger has 300.000000" in findings(desk)


@pytest.mark.parametrize(
    ("change", "finding"),
    [
        ("state = 'struck'", "no operator struck it"),
        ("state = 'rejected'", "never held"),
        ("early = TRUE", "early"),
    ],
)
def test_a_reading_that_was_quietly_kept_from_counting_is_found(desk, change, finding):
    spot(desk)
    desk.read(7, meter="a")
    edit_store(desk, f"UPDATE metering_strips SET {change}")
    assert finding in findings(desk)


@pytest.mark.parametrize(
    "edit",
    [
        f"UPDATE metering_strips SET packed_values = {packed_wh(1)}",
        "UPDATE intake_bids SET body = replace(body, '20', '30')",
    ],
)
def test_a_bid_or_a_reading_that_was_edited_before_it_was_used_is_found(desk, edit):
    spot(desk)
    auction = desk.open(market="spot")
    desk.bid("a", auction, {"side": "sell", "blocks": [{"mwh": 1, "price": 20}]})
    desk.read(7, meter="a")
    assert_sound(desk)
    edit_store(desk, edit)
    desk.close(auction)
    assert "sign" in findings(desk)

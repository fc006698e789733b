"""Which reading counts: early ones, and an operator's word over a feed's."""

from itertools import permutations

import pytest

from tests.processors.metering.test_metering import contract, paid
from tests.support.market import HOUR, NOON, Desk, embedded_desk

HIGHEST = 2**53 - 1


def feed_desk(desk):
    desk.keys["scada"] = desk.remote.post("/keys", {"holder": "scada", "role": "feed", "meters": ["farm"]})
    return Desk(desk.as_("scada"))


def history(desk):
    return desk.remote.get("/readings", meter="farm")["readings"]


def test_an_early_reading_settles_and_is_flagged(desk):
    auction = contract(desk)
    receipt = desk.read(9)
    assert (receipt["counts"], "early: 1" in receipt["notes"][0]) == ({"accepted": 1}, True)
    detail = desk.auction(auction)
    assert (detail["state"], detail["realisations"][0]["early"], paid(desk)) == ("settled", True, 360)
    assert history(desk)[0]["early"]
    assert desk.remote.get(f"/auctions/{auction}/explanations/farm")["early"]


@pytest.mark.parametrize("early", [{}, {"version": HIGHEST}, {"overrule": True}])
@pytest.mark.parametrize("real", [{}, {"quality": "estimated"}])
def test_any_reading_sent_after_the_period_outranks_an_early_one(desk, clock, early, real):
    auction = contract(desk)
    desk.read(9, **early)
    clock.now = NOON + HOUR
    receipt = desk.read(2, **real)
    assert (receipt["status"], receipt.get("notes"), paid(desk)) == ("accepted", None, 80)
    assert not desk.auction(auction)["realisations"][0]["early"]
    assert len({each["id"] for each in history(desk)}) == 2
    assert desk.remote.get("/audit")["findings"] == []


def test_a_market_may_refuse_early_readings_and_prices(desk, clock):
    contract(desk)
    desk.market(mechanism="contract-vcg", terms={"price": 40}, refuse_early_readings=True)
    desk.market("other", "uniform-price")
    desk.remote.post("/meters", {"id": "apart", "participant": "farm", "market": "other"})
    price = {"market": "wind", "start": NOON, "end": NOON + HOUR, "price": 1}
    for receipt in (desk.read(2), desk.feed(prices=[price])):
        assert (receipt["items"][0]["code"], "wind" in receipt["items"][0]["reason"]) == (
            "early_reading",
            True,
        )
    assert desk.read(2, meter="apart")["status"] == "accepted"
    clock.now = NOON + HOUR
    assert (desk.read(2)["status"], paid(desk)) == ("accepted", 80)


def test_an_operator_overrules_a_feed_at_any_version_and_in_any_order(tmp_path, clock):
    clock.now = NOON + HOUR
    sent = [("feed", 9, HIGHEST), ("operator", 3, 1), ("operator", 2, 2)]
    for index, order in enumerate(permutations(sent)):
        with embedded_desk(tmp_path / str(index), clock) as desk:
            contract(desk)
            senders = {"feed": feed_desk(desk), "operator": desk}
            for sender, value, version in order:
                senders[sender].read(value, version=version, overrule=sender == "operator")
            assert paid(desk) == 80


def test_a_feed_cannot_overrule_and_the_conflict_at_the_last_version_names_the_way_out(desk):
    contract(desk)
    feed = feed_desk(desk)
    assert feed.read(9, overrule=True)["items"][0]["code"] == "forbidden"
    feed.read(9, version=HIGHEST)
    assert "overrule" in desk.read(2, version=HIGHEST)["items"][0]["reason"]

"""Which reading counts: early ones, and an operator's word over a feed's."""

from datetime import timedelta
from itertools import permutations

import pytest

from tests.processors.metering.test_metering import contract, paid
from tests.processors.settlement.test_doubts import traded
from tests.support.market import HOUR, NOON, Desk, embedded_desk
from tests.support.repairs import exposure

HIGHEST = 2**53 - 1


@pytest.fixture
def desk(desk):
    desk.let_readings_come_early()
    return desk


def feed_desk(desk):
    desk.keys["scada"] = desk.remote.post("/keys", {"holder": "scada", "role": "feed", "meters": ["farm"]})
    return Desk(desk.as_("scada"))


def history(desk):
    return desk.remote.get("/readings", meter="farm")["readings"]


def test_an_early_reading_counts_as_an_estimate_until_it_is_sent_again(desk, clock):
    auction = contract(desk)
    receipt = desk.read(9)
    assert (receipt["counts"], "early: 1" in receipt["notes"][0]) == ({"accepted": 1}, True)
    detail = desk.auction(auction)
    assert (detail["state"], detail["realisations"][0]["early"], paid(desk)) == ("provisional", True, 360)
    assert history(desk)[0]["early"]
    assert desk.remote.get(f"/auctions/{auction}/explanations/farm")["early"]
    assert detail["waiting_for"] == ["meter farm: its value, sent again after the period has ended"]
    clock.now = NOON + HOUR - timedelta(seconds=2)
    assert (desk.read(9)["replaced"], desk.auction(auction)["state"]) == (1, "settled")


def test_an_early_reading_frees_no_credit(desk):
    auction = traded(desk, credit_limit=3_000)
    desk.read(10, meter="mill")
    assert (desk.auction(auction)["state"], exposure(desk, "mill") > 0) == ("provisional", True)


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
    desk.market("other", "uniform-price")
    desk.remote.post("/meters", {"id": "apart", "participant": "farm", "market": "other"})
    desk.market("strict", "uniform-price", refuse_early_readings=True)
    price = {"market": "strict", "start": NOON, "end": NOON + HOUR, "price": 1}
    for receipt in (desk.read(2), desk.feed(prices=[price])):
        assert (receipt["items"][0]["code"], "strict" in receipt["items"][0]["reason"]) == (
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

"""A meter is never settled in two markets, in whatever order it and the bids come."""

import pytest

from tests.processors.intake.test_shared_meters import BUYING, WIND, ask
from tests.support.market import HOUR, NOON
from tests.support.portfolio import Pool
from tests.support.repairs import refusal_of


def register(desk, **meter):
    desk.remote.post("/meters", {"id": "m", "participant": "late", **meter})


def reassign(desk, since):
    desk.remote.post(
        "/reassignments", {"meter": "m", "participant": "late", "since": since, "reason": "Sold"}
    )


@pytest.fixture
def pair(desk):
    """One participant with no meter has bid in two markets for the same hour."""
    desk.join("late", capacity_mw=10)
    auctions = []
    for name in ("one", "two"):
        desk.market(name, **BUYING)
        auctions.append(desk.open(market=name))
        assert desk.bid("late", auctions[-1], ask())["status"] == "accepted"
    return auctions


@pytest.mark.parametrize("closed", [0, 1, 2])
def test_a_meter_that_comes_after_bids_in_two_markets_must_name_one(desk, pair, closed):
    for auction in pair[:closed]:
        desk.close(auction)
    refusal = refusal_of(register, desk)
    assert (refusal.code, all(auction in refusal.reason for auction in pair)) == ("meter_in_use", True)
    register(desk, since=NOON + HOUR)
    assert refusal_of(desk.remote.call, "PATCH", "/meters/m", {"since": None}).code == "meter_in_use"
    desk.remote.call("PATCH", "/meters/m", {"since": None, "market": "one"})


def test_a_meter_that_one_market_has_settled_cannot_be_moved_to_the_other(desk, pair):
    desk.close(*pair)
    register(desk, market="one")
    desk.read(6, meter="m")
    assert [desk.auction(each)["state"] for each in pair] == ["settled", "waiting"]
    assert refusal_of(register, desk, market="two").code == "meter_in_use"
    register(desk, market="two", since=NOON + HOUR)


def change(desk, **details):
    desk.remote.call("PATCH", "/meters/m", details)


def test_a_settled_meter_cannot_be_moved_to_a_market_in_which_the_bid_comes_later(desk):
    desk.join("late", capacity_mw=10)
    for name, details in (("one", {}), ("two", {}), ("shared", {"shared_meters": True})):
        desk.market(name, **BUYING, **details)
    first, second = desk.open(market="one"), desk.open(market="two")
    register(desk, market="one")
    desk.bid("late", first, ask())
    desk.close(first)
    desk.read(6, meter="m")
    assert desk.auction(first)["state"] == "settled"
    change(desk, market="shared")
    refusal = refusal_of(change, desk, market="two")
    assert (refusal.code, first in refusal.reason, "13:00" in refusal.reason) == ("meter_in_use", True, True)
    change(desk, market="two", since=NOON + HOUR)
    assert refusal_of(change, desk, since=None).code == "meter_in_use"
    change(desk, market=None, since=None)
    assert desk.bid("late", second, ask())["code"] == "meter_in_use"


@pytest.mark.parametrize("first", ["pool", "spot"])
def test_a_settled_meter_cannot_be_moved_between_a_portfolio_and_a_market_of_whole_meters(desk, first):
    pool = Pool(desk)
    desk.market("spot", "uniform-price")
    desk.join("late", capacity_mw=10)
    register(desk, market=first, direction="export")
    if first == "pool":
        pool.order("members", participant="late")
    else:
        auction = desk.open(market="spot")
        desk.bid("late", auction, {"side": "sell", "blocks": [{"mwh": 5, "price": 10}]})
        desk.close(auction)
    desk.read(6, meter="m")
    desk.feed(prices=[pool.span() | {"market": first, "price": "50"}])
    other = "spot" if first == "pool" else "pool"
    assert refusal_of(change, desk, market=other).code == "meter_in_use"
    change(desk, market=other, since=NOON + HOUR)


def test_a_meter_is_not_reassigned_to_one_that_sells_in_two_markets(desk, pair):
    desk.join("other")
    desk.remote.post("/meters", {"id": "m", "participant": "other"})
    assert refusal_of(reassign, desk, NOON).code == "meter_in_use"
    reassign(desk, NOON + HOUR)


def test_a_generators_meter_cannot_come_after_two_auctions_of_its_output(desk):
    desk.join("late")
    for name in ("wind", "again"):
        desk.market(name, terms=WIND | {"generator": "late"})
        desk.open(market=name)
    assert refusal_of(register, desk).code == "meter_in_use"

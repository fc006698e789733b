"""Readings and prices that look wrong wait for the operator, and ordinary ones do not."""

import pytest

from tests.processors.metering.test_metering import QUARTER, contract, paid
from tests.processors.settlement.support import assert_sound, send_price
from tests.support.market import HOUR, NOON
from twosettle import mechanisms

CAPPED = {"price_floor": -100, "price_cap": 200}


def buy(mwh):
    return {"side": "buy", "blocks": [{"mwh": mwh, "price": 90}]}


def traded(desk, mwh=10, price=100, **buyer):
    """The mill buys `mwh` from the farm at 20, and the farm delivers."""
    desk.join("farm", meter=True)
    desk.join("mill", meter=True, **buyer)
    desk.market("spot", "uniform-price", terms=CAPPED)
    auction = desk.open(market="spot")
    desk.bid("farm", auction, {"side": "sell", "blocks": [{"mwh": 100, "price": 20}]})
    assert desk.bid("mill", auction, buy(mwh))["status"] == "accepted"
    desk.close(auction)
    desk.read(mwh)
    if price:
        send_price(desk, price)
    return auction


def held(desk):
    return desk.remote.get("/waiting")["held_readings"]


def decide(desk, accept):
    for reading in held(desk):
        desk.remote.post(f"/readings/{reading['id']}/decision", {"accept": accept})


def real_time(desk, name="mill"):
    entries = desk.entries(participant=name, part="real_time")
    return [float(each["amount"]) * (1 if each["credit"] == name else -1) for each in entries]


@pytest.mark.parametrize("accept", [True, False])
def test_a_reading_far_beyond_the_bid_of_one_with_no_capacity_is_held(desk, accept):
    auction = traded(desk)
    desk.read(10_000, meter="mill")
    assert "10000 MWh, where mill bid 10" in held(desk)[0]["held_for"]
    assert (desk.auction(auction)["state"], real_time(desk)) == ("waiting", [])
    assert_sound(desk)
    decide(desk, accept)
    assert (held(desk), real_time(desk)) == ([], [-999_000] if accept else [])
    assert_sound(desk)


def test_such_a_reading_is_held_even_if_it_came_before_the_bids(desk):
    desk.join("mill", meter=True)
    desk.read(10_000, meter="mill")
    traded(desk)
    assert (len(held(desk)), real_time(desk)) == (1, [])


def test_a_doubted_correction_leaves_the_payment_as_it_was(desk):
    auction = traded(desk)
    desk.read(12, meter="mill")
    desk.read(12_000, meter="mill", version=2)
    assert (len(held(desk)), desk.auction(auction)["state"], real_time(desk)) == (1, "settled", [-200])
    assert_sound(desk)


def test_only_the_quarter_that_is_wrong_is_held(desk):
    traded(desk)
    for quarter, mwh in enumerate((3, 3_000, 3, 3)):
        desk.read(mwh, NOON + quarter * QUARTER, QUARTER, meter="mill")
    assert [each["value"] for each in held(desk)] == ["3000.000000"]
    desk.read(3, NOON + QUARTER, QUARTER, meter="mill", version=2)
    assert real_time(desk) == [-200]


@pytest.mark.parametrize("capacity_mw", [None, 50])
def test_a_reading_that_the_credit_check_did_not_cover_waits_and_stops_further_bids(desk, capacity_mw):
    traded(desk, 0.001, credit_limit="10", capacity_mw=capacity_mw)
    later = desk.open(NOON + HOUR, market="spot")
    desk.read(50, meter="mill")
    assert real_time(desk) == []
    refused = desk.bid("mill", later, buy(0.001))
    assert (refused["code"], held(desk)[0]["id"] in refused["reason"]) == ("credit_limit", True)
    assert desk.remote.get("/credit", participant="mill")[0]["headroom"] == "0.000000"
    decide(desk, accept=False)
    assert desk.bid("mill", later, buy(0.001))["status"] == "accepted"


@pytest.mark.parametrize(
    ("mwh", "read", "price", "limit"),
    [(10, 15, 100, 3_000), (10, 10.1, 1_500, 3_000), (0.1, 3, 100, 100_000), (0.001, 40, -50, 10)],
)
def test_an_ordinary_overshoot_settles_under_a_credit_limit(desk, mwh, read, price, limit):
    auction = traded(desk, mwh, price, credit_limit=limit, capacity_mw=50)
    desk.read(read, meter="mill")
    assert (held(desk), desk.auction(auction)["state"]) == ([], "settled")


def test_a_revised_price_does_not_put_paid_energy_in_doubt(desk):
    traded(desk, 10, 50, credit_limit=3_000, capacity_mw=50)
    desk.read(30, meter="mill")
    send_price(desk, 200, version=2)
    assert (held(desk), sum(real_time(desk))) == ([], -4_000)


@pytest.mark.parametrize("reading", [{"value": -10}, {"value": 10, "direction": "export"}])
def test_a_buyer_that_seems_to_feed_in_earns_no_refund(desk, reading):
    traded(desk)
    desk.read(meter="mill", **reading)
    assert (len(held(desk)), real_time(desk)) == (1, [])


@pytest.mark.parametrize("reading", [{"value": -10}, {"value": 10, "direction": "import"}])
def test_a_seller_that_seems_to_draw_is_not_charged_as_if_it_made_nothing(desk, reading):
    traded(desk)
    desk.read(version=2, **reading)
    assert (len(held(desk)), real_time(desk, "farm")) == (1, [])


@pytest.mark.parametrize("reading", [{"value": -0.2}, {"value": -10, "direction": "net"}])
def test_a_seller_that_stands_still_or_truly_draws_has_made_nothing(desk, reading):
    traded(desk)
    desk.read(version=2, **reading)
    assert (held(desk), real_time(desk, "farm")) == ([], [-1_000])


def test_a_whole_day_holds_the_one_period_whose_reading_is_far_beyond_the_bid(desk):
    desk.join("farm", meter=True)
    desk.join("mill", meter=True)
    desk.market("spot", "uniform-price-day", terms=CAPPED)
    auction = desk.open(length=2 * HOUR, market="spot")
    for name, side in (("farm", "sell"), ("mill", "buy")):
        desk.bid(
            name, auction, {"steps": [{"period": n, "side": side, "mwh": 5, "price": 20} for n in (1, 2)]}
        )
    desk.close(auction)
    send_price(desk, 100, length=2 * HOUR)
    desk.read(-6, meter="mill")
    desk.read(60, NOON + HOUR, meter="mill")
    assert ([each["value"] for each in held(desk)], real_time(desk)) == (["60.000000"], [-100])
    assert_sound(desk)


@pytest.mark.parametrize(("price", "status"), [(4_800, "accepted"), (80_000, "held"), (-80_000, "held")])
def test_a_price_far_outside_the_markets_range_is_held(desk, price, status):
    traded(desk, price=None)
    desk.read(11, meter="mill")
    receipt = desk.feed(prices=[{"market": "spot", "start": NOON, "end": NOON + HOUR, "price": price}])
    assert (receipt["counts"], real_time(desk)) == ({status: 1}, [-price] if status == "accepted" else [])
    decide(desk, accept=True)
    assert real_time(desk) == [-price]


@pytest.mark.parametrize(
    ("item", "field"),
    [({"market": "wind"}, "market"), ({"kind": "spot"}, "kind"), ({"node": "north"}, "node")],
)
def test_a_price_that_nothing_would_settle_on_is_refused(desk, item, field):
    traded(desk, price=None)
    desk.market(mechanism="contract-vcg", terms={"price": 40})
    price = {"market": "spot", "start": NOON, "end": NOON + HOUR, "price": 50} | item
    (refused,) = desk.feed(prices=[price])["items"]
    assert (refused["code"], refused["field"]) == ("price_not_used", field)


def test_each_kind_of_price_is_a_series_of_its_own(desk, monkeypatch):
    monkeypatch.setattr(type(mechanisms.find("uniform-price")), "price_kinds", ("real_time", "spot", "short"))
    traded(desk, price=None)
    desk.read(11, meter="mill")
    send_price(desk, 30, kind="spot")
    send_price(desk, 70, kind="short")
    assert real_time(desk) == []
    send_price(desk, 50)
    assert real_time(desk) == [-50]
    assert_sound(desk)


def test_calls_are_refused_where_there_is_no_reserve(desk):
    auction = contract(desk)
    receipt = desk.feed(calls=[{"auction": auction, "called_mwh": {"farm": 1}}])
    assert (receipt["items"][0]["code"], paid(desk)) == ("calls_not_used", 0)


def test_a_small_bid_in_a_calm_forecast_does_not_put_a_windy_hour_in_doubt(desk):
    traded(desk)
    calm = desk.open(NOON + HOUR, market="spot")
    desk.bid("farm", calm, {"side": "sell", "blocks": [{"mwh": 0.5, "price": 20}]})
    desk.close(calm)
    send_price(desk, 10, NOON + HOUR)
    desk.read(80, NOON + HOUR)
    assert (held(desk), real_time(desk, "farm")) == ([], [800])

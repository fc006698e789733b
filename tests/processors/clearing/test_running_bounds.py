"""Bounds that a running market adds, where the terms state none."""

from tests.support.market import HOUR


def test_a_call_for_more_than_the_award_can_give_in_its_period_pays_nothing(desk):
    terms = {"pricing": "vcg", "shortage_price": 10, "requirements": [{"products": ["up"], "mw": 8}]}
    desk.market("up", "reserve", terms=terms | {"penalty_price": 250})
    desk.join("hydro", meter=True, credit_limit="500")
    auction = desk.open(length=HOUR / 4, market="up")
    assert (
        desk.bid("hydro", auction, {"offers": [{"product": "up", "mw": 8, "cost": 0}]})["status"]
        == "accepted"
    )
    desk.close(auction), desk.read(0, length=HOUR / 4, meter="hydro")
    desk.feed(calls=[{"auction": auction, "called_mwh": {"hydro": 2_000}}])
    assert "at most 2 MWh" in desk.auction(auction)["waiting_for"][0]
    assert desk.balances()["hydro"] == 80
    desk.feed(calls=[{"auction": auction, "version": 2, "called_mwh": {"hydro": 2}}])
    assert desk.balances()["hydro"] == 80 - 500


def test_a_carrier_cannot_hide_a_ruinous_cost_beyond_the_generators_forecast(desk):
    desk.market("wire", "transmission-vcg", terms={"price": 50})
    auction = desk.open(market="wire")
    bids = {
        "farm": {"forecast": {"kind": "samples", "mwh": [1]}},
        "honest": {"cost": [0, 10]},
        "trap": {"cost": [0] * 8 + [1]},
    }
    for name, bid in bids.items():
        desk.join(name, meter=name == "farm", capacity_mw=10)
        assert desk.bid(name, auction, bid)["status"] == "accepted"
    desk.close(auction), desk.read(10)
    assert desk.balances()["farm"] == 10 * (50 - 10)


def test_a_reading_far_above_the_forecast_of_a_seller_with_no_capacity_waits(desk):
    desk.wind_market()
    auction = desk.cleared_example()
    desk.read(1_000)
    assert desk.auction(auction)["state"] == "waiting"
    desk.read(1, version=2)
    assert desk.auction(auction)["state"] == "settled"

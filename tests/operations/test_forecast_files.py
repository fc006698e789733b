"""Rolling files of forecasts, of one plant or of many."""

import pytest

from tests.support.market import HOUR, NOON
from twosettle.errors import Refusal


def rolling(*plants, hours=range(10, 16), header="plant"):
    """Each plant's median is its place in the file, from 1."""
    rows = [
        f"{plant},2030-01-10T{hour}:00Z,{number / 2},{number},{number + 1}"
        for hour in hours
        for number, plant in enumerate(plants, 1)
    ]
    return "\n".join([f"{header},start,P10 (MW),P50 (MW),P90 (MW)", *rows, ""]).encode()


@pytest.fixture
def office(desk):
    for name in ("hill", "coast"):
        desk.join(name, meter=True, capacity_mw=5)
    key = desk.remote.post("/keys", {"holder": "office", "role": "agent"})
    desk.remote.post("/mandates", {"agent": "office", "all": True})
    return desk.remote.acting_as(key["token"])


def own_markets(desk):
    for name in ("hill", "coast"):
        desk.market(f"{name}-wind", terms={"generator": name, "lot_mwh": 1})
    return [desk.open(market=f"{name}-wind") for name in ("hill", "coast")]


def test_rows_outside_the_open_auctions_are_left_and_named(desk, office):
    own_markets(desk)
    desk.close(desk.open(NOON - HOUR, market="hill-wind"))
    desk.open(NOON + HOUR, market="hill-wind")
    desk.open(NOON + 2 * HOUR, market="hill-wind")
    file = rolling("Hill Farm Ltd").replace(b"T14:00Z,0.5", b"T14:00Z,")
    answer = desk.as_("hill").post("/uploads/forecasts", file, market="hill-wind")
    assert answer["counts"] == {"accepted": 2}
    assert [each.removeprefix("left out the rows from 2030-01-10T") for each in answer["warnings"]] == [
        "10:00:00Z to 2030-01-10T12:00:00Z: hill-wind has no open auction then",
        "14:00:00Z to 2030-01-10T15:00:00Z: each has an empty cell",
        "15:00:00Z to 2030-01-10T16:00:00Z: hill-wind has no open auction then",
    ]
    with pytest.raises(Refusal, match="no forecast for an open auction of hill-wind"):
        desk.as_("hill").post("/uploads/forecasts", rolling("hill", hours=(20, 21)), market="hill-wind")


@pytest.mark.parametrize("times", [("12:00", "12:15"), ("11:30", "12:30"), ("11:00", "13:00")])
def test_a_row_that_is_not_an_auctions_whole_period_is_refused(desk, office, times):
    own_markets(desk)
    file = "start,end,P10 (MWh),P90 (MWh)\n2030-01-10T{}Z,2030-01-10T{}Z,1,2\n".format(*times)
    with pytest.raises(Refusal, match=r"ends at|no open auction that starts at"):
        desk.as_("hill").post("/uploads/forecasts", file.encode(), market="hill-wind")


def test_each_plants_rows_go_to_the_market_that_sells_its_output(desk, office):
    auctions = own_markets(desk)
    assert office.post("/uploads/forecasts", rolling("hill", "coast"))["counts"] == {"accepted": 2}
    assert [desk.auction(each)["terms"]["forecast"]["mwh"][1] for each in auctions] == [1, 2]
    for file in (rolling("hill", "coast"), rolling("coast")):
        with pytest.raises(Refusal, match="it has rows of coast, and the forecast is for hill"):
            office.post("/uploads/forecasts", file, market="hill-wind")
    with pytest.raises(Refusal, match="no active market has hil as its generator"):
        office.post("/uploads/forecasts", rolling("hil", "coast"))
    chosen = office.post(
        "/uploads/forecasts", rolling("coast", "hill"), market="hill-wind", where="plant=hill"
    )
    assert chosen["counts"] == {"accepted": 1}
    assert desk.auction(auctions[0])["terms"]["forecast"]["mwh"][1] == 2


def test_in_the_exchange_a_forecast_is_the_plants_bid(desk, office):
    desk.market("pool", "random-power-exchange", terms={"pricing": "vcg", "price_cap": 500})
    auction = desk.open(market="pool")

    def median(plant):
        return desk.as_(plant).get(f"/auctions/{auction}/bids")[-1]["bid"]["forecast"]["mwh"][1]

    file = rolling("hill", "coast", header="Asset")
    assert office.post("/uploads/forecasts", file, market="pool", meter_column="Asset")["counts"] == {
        "accepted": 2
    }
    assert (median("hill"), median("coast")) == (1, 2)
    desk.as_("coast").post("/uploads/forecasts", rolling("Coast Ltd"), market="pool")
    assert median("coast") == 1
    with pytest.raises(Refusal, match="it has rows of hill"):
        desk.as_("coast").post("/uploads/forecasts", rolling("hill"), market="pool")

import pytest

from tests.support.market import HOUR, PAST_NOON, eventually

pytestmark = pytest.mark.e2e


def test_a_doubted_reading_goes_round_the_processors_and_stops_bids_until_it_is_decided(cluster, stall):
    desk, market = stall.desk, f"{stall.name}-spot"
    plant, town = f"{market}-plant", f"{market}-town"
    desk.join(plant, meter=True)
    desk.join(town, meter=True, credit_limit="3000")
    desk.market(market, "uniform-price", terms={"price_floor": 0, "price_cap": 200})
    first, second = (desk.open(PAST_NOON + n * HOUR, market=market) for n in range(2))
    buy = {"side": "buy", "blocks": [{"mwh": 5, "price": 90}]}
    desk.bid(plant, first, {"side": "sell", "blocks": [{"mwh": 9, "price": 20}]})
    desk.send(
        town, bids=[{"auction": first, "withdraw": True}], standing_bids=[{"market": market, "bid": buy}]
    )
    assert (
        desk.send(town, bids=[{"auction": first, "revision": 2, "use_standing": True}])["status"]
        == "accepted"
    )
    desk.close(first)
    hour = {"start": PAST_NOON, "end": PAST_NOON + HOUR}
    channel = hour | {"meter": plant, "unit": "MWh"}
    receipt = desk.feed(
        readings=[
            channel | {"value": 7, "direction": "export"},
            channel | {"value": 1, "direction": "import"},
            channel | {"meter": town, "value": 5_000},
        ],
        prices=[hour | {"market": market, "price": 100}],
    )
    assert receipt["counts"] == {"accepted": 4}

    def held():
        return [each for each in desk.remote.get("/waiting")["held_readings"] if town in each["series"]]

    (reading,) = eventually(held)
    assert desk.bid(town, second, buy)["code"] == "credit_limit"
    assert desk.read(6, PAST_NOON, meter=town, version=2)["counts"] == {"accepted": 1}
    desk.remote.post(f"/readings/{reading['id']}/decision", {"accept": False})
    shares = desk.until(first, "settled")["participants"]
    assert [float(shares[name]["real_time"]) for name in (plant, town)] == [100, -100]
    cluster.wait_until_idle()
    assert desk.bid(town, second, buy)["status"] == "accepted"
    assert desk.remote.get("/audit", market=market)["findings"] == []

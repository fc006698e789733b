from tests.stores.make import opened
from tests.stores.test_kept_stores import unpacked
from tests.support.market import FORECAST, block
from tests.support.repairs import assert_records_agree, refusal_of
from twosettle.processors.wiring import STORE_FILE

HOPEFUL = {"kind": "discrete", "mwh": [3], "probability": [1]}


def forecast(desk, sender, auction, body, revision=1):
    return desk.send(sender, forecasts=[{"auction": auction, "revision": revision, "forecast": body}])[
        "items"
    ][0]


def name_forecaster(desk):
    desk.keys["met"] = desk.remote.post("/keys", {"holder": "met", "role": "forecaster"})
    desk.remote.call("PATCH", "/markets/wind", {"forecaster": "met"})


def test_a_new_market_takes_no_forecast_from_its_seller_unless_it_names_it(desk):
    desk.join("farm", meter=True)
    desk.market(terms={"generator": "farm", "lot_mwh": 1}, forecaster=None)
    auction = desk.open()
    assert "names its `forecaster`" in forecast(desk, "farm", auction, HOPEFUL)["reason"]
    assert "names no forecaster" in desk.remote.get("/waiting")["warnings"][0]["warning"]
    desk.remote.call("PATCH", "/markets/wind", {"forecaster": "farm"})
    assert forecast(desk, "farm", auction, HOPEFUL)["status"] == "accepted"


def test_an_older_market_takes_its_sellers_forecasts_until_it_names_a_forecaster(tmp_path):
    (tmp_path / STORE_FILE).write_bytes(unpacked("0008.sqlite"))
    with opened(data_dir=tmp_path) as desk:
        desk.keys["farm"] = desk.remote.post("/keys", {"holder": "farm", "role": "participant"})
        desk.remote.call("PATCH", "/markets/wind", {"terms": {"forecast": None}})
        auction = "wind-20300110T1400Z"
        assert forecast(desk, "farm", auction, HOPEFUL)["status"] == "accepted"
        assert desk.auction(auction)["terms"]["forecast"]["mwh"] == [3]
        name_forecaster(desk)
        desk.remote.call("PATCH", "/markets/wind", {"forecaster": None})
        assert forecast(desk, "farm", auction, HOPEFUL, revision=2)["code"] == "forbidden"


def test_only_the_named_forecasters_forecasts_count(desk):
    desk.wind_market(forecast=None)
    auction = desk.open()
    assert forecast(desk, "farm", auction, HOPEFUL, revision=9)["status"] == "accepted"
    name_forecaster(desk)
    assert "no forecast has come from met" in desk.remote.get("/waiting")["warnings"][0]["warning"]
    assert "only met" in forecast(desk, "farm", auction, HOPEFUL, revision=10)["reason"]
    assert [each["id"] for each in desk.as_("met").get("/auctions")["auctions"]] == [auction]
    assert forecast(desk, "met", auction, FORECAST)["status"] == "accepted"
    desk.bid("a", auction, block(3))
    desk.close(auction)
    seen = desk.as_("met").get(f"/auctions/{auction}")
    assert (seen["terms"]["forecast"], seen["participants"]) == (FORECAST, {})
    assert_records_agree(desk)


def test_a_forecaster_neither_bids_nor_forecasts_for_a_market_that_has_not_named_it(desk):
    desk.wind_market()
    name_forecaster(desk)
    auction = desk.open()
    assert desk.bid("met", auction, block(3))["code"] == "forbidden"
    desk.remote.call("PATCH", "/markets/wind", {"forecaster": None})
    assert forecast(desk, "met", auction, FORECAST)["code"] == "forbidden"


def test_the_forecaster_is_no_participant_and_is_held_to_the_generators_capacity(desk):
    desk.wind_market()
    assert refusal_of(desk.remote.call, "PATCH", "/markets/wind", {"forecaster": "a"}).field == "forecaster"
    name_forecaster(desk)
    desk.remote.call("PATCH", "/participants/farm", {"capacity_mw": 2})
    assert forecast(desk, "met", desk.open(), HOPEFUL)["status"] == "refused"


def test_a_mended_forecast_is_taken_with_a_note(desk):
    desk.wind_market()
    auction = desk.open()
    thirds = {"kind": "discrete", "mwh": [0, 1, 2], "probability": [0.333] * 3}
    assert len(forecast(desk, "farm", auction, thirds)["notes"]) == 1
    assert "notes" not in forecast(desk, "farm", auction, FORECAST, revision=2)

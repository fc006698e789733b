import pytest

from tests.mechanisms.network.test_outages import TRIANGLE
from tests.processors.clearing.test_limits_on_work import fault_case
from tests.support.market import HOUR, PAST_NOON, block

pytestmark = pytest.mark.e2e


def test_firm_supply_reaches_a_town_round_a_closed_line_and_is_paid_by_its_meter(stall):
    desk, market = stall.desk, f"{stall.name}-pool"
    plant, town = f"{market}-plant", f"{market}-town"
    desk.join(plant, node="a", meter=True, capacity_mw=300)
    desk.join(town, node="c")
    terms = {"pricing": "vcg", "price_cap": 200, "network": TRIANGLE}
    desk.market(market, "random-power-exchange", terms=terms)
    auction = desk.open(PAST_NOON, market=market)
    desk.remote.post(f"/auctions/{auction}/deratings", {"line": "a-c", "limit_mw": 0, "reason": "Repairs"})
    assert desk.bid(plant, auction, {"firm": [{"mwh": 301, "price": 0}]})["code"] == "above_capacity"
    assert desk.bid(plant, auction, {"firm": [{"mwh": 300, "price": 0}]})["status"] == "accepted"
    assert desk.bid(town, auction, block(100, 20, mwh=300))["status"] == "accepted"
    desk.close(auction)
    assert desk.until(auction, "waiting")["report"]["flows"] == [300, 300, 0]
    desk.read(200, PAST_NOON, meter=plant)
    paid = desk.until(auction, "settled")["participants"][plant]
    assert (float(paid["day_ahead"]), float(paid["real_time"])) == (300 * 100, -100 * 120)
    assert desk.remote.get("/audit", market=market)["findings"] == []


def test_a_standing_bid_that_was_too_much_work_stays_out_of_the_next_book(cluster, stall):
    desk, market = stall.desk, f"{stall.name}-up"
    terms, bids = fault_case("reserve-core-one-bid-slow")
    desk.market(market, terms.pop("mechanism"), terms=terms | {"max_bid_steps": 200_000_000})
    for name in ("h0", "h1", "odd"):
        desk.join(f"{market}-{name}")
        desk.send(f"{market}-{name}", standing_bids=[{"market": market, "bid": bids[name]}])
    for hour, cause in enumerate(("max_bid_steps", "too much work to clear in")):
        auction = desk.open(PAST_NOON + hour * HOUR, market=market)
        desk.close(auction)
        found = desk.until(auction, "waiting")
        assert found["participants"].keys() == {f"{market}-h0", f"{market}-h1"}
        cluster.wait_until_idle()
        reasons = [
            each["reason"] for each in desk.remote.get("/waiting")["set_aside"] if each["auction"] == auction
        ]
        assert len(reasons) == 1 and cause in reasons[0]

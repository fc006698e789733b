import pytest

from tests.support.market import FORECAST, HOUR, NOON, block
from tests.support.repairs import exposure, refusal_of, repair

pytestmark = pytest.mark.e2e


def test_auctions_are_rerun_and_cancelled_on_kafka(cluster, stall):
    desk, rival = stall.desk, f"{stall.name}-rival"
    desk.join(rival)
    auction, still_open = stall.open(2)
    cluster.send(stall.buyer, {"id": "s", "standing_bids": [{"market": stall.name, "bid": block(3, -1)}]})
    cluster.send(rival, stall.message(auction, block(2, -1, mwh=3)))
    cluster.send(rival, stall.message(still_open))
    desk.close(auction)
    desk.read(1, NOON, HOUR, meter=stall.farm)

    def balances(state):
        desk.until(auction, state)
        return {name: each for name, each in desk.balances().items() if name.startswith(stall.name)}

    first = balances("provisional")
    assert first[stall.buyer] < 0

    effect = repair(desk, auction, "reruns", terms={"price_cap": 2.5})
    assert balances("provisional") == {
        e["account"]: float(e["after"]) for e in effect["changes"] if float(e["after"])
    }
    assert cluster.receipt(stall.buyer, f"set-aside:{auction}:2")["items"][0]["code"] == "above_price_cap"

    for each in (auction, still_open):
        repair(desk, each, "cancellation")
    assert balances("void") == {}
    assert desk.until(still_open, "void")["void_code"] == "cancelled"
    cluster.wait_until_idle()
    assert exposure(desk, rival) == exposure(desk, stall.buyer) == 0

    repair(desk, auction, "reruns", terms={"price_cap": 100})
    assert balances("provisional") == first
    assert desk.remote.get("/audit", market=stall.name)["findings"] == []


def test_amendments_suspensions_and_warnings_work_on_postgresql(cluster, stall):
    desk, twin = stall.desk, f"{stall.name}-twin"
    (auction,) = stall.open(1)
    cluster.send(stall.buyer, message := stall.message(auction))
    assert stall.verdict(message) == "accepted"
    desk.market(twin, terms={"generator": stall.farm, "lot_mwh": 1})
    assert refusal_of(desk.open, market=twin).code == "meter_in_use"
    assert desk.remote.post("/grids", {"lines": [{"from": "a", "to": stall.name}]})["lines"] == 1

    repair(desk, auction, "amendments", terms={"forecast": None}, gate=NOON)
    assert auction in [each["auction"] for each in desk.remote.get("/waiting")["warnings"]]
    repair(desk, auction, "amendments", terms={"forecast": FORECAST, "price_cap": 200})
    desk.remote.post(f"/participants/{stall.buyer}/suspension", {"reason": "unpaid"})
    desk.close(auction)
    assert stall.book(auction) == []
    assert desk.auction(auction)["set_aside"][stall.buyer]["code"] == "suspended"
    assert desk.remote.post(f"/markets/{stall.name}/state", {"state": "retired"})["state"] == "retired"

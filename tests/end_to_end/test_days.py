from decimal import Decimal

import pytest

from tests.support.market import HOUR, NOON

pytestmark = pytest.mark.e2e
PERIODS = 12


def test_two_settlement_workers_share_a_day_on_a_network_and_follow_its_corrections(cluster, stall):
    desk, market = stall.desk, f"{stall.name}-day"
    plant, town, roof = (f"{market}-{name}" for name in ("plant", "town", "roof"))
    network = {"lines": [{"from": "north", "to": "south", "limit_mw": 50}]}
    desk.market(market, "uniform-price-day", terms={"price_floor": 0, "price_cap": 500, "network": network})
    auction = desk.open(length=PERIODS * HOUR, market=market)
    for name, node, side in ((plant, "north", "sell"), (town, "south", "buy")):
        desk.join(name, meter=True, node=node)
        steps = [{"period": n + 1, "side": side, "mwh": 5, "price": 20} for n in range(PERIODS)]
        assert desk.bid(name, auction, {"steps": steps})["status"] == "accepted"
    desk.remote.post("/meters", {"id": roof, "participant": plant})
    desk.close(auction)
    desk.until(auction, "waiting")
    second = cluster.start("settlement")
    cluster.wait_for(cluster.running("settlement")[0].is_ready, "the first settlement to rejoin")

    with cluster.writes_held_up("settlement_auctions"):
        for n in range(PERIODS):
            span = {"start": NOON + n * HOUR, "end": NOON + (n + 1) * HOUR}
            desk.feed(
                readings=[
                    span | {"meter": meter, "value": mwh, "unit": "MWh"}
                    for meter, mwh in ((plant, 5), (roof, 1), (town, 6))
                ],
                prices=[
                    span | {"market": market, "node": node, "price": price}
                    for node, price in (("north", 10), ("south", 30))
                ],
            )

    def real_time():
        cluster.wait_until_idle()
        return {
            n: Decimal(s["real_time"]) for n, s in desk.until(auction, "provisional")["participants"].items()
        }

    assert real_time() == {plant: 10 * PERIODS, town: -30 * PERIODS}
    order = {"meter": roof, "participant": town, "since": NOON + 10 * HOUR, "reason": "Sold"}
    assert desk.remote.post("/reassignments", order)["auctions"] == [auction]
    assert real_time() == (corrected := {plant: 100, town: -30 * PERIODS - 60})
    desk.read(9, meter=plant, version=2)
    assert real_time()[plant] == 140
    wrong = desk.remote.get("/readings", meter=plant)["readings"][1]
    desk.remote.post(f"/readings/{wrong['id']}/strike", {"reason": "A test signal"})
    assert real_time() == corrected
    found = desk.remote.get("/audit", market=market)
    assert (found["checked"], found["findings"]) == (1, [])
    second.stop()

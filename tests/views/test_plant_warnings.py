"""`waiting` says before the gate which plants have not bid."""

from tests.support.market import HOUR, NOON, block

PLANT = {"forecast": {"kind": "samples", "mwh": [1, 2]}}


def warnings(desk):
    return [(each["auction"], each["warning"]) for each in desk.remote.get("/waiting")["warnings"]]


def test_an_exchange_with_no_plant_and_a_plant_that_has_not_bid_are_warned_of(desk):
    for name in ("coast", "hill", "sun", "mill"):
        desk.join(name, meter=True, capacity_mw=5)
    desk.market("pool", "random-power-exchange", terms={"pricing": "vcg", "price_cap": 100})
    first = desk.open(market="pool")
    desk.bid("mill", first, block(50))
    assert warnings(desk) == [(first, "no plant has bid")]
    for name in ("coast", "hill", "sun"):
        desk.bid(name, first, PLANT)
    assert warnings(desk) == []
    desk.close(first)

    night, noon = (desk.open(NOON + hours * HOUR, market="pool", gate=NOON) for hours in (12, 24))
    desk.bid("sun", noon, PLANT)
    assert warnings(desk) == [
        (night, "no bid for this gate has come from coast, hill"),
        (night, "no plant has bid"),
    ]
    desk.send("coast", standing_bids=[{"market": "pool", "bid": PLANT}])
    assert warnings(desk) == [(night, "no bid for this gate has come from hill")]
    desk.send("hill", bids=[{"auction": noon, "withdraw": True}])
    assert warnings(desk) == []

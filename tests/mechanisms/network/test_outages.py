"""A closed line leaves the grid in a running market, and its parallel paths go on carrying energy."""

import random

import pytest

from tests.mechanisms.network.angles import best, limits, random_case
from tests.support.market import HOUR, NOON
from twosettle import clear

OUT = {"closed_lines": "out_of_service"}
TRIANGLE = {"lines": [{"from": a, "to": b, "reactance": 0.1, "limit_mw": 500} for a, b in ("ab", "bc", "ac")]}


def in_period(case, period):
    """The one-period case with the lines that are closed then left out."""
    lines = [
        line | {key: line[key][period] for key in ("limit_mw",) if isinstance(line.get(key), list)}
        for line in case["auction"]["network"]["lines"]
        if limits(line, period) != (0, 0)
    ]
    return case | {"auction": case["auction"] | {"network": case["auction"]["network"] | {"lines": lines}}}


def test_an_auction_clears_as_it_does_without_its_closed_lines():
    for seed in range(60):
        case = random_case(seed)
        found, expected = clear(case | {"auction": case["auction"] | OUT}), clear(in_period(case, 0))
        assert found["prices"] == pytest.approx(expected["prices"], abs=1e-6)
        for name, row in expected["participants"].items():
            assert found["participants"][name] == pytest.approx(row, abs=1e-5)


def test_a_day_has_each_periods_own_lines():
    for seed in range(60):
        case, chance = random_case(seed), random.Random(seed)
        for line in case["auction"]["network"]["lines"]:
            line["limit_mw"] = [chance.choice([0, 1, 2, 50]) for _ in range(4)]
        bids = [
            {"participant": bid["participant"], "node": bid["node"]}
            | {
                "steps": [
                    each | {"side": bid["side"], "period": n + 1} for each in bid["blocks"] for n in range(4)
                ]
            }
            for bid in case["bids"]
        ]
        day = {"mechanism": "uniform-price-day", "periods": 4, "price_floor": -500, "price_cap": 500}
        found = clear({"auction": case["auction"] | day | OUT, "bids": bids})
        assert found["objective"] == pytest.approx(
            sum(best(in_period(case, n))[0] for n in range(4)), abs=1e-5
        )


def steps(side, price):
    return {"steps": [{"period": period, "side": side, "mwh": 300, "price": price} for period in (1, 2)]}


@pytest.mark.parametrize(
    ("mechanism", "terms", "bids", "hours"),
    [
        (
            "uniform-price",
            {},
            [
                {"side": side, "blocks": [{"mwh": 300, "price": price}]}
                for side, price in (("sell", 0), ("sell", 100), ("buy", 200))
            ],
            1,
        ),
        (
            "uniform-price-day",
            {"price_floor": 0, "price_cap": 500},
            [steps("sell", 0), steps("sell", 100), steps("buy", 200)],
            2,
        ),
        (
            "random-power-exchange",
            {"pricing": "marginal", "price_cap": 500},
            [
                *({"firm": [{"mwh": 300, "price": price}]} for price in (0, 100)),
                {"blocks": [{"mwh": 300, "value": 200, "shortfall_cost": 0}]},
            ],
            1,
        ),
    ],
    ids=["hour", "day", "exchange"],
)
def test_a_line_that_is_derated_to_nothing_goes_out_of_service(desk, mechanism, terms, bids, hours):
    desk.market("grid", mechanism, terms=terms | {"network": TRIANGLE})
    auction = desk.open(NOON, hours * HOUR, "grid")
    repair = {"line": "a-c", "limit_mw": 0, "reason": "Repairs"} | ({"periods": [2]} if hours > 1 else {})
    desk.remote.post(f"/auctions/{auction}/deratings", repair)
    for name, node, bid in zip(("wind", "gas", "town"), "acc", bids, strict=True):
        desk.join(name, node=node, meter=True, capacity_mw=300)
        assert desk.bid(name, auction, bid)["status"] == "accepted"
    desk.close(auction)
    found = desk.auction(auction)
    awards = {name: float(own["award"]) for name, own in found["participants"].items()}
    assert awards == {"wind": 300 * hours, "gas": 0, "town": 300 * hours}
    assert found["report"]["flows"] == ([[100, 300], [100, 300], [200, 0]] if hours > 1 else [300, 300, 0])
    assert desk.remote.get(f"/auctions/{auction}/explanations/town")["day_ahead"]
    assert desk.remote.get("/audit")["findings"] == []

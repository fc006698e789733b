import csv
from decimal import Decimal

import pytest

from tests.billing.support import by_account, document, issue, lines, set_details, settle, spot_market, trade
from tests.support.cases import ONE_CASE_A_MECHANISM, load, play_case
from tests.support.market import HOUR, NOON


def energy(desk, statement, table="by_market"):
    rows = desk.remote.get(f"/statements/{statement['id']}/document")[table]
    return [
        [row[name] and Decimal(row[name]) for name in ("metered_mwh", "traded_mwh", "imbalance_mwh")]
        for row in rows
    ]


def csv_lines(desk, statement):
    rows = csv.DictReader(document(desk.remote, statement["id"], "csv").text.splitlines())
    return [
        (row["kind"], *(row[name] and float(row[name]) for name in ("mwh", "price")))
        for row in rows
        if row["auction"]
    ]


def test_each_line_has_its_quantity_and_price_and_a_price_of_zero_loses_no_energy(desk, clock):
    spot_market(desk, fee_per_mwh="2")
    trade(desk, NOON, 80), trade(desk, NOON + HOUR, 0, mwh=5)
    clock.advance(days=30)
    settle(desk, NOON, 100, plant=8, mill=9), settle(desk, NOON + HOUR, 0, plant=6, mill=5)
    settle(desk, NOON, 100, version=2, plant="8.5")
    issued = by_account(issue(desk, "2030-01"))
    assert energy(desk, issued["plant"]) == [[14.5, 15, -0.5]]
    assert energy(desk, issued["mill"]) == [[-14, -15, 1]]
    assert csv_lines(desk, issued["plant"]) == [
        ("day_ahead", 10, 80),
        ("real_time", -2, 100),
        ("correction", 0.5, 100),
        ("fee", -10, 2),
        ("fee", -5, 2),
    ]
    assert [line["mwh"] for line in issued["plant"]["invoices"][0]["lines"]] == ["15.000000", "-0.500000"]
    note = desk.remote.post("/statements/plant-EUR-0001/credit-note", {"reason": "A slip"})["credit_note"]
    assert energy(desk, note) == [[-14.5, -15, 0.5]] and csv_lines(desk, note)[0] == ("day_ahead", -10, 80)


@pytest.mark.parametrize("name", [*ONE_CASE_A_MECHANISM, "uniform-negative-prices"])
def test_every_mechanism_shows_what_was_metered_and_knows_who_supplies(desk, clock, name):
    case, expected = load(name, "")
    play_case(desk, name)
    clock.advance(days=30)
    bids = {bid["participant"]: bid for bid in case["bids"]}
    generator = case["auction"].get("generator")
    issued = [each for each in issue(desk, "2030-01") if ":" not in each["participant"]]
    assert issued
    for statement in issued:
        account, bid = statement["participant"], bids.get(statement["participant"], {})
        sides = {
            bid.get("side"),
            *(each.get("side") for key in ("steps", "block_orders") for each in bid.get(key, ())),
        }
        is_buyer = "buy" in sides or generator not in (None, account) or (sides == {None} and "blocks" in bid)
        assert [each["self_billed"] for each in statement["invoices"]] == [not is_buyer], account
        assert statement["invoices"][0]["total"] == statement["total"]
        ((metered, traded, imbalance),) = energy(desk, statement)
        if (read := case.get("meter", {}).get(account)) is not None:
            mwh = sum(read) if isinstance(read, list) else read
            assert float(metered) == pytest.approx(-mwh if is_buyer else mwh), account
        if (delivered := expected["participants"].get(account, {}).get("delivered")) is not None:
            assert float(abs(traded + imbalance)) == pytest.approx(delivered, abs=2e-6), account
        for line in lines(desk, statement):
            if line["price"]:
                assert float(line["mwh"]) * float(line["price"]) == pytest.approx(
                    float(line["exact"]), abs=1e-3
                )


def test_a_generator_shows_its_meter_beside_what_it_sold(desk, clock):
    desk.wind_market()
    desk.cleared_example(), desk.cleared_example(NOON + HOUR)
    clock.advance(days=30)
    desk.read(1), desk.read(3, NOON + HOUR)
    issued = by_account(issue(desk, "2030-01"))
    assert energy(desk, issued["farm"]) == [[4, 4, -1]]
    assert sorted(energy(desk, issued[name])[0][1:] for name in "ab") == [[-2, 0], [-2, 1]]
    assert energy(desk, issued["a"])[0][0] is None


def test_a_battery_has_its_sales_and_its_purchases_taxed_apart(desk, clock):
    for name in ("battery", "plant", "mill"):
        desk.join(name, meter=True, capacity_mw=20)
    set_details(desk, "battery", tax_percent="25", self_billed_tax="10")
    desk.market("day", "uniform-price-day", terms={"price_floor": -500, "price_cap": 500})
    auction = desk.open(length=2 * HOUR, market="day")
    bids = {
        "battery": {"storage": {"charge_mw": 2, "discharge_mw": 2, "capacity_mwh": 2}},
        "plant": {
            "steps": [{"period": n, "side": "sell", "mwh": 20, "price": p} for n, p in ((1, 10), (2, 100))]
        },
        "mill": {"steps": [{"period": n, "side": "buy", "mwh": 5, "price": 200} for n in (1, 2)]},
    }
    for name, bid in bids.items():
        assert (item := desk.bid(name, auction, bid))["status"] == "accepted", item
    desk.close(auction)
    clock.advance(days=30)
    for start, read in ((NOON, (-3, 7, 5)), (NOON + HOUR, (2, 3, 5))):
        for name, mwh in zip(bids, read, strict=True):
            desk.read(mwh, start, meter=name)
        desk.feed(prices=[{"start": start, "end": start + HOUR, "market": "day", "price": 30}])
    (battery,) = issue(desk, "2030-01", "battery")
    assert [(each["total"], each["tax"]) for each in battery["invoices"]] == [
        ("200.00", "20.00"),
        ("-50.00", "-12.50"),
    ]
    assert energy(desk, battery) == [[-1, 0, -1]]
    assert [(line["price"], line["self_billed"]) for line in lines(desk, battery)] == [
        (None, "200.000000"),
        ("30.000000", None),
    ]

from datetime import datetime
from decimal import Decimal

from tests.support.cases import play_case
from tests.support.market import HOUR, NOON


def trade(desk, mwh, price, length=HOUR):
    desk.join("seller", meter=True)
    desk.join("buyer", meter=True)
    desk.market(mechanism="uniform-price")
    auction = desk.open(length=length)
    desk.bid("seller", auction, {"side": "sell", "blocks": [{"mwh": mwh, "price": price}]})
    desk.bid("buyer", auction, {"side": "buy", "blocks": [{"mwh": mwh, "price": price}]})
    desk.close(auction)
    desk.read(mwh, length=length, meter="buyer")
    return auction


def send_price(desk, price, start=NOON, length=HOUR, **rest):
    desk.feed(prices=[{"market": "wind", "start": start, "end": start + length, "price": price, **rest}])


def test_selling_at_a_negative_price_costs_the_seller(desk):
    trade(desk, 5, -20)
    assert desk.balances() == {"seller": -100, "buyer": 100}


def test_a_deviation_waits_for_the_price_and_follows_its_revision(desk):
    auction = trade(desk, 5, 20)
    desk.read(3, meter="seller")
    assert desk.auction(auction)["waiting_for"] == ["real-time price: none sent"]
    send_price(desk, "70")
    assert desk.balances()["seller"] == 100 - 2 * 70
    send_price(desk, "-10.5", version=2)
    assert desk.balances()["seller"] == 100 + 21


def test_an_hourly_price_serves_a_quarter_hour(desk):
    trade(desk, 5, 0, HOUR / 4)
    desk.read(6, length=HOUR / 4, meter="seller")
    send_price(desk, 30)
    assert desk.balances()["seller"] == 30


def test_finer_prices_are_averaged_over_time(desk):
    trade(desk, 5, 0)
    desk.read(6, meter="seller")
    send_price(desk, 100, length=HOUR / 4)
    send_price(desk, 20, NOON + HOUR / 4, 3 * HOUR / 4)
    assert desk.balances()["seller"] == 40


def test_revised_calls_correct_the_energy_payment(desk):
    auction = play_case(desk, "reserve-called-and-short")
    desk.feed(calls=[{"auction": auction, "called_mwh": {"pp-2": 1}, "version": 2}])
    assert "pp-2" in desk.auction(auction)["waiting_for"][0]
    desk.feed(calls=[{"auction": auction, "called_mwh": {"pp-1": 80}, "version": 3}])
    assert desk.balances()["pp-1"] == 50_000 + 80 * 90


def table(path):
    header, *rows = (line.split(";") for line in path.read_text(encoding="utf-8-sig").splitlines())
    return {row[0]: dict(zip(header, row, strict=True)) for row in rows if "DK2" in row}


def test_a_week_of_danish_wind_settles_at_its_imbalance_prices_across_the_clock_change(desk, real_data):
    """Data: Energinet. The farm offers its output of two days before; a synthetic buyer pays spot."""
    from twosettle.formats.meter_items import price_items, reading_items
    from twosettle.formats.options import ReadOptions
    from twosettle.registry.calendar import Calendar

    folder = real_data / "energinet-dk2"
    names = ("ElectricityBalanceNonv.csv", "Elspotprices.csv", "RegulatingBalancePowerdata.csv")
    output, spot, imbalance = (table(folder / name) for name in names)

    def figure(rows, start, column):
        return Decimal(rows[f"{start:%Y-%m-%d %H:%M}"][column].replace(",", "."))

    calendar = Calendar(timezone="Europe/Copenhagen")
    periods = [
        p
        for day in range(24, 31)
        for p in calendar.periods(datetime(2024, 10, day, tzinfo=NOON.tzinfo).date())
    ]
    desk.join("farm", meter=True)
    desk.join("buyer", meter=True)
    desk.market(mechanism="uniform-price")
    auctions = desk.remote.post("/auctions", {"market": "wind", "auctions": periods})["auctions"]
    blocks, expected = [], 0
    for period in periods:
        offered = round(figure(output, period.start - 48 * HOUR, "OffshoreWindPower"), 1) + 1
        blocks.append(
            {"mwh": str(offered), "price": str(price := figure(spot, period.start, "SpotPriceEUR"))}
        )
        made = max(0, round(figure(output, period.start, "OffshoreWindPower"), 6))
        expected += offered * price + (made - offered) * figure(imbalance, period.start, "ImbalancePriceEUR")
    for name, side in (("farm", "sell"), ("buyer", "buy")):
        bids = [
            {"auction": a, "bid": {"side": side, "blocks": [b]}}
            for a, b in zip(auctions, blocks, strict=True)
        ]
        assert desk.send(name, bids=bids)["status"] == "accepted"
    desk.close(*auctions)
    taken = [
        dict(p) | {"meter": "buyer", "value": b["mwh"], "unit": "MWh"}
        for p, b in zip(periods, blocks, strict=True)
    ]
    wind = ReadOptions(column=["OffshoreWindPower"], unit="MWh", meter="farm")
    prices = ReadOptions(column=["ImbalancePriceEUR"])
    receipt = desk.feed(
        readings=[*taken, *reading_items(folder / names[0], wind, 1).singles()],
        prices=list(price_items(folder / names[2], prices, "wind", "EUR", 1).singles()),
    )
    assert receipt["status"] == "accepted"
    assert len(desk.remote.get("/auctions", state="settled")["auctions"]) == len(periods) == 7 * 24 + 1
    assert abs(desk.balances()["farm"] - expected) <= Decimal("0.000001") * len(periods)
